"""The places of a matrix that new entries may fill, for a `Solver` that was set up on other entries."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._problem.stencil import body_of
from .base import LinearMap
from .grid import Grid
from .stored import Dense, Sparse

_SMALL_ENTRIES = 2**16  # past these, a call to the host costs little beside the run
_FEW_COLUMNS = 8  # on which blocks and levels save next to nothing
_DENSE_SHARE = 0.25  # of the places, from which a sparse matrix is no mesh


def pattern_of(A: LinearMap) -> csr_array | None:
    """1 in each place where new entries are expected, or None if A's rows are circuits.

    A stored zero of a sparse matrix counts.
    """
    if isinstance(A, Sparse):
        return csr_array(replace(A, values=np.ones(len(A.values))).argument()).sign()
    if isinstance(A, Grid):
        return A.pattern_with(1.0 * body_of(A.stencil).outline).stencil.tocsr().sign()
    return csr_array(A.entries != 0, dtype=float) if A.has_columns else None


def has_triplets(A: LinearMap) -> bool:
    """Whether a trace can list its entries with their places."""
    return isinstance(A, Dense | Sparse | Grid)


def is_small_and_dense(A: LinearMap) -> bool:
    """Whether its rows in order are a fair circuit, so that it needs no choice on the host."""
    rows, columns = A.shape
    if not has_triplets(A) or rows * columns > _SMALL_ENTRIES:
        return False
    if isinstance(A, Dense) or columns <= _FEW_COLUMNS:
        return True
    return isinstance(A, Sparse) and len(A.values) >= _DENSE_SHARE * rows * columns


def check_shape(first: LinearMap, new: LinearMap) -> None:
    if new.shape != first.shape:
        raise ValueError(
            f"A has shape {new.shape}, but this Solver was set up for {first.shape}. "
            "Pass new entries of that shape, or make a new Solver."
        )


def check_pattern(first: LinearMap, new: LinearMap) -> None:
    """Refuse concrete new entries that lie off the pattern.

    A dense matrix or a circuit may fill any place, and a stencil any of its weights, also one that was zero.
    """
    if isinstance(first, Grid):
        if isinstance(new, Grid) and _layout(new) == _layout(first):
            return
        first = _filled(first)
    elif not isinstance(first, Sparse):
        return
    filled = csr_array(new.entries != 0, dtype=float)
    rows, columns = (filled > pattern_of(first)).nonzero()
    if len(rows):
        place = np.argmin(rows)
        raise ValueError(
            f"A[{rows[place]}, {columns[place]}] is not zero, but lies off the pattern that this Solver "
            "was set up for. Make a new Solver, from a matrix that stores every place that may be filled."
        )


def _filled(A: Grid) -> Grid:
    return A.pattern_with(np.ones(A.stencil.weights.shape))


def _layout(A: Grid) -> tuple[object, ...]:
    return A.stencil.grid, _filled(A).stencil.boundary, A.stencil.weights.shape
