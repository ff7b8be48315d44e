"""An A whose rows are given as circuits. Its entries come only from simulating those."""

from dataclasses import dataclass

import numpy as np

from .._encoding.realness import are_real
from .._problem.matrix import Matrix, UnwrittenMatrix
from .._steps import Rows, Steps
from .._support.arrays import Entries
from .._support.caching import cached_property
from ..preparation import Preparation
from ..preparation._rows import CircuitRows, written_out
from .base import Demand, LinearMap
from .stored import stored

_NARROW = 2**20  # columns up to which the rows are written out for a pilot


@dataclass(frozen=True, eq=False)
class PreparedRows(LinearMap):
    circuits: CircuitRows

    has_columns = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.circuits.shape

    @cached_property
    def entries(self) -> Entries:
        return self.circuits.norms[:, None] * self.matrix.unit

    @cached_property
    def matrix(self) -> Matrix:
        return written_out(self.circuits)

    @property
    def is_complex(self) -> bool:
        if self.can_be_written:
            return np.iscomplexobj(self.entries)
        return not all(are_real(row.operations) for row in self.circuits.circuits)

    def adjoint(self) -> LinearMap:
        return stored(self.entries.conj().T)

    def argument(self) -> CircuitRows:
        return self.circuits

    @property
    def contents(self) -> None:
        return None

    def check_fits(self, has_levels: bool) -> None:
        """Rows that are too wide are refused as they are written out."""

    @property
    def can_be_written(self) -> bool:
        return self.shape[1] <= _NARROW

    def for_circuit(self, demand: Demand) -> LinearMap:
        if demand.needs_entries and (demand.is_run or (demand.has_pilots and self.can_be_written)):
            return self
        return _UnwrittenRows(self.circuits)

    def rows(self, prep: str | Preparation | None) -> Rows:
        return Rows(self.matrix, prep, self.circuits)

    def offered(self, rows: Steps) -> list[Steps]:
        return [rows]


class _UnwrittenRows(PreparedRows):
    @cached_property
    def matrix(self) -> Matrix:
        return UnwrittenMatrix(self.circuits.norms, self.shape, False)
