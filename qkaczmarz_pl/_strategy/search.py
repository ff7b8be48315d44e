"""A walk over orders and values of λ, for the sweep that removes most of the error."""

import math
from dataclasses import replace

import numpy as np

from .._pilots import make_pilot
from .._problem.ordering import RowStream
from .._running.plan import Plan
from .._support.arrays import is_traced

# Close together near 0 and 2, where the gap changes fastest.
_UNDER = 0.001, 0.004, 0.01, 0.025, 0.06, 0.15, 0.35, 0.65
_RELAXATIONS = *_UNDER, 1.0, 1.2, 1.4, 1.6, 1.75, 1.85, 1.9, 1.95, 1.975, 1.99
_WORK = 2**31  # amplitudes touched, after which the search settles for what it has
_GENTLE = 0.1  # a λ so small that the order hardly matters
_SLOW = 0.01  # a share that suggests a differential equation, which wants λ near 2


class Search:
    """`spent` counts its pilot steps."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.spent = plan, 0
        self._found: dict[tuple[str, float], float] = {}
        # The rows of an augmented system that stand for those of A overlap, so they alone want a small λ.
        is_fixed = plan.schedule.steps is not None
        self._fitted = plan.steps.within(plan.scaled.scaling.matrix.shape[0]) | is_fixed

    def widest_gap(self, floor: float) -> tuple[Plan, float]:
        """The plan with the best order and λ where those were open, and the share that its sweep removes."""
        plan, given, scaling = self._plan, self._plan.schedule.relaxation, self._plan.scaled.scaling
        orders = [order for order in ("cyclic", "shuffled") if order in plan.steps.orders]
        if plan.order is not None:
            orders = ["cyclic" if str(plan.order) == "cyclic" else "shuffled"]
        start = 1.0 if is_traced(given) else float(given.mean())
        if plan.relaxation is None and not self._fitted.all():
            rows, columns = scaling.matrix.shape
            guess = min(1.0, 2 * max(scaling.condition**-2, columns / rows))
            start = min(_RELAXATIONS, key=lambda value: abs(math.log(value / guess)))
        for order in orders[: 1 if start < _GENTLE else 2]:
            self._measure(order, start, floor)
        if plan.relaxation is None:
            if start == 1 and self._found[self._best] < _SLOW:
                self._measure(orders[0], 1.9, floor)
            self._climb(floor)
            plan = replace(plan, relaxation=self._spread(self._best[1]))
        return replace(plan, order=self._best[0]) if plan.order is None else plan, self._found[self._best]

    @property
    def _best(self) -> tuple[str, float]:
        return max(self._found, key=self._found.__getitem__)

    def _climb(self, floor: float) -> None:
        top = None
        while top != self._best:
            order, relaxation = top = self._best
            place = _RELAXATIONS.index(relaxation)
            for neighbour in _RELAXATIONS[max(0, place - 1) : place + 2][::-1]:
                if top == self._best:
                    self._measure(order, neighbour, floor)

    def _spread(self, relaxation: float) -> float | np.ndarray:
        is_uniform = self._fitted.all() or relaxation >= 1 or str(self._plan.order) in ("uniform", "random")
        return relaxation if is_uniform else np.where(self._fitted, relaxation, 1.0)

    def _measure(self, order: str, relaxation: float, floor: float) -> None:
        plan, steps = self._plan, self._plan.steps
        if (order, relaxation) in self._found or self.spent * plan.simulator.pilot.work > _WORK:
            return
        rows = RowStream(order, steps.norms, plan.seed)[: steps.count]
        own = relaxation if plan.relaxation is not None else self._spread(relaxation)
        relaxations = np.broadcast_to(own, steps.norms.shape)[rows]
        pilot = make_pilot(
            plan.simulator, np.zeros(steps.matrix.shape[0]), rows, relaxations, plan.stopping.budget
        )
        # It ends as soon as it falls below the best so far.
        self._found[order, relaxation] = pilot.shrink_above(max([floor, *self._found.values()]))
        self.spent += int(pilot.steps)
