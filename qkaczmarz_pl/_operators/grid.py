"""A stencil as A. It has block steps and levels of its own, and their circuits need no matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._pilots import LARGEST_MODEL
from .._pilots.model_grid import least_bound
from .._problem.dissipation import is_conserving, largest_bound
from .._problem.matrix import Matrix, UnwrittenMatrix
from .._problem.parts import Part
from .._problem.problem import LinearProblem
from .._problem.stencil import Stencil, body_of, entries_of, is_plain, stencil_of
from .._problem.symbol import is_mirrored, is_mirrored_on, known_spectrum
from .._problem.taps import tap_entries
from .._problem.walls import NEUMANN, is_mirror
from .._steps import StencilLevels
from .._steps.blocks.colouring import Colouring, colour_grid
from .._steps.levels.edges import obstacle
from .._steps.levels.grid import variants
from .._support.arrays import Array, Entries, dense, is_traced, namespace, norm
from .._support.caching import cached_property
from .._support.limits import MAX_STENCIL_ENTRIES
from .base import Demand, LinearMap
from .right_hand_side import RightHandSide
from .stored import stored

_LEAST_IMBALANCE = 1e-12  # of the largest that the sum could be: less is its rounding error
_MOST_SEARCHED = 2**16  # points, past which pilots on a written grid take minutes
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
        if not is_plain(self.stencil):  # which on a huge grid has no circuit but its levels
            self.check_fits(has_levels=True)
        return self.stencil.tocsr()

    def adjoint(self) -> LinearMap:
        if not self._has_stencil_as_adjoint:
            return _TracedAdjoint(self.stencil) if is_traced(self) else stored(self.entries.conj().T)
        backward = (slice(None, None, -1),) * len(self.stencil.grid)
        return self._with_each_part(lambda weights: weights[backward].conj())

    @property
    def _has_stencil_as_adjoint(self) -> bool:
        """Transposing keeps a mirror or an interface only if the weights are the same from both sides."""
        body = body_of(self.stencil)
        has_interfaces = body.layer_count > 1
        if has_interfaces and max(body.centre) > 1:
            return False
        for axis, walls in enumerate(body.boundary):
            is_uneven = any(map(is_mirror, walls)) or (has_interfaces and axis == body.layered_axis)
            if is_uneven and (is_traced(self) or not is_mirrored_on(self.stencil, axis)):
                return False
        return True

    def change(self, tangent: LinearMap) -> LinearMap:
        assert isinstance(tangent, Grid)
        return tangent if is_plain(self.stencil) else _Change(self.stencil, tangent.stencil)

    def argument(self) -> Stencil:
        return self.stencil

    def __matmul__(self, x: Array) -> Array:
        return self.stencil @ x

    def as_array(self) -> Array:
        if not is_traced(self):
            return dense(self.entries)
        return self.stencil @ np.eye(self.shape[1])

    def triplets(self) -> tuple[Array, Array, Array]:
        by_tap = list(tap_entries(body_of(self.stencil)))
        if not by_tap:
            return super().triplets()
        values, rows, columns = zip(*by_tap, strict=True)
        return namespace(*values).concatenate(values), np.concatenate(rows), np.concatenate(columns)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.stencil.weights)

    @property
    def contents(self) -> Stencil:
        return self.stencil

    def check_solvable(self, b: RightHandSide, tol: float) -> None:
        """With no wall that holds x, what flows in must flow out."""
        stencil = self.stencil
        has_mirror = any(is_mirror(wall) for walls in stencil.boundary for wall in walls)
        if not (has_mirror and is_mirrored(stencil) and is_conserving(stencil)):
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
        return self._with_each_part(lambda weights: weights * factor), factor

    def check_fits(self, has_levels: bool) -> None:
        """Without levels, a grid that is too large is refused as it is written out."""
        if has_levels and not self.can_be_written and not self.has_grid_levels:
            remedy = "Use order='blocks' in encode, or a smaller grid."
            if not is_plain(self.stencil):  # whose blocks need its entries too
                remedy = "Change that, or use a smaller grid."
            raise ValueError(
                f"The grid {self.stencil.grid} is too large to write out, which the levels of this stencil "
                f"need, since {obstacle(self.stencil)}. {remedy}"
            )

    @property
    def can_be_written(self) -> bool:
        return entries_of(self.stencil) <= MAX_STENCIL_ENTRIES

    @property
    def is_worth_a_search(self) -> bool:
        """A plain stencil is always searched, since programs rely on what that finds."""
        return is_plain(self.stencil) or self.shape[1] <= _MOST_SEARCHED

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
        return largest_bound(self.stencil) / least if least else np.inf

    def problem(self, damp: float | None) -> LinearProblem:
        return LinearProblem(lambda: self.entries, damp, partial(known_spectrum, self.stencil))

    def colouring(self) -> Colouring:
        return colour_grid(self.matrix, self.stencil)

    @cached_property
    def has_grid_levels(self) -> bool:
        return not obstacle(self.stencil)

    def grid_levels(self) -> list[StencilLevels]:
        return variants(self.matrix, self.stencil) if self.has_grid_levels else []

    def pattern_with(self, weights: np.ndarray) -> Grid:
        """A plain stencil that fills the places which this one fills at the taps of these weights."""
        walls = [[NEUMANN if is_mirror(wall) else wall for wall in pair] for pair in self.stencil.boundary]
        return Grid(Stencil(weights, self.stencil.grid, boundary=walls))

    def _with_each_part(self, changed: Callable[[Array], Array]) -> Grid:
        body = body_of(self.stencil)
        parts = tuple(Part(changed(weights), layers) for weights, layers in body.parts)
        return Grid(stencil_of(body._replace(parts=parts)))


class _TracedAdjoint(Grid):
    """It serves only for products."""

    def __matmul__(self, x: Array) -> Array:
        conjugate = jnp.conj(x).astype(jnp.result_type(x, self.stencil.weights))
        (image,) = jax.linear_transpose(self.stencil.__matmul__, conjugate)(conjugate)
        return image.conj()


@dataclass(frozen=True, eq=False)
class _Change(Grid):
    """dA, for products only, as the leaves of a stencil that is not linear in them move by `tangent`."""

    tangent: Stencil
    is_adjoint: bool = False

    def adjoint(self) -> LinearMap:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: Array) -> Array:
        def product(stencil: Stencil) -> Array:
            return (_TracedAdjoint(stencil) if self.is_adjoint else stencil) @ x

        primal = jax.tree.map(jnp.asarray, self.stencil)
        tangent = jax.tree.map(lambda moved, leaf: jnp.asarray(moved, leaf.dtype), self.tangent, primal)
        return jax.jvp(product, (primal,), (tangent,))[1]


class _UnwrittenGrid(Grid):
    """All its rows share one norm, and so they share one entry of b."""

    @cached_property
    def matrix(self) -> Matrix:
        weights = self.stencil.weights
        return UnwrittenMatrix(norm(weights.ravel())[None], self.shape, np.iscomplexobj(weights))

    def target(self, b: RightHandSide) -> Array:
        assert b.shared_entry is not None
        return b.shared_entry.reshape(1)
