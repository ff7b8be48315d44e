"""Rows that sample a polynomial, by quantum eigenvalue transformation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from numpy.polynomial import chebyshev

from .._gates.base import Operator, zeros
from .._gates.circuit import lower
from .._gates.controlled import controlled, inverted
from .._gates.phases import peak, symmetric_phases
from ._base import Preparation, Row, RowCircuit, check_settings, within

# Position j gets the signal angle θ_j in this range. Inside (0, π/2), an even polynomial in cos θ can
# follow any function of j, odd ones too, and the free ends let it stay small.
_FIRST_ANGLE, _LAST_ANGLE = np.pi / 10, 2 * np.pi / 5
_MAX_TERMS = 96  # a row that needs more is cheaper by a tree
_MAX_SAMPLES = 2048  # of a row, many times the terms that are fitted


@dataclass(frozen=True)
class Polynomial(Preparation):
    """`prep="polynomial"`: O(q) gates and two work wires, for rows a_j = p(j) with j from 0 to 2^q − 1.

    As in McArdle, Gilyén and Berta, one work wire encodes the cosine of an angle linear in j, and a
    polynomial of that cosine follows p. This leaves the row with an amplitude below 1. The polynomial is
    scaled so that a whole number of rounds of amplitude amplification takes it to exactly 1.

    Args:
        degree: The highest degree of p. Its coefficients must be real, up to one common phase.
        tol: The largest error of a row, in the 2-norm.
    """

    degree: int = 4
    tol: float = 1e-6

    def __post_init__(self) -> None:
        check_settings(self, degree=0)

    def prepare(self, row: Row) -> RowCircuit:
        amplitudes = row.dense()
        phase = float(np.angle(amplitudes[np.argmax(abs(amplitudes))]))
        values, turn = (amplitudes * np.exp(-1j * phase)).real, np.exp(1j * phase)
        places = np.linspace(-1, 1, len(values))
        fitted = chebyshev.chebval(
            places, chebyshev.chebfit(places, values, min(self.degree, len(values) - 1))
        )
        remedy = "Raise degree or tol, or use prep='tree'. The row's length must be a power of two."
        within(self.tol, turn * fitted, row, f"It is not a real polynomial of degree {self.degree}", remedy)

        series, state = self._series(values)
        size = float(np.linalg.norm(state))
        error = within(self.tol, turn * state / size, row, "No signal polynomial fits it", remedy)
        # Scaling P by c gives the row the amplitude c·size/√m. k rounds take sin(π/(4k+2)) to 1.
        unit = size / math.sqrt(len(values))
        rounds = math.ceil(np.pi / (4 * math.asin(min(1.0, 0.98 * unit / peak(series)))) - 0.5)
        attempt = _attempt(
            symmetric_phases(series * math.sin(np.pi / (4 * rounds + 2)) / unit), row.num_wires
        )
        signal, borrowed = row.num_wires, row.num_wires + 1
        flip_start = controlled(qml.RY(2 * np.pi, borrowed), zeros(range(borrowed)))
        one_round = [qml.PhaseShift(np.pi, signal), *inverted(attempt), flip_start, *attempt]
        return RowCircuit([*attempt, *one_round * rounds, qml.GlobalPhase(-phase - np.pi / 2)], 2, error)

    def _series(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An even Chebyshev series with P(cos θ_j) ≈ values_j that stays small, and its values."""
        angles = np.linspace(_FIRST_ANGLE, _LAST_ANGLE, len(values))
        chosen = np.unique(np.linspace(0, len(values) - 1, _MAX_SAMPLES).round().astype(int))
        for terms in range(2, _MAX_TERMS + 1, 2):
            basis = np.cos(2 * np.outer(angles[chosen], np.arange(terms)))
            # The cut-off drops the combinations that are small on the samples and large between or beyond.
            series = np.zeros(2 * terms - 1)
            series[::2] = np.linalg.pinv(basis, rcond=self.tol / 4) @ values[chosen]
            misfit = np.linalg.norm(basis @ series[::2] - values[chosen]) / np.linalg.norm(values[chosen])
            if misfit <= self.tol / 2 and peak(series) <= 4 * abs(values).max():
                break
        return series, chebyshev.chebval(np.cos(angles), series)


def _attempt(phases: np.ndarray, num_wires: int) -> list[Operator]:
    """Gates that leave −i·P(cos θ_j)/√m on |j⟩|0⟩.

    With symmetric phases, ⟨+|U|−⟩ is i·Im⟨0|U|0⟩. Hadamards around U turn its signal into RZ and its
    phases into RX, and a change of basis on top turns those into RY.
    """
    signal, spacing = num_wires, (_LAST_ANGLE - _FIRST_ANGLE) / (2**num_wires - 1)
    # θ_j = middle − Σ_w weight_w Z_w, so e^(iθZ) is one RZ and a ZZ rotation for each wire.
    encode = [qml.RZ(-(_FIRST_ANGLE + _LAST_ANGLE), signal)]
    encode += [qml.IsingZZ(spacing * 2 ** (num_wires - 1 - w), [w, signal]) for w in range(num_wires)]
    encode = lower(encode)
    gates = [*map(qml.H, range(num_wires)), qml.X(signal), qml.RZ(np.pi / 2, signal)]
    for k, phase in enumerate(phases):
        gates += [*(encode if k else []), qml.RY(-2 * phase, signal)]
    return [*gates, qml.RZ(-np.pi / 2, signal)]
