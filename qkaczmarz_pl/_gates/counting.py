"""Gate counts without gates. The formulas mirror the decompositions, and tests hold the two equal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .base import Operator, Wire
from .controlled import FEW_CONTROLS, ControlledGate
from .multiplexer import Multiplexer
from .splitter import Splitter
from .unitary import Synthesis, Unitary

ROTATIONS = ("RY", "RZ", "PhaseShift")
_ROW_CALL = "row"

Pattern = tuple[Hashable, int]  # the kind of a primitive, and how many controls it has


class Cost(NamedTuple):
    """Exact counts, and an upper bound on the depth."""

    cnots: int
    rotations: int
    depth: int


@dataclass(frozen=True)
class Tally:
    """How often each kind of primitive occurs with 0, 1, 2, … controls.

    The counts are Python integers, since a recursion's outgrow any fixed width.
    """

    counts: Mapping[Hashable, np.ndarray] = field(default_factory=dict)

    @staticmethod
    def of(primitives: Iterable[Operator], row_calls: int = 0) -> Tally:
        return Tally.of_patterns(Counter(map(pattern_of, primitives)), row_calls)

    @staticmethod
    def of_patterns(patterns: Counter[Pattern], row_calls: int = 0) -> Tally:
        found = patterns + Counter({(_ROW_CALL, 0): row_calls})
        parts = [Tally({kind: np.array([n], object)}).controlled(c) for (kind, c), n in found.items()]
        return sum(parts, Tally())

    def __add__(self, other: Tally) -> Tally:
        counts = dict(self.counts)
        for kind, theirs in other.counts.items():
            shorter, longer = sorted([counts.get(kind, theirs[:0]), theirs], key=len)
            counts[kind] = longer.copy()
            counts[kind][: len(shorter)] += shorter
        return Tally(counts)

    def __mul__(self, times: int) -> Tally:
        return Tally({kind: counts * int(times) for kind, counts in self.counts.items()})

    def controlled(self, controls: int) -> Tally:
        """The tally when every primitive gets more controls."""
        shift = np.zeros(controls, object)
        return Tally({kind: np.concatenate([shift, counts]) for kind, counts in self.counts.items()})

    @property
    def row_calls(self) -> int:
        return sum(self.counts.get(_ROW_CALL, ()))

    @property
    def primitives(self) -> int:
        return sum(sum(counts) for counts in self.counts.values()) - self.row_calls

    def cost(self) -> Cost:
        """The cost if no two primitives run side by side."""
        return _total(*self._terms())

    def _terms(self) -> Iterator[tuple[int, Cost]]:
        for kind, counts in self.counts.items():
            for controls in np.flatnonzero(counts).tolist():
                yield counts[controls], _cost(kind, controls)


def depth(primitives: Iterable[Operator]) -> int:
    """The depth when each primitive starts as early as it can. It is exact for elementary gates."""
    busy: dict[Wire, int] = {}
    lengths: dict[Pattern, int] = {}
    for gate in primitives:
        pattern, wires = pattern_of(gate), gate.wires.labels
        if pattern not in lengths:
            lengths[pattern] = _cost(*pattern).depth
        length = 1 if gate.name == "CNOT" else lengths[pattern]
        end = max((busy.get(wire, 0) for wire in wires), default=0) + length
        busy.update(dict.fromkeys(wires, end))
    return max(busy.values(), default=0)


def rotation_cnots(controls: int) -> int:
    """The CNOTs of a rotation with this many controls."""
    return _gate_cost("RY", controls).cnots


def pattern_of(primitive: Operator) -> Pattern:
    """All that a primitive's cost depends on. Its inverse has the same."""
    if isinstance(primitive, ControlledGate | qml.CNOT):
        return primitive.base.name, len(primitive.control_values)
    if isinstance(primitive, Multiplexer):
        return (len(primitive.wires) - 1, primitive.axis, primitive.slack is not None), 0
    if isinstance(primitive, Splitter):
        return 2 ** (len(primitive.wires) - 1), 0
    if isinstance(primitive, Unitary):
        return primitive.hyperparameters["synthesis"], 0
    return primitive.name, 0


def _cost(kind: Hashable, controls: int) -> Cost:
    if isinstance(kind, Synthesis):
        return Tally.of(kind.gates).controlled(controls).cost()
    if isinstance(kind, int):  # a splitter of this many slots
        rotations = [(kind, _gate_cost(name, controls)) for name in ("RY", "RZ")]
        link = _gate_cost("PauliX", controls + 1) if controls else _serial(1, 0)
        return _total(*rotations, (kind - 1, _gate_cost("Hadamard", controls)), (kind - 1, link))
    if isinstance(kind, tuple):
        size, axis, slack = kind
        return _multiplexer_cost(size, axis, slack, controls)
    return _gate_cost(kind, controls)


def _total(*terms: tuple[int, Cost]) -> Cost:
    return Cost(*(sum(times * cost[i] for times, cost in terms) for i in range(3)))


def _serial(cnots: int, rotations: int, fixed: int = 0) -> Cost:
    return Cost(cnots, rotations, cnots + rotations + fixed)


def _multiplexer_cost(size: int, axis: str, slack: bool, controls: int) -> Cost:
    if not controls:
        return _serial(2**size - slack, 2**size)
    flip, cz = _gate_cost("RZ" if axis == "Y" else "RY", controls), _gate_cost("PhaseShift", controls + 1)
    return _total((2, _serial(2**size, 2**size)), (2, flip), (slack, cz))


def _flip_cost(controls: int) -> Cost:
    if controls <= FEW_CONTROLS:
        return _serial(2**controls, 2**controls)
    return _serial(8 * controls - 10, 8 * controls - 8)


@cache
def _gate_cost(name: str, controls: int) -> Cost:
    if name == _ROW_CALL or (name == "GlobalPhase" and not controls):
        return _serial(0, 0)
    if not controls:
        return _serial(0, 1) if name in ROTATIONS else _serial(0, 0, 1)
    if name == "GlobalPhase":
        return _total((1, _gate_cost("PhaseShift", controls - 1)), (1, _serial(0, 0, 2)))
    if name == "PhaseShift":  # an RZ for each number of controls, down to none
        return _total((controls, _serial(0, 0, 2)), *((1, _gate_cost("RZ", c)) for c in range(controls + 1)))
    if name == "Hadamard":
        return _total((1, _gate_cost("PauliX", controls)), (1, _serial(0, 2)))
    if name == "PauliX" and controls == 1:
        return _serial(1, 0, 1)  # a control on 0 adds an X
    if name == "PauliX":
        return _total((1, _gate_cost("PhaseShift", controls)), (1, _serial(0, 0, 2)))
    if controls <= FEW_CONTROLS:
        return _serial(2**controls, 2**controls)
    frame = _serial(0, 6, 4) if name == "RZ" else _serial(0, 4, 2)
    return _total((2, _flip_cost(controls // 2)), (2, _flip_cost(controls - controls // 2)), (1, frame))
