"""Phase angles of quantum signal processing, from the nlft-qsp solver."""

import numpy as np
from numpy.polynomial import chebyshev


def peak(coefficients: np.ndarray) -> float:
    """The largest magnitude of a Chebyshev series of definite parity on [−1, 1], to a part in 10⁴."""
    grid = np.cos(np.linspace(0, np.pi / 2, 64 * len(coefficients)))
    return float(np.abs(chebyshev.chebval(grid, coefficients)).max())


def symmetric_phases(coefficients: np.ndarray) -> np.ndarray:
    """The phases φ_k = φ_(d−k) with Im⟨0|U|0⟩ = −P(cos θ), for U = e^(iφ₀Z) e^(iθX) e^(iφ₁Z) ⋯ e^(iφ_d Z).

    P is a Chebyshev series of definite parity that stays below 1.
    """
    from nlft_qsp import ChebyshevQSPPhaseFactors  # slow to import, and most runs need no phases

    phases = np.array(ChebyshevQSPPhaseFactors.solve(coefficients.tolist()).phi, float)
    phases[-1] -= np.pi / 2
    if len(phases) != len(coefficients) or not _response_error(phases, coefficients) < 1e-11:
        raise ValueError(
            f"The phase solver failed on a polynomial of degree {len(coefficients) - 1}. "
            "Allow a larger error."
        )
    return phases


def _response_error(phases: np.ndarray, coefficients: np.ndarray) -> float:
    angles = np.linspace(0, np.pi / 2, 33)
    cos, sin = np.cos(angles), 1j * np.sin(angles)
    zero, one = np.full(len(angles), np.exp(1j * phases[0])), np.zeros(len(angles), complex)
    for turn in np.exp(1j * phases[1:]):
        zero, one = (cos * zero + sin * one) * turn, (sin * zero + cos * one) / turn
    return float(np.abs(zero.imag + chebyshev.chebval(cos, coefficients)).max())
