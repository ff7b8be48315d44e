"""A named sequence of operators, and the lowering of any operator to primitives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pennylane as qml
from pennylane.ops.functions import bind_new_parameters

from .._support.arrays import Array, is_traced
from .._support.foreign import is_boxed
from .._support.limits import MAX_UNITARY_WIRES
from .base import Controls, Decomposed, Operator, Wire, quietly, unqueued
from .controlled import Controlled, ControlledGate, controlled, controlled_phase, controls_of, inverted
from .multiplexer import Multiplexer
from .splitter import Splitter
from .unitary import Synthesis, Unitary

_ONE_QUBIT = (qml.X, qml.Hadamard, qml.RY, qml.RZ, qml.PhaseShift)
_ELEMENTARY = (*_ONE_QUBIT, qml.CNOT, qml.GlobalPhase)


class Composite(Decomposed):
    """An operator made of others, which a device always takes apart, one level at a time.

    It has no matrix of its own: `default.qubit` would multiply a stock product or `Select` out densely.
    """

    grad_method = None
    has_matrix = has_sparse_matrix = has_diagonalizing_gates = False
    has_adjoint = True

    @staticmethod
    def members(**hyperparameters: Any) -> Sequence[Operator]:
        """The operators in the order in which they act. They need not be lowered."""
        raise NotImplementedError

    @classmethod
    def parts(cls, *_: Array, wires: Sequence[Wire], **hyperparameters: Any) -> list[Operator]:
        return _each_once(_one_level, cls.members(**hyperparameters))

    def matrix(self, *_: object, **__: object) -> NoReturn:
        raise qml.exceptions.MatrixUndefinedError

    def sparse_matrix(self, *_: object, **__: object) -> NoReturn:
        raise qml.exceptions.SparseMatrixUndefinedError

    def diagonalizing_gates(self) -> NoReturn:
        raise qml.exceptions.DiagGatesUndefinedError

    def eigvals(self) -> NoReturn:
        raise qml.exceptions.EigvalsUndefinedError

    def adjoint(self) -> Operator:
        with quietly():
            operators = inverted(self.decomposition())
        return Circuit(operators, self.wires, daggered(self.title))

    def _controlled(self, wire: Wire) -> Operator:
        """PennyLane asks for this when it decomposes `qml.ctrl` with one control."""
        return ControlledCircuit(self, [wire], [1])


class Titled(Composite):
    """A composite that is printed and drawn by its title."""

    def __repr__(self) -> str:
        return f"{self.title}(wires={self.wires.tolist()})"


class Circuit(Titled, qml.operation.Operation):
    """Operators applied in order, drawn as one box."""

    batch_size = None

    def __init__(self, operators: Iterable[Operator], wires: Sequence[Wire], title: str) -> None:
        operators = tuple(operators)
        self._hyperparameters = {"operators": operators, "title": title}
        qml.operation.Operation.__init__(self, *(datum for op in operators for datum in op.data), wires=wires)

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.hyperparameters["operators"]

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.hyperparameters["title"]

    @property
    def num_params(self) -> int:
        return sum(len(operator.data) for operator in self.operators)

    @staticmethod
    def members(operators: Sequence[Operator], **_: object) -> Sequence[Operator]:  # type: ignore[override]
        return operators

    def __hash__(self) -> int:
        return hash((self.title, self.wires, self.operators))

    hash = property(__hash__)  # which PennyLane 0.45 reads from the operators of a tape

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[object, ...]]:
        return self.operators, (self.wires, self.title)

    @classmethod
    def _unflatten(cls, data: Iterable[Operator], metadata: tuple[Any, ...]) -> Circuit:
        return cls(data, *metadata)

    def map_wires(self, wire_map: dict[Wire, Wire]) -> Circuit:
        wires = [wire_map.get(wire, wire) for wire in self.wires]
        return type(self)(relabelled(self.operators, wire_map), wires, self.title)


class ControlledCircuit(Composite, Controlled):
    """A composite under controls. They pass down to its parts, so that each level can still be drawn."""

    adjoint = Controlled.adjoint

    @staticmethod
    def members(  # type: ignore[override]
        base: Operator, control_wires: Sequence[Wire], control_values: Sequence[bool], **_: object
    ) -> list[Operator]:
        return under(base.decomposition(), list(zip(control_wires, map(int, control_values), strict=True)))


def under(operators: Sequence[Operator], controls: Controls) -> list[Operator]:
    """Primitives and composites under the controls."""

    def one(op: Operator) -> list[Operator]:
        if not isinstance(op, Composite):
            return list(_lower(op, controls))
        base, own = (op.base, controls_of(op)) if isinstance(op, ControlledCircuit) else (op, [])
        wires, values = zip(*controls, *own, strict=True)
        return [ControlledCircuit(base, list(wires), list(values))]

    return _each_once(one, operators)


def _each_once(
    parts: Callable[[Operator], Iterable[Operator]], operators: Iterable[Operator]
) -> list[Operator]:
    """The parts of each operator in turn. One that occurs many times is taken apart once."""
    operators = list(operators)
    made: dict[int, list[Operator]] = {}
    for op in operators:
        if id(op) not in made:
            made[id(op)] = list(parts(op))
    return [part for op in operators for part in made[id(op)]]


def daggered(title: str) -> str:
    return title[:-1] if title.endswith("†") else f"{title}†"


@bind_new_parameters.register(Composite)
def _bind(op: Operator, params: Sequence[Array]) -> Operator:
    """The data of a composite are the leaves of its pytree."""
    return qml.pytrees.unflatten(params, qml.pytrees.flatten(op)[1])


def _one_level(op: Operator) -> list[Operator]:
    if isinstance(op, qml.ops.Adjoint) and isinstance(op.base, Composite):
        return [op.base.adjoint()]
    return [op] if isinstance(op, Composite) else list(_lower(op, ()))


@unqueued
def relabelled(operators: Iterable[Operator], wire_map: Mapping[Any, Wire]) -> list[Operator]:
    """The operators on other wires."""
    return [operator.map_wires(wire_map) for operator in operators]


@unqueued
def lower(operators: Iterable[Operator], controls: Controls = ()) -> list[Operator]:
    """Any unitary operators, under the controls, as primitives. The global phase is kept."""
    return _each_once(partial(_lower, controls=controls), operators)


@unqueued
def expand(primitives: Iterable[Operator], keep: tuple[type, ...] = ()) -> list[Operator]:
    """Primitives as CNOTs, one-qubit gates and global phases, but for the types to `keep`."""
    kept = _ELEMENTARY + keep
    return _each_once(
        lambda op: [op] if isinstance(op, kept) else expand(op.decomposition(), keep), primitives
    )


def as_gates(operators: Iterable[Operator]) -> list[Operator]:
    """One-qubit gates and their controlled forms, which a device decomposes further if it has to."""
    return expand(lower(operators), keep=(ControlledGate,))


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
        # Invert first and control then, as the decomposition does, so that both give the same gates.
        for part in [op.base.adjoint()] if isinstance(op.base, Composite) else inverted(lower([op.base])):
            yield from _lower(part, controls)
    elif not isinstance(op, qml.Identity | qml.Barrier):
        yield from _each_once(partial(_lower, controls=controls), _parts(op))


def check_parameters(op: Operator) -> None:
    """Refuse a user's gate that stands for a batch, or whose parameters are not finite or not real angles."""
    if getattr(op, "batch_size", None) is not None:
        raise ValueError(
            f"This {op.name} is a batch of {op.batch_size} gates, but a circuit takes one. Make a circuit "
            "for each of its parameters."
        )
    for value in getattr(op, "data", ()):
        if is_traced(value) or is_boxed(value) or not isinstance(value, float | complex | np.generic | Array):
            continue
        if not np.isfinite(value).all():
            raise ValueError(f"This {op.name} has a parameter that is NaN or infinite. It must be finite.")
        if np.iscomplexobj(value) and not np.ndim(value):
            check_unitary(op)


def check_unitary(op: Operator) -> None:
    """PennyLane checks no matrix, diagonal or complex angle, and would decompose it into nonsense."""
    if not op.has_matrix or len(op.wires) > MAX_UNITARY_WIRES or is_traced(op.data):
        return
    matrix = np.asarray(op.matrix())
    if not (off := abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max()) <= 1e-6:
        raise ValueError(f"This {op.name} is not unitary: U U† is off by {off:.2g}. Use algebra.from_matrix.")


def _parts(op: Operator) -> Sequence[Operator]:
    if (
        isinstance(op, qml.QubitUnitary | qml.BlockEncode)
        and not isinstance(op, Composite)
        and is_traced(op.data)
    ):
        raise TypeError(
            f"The gate {op.name} has no shift rule and no gates while its matrix is traced. Write it as "
            "rotations, such as qml.Rot and CNOTs."
        )
    if isinstance(op, qml.QubitUnitary | qml.DiagonalQubitUnitary):
        check_unitary(op)
    if isinstance(op, Composite):
        return op.members(**op.hyperparameters)
    if isinstance(op, qml.RX):
        return [qml.RZ(np.pi / 2, op.wires), qml.RY(op.data[0], op.wires), qml.RZ(-np.pi / 2, op.wires)]
    if isinstance(op, qml.QubitUnitary | qml.BlockEncode):
        return [Unitary(op.wires, Synthesis(op.matrix()))]
    if isinstance(op, qml.operation.Operator) and op.has_decomposition:
        return op.decomposition()
    if getattr(op, "has_matrix", False) and len(op.wires) <= MAX_UNITARY_WIRES and not is_traced(op.data):
        check_unitary(op)
        return [Unitary(op.wires, Synthesis(np.asarray(op.matrix(), complex)))]
    raise TypeError(
        f"{op!r} is not a unitary PennyLane operator with a decomposition into gates. For the evolution "
        "under a sum, use qml.TrotterProduct."
    )


def _controlled_multiplexer(op: Multiplexer, controls: Controls) -> list[Operator]:
    """Two half multiplexers, which cancel unless the controls flip the target between them."""
    target = op.wires[-1]
    half = Multiplexer(op.data[0] / 2, op.wires, op.axis)
    flip = controlled((qml.RZ if op.axis == "Y" else qml.RY)(np.pi, target), controls)
    gates = [half, flip, half.adjoint(), flip.adjoint()]
    cz = [controlled(qml.PhaseShift(np.pi, target), [*controls, (op.wires[0], 1)])]
    return {"before": cz + gates, "after": gates + cz, None: gates}[op.slack]
