"""A named sequence of operators, and the lowering of any operator to primitives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.ops.functions import bind_new_parameters

from .._support.arrays import Array, is_traced
from .._support.limits import MAX_UNITARY_WIRES
from .base import Controls, Operator, Wire, queued, unqueued
from .controlled import ControlledGate, controlled, controlled_phase, controls_of, inverted
from .multiplexer import Multiplexer
from .splitter import Splitter
from .unitary import Synthesis, Unitary

_ONE_QUBIT = (qml.X, qml.Hadamard, qml.RY, qml.RZ, qml.PhaseShift)
_ELEMENTARY = (*_ONE_QUBIT, qml.CNOT, qml.GlobalPhase)


class Circuit(qml.operation.Operation):
    """Operators applied in order, drawn as one box.

    It has no matrix of its own, so a device always takes it apart. A `qml.prod` that reached
    `default.qubit` under a control would be multiplied out densely.
    """

    grad_method = None

    def __init__(self, operators: Iterable[Operator], wires: Sequence[Wire], title: str) -> None:
        operators = tuple(operators)
        self._hyperparameters = {"operators": operators, "title": title}
        super().__init__(*(datum for operator in operators for datum in operator.data), wires=wires)

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.hyperparameters["operators"]

    @property
    def title(self) -> str:
        return self.hyperparameters["title"]

    @property
    def batch_size(self) -> None:
        return None

    @property
    def hash(self) -> int:
        return hash((self.title, self.wires, tuple(operator.hash for operator in self.operators)))

    def __repr__(self) -> str:
        return f"{self.title}(wires={self.wires.tolist()})"

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return base_label or self.title

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[Sequence[Wire], str]]:
        return self.operators, (self.wires, self.title)

    @classmethod
    def _unflatten(cls, data: Iterable[Operator], metadata: tuple[Sequence[Wire], str]) -> Circuit:
        return cls(data, *metadata)

    def decomposition(self) -> list[Operator]:
        parts = [[op] if isinstance(op, Circuit) else lower([op]) for op in self.operators]
        return queued([op for part in parts for op in part])

    def map_wires(self, wire_map: dict[Wire, Wire]) -> Circuit:
        wires = [wire_map.get(wire, wire) for wire in self.wires]
        return Circuit(relabelled(self.operators, wire_map), wires, self.title)

    def adjoint(self) -> Circuit:
        with qml.QueuingManager.stop_recording():
            operators = inverted(self.decomposition())
        title = self.title[:-1] if self.title.endswith("†") else f"{self.title}†"
        return Circuit(operators, self.wires, title)

    def _controlled(self, wire: Wire) -> Circuit:
        """PennyLane asks for this when it decomposes `qml.ctrl` with one control."""
        return Circuit(lower(self.operators, [(wire, 1)]), [wire, *self.wires], f"C({self.title})")


@bind_new_parameters.register(Circuit)
def _bind(op: Circuit, params: Sequence[Array]) -> Circuit:
    operators, start = [], 0
    with qml.QueuingManager.stop_recording():
        for operator in op.operators:
            stop = start + len(operator.data)
            operators.append(bind_new_parameters(operator, params[start:stop]) if stop > start else operator)
            start = stop
    return Circuit(operators, op.wires, op.title)


@unqueued
def relabelled(operators: Iterable[Operator], wire_map: Mapping[Any, Wire]) -> list[Operator]:
    """The operators on other wires."""
    return [operator.map_wires(wire_map) for operator in operators]


@unqueued
def lower(operators: Iterable[Operator], controls: Controls = ()) -> list[Operator]:
    """Any unitary operators, under the controls, as primitives. The global phase is kept."""
    return [gate for operator in operators for gate in _lower(operator, controls)]


@unqueued
def expand(primitives: Iterable[Operator], keep: tuple[type, ...] = ()) -> list[Operator]:
    """Primitives as CNOTs, one-qubit gates and global phases, but for the types to `keep`."""
    gates = []
    for gate in primitives:
        gates += [gate] if isinstance(gate, _ELEMENTARY + keep) else expand(gate.decomposition(), keep)
    return gates


def split_controls(primitive: Operator) -> tuple[Operator, Controls]:
    """A primitive's uncontrolled gate and its controls."""
    is_controlled = isinstance(primitive, ControlledGate | qml.CNOT)
    return (primitive.base, controls_of(primitive)) if is_controlled else (primitive, [])


def _lower(op: Operator, controls: Controls) -> Iterator[Operator]:
    if isinstance(op, _ONE_QUBIT):
        yield controlled(op, controls)
    elif not controls and isinstance(op, qml.CNOT | ControlledGate | Multiplexer | Splitter | Unitary):
        yield op
    elif isinstance(op, qml.GlobalPhase):
        yield from controlled_phase(-op.data[0], controls)
    elif isinstance(op, Multiplexer):
        yield from _controlled_multiplexer(op, controls)
    elif isinstance(op, qml.ops.Controlled):
        yield from _lower(op.base, [*controls, *controls_of(op)])
    elif isinstance(op, qml.ops.Adjoint):
        yield from inverted(list(_lower(op.base, controls)))
    elif not isinstance(op, qml.Identity | qml.Barrier):
        for part in _parts(op):
            yield from _lower(part, controls)


def check_unitary(op: Operator) -> None:
    """PennyLane checks no matrix, diagonal or complex angle, and would decompose it into nonsense."""
    if not op.has_matrix or len(op.wires) > MAX_UNITARY_WIRES or is_traced(op.data):
        return
    matrix = np.asarray(op.matrix())
    if not (off := abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()) <= 1e-6:
        raise ValueError(f"This {op.name} is not unitary: U U† is off by {off:.2g}. Use algebra.from_matrix.")


def _parts(op: Operator) -> Sequence[Operator]:
    if isinstance(op, qml.QubitUnitary | qml.DiagonalQubitUnitary):
        check_unitary(op)
    if isinstance(op, Circuit):
        return op.operators
    if isinstance(op, qml.RX):
        return [qml.RZ(np.pi / 2, op.wires), qml.RY(op.data[0], op.wires), qml.RZ(-np.pi / 2, op.wires)]
    if isinstance(op, qml.QubitUnitary | qml.BlockEncode):
        return [Unitary(op.wires, Synthesis(op.matrix()))]
    if isinstance(op, qml.operation.Operator) and op.has_decomposition:
        return op.decomposition()
    raise TypeError(f"{op!r} is not a unitary PennyLane operator with a decomposition into gates.")


def _controlled_multiplexer(op: Multiplexer, controls: Controls) -> list[Operator]:
    """Two half multiplexers, which cancel unless the controls flip the target between them."""
    target = op.wires[-1]
    half = Multiplexer(op.data[0] / 2, op.wires, op.axis)
    flip = controlled((qml.RZ if op.axis == "Y" else qml.RY)(np.pi, target), controls)
    gates = [half, flip, half.adjoint(), flip.adjoint()]
    cz = [controlled(qml.PhaseShift(np.pi, target), [*controls, (op.wires[0], 1)])]
    return {"before": cz + gates, "after": gates + cz, None: gates}[op.slack]
