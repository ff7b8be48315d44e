"""What gates cost on a fault-tolerant machine, where Clifford gates are free."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from .._support.arrays import Scalar, is_traced
from .base import Operator, unqueued
from .circuit import lower
from .controlled import FEW_CONTROLS, ControlledGate
from .counting import ROTATIONS
from .multiplexer import Multiplexer, walsh
from .splitter import Splitter
from .unitary import Unitary

_EXACT = 1e-10  # an angle this near a multiple of π/4 is one: no synthesis is asked for more digits


@unqueued
def magic(operators: Iterable[Operator]) -> np.ndarray:
    """The Toffolis, the T gates (theirs too), the rotations that must be synthesised, and all rotations."""
    primitives = lower(operators)
    times, known = Counter(map(id, primitives)), dict[object, np.ndarray]()
    return sum(
        (times[key] * _of(gate, known) for key, gate in {id(g): g for g in primitives}.items()),
        np.zeros(4, int),
    )


def _of(gate: Operator, known: dict[object, np.ndarray]) -> np.ndarray:
    if gate.name in ROTATIONS:
        return _of_angles(gate.data[0])
    if isinstance(gate, Multiplexer):
        if is_traced(angles := gate.data[0]):
            return _of_angles(angles)
        is_toffoli = len(angles) == 4 and np.allclose(np.sort(np.abs(angles)), [0, 0, 0, np.pi], 0, _EXACT)
        return _of_angles(walsh(np.asarray(angles))) + np.array([is_toffoli, 0, 0, 0])
    if isinstance(gate, Splitter):
        slots = gate.hyperparameters["slots"]
        return _of_angles(slots.turns) + _of_angles(slots.twists)
    if isinstance(gate, Unitary):
        return sum((_of(part, known) for part in gate.hyperparameters["synthesis"].gates), np.zeros(4, int))
    if not isinstance(gate, ControlledGate):
        return np.zeros(4, int)
    name, count = gate.base.name, len(gate.control_wires)
    key = name, count, *(id(value) if is_traced(value) else float(value) for value in gate.data)
    if key not in known:
        known[key] = sum((_of(part, known) for part in gate.decomposition()), np.zeros(4, int))
        if name == "PauliX" and count == 2:
            known[key][0] = 1
        elif name in ROTATIONS:  # each half of many controls has a ladder of Toffolis, four times over
            known[key][0] += sum(
                4 * (half - 2) for half in (count // 2, count - count // 2) if half > FEW_CONTROLS
            )
    return known[key]


def _of_angles(angles: Scalar) -> np.ndarray:
    size = np.size(angles)
    if is_traced(angles):
        return np.array([0, 0, size, size])
    eighths = np.asarray(angles) / (np.pi / 4)
    is_exact = abs(eighths - np.round(eighths)) < _EXACT
    return np.array([0, np.sum(is_exact & (np.round(eighths) % 2 == 1)), size - np.sum(is_exact), size])
