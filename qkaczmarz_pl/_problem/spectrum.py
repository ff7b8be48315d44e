"""Classical estimates of a matrix's spectrum. They choose parameters and word warnings, and never give x."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from .._support.arrays import EPSILON, Array, Entries, dense, is_traced, namespace, norm

_MAX_SVD_WORK = 2**33  # rows · columns · min(rows, columns): a few seconds
_MAX_SVD_ENTRIES = 2**24  # a dense copy of 128 MB
KRYLOV_WORK = 2**29  # entries touched, which takes a few seconds too
LONG_KRYLOV_WORK = 2**33  # as many as the longest run by default, to confirm an x that seems right
_STEP_WORK = 2**14  # the fixed cost of a Krylov iteration, in entries
_QUICK = 128  # times less work than the most for an SVD
_SEED = 1301_1107  # not a small one, which a user's own x may have been drawn with
_FOUND = 1e-5  # left of a standard normal start: the chance that a direction had so little of it is as small
_VANISHED = 8 * EPSILON  # of its image, which then holds only what rounding cannot tell from the null space


class Spectrum(NamedTuple):
    """The extreme nonzero singular values. `rank` is None when they are only estimates.

    An estimate that has not settled says only that `smallest` is no larger.
    """

    smallest: float
    largest: float
    rank: int | None
    is_settled: bool = True


def is_quick(matrix: Entries) -> bool:
    """Whether `spectrum` is exact, and takes a small part of a second."""
    return math.prod(matrix.shape) * min(matrix.shape) <= _MAX_SVD_WORK // _QUICK


def is_exact(shape: tuple[int, ...]) -> bool:
    """Whether `spectrum` takes a dense SVD of a matrix of this shape."""
    return math.prod(shape) <= _MAX_SVD_ENTRIES and math.prod(shape) * min(shape) <= _MAX_SVD_WORK


def spectrum(matrix: Entries, noise: float = 0.0) -> Spectrum:
    """By a dense SVD where that is cheap, else by `estimate`.

    Values count as zero by NumPy's rule, and also up to `noise`.
    """
    if is_traced(matrix) or is_exact(matrix.shape):
        xp = namespace(matrix)
        values = xp.linalg.svd(matrix if is_traced(matrix) else dense(matrix), compute_uv=False)
        rank = (values > xp.maximum(noise, values[0] * max(matrix.shape) * EPSILON)).sum()
        return Spectrum(xp.where(rank, values[rank - 1], 1.0)[()], xp.where(rank, values[0], 1.0)[()], rank)
    return estimate(matrix, KRYLOV_WORK, noise)


def estimate(matrix: Entries, work: int, noise: float = 0.0) -> Spectrum:
    """From the bidiagonal matrix that LSQR builds as it solves A d = A z, for a random z.

    A start from b would miss every direction that b does not touch. What is left of z − d shows whether one
    is still missing (Avron, Druinsky and Toledo, arXiv:1301.1107).
    """
    if not abs(matrix).max():
        return Spectrum(1.0, 1.0, 0)
    adjoint = matrix.T.conj() if np.iscomplexobj(matrix) else matrix.T
    left = np.asarray(np.random.default_rng(_SEED).standard_normal(matrix.shape[1]), matrix.dtype)
    u, v, w = matrix @ left, 0 * left, 0 * left
    image = first = beta = np.linalg.norm(u)
    entries, cos, sin, rho, is_settled = [], -1.0, 0.0, 1.0, False
    for _ in range(max(50, work // (matrix.size + _STEP_WORK))):
        u /= beta
        v = adjoint @ u - beta * v
        alpha = np.linalg.norm(v)
        is_settled = not alpha
        if is_settled:
            break
        v /= alpha
        w, u = v - sin * alpha / rho * w, matrix @ v - alpha * u
        beta, diagonal = np.linalg.norm(u), -cos * alpha
        entries += [alpha, beta]
        rho = math.hypot(diagonal, beta)
        cos, sin = diagonal / rho, beta / rho
        left, image = left - cos * image / rho * w, sin * image
        is_settled = bool(image <= max(_VANISHED * first, noise) or np.linalg.norm(left) <= _FOUND)
        if is_settled:
            break
    # With those entries beside a zero diagonal, a symmetric matrix has 0 and ± their singular values.
    smallest, largest = (
        scipy.linalg.eigvalsh_tridiagonal(np.zeros(len(entries) + 1), entries, "i", (k, k))[0]
        for k in (len(entries) // 2 + 1, len(entries))
    )
    return Spectrum(max(smallest, EPSILON * largest), largest, None, is_settled)


def looks_inconsistent(matrix: Entries, target: Array, tol: float) -> bool:
    """Whether `target` lies more than `tol` outside the matrix's range, as far as LSMR can tell."""
    most = min(50 * min(matrix.shape) + 100, max(50, KRYLOV_WORK // (matrix.size + _STEP_WORK)))
    target = target.astype(np.result_type(matrix.dtype, target.dtype))
    found = scipy.sparse.linalg.lsmr(matrix, target, atol=1e-12, btol=1e-12, conlim=0, maxiter=most)
    misfit, gradient, size = found[3:6]
    return bool(misfit > max(tol / 10, 1e-11) * norm(target) and gradient <= 1e-9 * size * misfit)
