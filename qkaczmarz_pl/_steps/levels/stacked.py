"""Steps on the rows of a system with its coarse equations below it, from the finest to the coarsest."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..._gates.counting import Tally, rotation_cnots
from ..._problem.matrix import Matrix
from ..._support.arrays import Array, norm, real_if_possible
from ..._support.caching import cached_property
from ...preparation import Preparation, Row
from ...preparation._guard import GUARD, guarded_gates
from ...preparation._rows import check_prep
from ..base import Steps
from ..rows.steps import Rows
from ..tables import Table
from .stacked_kernel import long_rows

_SWEEPS = 600  # in the default budget. Levels that need more have not helped
_SAMPLED_ROWS = 8  # spread evenly over the entries, so that the long coarse rows count as they should
_SAMPLED_ENTRIES = 256  # of a row. A longer one is slow to build, and costs in proportion


class Levels(Rows):
    """`sizes` has the rows of each level. They are mostly sparse, so their default `prep` is "auto"."""

    orders = ("cyclic",)
    can_leak = False
    patience = 0

    def __init__(self, matrix: Matrix, prep: str | Preparation | None, sizes: list[int]) -> None:
        super().__init__(matrix, prep or "auto")
        self.budget = self.refined_budget = max(self.refined_budget, _SWEEPS * matrix.shape[0])
        self._sizes = sizes
        self._rows = scipy.sparse.csr_array(matrix.unit)

    def table_of(self, matrix: Matrix) -> Table:
        return long_rows(matrix.with_room())

    def level_entries(self) -> list[int]:
        ends = self._rows.indptr[np.cumsum(self._sizes)]
        return np.diff(ends, prepend=0).tolist()

    def describe(self) -> str:
        if len(self._sizes) == 1:
            return "multilevel order, with no levels"
        fill = self._rows.nnz / self._rows.indptr[self._sizes[0]]
        return f"multilevel order, {len(self._sizes)} levels with {fill:.1f} times the entries"

    def mean_cnots(self, beta: Array, rows: np.ndarray) -> float:
        return self.sweep_cnots / self.count

    @cached_property
    def sweep_cnots(self) -> float:
        """An estimate, from what an entry costs in a sample of the rows."""
        places = (np.arange(_SAMPLED_ROWS) + 0.5) * self._rows.nnz / _SAMPLED_ROWS
        sample = np.searchsorted(self._rows.indptr, places, "right") - 1
        each = np.mean([self._entry_cnots(row) for row in sample]) if self._rows.nnz else 0.0
        return float(2 * each * self._rows.nnz + self.count * rotation_cnots(self.matrix.num_wires + 1))

    def within(self, rows: int) -> np.ndarray:
        return Steps.within(self, rows)

    def _entry_cnots(self, index: int) -> float:
        (columns, values) = self.matrix.row(index)
        width = self.matrix.num_wires
        part = real_if_possible(values[:_SAMPLED_ENTRIES])
        circuit = check_prep("auto").prepare(Row(columns[: len(part)], part / norm(part), width))
        cnots = Tally.of(guarded_gates(circuit, GUARD)).cost().cnots
        return float(min(cnots / len(part), 2**width / len(values)))  # a tree prepares any row
