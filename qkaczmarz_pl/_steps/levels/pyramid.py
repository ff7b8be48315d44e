"""The equations of a stencil's levels, as a few small matrices that repeat in every window."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._problem.stencil import Stencil
from ..._problem.walls import NEUMANN, PERIODIC
from ..._support.arrays import imaginary, wires_for
from ..._support.caching import cached_property
from .splines import Wall, bump, bump_values, degrees, differences

DEPENDENT = 1e-10  # of a window's largest singular value: a smaller one is a row that the others repeat


class Variant(NamedTuple):
    """The cells of a window on each axis, which takes all the rows that fit, and the levels between steps."""

    window: int
    stride: int


NARROW = Variant(4, 1)
WIDE = Variant(8, 2)


@dataclass(frozen=True)
class Frame:
    """One axis as a step sees it: 2^`bits` points on a `level`, cut into windows of `window` cells.

    Attributes:
        rows: The cells of a window whose bumps the step takes.
        is_shifted: Whether half a window is added to the index. The first window then wraps around.
        walls: The low one and the high one, or None if the axis is periodic.
    """

    bits: int
    level: int
    window: int
    rows: tuple[int, ...]
    is_shifted: bool
    walls: tuple[Wall, Wall] | None

    @property
    def cells(self) -> int:
        return 2 ** (self.bits - self.level)

    @property
    def windows(self) -> int:
        return self.cells // self.window

    @property
    def is_marked(self) -> bool:
        """Whether the boundary cuts the first window, which makes it a second kind."""
        return self.is_shifted and self.walls is not None

    def bumps(self, is_cut: bool) -> np.ndarray:
        """[form][row][place in the window], for the three forms of `bump`."""
        found = np.zeros((3, len(self.rows), self.window, degrees(self.level)))
        for k, row in enumerate(self.rows):
            pieces = bump(self.level, *self._walls_beside(row, is_cut))
            for side in range(3):
                found[:, k, (row + side - 1) % self.window] += pieces[:, side]
        return found.reshape(3, len(self.rows), -1)

    def constant_one(self, cells: int) -> np.ndarray:
        """The coefficients of the constant 1, on that many cells."""
        return np.tile(np.eye(degrees(self.level))[0] * math.sqrt(2**self.level), cells)

    def at_point(self, index: int) -> tuple[int, np.ndarray]:
        """The window that holds a point of the axis, and the value there of each of that window's bumps."""
        cell, point = divmod(index, 2**self.level)
        window, place = divmod((cell + self.window // 2 * self.is_shifted) % self.cells, self.window)
        values = np.zeros(len(self.rows))
        for k, row in enumerate(self.rows):
            pieces = bump_values(self.level, *self._walls_beside(row, self.is_marked and window == 0), point)
            values[k] = sum(pieces[side] for side in range(3) if (row + side - 1) % self.window == place)
        return window, values

    def _walls_beside(self, row: int, is_cut: bool) -> tuple[Wall | None, Wall | None]:
        if self.walls is None or not (is_cut or self.windows == 1):
            return None, None
        start = self.window // 2 * is_cut
        low, high = self.walls
        return low if row == start else None, high if (row + 1) % self.window == start else None


class Equations(NamedTuple):
    """Those of one kind of window, in its coefficients: `rows`·x = `sides`·b, with orthonormal rows.

    `mix` gives the right-hand side from b's sums under the bumps.
    """

    rows: np.ndarray
    sides: np.ndarray
    mix: np.ndarray


@dataclass(frozen=True, eq=False)
class Colour:
    """One step: a frame on each axis. Kinds of window are numbered by one bit for each marked axis."""

    frames: tuple[Frame, ...]
    weights: np.ndarray  # as `differences`

    @property
    def levels(self) -> tuple[int, ...]:
        return tuple(frame.level for frame in self.frames)

    @property
    def cuts(self) -> list[tuple[bool, ...]]:
        """For each kind, the axes on which the boundary cuts it."""
        return list(product(*([False, True][: 1 + frame.is_marked] for frame in self.frames)))

    @cached_property
    def kinds(self) -> list[Equations]:
        return [
            self._equations([f.bumps(cut) for f, cut in zip(self.frames, cuts, strict=True)])
            for cuts in self.cuts
        ]

    def _equations(self, bumps: list[np.ndarray]) -> Equations:
        rows = sum(
            self.weights[tuple(forms)]
            * reduce(np.kron, [axis_bumps[form] for axis_bumps, form in zip(bumps, forms, strict=True)])
            for forms in np.argwhere(self.weights)
        )
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        kept = values > DEPENDENT * values[0]
        sides = (
            left[:, kept].conj().T
            @ reduce(np.kron, [axis_bumps[0] for axis_bumps in bumps])
            / values[kept, None]
        )
        return Equations(right[kept], sides, left[:, kept].conj().T / values[kept, None])


def is_eligible(stencil: Stencil) -> bool:
    """Whether its levels have this form. Other stencils take the levels of their matrix."""
    is_regular = not any(side & (side - 1) for side in stencil.grid) and max(stencil.grid) > NARROW.window
    # On a side of one point only the central weights count, so they could all vanish.
    return (
        is_regular
        and max(stencil.weights.shape) <= 3
        and min(stencil.grid) > 1
        and bool(stencil.weights.any())
        and all(_has_condition(stencil, axis) for axis in range(len(stencil.grid)))
    )


def _reaching_out(stencil: Stencil, axis: int) -> np.ndarray:
    """The weights on the low side of an axis, and those on its high side."""
    weights = np.moveaxis(stencil.weights, axis, 0)
    sides = weights[[0, -1]].reshape(2, -1)
    return sides if len(weights) > 1 else 0 * sides


def _ratio(stencil: Stencil, axis: int) -> np.ndarray:
    """Those weights' largest pair, turned to be real where it can be."""
    sides = _reaching_out(stencil, axis)
    pair = sides[:, np.argmax(abs(sides).sum(axis=0))]
    return pair / np.sign(pair[np.argmax(abs(pair))]) if pair.any() else np.ones(2)


def _has_condition(stencil: Stencil, axis: int) -> bool:
    """At an insulated wall one condition must serve all the weights, so both sides' must be in proportion."""
    if NEUMANN not in stencil.boundary[axis]:
        return True
    low_side, high_side = _reaching_out(stencil, axis)
    low, high = _ratio(stencil, axis)
    return not imaginary(np.array([low, high])).any() and bool((low_side * high == high_side * low).all())


def _walls(stencil: Stencil, axis: int) -> tuple[Wall, Wall] | None:
    names = stencil.boundary[axis]
    if PERIODIC in names:
        return None
    low, high = (Fraction(weight.real) for weight in _ratio(stencil, axis))
    insulated = Wall(high, low, is_insulated=True), Wall(low, high, is_insulated=True)
    return (insulated[0] if names[0] == NEUMANN else Wall(), insulated[1] if names[1] == NEUMANN else Wall())


def top_level(stencil: Stencil) -> int:
    """The coarsest, on which the longest axis has one narrow window."""
    return max(0, wires_for(max(stencil.grid)) - 2)


def colours(stencil: Stencil, variant: Variant, levels: range) -> list[Colour]:
    """The steps of a sweep. Neighbours on a level differ by a shift on one axis only."""
    weights = differences(stencil.weights)
    found = []
    for level in levels:
        orders: list[tuple[Frame, ...]] = [()]
        for axis, side in enumerate(stencil.grid):
            frames = _frames(wires_for(side), level, variant, _walls(stencil, axis))
            orders = [(*start, frame) for k, start in enumerate(orders) for frame in frames[:: (-1) ** k]]
        found += [Colour(frames, weights) for frames in orders]
    return found


def dominance(stencil: Stencil, level: int) -> float:
    """How far a level's rows are ruled by the weights' sum. Near 1 they need no coarser one."""
    sizes = []
    for side in stencil.grid:
        lengths = np.linalg.norm(bump(min(level, wires_for(side)), None, None), axis=(1, 2))
        sizes.append(lengths / lengths[0])
    terms = abs(differences(stencil.weights)) * reduce(np.multiply.outer, sizes)
    return float(terms.flat[0] / terms.sum())


def _frames(bits: int, level: int, variant: Variant, walls: tuple[Wall, Wall] | None) -> list[Frame]:
    """A short axis stops at four cells, or if it is periodic at one, whose bump is a constant."""
    level = min(level, bits if walls is None else max(0, bits - 2))
    cells = 2 ** (bits - level)
    window = variant.window
    if cells > window:
        return [
            Frame(bits, level, window, tuple(range(1, window - 1)), is_shifted, walls)
            for is_shifted in (False, True)
        ]
    rows = [(1, 2), (3, 0)] if cells == window == NARROW.window else [tuple(range(cells))]
    return [Frame(bits, level, cells, part, False, walls) for part in rows]
