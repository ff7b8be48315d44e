"""The default: first the linear circuit, and "auto" where that does not give the right x."""

from dataclasses import replace

from .._running import long_fits
from .._running.loop import finish
from .._running.options import NOISELESS
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import norm, positive_or
from .posed import Posed


def solve(posed: Posed) -> Verdict:
    """Keep the x of the default's own circuit if that is right. Most calls then need no set-up for "auto"."""
    plan = posed.plan
    if plan.options.measurement is not None:
        return _measured(posed)
    if long_fits.skips_linear(plan, posed.system):
        return posed.poser.solve_by_auto(posed.b, posed.x0)
    first = plan.finish(plan.begin(posed.system), replace(plan.stopping, tentative=True))
    if not first.is_curable:
        return first
    second = posed.poser.solve_by_auto(posed.b, posed.x0)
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


def _measured(posed: Posed) -> Verdict:
    """Counts are too dear to spend twice, so a noiseless rehearsal decides which circuit gets them."""
    rehearsal = posed.plan.with_options(**NOISELESS)
    if finish(rehearsal.begin(posed.system), rehearsal.stopping, rehearsal.options.progress).is_curable:
        return posed.poser.solve_by_auto(posed.b, posed.x0)
    return posed.plan.solve(posed.b, posed.x0)


def _distance(solution: Solution, reference: Solution, plan: Plan) -> float:
    """The larger relative one, of that in the user's units and that with columns of one length."""
    distances = []
    for weights in (1, plan.problem.lengths):
        size = positive_or(norm(weights * reference.x), 1.0)
        distances.append(float(norm(weights * (solution.x - reference.x)) / size))
    return max(distances)
