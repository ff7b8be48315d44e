"""A matrix that applies the same weights around every point of a grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, cast

import jax
import numpy as np
import scipy.sparse

from .._support import checks
from .._support.arrays import Array, ArrayLike, Scalar, is_traced
from .._support.limits import MAX_STENCIL_ENTRIES
from .walls import PERIODIC, BoundaryLike, Walls, check_boundary, continued

_Layout = tuple[tuple[int, ...], tuple[Walls, ...]]


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, init=False)
class Stencil:
    """An A that no array holds: (Ax)[i] = Σ_k weights[k] · x[i + k − centre], on a grid of 1 to 3 axes.

    The unknowns are the grid's points in NumPy's order, so `x.reshape(A.grid)` is the field. With a
    stencil, b may also be one number or have the grid's shape. It is a JAX pytree whose one leaf is
    `weights`, so JAX can trace those, and `A @ x` is a JAX function.

    Args:
        weights: Real or complex, with one axis for each of the grid's and an odd length on each.
        shape: The grid's sides. It becomes `grid`, and `shape` is then that of the matrix.
        boundary: What lies outside a wall: "dirichlet" for zero, which is the default, "neumann" for an
            insulated wall, where x just outside equals x at the edge, or "periodic". It is one name, or a
            list with a name or a (low, high) pair for each axis.
        periodic: Short for boundary="periodic".

    >>> import qkaczmarz_pl as qk
    >>> qk.Stencil([-1, 2, -1], 4) @ [1, 1, 1, 1]
    array([1., 0., 0., 1.])
    """

    weights: np.ndarray
    grid: tuple[int, ...]
    periodic: bool
    boundary: tuple[Walls, ...]

    def __init__(
        self,
        weights: ArrayLike,
        shape: int | Sequence[int],
        *,
        periodic: bool = False,
        boundary: BoundaryLike | None = None,
    ) -> None:
        grid = check_grid(shape)
        values = checks.array("weights", weights)
        if values.ndim != len(grid):
            raise ValueError(
                f"weights has {values.ndim} axes, but the grid {grid} has {len(grid)}. Give it one for each, "
                "such as [[0, -1, 0], [-1, 4, -1], [0, -1, 0]] on a plane."
            )
        if not all(side % 2 for side in values.shape):
            raise ValueError(
                f"weights has shape {values.shape}, so it has no centre. Pad each even side with a 0."
            )
        walls = check_boundary(boundary, periodic, len(grid))
        if isinstance(values, np.ndarray):
            values.flags.writeable = False
        self._fill(values, grid, walls)

    def _fill(self, weights: Array, grid: tuple[int, ...], boundary: tuple[Walls, ...]) -> None:
        periodic = all(PERIODIC in walls for walls in boundary)
        vars(self).update(weights=weights, grid=grid, periodic=periodic, boundary=boundary)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Stencils that were stored before there was a `boundary` have only `periodic`."""
        boundary = state.get("boundary") or check_boundary(None, state["periodic"], len(state["grid"]))
        self._fill(state["weights"], state["grid"], boundary)

    def tree_flatten(self) -> tuple[tuple[Array], _Layout]:
        return (self.weights,), (self.grid, self.boundary)

    @classmethod
    def tree_unflatten(cls, layout: _Layout, leaves: Sequence[Array]) -> "Stencil":
        """JAX may put anything in a leaf's place, so nothing is checked."""
        stencil = object.__new__(cls)
        stencil._fill(leaves[0], *layout)
        return stencil

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.grid), math.prod(self.grid)

    def __matmul__(self, x: ArrayLike) -> Array:
        values = checks.array("x", x)
        weights = checks.array("weights", self.weights)
        if values.shape[:1] != self.shape[:1] and values.shape != self.grid:
            raise ValueError(
                f"x has shape {values.shape}, but the grid {self.grid} has {self.shape[0]:,} points."
            )
        field = values.reshape(*self.grid, -1)
        return correlated(extended(self, field), weights).reshape(values.shape)

    def tocsr(self) -> scipy.sparse.csr_array:
        """The matrix, written out."""
        if is_traced(self):
            raise checks.not_concrete("A")
        entries = entries_of(self)
        if entries > MAX_STENCIL_ENTRIES:
            raise ValueError(
                f"The grid {self.grid} is too large to write out or to simulate: it takes {entries:,} "
                f"entries, and the limit is {MAX_STENCIL_ENTRIES:,}. If its sides are powers of two and b is "
                "one number, encode(A, b, method='accelerated').resources() counts the circuit without them."
            )
        weights = checks.array("weights", self.weights)
        total = scipy.sparse.csr_array(self.shape, dtype=weights.dtype)
        for place in np.argwhere(weights):
            offsets = place - np.array(self.weights.shape) // 2
            shifts = list(map(_shift, self.grid, offsets.tolist(), self.boundary))
            total = total + weights[tuple(place)] * reduce(scipy.sparse.kron, shifts).tocsr()
        total.eliminate_zeros()
        return total


def _shift(side: int, offset: int, walls: Walls) -> scipy.sparse.csr_array:
    columns = continued(np.arange(side) + offset, side, walls)
    rows = np.flatnonzero(columns < side)
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(side, side))


def extended(
    stencil: Stencil, field: Array, wall_values: Mapping[tuple[int, int], Scalar] | None = None
) -> Array:
    """The field with as many points outside each wall as the weights reach. Its last axis is a batch.

    A wall's value is added to all that lies outside it. Where two walls meet, the earlier axis decides.
    """
    for axis in reversed(range(len(stencil.grid))):
        side = stencil.grid[axis]
        reach = stencil.weights.shape[axis] // 2
        points = np.arange(-reach, side + reach)
        sources = continued(points, side, stencil.boundary[axis])
        along = (-1,) + (1,) * (field.ndim - axis - 1)
        field = field.take(np.minimum(sources, side - 1), axis) * (sources < side).reshape(along)
        for wall, is_outside in enumerate((points < 0, points >= side)):
            if wall_values and (axis, wall) in wall_values:
                field = field + wall_values[axis, wall] * is_outside.reshape(along)
    return field


def correlated(wider: Array, weights: Array) -> Array:
    """The weighted sum of an extended field's shifts. Both may be traced."""
    sides = [side - taps + 1 for side, taps in zip(wider.shape, weights.shape, strict=False)]
    total: Scalar = 0.0
    for place in np.ndindex(weights.shape):
        window = tuple(slice(start, start + side) for start, side in zip(place, sides, strict=True))
        total = total + weights[place] * wider[window]
    return cast(Array, total)


def resized(stencil: Stencil, grid: Sequence[int]) -> Stencil:
    """The same weights and walls on another grid."""
    return Stencil(stencil.weights, grid, boundary=stencil.boundary)


def has_wall(stencil: Stencil, name: str) -> bool:
    return any(name in walls for walls in stencil.boundary)


def entries_of(stencil: Stencil) -> int:
    return stencil.shape[0] * max(1, int(np.count_nonzero(stencil.weights)))


def check_grid(shape: object) -> tuple[int, ...]:
    sides = list(shape) if isinstance(shape, Sequence | np.ndarray) and np.ndim(shape) else [shape]
    if not 1 <= len(sides) <= 3:
        raise ValueError(f"A grid has one, two or three sides, not {len(sides)}.")
    return tuple(checks.integer("A side of the grid", side, 1, 2**60) for side in sides)
