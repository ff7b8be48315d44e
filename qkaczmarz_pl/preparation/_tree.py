"""Any row, by a binary tree of multiplexers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.splitter import Slots, Splitter
from .._gates.states import tree_state
from .._support.arrays import imaginary
from ._base import Preparation, Row, RowCircuit, template_of
from ._templates import TreeStatePrep


@dataclass(frozen=True)
class Tree(Preparation):
    """`prep="tree"`: exact for any row, real or complex, in 2^q − q − 1 CNOTs. It is the default."""

    def prepare(self, row: Row) -> RowCircuit:
        return RowCircuit([TreeStatePrep(row.dense(), range(row.num_wires))])


def for_control(circuit: RowCircuit) -> Sequence[Operator]:
    """Gates for the same state that are cheap under controls, which a splitter is not."""
    if isinstance(template := template_of(circuit), TreeStatePrep) and imaginary(template.data[0]).any():
        return tree_state(template.data[0], template.wires.tolist(), slack=False)
    return circuit.operations


@unqueued
def blank_tree(num_wires: int, is_complex: bool) -> RowCircuit:
    """The gates of any row's tree with arbitrary angles, for counting."""
    amplitudes = Row(np.zeros(1, int), np.ones(1), num_wires).dense()
    if not is_complex:
        return RowCircuit(tree_state(amplitudes, range(num_wires)))
    levels = [Splitter(range(k + 1), Slots(*np.zeros((2, 2**k)))) for k in range(num_wires)]
    return RowCircuit([qml.GlobalPhase(0.0), *levels])
