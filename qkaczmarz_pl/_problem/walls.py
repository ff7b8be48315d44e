"""The walls of a grid, and what lies just outside them."""

from collections.abc import Sequence

import numpy as np

from .._support import checks

DIRICHLET, NEUMANN, PERIODIC = NAMES = "dirichlet", "neumann", "periodic"
Walls = tuple[str, str]  # those of one axis: the low one and the high one
BoundaryLike = str | Sequence[str | Sequence[str]]


def check_boundary(boundary: BoundaryLike | None, periodic: object, axes: int) -> tuple[Walls, ...]:
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, not {periodic!r}.")
    if boundary is None:
        boundary = PERIODIC if periodic else DIRICHLET
    by_axis = [boundary] * axes if isinstance(boundary, str) or not np.iterable(boundary) else list(boundary)
    if len(by_axis) != axes:
        raise ValueError(
            f"boundary has {len(by_axis)} entries, but the grid has {axes} axes. Pass one name, or a list "
            "with a name or a (low, high) pair for each axis, such as [('neumann', 'dirichlet')] on a line."
        )
    checked = tuple(map(_check_walls, by_axis))
    if periodic and any(PERIODIC not in walls for walls in checked):
        raise ValueError(f"periodic=True contradicts boundary={boundary!r}. Pass only boundary.")
    return checked


def _check_walls(walls: str | Sequence[str]) -> Walls:
    names = [walls] * 2 if isinstance(walls, str) or not np.iterable(walls) else list(walls)
    if len(names) != 2:
        raise ValueError(f"An axis has two walls, so boundary takes a name or a pair for it, not {walls!r}.")
    low, high = (checks.option("boundary", name, NAMES) for name in names)
    if (low == PERIODIC) != (high == PERIODIC):
        raise ValueError(f"An axis wraps around at both of its walls or at neither, so {walls!r} cannot be.")
    return low, high


def continued(points: np.ndarray, side: int, walls: Walls) -> np.ndarray:
    """The point of the axis whose value each of these has. Those that are zero get `side`.

    An insulated wall is a mirror, so the first point outside repeats the last one inside.
    """
    if walls[0] == PERIODIC:
        return points % side
    found = np.array(points)
    is_zero = np.zeros(found.shape, bool)
    while ((found < 0) | (found >= side)).any():
        for is_outside, wall, image in ((found < 0, walls[0], -1), (found >= side, walls[1], 2 * side - 1)):
            is_zero |= is_outside & (wall == DIRICHLET)
            found = np.where(is_outside, image - found, found)
    return np.where(is_zero, side, found)


def frequencies(modes: np.ndarray, side: int, walls: Walls) -> np.ndarray:
    """Those of the waves that fit between these walls, by their numbers from 0."""
    if walls[0] == PERIODIC:
        return 2 * np.pi * modes / side
    half_waves = walls.count(DIRICHLET) / 2
    return 2 * np.pi * (modes + half_waves) / (2 * (side + half_waves))
