"""One axis of a stencil's level: its bumps, and the bases in which they are short. See docs/blocks.md.

On level l a cell has 2^l points. A function is held as the coefficients, on each cell, of the discrete
Legendre polynomials up to degree 2. They are found in rationals, since floats would cancel on a large cell.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

Quadratic = np.ndarray  # the coefficients of 1, u and u², where u counts points from the cell's centre
# From three neighbours' weights to those of a point's value, its central difference and its second.
DIFFERENCES = np.array([[1, 1, 1], [-1, 0, 1], [Fraction(1, 2), 0, Fraction(1, 2)]])


class Wall(NamedTuple):
    """The adjoint's condition on a bump f: `outer`·f(first point outside) = `inner`·f(last point inside).

    A bump that meets it leaves no term at the wall when it sums the equations, so their sum is a spline too.
    """

    outer: Fraction = Fraction(1)
    inner: Fraction = Fraction(0)
    is_insulated: bool = False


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
def _pieces(level: int, low: Wall | None, high: Wall | None) -> tuple[Quadratic, Quadratic, Quadratic]:
    """A bump on its three cells. It is three boxes of one cell's width, convolved.

    Beside a wall, the multiple of the bump outside is taken from it that makes it meet the wall's condition.
    """
    cell = 2**level
    # A bump is the third difference, in steps of a cell, of the parabola i(i + 1)/2 from its first cell on.
    ramps = [_moved(np.array([0, 1, 1]) * Fraction(1, 2), k * cell + Fraction(cell - 1, 2)) for k in range(3)]
    before = ramps[0]
    middle = ramps[1] - 3 * ramps[0]
    after = ramps[2] - 3 * ramps[1] + 3 * ramps[0]
    share = 1  # of the bump itself, which is 0 if the bump outside meets the condition alone
    for wall, outside, direction in ((low, after, -1), (high, before, 1)):
        if wall is None or cell == 1:
            continue
        defect = _defect(outside, wall, direction, cell)
        middle = middle - outside * _defect(middle, wall, direction, cell) / defect if defect else outside
        share = share if defect else 0
    return before * share * (low is None), middle, after * share * (high is None)


def _defect(quadratic: Quadratic, wall: Wall, direction: int, cell: int) -> Fraction:
    outside, inside = (_moved(quadratic, direction * Fraction(cell + step, 2))[0] for step in (1, -1))
    return wall.outer * outside - wall.inner * inside


@cache
def bump(level: int, low: Wall | None, high: Wall | None) -> np.ndarray:
    """[the bump, minus its first difference, its second][cell][degree], beside these walls if any."""
    pieces = list(_pieces(level, low, high))
    for wall, outside in ((low, 0), (high, 2)):
        if level == 0 and wall is not None and wall.is_insulated:  # the point outside is the point itself
            pieces[1] = pieces[1] + _pieces(0, None, None)[outside]
    forms = [[(a, b, c), (-b, -2 * c, 0), (2 * c, 0, 0)] for a, b, c in pieces]
    values = np.array([[_legendre(np.array(form), level) for form in piece] for piece in forms])
    return values.swapaxes(0, 1) / (2**level) ** 2.5


def bump_values(level: int, low: Wall | None, high: Wall | None, point: int) -> list[float]:
    """The bump at that point of each of its cells. Near a wall its coefficients would cancel to nothing."""
    cell = 2**level
    return [
        float(_moved(piece, point - Fraction(cell - 1, 2))[0]) / cell**2.5
        for piece in _pieces(level, low, high)
    ]


def quadrature(level: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule for a sum over a cell's points: the nodes, counted from its first point, and the matrix
    that takes a function's values there to its coefficients. With as many nodes as points it is exact.
    """
    cell = 2**level
    count = min(nodes, cell)
    k = np.arange(1.0, count)
    beside = k * np.sqrt((1 - (k / cell) ** 2) / (4 * (4 * k**2 - 1)))
    places, vectors = np.linalg.eigh(np.diag(beside, 1) + np.diag(beside, -1))
    return (cell - 1) / 2 + cell * places, math.sqrt(cell) * vectors[: degrees(level)] * vectors[0]


def differences(weights: np.ndarray) -> np.ndarray:
    """The weights in terms of a point's value, its central difference and its second, on each axis."""
    if np.iscomplexobj(weights):
        return differences(weights.real) + 1j * differences(weights.imag)
    exact = np.vectorize(Fraction, otypes=[object])(
        np.pad(weights, [((3 - side) // 2,) * 2 for side in weights.shape])
    )
    for _ in range(weights.ndim):
        exact = np.tensordot(exact, DIFFERENCES, (0, 1))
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
