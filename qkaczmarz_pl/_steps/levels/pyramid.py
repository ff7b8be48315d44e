"""The equations of a stencil's levels, as a few small matrices that repeat in every window."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._problem.stencil import Stencil
from ..._support.arrays import wires_for
from ..._support.caching import cached_property
from .edges import has_condition, walls_of
from .frames import Frame
from .splines import Wall, bump, differences

DEPENDENT = 1e-10  # of a window's largest singular value: a smaller one is a row that the others repeat


class Variant(NamedTuple):
    """The cells of a window on each axis, which takes all the rows that fit, and the levels between steps."""

    window: int
    stride: int


NARROW = Variant(4, 1)
WIDE = Variant(8, 2)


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
        and all(has_condition(stencil, axis) for axis in range(len(stencil.grid)))
    )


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
            frames = _frames(wires_for(side), level, variant, walls_of(stencil, axis))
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
