"""Shield the reservoir from a preparation, far more cheaply than by controlling every gate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire, unqueued
from .._gates.circuit import split_controls
from .._gates.multiplexer import Multiplexer
from .._gates.unitary import Unitary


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
            name, angle = _on_zeros(primitive)
            if name in ("RZ", "GlobalPhase"):
                phases.append(angle / 2 if name == "RZ" else angle)
            elif name == "PauliX":
                gates.append(qml.CNOT([guard, primitive.wires[-1]]))
            elif name == "RY":
                # The reflection RY(−a) X RY(a) takes RY(angle)|0⟩ to |0⟩ for a = (π − angle)/2.
                wire, turn = primitive.wires[-1], (np.pi - angle) / 2
                gates += [qml.RY(turn, wire), qml.CNOT([guard, wire]), qml.RY(-turn, wire)]
    return [*gates, qml.PhaseShift(sum(phases), guard)] if phases else gates


def _on_zeros(primitive: Operator) -> tuple[str, float]:
    """The one-qubit gate, by name and angle, that has the primitive's effect on |0…0⟩."""
    if isinstance(primitive, Multiplexer):
        return f"R{primitive.axis}", primitive.data[0][0]
    gate, controls = split_controls(primitive)
    if any(value for _, value in controls):
        return "Identity", 0.0
    if gate.name == "Hadamard":
        return "RY", np.pi / 2
    return gate.name, gate.data[0] if gate.data else 0.0
