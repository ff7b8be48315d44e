"""Give a plan its coarse equations: the user's, or those of the hierarchy with the least predicted cost."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._operators import stored
from ..._pilots import LARGEST_MODEL, AnyPilot
from ..._pilots.coarse_levels import LevelPilot
from ..._pilots.pilot import Pilot
from ..._problem.levels import Restrictions, hierarchies, lifted, stacked
from ..._problem.preconditioning import Preconditioner, precondition
from ..._problem.spectrum import is_quick
from ..._running.plan import Plan
from ..._simulation.simulator import Simulator
from ..._steps import Levels, StencilLevels, Steps
from ..._support.warning import warn

_LEAST_SIZE = 12  # unknowns, below which a sweep is too cheap for coarse rows to pay
_MOST_DENSITY = 0.25  # of a matrix that may come from a mesh or a network
_LEAST_CONDITION = 20  # below it rows alone need few sweeps, and levels cost three times as much for each
_LEAST_GAIN = 2  # in the least singular value, without which a hierarchy is not worth a pilot run
_LEAST_SHRINK = 1e-4  # below it no variant has helped, and it is not worth finding which helps least
_FEWEST_SWEEPS = 0.9  # a share beyond which no filter gets shorter


def obstacle(plan: Plan) -> str:
    """Why "auto" need not try levels on the plan's matrix, if so."""
    if _has_grid_levels(plan):
        return ""
    A = plan.problem.A
    if not plan.operator.has_columns or A.shape[0] != A.shape[1]:
        return "A is not a square array. For levels of your own, pass restrictions"
    is_sparse = (A != 0).sum() <= _MOST_DENSITY * A.shape[0] ** 2
    if A.shape[0] < _LEAST_SIZE or not is_sparse or np.count_nonzero(A.diagonal()) < A.shape[0] / 2:
        return "A does not look like a mesh or a network. To try them, pass order='multilevel'"
    return "A is well-conditioned" if plan.scaled.scaling.condition < _LEAST_CONDITION else ""


def tried(plan: Plan) -> Plan | None:
    """For "auto": the plan with levels, if any are promising. They need the columns as they are."""
    if _has_grid_levels(plan):
        return replace(plan, steps=cheapest_variant(plan.operator.grid_levels()))
    unscaled = plan.scaled
    if unscaled.scaling.changes:
        unscaled = precondition(plan.problem, plan.options.precondition, may_scale=False)
    least = plan.scaled.conditioning.smallest

    def is_promising(coarse: Plan) -> bool:
        if not is_quick(coarse.steps.matrix.unit):
            return True
        return coarse.scaled.conditioning.smallest > _LEAST_GAIN * least

    plans = (with_restrictions(plan, unscaled, found) for found in hierarchies(plan.problem.A))
    return _cheapest(filter(is_promising, plans))


def with_levels(plan: Plan, restrictions: Restrictions | None) -> Plan:
    """For order="multilevel". Where there are no levels, the plan sweeps the rows."""
    if restrictions is not None:
        return with_restrictions(plan, plan.scaled, restrictions, are_given=True)
    best = _cheapest(with_restrictions(plan, plan.scaled, found) for found in hierarchies(plan.problem.A))
    if best is not None:
        return best
    rows, columns = plan.problem.A.shape
    hint = "A cannot be coarsened" if rows == columns else "only a square A gets them by itself"
    warn(f"No levels were found, since {hint}. So order='multilevel' sweeps the rows. Pass restrictions.")
    return with_restrictions(plan, plan.scaled, [])


def with_restrictions(
    plan: Plan, base: Preconditioner, restrictions: Restrictions, are_given: bool = False
) -> Plan:
    """The plan for the system of `base`, with the coarse rows of these restrictions below it."""
    inner = base.inner.matrix
    stack = stacked(inner, lifted(restrictions, plan.problem.A.shape, inner.shape[0]))
    if are_given and stack.too_full is not None:
        warn(
            f"restrictions[{stack.too_full}] would make a level with far more entries than A, so it and any "
            "later ones are left out. Give it fewer entries, above all in the columns of A's longest rows."
        )
    preconditioner = base.with_levels(stack.reduction, stack.noise)
    operator = stored(stack.reduction.matrix)
    return replace(
        plan,
        preconditioner=preconditioner,
        operator=operator,
        make_system=partial(preconditioner.system, operator.matrix),
        steps=Levels(operator.matrix, plan.steps.prep, stack.sizes),
        order=None,
        restrictions=restrictions,
    )


def cheapest_variant(variants: Sequence[StencilLevels]) -> Steps:
    """The levels of a grid with the fewest CNOTs for b = 1. So every b gets the same steps."""
    if len(variants) == 1:
        return variants[0]
    return min(variants, key=_cost_on_grid)


def _cost_on_grid(steps: StencilLevels) -> float:
    rows = np.arange(steps.count)
    pilot: AnyPilot
    if steps.matrix.shape[1] > LARGEST_MODEL:
        pilot = LevelPilot(steps, None, np.ones(1), None)
    else:
        pilot = Pilot(Simulator(steps), rows, np.ones(len(rows)), steps.budget)
    shrink = min(pilot.shrink_above(_LEAST_SHRINK), _FEWEST_SWEEPS)
    return steps.compared_cnots() / math.atanh(math.sqrt(shrink))


def _has_grid_levels(plan: Plan) -> bool:
    return plan.operator.has_grid_levels and bool(plan.steps.matrix.norms.all())


def _cheapest(plans: Iterable[Plan]) -> Plan | None:
    """The CNOTs go with those of a sweep, over the digits that it gains. A pilot ends once it cannot win."""
    best = None
    least_cost = math.inf
    for plan in plans:
        steps = plan.steps
        assert isinstance(steps, Levels)
        shrink_to_win = math.tanh(steps.sweep_cnots / least_cost) ** 2
        if shrink_to_win >= _FEWEST_SWEEPS:
            continue
        rows = steps.matrix.active_rows
        pilot = Pilot(Simulator(steps), rows, np.ones(len(rows)), steps.budget)
        floor = max(shrink_to_win, pilot.floor)
        shrink = min(_FEWEST_SWEEPS, pilot.shrink_above(floor))
        if best is None or shrink > floor:
            best = plan
            least_cost = steps.sweep_cnots / math.atanh(math.sqrt(shrink))
    return best
