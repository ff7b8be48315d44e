"""Sparse rows, by a tree pruned to the nonzero entries."""

from __future__ import annotations

from dataclasses import dataclass

from ._base import Preparation, Row, RowCircuit
from ._templates import SparseStatePrep


@dataclass(frozen=True)
class Sparse(Preparation):
    """`prep="sparse"`: exact, with no work wires and at most s·q controlled rotations for s entries.

    A rotation is controlled only on the wires at which its branch parts from the others.
    """

    def prepare(self, row: Row) -> RowCircuit:
        return RowCircuit([SparseStatePrep(row.values, row.indices, range(row.num_wires))])
