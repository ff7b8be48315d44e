"""Ways to prepare a row as a quantum state.

Pass one as `prep=`, by its name or as an object. To add a way, subclass `Preparation`.
"""

from ._ansatz import Ansatz
from ._auto import Auto
from ._base import Preparation, Row, RowCircuit
from ._log_depth import SparseLogDepth
from ._mottonen import Mottonen
from ._polynomial import Polynomial
from ._product import Product
from ._sparse import Sparse
from ._templates import SparseStatePrep, TreeStatePrep
from ._tree import Tree
from ._truncated import TruncatedTree

__all__ = [
    "Ansatz",
    "Auto",
    "Mottonen",
    "Polynomial",
    "Preparation",
    "Product",
    "Row",
    "RowCircuit",
    "Sparse",
    "SparseLogDepth",
    "SparseStatePrep",
    "Tree",
    "TreeStatePrep",
    "TruncatedTree",
]

_NAMED: dict[str, type[Preparation]] = {
    "tree": Tree,
    "mottonen": Mottonen,
    "sparse": Sparse,
    "sparse-log-depth": SparseLogDepth,
    "auto": Auto,
    "product": Product,
    "truncated": TruncatedTree,
    "polynomial": Polynomial,
    "ansatz": Ansatz,
}
