"""Any row, by PennyLane's stock template."""

from __future__ import annotations

from dataclasses import dataclass

import pennylane as qml

from ._base import Preparation, Row, RowCircuit


@dataclass(frozen=True)
class Mottonen(Preparation):
    """`prep="mottonen"`: `qml.MottonenStatePreparation`, a reference that costs more than `Tree`.

    The template drops angles below about 1e-8, so entries that small relative to their row may be lost.
    """

    def prepare(self, row: Row) -> RowCircuit:
        return RowCircuit([qml.MottonenStatePreparation(row.dense(), range(row.num_wires))])
