"""The step that the stepwise methods share: W†, a turn of two amplitudes, W."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._gates.base import Controls, Operator, Wire, unqueued, zeros
from .._gates.circuit import Circuit, relabelled
from .._gates.controlled import FEW_CONTROLS, controlled, inverted
from .._gates.multiplexer import one_branch
from .._gates.shallow import conjunction
from .._support.arrays import Array, Scalar, namespace
from ..preparation import RowCircuit
from ..preparation._guard import guarded_gates, scratch_wires

# The kept state: the amplitudes x where the reservoir is 0, and the one amplitude t where it is 1.
State = tuple[Array, Array]


class Turns(NamedTuple):
    """For each step, λ and the cosine and sine by which the method turns the reservoir.

    The sine is complex if the right-hand side is. Unlike angles, these are smooth in all the data.
    """

    relaxation: Array
    cos: Array
    sin: Array


class StepKind(ABC):
    """How a step drives the reservoir wire r, as gates and as their effect on the kept state."""

    @abstractmethod
    def mixers(
        self, cos: Scalar, sin: Scalar, flag: Wire, reservoir: Wire
    ) -> tuple[list[Operator], list[Operator]]:
        """One step's gates before and after the flag's rotation, for a real sine."""

    @abstractmethod
    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        """The 2×2 matrix, row by row, that those gates apply to (⟨â|x⟩, t) where the flag stays 0."""

    def reach(self, beta: Array) -> Scalar:
        """How much a step feeds into x from outside the kept state's own x and t."""
        return 0.0


@dataclass(frozen=True)
class Layout:
    """The wires of a step, in their order in the register. Each row takes its work wires from the pool."""

    flag: Wire
    reservoir: Wire
    pool: list[Wire]
    system: list[Wire]

    @staticmethod
    def of(wires: list[Wire], num_system: int) -> Layout:
        return Layout(wires[0], wires[1], wires[2:-num_system], wires[-num_system:])

    @property
    def wires(self) -> list[Wire]:
        return [self.flag, self.reservoir, *self.pool, *self.system]


def pool_size(circuit: RowCircuit, num_system: int) -> int:
    """The work wires that a step takes. A shallow one also needs scratch to join its controls."""
    if (scratch := scratch_wires(circuit)) is None:
        return circuit.work_wires
    dirty = circuit.work_wires - scratch
    return dirty + max(scratch, dirty + num_system - 1)


class RowStep:
    """The steps on one row. They share W, which is built once."""

    @unqueued
    def __init__(self, circuit: RowCircuit, layout: Layout) -> None:
        self._layout = layout
        work = layout.pool[: circuit.work_wires]
        self.prepare = Circuit(guarded(circuit, layout), [layout.reservoir, *work, *layout.system], "W")
        self._unprepare = self.prepare.adjoint()
        # W† leaves the work wires dirty, so the flag's rotation must wait for them to be 0 as well.
        dirty = circuit.work_wires - (scratch_wires(circuit) or 0)
        self._controls: Controls = zeros([layout.reservoir, *work[:dirty], *layout.system])
        self._join: list[Operator] = []
        if scratch_wires(circuit) is not None:
            self._join, self._controls = conjunction(self._controls, iter(layout.pool[dirty:]))

    @unqueued
    def operators(self, kind: StepKind, relaxation: Scalar, cos: Scalar, sin: Scalar) -> list[Operator]:
        """One step. It expects the flag in |0⟩, and only what it leaves there counts."""
        xp = namespace(relaxation, sin)
        flag, reservoir = self._layout.flag, self._layout.reservoir
        phase = [qml.PhaseShift(xp.angle(sin), reservoir)] if np.iscomplexobj(sin) else []
        before, after = kind.mixers(cos, xp.abs(sin) if phase else sin, flag, reservoir)
        damp = turn_flag(-2 * xp.arccos(1 - relaxation), self._controls, flag)
        core = [*phase, *before, *self._join, damp, *inverted(self._join), *after, *inverted(phase)]
        return [self._unprepare, *core, self.prepare]


def guarded(circuit: RowCircuit, layout: Layout) -> list[Operator]:
    """Gates that prepare the row where the reservoir is 0, and leave |1⟩_r|0⟩ alone."""
    labels = dict(enumerate([*layout.system, *layout.pool]))
    return relabelled(guarded_gates(circuit, -1), {**labels, -1: layout.reservoir})


def turn_flag(angle: Scalar, controls: Controls, flag: Wire) -> Operator:
    """A controlled RY on a wire of which only the |0⟩ part is kept, so a trailing CZ would do no harm."""
    if len(controls) <= FEW_CONTROLS:
        return one_branch(angle, controls, flag, "Y", "after")
    return controlled(qml.RY(angle, flag), controls)
