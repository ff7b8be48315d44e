"""Classical estimates of a matrix's spectrum. They choose parameters and word warnings, and never give x."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .._support.arrays import EPSILON, Array, Entries, dense, is_traced, namespace, norm

_MAX_SVD_WORK = 2**33  # rows · columns · min(rows, columns): a few seconds
_MAX_SVD_ENTRIES = 2**24  # a dense copy of 128 MB
_MAX_KRYLOV_WORK = 2**29  # entries touched, which takes a few seconds too
_INVERSE_ROUNDS, _POWER_ROUNDS = 5, 30  # enough for the two extreme values to a few per cent
_QUICK = 128  # times less work than the most for an SVD


class Spectrum(NamedTuple):
    """The extreme nonzero singular values. `rank` is None when they are only estimates."""

    smallest: float
    largest: float
    rank: int | None


def is_quick(matrix: Entries) -> bool:
    """Whether `spectrum` is exact, and takes a small part of a second."""
    return math.prod(matrix.shape) * min(matrix.shape) <= _MAX_SVD_WORK // _QUICK


def is_exact(shape: tuple[int, ...]) -> bool:
    """Whether `spectrum` takes a dense SVD of a matrix of this shape."""
    return math.prod(shape) <= _MAX_SVD_ENTRIES and math.prod(shape) * min(shape) <= _MAX_SVD_WORK


def spectrum(matrix: Entries, noise: float = 0.0) -> Spectrum:
    """By a dense SVD where that is cheap, else by Krylov iterations, which may put `smallest` too high.

    Values count as zero by NumPy's rule, and also up to `noise`.
    """
    if is_traced(matrix) or is_exact(matrix.shape):
        xp = namespace(matrix)
        values = xp.linalg.svd(matrix if is_traced(matrix) else dense(matrix), compute_uv=False)
        rank = (values > xp.maximum(noise, values[0] * max(matrix.shape) * EPSILON)).sum()
        return Spectrum(xp.where(rank, values[rank - 1], 1.0)[()], xp.where(rank, values[0], 1.0)[()], rank)
    if not abs(matrix).max():
        return Spectrum(1.0, 1.0, 0)
    adjoint = matrix.conj().T
    high = low = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[1])
    for _ in range(_POWER_ROUNDS):
        high = matrix @ (adjoint @ (high / norm(high)))
    for _ in range(_INVERSE_ROUNDS):  # inverse iteration, which stays clear of the null space
        low = _krylov(adjoint, _krylov(matrix, low / norm(low), 1e-8)[0], 1e-8)[0]
    return Spectrum(float(norm(adjoint @ low) / norm(low)), math.sqrt(norm(high)), None)


def looks_inconsistent(matrix: Entries, target: Array, tol: float) -> bool:
    """Whether `target` lies more than `tol` outside the matrix's range, as far as LSMR can tell."""
    _, _, _, misfit, gradient, size, *_ = _krylov(matrix, target, 1e-12)
    return bool(misfit > max(tol / 10, 1e-11) * norm(target) and gradient <= 1e-9 * size * misfit)


def _krylov(matrix: Entries, target: Array, tol: float) -> tuple[Any, ...]:
    iterations = min(50 * min(matrix.shape) + 100, max(50, _MAX_KRYLOV_WORK // max(1, matrix.size)), 20_000)
    target = target.astype(np.result_type(matrix.dtype, target.dtype))
    return scipy.sparse.linalg.lsmr(matrix, target, atol=tol, btol=tol, conlim=0, maxiter=iterations)
