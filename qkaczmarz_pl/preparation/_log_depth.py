"""Sparse rows at logarithmic depth, by way of one wire for each entry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire
from .._gates.controlled import controlled, inverted
from .._gates.shallow import conjunction, fan_out, parity
from .._gates.sparse_state import branchings, literals
from ._base import Preparation, Row, RowCircuit
from ._guard import GUARD, GuardedCircuit


@dataclass(frozen=True)
class SparseLogDepth(Preparation):
    """`prep="sparse-log-depth"`: exact at depth O(log(q·s)), with O(q·s) work wires for s entries.

    The depth is that of Zhang, Li and Yuan (arXiv:2201.11495). Only very small cases can be simulated.
    """

    def prepare(self, row: Row) -> RowCircuit:
        gates, _ = _circuit(row, None)
        guarded, scratch = _circuit(row, GUARD)
        return GuardedCircuit(gates, len(row.indices) + scratch, guarded=guarded, scratch=scratch)


def _circuit(row: Row, guard: Wire | None) -> tuple[list[Operator], int]:
    """The gates, and how many scratch wires they use after the unary ones.

    Only two gates can move |0…0⟩: the seed, and the comparison that looks for zeros alone. Guarding
    just these keeps the guard wire from serialising the circuit.
    """
    unary = range(row.num_wires, row.num_wires + len(row.indices))
    off = [] if guard is None else [(guard, 0)]
    writing, erasing = count(unary.stop), count(unary.stop)
    gates = [controlled(qml.X(unary[0]), off), *_spread(abs(row.values), unary)]
    gates += [qml.PhaseShift(angle, wire) for angle, wire in zip(np.angle(row.values), unary, strict=True)]
    gates += [*_write(row, unary, writing), *_erase(row, unary, erasing, off)]
    return gates, max(next(writing), next(erasing)) - unary.stop


def _spread(sizes: np.ndarray, wires: range) -> list[Operator]:
    """Share an excitation of the first wire among all of them, by a tree of Givens rotations."""
    half = len(wires) // 2
    if not half:
        return []
    angle = 2 * np.arctan2(np.hypot.reduce(sizes[half:]), np.hypot.reduce(sizes[:half]))
    givens = [controlled(qml.RY(angle, wires[half]), [(wires[0], 1)]), qml.CNOT([wires[half], wires[0]])]
    return [*givens, *_spread(sizes[:half], wires[:half]), *_spread(sizes[half:], wires[half:])]


def _write(row: Row, unary: range, scratch: Iterator[int]) -> list[Operator]:
    """Set each address bit to the parity of the unary wires whose index has that bit."""
    compute: list[Operator] = []
    sources: dict[int, list[Wire]] = {}
    for index, wire in zip(row.indices, unary, strict=True):
        ones = literals(index, index, row.num_wires)
        gates, copies = fan_out(wire, len(ones), scratch)
        compute += gates
        for (address, _), copy in zip(ones, copies, strict=False):
            sources.setdefault(address, []).append(copy)
    for wires in sources.values():
        compute += parity(wires)
    return [
        *compute,
        *(qml.CNOT([wires[0], address]) for address, wires in sources.items()),
        *inverted(compute),
    ]


def _erase(row: Row, unary: range, scratch: Iterator[int], off: list[tuple[Wire, int]]) -> list[Operator]:
    """Clear each unary wire where the address is its index, all comparisons side by side."""
    tests = [
        literals(i, mask, row.num_wires)
        for i, mask in zip(row.indices, branchings(row.indices, row.num_wires), strict=True)
    ]
    compute: list[Operator] = []
    copies: dict[int, list[Wire]] = {}
    for address, uses in Counter(wire for test in tests for wire, _ in test).items():
        gates, copies[address] = fan_out(address, uses, scratch)
        compute += gates
    clear = []
    for test, wire in zip(tests, unary, strict=True):
        own = [(copies[address].pop(), value) for address, value in test]
        gates, controls = conjunction(own if any(value for _, value in test) else own + off, scratch)
        compute += gates
        clear.append(controlled(qml.RY(-np.pi, wire), controls))
    return [*compute, *clear, *inverted(compute)]
