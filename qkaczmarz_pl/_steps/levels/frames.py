"""One axis of a step on a stencil's level: its windows, and the bumps in each kind of them."""

import math
from dataclasses import dataclass

import numpy as np

from .edges import Edges
from .splines import UNIFORM, Edge, bump, bump_values, degrees


@dataclass(frozen=True)
class Frame:
    """One axis as a step sees it: 2^`bits` points on a `level`, cut into windows of `window` cells.

    The windows of one layer make a *section*. They are all alike, but for the first of a shifted frame, which
    a wall or an interface cuts. So a *kind* of window is numbered by its section, and then by a bit for that.

    Attributes:
        rows: The cells of a window whose bumps the step takes.
        is_shifted: Whether half a window is added to the index. The first window then wraps around.
    """

    bits: int
    level: int
    window: int
    rows: tuple[int, ...]
    is_shifted: bool
    edges: Edges

    @property
    def cells(self) -> int:
        return 2 ** (self.bits - self.level)

    @property
    def windows(self) -> int:
        return self.cells // self.window

    @property
    def layers(self) -> int:
        return len(self.edges.low)

    @property
    def sections(self) -> int:
        """Where a window is wider than a layer, each is a section of its own."""
        return min(self.layers, self.windows)

    @property
    def section_length(self) -> int:
        """The windows of a section."""
        return self.windows // self.sections

    @property
    def is_marked(self) -> bool:
        """Whether the first window of each section differs from its others."""
        return self.is_shifted and self.section_length > 1 and not self.edges.are_uniform

    @property
    def kinds(self) -> range:
        return range(self.sections << self.is_marked)

    def kind_of(self, window: int) -> int:
        section, place = divmod(window, self.section_length)
        return 2 * section + (place == 0) if self.is_marked else section

    def windows_of(self, kind: int) -> slice:
        section, is_cut = divmod(kind, 1 + self.is_marked)
        first = section * self.section_length
        return (
            slice(first, first + 1) if is_cut else slice(first + self.is_marked, first + self.section_length)
        )

    def bumps(self, kind: int) -> np.ndarray:
        """[form][row][place in the window], for the three forms of `bump`."""
        found = np.zeros((3, len(self.rows), self.window, degrees(self.level)))
        for k, row in enumerate(self.rows):
            pieces = bump(self.level, *self._edges_beside(row, kind))
            for side in range(3):
                found[:, k, (row + side - 1) % self.window] += pieces[:, side]
        return found.reshape(3, len(self.rows), -1)

    def layers_in(self, kind: int) -> np.ndarray:
        """The layer in which each place of the window lies."""
        layers = [self._cell(place, kind) * self.layers // self.cells for place in range(self.window)]
        return np.repeat(layers, degrees(self.level))

    def constant_one(self, cells: int) -> np.ndarray:
        """The coefficients of the constant 1, on that many cells."""
        return np.tile(np.eye(degrees(self.level))[0] * math.sqrt(2**self.level), cells)

    def at_point(self, index: int) -> tuple[int, np.ndarray]:
        """The window that holds a point of the axis, and the value there of each of that window's bumps."""
        cell, point = divmod(index, 2**self.level)
        window, place = divmod((cell + self._shift) % self.cells, self.window)
        values = np.zeros(len(self.rows))
        for k, row in enumerate(self.rows):
            pieces = bump_values(self.level, *self._edges_beside(row, self.kind_of(window)), point)
            values[k] = sum(pieces[side] for side in range(3) if (row + side - 1) % self.window == place)
        return window, values

    @property
    def _shift(self) -> int:
        return self.window // 2 * self.is_shifted

    def _cell(self, place: int, kind: int) -> int:
        """The cell of the axis at that place of the kind's first window."""
        first: int = self.windows_of(kind).start
        return (first * self.window + place - self._shift) % self.cells

    def _edges_beside(self, row: int, kind: int) -> tuple[Edge, Edge]:
        thickness = self.cells // self.layers
        layer, depth = divmod(self._cell(row, kind), thickness)
        low = self.edges.low[layer] if depth == 0 else UNIFORM
        high = self.edges.high[layer] if depth == thickness - 1 else UNIFORM
        return low, high
