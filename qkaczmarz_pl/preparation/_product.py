"""Rows that are tensor products of one-qubit states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pennylane as qml

from .._gates.base import Operator
from .._support.arrays import ROUNDING
from ._base import Preparation, Row, RowCircuit, check_settings, within


@dataclass(frozen=True)
class Product(Preparation):
    """`prep="product"`: no CNOT at all, for Walsh, Fourier, exponential and other tensor-product rows.

    Args:
        tol: How far a row may be from a tensor product, in the 2-norm.
    """

    tol: float = 1e-10

    def __post_init__(self) -> None:
        check_settings(self)

    def prepare(self, row: Row) -> RowCircuit:
        amplitudes = row.dense()
        factors = nearest_factors(amplitudes[None, :])
        state = reduce(np.kron, factors)
        overlap = np.vdot(state, amplitudes)
        phase = overlap / abs(overlap) if overlap else 1.0
        remedy = "Use prep='auto' or 'tree', or raise tol in Product(tol=...)."
        error = within(self.tol, phase * state, row, "It is not a tensor product of one-qubit states", remedy)
        gates = product_state([phase * factors[0], *factors[1:]], range(row.num_wires))
        return RowCircuit(gates, error=error)


def nearest_factors(blocks: np.ndarray) -> list[np.ndarray]:
    """For each wire, the one-qubit state that best fits all the rows of `blocks` at once."""
    factors = []
    for wire in range(blocks.shape[1].bit_length() - 1):
        halves = blocks.reshape(len(blocks) * 2**wire, 2, -1).transpose(1, 0, 2).reshape(2, -1)
        factors.append(np.linalg.eigh(halves @ halves.conj().T)[1][:, -1])
    return factors


def product_state(factors: Sequence[np.ndarray], wires: Sequence[int]) -> list[Operator]:
    """A rotation or two for each wire. A wire that stays in |0⟩ gets none."""
    gates, phase = [], 0.0
    for factor, wire in zip(factors, wires, strict=True):
        zero, one = abs(factor) if np.iscomplexobj(factor) else factor
        first, second = np.angle(factor) if np.iscomplexobj(factor) else (0.0, 0.0)
        if is_turned := abs(one) > ROUNDING:
            gates.append(qml.RY(2 * np.arctan2(one, zero), wire))
            if abs(np.sin((second - first) / 2)) > ROUNDING:
                gates.append(qml.PhaseShift(second - first, wire))
        phase += first + np.pi * (zero < 0 and not is_turned)
    return [*gates, qml.GlobalPhase(-phase)] if phase else gates
