"""A stencil as A. It has block steps and levels of its own, and their circuits need no matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from .._pilots import LARGEST_MODEL
from .._pilots.model_grid import least_bound
from .._problem.matrix import Matrix
from .._problem.problem import LinearProblem
from .._problem.stencil import Stencil, entries_of, known_spectrum
from .._steps import StencilLevels
from .._steps.blocks.colouring import Colouring, colour_grid
from .._steps.levels.grid import variants
from .._steps.levels.pyramid import is_eligible
from .._support import checks
from .._support.arrays import Array, Entries, dense, is_traced, norm
from .._support.caching import cached_property
from .._support.foreign import plain_vector
from .._support.limits import MAX_STENCIL_ENTRIES
from .base import Demand, LinearMap
from .right_hand_side import Constant, RightHandSide, Vector

_EXTREME_EXPONENT = 200  # of two: past it, the square of a coarse level's weights leaves a double's range


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Grid(LinearMap):
    stencil: Stencil

    has_grid_steps = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.stencil.shape

    @cached_property
    def entries(self) -> Entries:
        return self.stencil.tocsr()

    def adjoint(self) -> LinearMap:
        weights = self.stencil.weights
        return self._with_weights(weights[(slice(None, None, -1),) * weights.ndim].conj())

    def argument(self) -> Stencil:
        return self.stencil

    def __matmul__(self, x: Array) -> Array:
        return self.stencil @ x

    def as_array(self) -> Array:
        if not is_traced(self):
            return dense(self.entries)
        return self.stencil @ np.eye(self.shape[1])

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.stencil.weights)

    @property
    def contents(self) -> Stencil:
        return self.stencil

    def _plain_b(self, b: object, name: str) -> RightHandSide:
        """It may also be one number, or a field of the grid's shape."""
        values = self._written_b(plain_vector(name, b), name)
        if values.shape == ():
            return Constant(values, self.shape[0])
        if values.shape == self.stencil.grid:
            return Vector(values.reshape(-1))
        return super()._plain_b(values, name)

    def _written_b(self, b: object, name: str = "b") -> Array:
        if scipy.sparse.issparse(b) and not self.can_be_written:
            raise ValueError(
                f"On the grid {self.stencil.grid}, b must be one number: any other b is loaded entry by "
                "entry, even a sparse one. Pass one number, or use a smaller grid."
            )
        return checks.array(name, b)

    def _is_field(self, values: Array) -> bool:
        return len(values) != self.shape[0]

    def vector_of_unknowns(self, name: str, values: object) -> RightHandSide:
        return self.right_hand_side(values, name)

    def in_range(self) -> tuple[LinearMap, float]:
        exponent = int(np.frexp(abs(self.stencil.weights).max())[1])
        if abs(exponent) <= _EXTREME_EXPONENT:
            return self, 1.0
        factor = 2.0 ** -int(np.clip(exponent, -1000, 1000))
        return self._with_weights(self.stencil.weights * factor), factor

    def check_fits(self, has_levels: bool) -> None:
        """Without levels, a grid that is too large is refused as it is written out."""
        if has_levels and not self.can_be_written and not self.has_grid_levels:
            raise ValueError(
                f"The grid {self.stencil.grid} is too large to write out, which the levels of this stencil "
                "need. They do without only if the weights reach no further than the next point, and the "
                f"sides are powers of two. These weights have shape {self.stencil.weights.shape}. "
                "Use order='blocks' in encode, or a smaller grid."
            )

    @property
    def can_be_written(self) -> bool:
        return entries_of(self.stencil) <= MAX_STENCIL_ENTRIES

    def for_circuit(self, demand: Demand) -> LinearMap:
        """A large regular grid needs no entries, if b is one number."""
        is_uniform = demand.is_blind or (demand.b.shared_entry is not None and not demand.has_start)
        if not (demand.takes_grid_steps and is_uniform and self.shape[1] > LARGEST_MODEL):
            return self
        unwritten = _UnwrittenGrid(self.stencil)
        colouring = unwritten.colouring()
        return unwritten if colouring.refusal or colouring.is_regular else self

    def least_singular_value(self) -> float:
        return super().least_singular_value() if self.shape[1] <= LARGEST_MODEL else least_bound(self.stencil)

    def problem(self, damp: float | None) -> LinearProblem:
        return LinearProblem(lambda: self.entries, damp, partial(known_spectrum, self.stencil))

    def colouring(self) -> Colouring:
        return colour_grid(self.matrix, self.stencil)

    @property
    def has_grid_levels(self) -> bool:
        return is_eligible(self.stencil)

    def grid_levels(self) -> list[StencilLevels]:
        return variants(self.matrix, self.stencil) if self.has_grid_levels else []

    @cached_property
    def pattern(self) -> csr_array:
        """That of the weights which are not zero."""
        return self._with_weights(1.0 * (self.stencil.weights != 0)).stencil.tocsr().sign()

    def check_pattern(self, other: LinearMap) -> None:
        """Any weight of the stencil's shape may be filled, also one that was zero."""
        every_weight = self._with_weights(np.ones(self.stencil.weights.shape))
        if not (isinstance(other, Grid) and other._layout == self._layout):
            LinearMap.check_pattern(every_weight, other)

    @property
    def _layout(self) -> tuple[object, ...]:
        return self.stencil.grid, self.stencil.periodic, self.stencil.weights.shape

    def _with_weights(self, weights: Array) -> Grid:
        return Grid(Stencil(weights, self.stencil.grid, periodic=self.stencil.periodic))


class _UnwrittenGrid(Grid):
    """All its rows share one norm, and so they share one entry of b."""

    @cached_property
    def matrix(self) -> Matrix:
        weights = self.stencil.weights
        return Matrix(None, norm(weights.ravel())[None], self.shape, np.iscomplexobj(weights))

    def target(self, b: RightHandSide) -> Array:
        assert b.shared_entry is not None
        return b.shared_entry.reshape(1)
