"""Why a run did not converge, and what to do about it."""

import math
from typing import NamedTuple

from .._methods.base import Iteration
from .._solution import Solution
from .stopping import Stopping

_ROUNDING = 1e-13


class Complaint(NamedTuple):
    """What happened, and its likely cause. `is_curable` says that rescaling and refinement may help."""

    finding: str
    cause: str
    is_curable: bool = False

    def __str__(self) -> str:
        return f"Did not converge: {self.finding}. {self.cause}"


def complain(run: Iteration, solution: Solution, strict: float, stopping: Stopping) -> Complaint:
    """For a run that ended short. `strict` is the residual that `tol` judges."""
    finding = shortfall(solution, strict, stopping)
    if not math.isfinite(strict):
        finding = f"after {run.done:,} steps the state has vanished, so x is not finite"
    elif run.schedule.round_up(run.done + 1) > stopping.budget:
        finding += ", which is all that max_steps allows"
    elif strict > stopping.tol:
        finding += f", and at this rate max_steps={stopping.budget:,} would not be enough"
    if stopping.tol < strict < _ROUNDING:
        return Complaint(finding, "That is the level of rounding error. Raise tol.")
    if cause := run.caveat():
        return Complaint(finding, cause)
    if run.system.is_inconsistent(stopping.tol):
        return Complaint(finding, inconsistency(strict))
    cause = (
        "A is likely ill-conditioned, or its columns differ in scale. Use method='auto', which rescales and "
        "refines. Or raise tol or max_steps, or regularise with lstsq(A, b, damp=...)."
    )
    return Complaint(finding, cause, is_curable=True)


def shortfall(solution: Solution, strict: float, stopping: Stopping) -> str:
    """Which of the conditions fails, in the solution's own numbers."""
    tol, found = stopping.tol, f"the residual is {solution.residual:.2g}"
    if not solution.residual <= tol:
        found += f", above tol={tol:g}"
    elif not strict <= tol:
        found += f", but {strict:.2g} with the system scaled, which is above tol={tol:g}"
    else:
        found += f", but the error of x may be {solution.error:.2g}, above 1000·tol"
    return f"{found}, after {solution.steps:,} steps"


def inconsistency(residual: float) -> str:
    advice = "The system is likely inconsistent. Use lstsq(A, b) for the least-squares solution."
    return advice + " If the data were merely rounded, for example to float32, raise tol." * (residual < 1e-5)
