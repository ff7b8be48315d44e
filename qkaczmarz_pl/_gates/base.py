"""What the operators of this package have in common."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeAlias, TypeVar, cast

import pennylane as qml

from .._support.arrays import Array

Operator: TypeAlias = qml.operation.Operator
Wire: TypeAlias = Hashable
# Control wires, each with the value on which it fires.
Controls: TypeAlias = Sequence[tuple[Wire, int]]

_F = TypeVar("_F", bound=Callable[..., object])


def unqueued(function: _F) -> _F:
    """Keep the operators that a function makes out of the QNode that may be recording."""
    return cast(_F, qml.QueuingManager.stop_recording()(function))


def queued(operators: list[Operator]) -> list[Operator]:
    """Put the operators in the recording QNode, if there is one, as a decomposition must."""
    if qml.QueuingManager.recording():
        for operator in operators:
            qml.apply(operator)
    return operators


def zeros(wires: Iterable[Wire]) -> list[tuple[Wire, int]]:
    """The controls that fire when all the wires are 0."""
    return [(wire, 0) for wire in wires]


def apply_to_pairs(
    state: Array, axes: Sequence[int], act: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Transform a state tensor by its target wire's 0 and 1 halves.

    `axes` lists the controls, then the target. The halves' last axis runs over the controls' values.
    """
    order = [axis for axis in range(qml.math.ndim(state)) if axis not in axes] + list(axes)
    moved = qml.math.transpose(state, order)
    pairs = qml.math.reshape(moved, (-1, 2 ** (len(axes) - 1), 2))
    result = qml.math.reshape(qml.math.stack(act(pairs[..., 0], pairs[..., 1]), axis=-1), moved.shape)
    return qml.math.transpose(result, sorted(range(len(order)), key=order.__getitem__))
