"""The default: first the linear circuit, and "auto" where that does not give the right x."""

from dataclasses import replace
from functools import partial

from .._problem.matrix import check_matrix
from .._problem.preconditioning import precondition
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import amended
from .._steps import Rows
from .._support.arrays import norm, positive_or
from . import auto


def solve(plan: Plan, is_named: bool) -> Verdict:
    """By "auto", by the method that the call names, or by the default."""
    if plan.is_auto:
        return auto.solve(plan)
    if is_named or plan.schedule.steps is not None or plan.measurement is not None:
        return plan.solve()
    first = plan.finish(plan.begin(), replace(plan.stopping, tentative=True))
    if not first.is_curable:
        return first
    second = auto.solve(_for_auto(plan))
    linear, solution = first.solution, second.solution
    if second.finding and not (solution.steps and solution.residual < linear.residual):
        return first._replace(cause=second.cause)
    pilot_steps = linear.pilot_steps + solution.pilot_steps
    if not second.finding and first.strict <= plan.tol:
        # The first x may have been right, though its residual could not show that.
        weights = 1, plan.problem.lengths
        gap = max(norm(w * (linear.x - solution.x)) / positive_or(norm(w * solution.x), 1.0) for w in weights)
        if (error := float(gap) + (solution.error or 0.0)) <= plan.stopping.allowed:
            pilot_steps += solution.steps
            return Verdict(amended(linear, converged=True, error=error, pilot_steps=pilot_steps))
    return second._replace(solution=amended(solution, pilot_steps=pilot_steps + linear.steps))


def _for_auto(plan: Plan) -> Plan:
    steps = plan.steps
    by = precondition(plan.problem, plan.precondition, steps.circuits.is_exact)
    steps = steps if steps.circuits.are_given else Rows(check_matrix(by.inner.matrix), steps.prep)
    make_system = partial(by.system, steps.matrix)
    return replace(plan, steps=steps, preconditioner=by, make_system=make_system, is_auto=True)
