"""What every kind of A gives: its shape, its entries, its products, and the steps that it offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from .._problem.matrix import Matrix, check_matrix, times
from .._problem.problem import LinearProblem
from .._problem.spectrum import spectrum
from .._simulation.simulator import TOO_WIDE
from .._steps import Colours, Rows, StencilLevels, Steps
from .._steps.blocks.colouring import Colouring, colour_band
from .._support.arrays import Array, Entries, dense, wires_for
from .._support.caching import cached_property
from .._support.limits import check_width
from ..preparation import Preparation
from .provenance import Provenance
from .right_hand_side import RightHandSide

MANY_ROWS = 1000  # past these, single rows are slow to try, and lose to a colour wherever there is one


class Demand(NamedTuple):
    """What a circuit that is only to be built asks of A.

    Attributes:
        is_run: Whether its length is open, and so is found by a run if A allows one.
        has_pilots: Whether its method runs pilots even where the length is fixed.
        takes_grid_steps: Whether it takes blocks, or the levels of a grid.
        takes_levels: Whether it is the levels.
        needs_entries: Whether anything needs those of b. Steps that call or load it in their own way do not.
    """

    b: RightHandSide
    has_start: bool
    is_run: bool
    has_pilots: bool
    takes_grid_steps: bool
    takes_levels: bool
    needs_entries: bool = True


@dataclass(frozen=True, eq=False)
class LinearMap(ABC):
    """A checked A. A kind whose values JAX may trace is a pytree, with those values as leaves.

    Attributes:
        has_columns: Whether the entries are the user's, so that columns can be scaled and rows summed.
        has_grid_steps: Whether it has steps of its own, which are far cheaper than its single rows.
        is_encoding: Whether it is one circuit, and has no rows to take one by one.
    """

    has_columns: ClassVar[bool] = True
    has_grid_steps: ClassVar[bool] = False
    is_encoding: ClassVar[bool] = False

    provenance: Provenance = field(default=Provenance(), kw_only=True, metadata={"static": True})

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The rows and columns."""

    @cached_property
    @abstractmethod
    def entries(self) -> Entries:
        """The matrix, written out and checked. The values must be concrete."""

    @abstractmethod
    def adjoint(self) -> LinearMap:
        """Aᴴ. Its values are traced if those of A are."""

    @abstractmethod
    def argument(self) -> object:
        """What a user would pass as A to get this map."""

    def __matmul__(self, x: Array) -> Array:
        """A·x for one vector. Both may be traced."""
        return times(self.entries, x)

    def change(self, tangent: LinearMap) -> LinearMap:
        """dA, from the same pytree with the tangents for its leaves. Most kinds are linear in those."""
        return tangent

    def as_array(self) -> Array:
        """The dense matrix, which is traced if the values are."""
        return dense(self.entries)

    def triplets(self) -> tuple[Array, Array, Array]:
        """The value, the row and the column of each place of its pattern. The values may be traced."""
        places = coo_array(self.entries)
        return places.data, places.row, places.col

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.entries)

    @cached_property
    def is_hermitian(self) -> bool:
        entries = self.entries
        return self.shape[0] == self.shape[1] and not (entries != entries.conj().T).sum()

    @property
    def contents(self) -> object | None:
        """What pickles to the same bytes for the same A, or None if nothing does."""
        return self.entries

    def target(self, b: RightHandSide) -> Array:
        """b, with one entry for each of the norms of `matrix`."""
        return b.entries

    def check_solvable(self, b: RightHandSide, tol: float) -> None:
        """Refuse a b for which A's structure alone shows that there is no x."""
        return

    def in_range(self) -> tuple[LinearMap, float]:
        """A times a power of two that keeps its set-up within a double's range, and that factor."""
        return self, 1.0

    def check_fits(self, has_levels: bool) -> None:
        """Refuse an A that is too wide to simulate, before its set-up makes arrays of that width."""
        check_width(wires_for(self.shape[1]) + 2, TOO_WIDE)

    @property
    def can_be_written(self) -> bool:
        """Whether its entries are within the limits of size."""
        return True

    @property
    def is_worth_a_search(self) -> bool:
        """Whether "auto" tries other steps on its entries, once its own levels have been refused."""
        return True

    def for_circuit(self, demand: Demand) -> LinearMap:
        """The same A, but not written out wherever the circuit can do without that."""
        return self

    @property
    def error(self) -> float:
        """A bound on the distance between what its circuits hold and the A that the user means."""
        return 0.0

    def least_singular_value(self) -> float:
        """The least singular value that is not zero, or a lower bound on it."""
        return spectrum(self.entries).smallest if self.can_be_written else 0.0

    def condition_bound(self) -> float:
        """A bound on its condition number that takes no entries, or infinity if there is none."""
        return math.inf

    def problem(self, damp: float | None) -> LinearProblem:
        return LinearProblem(lambda: self.entries, damp, has_scaled_rows=self.provenance.has_scaled_rows)

    @cached_property
    def matrix(self) -> Matrix:
        """Its unit rows and their norms."""
        return check_matrix(self.entries)

    # The steps that it offers

    def rows(self, prep: str | Preparation | None) -> Steps:
        """Its plainest steps."""
        return Rows(self.matrix, prep)

    def colouring(self) -> Colouring:
        return colour_band(self.matrix)

    @property
    def has_grid_levels(self) -> bool:
        """Whether it has levels whose circuits need no matrix."""
        return False

    def grid_levels(self) -> list[StencilLevels]:
        """The variants of those levels."""
        return []

    def offered(self, rows: Steps) -> list[Steps]:
        """Its single rows, its colours or both, whichever are worth a trial."""
        colouring = self.colouring()
        if colouring.refusal:
            return [rows]
        if self.shape[0] > MANY_ROWS:
            return [Colours(colouring)]
        return [rows, Colours(colouring)]
