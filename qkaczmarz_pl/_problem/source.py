"""A right-hand side on a grid, described and not listed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np

from .._support import checks
from .._support.arrays import Array, ArrayLike, is_traced, namespace
from .stencil import Stencil, correlated, extended
from .walls import PERIODIC

Point: TypeAlias = tuple[int, ...]


@dataclass(frozen=True, eq=False, init=False)
class Source:
    """b or c on a `Stencil`'s grid of any size, as the sum of three parts.

    Args:
        function: A number, or a function of one array of coordinates for each axis. Point i of N lies at
            (i + 1)/(N + 1). The arrays broadcast against each other. A function that takes only numbers is
            called for each point, which is slower.
        points: `{index: value}`, with a tuple for the index on more than one axis.
        walls: `{(axis, side): number}`, with side 0 for the low wall and 1 for the high one. At a Dirichlet
            wall it is x just outside. At a Neumann wall it is x just outside, less x at the edge.

    >>> import qkaczmarz_pl as qk
    >>> rod = qk.Stencil([-1, 2, -1], 4)
    >>> qk.solve(rod, qk.Source(walls={(0, 0): 100})).x.round(3)
    array([80., 60., 40., 20.])
    """

    function: Callable[..., ArrayLike] | Array
    points: dict[Point, Array]
    walls: dict[tuple[int, int], Array]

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
    for index in source.points:
        if len(index) != len(grid) or not all(
            0 <= part < side for part, side in zip(index, grid, strict=True)
        ):
            raise ValueError(
                f"The point {index} lies off the grid {grid}. Give it one index for each axis, from 0 to "
                "that side less 1."
            )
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


def sampled(source: Source, grid: Sequence[int], places: Sequence[np.ndarray]) -> Array:
    """The function at all combinations of these places, which count points and need not be whole."""
    coordinates = [(place + 1) / (side + 1) for place, side in zip(places, grid, strict=True)]
    shape = tuple(map(len, places))
    function = source.function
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
    b = sampled(source, stencil.grid, [np.arange(side) for side in stencil.grid]).ravel()
    if source.points:
        places = np.ravel_multi_index(np.array(list(source.points)).T, stencil.grid)
        numbers = np.zeros(len(b), int)
        numbers[places] = 1 + np.arange(len(places))
        b = b + checks.array("points", [0, *source.points.values()])[numbers]
    if source.walls:
        outside = extended(stencil, np.zeros((*stencil.grid, 1)), source.walls)
        b = b - correlated(outside, stencil.weights).ravel()
    return b
