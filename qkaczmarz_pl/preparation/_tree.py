"""Any row, by a binary tree of multiplexers."""

from dataclasses import dataclass

from .._gates.states import tree_state
from ._base import Preparation, Row, RowCircuit


@dataclass(frozen=True)
class Tree(Preparation):
    """`prep="tree"`: exact for any row, in 2^q − q − 1 CNOTs if it is real and 2^q − 2 more if not.

    It is the default, and the fastest to simulate.
    """

    def prepare(self, row: Row) -> RowCircuit:
        return RowCircuit(tree_state(row.dense(), range(row.num_wires)))
