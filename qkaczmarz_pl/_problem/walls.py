"""The walls of a grid, and what lies just outside them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import jax
import numpy as np

from .._support import checks
from .._support.arrays import Array, Scalar, is_traced

DIRICHLET, NEUMANN, PERIODIC = NAMES = "dirichlet", "neumann", "periodic"


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False)
class Robin:
    """A wall of a `Stencil` that is cooled, or warmed, by its surroundings.

    The heat that leaves is in proportion to x at the wall, less the value T that `Source.walls` gives it.
    On an axis of N points, with h = 1/(N + 1), x just outside is (x at the edge + biot·h·T)/(1 + biot·h).

    Args:
        biot: The Biot number, which JAX may trace. At 0 the wall is insulated, and at infinity held at T.

    >>> import qkaczmarz_pl as qk
    >>> rod = qk.Stencil([-1, 2, -1], 4, boundary=[("dirichlet", qk.Robin(5))])
    >>> qk.solve(rod, qk.Source(walls={(0, 0): 60})).x.round(3)
    array([50., 40., 30., 20.])
    """

    biot: Scalar

    def __init__(self, biot: Scalar) -> None:
        is_infinite = not is_traced(biot) and np.ndim(biot) == 0 and biot == np.inf
        vars(self)["biot"] = np.inf if is_infinite else checks.traceable_real("biot", biot, zero=True)

    def tree_flatten(self) -> tuple[tuple[Scalar], None]:
        return (self.biot,), None

    @classmethod
    def tree_unflatten(cls, _layout: None, leaves: Sequence[Scalar]) -> Robin:
        """JAX may put anything in a leaf's place, so nothing is checked."""
        wall = object.__new__(cls)
        vars(wall)["biot"] = leaves[0]
        return wall


Boundary: TypeAlias = str | Robin  # one wall
Walls: TypeAlias = tuple[Boundary, Boundary]  # those of one axis: the low one and the high one
BoundaryLike: TypeAlias = Boundary | Sequence[Boundary | Sequence[Boundary]]


def check_boundary(boundary: BoundaryLike | None, periodic: object, axes: int) -> tuple[Walls, ...]:
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False, not {periodic!r}.")
    if boundary is None:
        boundary = PERIODIC if periodic else DIRICHLET
    by_axis = _repeated(boundary, axes)
    if len(by_axis) != axes:
        raise ValueError(
            f"boundary has {len(by_axis)} entries, but the grid has {axes} axes. Pass one name, or a list "
            "with a name or a (low, high) pair for each axis, such as [('neumann', 'dirichlet')] on a line."
        )
    checked = tuple(map(_check_walls, by_axis))
    if periodic and any(PERIODIC not in walls for walls in checked):
        raise ValueError(f"periodic=True contradicts boundary={boundary!r}. Pass only boundary.")
    return checked


def _repeated(given: object, count: int) -> list[object]:
    """The entries of a list, or anything else that many times."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given] * count


def _check_walls(walls: object) -> Walls:
    pair = _repeated(walls, 2)
    if len(pair) != 2:
        raise ValueError(f"An axis has two walls, so boundary takes a name or a pair for it, not {walls!r}.")
    low, high = map(_check_wall, pair)
    if (low == PERIODIC) != (high == PERIODIC):
        raise ValueError(f"An axis wraps around at both of its walls or at neither, so {walls!r} cannot be.")
    return low, high


def _check_wall(wall: object) -> Boundary:
    if not isinstance(wall, Robin):
        return checks.option("boundary", wall, NAMES, ", or Robin(biot)")
    checked = Robin(wall.biot)  # JAX may have replaced its number
    return DIRICHLET if not is_traced(checked) and checked.biot == np.inf else checked


def mirrored_share(wall: Boundary, side: int) -> Scalar:
    """The share of x at the edge that lies just outside the wall."""
    if isinstance(wall, Robin):
        return 1 / (1 + wall.biot / (side + 1))
    return 0.0 if wall == DIRICHLET else 1.0


def held_share(wall: Boundary, side: int) -> Scalar:
    """The share of the wall's value that lies just outside it. It keeps its digits on a huge grid."""
    return wall.biot / (side + 1 + wall.biot) if isinstance(wall, Robin) else 1.0


def is_mirror(wall: Boundary) -> bool:
    """Whether what lies outside the wall depends on x at the edge."""
    return wall not in (DIRICHLET, PERIODIC)


def is_closed(wall: Boundary) -> bool:
    """Whether nothing leaves the grid through the wall."""
    return bool(wall.biot == 0) if isinstance(wall, Robin) else wall != DIRICHLET


def continued(points: np.ndarray, side: int, walls: Walls) -> tuple[np.ndarray, Array]:
    """For each of these points, the point of the axis whose value it has, and the share of that value.

    Those that are zero get `side`. A mirror makes the first point outside repeat the last one inside.
    """
    shares: Array = np.ones(len(points))
    if walls[0] == PERIODIC:
        return points % side, shares
    found = np.array(points)
    is_zero = np.zeros(found.shape, bool)
    while ((found < 0) | (found >= side)).any():
        for is_outside, wall, image in ((found < 0, walls[0], -1), (found >= side, walls[1], 2 * side - 1)):
            is_zero |= is_outside & (wall == DIRICHLET)
            shares = shares * (mirrored_share(wall, side) * is_outside + ~is_outside)
            found = np.where(is_outside, image - found, found)
    return np.where(is_zero, side, found), shares


def frequencies(modes: np.ndarray, side: int, walls: Walls) -> np.ndarray:
    """Those of the waves that fit between these walls, by their numbers from 0."""
    if walls[0] == PERIODIC:
        return 2 * np.pi * modes / side
    half_waves = walls.count(DIRICHLET) / 2
    return 2 * np.pi * (modes + half_waves) / (2 * (side + half_waves))
