"""Which circuit "auto" runs: the method, the order and λ with the least predicted cost."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._gates.counting import Tally
from .._methods import METHODS
from .._methods.base import Convergence, Method
from .._pilots.pilot import Pilot
from .._problem.matrix import row_norms
from .._problem.ordering import RowStream
from .._problem.preconditioning import Frame
from .._problem.problem import condition
from .._running.plan import Plan
from .._steps.filter import gap_of, shrink_of
from .._support.arrays import is_traced
from ..preparation._guard import GUARD, guarded_gates
from ..preparation._rows import CircuitRows, check_rows
from .arguments import Arguments, check_plan, is_blocked

_RELAXATIONS = (
    0.001,
    0.004,
    0.01,
    0.025,
    0.06,
    0.15,
    0.35,
    0.65,
    1.0,
    1.2,
    1.4,
    1.6,
    1.75,
    1.85,
    1.9,
    1.95,
    1.975,
    1.99,
)
_BEST_GAIN = 100  # by which λ can widen a sweep's gap
_SEARCH_WORK = 2**31  # amplitudes touched, after which the search settles for what it has
_SAMPLED_ROWS = 7
_SAMPLED_STEPS = 32
_MANY_ROWS = 1000


class Choice(NamedTuple):
    """The call with its gaps filled in, and the steps that it should take, also over √success."""

    given: Arguments
    steps: float
    cost: float
    shrink: float
    pilot_steps: int

    def describe(self, frame: Frame, rounds: int) -> str:
        given = self.given
        order = f"{given.order} order" if isinstance(given.order, str) else "the given order"
        relaxation = (
            f"λ = {given.relaxation:g}" if isinstance(given.relaxation, float | int) else "λ by row or step"
        )
        prep = given.prep if isinstance(given.prep, str) else type(given.prep).__name__
        parts = [
            frame.scaling.label or "unscaled",
            order,
            relaxation,
            f"prep {prep}",
            f"{rounds} round{'s' * (rounds != 1)}",
        ]
        return ", ".join(parts)


def choose(given: Arguments, frame: Frame, plan: Plan, error: float) -> Choice:
    """The cheapest circuit to a relative error, by rows or by blocks. What the user gave is kept."""
    if (
        given.order is not None
        or given.prep is not None
        or is_traced(given.relaxation)
        or plan.schedule.relaxation.ndim
    ):
        return _choose(given, frame, plan, error)
    blocked = replace(given, order="blocks")
    try:
        blocks = check_plan(replace(blocked, method="accelerated"), frame=frame)
    except ValueError:  # A is not banded
        return _choose(given, frame, plan, error)
    by_blocks = _choose(blocked, frame, blocks, error)
    if frame.matrix.shape[0] > _MANY_ROWS:
        return by_blocks
    by_rows = _choose(
        given, frame, check_plan(given.filled(order="shuffled").with_owner(), frame=frame), error
    )
    best = min(
        by_rows, by_blocks, key=lambda c: (max(c.steps, plan.stopping.budget), c.cost * _step_cnots(c, frame))
    )
    return best._replace(pilot_steps=by_rows.pilot_steps + by_blocks.pilot_steps)


def _step_cnots(choice: Choice, frame: Frame) -> float:
    """The mean over some steps of the projective circuit, which has every method's step."""
    given = replace(
        choice.given,
        method="projective",
        tau=None,
        gap=None,
        relaxation=1.0,
        steps=_SAMPLED_STEPS,
        max_steps=None,
    )
    if is_traced(given.b, given.x0):
        given = replace(
            given, b=np.ones(frame.problem.A.shape[0]) * (row_norms(frame.problem.A) > 0), x0=None
        )
    run = check_plan(given, frame=frame)
    job = run.job()
    return (
        run.method(replace(job, options={"tau": job.system.scale})).encode(_SAMPLED_STEPS).tally.cost().cnots
        / _SAMPLED_STEPS
    )


def _choose(given: Arguments, frame: Frame, plan: Plan, error: float) -> Choice:
    """The cheapest method, order and λ for the steps of `plan`, which is any on the frame.

    All methods share their step, so the cost goes with steps/√(success probability).
    """
    matrix, budget, rate = plan.simulator.matrix, plan.stopping.budget, max(frame.rate, 1e-300)
    units = plan.simulator.units
    rows, first = units.count, min(0.5, rate * max(1, len(matrix.active_rows)))
    convergence = Convergence(rows, min(rows, matrix.shape[1]), 1e-300 if units.colouring else rate, first)

    def predictions(given: Arguments, shrink: float) -> dict[type[Method], tuple[float, float]]:
        seen = convergence._replace(shrink=shrink)
        return {m: cost for m in METHODS if (cost := m.predict(seen, error)) and _accepts(m, given, plan)}

    def fewest(shrink: float) -> float:
        return min(steps for steps, _ in predictions(given, shrink).values())

    chosen, shrink, search = given, convergence.shrink, _Search(given, frame, plan)
    if given.gap is not None:
        shrink = float(shrink_of(given.gap))
    elif fewest(min(0.5, _BEST_GAIN * shrink)) <= budget or given.steps is not None:
        floor = shrink / 64
        while floor < 1e-3 and fewest(floor) > 2 * budget:
            floor *= 2
        chosen, found = search.widest_gap(floor)
        shrink = found if found > floor else min(shrink, floor)
    costs = predictions(chosen, shrink)

    def rank(method: type[Method]) -> tuple[float, float]:
        steps, success = costs[method]
        return max(steps, budget), steps / math.sqrt(success)

    method = min(costs, key=rank)
    chosen = replace(chosen, method=method.name)
    chosen = chosen.filled(
        order="shuffled", relaxation=1.0, prep="tree" if units.colouring else _cheapest_prep(given, frame)
    )
    if search.spent and given.order is None and rows > _MANY_ROWS and "gap" in method.options:
        chosen = chosen.filled(gap=float(gap_of(0.9 * shrink)))  # b hardly moves it, so no round need search
    return Choice(chosen, costs[method][0], rank(method)[1], shrink, search.spent)


def _accepts(method: type[Method], given: Arguments, plan: Plan) -> bool:
    """Whether the method takes these options, order and relaxation, and then stops as the user asked."""
    others = {name for other in METHODS for name in other.options} - set(method.options)
    if all(getattr(given, name) in (None, False) for name in others) and (
        method.takes_blocks or not is_blocked(given)
    ):
        own, norms = given.filled(order="shuffled", relaxation=1.0), plan.simulator.units.norms
        with suppress(ValueError):
            schedule = method.check_schedule(
                norms, "cyclic" if is_blocked(own) else own.order, own.relaxation, given.steps, 0
            )
            return (schedule.steps is None) == (plan.schedule.steps is None)
    return False


class _Search:
    """A run over orders and values of λ. `spent` counts its pilot steps."""

    def __init__(self, given: Arguments, frame: Frame, plan: Plan) -> None:
        self._given, self._frame, self._plan, self.spent = given, frame, plan, 0
        self._found: dict[tuple[str, float], float] = {}
        # The rows of an augmented system that stand for those of A overlap, so they alone want a small λ.
        self._fitted = (
            frame.scaling.matrix.shape[0]
            if plan.schedule.steps is None and not is_blocked(given)
            else frame.matrix.shape[0]
        )

    def widest_gap(self, floor: float) -> tuple[Arguments, float]:
        """The call with the order and λ whose sweep removes most of the error, and its share."""
        given, schedule, (rows, columns) = self._given, self._plan.schedule, self._frame.scaling.matrix.shape
        orders = ["cyclic", "shuffled"]
        if given.order is not None:
            orders = [
                "cyclic"
                if isinstance(given.order, str) and given.order in ("cyclic", "blocks")
                else "shuffled"
            ]
        start = 1.0 if is_traced(schedule.relaxation) else float(schedule.relaxation.mean())
        if given.relaxation is None and self._fitted < self._frame.matrix.shape[0]:
            guess = min(1.0, 2 * max(condition(self._frame.scaling) ** -2, columns / rows))
            start = min(_RELAXATIONS, key=lambda value: abs(math.log(value / guess)))
        for order in orders[: 1 if start < 0.1 else 2]:  # with so small a λ, the order hardly matters
            self._measure(order, start, floor)
        if given.relaxation is None:
            if start == 1 and self._found[self._best] < 0.01:  # a differential equation wants λ near 2
                self._measure(orders[0], 1.9, floor)
            top = None
            while top != self._best:
                order, relaxation = top = self._best
                place = _RELAXATIONS.index(relaxation)
                for neighbour in _RELAXATIONS[max(0, place - 1) : place + 2][::-1]:
                    if top == self._best:
                        self._measure(order, neighbour, floor)
        order, relaxation = self._best
        return given.filled(order=order, relaxation=self._spread(relaxation)), self._found[self._best]

    @property
    def _best(self) -> tuple[str, float]:
        return max(self._found, key=self._found.__getitem__)

    def _spread(self, relaxation: float) -> float | np.ndarray:
        rows = np.arange(self._frame.matrix.shape[0])
        is_uniform = (
            self._fitted == len(rows) or relaxation >= 1 or str(self._given.order) in ("uniform", "random")
        )
        return relaxation if is_uniform else np.where(rows < self._fitted, relaxation, 1.0)

    def _measure(self, order: str, relaxation: float, floor: float) -> None:
        plan, units, runner = self._plan, self._plan.simulator.units, self._plan.simulator.pilot
        if (order, relaxation) in self._found or self.spent * runner.work > _SEARCH_WORK:
            return
        rows = RowStream(order, units.norms, plan.schedule.seed)[: units.count]
        own = relaxation if self._given.relaxation is not None else self._spread(relaxation)
        pilot = Pilot(
            runner, units, rows, np.broadcast_to(own, units.norms.shape)[rows], plan.stopping.budget
        )
        # It ends as soon as it falls below the best so far.
        self._found[order, relaxation] = pilot.shrink_above(max([floor, *self._found.values()]))
        self.spent += int(pilot.steps)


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
