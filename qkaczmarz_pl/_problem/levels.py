"""Coarse equations: smooth sums of a system's own, which see the errors that single rows remove slowly.

If A x = b then R A x = R b, so these rows change neither the solutions nor the one of least norm.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import takewhile

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, csr_matrix, diags_array

from .._support.arrays import EPSILON, Entries, positive_or
from .._support.limits import MAX_ENTRIES
from .matrix import check_entries, row_norms
from .reduction import Reduction, diagonal

Restrictions = Sequence[csr_array]

_COARSEST = {"max_coarse": 2, "max_levels": 40}  # no level is solved, so the last must be only a few rows
_SMOOTHING = 3  # passes of Jacobi. A sweep works on A Aᴴ, so its bumps must be smoother than multigrid's
_STRONG = 0.08  # of the diagonal: a weaker link marks a jump in the coefficients, which no bump may cross
_CANCELLED = 1e6 * EPSILON  # of its terms: so small a sum has too few digits left to be an equation
_PROBES = 16  # rows from which the fill of a coarse level is foreseen


def hierarchies(A: Entries) -> Iterator[Restrictions]:
    """Candidates, since no one way to coarsen suits every matrix. A restriction combines rows: hence Aᴴ."""
    if A.shape[0] != A.shape[1] or not abs(A).max() or _would_fill(A := csr_array(A)):
        return
    unit = np.exp2(-np.round(np.log2(np.median((norms := row_norms(A))[norms > 0]))))
    ways: list[Callable[[csr_matrix], list[csr_matrix]]] = [] if np.iscomplexobj(A) else [_classical]
    ways += [partial(_aggregated, _STRONG), partial(_aggregated, 0.0)]
    for way in ways:
        own = csr_matrix(A.conj().T * unit, copy=True)  # pyamg sorts it in place
        own.indices, own.indptr = own.indices.astype(np.int32), own.indptr.astype(np.int32)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # of zero diagonals and the like. The gap will tell
            try:
                interpolations = way(own)
            except (ValueError, ArithmeticError):
                continue
        found = [csr_array(P.conj().T) for P in interpolations]
        if found := list(takewhile(_is_sound, found)):
            yield found


def check_restrictions(given: object, rows: int) -> Restrictions:
    if not isinstance(given, list | tuple):
        raise TypeError(
            f"restrictions must be a list of matrices, not {type(given).__name__}. Put even one in a list."
        )
    checked = []
    for level, own in enumerate(given):
        checked.append(R := csr_array(check_entries(own, f"restrictions[{level}]")))
        if R.shape[1] != rows:
            before = f"restrictions[{level - 1}]" if level else "A"
            raise ValueError(
                f"restrictions[{level}] has shape {R.shape}, but {before} has {rows} rows. Give it one "
                "column for each. If it is an interpolation P, pass P.T."
            )
        rows = R.shape[0]
    return checked


def stacked(matrix: Entries, restrictions: Restrictions) -> tuple[Reduction, list[int], float]:
    """The system with its coarse rows below it, the rows of each level, and their rounding error."""
    level, left = csr_array(matrix), diagonal(np.ones(matrix.shape[0]))
    rows, lefts, terms, noise = [level], [left], row_norms(level), EPSILON
    for R in restrictions:
        level, left, terms = R @ level, R @ left, abs(R) @ terms
        sizes = row_norms(level)
        if sum(own.nnz for own in rows) + level.nnz > MAX_ENTRIES or not np.isfinite(terms).all():
            break
        if len(kept := np.flatnonzero(sizes > _CANCELLED * terms)):
            rows, lefts = [*rows, level[kept]], [*lefts, left[kept]]
            noise = max(noise, EPSILON * (terms[kept] / sizes[kept]).max())
    whole, whole_left = (scipy.sparse.vstack(parts, format="csr") for parts in (rows, lefts))
    return Reduction(whole, whole_left), [own.shape[0] for own in rows], noise


def lifted(restrictions: Restrictions, shape: tuple[int, int], equations: int) -> Restrictions:
    """Those of a matrix of this shape, for a system that starts with its rows and may end with Aᴴ."""
    rows, columns = shape
    if not restrictions or equations == rows:
        return restrictions
    picks = [scipy.sparse.eye_array(rows, equations)]
    if rows == columns and equations >= rows + columns:
        picks.append(scipy.sparse.eye_array(columns, equations, k=equations - columns))
    first, *rest = (scipy.sparse.block_diag([R] * len(picks), "csr") for R in restrictions)
    return [csr_array(first @ scipy.sparse.vstack(picks)), *rest]


def _classical(A: csr_matrix) -> list[csr_matrix]:
    """Ruge and Stüben's interpolation, with one more pass of Jacobi smoothing."""
    import pyamg  # here, since most runs need no levels

    levels = pyamg.ruge_stuben_solver(A, **_COARSEST).levels[:-1]
    weights = [
        np.sign(own.A.diagonal()) / positive_or(np.ravel(abs(own.A).sum(axis=1)), 1.0) for own in levels
    ]
    return [own.P - diags_array(w) @ (own.A @ own.P) for own, w in zip(levels, weights, strict=True)]


def _aggregated(strong: float, A: csr_matrix) -> list[csr_matrix]:
    import pyamg

    # pyamg's default weighting would draw on NumPy's global generator.
    smooth = "jacobi", {"degree": _SMOOTHING, "weighting": "local"}
    strength = "symmetric", {"theta": strong}
    return [
        own.P
        for own in pyamg.smoothed_aggregation_solver(A, strength=strength, smooth=smooth, **_COARSEST).levels[
            :-1
        ]
    ]


def _is_sound(R: csr_array) -> bool:
    return bool(0 < R.shape[0] < R.shape[1] and np.isfinite(R.data).all() and R.data.any())


def _would_fill(A: csr_array) -> bool:
    """Whether smooth bumps would be too large to hold, as on a network with hubs."""
    size, links = A.shape[0], abs(A) > 0
    reached = scipy.sparse.eye_array(size, format="csr", dtype=bool)[
        np.linspace(0, size - 1, _PROBES).astype(int)
    ]
    for _ in range(_SMOOTHING + 1):
        reached = reached + reached @ links
    return bool(size * reached.nnz / _PROBES > MAX_ENTRIES)
