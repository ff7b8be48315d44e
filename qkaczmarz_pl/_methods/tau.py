"""The option τ, which the projective and accelerated methods share."""

from functools import partial

import numpy as np

from .._support import checks
from .._support.arrays import Array, Scalar, is_traced
from .base import Job, Option

TAU = Option(partial(checks.real, "tau"))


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
