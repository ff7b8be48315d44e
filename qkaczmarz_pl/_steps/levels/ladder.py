"""How a stencil's grid is coarsened. Each *rung* of its ladder has a level for each axis."""

from functools import reduce

import numpy as np

from ..._problem.materials import differences
from ..._problem.stencil import Stencil, body_of, is_plain
from ..._problem.walls import PERIODIC
from ..._support.arrays import wires_for
from .splines import bump

Levels = tuple[int, ...]  # one for each axis

_WEAKER = 4  # from one rung to the next, as a second difference gets on cells that are twice as wide
_FAINT = 1e-100  # of the strongest axis: the strength of one along which no weight reaches


def ladder(stencil: Stencil) -> list[Levels]:
    """From single points to the widest cells. A plain stencil coarsens all its axes together.

    A level removes the errors that are rough along its strongest axes. So any other stencil coarsens only
    those, until the others have caught up. Time weakens half as fast, and may take two levels at once.
    """
    widest = _widest(stencil)
    if is_plain(stencil):
        top = max(0, wires_for(max(stencil.grid)) - 2)
        return [tuple(min(rung, level) for level in widest) for rung in range(top + 1)]
    first, second = _strengths(stencil)

    def strengths(levels: np.ndarray) -> np.ndarray:
        return np.maximum(first / 2.0**levels, second / 4.0**levels)

    most_moves = np.ones(len(widest), int)
    most_moves[0] += body_of(stencil).has_time
    levels = np.zeros(len(widest), int)
    rungs = [tuple(levels.tolist())]
    while rungs[-1] != widest:
        goal = strengths(levels)[levels < widest].max() / _WEAKER
        for move in range(2):
            comes_nearer = strengths(levels) / goal > goal / strengths(levels + 1)
            levels = levels + (comes_nearer & (levels < widest) & (move < most_moves))
        rungs.append(tuple(levels.tolist()))
    return rungs


def top_level(stencil: Stencil) -> int:
    """The number of the last rung."""
    return len(ladder(stencil)) - 1


def dominances(stencil: Stencil) -> list[float]:
    """For each rung, how far the weights' sum rules its rows in every layer. Near 1, no coarser one helps."""
    weights = abs(differences(stencil))
    rungs = ladder(stencil)
    if is_plain(stencil):  # where a short axis counts as if it were coarsened down to one cell
        rungs = [tuple(min(rung, wires_for(side)) for side in stencil.grid) for rung in range(len(rungs))]
    return [_dominance(weights, levels) for levels in rungs]


def _dominance(weights: np.ndarray, levels: Levels) -> float:
    sizes = []
    for level in levels:
        lengths = np.linalg.norm(bump(level), axis=(1, 2))
        sizes.append(lengths / lengths[0])
    terms = (weights * reduce(np.multiply.outer, sizes)).reshape(-1, 3 ** len(levels))
    return float((terms[:, 0] / terms.sum(axis=1)).min())


def _widest(stencil: Stencil) -> Levels:
    """A ring ends with one cell, whose bump is a constant. No cell is wider than a layer.

    Between walls, a plain stencil ends with four cells. Any other goes on to two, so that one window holds
    the constant, which little else may fix.
    """
    body = body_of(stencil)
    found = []
    for axis, (side, walls) in enumerate(zip(body.grid, body.boundary, strict=True)):
        cells = 1 if PERIODIC in walls else 4 if is_plain(stencil) else 2
        if axis == body.layered_axis:
            cells = max(cells, body.layer_count)
        found.append(max(0, wires_for(side) - wires_for(cells)))
    return tuple(found)


def _strengths(stencil: Stencil) -> tuple[np.ndarray, np.ndarray]:
    """For each axis, the size of its first difference and of its second, midway between the layers'."""
    sizes = abs(differences(stencil))
    sizes = np.maximum(sizes / sizes.max(), _FAINT)
    midway = np.sqrt(sizes.min(axis=0) * sizes.max(axis=0))
    lines = np.array([np.moveaxis(midway, axis, 0).reshape(3, -1)[:, 0] for axis in range(midway.ndim)])
    return lines[:, 1], 2 * lines[:, 2]
