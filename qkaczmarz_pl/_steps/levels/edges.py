"""The conditions that a stencil sets its bumps at walls and interfaces, and when no bump can meet them."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._problem.materials import layer_weights, weights_between
from ..._problem.parts import unfelt
from ..._problem.stencil import Stencil, body_of
from ..._problem.walls import PERIODIC, Boundary, Robin, is_mirror
from ..._support.arrays import ROUNDING
from .splines import UNIFORM, Edge, Interface, Link, Wall

MAX_LAYERS = 16  # no cell is wider than a layer, so the sweeps grow with their number, and so does each W
_LEAST_SIDE = 8  # of the longest axis, so that a window is only a part of the grid


class Edges(NamedTuple):
    """For each layer of an axis, what a bump meets at its low end and at its high end."""

    low: tuple[Edge, ...]
    high: tuple[Edge, ...]

    @property
    def are_uniform(self) -> bool:
        """Whether the axis is a ring of one material."""
        return self.low == (UNIFORM,)


def obstacle(stencil: Stencil) -> str:
    """Why its levels cannot be made of these bumps, if so. Such a stencil takes the levels of its matrix."""
    body = body_of(stencil)
    if any(side.bit_count() != 1 for side in body.grid):
        return "its sides are not all powers of two"
    if max(body.centre) > 1:
        return f"its weights have shape {stencil.weights.shape}, and so reach further than the next point"
    # On a side of one point only the central weights count, so they could all vanish.
    if max(body.grid) < _LEAST_SIDE or min(body.grid) == 1:
        return "it has too short a side"
    if not body.outline.any():
        return "its weights are all zero"
    if body.layer_count > MAX_LAYERS:
        return f"it has more than {MAX_LAYERS} layers"
    try:
        for axis in range(len(body.grid)):
            edges_of(stencil, axis)
    except _NoCondition as cause:
        return str(cause)
    return ""


class _NoCondition(ValueError):
    """The weights ask more of a bump at some edge than it can meet."""


def edges_of(stencil: Stencil, axis: int) -> Edges:
    body = body_of(stencil)
    count = body.layer_count if axis == body.layered_axis else 1
    is_ring = PERIODIC in body.boundary[axis]
    low: list[Edge] = [UNIFORM] * count
    high: list[Edge] = [UNIFORM] * count
    for layer in range(0 if is_ring and count > 1 else 1, count):
        high[layer - 1], low[layer] = _interface(stencil, (layer - 1) % count, layer)
    if not is_ring:
        low[0] = _wall(stencil, axis, 0)
        high[-1] = _wall(stencil, axis, 1)
    return Edges(tuple(low), tuple(high))


def _wall(stencil: Stencil, axis: int, side: int) -> Wall:
    """One condition must serve all the weights that reach over the wall, and all that reach away from it."""
    body = body_of(stencil)
    wall = body.boundary[axis][side]
    weights = layer_weights(stencil)
    if axis == body.layered_axis:
        weights = weights[[-side]]
    over, away = np.moveaxis(weights, 1 + axis, 0)[[0, 2] if side == 0 else [2, 0]]
    if body.has_time and axis == 0 and not away.any():
        return Wall(Fraction(1), Fraction(1))  # the adjoint sets no condition at the start, so bumps are flat
    if not is_mirror(wall):
        return Wall()
    ratio = _ratio([over, away], body.grid, "its weights on the two sides of an insulated or cooled wall")
    over_share, away_share = ratio or (Fraction(1), Fraction(1))
    mirror = _mirror(wall, body.grid[axis])
    return Wall(away_share, mirror * over_share, mirror)


def _mirror(wall: Boundary, side: int) -> Fraction:
    return 1 / (1 + Fraction(float(wall.biot)) / (side + 1)) if isinstance(wall, Robin) else Fraction(1)


def _interface(stencil: Stencil, below: int, above: int) -> tuple[Interface, Interface]:
    """The interface between two layers, as a bump in the lower one meets it, and as one in the upper does."""
    axis = body_of(stencil).layered_axis
    links = []
    for pair in ((below, below), (below, above), (above, above)):
        links += list(np.moveaxis(weights_between(stencil, *pair), axis, 0)[[0, 2]])
    ratio = _ratio(links, stencil.grid, "its weights in two neighbouring layers")
    if ratio is None or ratio[:2] == ratio[2:4] == ratio[4:]:
        return UNIFORM, UNIFORM
    if not all(ratio):
        raise _NoCondition("its weights look only one way across an interface")
    is_diagonal = np.ones(links[0].shape, bool)
    is_diagonal[(1,) * (links[0].ndim - 1)] = False
    if any(link[is_diagonal].any() for link in links):
        raise _NoCondition("its weights link diagonal neighbours across an interface")
    downward = [Link(*ratio[k : k + 2]) for k in (0, 2, 4)]
    upward = [Link(link.inward, link.outward) for link in downward]
    return Interface(*upward), Interface(*downward[::-1])


def _ratio(arrays: Sequence[np.ndarray], grid: Sequence[int], name: str) -> tuple[Fraction, ...] | None:
    """The proportion in which arrays of fractions stand to each other, or None if all are zero."""
    table = np.array([array.ravel() for array in arrays]).T
    largest = max(table, key=lambda row: np.abs(row).max())
    pivot = np.argmax(np.abs(largest))
    if not largest[pivot]:
        return None
    ratio = largest / largest[pivot]
    defect = np.abs(table - np.outer(table[:, pivot], ratio)).max() / abs(largest[pivot])
    if defect > min(ROUNDING, unfelt(grid)):
        raise _NoCondition(f"{name} are not in proportion")
    return tuple(ratio)
