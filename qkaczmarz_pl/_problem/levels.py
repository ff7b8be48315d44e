"""Coarse equations: smooth sums of a system's own, which see the errors that single rows remove slowly.

If A x = b then R A x = R b, so these rows change neither the solutions nor the one of least norm.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, csr_matrix, diags_array

from .._support.arrays import EPSILON, Entries, positive_or
from .._support.limits import MAX_ENTRIES
from .._support.streams import without_lines
from .matrix import check_entries, row_norms
from .reduction import Reduction, diagonal
from .tridiagonal import flux_restrictions, is_tridiagonal

Restrictions = Sequence[csr_array]

_COARSEST = {"max_coarse": 2, "max_levels": 40}  # no level is solved, so the last must be only a few rows
_SMOOTHING = 3  # passes of Jacobi. A sweep works on A Aᴴ, so its bumps must be smoother than multigrid's
_STRONG = 0.08  # of the diagonal: a weaker link marks a jump in the coefficients, which no bump may cross
_JUMP = 2  # between diagonal entries, as at an insulated corner: more is worth the set-up of fuller levels
CANCELLED = 1e6 * EPSILON  # of its terms: so small a sum has too few digits left to be an equation
_PROBES = 16  # rows from which the fill of a coarse level is foreseen
_MAX_FILL = 100  # times A's entries, for all levels together. Those of a mesh in space have about 40
_FEW_ENTRIES = 2**22  # which take under a second to multiply out, whatever A has
_HUB = 16  # times the links of a typical node, from which a node would join every bump
_PYAMG_NOTES = re.compile(rb"(Inner|Outer) denominator was zero.*\n?")


_is_for_stored_circuit = ContextVar("is_for_stored_circuit", default=False)


@contextmanager
def for_stored_circuit() -> Iterator[None]:
    """Offer only the candidates that there were while a pickled circuit did not name its restrictions.

    Its gap and its length hold for the levels that were chosen among those.
    """
    token = _is_for_stored_circuit.set(True)
    try:
        yield
    finally:
        _is_for_stored_circuit.reset(token)


def hierarchies(A: Entries) -> Iterator[Restrictions]:
    """Candidates, since no one way to coarsen suits every matrix. A restriction combines rows: hence Aᴴ."""
    if A.shape[0] != A.shape[1]:
        return
    A = csr_array(A)
    if _would_fill(A):
        A = _without_hubs(A)
    if not abs(A).max() or _would_fill(A):
        return
    norms = row_norms(A)
    unit = np.exp2(-np.round(np.log2(np.median(norms[norms > 0]))))
    ways: list[Callable[[csr_matrix], list[csr_matrix]]] = [] if np.iscomplexobj(A) else [_classical]
    ways += [partial(_aggregated, _STRONG), partial(_aggregated, 0.0)]
    if not _is_for_stored_circuit.get():
        ways += _ways_for_jumps(A)
    for way in ways:
        adjoint = csr_matrix(A.conj().T * unit, copy=True)  # pyamg sorts it in place
        adjoint.indices, adjoint.indptr = adjoint.indices.astype(np.int32), adjoint.indptr.astype(np.int32)
        with warnings.catch_warnings(), np.errstate(all="ignore"), without_lines(_PYAMG_NOTES):
            warnings.simplefilter("ignore")  # of zero diagonals and the like. The gap will tell
            try:
                interpolations = way(adjoint)
            except (ValueError, ArithmeticError):
                continue
        found = [csr_array(P.conj().T) for P in interpolations]
        found = list(takewhile(_is_sound, found))
        if found:
            yield found


def copied_restrictions(given: object) -> Restrictions:
    if not isinstance(given, list | tuple):
        raise TypeError(
            f"restrictions must be a list of matrices, not {type(given).__name__}. Put even one in a list."
        )
    return [csr_array(check_entries(R, f"restrictions[{level}]")) for level, R in enumerate(given)]


def check_restrictions(restrictions: Restrictions, rows: int) -> Restrictions:
    """Each must take the rows of the level before it."""
    for level, R in enumerate(restrictions):
        if R.shape[1] != rows:
            before = f"restrictions[{level - 1}]" if level else "A"
            raise ValueError(
                f"restrictions[{level}] has shape {R.shape}, but {before} has {rows} rows. Give it one "
                "column for each. If it is an interpolation P, pass P.T."
            )
        rows = R.shape[0]
    return restrictions


class Stack(NamedTuple):
    """A system with its coarse rows below it.

    Attributes:
        sizes: The rows of each level.
        noise: Their relative rounding error.
        too_full: The first restriction that was left out because its level has too many entries, if any.
    """

    reduction: Reduction
    sizes: list[int]
    noise: float
    too_full: int | None


def stacked(matrix: Entries, restrictions: Restrictions) -> Stack:
    level = csr_array(matrix)
    left = diagonal(np.ones(matrix.shape[0]))  # the level is left·matrix
    terms = row_norms(level)  # for each row, the size of what was summed to make it
    levels, lefts = [level], [left]
    room = min(MAX_ENTRIES, _entry_limit(level) + sum(R.nnz for R in restrictions)) - level.nnz
    noise, too_full = EPSILON, None
    for number, R in enumerate(restrictions):
        coarse = _bounded_product(R, level, room)
        coarse_left = None if coarse is None else _bounded_product(R, left, room)
        if coarse is None or coarse_left is None:
            too_full = number
            break
        level, left = coarse, coarse_left
        terms = abs(R) @ terms
        if not np.isfinite(terms).all():
            break
        room -= level.nnz
        norms = row_norms(level)
        equations = np.flatnonzero(norms > CANCELLED * terms)
        if len(equations):
            levels.append(level[equations])
            lefts.append(left[equations])
            noise = max(noise, EPSILON * (terms[equations] / norms[equations]).max())
    whole = Reduction(scipy.sparse.vstack(levels, format="csr"), scipy.sparse.vstack(lefts, format="csr"))
    return Stack(whole, [level.shape[0] for level in levels], noise, too_full)


def _bounded_product(R: csr_array, level: csr_array, room: int) -> csr_array | None:
    """R·level, unless it has more entries than that. It is made in parts that cannot be large."""
    lengths = np.diff(level.indptr).astype(float)
    bounds = np.minimum((R != 0) @ lengths, level.shape[1])  # on the entries of each row
    if bounds.sum() <= room:
        return R @ level
    starts = np.flatnonzero(np.diff(np.cumsum(bounds) // _FEW_ENTRIES, prepend=-1))
    parts = []
    for start, stop in pairwise([*starts, R.shape[0]]):
        parts.append(R[start:stop] @ level)
        room -= parts[-1].nnz
        if room < 0:
            return None
    return scipy.sparse.vstack(parts, format="csr")


def _entry_limit(A: csr_array) -> int:
    return min(MAX_ENTRIES, max(_FEW_ENTRIES, _MAX_FILL * A.nnz))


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


def _ways_for_jumps(A: csr_array) -> list[Callable[[csr_matrix], list[csr_matrix]]]:
    """The ways to coarsen that keep their gap where the coefficients jump."""
    if is_tridiagonal(A):
        return [_flux_bumps]
    sizes = abs(A.diagonal())
    has_jump = sizes.max() > _JUMP * sizes.min()
    return [partial(_classical, is_thorough=True)] if has_jump and not np.iscomplexobj(A) else []


def _classical(A: csr_matrix, is_thorough: bool = False) -> list[csr_matrix]:
    """Ruge and Stüben's interpolation, with one more pass of Jacobi smoothing.

    A thorough one takes a second pass of that, and of their coarsening. It has about twice the entries, and
    keeps its gap at a jump in the coefficients.
    """
    import pyamg  # here, since most runs need no levels

    found = []
    splitting = "RS", {"second_pass": is_thorough}
    for level in pyamg.ruge_stuben_solver(A, CF=splitting, **_COARSEST).levels[:-1]:
        weights = np.sign(level.A.diagonal()) / positive_or(np.ravel(abs(level.A).sum(axis=1)), 1.0)
        interpolation = level.P
        for _ in range(1 + is_thorough):
            interpolation = interpolation - diags_array(weights) @ (level.A @ interpolation)
        found.append(interpolation)
    return found


def _flux_bumps(A: csr_matrix) -> list[csr_matrix]:
    return [csr_matrix(R.conj().T) for R in flux_restrictions(csr_array(A.conj().T))]


def _aggregated(strong: float, A: csr_matrix) -> list[csr_matrix]:
    import pyamg

    # pyamg's default weighting would draw on NumPy's global generator.
    smooth = "jacobi", {"degree": _SMOOTHING, "weighting": "local"}
    strength = "symmetric", {"theta": strong}
    return [
        level.P
        for level in pyamg.smoothed_aggregation_solver(
            A, strength=strength, smooth=smooth, **_COARSEST
        ).levels[:-1]
    ]


def _is_sound(R: csr_array) -> bool:
    return bool(0 < R.shape[0] < R.shape[1] and np.isfinite(R.data).all() and R.data.any())


def _would_fill(A: csr_array) -> bool:
    """Whether smooth bumps would be too large to hold, as on a network with hubs."""
    size, limit = A.shape[0], _entry_limit(A)
    if _links(A).max() ** 2 > limit:  # the probes could miss such a node
        return True
    pattern = abs(A) > 0
    probes = np.linspace(0, size - 1, _PROBES).astype(int)
    reached = scipy.sparse.eye_array(size, format="csr", dtype=bool)[probes]
    for _ in range(_SMOOTHING + 1):
        reached = reached + reached @ pattern
    return bool(size * reached.nnz / _PROBES > limit)


def _links(A: csr_array) -> np.ndarray:
    """For each node, the entries in its row or in its column, whichever are more."""
    return np.maximum(np.diff(A.indptr), np.bincount(A.indices, minlength=A.shape[1])).astype(float)


def _without_hubs(A: csr_array) -> csr_array:
    """For coarsening alone, a hub keeps only its diagonal. Its own equation stays on the finest level."""
    links = _links(A)
    is_hub = links > _HUB * max(1.0, np.median(links))
    others = diagonal(1.0 * ~is_hub)
    spared = csr_array(others @ A @ others + diagonal(A.diagonal() * is_hub))
    spared.eliminate_zeros()
    return spared
