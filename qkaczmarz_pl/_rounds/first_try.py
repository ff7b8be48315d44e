"""The default: first the linear circuit, and "auto" where that does not give the right x."""

from collections.abc import Callable
from dataclasses import replace

from .._running import long_fits
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import Array, norm, positive_or
from . import auto


def solve(plan: Plan, auto_plan: Callable[[], Plan], b: Array, x0: Array | None) -> Verdict:
    """`auto_plan` sets up for "auto", which most calls do not need."""
    system = plan.make_system(b, x0)
    if long_fits.skips_linear(plan, system):
        return auto.solve(auto_plan(), b, x0)
    first = plan.finish(plan.begin(system), replace(plan.stopping, tentative=True))
    if not first.is_curable:
        return first
    second = auto.solve(auto_plan(), b, x0)
    linear = first.solution
    refined = second.solution
    if second.finding and not (refined.steps and refined.residual < linear.residual):
        return first._replace(cause=second.cause)
    pilot_steps = linear.pilot_steps + refined.pilot_steps
    if not second.finding and first.strict <= plan.options.tol:
        # The first x may have been right, though its residual could not show that.
        error = _distance(linear, refined, plan) + (refined.error or 0.0)
        if error <= plan.stopping.allowed:
            pilot_steps += refined.steps
            return Verdict(replace(linear, converged=True, error=error, pilot_steps=pilot_steps))
    return second._replace(solution=replace(refined, pilot_steps=pilot_steps + linear.steps))


def _distance(solution: Solution, reference: Solution, plan: Plan) -> float:
    """The larger relative one, of that in the user's units and that with columns of one length."""
    distances = []
    for weights in (1, plan.problem.lengths):
        size = positive_or(norm(weights * reference.x), 1.0)
        distances.append(float(norm(weights * (solution.x - reference.x)) / size))
    return max(distances)
