"""Steps that take a whole colour of rows each."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..._problem.matrix import Matrix, check_matrix
from ..._problem.ordering import Order
from ..._problem.stencil import resized
from ..._problem.system import System
from ..._support.arrays import Array, Scalar, is_traced
from ..._support.caching import cached_property
from ..._support.limits import DEFAULT_MAX_STEPS
from ...preparation._rows import Trees
from ..base import Steps
from ..projection import block_projections
from ..sequence import Sequence
from ..step import Sweep
from ..tables import Table
from .colouring import Colouring, colour_grid
from .gates import BlockSequence, common_value
from .kernel import colour_table

_DEFAULT_WORK = 2**33  # entries of A that a run may touch by default, which takes about a minute
_DEFAULT_SWEEPS = 400  # the least in that budget, which a large well-conditioned grid may need


class Colours(Steps):
    def __init__(self, colouring: Colouring) -> None:
        self._colouring = colouring
        self.matrix = matrix = colouring.matrix
        self.stencil = colouring.stencil
        self.circuits = Trees(matrix)
        if colouring.is_regular:
            self.norms = np.ones(colouring.count)
        else:
            self.norms = np.array([len(rows) > 0 for rows in colouring.members], float)
        entries = 1 if not matrix.is_written else max(1, len(matrix.unit.nonzero()[0]))
        self.budget = self.refined_budget = default_budget(entries, colouring.count)

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        return block_projections(beta, rows, relaxations, tau)

    @cached_property
    def kernel(self) -> Table:
        return self.table_of(self.matrix).placed()

    def table_of(self, matrix: Matrix) -> Table:
        return colour_table(replace(self._colouring, matrix=matrix))

    def can_refill(self, pattern: csr_array) -> bool:
        """No two rows of a colour may share a column, whatever their values."""
        places = pattern.sign()
        is_whole = self.matrix.norms.all()
        return bool(is_whole and all(places[rows].sum(axis=0).max() <= 1 for rows in self._colouring.members))

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        check_concrete(sweep)
        return BlockSequence(sweep, self.matrix.num_wires, num_clean, is_open, self._colouring)

    def named(self, order: Order) -> Order:
        return "blocks"

    def arguments(self, system: System) -> dict[str, object]:
        b = system.beta * system.scale
        if self.stencil is None:
            return {"A": self.matrix.unit, "b": b}
        return {"A": self.stencil, "b": b * self.matrix.norms}

    def with_room(self, room: csr_array) -> Steps:
        """The colours stay as they are, so room outside their band is of no use."""
        return Colours(replace(self._colouring, matrix=replace(self.matrix, room=room)))

    def on_grid(self, grid: list[int]) -> Steps:
        assert self.stencil is not None
        stencil = resized(self.stencil, grid)
        return Colours(colour_grid(check_matrix(stencil.tocsr()), stencil))

    def constant(self, beta: Array) -> complex | None:
        return common_value(self._colouring, np.asarray(beta))


def default_budget(entries: int, steps: int) -> int:
    """For a sweep of that many steps, which touches that many entries."""
    return min(DEFAULT_MAX_STEPS, steps * max(_DEFAULT_SWEEPS, _DEFAULT_WORK // entries))


def check_concrete(sweep: Sweep) -> None:
    if is_traced(sweep.spread):
        raise TypeError(
            "Block steps turn b into angles, which have no derivative at zero. Keep b concrete in "
            "encode, or differentiate solve instead."
        )
