"""Give a plan its coarse equations: the user's, or those of the hierarchy with the least predicted cost."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from .._pilots import LARGEST_MODEL
from .._pilots.coarse_levels import LevelPilot
from .._pilots.pilot import Pilot
from .._problem.levels import Restrictions, hierarchies, lifted, stacked
from .._problem.matrix import Matrix, check_matrix
from .._problem.preconditioning import Preconditioner, precondition
from .._problem.spectrum import is_quick
from .._problem.stencil import Stencil
from .._running.plan import Plan
from .._simulation.simulator import Simulator
from .._steps import Levels, Steps, is_eligible, variants
from .._support.arrays import positive_or
from .._support.warning import warn

_LEAST_SIZE = 32  # unknowns, below which a sweep is too cheap for coarse rows to pay
_MOST_DENSITY = 0.25  # of a matrix that may come from a mesh or a network
_LEAST_CONDITION = 20  # below it rows alone need few sweeps, and levels cost three times as much for each
_LEAST_GAIN = 2  # in the least singular value, without which a hierarchy is not worth a pilot run
_LEAST_SHRINK = 1e-4  # below it no variant has helped, and it is not worth finding which helps least
_FEWEST_SWEEPS = 0.9  # a share beyond which no filter gets shorter


def obstacle(plan: Plan) -> str:
    """Why "auto" need not try levels on the plan's matrix, if so."""
    A = plan.problem.A
    if _stencil_of(plan):
        return ""
    if plan.steps.circuits.are_given or A.shape[0] != A.shape[1]:
        return "A is not a square array. For levels of your own, pass restrictions"
    is_sparse = (A != 0).sum() <= _MOST_DENSITY * A.shape[0] ** 2
    if A.shape[0] < _LEAST_SIZE or not is_sparse or np.count_nonzero(A.diagonal()) < A.shape[0] / 2:
        return "A does not look like a mesh or a network. To try them, pass order='multilevel'"
    return "A is well-conditioned" if plan.scaled.scaling.condition < _LEAST_CONDITION else ""


def tried(plan: Plan) -> Plan | None:
    """For "auto": the plan with levels, if any are promising. They need the columns as they are."""
    if stencil := _stencil_of(plan):
        return replace(plan, steps=stencil_levels(plan.steps.matrix, stencil))
    base = (
        precondition(plan.problem, plan.precondition, False) if plan.scaled.scaling.changes else plan.scaled
    )
    least = plan.scaled.conditioning.smallest

    def is_promising(own: Plan) -> bool:
        return not is_quick(own.steps.matrix.unit) or own.scaled.conditioning.smallest > _LEAST_GAIN * least

    return _cheapest(filter(is_promising, (_with(plan, base, own) for own in hierarchies(plan.problem.A))))


def with_levels(plan: Plan, restrictions: Restrictions | None) -> Plan:
    """For order="multilevel". Where there are no levels, the plan sweeps the rows."""
    if restrictions is not None:
        return _with(plan, plan.scaled, restrictions, True)
    found = _cheapest(_with(plan, plan.scaled, own) for own in hierarchies(plan.problem.A))
    if found is None:
        hint = (
            "only a square A gets them by itself"
            if len(set(plan.problem.A.shape)) > 1
            else "A cannot be coarsened"
        )
        warn(f"No levels were found, since {hint}. So order='multilevel' sweeps the rows. Pass restrictions.")
    return found or _with(plan, plan.scaled, [])


def stencil_levels(matrix: Matrix, stencil: Stencil) -> Steps:
    """The variant with the fewest CNOTs for b = 1. So every b gets the same steps."""
    if len(found := variants(matrix, stencil)) == 1:
        return found[0]
    ones, costs = 1 / positive_or(matrix.norms, 1.0), []
    for steps in found:
        rows = np.arange(steps.count)
        if matrix.shape[1] > LARGEST_MODEL:
            shrink = LevelPilot(steps, None, np.ones(1), None).shrink_above(_LEAST_SHRINK)
        else:
            shrink = Pilot(Simulator(steps), rows, np.ones(len(rows)), steps.budget).shrink_above(
                _LEAST_SHRINK
            )
        sweep = steps.mean_cnots(ones, rows) * steps.count
        costs.append(sweep / math.atanh(math.sqrt(min(shrink, _FEWEST_SWEEPS))))
    return found[int(np.argmin(costs))]


def _stencil_of(plan: Plan) -> Stencil | None:
    """The plan's stencil, if its levels have circuits of their own."""
    matrix = plan.steps.matrix
    return matrix.stencil if matrix.stencil and is_eligible(matrix.stencil) and matrix.norms.all() else None


def _with(plan: Plan, base: Preconditioner, restrictions: Restrictions, are_given: bool = False) -> Plan:
    inner = base.inner.matrix
    stack = stacked(inner, lifted(restrictions, plan.problem.A.shape, inner.shape[0]))
    if are_given and stack.too_full is not None:
        warn(
            f"restrictions[{stack.too_full}] would make a level with far more entries than A, so it and any "
            "later ones are left out. Give it fewer entries, above all in the columns of A's longest rows."
        )
    by, matrix = base.with_levels(stack.reduction, stack.noise), check_matrix(stack.reduction.matrix)
    steps = Levels(matrix, plan.steps.prep, stack.sizes)
    return replace(plan, steps=steps, preconditioner=by, make_system=partial(by.system, matrix), order=None)


def _cheapest(plans: Iterable[Plan]) -> Plan | None:
    """The CNOTs go with those of a sweep, over the digits that it gains. A pilot ends once it cannot win."""
    best, least = None, math.inf
    for plan in plans:
        steps = plan.steps
        assert isinstance(steps, Levels)
        floor = math.tanh(steps.sweep_cnots / least) ** 2
        if floor >= _FEWEST_SWEEPS:
            continue
        rows = steps.matrix.active_rows
        pilot = Pilot(Simulator(steps), rows, np.ones(len(rows)), steps.budget)
        shrink = min(_FEWEST_SWEEPS, pilot.shrink_above(max(floor, pilot.floor)))
        if best is None or shrink > max(floor, pilot.floor):
            best, least = plan, steps.sweep_cnots / math.atanh(math.sqrt(shrink))
    return best
