"""Bounds on the singular values of a stencil with layers, cooled walls or time, which has no one symbol.

No singular value lies below the least eigenvalue of the Hermitian part. Where no weight links a diagonal
neighbour, that part is a sum over the axes, and each axis needs only the eigenvalue of a line.
"""

import numpy as np
import scipy.linalg

from .._support.arrays import EPSILON, ROUNDING
from .parts import Part, exact, rounded
from .stencil import Stencil, body_of, stencil_of
from .taps import Body
from .walls import PERIODIC, is_closed

_LONGEST_LINE = 2**22  # points, whose least eigenvalue takes about a second


def is_conserving(stencil: Stencil) -> bool:
    """Whether it takes a constant to zero, since its weights sum to zero and nothing leaves by a wall."""
    parts = body_of(stencil).parts
    if not all(is_closed(wall) for walls in stencil.boundary for wall in walls):
        return False
    least_size = min(np.abs(part.weights).sum() for part in parts if part is parts[0] or part.weights.any())
    return bool(abs(_weight_sum(stencil)) <= ROUNDING * least_size)


def largest_bound(stencil: Stencil) -> float:
    """An upper bound on the singular values."""
    total = 0.0
    for weights, layers in body_of(stencil).parts:
        size = np.abs(weights).sum()
        total += size if layers is None else abs(weights.sum()) + 2 * size * layers.max()
    return float(total)


def least_bound(stencil: Stencil) -> float:
    """A lower bound on the singular values, or 0 if none is known."""
    body = body_of(stencil)
    offsets = np.argwhere(body.outline) - body.centre
    if np.abs(offsets).sum(axis=1).max(initial=0) > 1 or max(body.grid) > _LONGEST_LINE:
        return 0.0
    carried = _carried_in_time(body)
    turn = np.sign(carried or stencil.weights[body.centre]).conjugate()
    axes = range(1 if carried else 0, len(body.grid))
    least = (turn * _weight_sum(stencil)).real + sum(_least_along(body, axis, turn) for axis in axes)
    if not carried:
        return max(0.0, float(least))
    # Each step in time multiplies the norm by at most `growth`, and the inverse is the sum of those steps.
    if abs(carried) + least <= 0:
        return 0.0
    growth = abs(carried) / (abs(carried) + least)
    with np.errstate(over="ignore"):
        return float(abs(carried) / np.sum(growth ** np.arange(1.0, body.grid[0] + 1)))


def _weight_sum(stencil: Stencil) -> complex:
    weights = exact(np.array([part.weights for part in body_of(stencil).parts]))
    return complex(rounded(weights.reshape(-1, 2).sum(axis=0), is_complex=True))


def _neighbours(weights: np.ndarray, axis: int) -> np.ndarray:
    """The weights of the lower and the upper neighbour on an axis."""
    across = np.moveaxis(weights, axis, 0).reshape(weights.shape[axis], -1)
    line = across[:, across.shape[1] // 2]
    return line[[0, -1]] if len(line) > 1 else np.zeros(2)


def _carried_in_time(body: Body) -> complex:
    """The factor with which each instant takes over the one before, or the one after. 0 if it takes both."""
    if not body.has_time:
        return 0.0
    earlier, later = np.sum([_neighbours(np.asarray(part.weights), 0) for part in body.parts], axis=0)
    return 0.0 if earlier and later else -(earlier + later)


def _least_along(body: Body, axis: int, turn: complex) -> float:
    """The least eigenvalue of the Hermitian part of the links along an axis, in whichever layer."""
    parts = []
    for weights, layers in body.parts:
        lower, upper = turn * _neighbours(np.asarray(weights), axis)
        parts.append(Part(np.array([lower, -lower - upper, upper]), layers))
    line = Body(tuple(parts), (body.grid[axis],), (body.boundary[axis],), False)
    if axis == body.layered_axis:
        return _least_eigenvalue(line)
    count = body.layer_count
    conductivities = np.array(
        [np.ones(count) if layers is None else np.repeat(layers, count // len(layers)) for _, layers in parts]
    )
    in_layers = np.unique(conductivities.T @ np.array([part.weights for part in parts]), axis=0)
    return min(_least_eigenvalue(line._replace(parts=(Part(weights),))) for weights in in_layers)


def _least_eigenvalue(line: Body) -> float:
    """That of the line's Hermitian part, less its rounding error. A ring gets Gershgorin's bound."""
    matrix = stencil_of(line).tocsr()
    part = (matrix + matrix.conj().T) / 2
    diagonal = part.diagonal().real
    sizes = abs(part).sum(axis=1)
    if PERIODIC in line.boundary[0] or len(diagonal) == 1:
        least = (diagonal + abs(diagonal) - sizes).min()
    else:
        (least,) = scipy.linalg.eigvalsh_tridiagonal(diagonal, abs(part.diagonal(1)), "i", (0, 0))
    return float(least - 8 * EPSILON * sizes.max())
