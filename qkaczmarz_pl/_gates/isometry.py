"""Several orthonormal states from one circuit, by repeated cosine-sine decompositions.

Real ones take about one CNOT for each free parameter, and the count depends on their shape alone.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._support.arrays import wires_for
from .base import Operator, Wire
from .multiplexer import multiplexer
from .states import diagonal


def isometries(
    columns: np.ndarray, selectors: Sequence[Wire], wires: Sequence[Wire], in_order: bool = False
) -> tuple[list[Operator], np.ndarray]:
    """Gates U and unitaries `roots`, such that columns[i] = U·roots[i] where the selectors spell i.

    The number of columns is a power of two. U takes its input on the last wires, with the others in |0⟩.
    `in_order` costs more gates, and leaves in `roots` only a sign on the last column.
    """
    count, rows, size = columns.shape
    last = wires[len(wires) - wires_for(size) :]
    if in_order:
        gates, roots = isometries(columns, selectors, wires)
        roots, signs = _rotations(roots)
        return _unitaries(roots, selectors, last) + gates, signs[:, None] * np.eye(size)
    if rows == size:
        return [], columns
    bases, triangles = np.linalg.qr(columns.reshape(count, 2, rows // 2, size))
    left, angles, right = _cosine_sine(
        np.array([completed(own.reshape(-1, size), 2 * size) for own in triangles])
    )
    inner, roots = isometries((bases @ left).reshape(2 * count, -1, size), [*selectors, wires[0]], wires[1:])
    roots, signs = _rotations(roots)
    angles = np.arctan2(np.sin(angles) * signs[1::2], np.cos(angles) * signs[0::2])
    turn = multiplexer(2 * angles.ravel(), [*selectors, *last, wires[0]], "Y", "before")
    return [turn, *_unitaries(roots, [*selectors, wires[0]], last), *inner], right[:, 0]


def completed(columns: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns, with more after them."""
    rest = np.linalg.qr(columns, "complete")[0][:, columns.shape[1] : count]
    return np.hstack([columns, rest])


def _unitaries(matrices: np.ndarray, selectors: Sequence[Wire], wires: Sequence[Wire]) -> list[Operator]:
    """One for each value of the selectors. Real ones must be rotations."""
    if not wires:
        return diagonal(np.angle(matrices.ravel()), selectors) if np.iscomplexobj(matrices) else []
    left, angles, right = _cosine_sine(matrices)
    half = matrices.shape[1] // 2
    left, after = _rotations(left.reshape(-1, half, half))
    right, before = _rotations(right.reshape(-1, half, half).mT)
    angles = np.arctan2(
        np.sin(angles) * after[1::2] * before[0::2], np.cos(angles) * after[0::2] * before[0::2]
    )
    outer, turn = [*selectors, wires[0]], multiplexer(2 * angles.ravel(), [*selectors, *wires[1:], wires[0]])
    return [*_unitaries(right.mT, outer, wires[1:]), turn, *_unitaries(left, outer, wires[1:])]


def _cosine_sine(matrices: np.ndarray) -> tuple[np.ndarray, ...]:
    half = matrices.shape[1] // 2
    parts = (scipy.linalg.cossin(matrix, half, half, separate=True) for matrix in matrices)
    return tuple(np.array(own) for own in zip(*parts, strict=True))


def _rotations(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Real reflections become rotations by a sign on their last column. Also returns each column's sign."""
    signs = np.ones(matrices.shape[:2])
    if not np.iscomplexobj(matrices):
        signs[:, -1] = np.sign(np.linalg.det(matrices))
    return matrices * signs[:, None], signs
