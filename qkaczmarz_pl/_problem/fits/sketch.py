"""A right preconditioner for a tall matrix, from the SVD of a few random sums of its rows.

The method is that of Meng, Saunders and Mahoney (arXiv:1109.5981). It does not see b.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..._support import checks
from ..._support.arrays import EPSILON, Entries, dense
from ..problem import LinearProblem
from ..scaling import Change, Scaling

_FEWEST_ROWS = 4  # of the sketch, for each column. They leave a condition number near 3, at times of 7
_MOST_ROWS = 100  # which leave about 1.2
_SHARES = 8  # rows of the sketch to which each row of A is added
_TRIES = 3  # a sketch hardly ever loses a direction, so more would not help
_DISTORTION = 8  # by which a sound sketch's null space may miss that of A, in rounding errors


def is_tall(shape: tuple[int, int]) -> bool:
    rows, columns = shape
    return rows >= 2 * columns


def check_tall(shape: tuple[int, int]) -> None:
    rows, columns = shape
    if not is_tall(shape):
        raise ValueError(
            f"precondition='sketch' needs a tall A, with at least twice as many rows as columns, and not one "
            f"of {rows} × {columns}. Use precondition='scale', or leave it out."
        )
    checks.size("A times the sketch's preconditioner, which is dense,", rows * columns, "Leave it out.")


def sketch_rows(shape: tuple[int, int]) -> int:
    """As many as keep the SVD as cheap as one pass over A, within the two limits."""
    rows, columns = shape
    return int(np.clip(rows // columns, _FEWEST_ROWS * columns, _MOST_ROWS * columns))


def expected_condition(shape: tuple[int, int]) -> float:
    """That of a Gaussian matrix of the sketch's shape."""
    spread = math.sqrt(shape[1] / sketch_rows(shape))
    return (1 + spread) / (1 - spread)


def sketched(problem: LinearProblem, seed: int) -> Scaling:
    """The problem's matrix with nearly orthonormal columns, and a column of zeros for each that it lacks.

    x is kept out of the null space, so it has the least norm. The rank is the problem's own, and each
    direction's length is measured on the matrix itself. So a poor sketch cannot drop one unnoticed.
    """
    start = problem.best
    live = np.flatnonzero(problem.lengths)
    if not len(live):
        return start
    matrix = start.weighted[:, live]
    rng = np.random.default_rng(seed)
    for _ in range(_TRIES):
        _, values, adjoint = np.linalg.svd(dense(_mixing(matrix.shape, rng) @ matrix), full_matrices=False)
        directions = adjoint.conj().T
        lengths = np.linalg.norm(matrix @ directions, axis=0)
        rounding = max(start.rounding_floor, max(matrix.shape) * EPSILON * lengths.max())
        rank = problem.rank or int(np.sum(values > max(matrix.shape) * EPSILON * values[0]))
        if lengths[rank:].max(initial=0) <= _DISTORTION * rounding:
            break
    assert start.right is not None
    in_users_units = start.right[:, live] @ directions
    kept = in_users_units[:, :rank]
    null = in_users_units[:, rank:]
    tilt = 0.0
    if null.size:
        basis, sizes, _ = np.linalg.svd(null, full_matrices=False)
        # The angle to the true null space, as the change back to the user's units may magnify it.
        angle = (lengths[rank:].max() + EPSILON * lengths.max()) / start.spectrum.smallest
        tilt = float(angle * np.linalg.norm(kept, 2) / sizes.min())
        kept = kept - basis @ (basis.conj().T @ kept)
    right = np.zeros((len(kept), len(kept)), kept.dtype)
    right[:, live[:rank]] = kept / np.maximum(lengths[:rank], rounding)
    return replace(problem.plain.through(csr_array(right), Change.SKETCHED), tilt=tilt)


def _mixing(shape: tuple[int, int], rng: np.random.Generator) -> Entries:
    """The random matrix, which is sparse."""
    rows = shape[0]
    height = sketch_rows(shape)
    places = rng.integers(height, size=rows * _SHARES)
    starts = _SHARES * np.arange(rows + 1)
    return csc_array((rng.standard_normal(len(places)), places, starts), shape=(height, rows))
