"""A walk over orders and values of λ, for the sweep that removes most of the error."""

import math
from dataclasses import replace

import numpy as np

from ..._pilots import AnyPilot, make_pilot
from ..._problem.ordering import RowStream
from ..._running.plan import Plan
from ..._support.arrays import Array, Scalar, is_traced, namespace

# Close together near 0 and 2, where the gap changes fastest.
_UNDER = 0.001, 0.004, 0.01, 0.025, 0.06, 0.15, 0.35, 0.65
_RELAXATIONS = *_UNDER, 1.0, 1.2, 1.4, 1.6, 1.75, 1.85, 1.9, 1.95, 1.975, 1.99
_WORK = 2**31  # amplitudes touched, after which the search settles for what it has
_GENTLE = 0.1  # a λ so small that the order hardly matters
_SLOW = 0.01  # a share that suggests a differential equation, which wants λ near 2


class Search:
    """`spent` counts its pilot steps."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.spent = 0
        self._shrinks: dict[tuple[str, float], float] = {}
        # The rows of an augmented system that stand for those of A overlap, so they alone want a small λ.
        is_fixed = plan.schedule.steps is not None
        self._fitted = plan.steps.within(plan.scaled.scaling.matrix.shape[0]) | is_fixed

    def widest_gap(self, floor: float) -> tuple[Plan, float]:
        """The plan with the best order and λ where those were open, and the share that its sweep removes."""
        plan = self._plan
        orders = [order for order in ("cyclic", "shuffled") if order in plan.steps.orders]
        if plan.order is not None:
            orders = ["cyclic" if str(plan.order) == "cyclic" else "shuffled"]
        start = self._first_relaxation()
        for order in orders[: 1 if start < _GENTLE else 2]:
            self._measure(order, start, floor)
        if plan.relaxation is None:
            if start == 1 and self._shrinks[self._best] < _SLOW:
                self._measure(orders[0], 1.9, floor)
            self._climb(floor)
        best_order, relaxation = self._best
        if plan.relaxation is None:
            plan = replace(plan, relaxation=self._spread(relaxation))
        if plan.order is None:
            plan = replace(plan, order=best_order)
        return plan, self._shrinks[self._best]

    def _first_relaxation(self) -> float:
        plan = self._plan
        if plan.relaxation is None and not self._fitted.all():
            scaling = plan.scaled.scaling
            guess = fit_relaxation(scaling.condition, scaling.matrix.shape)
            return min(_RELAXATIONS, key=lambda value: abs(math.log(value / guess)))
        given = plan.schedule.relaxation
        return 1.0 if is_traced(given) else float(given.mean())

    @property
    def _best(self) -> tuple[str, float]:
        return max(self._shrinks, key=self._shrinks.__getitem__)

    def _climb(self, floor: float) -> None:
        top = None
        while top != self._best:
            top = self._best
            order, relaxation = top
            place = _RELAXATIONS.index(relaxation)
            for neighbour in _RELAXATIONS[max(0, place - 1) : place + 2][::-1]:
                if top == self._best:
                    self._measure(order, neighbour, floor)

    def _spread(self, relaxation: float) -> float | np.ndarray:
        is_uniform = self._fitted.all() or relaxation >= 1 or str(self._plan.order) in ("uniform", "random")
        return relaxation if is_uniform else np.where(self._fitted, relaxation, 1.0)

    def _measure(self, order: str, relaxation: float, floor: float) -> None:
        plan = self._plan
        if (order, relaxation) in self._shrinks or self.spent * plan.simulator.pilot.work > _WORK:
            return
        rows = RowStream(order, plan.steps.norms, plan.options.seed)[: plan.steps.count]
        pilot = _pilot(plan, rows, self._spread(relaxation) if plan.relaxation is None else relaxation)
        # It ends as soon as it falls below the best so far.
        self._shrinks[order, relaxation] = pilot.shrink_above(max([floor, *self._shrinks.values()]))
        self.spent += int(pilot.steps)


def fit_relaxation(condition: Scalar, shape: tuple[int, int]) -> Scalar:
    """A first guess of λ for those rows of an augmented system that stand for the rows of this matrix."""
    rows, columns = shape
    return namespace(condition).clip(2 / condition**2, min(1.0, 2 * columns / rows), 1.0)


def sweep_shrink(plan: Plan, floor: float) -> float:
    """The share that the plan's sweep removes for b = 0, or `floor` if that is more.

    Where a method draws new rows all the time, one sweep stands for them, at their mean λ.
    """
    schedule = plan.schedule
    if plan.method.repeats_sweep:
        return _pilot(plan, schedule.rows[: schedule.sweep], schedule.relaxation).shrink_above(floor)
    order = (
        "cyclic"
        if str(plan.steps.orders[0] if plan.order is None else plan.order) == "cyclic"
        else "shuffled"
    )
    rows = RowStream(order, plan.steps.norms, plan.options.seed)[: plan.steps.count]
    return _pilot(plan, rows, schedule.relaxation.mean()).shrink_above(floor)


def _pilot(plan: Plan, rows: Array, relaxation: Scalar) -> AnyPilot:
    relaxations = np.broadcast_to(relaxation, plan.steps.norms.shape)[rows]
    beta = np.zeros(len(plan.steps.matrix.norms))
    return make_pilot(plan.simulator, beta, rows, relaxations, plan.stopping.budget)
