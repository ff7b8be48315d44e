"""Whether a circuit that is too wide to simulate is real, as far as its gates show."""

from collections.abc import Iterable

import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.circuit import expand, lower
from .._gates.controlled import ControlledGate, split_controls
from .._gates.multiplexer import Multiplexer
from .._support.arrays import is_traced
from .node import Node

_MAX_INSPECTED = 10**5  # primitives, which are built and looked at in seconds
_ROUNDING = 1e-12  # of an angle that is a multiple of π


@unqueued
def has_real_gates(node: Node) -> bool:
    """False for a circuit that is too long to look at. Complex gates may also cancel, which is not seen."""
    if node.tally.primitives > _MAX_INSPECTED:
        return False
    return are_real(lower(node.build(list(range(node.num_wires)))))


def are_real(primitives: Iterable[Operator]) -> bool:
    return all(map(_is_real, expand(primitives, keep=(ControlledGate, Multiplexer))))


def _is_real(primitive: Operator) -> bool:
    gate, _ = split_controls(primitive)
    if isinstance(gate, Multiplexer):
        return gate.axis == "Y"
    if is_traced(gate.data):
        return isinstance(gate, qml.RY)
    if isinstance(gate, qml.PhaseShift | qml.GlobalPhase):
        return bool(abs(np.sin(gate.data[0])) < _ROUNDING)
    return not isinstance(gate, qml.RZ) or bool(abs(np.sin(gate.data[0] / 2)) < _ROUNDING)
