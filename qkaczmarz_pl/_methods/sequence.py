"""Steps in a row: their gates, with and without the counter, and their cost."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._encoding.node import Wires
from .._gates.base import Operator, unqueued
from .._gates.circuit import Circuit, lower
from .._gates.controlled import inverted
from .._gates.counting import Tally, depth
from .._support.arrays import Array, Scalar, is_traced
from ..preparation import RowCircuit
from ..preparation._rows import RowCircuits
from . import counter
from .step import Layout, RowStep, StepKind, Turns, pool_size, tail_wires

# What stands between a step's core and its neighbour's, or the end of the sequence.
_OPEN, _WHOLE, _MERGED = range(3)
FEWER_STEPS = "Take fewer steps. solve with device='default.qubit' runs any number, one at a time."


def check_angles(beta: Array, x0: Array | None) -> None:
    if is_traced(x0) or (is_traced(beta) and np.iscomplexobj(beta)):
        raise TypeError(
            "encode turns x0 and the phases of b into angles, which have no derivative at zero. "
            "Keep x0 and a complex b concrete here, or differentiate solve instead."
        )


class Count(NamedTuple):
    """A tally, and a bound on the depth."""

    tally: Tally
    depth: int


def count(parts: Iterable[tuple[list[Operator], int]], row_calls: int = 0) -> Count:
    """The count of lists of operators, each with its repetitions."""
    tally, layers = Tally.of([], int(row_calls)), 0
    for operators, times in parts:
        primitives = lower(operators)
        tally += Tally.of(primitives) * times
        layers += depth(primitives) * int(times)
    return Count(tally, layers)


@dataclass(frozen=True, eq=False)
class Sequence:
    """A step on each of the rows, none of which is zero.

    An `is_open` sequence lacks the first W† and the last W, which cancel against its own inverse. It leaves
    the last flag unchecked, so "kept" then means that the flag is 0 too.
    """

    kind: StepKind
    circuits: RowCircuits
    rows: np.ndarray
    turns: Turns
    num_system: int
    num_clean: int = 0
    is_open: bool = False

    @cached_property
    def width(self) -> int:
        """The wires of a step."""
        pool = max((pool_size(circuit, self.num_system) for circuit in self._census[0]), default=0)
        return 2 + self.num_clean + pool + self.num_system

    @property
    def levels(self) -> int:
        """The wires of the counter, which come first."""
        return self._checked.bit_length()

    def layout(self, wires: Wires) -> Layout:
        """A step's wires, which are the last of these."""
        return Layout.of(wires[-self.width :], self.num_system, self.num_clean)

    @unqueued
    def steps(self, layout: Layout) -> list[Operator]:
        """One operator for each step. A step whose W merges with the next W† leaves it to that step."""
        on_row = cache(lambda row: RowStep(self.circuits[row], layout))
        junction = cache(lambda earlier, row: on_row(row).junction(on_row(earlier)))
        rows, gaps, result = self.rows.tolist(), self._gaps, []
        for k, row in enumerate(rows):
            operators = on_row(row).core(self.kind, *(values[k] for values in self.turns))
            if gaps[k] != _OPEN:
                operators.insert(
                    0, junction(rows[k - 1], row) if gaps[k] == _MERGED else on_row(row).unprepare
                )
            if gaps[k + 1] == _WHOLE:
                operators.append(on_row(row).prepare)
            result.append(Circuit(operators, layout.wires, f"Step(row {row})"))
        return result

    @unqueued
    def counted(self, wires: Wires) -> list[Operator]:
        """The steps, with the counter's checks between them."""
        layout, operators = self.layout(wires), []
        checks = [counter.check(level, wires[: self.levels], layout) for level in range(self.levels)]
        for k, step in enumerate(self.steps(layout), 1):
            operators += [step, *(checks[counter.level_after(k)] if k <= self._checked else [])]
        return operators

    def first_prepare(self, layout: Layout) -> list[Operator]:
        """The first row's W, which ends the inverse of an open sequence."""
        return [RowStep(self.circuits[row], layout).prepare for row in self.rows[:1]]

    @cached_property
    @unqueued
    def step_count(self) -> Count:
        """Steps cost alike if their circuits and their two gaps do. The angles do not matter."""
        (circuits, places), layout = self._census, self.layout(list(range(self.width)))
        on_place = cache(lambda place: RowStep(circuits[place], layout))
        times, parts = np.bincount(9 * places + 3 * self._gaps[:-1] + self._gaps[1:]), []
        for key in np.flatnonzero(times).tolist():
            step = on_place(key // 9)
            operators = step.core(self.kind, 1.0, 1.0, np.zeros((), self.turns.sin.dtype))
            if key // 3 % 3 != _OPEN:
                is_whole = key // 3 % 3 == _WHOLE
                operators[:0] = (
                    [step.unprepare] if is_whole else step.merged_tails(step) + inverted(step.head)
                )
            if key % 3 != _OPEN:
                operators += [step.prepare] if key % 3 == _WHOLE else step.head
            parts.append((operators, times[key]))
        return count(parts, 2 * max(0, len(self.rows) - self.is_open))

    @cached_property
    @unqueued
    def check_count(self) -> Count:
        layout, levels = self.layout(list(range(self.levels + self.width))), range(self.levels)
        return count((counter.check(i, levels, layout), counter.checks_at(i, self._checked)) for i in levels)

    def error(self, alpha: Scalar, reach: Scalar) -> Scalar:
        """A row that is off by δ moves its step by at most λδ(2‖x‖ + |β|). No later step stretches that."""
        circuits, places = self._census
        errors: Array = np.array([circuit.error for circuit in circuits])
        return (errors[places] * self.turns.relaxation * (2 * alpha + reach)).sum() if errors.any() else 0.0

    @cached_property
    def _census(self) -> tuple[list[RowCircuit], np.ndarray]:
        return self.circuits.census(self.rows)

    @property
    def _checked(self) -> int:
        return max(0, len(self.rows) - self.is_open)

    @cached_property
    def _gaps(self) -> np.ndarray:
        """For each step what comes before its core, and what comes after the last."""
        circuits, places = self._census
        names: dict[tuple[object, ...], int] = {(): 0}
        tails = np.array([names.setdefault(tail_wires(c), len(names)) for c in circuits], np.int32)[places]
        gaps = np.full(len(places) + 1, _OPEN if self.is_open else _WHOLE, np.int8)
        gaps[1:-1] = np.where((tails[1:] == tails[:-1]) & (tails[1:] > 0), _MERGED, _WHOLE)
        return gaps
