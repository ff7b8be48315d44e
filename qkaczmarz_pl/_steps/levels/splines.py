"""One axis of a stencil's level: its bumps, and their short bases. See docs/theory/grids.md.

On level l a cell has 2^l points. A function is held as the coefficients, on each cell, of the discrete
Legendre polynomials up to degree 2. They are found in rationals, since floats would cancel on a large cell.
"""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

Quadratic = np.ndarray  # the coefficients of 1, u and u², where u counts points from the cell's centre


class Wall(NamedTuple):
    """The adjoint's condition on a bump f: `outer`·f(first point outside) = `inner`·f(last point inside).

    A bump that meets it leaves no term at the wall when it sums the equations, so their sum is a spline too.
    `mirror` is the share of x at the edge that lies just outside.
    """

    outer: Fraction = Fraction(1)
    inner: Fraction = Fraction(0)
    mirror: Fraction = Fraction(0)

    def passage(self, cell: int) -> "Passage":
        return Passage(self.inner, self.outer, Fraction(0))


class Link(NamedTuple):
    """The two weights between neighbouring points: that which looks outward from a bump, and the other."""

    outward: Fraction = Fraction(1)
    inward: Fraction = Fraction(1)


class Interface(NamedTuple):
    """The edge of a bump's middle cell, with the links in that cell, across the edge, and beyond it.

    A bump f has the flux outward·f(inner point) − inward·f(outer point) through a link. If that is the same
    in the true link and in each side's own material, the sum of the equations is a spline too.
    """

    within: Link = Link()
    across: Link = Link()
    beyond: Link = Link()

    def passage(self, cell: int) -> "Passage":
        # The ramp on the outer cell, at its last point and continued to the middle cell's first.
        last, continued = Fraction(cell * (cell - 1), 2), Fraction(cell * (cell + 1), 2)
        ramp = self.across.outward
        flux = ramp * (self.beyond.outward * continued - self.beyond.inward * last)
        inside = flux / self.across.outward + self.across.inward * last
        return Passage((self.within.outward * inside - flux) / self.within.inward, inside, ramp)


class Passage(NamedTuple):
    """What an edge allows, up to one factor.

    Attributes:
        outside: The middle piece, continued to the first point outside its cell.
        inside: The middle piece at the last point of its cell.
        ramp: The multiple of the parabola i(i + 1)/2 that the piece on the outer cell is.
    """

    outside: Fraction
    inside: Fraction
    ramp: Fraction


Edge = Wall | Interface
UNIFORM = Interface()  # the edge between two cells of one material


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
def _pieces(level: int, low: Edge, high: Edge) -> tuple[Quadratic, Quadratic, Quadratic]:
    """A bump on its three cells. Inside one material it is three boxes of one cell's width, convolved.

    Each edge fixes two values of the middle piece, up to a factor. Those four must lie on one parabola.
    """
    cell = 2**level
    # A bump on one point needs no condition at a wall, and has nothing outside it.
    left, right = (
        (UNIFORM if cell == 1 and isinstance(edge, Wall) else edge).passage(cell) for edge in (low, high)
    )
    near, far = Fraction(cell - 1, 2), Fraction(cell + 1, 2)
    left_factor = far * right.inside - near * right.outside
    right_factor = far * left.inside - near * left.outside
    if not (left_factor or right_factor):
        left_factor = Fraction(1)
    left, right = (
        Passage(*(f * value for value in own)) for f, own in ((left_factor, left), (right_factor, right))
    )
    curvature = (left.outside + right.outside - left.inside - right.inside) / (2 * cell)
    centre = (left.inside + right.inside) / 2 - curvature * near**2
    middle = np.array([centre, (right.outside - left.outside) / (2 * far), curvature])
    ramp = _moved(np.array([0, 1, 1]) * Fraction(1, 2), near)
    peak = max(centre, left.inside, left.outside, right.inside, right.outside, key=abs)
    scale = Fraction(3 * cell**2 + 1, 4) / peak
    return scale * left.ramp * ramp, scale * middle, scale * right.ramp * ramp * [1, -1, 1]


@cache
def bump(level: int, low: Edge = UNIFORM, high: Edge = UNIFORM) -> np.ndarray:
    """[the bump, minus its first difference, its second][cell][degree], between these edges."""
    pieces = list(_pieces(level, low, high))
    for edge, outside in ((low, 0), (high, 2)):
        if isinstance(edge, Wall):  # on one point, a mirror turns the weight that reaches out back onto it
            pieces[1] = pieces[1] + edge.mirror * pieces[outside]
            pieces[outside] = 0 * pieces[outside]
    forms = [[(a, b, c), (-b, -2 * c, 0), (2 * c, 0, 0)] for a, b, c in pieces]
    values = np.array([[_legendre(np.array(form), level) for form in piece] for piece in forms])
    return values.swapaxes(0, 1) / (2**level) ** 2.5


def bump_values(level: int, low: Edge, high: Edge, point: int) -> list[float]:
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
