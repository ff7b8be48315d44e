"""Residuals in twice the working precision, from doubles alone.

b − Ax cancels almost entirely near a solution. In plain arithmetic, what is left would be rounding error.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .arrays import Array

_CHUNK = 2**15  # entries, whose temporary arrays fit a processor's cache


class Wide(NamedTuple):
    """A vector as the unevaluated sum of two, the second below the first one's last bit."""

    high: Array
    low: Array

    def plus(self, change: Array) -> "Wide":
        high, low = _two_sum(self.high, change)
        return Wide(*_two_sum(high, low + self.low))


def exact_misfit(matrix: scipy.sparse.csr_array, x: Wide, target: np.ndarray) -> np.ndarray:
    """target − matrix·x, rounded once."""
    if not x.high.any():
        return target - np.zeros(1, np.result_type(matrix.dtype, x.high))
    if not any(map(np.iscomplexobj, (matrix.data, x.high, target))):
        return _real_misfit(matrix, x, target)
    real = scipy.sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], format="csr")
    high, low, goal = (np.concatenate([v.real, v.imag]) for v in (*x, target))
    return np.array([1, 1j]) @ _real_misfit(real, Wide(high, low), goal).reshape(2, -1)


def _real_misfit(matrix: scipy.sparse.csr_array, x: Wide, target: np.ndarray) -> np.ndarray:
    """A few rows at a time, since each entry takes a dozen temporary numbers."""
    if matrix.nnz <= _CHUNK:
        return _misfit_of_rows(matrix, x, target)
    starts = np.unique(np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _CHUNK)))
    spans = [slice(start, stop) for start, stop in pairwise([*starts, len(target)]) if start < stop]
    return np.concatenate([_misfit_of_rows(matrix[span], x, target[span]) for span in spans])


def _misfit_of_rows(matrix: scipy.sparse.csr_array, x: Wide, target: np.ndarray) -> np.ndarray:
    factors, count = x.high[matrix.indices], len(target)
    products = matrix.data * factors
    (a, b), (c, d) = _halves(matrix.data), _halves(factors)
    errors = ((a * c - products) + a * d + b * c) + b * d  # Dekker's product: this is exact
    rows = np.concatenate([np.repeat(np.arange(count), np.diff(matrix.indptr)), np.arange(count)])
    terms = np.concatenate([-products, target])
    # Terms rounded to a grid that is coarse enough for their row add up without any error.
    grid = np.ldexp(4.0, np.frexp(np.bincount(rows, abs(terms)))[1])[rows]
    coarse = (grid + terms) - grid
    fine = terms - coarse - np.concatenate([errors, np.zeros(count)])
    return np.bincount(rows, coarse) + (np.bincount(rows, fine) - matrix @ x.low)


def _halves(values: Array) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of 26 bits, whose products are exact."""
    fraction, exponent = np.frexp(values)
    high = np.ldexp(np.round(np.ldexp(fraction, 26)), exponent - 26)
    return high, values - high


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
