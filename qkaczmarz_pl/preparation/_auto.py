"""The cheapest exact preparation, row by row."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from .._gates.counting import Tally
from ._base import Preparation, Row, RowCircuit
from ._guard import GUARD, guarded_gates
from ._product import Product
from ._sparse import Sparse
from ._tree import Tree


@dataclass(frozen=True)
class Auto(Preparation):
    """`prep="auto"`: for each row, the one of `Product`, `Sparse` and `Tree` with the fewest CNOTs a step.

    The other exact preparations never have fewer.
    """

    def prepare(self, row: Row) -> RowCircuit:
        candidates = []
        # A product's support is a sub-cube. Tree and Product go through a dense row, so they are tried
        # only where they have a chance.
        if len(row.indices).bit_count() == 1 and row.num_wires <= 20:
            with suppress(ValueError):
                candidates.append(Product(tol=1e-13).prepare(row))
        if not candidates or len(row.indices) < 2**row.num_wires:
            candidates.append(Sparse().prepare(row))
        if 2**row.num_wires <= 4 * row.num_wires * len(row.indices):
            candidates.append(Tree().prepare(row))
        return min(candidates, key=lambda circuit: Tally.of(guarded_gates(circuit, GUARD)).cost().cnots)
