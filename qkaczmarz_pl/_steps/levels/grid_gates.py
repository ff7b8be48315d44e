"""The gates of a step on a stencil's level. See docs/theory/grids.md.

Joining two cells frees a wire, which is 0 on all that the coarser rows see. Elsewhere the gates around
the flag's turn only meet their inverses. So only that turn waits for the freed wires, which can hold carries.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pennylane as qml

from ..._gates import named, trains
from ..._gates.arithmetic import increment
from ..._gates.base import Controls, Operator, Wire, unqueued, zeros
from ..._gates.circuit import Circuit
from ..._gates.controlled import controlled, inverted
from ..._gates.isometry import completed, isometries
from ..._gates.multiplexer import multiplexer
from ..._gates.shallow import joined
from ..._gates.stock import Guarded
from ..._support.arrays import ROUNDING, Array, Scalar, norm, wires_for
from ..._support.caching import cached_property
from ...preparation._guard import guard_each_gate
from ..blocks.gates import any_state, emptying
from ..projection import Projection
from ..shifted import ShiftedSequence
from ..step import Angles, Layout, StepKind, turn_flag
from .frames import Frame
from .pyramid import Colour
from .splines import degrees, joining

_SPANNED = 1e-13  # a smaller part of a window's rows is rounding error, and needs no wire


@dataclass(frozen=True)
class Register:
    """An axis's wires, the highest bit first: the window, its cell, those that are freed, and the degree."""

    wires: list[Wire]
    frame: Frame

    @property
    def high(self) -> list[Wire]:
        return self.wires[: wires_for(self.frame.windows)]

    @property
    def section(self) -> list[Wire]:
        """The high wires that name a section, and so a layer."""
        return self.high[: wires_for(self.frame.sections)]

    @property
    def in_section(self) -> list[Wire]:
        """The high wires that name a window of that section."""
        return self.high[len(self.section) :]

    @property
    def freed(self) -> list[Wire]:
        return self.wires[self.frame.bits - self.frame.level : -2]

    @property
    def low(self) -> list[Wire]:
        return [wire for wire in self.wires[len(self.high) :] if wire not in self.freed]


class LevelFrame(ABC):
    """The gates that bring a step's windows to the low wires. W then makes their rows from *root* wires.

    `guard` is the reservoir, if its one amplitude must be shielded from them.
    """

    def __init__(self, colour: Colour, layout: Layout, guard: Wire | None = None) -> None:
        self._layout = layout
        self._guard = [] if guard is None else [guard]
        self._helper = layout.pool[-1]
        ends = np.cumsum([frame.bits for frame in colour.frames])
        self._axes = [
            Register(layout.system[end - frame.bits : end], frame)
            for frame, end in zip(colour.frames, ends, strict=True)
        ]
        self._marks = {k: layout.pool[k] for k, frame in enumerate(colour.frames) if frame.is_marked}
        # For each axis, the wires that spell a window's kind.
        self._kind_wires = [
            [*axis.section, *([self._marks[k]] if k in self._marks else [])]
            for k, axis in enumerate(self._axes)
        ]
        self._selectors = [wire for wires in self._kind_wires for wire in wires]
        self._ranks = [len(kind.rows) for kind in colour.kinds]
        unmark = []
        for k, mark in self._marks.items():
            unmark += self._wide(qml.RY(-np.pi, mark), self._axes[k].in_section)
        self._unmark = self._box(unmark, "Boundary")
        self._g: list[Operator] = []

    @unqueued
    def shift_from(self, earlier: LevelFrame | None) -> list[Operator]:
        """From the frame of an earlier step, or from none, to this step's."""
        away = list[Operator]()
        joins = list[Operator]()
        onto = list[Operator]()
        is_level = earlier is not None and all(
            a.frame.level == b.frame.level for a, b in zip(earlier._axes, self._axes, strict=True)
        )
        for k, axis in enumerate(self._axes):
            start = 0 if earlier is None else earlier._axes[k].frame.level
            was_shifted = earlier is not None and earlier._axes[k].frame.is_shifted
            if is_level and was_shifted == axis.frame.is_shifted:
                continue
            away += inverted(earlier._shift(k)) if earlier and was_shifted else []
            gates = [
                g for level in range(*sorted((start, axis.frame.level))) for g in self._join(axis, level)
            ]
            joins += gates if start < axis.frame.level else inverted(gates)
            onto += self._shift(k) if axis.frame.is_shifted else []
        return [*self._box(away, "Shift"), *self._box(joins, "Join"), *self._box(onto, "Shift")]

    @cached_property
    def unmake(self) -> list[Operator]:
        return inverted([*self._w, *self._unmark])

    @property
    def make(self) -> list[Operator]:
        return [*self._g, *self._w, *self._unmark]

    @cached_property
    def leave(self) -> list[Operator]:
        return inverted(self.shift_from(None))

    @cached_property
    @unqueued
    def unprepare(self) -> Operator:
        return Circuit([*self.shift_from(None), *self.unmake], self._layout.wires, "W†")

    @cached_property
    @unqueued
    def prepare(self) -> Operator:
        return Circuit([*self.make, *self.leave], self._layout.wires, "W")

    @abstractmethod
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]: ...

    def _turn_every_root(self, angle: Scalar, more: Sequence[Wire] = ()) -> list[Operator]:
        """Turn the flag on each value of the root wires that holds a row. `more` are W's other wires."""
        flag = self._layout.flag
        low = [*(wire for axis in self._axes for wire in axis.wires[len(axis.high) :]), *more]
        others = zeros(wire for wire in low if wire not in self._roots)
        join, controls = joined([*others, *self._layout.only_where], self._helper)
        if min(self._ranks) == 2 ** len(self._roots):
            every = controlled(qml.RY(angle, flag), controls)
        else:  # some values of the root wires hold no row
            has_row = np.arange(2 ** len(self._roots)) < np.array(self._ranks)[:, None]
            fires = np.eye(2 ** len(controls))[sum(value << k for k, (_, value) in enumerate(controls[::-1]))]
            chosen = qml.math.convert_like(np.kron(fires, has_row.ravel()), angle)
            every = multiplexer(
                angle * chosen, [*(w for w, _ in controls), *self._selectors, *self._roots, flag]
            )
        return [*join, every, *inverted(join)]

    def _make_rows(self, rows: list[np.ndarray], colour: Colour, more: Sequence[Wire] = ()) -> np.ndarray:
        """Make W for each kind's rows, which have an axis for each of the grid's and each of `more` wires.

        Returns, for each kind, the change from its rows' basis to that of the root wires.
        On a grid the rows are sums of a few products. So W first makes them in a small basis for each axis.
        """
        gates = list[Operator]()
        wires = list[Wire]()
        for k, axis in enumerate(self._axes):
            pairs = list(zip(rows, colour.axis_kinds, strict=True))
            spans = [
                _span([own for own, kinds in pairs if kinds[k] == kind], k + 1) for kind in axis.frame.kinds
            ]
            size = 2 ** wires_for(max(span.shape[1] for span in spans))
            if len(self._axes) == 1 or size == 2 ** len(axis.low):
                wires += axis.low
                continue
            columns = np.array([completed(span, size) for span in spans])
            axis_gates, changes = isometries(columns, self._kind_wires[k], axis.low)
            bases = (columns @ changes.conj().mT).conj()
            rows = [
                np.moveaxis(np.tensordot(own, bases[kinds[k]], (k + 1, 0)), -1, k + 1) for own, kinds in pairs
            ]
            gates = gates + axis_gates
            wires = wires + axis.low[len(axis.low) - wires_for(size) :]
        wires += more
        if colour.spares_wires:
            rows, wires = _without_idle_wires(rows, wires)
        size = 2 ** wires_for(max(map(len, rows)))
        columns = np.array([completed(kind_rows.reshape(len(kind_rows), -1).T, size) for kind_rows in rows])
        core, changes = isometries(columns, self._selectors, wires, min(map(len, rows)) < size)
        self._roots = wires[len(wires) - wires_for(size) :]
        self._w = self._box(self._guarded(core + gates), "W")
        return changes

    def _shift(self, number: int) -> list[Operator]:
        """Add half a window. That moves the reservoir's one amplitude too, and a CNOT moves it back."""
        layout = self._layout
        axis = self._axes[number]
        wires = [*axis.high, axis.low[0]]
        freed = [wire for other in self._axes for wire in other.freed]
        gates = increment(wires, [*layout.pool, layout.flag, *layout.clean, *freed])
        return [*gates, *(qml.CNOT([guard, wires[-1]]) for guard in self._guard)]

    def _join(self, axis: Register, level: int) -> list[Operator]:
        """From the coefficients of two cells to those of their union (Alpert's multiwavelets)."""
        wires = [axis.wires[-1 - level], *axis.wires[len(axis.wires) - min(level, 2) :]]
        columns = _spaced(joining(level).reshape(-1, 2, degrees(level))).reshape(-1, 2 ** len(wires)).T
        columns = completed(columns, min(4, len(columns)))
        return self._guarded(inverted(isometries(columns[None], [], wires, True)[0]))

    def _wide(self, gate: Operator, wires: list[Wire]) -> list[Operator]:
        """A rotation where the guard and these wires are 0."""
        controls: Controls = zeros([*self._guard, *wires])
        join, controls = joined(controls, self._helper)
        return [*join, controlled(gate, controls), *inverted(join)]

    def _guarded(self, gates: list[Operator]) -> list[Operator]:
        return guard_each_gate(gates, self._guard[0]) if self._guard else gates

    def _box(self, gates: list[Operator], title: str) -> list[Operator]:
        return [Guarded(gates, self._layout.wires, title)] if gates else []


class LoadingStep(LevelFrame):
    """A step that loads its part of b. G makes β, whose norm is `_size`, on the root and the high wires."""

    @unqueued
    def __init__(self, colour: Colour, layout: Layout) -> None:
        super().__init__(colour, layout, guard=layout.reservoir)
        self.bases = self._make_rows([on_slots(kind.rows.conj(), colour) for kind in colour.kinds], colour)
        self._size = 0.0

    @unqueued
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]:
        """Turn the flag on every root, and then, after G†, turn it back on the direction that is kept."""
        flag = self._layout.flag
        reservoir = self._layout.reservoir
        marks = list(self._marks.values())
        before, after = Projection().mixers(-2 * np.arctan(self._size), flag, reservoir)
        narrow, kept = joined([(reservoir, 1), *zeros([*marks, *self._layout.system])], self._helper)
        back = [*narrow, *turn_flag(-angles.flag, kept, flag, ()), *inverted(narrow)]
        return [*self._turn_every_root(angles.flag), *inverted(self._g), *before, *back, *after]


class LevelStep(LoadingStep):
    """`beta` has, for each kind of window, one row if b is one number, and else one for each window."""

    @unqueued
    def __init__(self, colour: Colour, beta: Sequence[Array], is_constant: bool, layout: Layout) -> None:
        super().__init__(colour, layout)
        beta = on_roots(beta, self.bases)
        targets, self._size = self._uniform(beta) if is_constant else self._general(beta, colour)
        self._g = self._box(targets, "G")

    def _uniform(self, beta: Sequence[Array]) -> tuple[list[Operator], float]:
        """G for a b that is one number, and the norm of β. Where a mark is 0, cut windows are emptied."""
        gates = list[Operator]()
        factors = np.ones(1, complex)
        reservoir = self._layout.reservoir
        for k, axis in enumerate(self._axes):
            frame = axis.frame
            mark = self._marks.get(k)
            if mark is None:
                gates += self._guarded([qml.H(wire) for wire in axis.in_section])
                factors = np.kron(factors, np.full(frame.sections, math.sqrt(frame.section_length)))
                continue
            first, second, axis_factors = emptying(frame.section_length)
            mix = [controlled(qml.H(wire), [(mark, 0)]) for wire in axis.in_section]
            hold = qml.CNOT([reservoir, mark])
            turns = [self._wide(qml.RZ(-2 * angle, mark), axis.in_section) for angle in (first, second)]
            gates += [hold, *mix, *turns[0], *mix, *turns[1], *mix, hold]
            factors = np.kron(factors, np.tile(axis_factors, frame.sections))
        values = (np.concatenate(beta) * factors[:, None]).ravel()
        start = self._guarded(any_state(values, [*self._selectors, *self._roots]))
        return start + gates, float(norm(values))

    def _general(self, beta: Sequence[Array], colour: Colour) -> tuple[list[Operator], float]:
        values = by_window(beta, colour)
        wires = [*(wire for axis in self._axes for wire in axis.high), *self._roots]
        return self._guarded(_cheapest_state(values.ravel(), wires)) + inverted(self._unmark), float(
            norm(values.ravel())
        )


def _cheapest_state(values: np.ndarray, wires: list[Wire]) -> list[Operator]:
    """A tree of rotations, or an exact train where β has one with small bonds, as a start or a point does."""
    if len(wires) > 1 and values.any():
        train = trains.of_array(values, 2, ROUNDING * float(norm(values)))
        if trains.cnots_of(train) < len(values):
            return trains.train_state(train, wires)
    return any_state(values, wires)


def on_roots(beta: Sequence[Array], bases: np.ndarray) -> list[Array]:
    """Each kind's β, from its rows' basis to that of the root wires."""
    return [part @ basis[:, : part.shape[1]].T for part, basis in zip(beta, bases, strict=True)]


def by_window(beta: Sequence[Array], colour: Colour) -> np.ndarray:
    """Each kind's β in one array: [window on each axis][root]."""
    values = np.zeros([*(frame.windows for frame in colour.frames), beta[0].shape[1]], np.result_type(*beta))
    for part, kinds in zip(beta, colour.axis_kinds, strict=True):
        where = colour.windows_of(kinds)
        values[where] = part.reshape(values[where].shape)
    return values


def root_bases(colour: Colour) -> np.ndarray:
    """For each kind of window, the change from its rows' basis to that of the root wires."""
    bits = sum(frame.bits for frame in colour.frames)
    return LoadingStep(colour, Layout.of(list(range(3 + len(colour.frames) + bits)), bits)).bases


def _spaced(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Three degrees take two wires, so a zero follows them."""
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, int(values.shape[axis] == 3))
    return np.pad(values, widths)


def on_slots(rows: np.ndarray, colour: Colour) -> np.ndarray:
    """[row][value of each axis's low wires]."""
    rows = rows.reshape(len(rows), *(size for f in colour.frames for size in (f.window, degrees(f.level))))
    for axis in range(2, rows.ndim, 2):
        rows = _spaced(rows, axis)
    return rows.reshape(len(rows), *np.multiply(rows.shape[1::2], rows.shape[2::2]))


def _without_idle_wires(rows: list[np.ndarray], wires: list[Wire]) -> tuple[list[np.ndarray], list[Wire]]:
    """Leave out the wires that are 0 in every row, since each doubles the gates of W.

    On a line, the rows of a second difference are constant on each cell, and so need no degree.
    """
    tensors = [own.reshape(len(own), *[2] * len(wires)) for own in rows]
    kept = list(wires)
    for place in reversed(range(len(wires))):
        if len(kept) > 1 and all(abs(own.take(1, place + 1)).max(initial=0) <= _SPANNED for own in tensors):
            tensors = [own.take(0, place + 1) for own in tensors]
            del kept[place]
    return tensors, kept


def _span(rows: list[np.ndarray], axis: int) -> np.ndarray:
    """An orthonormal basis of all that these rows hold along an axis."""
    unfolded = np.hstack(
        [np.moveaxis(kind_rows, axis, 0).reshape(kind_rows.shape[axis], -1) for kind_rows in rows]
    )
    left, values, _ = np.linalg.svd(unfolded, full_matrices=False)
    return left[:, values > _SPANNED * values[0]]


@dataclass(frozen=True, eq=False)
class LevelSequence(ShiftedSequence):
    colours: Sequence[Colour]

    @property
    def pool(self) -> int:
        """One wire that helps with wide controls, and unless all axes are uniform rings, a mark for each."""
        frames = self.colours[0].frames
        return 1 + len(frames) * any(not frame.edges.are_uniform for frame in frames)

    def _boxed(self, gates: list[Operator], colour: int) -> Operator:
        level = max(self.colours[colour].levels)
        return named.Level(*gates[::-1], title=f"Level({level}, colour {colour})")

    @unqueued
    def ending(self, layout: Layout) -> list[Operator]:
        return [self.on(layout)(k).unprepare.adjoint() for k in self.sweep.rows[:1].tolist()]


@dataclass(frozen=True, eq=False)
class LoadingSequence(LevelSequence):
    """`beta` gives that of each step, as `LevelStep` takes it."""

    beta: Callable[[int], Sequence[Array]]
    is_constant: bool

    def on(self, layout: Layout) -> Callable[[int], LevelStep]:
        return cache(lambda k: LevelStep(self.colours[k], self.beta(k), self.is_constant, layout))
