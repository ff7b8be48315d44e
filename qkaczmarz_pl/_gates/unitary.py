"""A dense unitary with a checked decomposition."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._support.caching import cached_property
from .base import Decomposed, Operator, Wire, unqueued
from .controlled import inverted
from .shannon import shannon


class Synthesis:
    """The gates of a unitary on wires 0, 1, …, found when first needed. `least` is that of `shannon`."""

    def __init__(self, matrix: np.ndarray, least: int = 0) -> None:
        self.matrix, self._least = np.asarray(matrix, complex), least

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Synthesis) and np.array_equal(self.matrix, other.matrix))

    def __hash__(self) -> int:
        return hash(self.matrix[:2].tobytes())

    @cached_property
    @unqueued
    def gates(self) -> list[Operator]:
        """Checked on a random state, which also gives the global phase."""
        gates, size = shannon(self.matrix, self._least), len(self.matrix)
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random(size)) / np.sqrt(size)
        state = probe.reshape((2,) * (size.bit_length() - 1))
        for gate in gates:
            state = apply_operation(gate, state)
        made, wanted = state.ravel(), self.matrix @ probe
        phase = np.angle(np.vdot(wanted, made))
        if not np.linalg.norm(made - np.exp(1j * phase) * wanted) < 1e-12 * size:
            raise ValueError("This unitary could not be decomposed accurately into gates.")
        return [*gates, qml.GlobalPhase(phase)]


class Unitary(Decomposed, qml.operation.Operation):
    """A synthesised unitary or its inverse. Simulators apply its matrix."""

    num_params = 0

    def __init__(self, wires: Sequence[Wire], synthesis: Synthesis, inverse: bool = False) -> None:
        self._hyperparameters = {"synthesis": synthesis, "inverse": inverse}
        self.title = "U†" if inverse else "U"
        super().__init__(wires=wires)

    def adjoint(self) -> Unitary:
        return Unitary(self.wires, self.hyperparameters["synthesis"], not self.hyperparameters["inverse"])

    @staticmethod
    def compute_matrix(synthesis: Synthesis, inverse: bool) -> np.ndarray:
        return synthesis.matrix.conj().T if inverse else synthesis.matrix

    @staticmethod
    def parts(wires: Sequence[Wire], synthesis: Synthesis, inverse: bool) -> list[Operator]:
        wire_map = dict(enumerate(wires))
        gates = [gate.map_wires(wire_map) for gate in synthesis.gates]
        return inverted(gates) if inverse else gates
