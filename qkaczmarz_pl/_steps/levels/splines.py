"""One axis of a stencil's level: its bumps, and the bases in which they are short. See docs/blocks.md.

On level l a cell has 2^l points. A function is held as the coefficients, on each cell, of the discrete
Legendre polynomials up to degree 2. They are found in rationals, since floats would cancel on a large cell.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

Quadratic = np.ndarray  # the coefficients of 1, u and u², where u counts points from the cell's centre


def degrees(level: int) -> int:
    """The coefficients that a cell has."""
    return min(3, 2**level)


@cache
def joining(level: int) -> np.ndarray:
    """The orthonormal rows that take two neighbouring cells' coefficients to those of their union."""
    cell = 2**level
    coarse = np.array([[1, 0, 0], [0, 1, 0], [-Fraction(4 * cell**2 - 1, 12), 0, 1]])[: degrees(level + 1)]
    halves = [
        [_legendre(_moved(polynomial, Fraction(side * cell, 2)), level) for side in (-1, 1)]
        for polynomial in coarse
    ]
    rows = np.array(halves).reshape(len(coarse), -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@cache
def bump(level: int, is_first: bool, is_last: bool) -> np.ndarray:
    """A bump on its three cells: [itself, minus its first difference, its second][cell][degree].

    It is three boxes of one cell's width, convolved. Beside a boundary, the multiple of the bump outside is
    taken from it that makes it zero at the first point outside.
    """
    cell = 2**level
    # A bump is the third difference, in steps of a cell, of the parabola i(i + 1)/2 from its first cell on.
    ramps = [_moved(np.array([0, 1, 1]) * Fraction(1, 2), k * cell + Fraction(cell - 1, 2)) for k in range(3)]
    before = ramps[0]
    middle = ramps[1] - 3 * ramps[0]
    after = ramps[2] - 3 * ramps[1] + 3 * ramps[0]
    edge = Fraction(cell + 1, 2)
    if cell > 1 and is_first:
        middle = middle - after * _moved(middle, -edge)[0] / _moved(after, -edge)[0]
    if cell > 1 and is_last:
        middle = middle - before * _moved(middle, edge)[0] / _moved(before, edge)[0]
    pieces = before * (not is_first), middle, after * (not is_last)
    forms = [[(a, b, c), (-b, -2 * c, 0), (2 * c, 0, 0)] for a, b, c in pieces]
    values = np.array([[_legendre(np.array(form), level) for form in piece] for piece in forms])
    return values.swapaxes(0, 1) / cell**2.5


def differences(weights: np.ndarray) -> np.ndarray:
    """The weights in terms of a point's value, its central difference and its second, on each axis."""
    if np.iscomplexobj(weights):
        return differences(weights.real) + 1j * differences(weights.imag)
    exact = np.vectorize(Fraction, otypes=[object])(
        np.pad(weights, [((3 - side) // 2,) * 2 for side in weights.shape])
    )
    change = np.array([[1, 1, 1], [-1, 0, 1], [Fraction(1, 2), 0, Fraction(1, 2)]])
    for _ in range(weights.ndim):
        exact = np.tensordot(exact, change, (0, 1))
    return exact.astype(float)


def _moved(quadratic: Quadratic, by: Fraction) -> Quadratic:
    """f(u + by)."""
    a, b, c = quadratic
    return np.array([a + b * by + c * by**2, b + 2 * c * by, c])


def _legendre(quadratic: Quadratic, level: int) -> list[float]:
    a, b, c = quadratic
    cell = 2**level
    spread = Fraction(cell**2 - 1, 12)
    squares = cell, cell * spread, cell * spread * (cell**2 - 4) / 15
    return [
        float(value) * math.sqrt(square)
        for value, square in zip((a + c * spread, b, c), squares, strict=True)
    ][: degrees(level)]
