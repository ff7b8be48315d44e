"""A chosen circuit, carried over to new entries on the same pattern."""

from dataclasses import replace

from scipy.sparse import csr_array

from .._operators import LinearMap
from .._problem.preconditioning import precondition
from .._problem.problem import LinearProblem
from .._running.plan import Plan
from .._steps import Colours, Steps
from .choosing.levels import with_restrictions
from .planning import reduce


def for_entries(plan: Plan, A: LinearMap, problem: LinearProblem) -> Plan | None:
    """The plan with its scaling, its restrictions, its kind of step, its order and its λ, but for another A.

    None if those no longer fit. All that depends on the entries is made anew, the spectrum too.
    """
    options = replace(plan.options, damp=problem.damp)
    preconditioner = None
    if plan.preconditioner is not None:
        preconditioner = precondition(problem, options.precondition, True, plan.scaled.scaling, options.seed)
    operator, make_system = reduce(A, options, problem, preconditioner)
    updated = replace(
        plan,
        options=options,
        problem=problem,
        preconditioner=preconditioner,
        given_operator=A,
        operator=operator,
        make_system=make_system,
        given=options.method_options,
    )
    if plan.restrictions is not None:
        updated = replace(with_restrictions(updated, updated.scaled, plan.restrictions), order=plan.order)
    else:
        steps = _steps_like(plan.steps, operator)
        if steps is None:
            return None
        updated = replace(updated, steps=steps)
    is_by_row = plan.schedule.relaxation.ndim > 0 or not isinstance(plan.order, str | None)
    if is_by_row and len(updated.steps.norms) != len(plan.steps.norms):
        return None
    return updated


def _steps_like(steps: Steps, operator: LinearMap) -> Steps | None:
    """Those of the operator's steps that are of the same kind."""
    if steps.can_leak or steps.runs_whole:
        return operator.rows(steps.prep)
    colouring = operator.colouring()
    offered = [*([] if colouring.refusal else [Colours(colouring)]), *operator.grid_levels()]
    return next((other for other in offered if other.kind == steps.kind), None)


def with_room(plan: Plan, pattern: csr_array) -> Plan:
    """The plan with a kernel whose shape holds any entries on A's pattern, so that they compile nothing."""
    matrix = plan.steps.matrix
    if plan.problem.damp is not None:  # of an augmented system, only the places that are filled now
        return plan
    room = pattern
    if plan.preconditioner is not None:
        left = plan.scaled.whole.left
        right = plan.scaled.whole.right
        room = room if left is None else abs(left) @ room
        room = room if right is None else room @ abs(right)
    if room.shape != matrix.shape:
        return plan
    return replace(plan, steps=plan.steps.with_room(csr_array(room)))
