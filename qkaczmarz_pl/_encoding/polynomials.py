"""Odd polynomials of near-least degree for amplification and inversion, as Chebyshev series."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.optimize
from numpy.polynomial import chebyshev

from .._gates.phases import peak
from .._support import checks
from .._support.limits import MAX_DEGREE

_MAX_FITTED_DEGREE = 401  # past which the linear program takes minutes
LEAST_ERROR = 1e-10  # the phases are found only to about a tenth of that


def check_error(name: str, error: float) -> float:
    error = checks.real(name, error, below=1)
    if error < LEAST_ERROR:
        raise ValueError(f"{name} must be at least {LEAST_ERROR:g} in double precision, not {error:g}.")
    return error


def inverse_series(smallest: float, error: float) -> np.ndarray:
    """P with |x·P(x) − 1| ≤ error on [smallest, 1].

    1 − x·P(x) is the Chebyshev polynomial in x² of that interval, scaled to 1 at x = 0. No odd
    polynomial of lower degree has so small a relative error.
    """
    low = min(smallest, 1 - 1e-12)
    terms = math.ceil(math.acosh(1 / error) / (2 * math.atanh(low)))
    if 2 * terms - 1 > MAX_DEGREE:
        raise ValueError(
            f"Inverting singular values down to alpha/{1 / low:.3g} within {error:g} takes a polynomial of "
            f"degree {2 * terms - 1:,}, past the limit of {MAX_DEGREE:,}. "
            "Allow a larger error, or precondition."
        )
    nodes = np.cos(np.pi * (np.arange(2 * terms) + 0.5) / (2 * terms))
    shifted = (1 + low**2 - 2 * np.append(nodes, 0.0) ** 2) / (1 - low**2)
    ripple = np.cosh(terms * np.arccosh(shifted + 0j)).real
    series = scipy.fft.dct((1 - ripple[:-1] / ripple[-1]) / nodes) / len(nodes)
    series[0::2] = 0
    return series


@lru_cache(maxsize=256)
def gain_series(gain: float, margin: float, error: float) -> np.ndarray:
    """P with |P(x)/(gain·x) − 1| ≤ error for x up to (1 − margin)/gain, and |P| < 1 up to x = 1."""
    failed, terms = 0, max(1, int(gain / 2))
    while (best := _fit(terms, gain, margin, error)) is None:
        if 2 * terms - 1 >= _MAX_FITTED_DEGREE:
            raise ValueError(
                f"A gain of {gain:g} with margin {margin:g} and error {error:g} takes a polynomial of degree "
                f"over {_MAX_FITTED_DEGREE}. Lower the gain, or allow a larger margin or error."
            )
        failed, terms = terms, min(2 * terms, (_MAX_FITTED_DEGREE + 1) // 2)
    while terms - failed > 1:
        middle = (failed + terms) // 2
        if (series := _fit(middle, gain, margin, error)) is None:
            failed = middle
        else:
            best, terms = series, middle
    return best


def _fit(terms: int, gain: float, margin: float, error: float) -> np.ndarray | None:
    """The series of this many odd terms with the least peak, by a linear program, if it meets the bounds."""
    if 2 * terms - 1 > _MAX_FITTED_DEGREE:
        return None
    edge, orders = (1 - margin) / gain, 2 * np.arange(terms) + 1

    def basis(top: float, points: int) -> tuple[np.ndarray, np.ndarray]:
        x = top * np.cos(np.pi / 2 * np.arange(points) / points)
        return x, np.cos(np.outer(np.arccos(x), orders))

    near, on_near = basis(edge, 6 * terms + 8)
    _, on_all = basis(1.0, 12 * terms + 8)
    # The relative error is some 1e-10 of its terms, below the solver's tolerance. So the unknowns are the
    # offsets from gain·x along the singular vectors of that error, each scaled to matter equally.
    ratio = on_near / (gain * near[:, None] * error)
    _, values, vectors = np.linalg.svd(ratio, full_matrices=False)
    change = vectors.T / np.maximum(values, 1.0)
    tight, loose, line = ratio @ change, on_all @ change, gain * on_all[:, 0]
    blank, ones = np.zeros((len(tight), 1)), np.ones((len(loose), 1))
    result = scipy.optimize.linprog(
        np.append(np.zeros(terms), 1.0),
        A_ub=np.block([[tight, blank], [-tight, blank], [loose, -ones], [-loose, -ones]]),
        b_ub=np.concatenate([np.full(2 * len(tight), 0.95), -line, line]),
        bounds=(None, None),
    )
    if not result.success:
        return None
    series = np.zeros(2 * terms)
    series[1::2] = change @ result.x[:-1]
    series[1] += gain
    x = edge * np.cos(np.linspace(0, np.pi / 2, 64 * terms, endpoint=False))
    misfit = abs(chebyshev.chebval(x, series) / (gain * x) - 1).max()
    return series if misfit <= error and peak(series) <= 1 - min(margin / 4, 1e-3) else None
