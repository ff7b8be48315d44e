"""The levels of a tridiagonal matrix, whose bumps carry one flux through any jump in its entries.

A bump sums the equations on three cells so that their sum is constant on each of those. So a level is
again a tridiagonal matrix, with a row for each bump and a column for each cell. The next follows from it.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from .._support.arrays import positive_or
from .matrix import row_norms

_FEWEST_CELLS = 4  # that are still joined in pairs


def is_tridiagonal(A: csr_array) -> bool:
    """Whether it links some unknowns, and only those that are next to each other."""
    rows, columns = A.nonzero()
    return bool(abs(rows - columns).max(initial=0) == 1)


def flux_restrictions(A: csr_array) -> list[csr_array]:
    """The restrictions of a tridiagonal matrix, from the finest level to the coarsest."""
    level = A
    found = []
    while level.shape[0] >= _FEWEST_CELLS:
        # Cells join in pairs. An odd one out joins the last pair.
        starts = np.append(np.arange(0, level.shape[0] - 1, 2), level.shape[0])
        R = _restriction(level, starts)
        found.append(R)
        level = (R @ level)[:, starts[:-1]]
    return found


def _restriction(level: csr_array, starts: np.ndarray) -> csr_array:
    """For each coarse cell, the sum of the bumps around it that has no step inside any coarse cell."""
    size, count = level.shape[0], len(starts) - 1
    scales = 1 / positive_or(row_norms(level), 1.0)
    unit = csr_array(diags_array(scales) @ level)
    inner = np.setdiff1d(np.arange(size), starts)
    steps = unit[:, inner] - unit[:, inner - 1]
    # A coarse bump reaches over its two neighbours, and the fine bumps at their far ends would reach further.
    cells = np.arange(count)
    lower, upper = np.maximum(cells - 1, 0), np.minimum(cells + 2, count)
    first_bumps = starts[lower] + (cells > 0)
    widths = starts[upper] - (cells < count - 1) - first_bumps
    first_steps = starts[lower] - lower
    parts = []
    for width in np.unique(widths):
        own = np.flatnonzero(widths == width)
        bumps = first_bumps[own, None] + np.arange(width)
        conditions = first_steps[own, None] + np.arange(width - 1)
        at_bumps, at_conditions = np.broadcast_arrays(bumps[:, None, :], conditions[:, :, None])
        local = np.asarray(steps[at_bumps.ravel(), at_conditions.ravel()]).reshape(at_bumps.shape)
        weights = np.linalg.svd(local)[2][:, -1].conj() * scales[bumps]
        weights /= np.take_along_axis(weights, np.argmax(abs(weights), axis=1)[:, None], axis=1)
        parts.append(coo_array((weights.ravel(), (own.repeat(width), bumps.ravel())), shape=(count, size)))
    return csr_array(sum(parts[1:], parts[0]))
