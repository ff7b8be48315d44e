"""Which circuit "auto" runs: of all the candidates, the one with the least predicted cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._methods.base import Convergence
from ..._operators.base import MANY_ROWS
from ..._running import long_fits
from ..._running.candidate import Candidate
from ..._running.plan import Plan
from ..._steps.filter import gap_of, shrink_of
from ..._support.arrays import Array, positive_or
from ..._support.progress import watched
from .candidates import kinds_of_step, methods_for
from .search import Search

TYPICAL_ERROR = 1e-3  # at which circuits are compared when their length is fixed
_WORST_LOSS = 64  # by which a sweep can fall short of the bound for random rows
_ALWAYS_SOUGHT = 1e-3  # a share that takes too few sweeps to find for a search to be cut short
GAP_MARGIN = 0.9  # since b moves the gap a little
_MAX_COUNTED = 2**14  # entries of b past which the gates that load it take seconds to build
_SAMPLED_STEPS = 32  # enough for the mean cost of a step, with its share of the counter


class _Rank(NamedTuple):
    """Less is better. `excess` is the predicted steps over the budget, and at least 1."""

    excess: float
    cnots: float


def choose(plan: Plan, b: Array | None, x0: Array | None, error: float) -> Candidate:
    """The cheapest circuit to a relative error, over all kinds of step. b is None if it is not known."""
    method = long_fits.plain_method(plan)
    if method is not None:
        plain = predicted(replace(plan, method=method), min(0.5, _random_shrink(plan)), error)
        assert plain is not None
        return plain
    plans, note = kinds_of_step(plan)
    if len(plans) == 1:
        return _cheapest(plans[0], b, x0, error, math.inf)._replace(note=note)
    ranks: dict[int, _Rank] = {}
    candidates: list[Candidate] = []
    for kind in watched(plans, "Choosing", " kinds of step", plan.options.progress):
        rival = min((rank.cnots for rank in ranks.values() if rank.excess == 1), default=math.inf)
        candidate = _cheapest(kind, b, x0, error, rival)
        excess = max(1, candidate.steps / max(plan.stopping.budget, kind.stopping.budget))
        cnots = candidate.cost * step_cnots(candidate.plan, b, x0) if excess == 1 else 0.0
        ranks[len(candidates)] = _Rank(excess, cnots)
        candidates.append(candidate)
    best = candidates[min(ranks, key=ranks.__getitem__)]
    return best._replace(pilot_steps=sum(candidate.pilot_steps for candidate in candidates), note=note)


def _cheapest(plan: Plan, b: Array | None, x0: Array | None, error: float, rival: float) -> Candidate:
    """The best method, order and λ for the plan's steps. No pilot seeks what a `rival` would beat."""
    plan = replace(plan, steps=plan.steps.cheapest())
    budget = plan.stopping.budget
    search = Search(plan)
    shrink = min(0.5, _random_shrink(plan))

    def fewest_steps(shrink: float) -> float:
        return min(candidate.steps for candidate in _predictions(plan, shrink, error))

    steps_at_best = fewest_steps(min(0.5, plan.steps.best_gain * shrink))
    steps_to_win = float(budget)
    if rival < math.inf and steps_at_best <= budget:
        steps_to_win = min(budget, rival / step_cnots(plan, b, x0))
    tuned = plan
    if "gap" in plan.given:
        shrink = float(shrink_of(plan.given["gap"]))
    elif steps_at_best <= steps_to_win or (plan.options.steps is not None and rival == math.inf):
        floor = shrink / _WORST_LOSS
        while floor < _ALWAYS_SOUGHT and fewest_steps(floor) > 2 * steps_to_win:
            floor *= 2
        tuned, found = search.widest_gap(floor)
        shrink = found if found > floor else min(shrink, floor)
    candidates = _predictions(tuned, shrink, error)
    best = min(candidates, key=lambda candidate: (max(candidate.steps, budget), candidate.cost))
    is_slow_to_find = search.spent and plan.order is None and plan.steps.count > MANY_ROWS
    chosen = with_gap(best.plan, shrink) if is_slow_to_find else best.plan
    return best._replace(plan=chosen, pilot_steps=search.spent)


def _random_shrink(plan: Plan) -> float:
    """What the spectrum says that a sweep over random rows removes."""
    active_rows = max(1, len(plan.steps.matrix.active_rows))
    return max(plan.scaled.conditioning.rate, 1e-300) * active_rows


def with_gap(plan: Plan, shrink: float) -> Plan:
    """The plan with the gap of a sweep for b = 0, so that no run need search for it."""
    if "gap" not in plan.method.options:
        return plan
    return replace(plan, given={**plan.given, "gap": float(gap_of(GAP_MARGIN * shrink))})


def _predictions(plan: Plan, shrink: float, error: float) -> list[Candidate]:
    """One for each method that stops as the user asked: at `tol`, or at a fixed length."""
    is_open_ended = not plan.options.fixes_length
    plans = [other for other in methods_for(plan) if (other.schedule.steps is None) == is_open_ended]
    candidates = [predicted(other, shrink, error) for other in plans]
    return [candidate for candidate in candidates if candidate is not None]


def predicted(plan: Plan, shrink: float, error: float) -> Candidate | None:
    """What the plan takes to a relative error, if its method can tell."""
    steps = plan.steps
    has_rate = "random" in steps.orders and plan.preconditioner is not None
    rate = plan.scaled.conditioning.rate if has_rate else 0.0
    convergence = Convergence(steps.count, min(steps.count, steps.matrix.shape[1]), rate, shrink)
    prediction = plan.method.predict(convergence, error)
    if prediction is None:
        return None
    length, success_probability = prediction
    return Candidate(plan, length, length / math.sqrt(success_probability), shrink)


def step_cnots(plan: Plan, b: Array | None, x0: Array | None) -> float:
    """The mean over some projections, which stand for every method's step."""
    steps = plan.steps
    beta = 1.0 * (steps.matrix.norms > 0) if b is None else plan.make_system(b, x0).beta
    rows = np.asarray(plan.schedule.rows[:_SAMPLED_STEPS])
    ones = 1 / positive_or(steps.matrix.norms, 1.0)
    if len(beta) > _MAX_COUNTED and steps.constant(beta) is None and steps.constant(ones) is not None:
        return steps.mean_cnots(ones, rows) + 2 * len(beta) / steps.count  # G and G† take one for each row
    return max(1.0, steps.mean_cnots(beta, rows))
