"""The gates of a block step, which projects onto a whole colour's equations. See docs/theory/grids.md."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pennylane as qml

from ..._gates.arithmetic import add, compact, rotate
from ..._gates.base import Controls, Operator, Wire, unqueued, zeros
from ..._gates.circuit import Circuit
from ..._gates.controlled import controlled, inverted
from ..._gates.multiplexer import multiplexer
from ..._gates.shallow import narrowed
from ..._gates.states import subtrees, tree_state
from ..._gates.stock import Guarded
from ..._support.arrays import ROUNDING, Array, Scalar, norm
from ..._support.caching import cached_property
from ...preparation._guard import guard_each_gate
from ..projection import Projection
from ..shifted import ShiftedSequence
from ..step import Angles, Layout, StepKind, turn_flag
from .colouring import Colouring


def mark_count(colouring: Colouring) -> int:
    """The work wires that mark the windows at a regular stencil's edges."""
    return max(len(colouring.kinds(c)[1]) for c in range(colouring.count)) if colouring.is_regular else 0


def common_value(colouring: Colouring, spread: np.ndarray) -> complex | None:
    """b/τ, if the stencil is regular and b is one number."""
    values = spread * colouring.matrix.norms
    is_common = colouring.is_regular and np.abs(values - values[0]).max() <= ROUNDING * abs(values[0])
    return values[0] if is_common else None


class BlockStep:
    """W makes each window's row on the low wires, and G makes β, normalised, on the high ones.

    All of these gates leave |1⟩_r|0⟩ alone, as a row's guard does.
    """

    @unqueued
    def __init__(self, colouring: Colouring, colour: int, spread: np.ndarray, layout: Layout) -> None:
        self._colouring = colouring
        self._layout = layout
        self._parts = colouring.parts(colour)
        wires = layout.wires[len(layout.wires) - colouring.bits :]
        ends = np.cumsum([axis.bits for axis in colouring.axes])
        self._axes = [wires[end - axis.bits : end] for axis, end in zip(colouring.axes, ends, strict=True)]
        self._highs = [
            axis_wires[: axis.high_bits] for axis, axis_wires in zip(colouring.axes, self._axes, strict=True)
        ]
        high = [wire for axis_wires in self._highs for wire in axis_wires]
        self._low = [wire for wire in wires if wire not in high]
        self._spared = np.zeros(0, int)
        marks = list[Wire]()
        cut = list[int]()
        self._unmark = list[Operator]()
        if colouring.is_regular:
            table, cut = colouring.kinds(colour)
            marks = layout.pool[: len(cut)]
            lengths = norm(table)
            rows, roots = subtrees(table.conj() / lengths[:, None], [*marks, *self._low])
            for axis, mark in zip(cut, marks, strict=True):
                self._unmark += self._wide(qml.RY(-np.pi, mark), self._highs[axis])
        else:
            table, _, self._spared = colouring.windows(colour)
            rows, roots = subtrees(table, [*high, *self._low])
        self._high = high
        self._selectors = [*marks, *high]

        value = common_value(colouring, spread)
        if value is not None:
            targets, self._size = self._uniform(value * roots / lengths, cut, marks)
        else:
            beta = np.zeros(2 ** len(high), np.result_type(spread, roots))
            beta[colouring.windows(colour)[1]] = spread[colouring.members[colour]]
            self._size = float(norm(beta))
            targets = self._guarded(any_state(beta * roots[self._kind_of_windows(cut)], high))
            targets += inverted(self._unmark)
        self._make = [*self._box(targets, "G"), *self._box(self._guarded(rows), "W"), *self._unmark]

    @unqueued
    def shift_from(self, earlier: BlockStep | None) -> list[Operator]:
        """From the frame of an earlier step, or from none, to this step's."""
        gates = []
        for number, (axis, wires) in enumerate(zip(self._colouring.axes, self._axes, strict=True)):
            size = 2**axis.bits
            clean = self._layout.clean
            before = axis.shift(earlier._parts[number]) if earlier else (0, size)
            after = axis.shift(self._parts[number])
            if before == after:
                continue
            if before[1] == after[1] == size:
                moves = add(after[0] - before[0], wires, clean)
            else:
                moves = inverted(rotate(before[0], before[1], wires, clean))
                moves += rotate(after[0], after[1], wires, clean)
            gates += [*self._hold(before[0], wires), *moves, *self._hold(after[0], wires)]
        return self._box(gates, "Shift")

    @property
    def make(self) -> list[Operator]:
        """G and then W, in the shifted frame."""
        return self._make

    @cached_property
    @unqueued
    def unmake(self) -> list[Operator]:
        return inverted(self._make)

    @cached_property
    @unqueued
    def leave(self) -> list[Operator]:
        """Shift back, and close the gaps that padding left between the grid's lines."""
        gates: list[Operator] = []
        inner = list(self._axes[-1])
        length = self._colouring.axes[-1].length
        for axis, wires in zip(self._colouring.axes[-2::-1], self._axes[-2::-1], strict=True):
            gates += compact(length, wires, inner)
            inner = [*wires, *inner]
            length = length * axis.length
        return inverted(self.shift_from(None)) + self._box(gates, "Pack")

    @cached_property
    @unqueued
    def unprepare(self) -> Operator:
        return Circuit([*self.shift_from(None), *self.unmake], self._layout.wires[1:], "W†")

    @cached_property
    @unqueued
    def prepare(self) -> Operator:
        return Circuit([*self._make, *self.leave], self._layout.wires[1:], "W")

    @unqueued
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]:
        """Turn the flag on every window's first amplitude, and turn it back on the direction that is kept."""
        layout = self._layout
        angle = angles.flag
        before, after = Projection().mixers(-2 * np.arctan(self._size), layout.flag, layout.reservoir)
        join, controls = narrowed(zeros(self._low), layout.clean)
        every = [*join, controlled(qml.RY(angle, layout.flag), controls), *inverted(join)]
        kept = [(layout.reservoir, 1), *zeros([*self._selectors, *self._low])]
        return [
            *self._spare(-angle),
            *every,
            *before,
            *turn_flag(-angle, kept, layout.flag, layout.clean),
            *after,
        ]

    def _spare(self, angle: Scalar) -> list[Operator]:
        """Undo the turn in the windows that have no row. Only between G† and G are they out of place."""
        if not len(self._spared):
            return []
        wires = [self._layout.reservoir, *self._low, *self._high, self._layout.flag]
        chosen = np.bincount(self._spared, minlength=2 ** (len(wires) - 1))
        targets = [gate for gate in self._make if getattr(gate, "title", "") == "G"]
        return [*targets, multiplexer(angle * chosen, wires), *inverted(targets)]

    def _uniform(self, values: np.ndarray, cut: list[int], marks: list[Wire]) -> tuple[list[Operator], float]:
        """G for a b that is one number, where `values` has β for each kind of row, and the norm of β.

        The marks come first. Where one is 0, a Grover step empties the first of its axis's equal windows.
        """
        gates = list[Operator]()
        factors = np.ones(1, complex)
        for number, high in enumerate(self._highs):
            size = 2 ** len(high)
            if number not in cut:
                gates += self._guarded([qml.H(wire) for wire in high])
                factors = factors * math.sqrt(size)
                continue
            mark = marks[cut.index(number)]
            first, second, axis_factors = emptying(size)
            mix = self._guarded([controlled(qml.H(wire), [(mark, 0)]) for wire in high])
            for angle in (first, second):
                gates += [*mix, *self._wide(qml.RZ(-2 * angle, mark), high)]
            gates += mix
            factors = np.kron(factors, axis_factors)
        return self._guarded(any_state(values * factors, marks)) + gates, float(norm(values * factors))

    def _kind_of_windows(self, cut: list[int]) -> np.ndarray:
        """For each window, its place among the rows that W makes."""
        if not self._colouring.is_regular:
            return np.arange(2 ** len(self._high))
        kinds = np.zeros(1, int)
        for number, high in enumerate(self._highs):
            is_first = np.arange(2 ** len(high)) == 0
            kinds = np.add.outer(kinds << (number in cut), is_first * (number in cut)).ravel()
        return kinds

    def _wide(self, gate: Operator, wires: list[Wire]) -> list[Operator]:
        """A rotation where the reservoir and these wires are 0."""
        controls: Controls = zeros([self._layout.reservoir, *wires])
        join, controls = narrowed(controls, self._layout.clean)
        return [*join, controlled(gate, controls), *inverted(join)]

    def _hold(self, amount: int, wires: list[Wire]) -> list[Operator]:
        """A shift moves the reservoir's one amplitude too. These gates move it back, or there."""
        ones = [wire for k, wire in enumerate(reversed(wires)) if amount >> k & 1]
        return [qml.CNOT([self._layout.reservoir, wire]) for wire in ones]

    def _guarded(self, gates: list[Operator]) -> list[Operator]:
        return guard_each_gate(gates, self._layout.reservoir)

    def _box(self, gates: list[Operator], title: str) -> list[Operator]:
        return [Guarded(gates, self._layout.wires[1:], title)] if gates else []


def emptying(size: int) -> tuple[float, float, list[complex]]:
    """The two phases of a Grover step that empties the first of equal windows.

    Also the amplitudes of a mark, 0 and 1, that it turns into 1 in each of the others, and in the first.
    """
    first = 2 * math.asin(0.5 / math.sqrt(1 - 1 / size))
    turn = cmath.exp(1j * first)
    second = cmath.phase(1 - turn / (1 + (turn - 1) / size))
    return first, second, [math.sqrt(size) / (1 - turn), cmath.exp(1j * (first + second))]


def any_state(amplitudes: np.ndarray, wires: list[Wire]) -> list[Operator]:
    """The normalised amplitudes, or any state if they are all zero."""
    if not wires:
        return [qml.GlobalPhase(-np.angle(amplitudes[0]))]
    return tree_state(amplitudes, wires)


@dataclass(frozen=True, eq=False)
class BlockSequence(ShiftedSequence):
    colouring: Colouring

    @cached_property
    def pool(self) -> int:
        return mark_count(self.colouring) + max(0, self.colouring.bits - self.num_system)

    def placed(self, x: Array) -> Array:
        register = np.zeros(2 ** max(self.colouring.bits, self.num_system), x.dtype)
        register[self.colouring.places] = x[: len(self.colouring.places)]
        return register

    def on(self, layout: Layout) -> Callable[[int], BlockStep]:
        return cache(lambda colour: BlockStep(self.colouring, colour, np.asarray(self.sweep.spread), layout))
