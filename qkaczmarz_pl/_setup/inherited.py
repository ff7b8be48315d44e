"""The error that x inherits from A and b, where those are only close to what is meant."""

import math
from dataclasses import replace

import numpy as np

from .._operators import LinearMap, RightHandSide
from .._problem.problem import LinearProblem
from .._problem.rounded_data import share_on_rounding
from .._running.stopping import ERROR_FACTOR
from .._running.verdict import Verdict
from .._support.arrays import norm

_HARMLESS_SHARE = 1e-3  # of x: rounding alone leaves about this much, in single precision at κ = 10⁴


def inherited_error(A: LinearMap, b: RightHandSide, size: float) -> float:
    """How far the errors of the encodings of A and b can move an x of that norm, to first order."""
    misfit = b.error + (A.error * size if A.error and size else 0.0)
    if not misfit:
        return 0.0
    least = A.least_singular_value() - A.error
    return misfit / least if least > 0 else math.inf


def with_inherited_error(verdict: Verdict, A: LinearMap, b: RightHandSide, tol: float) -> Verdict:
    """The verdict, with that error added to the solution's. Of several columns, the worst counts."""
    solution = verdict.solution
    if not (A.error or b.error):
        return verdict
    sizes = np.atleast_1d(norm(np.asarray(solution.x).T)).tolist()
    shares = [inherited_error(A, b, size) / size for size in sizes if 0 < size < math.inf]
    error = (solution.error or 0.0) + max(shares, default=0.0)
    is_within = error <= ERROR_FACTOR * tol
    if solution.error is None:  # a run of fixed length, or one that is stopped at the noise, reports none
        is_converged = solution.converged and (is_within or solution.stopped == "discrepancy")
        return verdict._replace(solution=replace(solution, converged=is_converged))
    if verdict.finding or is_within:
        return verdict._replace(solution=replace(solution, error=error))
    return verdict._replace(
        solution=replace(solution, error=error, converged=False),
        finding=f"the error of x may be {error:.2g}, above 1000·tol",
        cause="That comes from the errors of the encodings themselves. Make those finer, or raise tol.",
    )


def with_rounding_of_data(verdict: Verdict, problem: LinearProblem, precision: float, tol: float) -> Verdict:
    """The verdict, once the rank is judged at the precision in which A came."""
    solution = verdict.solution
    if not solution.converged or solution.stopped == "discrepancy":
        return verdict
    share = share_on_rounding(problem, precision, solution.x)
    if share <= max(_HARMLESS_SHARE, ERROR_FACTOR * tol):
        return verdict
    if solution.error is None:
        return verdict._replace(solution=replace(solution, converged=False))
    return verdict._replace(
        solution=replace(solution, converged=False, error=math.inf),
        finding=f"{share:.2g} of x lies along a direction that is only rounding error in A",
        cause=(
            f"A came with a precision of {precision:.1g}, at which it lacks full rank. Remove a row or a "
            "column that is a combination of the others. If the entries are exact, pass them as float64."
        ),
    )
