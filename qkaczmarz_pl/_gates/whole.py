"""A circuit with traced angles, which `default.qubit` applies in one compiled loop.

Gate by gate, JAX would compile each of them, forward and backward. Under `jax.jit` that is the better way
for a QNode that is called many times, since the unrolled gates run several times faster than the loop.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._support.arrays import Array, is_traced
from .base import Operator, Wire, quietly
from .circuit import Circuit, ControlledCircuit, lower
from .gate_list import evolve, tabulate


class Encoding(Circuit):
    """The circuit that a user applies. Under a gradient outside `jax.jit`, its one part is a `Whole`."""

    @classmethod
    def parts(cls, *data: Array, wires: Sequence[Wire], **hyperparameters: Any) -> list[Operator]:
        if is_traced(data) and not any(map(qml.math.is_abstract, data)):
            return [Whole(Circuit(wires=wires, **hyperparameters))]
        return super().parts(*data, wires=wires, **hyperparameters)

    # To program capture it is one primitive, whose arguments are the angles of all its parts.

    def _flatten(self) -> tuple[tuple[Array, ...], tuple[object, ...]]:
        angles, tree = jax.tree.flatten(self.operators)
        return tuple(angles), (tree, self.wires, self.title)

    @classmethod
    def _unflatten(cls, data: Iterable[Array], metadata: tuple[Any, ...]) -> Encoding:
        with quietly():
            operators = jax.tree.unflatten(metadata[0], data)
        return cls(operators, *metadata[1:])

    @classmethod
    def _primitive_bind_call(
        cls, operators: Sequence[Operator], wires: Sequence[Wire], title: str
    ) -> Operator:
        angles, tree = jax.tree.flatten(tuple(operators))
        return cls._primitive.bind(*angles, metadata=(tree, qml.wires.Wires(wires), title))


Outermost = Encoding  # the name in stored pickles


@Encoding._primitive.def_impl
def _captured(*angles: Array, metadata: tuple[Any, ...]) -> Encoding:
    with qml.capture.pause():
        return Encoding._unflatten(angles, metadata)


class Whole(ControlledCircuit):
    """A circuit that claims a matrix, so that `default.qubit` hands it to the kernel. Others take it apart.

    It counts as controlled, by no wire. So `qml.ctrl` unwraps it, and does not multiply that matrix out.
    """

    has_matrix = True

    def __init__(self, base: Operator, *_: object, **__: object) -> None:
        super().__init__(base, [])

    @staticmethod
    def members(base: Operator, **_: object) -> list[Operator]:  # type: ignore[override]
        return lower([base])

    def matrix(self, wire_order: Sequence[Wire] | None = None) -> Array:  # type: ignore[override]
        wires = list(self.wires if wire_order is None else wire_order)
        return jax.vmap(partial(evolve, gates=tabulate(lower([self]), wires)))(np.eye(2 ** len(wires))).T


@apply_operation.register(Whole)
def _apply(
    op: Whole, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    primitives = lower([op.base])
    if not is_traced(op.data):  # PennyLane has put numbers in, to run the device outside JAX
        for primitive in primitives:
            state = apply_operation(primitive, state, is_state_batched)
        return state
    run = partial(evolve, gates=tabulate(primitives, range(state.ndim - is_state_batched)))
    return (jax.vmap(run) if is_state_batched else run)(state)
