"""A stencil as A. It has block steps and levels of its own, and their circuits need no matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._pilots import LARGEST_MODEL
from .._pilots.model_grid import least_bound
from .._problem.matrix import Matrix, UnwrittenMatrix
from .._problem.problem import LinearProblem
from .._problem.stencil import Stencil, entries_of, has_wall
from .._problem.symbol import is_mirrored, known_spectrum
from .._problem.walls import DIRICHLET, NEUMANN
from .._steps import StencilLevels
from .._steps.blocks.colouring import Colouring, colour_grid
from .._steps.levels.grid import variants
from .._steps.levels.pyramid import is_eligible
from .._support.arrays import ROUNDING, Array, Entries, dense, is_traced, norm
from .._support.caching import cached_property
from .._support.limits import MAX_STENCIL_ENTRIES
from .base import Demand, LinearMap
from .right_hand_side import RightHandSide
from .stored import stored

_LEAST_IMBALANCE = 1e-12  # of the largest that the sum could be: less is its rounding error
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
        if has_wall(self.stencil, NEUMANN):  # whose mirror is no stencil's once it is transposed
            return _TracedAdjoint(self.stencil) if is_traced(self) else stored(self.entries.conj().T)
        weights = self.stencil.weights
        return self.with_weights(weights[(slice(None, None, -1),) * weights.ndim].conj())

    def argument(self) -> Stencil:
        return self.stencil

    def __matmul__(self, x: Array) -> Array:
        return self.stencil @ x

    def as_array(self) -> Array:
        if not is_traced(self):
            return dense(self.entries)
        return self.stencil @ np.eye(self.shape[1])

    def triplets(self) -> tuple[Array, Array, Array]:
        """Each weight has places of its own, which are those of a stencil with only a 1 there."""
        weights = self.stencil.weights
        taps = np.arange(weights.size) if is_traced(self) else np.flatnonzero(weights)
        units = np.eye(weights.size)[taps].reshape(-1, *weights.shape)
        parts = [self.with_weights(unit).stencil.tocsr().tocoo() for unit in units]
        if not parts:
            return super().triplets()
        values = weights.ravel()[np.repeat(taps, [part.nnz for part in parts])]
        return (
            values,
            np.concatenate([part.row for part in parts]),
            np.concatenate([part.col for part in parts]),
        )

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.stencil.weights)

    @property
    def contents(self) -> Stencil:
        return self.stencil

    def check_solvable(self, b: RightHandSide, tol: float) -> None:
        """With no wall that holds x, what flows in must flow out."""
        stencil = self.stencil
        if has_wall(stencil, DIRICHLET) or not has_wall(stencil, NEUMANN) or not is_mirrored(stencil):
            return
        if abs(stencil.weights.sum()) > ROUNDING * abs(stencil.weights).sum():
            return
        total, largest = b.balance()
        if abs(total) > max(tol, _LEAST_IMBALANCE) * largest:
            raise ValueError(
                f"No wall holds x at a value, so b must sum to zero, but it sums to {total:.3g}. No x solves "
                "the system. Make one wall 'dirichlet', balance the source, or use lstsq(A, b)."
            )

    def in_range(self) -> tuple[LinearMap, float]:
        exponent = int(np.frexp(abs(self.stencil.weights).max())[1])
        if abs(exponent) <= _EXTREME_EXPONENT:
            return self, 1.0
        factor = 2.0 ** -int(np.clip(exponent, -1000, 1000))
        return self.with_weights(self.stencil.weights * factor), factor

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
        is_uniform = not demand.needs_entries or (demand.b.shared_entry is not None and not demand.has_start)
        if not (demand.takes_grid_steps and is_uniform and self.shape[1] > LARGEST_MODEL):
            return self
        unwritten = _UnwrittenGrid(self.stencil)
        colouring = unwritten.colouring()
        has_regular_levels = demand.takes_levels and self.has_grid_levels
        return unwritten if has_regular_levels or colouring.refusal or colouring.is_regular else self

    def least_singular_value(self) -> float:
        return super().least_singular_value() if self.shape[1] <= LARGEST_MODEL else least_bound(self.stencil)

    def condition_bound(self) -> float:
        least = least_bound(self.stencil)
        return float(abs(self.stencil.weights).sum()) / least if least else np.inf

    def problem(self, damp: float | None) -> LinearProblem:
        return LinearProblem(lambda: self.entries, damp, partial(known_spectrum, self.stencil))

    def colouring(self) -> Colouring:
        return colour_grid(self.matrix, self.stencil)

    @property
    def has_grid_levels(self) -> bool:
        return is_eligible(self.stencil)

    def grid_levels(self) -> list[StencilLevels]:
        return variants(self.matrix, self.stencil) if self.has_grid_levels else []

    def with_weights(self, weights: Array) -> Grid:
        return Grid(Stencil(weights, self.stencil.grid, boundary=self.stencil.boundary))


class _TracedAdjoint(Grid):
    """It serves only for products."""

    def __matmul__(self, x: Array) -> Array:
        conjugate = jnp.conj(x).astype(jnp.result_type(x, self.stencil.weights))
        (image,) = jax.linear_transpose(self.stencil.__matmul__, conjugate)(conjugate)
        return image.conj()


class _UnwrittenGrid(Grid):
    """All its rows share one norm, and so they share one entry of b."""

    @cached_property
    def matrix(self) -> Matrix:
        weights = self.stencil.weights
        return UnwrittenMatrix(norm(weights.ravel())[None], self.shape, np.iscomplexobj(weights))

    def target(self, b: RightHandSide) -> Array:
        assert b.shared_entry is not None
        return b.shared_entry.reshape(1)
