"""The step that the stepwise methods share: W†, a turn of two amplitudes, W."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._gates.base import Controls, Operator, Wire, unqueued, zeros
from .._gates.circuit import relabelled
from .._gates.controlled import FEW_CONTROLS, controlled, inverted
from .._gates.multiplexer import Multiplexer, multiplexer, one_branch
from .._gates.shallow import conjunction, narrowed
from .._gates.stock import Guarded, in_turn
from .._support.arrays import Array, Scalar, fused, namespace
from .._support.caching import cached_property
from ..preparation import RowCircuit
from ..preparation._base import template_of
from ..preparation._guard import GuardedCircuit, guarded_gates, scratch_wires

# The post-selected state: the amplitudes x where the reservoir is 0, and the one amplitude t where it is 1.
State = tuple[Array, Array]
NO_SPREAD = np.zeros(0)
_GUARD = -1  # the reservoir's label beside a row's own wires


class Turns(NamedTuple):
    """For each step, λ and the cosine and sine by which the method turns the reservoir.

    The sine is complex if the right-hand side is. Unlike angles, these are smooth in all the data.
    """

    relaxation: Array
    cos: Array
    sin: Array


class Angles(NamedTuple):
    """One step's rotation of the flag, that of the reservoir, and the phase of a complex sine."""

    flag: Scalar
    reservoir: Scalar
    phase: Scalar | None = None


@fused
def angles_of(turns: Turns) -> list[Angles]:
    """The angles of each step's gates."""
    (relaxation, cos, sin), xp = turns, namespace(*turns)
    phases = [xp.angle(sin)] if np.iscomplexobj(sin) else []
    columns = -2 * xp.arccos(1 - relaxation), 2 * xp.arctan2(xp.abs(sin) if phases else sin, cos), *phases
    return [Angles(*step) for step in zip(*columns, strict=True)]


class StepKind(ABC):
    """How a step drives the reservoir wire r, as gates and as their effect on the post-selected state."""

    @abstractmethod
    def mixers(self, angle: Scalar, flag: Wire, reservoir: Wire) -> tuple[list[Operator], list[Operator]]:
        """One step's gates before and after the flag's rotation, which turn the reservoir by the angle."""

    @abstractmethod
    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        """The 2×2 matrix, row by row, that those gates apply to (⟨â|x⟩, t) where the flag stays 0."""

    def reach(self, beta: Array, rows: Array) -> Scalar:
        """How much a step feeds into x from outside the post-selected state's own x and t."""
        return 0.0


class Sweep(NamedTuple):
    """Some steps of one kind. `rows` holds colours if they are block steps, and then `spread` is β/τ."""

    kind: StepKind
    rows: Array
    turns: Turns
    spread: Array = NO_SPREAD

    def only(self, steps: np.ndarray) -> Sweep:
        return self._replace(rows=self.rows[steps], turns=Turns(*(values[steps] for values in self.turns)))


@dataclass(frozen=True)
class Layout:
    """The wires of a step, in their order in the register.

    Each row takes its work wires from the pool. The `clean` wires only make wide controls cheaper.
    """

    flag: Wire
    reservoir: Wire
    pool: list[Wire]
    system: list[Wire]
    clean: Sequence[Wire] = ()
    only_where: Controls = ()  # further controls on the turn of the flag

    @staticmethod
    def of(wires: list[Wire], num_system: int, num_clean: int = 0) -> Layout:
        clean, pool = wires[2 : 2 + num_clean], wires[2 + num_clean : -num_system]
        return Layout(wires[0], wires[1], pool, wires[-num_system:], clean)

    @staticmethod
    def of_rows(num_system: int, pool: int, num_clean: int) -> Layout:
        """The layout in which a row's circuit keeps its own wires, so that none of its gates is made anew."""
        work = list(range(num_system, num_system + pool))
        clean = list(range(-3, -3 - num_clean, -1))
        return Layout(-2, _GUARD, [*work], [*range(num_system)], clean)

    @property
    def wires(self) -> list[Wire]:
        return [self.flag, self.reservoir, *self.clean, *self.pool, *self.system]


def pool_size(circuit: RowCircuit, num_system: int) -> int:
    """The work wires that a step takes. A shallow one also needs scratch to join its controls."""
    scratch = scratch_wires(circuit)
    if scratch is None:
        return circuit.work_wires
    dirty = circuit.work_wires - scratch
    return dirty + max(scratch, dirty + num_system - 1)


def tail_wires(circuit: RowCircuit) -> tuple[Wire, ...]:
    """The wires of the row's last gate, if that can merge with another row's on the same wires."""
    if isinstance(circuit, GuardedCircuit) or not circuit.operations:
        return ()
    last = circuit.operations[-1]
    merges = isinstance(last, qml.RY) or (isinstance(last, Multiplexer) and last.slack == "before")
    return tuple(last.wires) if merges else ()


class RowStep:
    """The steps on one row. They share W, which is built once."""

    @unqueued
    def __init__(self, circuit: RowCircuit, layout: Layout) -> None:
        self._circuit, self._layout = circuit, layout
        work = layout.pool[: circuit.work_wires]
        self._wires = [layout.reservoir, *work, *layout.system]
        # W† leaves the work wires dirty, so the flag's rotation must wait for them to be 0 as well.
        dirty = circuit.work_wires - (scratch_wires(circuit) or 0)
        self._controls: Controls = zeros([layout.reservoir, *work[:dirty], *layout.system])
        self._join: list[Operator] = []
        if scratch_wires(circuit) is not None:
            self._join, self._controls = conjunction(self._controls, iter(layout.pool[dirty:]))

    @cached_property
    def gates(self) -> list[Operator]:
        """Those of W."""
        return guarded(self._circuit, self._layout)

    @cached_property
    @unqueued
    def prepare(self) -> Operator:
        base = template_of(self._circuit)
        if base is not None:
            (base,) = relabelled([base], dict(enumerate([*self._layout.system, *self._layout.pool])))
        title = "W" if base is None else base.name
        return Guarded(self.gates, self._wires, title, base)

    @cached_property
    @unqueued
    def unprepare(self) -> Operator:
        return self.prepare.adjoint()

    @cached_property
    @unqueued
    def head(self) -> list[Operator]:
        """W without its last gate."""
        return guarded(RowCircuit(self._circuit.operations[:-1]), self._layout)

    @unqueued
    def merged_tails(self, earlier: RowStep) -> list[Operator]:
        """The last gate of an earlier W and the first of this W†, as one multiplexer under one guard."""
        first, second = earlier._circuit.operations[-1], self._circuit.operations[-1]
        angles = np.array(first.data[0] - second.data[0], ndmin=1)
        angles[max(1, len(angles) // 2) :] *= -1  # the two slack CZs stand on either side of the rotations
        return guarded(RowCircuit([multiplexer(angles, first.wires)]), self._layout)

    @unqueued
    def junction(self, earlier: RowStep) -> Operator:
        """An earlier W and then this W†, whose `tail_wires` are the same."""
        gates = [*earlier.head, *self.merged_tails(earlier), *self._undo_head]
        title = f"{self.unprepare.title} @ {earlier.prepare.title}"
        return in_turn([earlier.prepare, self.unprepare], title, gates)

    @unqueued
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]:
        """The gates between W† and W. They expect the flag in |0⟩, and only what they leave there counts."""
        flag, reservoir = self._layout.flag, self._layout.reservoir
        phase = [] if angles.phase is None else [qml.PhaseShift(angles.phase, reservoir)]
        before, after = kind.mixers(angles.reservoir, flag, reservoir)
        damp = turn_flag(angles.flag, self._controls, flag, self._layout.clean)
        return [*phase, *before, *self._join, *damp, *inverted(self._join), *after, *inverted(phase)]

    @cached_property
    @unqueued
    def _undo_head(self) -> list[Operator]:
        return inverted(self.head)


def guarded(circuit: RowCircuit, layout: Layout) -> list[Operator]:
    """Gates that prepare the row where the reservoir is 0, and leave |1⟩_r|0⟩ alone."""
    labels = dict(enumerate([*layout.system, *layout.pool]))
    labels[_GUARD] = layout.reservoir
    gates = guarded_gates(circuit, _GUARD)
    return gates if all(old == new for old, new in labels.items()) else relabelled(gates, labels)


def turn_flag(angle: Scalar, controls: Controls, flag: Wire, clean: Sequence[Wire]) -> list[Operator]:
    """A controlled RY on a wire of which only the |0⟩ part is kept, so a trailing CZ would do no harm."""
    join, controls = narrowed(controls, clean)
    if len(controls) <= FEW_CONTROLS:
        return [*join, one_branch(angle, controls, flag, "Y", "after"), *inverted(join)]
    return [*join, controlled(qml.RY(angle, flag), controls), *inverted(join)]
