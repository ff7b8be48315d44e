"""A dense unitary with a checked decomposition."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml
import scipy.stats
from pennylane.devices.qubit import apply_operation

from .._support.caching import cached_property
from .base import Decomposed, Operator, Wire, unqueued
from .controlled import inverted
from .shannon import shannon

_LARGE = 16  # rows, from which PennyLane's synthesis takes long
_TARGET = {"CNOT", "RY", "RZ", "Hadamard", "PauliX", "PhaseShift", "GlobalPhase"}


class Synthesis:
    """The gates of a unitary on wires 0, 1, …, found when first needed and then kept."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = np.asarray(matrix, complex)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Synthesis) and np.array_equal(self.matrix, other.matrix))

    def __hash__(self) -> int:
        return hash(self.matrix[:2].tobytes())

    @cached_property
    @unqueued
    def gates(self) -> list[Operator]:
        gates = self._phased(_synthesise(self.matrix))
        if gates is None:
            # PennyLane rounds a two-qubit block that is close to a cheaper one, with errors up to 1e-3.
            # Two generic factors are far from any such case.
            generic = scipy.stats.unitary_group.rvs(len(self.matrix), random_state=0)
            gates = self._phased(_synthesise(generic) + _synthesise(self.matrix @ generic.conj().T))
            if gates is None:
                raise ValueError("This unitary could not be decomposed accurately into gates.")
        return gates

    def _phased(self, gates: list[Operator]) -> list[Operator] | None:
        """The gates with the global phase that they lack, or None if they do not make the matrix."""
        size = len(self.matrix)
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random(size)) / np.sqrt(size)
        state = probe.reshape((2,) * (size.bit_length() - 1))
        for gate in gates:
            state = apply_operation(gate, state)
        made, wanted = state.ravel(), self.matrix @ probe
        phase = np.angle(np.vdot(wanted, made))
        is_right = np.linalg.norm(made - np.exp(1j * phase) * wanted) < 1e-12 * size
        return [*gates, qml.GlobalPhase(phase)] if is_right else None


class Unitary(Decomposed, qml.operation.Operation):
    """A synthesised unitary or its inverse. Simulators apply its matrix."""

    num_params = 0

    def __init__(self, wires: Sequence[Wire], synthesis: Synthesis, inverse: bool = False) -> None:
        self._hyperparameters = {"synthesis": synthesis, "inverse": inverse}
        super().__init__(wires=wires)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return base_label or ("U†" if self.hyperparameters["inverse"] else "U")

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


def _synthesise(matrix: np.ndarray) -> list[Operator]:
    """Primitives that make the matrix up to a phase."""
    if len(matrix) >= _LARGE:
        return shannon(matrix, _by_pennylane)
    return _by_pennylane(matrix, list(range(len(matrix).bit_length() - 1)))


def _by_pennylane(matrix: np.ndarray, wires: list[int]) -> list[Operator]:
    tape = qml.tape.QuantumScript([qml.QubitUnitary(matrix, wires)])
    (tape,), _ = qml.transforms.decompose(tape, gate_set=_TARGET | {"RX", "S", "Adjoint(S)"})
    gates = []
    for gate in tape.operations:
        if gate.name == "RX":
            gates += [qml.H(gate.wires), qml.RZ(gate.data[0], gate.wires), qml.H(gate.wires)]
        elif gate.name in ("S", "Adjoint(S)"):
            gates.append(qml.PhaseShift(np.pi / 2 if gate.name == "S" else -np.pi / 2, gate.wires))
        elif gate.name != "GlobalPhase":
            gates.append(gate)
    return gates
