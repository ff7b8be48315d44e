"""PennyLane's own composites, as subclasses that have our decompositions and are never multiplied out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pennylane as qml

from .base import Operator, Wire
from .circuit import Circuit, Titled, daggered, relabelled, under
from .controlled import inverted


class Product(Titled, qml.ops.Prod, qml.operation.Operation):
    """`qml.prod`, with a title. A `shortcut` is cheaper gates that stand for the whole product."""

    batch_size = None

    def __init__(self, *operands: Operator, title: str = "Prod", shortcut: tuple[Operator, ...] = ()) -> None:
        self.title, self._shortcut = title, shortcut
        super().__init__(*operands)
        self._hyperparameters["shortcut"] = shortcut

    @staticmethod
    def members(operands: Sequence[Operator], shortcut: Sequence[Operator]) -> Sequence[Operator]:  # type: ignore[override]
        return shortcut or operands[::-1]

    def __hash__(self) -> int:
        return hash((self.title, tuple(self.operands)))

    hash = property(__hash__)  # which PennyLane 0.45 reads from the operators of a tape

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[object, ...]]:
        return tuple(self.operands), (self.title, self._shortcut)

    @classmethod
    def _unflatten(cls, data: Iterable[Operator], metadata: tuple[Any, ...]) -> Product:
        return cls(*data, title=metadata[0], shortcut=metadata[1])

    def _build_pauli_rep(self) -> None:
        return None

    def map_wires(self, wire_map: dict[Wire, Wire]) -> Product:
        shortcut = tuple(relabelled(self._shortcut, wire_map))
        return type(self)(*relabelled(self.operands, wire_map), title=self.title, shortcut=shortcut)

    def adjoint(self) -> Product:
        shortcut = tuple(inverted(self._shortcut))
        return type(self)(*inverted(self.operands), title=daggered(self.title), shortcut=shortcut)


def in_turn(operators: Sequence[Operator], title: str, shortcut: Sequence[Operator] = ()) -> Product:
    """The product that applies primitives and composites in this order."""
    return Product(*operators[::-1], title=title, shortcut=tuple(shortcut))


class Guarded(Circuit):
    """A row's template, or its inverse, where the reservoir is 0. It leaves |1⟩_r|0⟩ alone.

    That is cheaper than a control. `base` is the template, and the gates are constants to PennyLane.
    """

    num_params = 0

    def __init__(
        self, gates: Iterable[Operator], wires: Sequence[Wire], title: str, base: Operator = None
    ) -> None:
        self._hyperparameters = {"operators": tuple(gates), "title": title, "base": base}
        qml.operation.Operation.__init__(self, wires=wires)

    @property
    def base(self) -> Operator | None:
        return self.hyperparameters["base"]

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[object, ...]]:
        return (), (self.operators, self.wires, self.title, self.base)

    @classmethod
    def _unflatten(cls, data: Iterable[Operator], metadata: tuple[Any, ...]) -> Guarded:
        return cls(*metadata)

    def map_wires(self, wire_map: dict[Wire, Wire]) -> Guarded:
        (base,) = relabelled([self.base], wire_map) if self.base is not None else [None]
        wires = [wire_map.get(wire, wire) for wire in self.wires]
        return Guarded(relabelled(self.operators, wire_map), wires, self.title, base)

    def adjoint(self) -> Guarded:
        return Guarded(inverted(self.operators), self.wires, daggered(self.title), self.base)


class LoweredBlockEncode(Circuit, qml.BlockEncode):
    """`qml.BlockEncode` with gates, which the stock one lacks. Its data are their angles.

    Outside the block, the unitary may differ from the stock one's.
    """

    ndim_params = property(lambda self: tuple(qml.math.ndim(datum) for datum in self.data))

    def adjoint(self) -> LoweredBlockEncode:
        return LoweredBlockEncode(inverted(self.operators), self.wires, daggered(self.title))


class LoweredSelect(Titled, qml.Select):
    """`qml.Select`, whose controls become those of our own primitives."""

    title = "Select"

    @staticmethod
    def members(ops: Sequence[Operator], control: Sequence[Wire], **_: object) -> list[Operator]:  # type: ignore[override]
        values = [
            [(wire, i >> place & 1) for place, wire in enumerate(reversed(control))][::-1]
            for i in range(len(ops))
        ]
        return [part for op, controls in zip(ops, values, strict=True) for part in under([op], controls)]

    def map_wires(self, wire_map: dict[Wire, Wire]) -> LoweredSelect:
        control = [wire_map.get(wire, wire) for wire in self.control]
        return LoweredSelect(relabelled(self.ops, wire_map), control)


class LoweredQSVT(Titled, qml.QSVT):
    """`qml.QSVT`, whose calls share one inverse."""

    title = "QSVT"

    def __copy__(self) -> LoweredQSVT:
        clone = object.__new__(type(self))  # the stock method makes a stock operator
        clone.__dict__ = vars(super().__copy__())
        return clone

    @staticmethod
    def members(UA: Operator, projectors: Sequence[Operator]) -> list[Operator]:  # type: ignore[override]
        calls = UA, UA.adjoint()
        return [op for k, projector in enumerate(projectors) for op in (projector, calls[k % 2])][:-1]

    def map_wires(self, wire_map: dict[Wire, Wire]) -> LoweredQSVT:
        parts = self.hyperparameters["UA"], *self.hyperparameters["projectors"]
        call, *projectors = relabelled(parts, wire_map)
        return LoweredQSVT(call, projectors)
