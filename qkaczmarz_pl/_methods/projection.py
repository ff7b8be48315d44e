"""The step of the projective and accelerated methods: a projection for the system [A, −b/τ] z = 0."""

from functools import partial

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, namespace, squared
from .base import Job, Option
from .step import StepKind, Turns

TAU = Option(partial(checks.real, "tau"))


class Projection(StepKind):
    """t is one more unknown. A step shrinks the direction (τ, −conj β) of (⟨â|x⟩, t) by 1 − λ."""

    def mixers(
        self, cos: Scalar, sin: Scalar, flag: Wire, reservoir: Wire
    ) -> tuple[list[Operator], list[Operator]]:
        angle = 2 * namespace(cos, sin).arctan2(sin, cos)
        return [qml.RY(-angle, reservoir)], [qml.RY(angle, reservoir)]

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        mixed, stays = -relaxation * cos * sin, 1 - relaxation
        # The last is 1 − λ|sin|², written so that it does not cancel where τ is much smaller than β.
        return 1 - relaxation * cos**2, mixed, mixed.conj(), stays + relaxation * cos**2


def projection_turns(beta: Array, relaxation: Array, tau: Scalar) -> Turns:
    length = namespace(beta, tau).sqrt(tau**2 + squared(beta))
    return Turns(relaxation, tau / length, -beta / length)


def given_tau(job: Job) -> Scalar | None:
    """The option τ, in the system's units."""
    tau, scale = job.options.get("tau"), job.system.scale
    if tau is not None and not is_traced(tau, scale) and abs(np.log10(tau) - np.log10(scale)) > 100:
        raise ValueError(f"tau={tau:g} is far from the norm of x, near {scale:.1g}. Leave it out.")
    return None if tau is None else tau / scale


def tau_caveat(job: Job, beta: Array) -> str:
    """Name a given τ that is far too small. No |β| exceeds ‖x‖."""
    if (tau := given_tau(job)) is None or 100 * tau >= (least := np.abs(beta).max()):
        return ""
    return (
        f"The likely cause: tau={job.options['tau']:g} is far below the norm of x, which is at least "
        f"{least * job.system.scale:.2g}. Leave tau out."
    )
