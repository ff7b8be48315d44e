"""Which circuit "auto" runs: the method, the order and λ with the least predicted cost."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._gates.counting import Tally
from .._methods import METHODS
from .._methods.base import Method, Outlook
from .._methods.filter import gap_of
from .._methods.pilot import Pilot
from .._problem.frame import Frame
from .._problem.ordering import RowStream
from .._running.plan import Plan
from .._support.arrays import is_traced
from ..preparation._guard import GUARD, guarded_gates
from ..preparation._rows import CircuitRows, check_rows
from .arguments import Arguments

_RELAXATIONS = (0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.75, 1.85, 1.9, 1.95, 1.975, 1.99)
_BEST_GAIN = 100  # by which λ can widen a sweep's gap
_SAMPLED_ROWS = 7
_MANY_ROWS = 1000


class Choice(NamedTuple):
    """The call with what was left open filled in, and the steps that it is predicted to take."""

    given: Arguments
    steps: float
    shrink: float
    pilot_steps: int

    def describe(self, frame: Frame, rounds: int) -> str:
        given = self.given
        order = f"{given.order} order" if isinstance(given.order, str) else "the given order"
        relaxation = (
            f"λ = {given.relaxation:g}" if isinstance(given.relaxation, float | int) else "the given λ"
        )
        prep = given.prep if isinstance(given.prep, str) else type(given.prep).__name__
        parts = [
            frame.view.label or "unscaled",
            order,
            relaxation,
            f"prep {prep}",
            f"{rounds} round{'s' * (rounds != 1)}",
        ]
        return ", ".join(parts)


def choose(given: Arguments, frame: Frame, plan: Plan, error: float) -> Choice:
    """The cheapest circuit to a relative error. `plan` is any on the frame. What the user gave is kept.

    All methods share their step, so the cost goes with steps/√(success probability).
    """
    matrix, budget = plan.simulator.matrix, plan.stopping.budget
    rows = max(1, len(matrix.active_rows))
    outlook = Outlook(
        rows, min(rows, matrix.shape[1]), max(frame.rate, 1e-300), min(0.5, max(frame.rate, 1e-300) * rows)
    )
    methods = [
        method for method in METHODS if method.predict(outlook, error) and _accepts(method, given, plan)
    ]

    def predictions(shrink: float) -> dict[str, tuple[float, float]]:
        return {m.name: m.predict(outlook._replace(shrink=shrink), error) or (math.inf, 1.0) for m in methods}

    def fewest(shrink: float) -> float:
        return min(steps for steps, _ in predictions(shrink).values())

    sweep, shrink, spent = ("shuffled", 1.0), outlook.shrink, 0
    if given.gap is not None:
        shrink = given.gap * (2 - given.gap)
    elif fewest(min(0.5, _BEST_GAIN * shrink)) <= budget or given.steps is not None:
        floor = shrink / 64
        while floor < 1e-3 and fewest(floor) > 2 * budget:
            floor *= 2
        sweep, found, spent = _widest_gap(given, plan, floor)
        shrink = found if found > floor else min(shrink, floor)
    costs = predictions(shrink)
    name = min(
        costs,
        key=lambda name: (costs[name][0] > budget and costs[name][0], costs[name][0] / costs[name][1] ** 0.5),
    )
    chosen = replace(given, method=name).filled(
        order=sweep[0], relaxation=sweep[1], prep=_cheapest_prep(given, frame)
    )
    if (
        spent
        and given.order is None
        and given.relaxation is None
        and rows > _MANY_ROWS
        and any(m.name == name and "gap" in m.options for m in methods)
    ):
        chosen = chosen.filled(gap=float(gap_of(0.9 * shrink)))  # b hardly moves it, so no round need search
    return Choice(chosen, costs[name][0], shrink, spent)


def _accepts(method: type[Method], given: Arguments, plan: Plan) -> bool:
    """Whether the method takes the options, the order and the relaxation that the user gave."""
    others = {name for other in METHODS for name in other.options} - set(method.options)
    if all(getattr(given, name) in (None, False) for name in others):
        with suppress(ValueError):
            order = "shuffled" if given.order is None else given.order
            return bool(
                method.check_schedule(plan.simulator.matrix.norms, order, plan.relaxation, given.steps, 0)
            )
    return False


def _widest_gap(given: Arguments, plan: Plan, floor: float) -> tuple[tuple[str, float], float, int]:
    """The order and λ whose sweep shrinks the error most, that share, and the steps spent to find them."""
    matrix, spent = plan.simulator.matrix, 0
    found: dict[tuple[str, float], float] = {}

    def measure(order: str, relaxation: float) -> None:
        nonlocal spent
        if (order, relaxation) not in found:
            rows = RowStream(order, matrix.norms, plan.schedule.seed)[: max(1, len(matrix.active_rows))]
            pilot = Pilot(
                plan.simulator.pilot, matrix, rows, np.full(len(rows), relaxation), plan.stopping.budget
            )
            # A search ends as soon as it falls below the best so far.
            found[order, relaxation] = pilot.shrink_above(max([floor, *found.values()]))
            spent += int(pilot.steps)

    def best() -> tuple[str, float]:
        return max(found, key=found.__getitem__)

    orders = ["cyclic", "shuffled"]
    if given.order is not None:
        orders = ["cyclic" if isinstance(given.order, str) and given.order == "cyclic" else "shuffled"]
    usual = 1.0 if is_traced(plan.schedule.relaxation) else float(plan.schedule.relaxation.mean())
    for order in orders:
        measure(order, usual)
    if given.relaxation is None:
        if found[best()] < 0.01:  # on a differential equation, the best λ is near 2
            measure(orders[0], 1.9)
        while True:
            order, relaxation = top = best()
            place = _RELAXATIONS.index(relaxation)
            for neighbour in _RELAXATIONS[max(0, place - 1) : place + 2][::-1]:
                if best() == top:
                    measure(order, neighbour)
            if best() == top:
                break
    return best(), found[best()], spent


def _cheapest_prep(given: Arguments, frame: Frame) -> str:
    """The tree, or "auto" if that has fewer CNOTs on a sample of the rows."""
    if given.prep is not None or isinstance(given.A, CircuitRows):
        return "tree"
    matrix, circuits = check_rows(frame.matrix, "auto")
    rows, size = matrix.active_rows, 2**matrix.num_wires
    if size > 2**10 or not len(rows):
        return "auto" if (matrix.unit != 0).sum() * 16 < len(rows) * size else "tree"
    sample = rows[np.linspace(0, len(rows) - 1, _SAMPLED_ROWS).astype(int)]
    cnots = np.mean([Tally.of(guarded_gates(circuits[row], GUARD)).cost().cnots for row in sample])
    # Neighbouring trees of real rows share their widest level.
    return "auto" if cnots < size * (1 if matrix.is_complex else 0.75) - 1 else "tree"
