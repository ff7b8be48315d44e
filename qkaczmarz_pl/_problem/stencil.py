"""A matrix that applies the same weights around every point of a grid."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, cast

import jax
import numpy as np
import scipy.sparse

from .._support import checks
from .._support.arrays import Array, ArrayLike, is_traced
from .._support.limits import MAX_STENCIL_ENTRIES
from .parts import Part, check_layers, merged, scaled, with_one_shape
from .taps import Body, applied, extended, tap_entries
from .walls import PERIODIC, Boundary, BoundaryLike, Robin, Walls, check_boundary

_Names = tuple[tuple[str | None, ...], ...]  # of the walls, with None for a cooled one
_Layout = tuple[tuple[int, ...], _Names, int, bool]


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Stencil:
    """A matrix that applies the same weights around every point of a grid with 1 to 3 axes.

    No array holds it, so the grid may be huge. (Ax)[i] is the sum of weights[k] · x[i + k − centre].

    The unknowns are the grid's points in NumPy's order, so `x.reshape(A.grid)` is the field. With a
    stencil, b may also be one number, a `Source`, or an array of the grid's shape.

    A stencil is a JAX pytree whose leaves are its weights, its layers and its Biot numbers. So JAX can trace
    those, and `A @ x` is a JAX function. `2 * A`, `A / 2`, `-A`, `A + B` and `A - B` are stencils too.

    Args:
        weights: Real or complex, with one axis for each of the grid's and an odd length on each.
        shape: The grid's sides. It becomes `grid`, and `shape` is then that of the matrix.
        boundary: What lies outside a wall: "dirichlet" for zero, which is the default, "neumann" for an
            insulated wall, where x just outside equals x at the edge, a `Robin` for a cooled one, or
            "periodic". It is one of these, or a list with one or a (low, high) pair for each axis.
        periodic: Short for boundary="periodic".
        layers: The conductivities of equal slices of the first axis. Their count is a power of two. Each
            weight off the centre is multiplied by the harmonic mean of those at its two points, and the
            centre changes so that each row keeps the sum of `weights`.

    >>> import qkaczmarz_pl as qk
    >>> qk.Stencil([-1, 2, -1], 4) @ [1, 1, 1, 1]
    array([1., 0., 0., 1.])
    >>> qk.Stencil([-1, 2, -1], 4, layers=[1, 3]) @ [1, 1, 1, 1]
    array([1., 0., 0., 3.])
    """

    grid: tuple[int, ...]
    periodic: bool
    boundary: tuple[Walls, ...]
    _parts: tuple[Part, ...]
    _has_time: bool

    # Makes NumPy leave `number * stencil` to __rmul__.
    __array_ufunc__: ClassVar[None] = None

    def __init__(
        self,
        weights: ArrayLike,
        shape: int | Sequence[int],
        *,
        periodic: bool = False,
        boundary: BoundaryLike | None = None,
        layers: ArrayLike | None = None,
    ) -> None:
        grid = check_grid(shape)
        part = _checked_part(weights, layers, grid, grid[0])
        self._fill(Body((part,), grid, check_boundary(boundary, periodic, len(grid)), False))

    def _fill(self, body: Body) -> None:
        periodic = all(PERIODIC in walls for walls in body.boundary)
        vars(self).update(grid=body.grid, periodic=periodic, boundary=body.boundary)
        vars(self).update(_parts=body.parts, _has_time=body.has_time)

    def __getstate__(self) -> dict[str, Any]:
        parts = [tuple(part) for part in self._parts]
        return {"parts": parts, "grid": self.grid, "boundary": self.boundary, "has_time": self._has_time}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases stored `weights` in place of parts, and the first of them had only `periodic`."""
        boundary = state.get("boundary") or check_boundary(None, state["periodic"], len(state["grid"]))
        parts = tuple(Part(*part) for part in state.get("parts") or [(state["weights"],)])
        self._fill(Body(parts, state["grid"], boundary, state.get("has_time", False)))

    def tree_flatten(self) -> tuple[list[Array | Robin | None], _Layout]:
        cooled = [wall for walls in self.boundary for wall in walls if isinstance(wall, Robin)]
        names = tuple(
            tuple(None if isinstance(wall, Robin) else wall for wall in walls) for walls in self.boundary
        )
        children = [*(value for part in self._parts for value in part), *cooled]
        return children, (self.grid, names, len(self._parts), self._has_time)

    @classmethod
    def tree_unflatten(cls, layout: _Layout, leaves: Sequence[Any]) -> Stencil:
        """JAX may put anything in a leaf's place, so nothing is checked."""
        grid, names, count, has_time = layout
        parts = tuple(Part(*leaves[2 * k : 2 * k + 2]) for k in range(count))
        cooled = iter(leaves[2 * count :])
        boundary = tuple((low or next(cooled), high or next(cooled)) for low, high in names)
        return stencil_of(Body(parts, grid, boundary, has_time))

    @property
    def weights(self) -> np.ndarray:
        """The weights before any layers scale them. Those of a sum of stencils are added up and rounded."""
        return cast(np.ndarray, reduce(operator.add, (part.weights for part in self._parts)))

    @property
    def layers(self) -> Array | None:
        """The conductivities, or None. Of a sum of stencils, those of the first term that has any."""
        return next((part.layers for part in self._parts if part.layers is not None), None)

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.grid), math.prod(self.grid)

    def __repr__(self) -> str:
        names = ["weights", "grid", "periodic", "boundary", *["layers"] * (self.layers is not None)]
        return f"Stencil({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __matmul__(self, x: ArrayLike) -> Array:
        values = checks.array("x", x)
        if values.shape[:1] != self.shape[:1] and values.shape != self.grid:
            raise ValueError(
                f"x has shape {values.shape}, but the grid {self.grid} has {self.shape[0]:,} points."
            )
        body = _in_doubles(body_of(self))
        return applied(body, extended(body, values.reshape(*self.grid, -1))).reshape(values.shape)

    def __mul__(self, factor: complex | Array) -> Stencil:
        if isinstance(factor, Stencil) or np.ndim(factor):
            raise TypeError("A Stencil can be multiplied only by one number. To apply it to x, write A @ x.")
        body = body_of(checked(self))
        return assembled(body, scaled(body.parts, checks.array("The factor", factor), self.grid))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex | Array) -> Stencil:
        return self * (1 / divisor)

    def __neg__(self) -> Stencil:
        return self * -1

    def __add__(self, other: Stencil) -> Stencil:
        if not isinstance(other, Stencil):
            one = np.ones((1,) * len(self.grid), int).tolist()
            raise TypeError(
                f"Only a Stencil can be added to a Stencil, not {type(other).__name__}. For a multiple of "
                f"the identity, add number * Stencil({one}, {self.grid})."
            )
        first, second = body_of(checked(self)), body_of(checked(other))
        return assembled(_common_body(first, second), [*first.parts, *second.parts])

    def __radd__(self, other: Stencil | int) -> Stencil:
        """Python's `sum` starts from 0."""
        return self if isinstance(other, int) and other == 0 else self + other  # type: ignore[operator]

    def __sub__(self, other: Stencil) -> Stencil:
        return self + -other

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
        body = _in_doubles(body_of(self))
        total = scipy.sparse.csr_array(self.shape, dtype=np.result_type(*(p.weights for p in body.parts)))
        for values, rows, columns in tap_entries(body):
            total = total + scipy.sparse.csr_array((values, (rows, columns)), shape=self.shape)
        total.eliminate_zeros()
        return total


def body_of(stencil: Stencil) -> Body:
    return Body(stencil._parts, stencil.grid, stencil.boundary, stencil._has_time)


def stencil_of(body: Body) -> Stencil:
    """The stencil of a body, with nothing checked."""
    stencil = object.__new__(Stencil)
    stencil._fill(body)
    return stencil


def checked(stencil: Stencil) -> Stencil:
    """A checked copy, since JAX may have replaced its leaves."""
    body = body_of(stencil)
    side = body.grid[body.layered_axis]
    parts = tuple(_checked_part(*part, body.grid, side) for part in body.parts)
    return stencil_of(
        body._replace(parts=parts, boundary=check_boundary(body.boundary, False, len(body.grid)))
    )


def assembled(body: Body, parts: Sequence[Part]) -> Stencil:
    """The sum of these parts on the body's grid. A difference in time is never rounded into the rest."""
    kept = with_one_shape(parts) if body.has_time else merged(parts, body.grid)
    return checked(stencil_of(body._replace(parts=tuple(kept))))


def _checked_part(weights: object, layers: object, grid: tuple[int, ...], layered_side: int) -> Part:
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
    part = Part(values, check_layers(layers, layered_side))
    for array in part:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return part


def _in_doubles(body: Body) -> Body:
    parts = tuple(
        Part(checks.array("weights", weights), None if layers is None else checks.array("layers", layers))
        for weights, layers in body.parts
    )
    return body._replace(parts=parts)


def _common_body(first: Body, second: Body) -> Body:
    """The grid and the walls of a sum."""
    if first.grid != second.grid:
        raise ValueError(
            f"Stencils can be added only on one grid, but these have {first.grid} and {second.grid}."
        )
    has_time = first.has_time or second.has_time
    if any(body.layer_count > 1 and body.has_time != has_time for body in (first, second)):
        raise ValueError(
            "The first axis of one Stencil is time, and that of the other has layers. Add the layered one "
            "to L before evolution, or add their tocsr()."
        )
    axes = range(len(first.grid))
    boundary = tuple((_common_wall(first, second, k, 0), _common_wall(first, second, k, 1)) for k in axes)
    return first._replace(boundary=boundary, has_time=has_time)


def _common_wall(first: Body, second: Body, axis: int, side: int) -> Boundary:
    """A stencil whose weights do not reach along an axis takes the other's walls there."""
    walls = [body.boundary[axis][side] for body in (first, second) if body.reaches_along(axis)]
    if len(walls) < 2:
        return (walls or [first.boundary[axis][side]])[0]
    numbers = [jax.tree.leaves(wall)[0] for wall in walls]
    if numbers[0] is numbers[1] or (not is_traced(numbers) and walls[0] == walls[1]):
        return walls[0]
    raise ValueError(
        f"The wall {(axis, side)} is {walls[0]!r} in one Stencil and {walls[1]!r} in the other. Give both "
        "the same boundary, or add their tocsr()."
    )


def is_plain(stencil: Stencil) -> bool:
    """Whether one array of weights and the names of its walls say all about it."""
    is_cooled = any(isinstance(wall, Robin) for walls in stencil.boundary for wall in walls)
    return len(stencil._parts) == 1 and stencil.layers is None and not (is_cooled or stencil._has_time)


def resized(stencil: Stencil, grid: Sequence[int]) -> Stencil:
    """The same weights, layers and walls on another grid."""
    return stencil_of(body_of(stencil)._replace(grid=tuple(grid)))


def has_wall(stencil: Stencil, name: str) -> bool:
    return any(name in walls for walls in stencil.boundary)


def entries_of(stencil: Stencil) -> int:
    return stencil.shape[0] * max(1, int(np.count_nonzero(body_of(stencil).outline)))


def check_grid(shape: object) -> tuple[int, ...]:
    sides = list(shape) if isinstance(shape, Sequence | np.ndarray) and np.ndim(shape) else [shape]
    if not 1 <= len(sides) <= 3:
        raise ValueError(f"A grid has one, two or three sides, not {len(sides)}.")
    return tuple(checks.integer("A side of the grid", side, 1, 2**60) for side in sides)
