"""Which circuit "auto" runs: of all the candidates, the one with the least predicted cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._methods import METHODS
from .._methods.base import Convergence
from .._running.plan import Plan
from .._steps import MANY_ROWS, offered
from .._steps.filter import gap_of, shrink_of
from .._support.arrays import is_traced, positive_or
from .._support.progress import watched
from . import levels
from .search import Search

_WORST_LOSS = 64  # by which a sweep can fall short of the bound for random rows
_ALWAYS_SOUGHT = 1e-3  # a share that takes too few sweeps to find for a search to be cut short
_GAP_MARGIN = 0.9  # since b moves the gap a little
_MAX_COUNTED = 2**14  # entries of b past which the gates that load it take seconds to build
_SAMPLED_STEPS = 32  # enough for the mean cost of a step, with its share of the counter


class Candidate(NamedTuple):
    """A plan with nothing left open, and the steps that it should take, also over √success."""

    plan: Plan
    steps: float
    cost: float
    shrink: float
    pilot_steps: int = 0
    note: str = ""  # on what else was tried, for a warning

    def describe(self, rounds: int) -> str:
        plan, steps = self.plan, self.plan.steps
        order = steps.named(steps.orders[0] if plan.order is None else plan.order)
        order = f"{order} order" if isinstance(order, str) else "the given order"
        relaxation, prep = 1 if plan.relaxation is None else plan.relaxation, steps.prep or "tree"
        parts = [
            plan.scaled.scaling.label or "unscaled",
            steps.describe() or order,
            f"λ = {relaxation:g}" if isinstance(relaxation, float | int) else "λ by row or step",
            f"prep {prep if isinstance(prep, str) else type(prep).__name__}",
            f"{rounds} round{'s' * (rounds != 1)}",
        ]
        return ", ".join(parts)


def is_open(plan: Plan) -> bool:
    """Whether the user's arguments leave the kind of step to be chosen."""
    relaxation = plan.schedule.relaxation
    return plan.order is None and plan.steps.prep is None and not (is_traced(relaxation) or relaxation.ndim)


def choose(plan: Plan, error: float) -> Candidate:
    """The cheapest circuit to a relative error, over all kinds of step. What the user gave is kept."""
    if not is_open(plan):
        return _cheapest(plan, error, math.inf)
    plans, obstacle = [replace(plan, steps=own) for own in offered(plan.steps)], levels.obstacle(plan)
    if not obstacle and (coarse := levels.tried(plan)):
        plans.insert(0, coarse)  # first, since what they cost may spare the others their long pilots
    note = f"Levels were not tried: {obstacle}." if obstacle else "Levels were tried, and are not enough."
    if len(plans) == 1:
        return _cheapest(plans[0], error, math.inf)._replace(note=note)
    found: list[tuple[float, float, Candidate]] = []
    for own in watched(plans, "Choosing", " kinds of step", plan.progress):
        rival = min((cost for excess, cost, _ in found if excess == 1), default=math.inf)
        candidate = _cheapest(own, error, rival)
        budget = max(plan.stopping.budget, own.stopping.budget)
        excess = max(1, candidate.steps / budget)
        found.append(
            (excess, candidate.cost * _step_cnots(candidate.plan) if excess == 1 else 0.0, candidate)
        )
    best = min(found, key=lambda entry: entry[:2])[2]
    return best._replace(pilot_steps=sum(own.pilot_steps for *_, own in found), note=note)


def _cheapest(plan: Plan, error: float, rival: float) -> Candidate:
    """The best method, order and λ for the plan's steps. No pilot seeks what a `rival` would beat."""
    plan = replace(plan, steps=plan.steps.cheapest())
    budget, search, is_open_ended = plan.stopping.budget, Search(plan), plan.schedule.steps is None
    shrink = min(0.5, max(plan.scaled.conditioning.rate, 1e-300) * max(1, len(plan.steps.matrix.active_rows)))

    def fewest(shrink: float) -> float:
        return min(own.steps for own in _candidates(plan, shrink, error, is_open_ended))

    tuned, reach, at_best = plan, float(budget), fewest(min(0.5, plan.steps.best_gain * shrink))
    if rival < math.inf and at_best <= budget:
        reach = min(budget, rival / _step_cnots(plan))
    if "gap" in plan.options:
        shrink = float(shrink_of(plan.options["gap"]))
    elif at_best <= reach or (plan.length is not None and rival == math.inf):
        floor = shrink / _WORST_LOSS
        while floor < _ALWAYS_SOUGHT and fewest(floor) > 2 * reach:
            floor *= 2
        tuned, found = search.widest_gap(floor)
        shrink = found if found > floor else min(shrink, floor)
    candidates = _candidates(tuned, shrink, error, is_open_ended)
    best = min(candidates, key=lambda own: (max(own.steps, budget), own.cost))
    options = dict(plan.options)
    is_slow_to_find = search.spent and plan.order is None and plan.steps.count > MANY_ROWS
    if is_slow_to_find and "gap" in best.plan.method.options:
        options["gap"] = float(gap_of(_GAP_MARGIN * shrink))  # so that no round need search for it
    chosen = replace(best.plan, options=options)
    return best._replace(plan=chosen, pilot_steps=search.spent)


def _candidates(plan: Plan, shrink: float, error: float, is_open_ended: bool) -> list[Candidate]:
    """One for each method that takes the plan's options, order and λ, and then stops as the user asked."""
    steps, found = plan.steps, []
    rate = plan.scaled.conditioning.rate if "random" in steps.orders else 0.0
    convergence = Convergence(steps.count, min(steps.count, steps.matrix.shape[1]), rate, shrink)
    for method in METHODS:
        own, predicted = replace(plan, method=method), method.predict(convergence, error)
        if not (predicted and method.takes(steps) and set(plan.options) <= set(method.options)):
            continue
        if not own.schedule.refusal and (own.schedule.steps is None) == is_open_ended:
            found.append(Candidate(own, predicted[0], predicted[0] / math.sqrt(predicted[1]), shrink))
    return found


def _step_cnots(plan: Plan) -> float:
    """The mean over some projections, which stand for every method's step."""
    steps, is_known = plan.steps, not is_traced(plan.b, plan.x0)
    beta = plan.make_system(plan.b, plan.x0).beta if is_known else 1.0 * (steps.matrix.norms > 0)
    rows, ones = np.asarray(plan.schedule.rows[:_SAMPLED_STEPS]), 1 / positive_or(steps.matrix.norms, 1.0)
    if len(beta) > _MAX_COUNTED and steps.constant(beta) is None and steps.constant(ones) is not None:
        return steps.mean_cnots(ones, rows) + 2 * len(beta) / steps.count  # G and G† take one for each row
    return max(1.0, steps.mean_cnots(beta, rows))
