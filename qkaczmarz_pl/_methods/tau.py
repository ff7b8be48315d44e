"""The option τ, which the projective and accelerated methods share."""

from functools import partial

import numpy as np

from .._pilots import AnyPilot
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced
from .base import Method, Option

_FAR = 100  # powers of ten from the scale of x, past which τ² would overflow
_SLOW = 100  # times below ‖x‖, from which τ shrinks the gap more than anything else does
_TOO_SMALL = 4  # times below ‖x‖, from which a pilot's search for the gap may end above it
TAU = Option(partial(checks.real, "tau"))


def given_tau(run: Method) -> Scalar | None:
    """The option τ, in the system's units."""
    tau, scale = run.given.get("tau"), run.system.scale
    if tau is not None and not is_traced(tau, scale) and abs(np.log10(tau) - np.log10(scale)) > _FAR:
        raise ValueError(f"tau={tau:g} is far from the norm of x, near {scale:.1g}. Leave it out.")
    return None if tau is None else tau / scale


def tau_caveat(run: Method, beta: Array) -> str:
    """Name a given τ that is far too small. No |β| exceeds ‖x‖."""
    if (tau := given_tau(run)) is None or _SLOW * tau >= (least := np.abs(beta).max()):
        return ""
    return (
        f"The likely cause: tau={run.given['tau']:g} is far below the norm of x, which is at least "
        f"{least * run.system.scale:.2g}. Leave tau out."
    )


def aim(run: Method, pilot: AnyPilot, beta: Array) -> float:
    """What a circuit may leave outside the kernel. A given τ that is far from ‖x‖ makes x a small part."""
    if (tau := given_tau(run)) is None:
        return run.tol
    size = float(pilot.norm(beta, run.system.scale, pilot.bare_shrink))
    if _TOO_SMALL * tau < size:
        raise ValueError(
            f"tau={run.given['tau']:g} is far below the norm of x, about {size * run.system.scale:.2g}, "
            "so the estimate of the gap cannot be trusted. Leave tau out, or pass gap too."
        )
    return run.tol * min(1.0, float(4 * tau * size / (tau**2 + size**2)))
