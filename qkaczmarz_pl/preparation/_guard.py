"""Shield the reservoir from a preparation, far more cheaply than by controlling every gate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire, cnot, unqueued
from .._gates.controlled import split_controls
from .._gates.multiplexer import Multiplexer
from .._gates.splitter import Splitter
from .._gates.unitary import Unitary
from ._base import RowCircuit

GUARD = "guard"


@dataclass(frozen=True, eq=False, kw_only=True)
class GuardedCircuit(RowCircuit):
    """A row's circuit that knows a better guard than the general one.

    Attributes:
        guarded: Its gates, with the wire `GUARD`.
        scratch: If it is built for depth, how many of the last work wires end in |0⟩ whatever the input.
    """

    guarded: Sequence[Operator]
    scratch: int | None = None


@unqueued
def guarded_gates(circuit: RowCircuit, guard: Wire) -> list[Operator]:
    """Gates that prepare the row where `guard` is 0, and leave |1⟩|0…0⟩ as it is."""
    if not isinstance(circuit, GuardedCircuit):
        return guard_each_gate(circuit.operations, guard)
    return [gate.map_wires({GUARD: guard}) if GUARD in gate.wires else gate for gate in circuit.guarded]


def scratch_wires(circuit: RowCircuit) -> int | None:
    return circuit.scratch if isinstance(circuit, GuardedCircuit) else None


@unqueued
def guard_each_gate(primitives: Sequence[Operator], guard: Wire) -> list[Operator]:
    """Follow each gate that would move |0…0⟩ with one CNOT from the guard that moves it back.

    Where the guard is 1 the register holds only |0…0⟩, so each gate acts there in a known way.
    Phases are summed and taken back at the end.
    """
    gates, phases = [], []
    for whole in primitives:
        for primitive in whole.decomposition() if isinstance(whole, Unitary) else [whole]:
            gates.append(primitive)
            if isinstance(primitive, Splitter):
                (zero, one), wire = primitive.on_zeros, primitive.wires[-1]
                twist = qml.PhaseShift(np.angle(one) - np.angle(zero), wire)
                turn = 2 * np.arctan2(abs(one), abs(zero))
                gates += [twist.adjoint(), *_move_back(turn, wire, guard), twist]
                phases.append(-np.angle(zero))
                continue
            name, angle = _on_zeros(primitive)
            if name in ("RZ", "GlobalPhase"):
                phases.append(angle / 2 if name == "RZ" else angle)
            elif name == "PauliX":
                gates.append(cnot(guard, primitive.wires[-1]))
            elif name == "RY":
                gates += _move_back(angle, primitive.wires[-1], guard)
    return [*gates, qml.PhaseShift(sum(phases), guard)] if phases else gates


def _move_back(angle: float, wire: Wire, guard: Wire) -> list[Operator]:
    """The reflection RY(−a) X RY(a) takes RY(angle)|0⟩ to |0⟩ for a = (π − angle)/2."""
    turn = (np.pi - angle) / 2
    return [qml.RY(turn, wire), cnot(guard, wire), qml.RY(-turn, wire)]


def _on_zeros(primitive: Operator) -> tuple[str, float]:
    """The one-qubit gate, by name and angle, that has the primitive's effect on |0…0⟩."""
    if isinstance(primitive, Multiplexer):
        return f"R{primitive.axis}", float(primitive.data[0][0])
    gate, controls = split_controls(primitive)
    if any(value for _, value in controls):
        return "Identity", 0.0
    if gate.name == "Hadamard":
        return "RY", np.pi / 2
    return gate.name, gate.data[0] if gate.data else 0.0
