"""The equations of a stencil's levels, as a few small matrices that repeat in every window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._problem.materials import differences
from ..._problem.stencil import Stencil, is_plain
from ..._support.arrays import norm, positive_or, wires_for
from ..._support.caching import cached_property
from .edges import Edges, edges_of
from .frames import Frame
from .ladder import Levels, ladder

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
    """One step: a frame on each axis. A kind of window has one of each frame's kinds."""

    frames: tuple[Frame, ...]
    weights: np.ndarray  # as `differences`, for each layer
    spares_wires: bool = True  # whether W leaves out the wires that its rows do not need

    @property
    def levels(self) -> Levels:
        return tuple(frame.level for frame in self.frames)

    @property
    def axis_kinds(self) -> list[tuple[int, ...]]:
        """For each kind, its kind on each axis."""
        return list(product(*(frame.kinds for frame in self.frames)))

    @cached_property
    def kinds(self) -> list[Equations]:
        return [self._equations(kinds) for kinds in self.axis_kinds]

    def windows_of(self, kinds: Sequence[int]) -> tuple[slice, ...]:
        """The windows of one kind, among all."""
        return tuple(frame.windows_of(kind) for frame, kind in zip(self.frames, kinds, strict=True))

    def _equations(self, kinds: Sequence[int]) -> Equations:
        bumps = list(map(Frame.bumps, self.frames, kinds))
        layers = reduce(np.add.outer, map(Frame.layers_in, self.frames, kinds)).ravel()
        rows = sum(
            self.weights[(layers, *forms)]
            * reduce(np.kron, [axis_bumps[form] for axis_bumps, form in zip(bumps, forms, strict=True)])
            for forms in np.argwhere(self.weights.any(axis=0))
        )
        lengths = positive_or(norm(np.asarray(rows)), 1.0)  # which differ as much as the conductivities do
        left, values, right = np.linalg.svd(rows / lengths[:, None], full_matrices=False)
        kept = values > DEPENDENT * values[0]
        mix = left[:, kept].conj().T / values[kept, None] / lengths
        return Equations(right[kept], mix @ reduce(np.kron, [axis_bumps[0] for axis_bumps in bumps]), mix)


def colours(stencil: Stencil, variant: Variant, first: int, last: int) -> list[Colour]:
    """The steps of a sweep over these rungs. Neighbours on a rung differ by a shift on one axis only."""
    weights = differences(stencil)
    edges = [edges_of(stencil, axis) for axis in range(len(stencil.grid))]
    rungs = ladder(stencil)[first : last + 1]
    taken = rungs[:: variant.stride]
    if not is_plain(stencil) and taken[-1] != rungs[-1] and stencil.grid[0] >> taken[-1][0] > variant.window:
        taken.append(rungs[-1])  # a line of many layers needs the rung on which each cell is one
    found = []
    for levels in taken:
        orders: list[tuple[Frame, ...]] = [()]
        for side, level, axis_edges in zip(stencil.grid, levels, edges, strict=True):
            frames = _frames(wires_for(side), level, variant, axis_edges)
            orders = [(*start, frame) for k, start in enumerate(orders) for frame in frames[:: (-1) ** k]]
        found += [Colour(frames, weights) for frames in orders]
    return found


def _frames(bits: int, level: int, variant: Variant, edges: Edges) -> list[Frame]:
    """Four cells take two steps, unless each is a layer, and so no coarser level can follow."""
    cells = 2 ** (bits - level)
    window = variant.window
    if cells > window:
        return [
            Frame(bits, level, window, tuple(range(1, window - 1)), is_shifted, edges)
            for is_shifted in (False, True)
        ]
    is_split = cells == window == NARROW.window and cells > len(edges.low)
    rows = [(1, 2), (3, 0)] if is_split else [tuple(range(cells))]
    return [Frame(bits, level, cells, part, False, edges) for part in rows]
