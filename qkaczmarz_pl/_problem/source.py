"""A right-hand side on a grid, described and not listed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from .._support import checks
from .._support.arrays import Array, ArrayLike, Scalar, is_traced, namespace
from .stencil import Stencil, body_of
from .taps import applied, extended
from .walls import PERIODIC

Point: TypeAlias = tuple[int, ...]
WallValues: TypeAlias = dict[tuple[int, int], Array]
Function: TypeAlias = Callable[..., ArrayLike] | Array  # an array is one number, or one for each point


class Piece(NamedTuple):
    """A function and points on a grid's last axes, times a factor.

    `instants` has an entry for each earlier axis: the index at which the piece lies, or None for every index.
    """

    function: Function
    points: dict[Point, Array]
    instants: tuple[int | None, ...] = ()
    factor: Scalar = 1.0


@dataclass(frozen=True, eq=False, init=False)
class Source:
    """A b or a c on a `Stencil`'s grid of any size: the sum of a function, points and wall values.

    Args:
        function: A number, or a function of one array of coordinates for each axis. Point i of N lies at
            (i + 1)/(N + 1). The arrays broadcast against each other. A function that takes only numbers is
            called for each point, which is slower.
        points: `{index: value}`, with a tuple for the index on more than one axis.
        walls: `{(axis, side): number}`, with side 0 for the low wall and 1 for the high one. At a Dirichlet
            wall it is x just outside. At a Neumann wall it is x just outside, less x at the edge. At a
            `Robin` wall it is the value of the surroundings.

    >>> import qkaczmarz_pl as qk
    >>> rod = qk.Stencil([-1, 2, -1], 4)
    >>> qk.solve(rod, qk.Source(walls={(0, 0): 100})).x.round(3)
    array([80., 60., 40., 20.])
    """

    function: Callable[..., ArrayLike] | Array
    points: dict[Point, Array]
    walls: WallValues

    def __init__(
        self,
        function: Callable[..., ArrayLike] | complex = 0,
        *,
        points: Mapping[int | Point, complex] | None = None,
        walls: Mapping[tuple[int, int], complex] | None = None,
    ) -> None:
        vars(self).update(
            function=function if callable(function) else _number("function", function),
            points=_by_index("points", points),
            walls=_by_index("walls", walls),
        )

    @property
    def _pieces(self) -> tuple[Piece, ...]:
        """The terms of which it is the sum, but for the walls."""
        return (Piece(self.function, self.points),)

    def _check_grid(self, grid: tuple[int, ...]) -> None:
        for index in self.points:
            if len(index) != len(grid) or not all(0 <= k < side for k, side in zip(index, grid, strict=True)):
                raise ValueError(
                    f"The point {index} lies off the grid {grid}. Give it one index for each axis, from 0 to "
                    "that side less 1."
                )


def _number(name: str, value: object) -> Array:
    checked = checks.array(name, value)
    if checked.shape:
        raise ValueError(
            f"{name} must be one number, not an array of shape {checked.shape}. Pass an array as b."
        )
    return checked[()]


def _by_index(name: str, given: object) -> dict[Point, Array]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dict from indices to numbers, not {type(given).__name__}.")
    found: dict[Point, Array] = {}
    for key, value in (given or {}).items():
        parts = key if isinstance(key, tuple) else (key,)
        index = tuple(checks.integer(f"An index in {name}", part, -(2**62)) for part in parts)
        found[index] = found.get(index, 0) + _number(f"{name}[{key}]", value)
    return found


def check_on_grid(source: Source, stencil: Stencil) -> None:
    grid = stencil.grid
    source._check_grid(grid)
    for wall in source.walls:
        if len(wall) != 2 or wall[0] not in range(len(grid)) or wall[1] not in (0, 1):
            raise ValueError(
                f"There is no wall {wall}. Name one as (axis, side), with an axis below {len(grid)} and a "
                "side of 0 or 1."
            )
        if PERIODIC in stencil.boundary[wall[0]]:
            raise ValueError(
                f"Axis {wall[0]} is periodic, so the wall {wall} can have no value. Leave it out, or give "
                "the Stencil another boundary."
            )


def has_traced_part(source: Source, grid: Sequence[int]) -> bool:
    """Whether JAX traces any of it. A function may hide traced values, so it is tried at a few points."""
    probes = []
    for piece in source._pieces:
        own = grid[len(piece.instants) :]
        some_points = [np.linspace(0, side - 1, 2 + axis).round() for axis, side in enumerate(own)]
        probes += [sampled(piece.function, own, some_points), piece.points, piece.factor]
    return is_traced(probes, source.walls)


def sampled(function: Function, grid: Sequence[int], places: Sequence[np.ndarray]) -> Array:
    """The function at all combinations of these places, which count points. An array needs whole ones."""
    if not callable(function) and function.ndim:
        return function[np.ix_(*(place.round().astype(int) for place in places))]
    coordinates = [(place + 1) / (side + 1) for place, side in zip(places, grid, strict=True)]
    shape = tuple(map(len, places))
    with np.errstate(all="ignore"):
        given = _evaluated(function, coordinates) if callable(function) else function
    if np.ndim(given) not in (0, len(shape)) or any(
        length not in (1, wanted) for length, wanted in zip(np.shape(given), shape, strict=False)
    ):
        raise ValueError(
            f"The Source's function gave shape {np.shape(given)} for coordinates of shape {shape}. It must "
            "give one number for each point, as NumPy's own functions do."
        )
    if not is_traced(given) and np.asarray(given).dtype.kind in "fc" and not np.isfinite(given).all():
        first = np.argwhere(~np.isfinite(np.broadcast_to(given, shape)))[0]
        where = ", ".join(f"{axis[k]:.6g}" for axis, k in zip(coordinates, first, strict=True))
        raise ValueError(f"The Source's function is NaN or infinite at ({where}). It must be finite.")
    values = checks.array("The Source's function", given)
    return namespace(values).broadcast_to(values, shape)


def _evaluated(function: Callable[..., ArrayLike], coordinates: Sequence[np.ndarray]) -> ArrayLike:
    """A function that takes only numbers, as one with `math.sin` or `if` does, is called point by point."""
    axes = np.meshgrid(*coordinates, indexing="ij", sparse=True)
    try:
        return function(*axes)
    except (TypeError, ValueError):
        values = [function(*point) for point in product(*(axis.tolist() for axis in coordinates))]
    return namespace(*values).asarray(values).reshape(*map(len, coordinates), *np.shape(values[0]))


def written_out(source: Source, stencil: Stencil) -> Array:
    """b as a flat vector. Any value, and the weights, may be traced."""
    checks.size("The Source, written out,", stencil.shape[0], "Use encode with order='multilevel'.")
    first, *others = (_piece_written_out(piece, stencil.grid) for piece in source._pieces)
    b = sum(others, first)
    if source.walls:
        body = body_of(stencil)
        b = b - applied(body, extended(body, np.zeros((*stencil.grid, 1)), source.walls)).ravel()
    return b


def _piece_written_out(piece: Piece, grid: Sequence[int]) -> Array:
    own = grid[len(piece.instants) :]
    values = sampled(piece.function, own, [np.arange(side) for side in own]).ravel()
    if piece.points:
        places = np.ravel_multi_index(np.array(list(piece.points)).T, own)
        numbers = np.zeros(len(values), int)
        numbers[places] = 1 + np.arange(len(places))
        values = values + checks.array("points", [0, *piece.points.values()])[numbers]
    for side, instant in reversed(list(zip(grid, piece.instants, strict=False))):
        is_there = np.ones(side) if instant is None else np.eye(1, side, instant)[0]
        values = (is_there[:, None] * values).ravel()
    return piece.factor * values
