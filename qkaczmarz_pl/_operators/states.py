"""A vector c as the state that x is measured against."""

import numpy as np
import pennylane as qml

from .._encoding import leaves
from .._encoding.node import Node
from .._gates import trains
from .._gates.base import unqueued
from .._support.arrays import ROUNDING, norm, padded, wires_for
from .right_hand_side import RightHandSide


def check_not_zero(c: RightHandSide) -> RightHandSide:
    is_listed = c.circuit is None and c.field is None
    if is_listed and not np.any(c.entries if c.shared_entry is None else c.shared_entry):
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    return c


def circuit_of(c: RightHandSide) -> Node | None:
    """The circuit as which c was given, if any. No change of the unknowns can be folded into one."""
    return c.circuit


def _is_described(c: RightHandSide, length: int) -> bool:
    """Whether c is a source that is prepared from its description, on sides that are powers of two."""
    return c.field is not None and length.bit_count() == 1 and max(c.field.stencil.weights.shape) <= 3


def norm_of(c: RightHandSide, length: int) -> float:
    """‖c‖, or for a circuit its alpha."""
    if c.circuit is not None:
        return float(c.circuit.alpha)
    if _is_described(c, length):
        assert c.field is not None
        return trains.norm_of(c.field.train)
    return float(norm(c.entries) if c.shared_entry is None else np.abs(c.shared_entry) * length**0.5)


@unqueued
def state_of(c: RightHandSide, length: int) -> Node:
    """A constant on a whole register takes only Hadamards."""
    if c.circuit is not None:
        return c.circuit
    width = max(1, wires_for(length))
    if c.field is not None and _is_described(c, length):
        gates = trains.train_state(c.field.train, range(width))
        return leaves.leaf(gates, width, (length, 1), norm_of(c, length), "state")
    first = c.entries[0] if c.shared_entry is None else c.shared_entry
    is_constant = c.shared_entry is not None or np.abs(c.entries - first).max() <= ROUNDING * np.abs(first)
    if not is_constant or length < 2**width:
        return leaves.column(padded(c.entries, 2**width))
    gates = [*map(qml.H, range(width)), qml.GlobalPhase(-np.angle(first))]
    return leaves.leaf(gates, width, (length, 1), norm_of(c, length), "state")
