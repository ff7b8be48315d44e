"""Steps that take one row each."""

from copy import copy
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from ..._gates.counting import Tally
from ..._problem.matrix import Matrix
from ..._problem.ordering import ORDERS, Order
from ..._problem.system import System
from ..._support.arrays import Array, Scalar, is_traced
from ..._support.caching import cached_property
from ..._support.limits import DEFAULT_MAX_STEPS, MAX_STEPS
from ...preparation import Preparation
from ...preparation._guard import GUARD, guarded_gates
from ...preparation._rows import CircuitRows, row_circuits
from ..base import Steps
from ..projection import Projection, chosen, projection_turns
from ..sequence import Sequence
from ..step import Sweep
from ..tables import Table
from .gates import RowSequence
from .kernel import tree_table

_FEW_SWEEPS = 200  # which even the largest system gets by default, for they do if it is well-conditioned
_LEAST_SWEEPS = 1000  # in a refinement's budget, or a very tall system would get only a few
_SAMPLED_ROWS = 7  # enough to tell sparse rows from dense ones
_MAX_SAMPLED_SIZE = 2**10  # amplitudes past which building a sample is slow, and the density decides
_SPARSE_ENTRY_CNOTS = 16  # about what an entry of a sparse row costs, where a tree's amplitude costs 1


class Rows(Steps):
    orders: ClassVar[tuple[str, ...]] = tuple(ORDERS)
    can_leak = True
    patience = 1000  # fewer single rows show more noise than trend

    def __init__(
        self, matrix: Matrix, prep: str | Preparation | None, given: CircuitRows | None = None
    ) -> None:
        self.matrix = matrix
        self.prep = prep
        self.circuits = row_circuits(matrix, prep, given)
        self.norms = np.ones(matrix.shape[0]) if is_traced(matrix.norms) else matrix.norms
        self.budget = max(DEFAULT_MAX_STEPS, _FEW_SWEEPS * min(matrix.shape[0], 2 * matrix.shape[1]))
        self.refined_budget = max(self.budget, min(_LEAST_SWEEPS * matrix.shape[0], MAX_STEPS))

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        return Sweep(Projection(), rows, projection_turns(chosen(beta, rows), relaxations, tau))

    @cached_property
    def kernel(self) -> Table:
        return self.table_of(self.matrix).placed()

    def table_of(self, matrix: Matrix) -> Table:
        return tree_table(matrix)

    def can_refill(self, pattern: csr_array) -> bool:
        return not self.circuits.are_given

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        return RowSequence(sweep, self.matrix.num_wires, num_clean, is_open, self.circuits)

    def named(self, order: Order) -> Order:
        return order

    def arguments(self, system: System) -> dict[str, object]:
        origin = self.circuits.origin
        b = system.beta * system.scale
        if self.circuits.are_given:
            return {"A": origin, "b": b * self.matrix.norms, "prep": "tree"}
        return {"A": self.matrix.unit, "b": b, "prep": origin}

    def within(self, rows: int) -> np.ndarray:
        return np.arange(len(self.norms)) < rows

    def with_room(self, room: csr_array) -> Steps:
        roomy = copy(self)
        roomy.matrix = replace(self.matrix, room=room)
        vars(roomy).pop("kernel", None)  # which is made anew
        return roomy

    def cheapest(self) -> Steps:
        """The tree, or "auto" if that has fewer CNOTs on a sample of the rows."""
        matrix = self.matrix
        rows = matrix.active_rows
        size = 2**matrix.num_wires
        if self.prep is not None or self.circuits.are_given:
            return self
        other = Rows(matrix, "auto")
        if size > _MAX_SAMPLED_SIZE or not len(rows):
            return other if (matrix.unit != 0).sum() * _SPARSE_ENTRY_CNOTS < len(rows) * size else self
        sample = rows[np.linspace(0, len(rows) - 1, _SAMPLED_ROWS).astype(int)]
        cnots = np.mean([Tally.of(guarded_gates(other.circuits[row], GUARD)).cost().cnots for row in sample])
        # Neighbouring trees of real rows share their widest level.
        return other if cnots < size * (1 if matrix.is_complex else 0.75) - 1 else self
