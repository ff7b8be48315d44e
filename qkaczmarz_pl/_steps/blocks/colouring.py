"""Colours: sets of rows that do not overlap, and so can take their steps at once.

After a shift of the index, each row of a colour lies in its own aligned window. The shifted index's low
bits then name a place in the window, and its high bits the window. A grid has that on each axis.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..._problem.matrix import Matrix
from ..._problem.stencil import Stencil, has_wall, is_plain
from ..._problem.walls import NEUMANN, PERIODIC
from ..._support.arrays import wires_for
from ..._support.caching import cached_property
from ..._support.limits import MAX_BAND, MAX_COLOURS


@dataclass(frozen=True)
class Axis:
    """One axis, on which row j touches the places from j − `below` to j + `above`."""

    length: int
    below: int
    above: int
    periodic: bool = False

    @property
    def bits(self) -> int:
        return wires_for(self.length)

    @property
    def low_bits(self) -> int:
        return min(self.bits, wires_for(self.below + self.above + 1))

    @property
    def high_bits(self) -> int:
        return self.bits - self.low_bits

    @property
    def window(self) -> int:
        return 2**self.low_bits

    @property
    def seam_rows(self) -> list[int]:
        """Where the windows do not tile a periodic axis, each row that wraps has its own colour."""
        if not (self.periodic and self.high_bits and self.length % self.window):
            return []
        return [*range(self.below), *range(self.length - self.above, self.length)]

    @property
    def colours(self) -> int:
        return min(self.length, self.window) + len(self.seam_rows)

    def colour_of(self, rows: np.ndarray) -> np.ndarray:
        colours = rows % self.window
        for place, row in enumerate(self.seam_rows):
            colours[rows == row] = self.window + place
        return colours

    def shift(self, colour: int) -> tuple[int, int]:
        """What is added to the index, and modulo what. Colours that have room to share a shift do."""
        if colour >= self.window:
            return (self.below - self.seam_rows[colour - self.window]) % self.length, self.length
        if not self.high_bits:
            return 0, 2**self.bits
        room = 2 ** ((self.window - self.below - self.above).bit_length() - 1)
        amount = -((colour - self.below) // room * room) % self.window
        return amount, self.length if amount and self.periodic and not self.seam_rows else 2**self.bits

    def position(self, colour: int, index: np.ndarray) -> np.ndarray:
        amount, modulus = self.shift(colour)
        return (index + amount) % modulus

    def window_of(self, colour: int, rows: np.ndarray) -> np.ndarray:
        return self.position(colour, rows - self.below) >> self.low_bits if self.high_bits else 0 * rows


@dataclass(frozen=True, eq=False)
class Colouring:
    """The axes of a banded matrix or of a stencil. Colours are numbered as a grid of the axes' own."""

    axes: tuple[Axis, ...]
    matrix: Matrix
    refusal: str  # why block steps would gain nothing, if so
    stencil: Stencil | None = None  # whose weights repeat across the axes, if any

    @property
    def count(self) -> int:
        return math.prod(axis.colours for axis in self.axes)

    @property
    def bits(self) -> int:
        """The wires of the register, on which each axis has its own."""
        return sum(axis.bits for axis in self.axes)

    def parts(self, colour: int) -> list[int]:
        return [int(part) for part in np.unravel_index(colour, [axis.colours for axis in self.axes])]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The nonzero rows of each colour."""
        rows = self.matrix.active_rows
        by_axis = [
            axis.colour_of(index) for axis, index in zip(self.axes, self._coordinates(rows), strict=True)
        ]
        colours = np.ravel_multi_index(by_axis, [axis.colours for axis in self.axes])
        ends = np.cumsum(np.bincount(colours, minlength=self.count))
        return np.split(rows[np.argsort(colours, kind="stable")], ends[:-1])

    @cached_property
    def places(self) -> np.ndarray:
        """Where the register holds each unknown."""
        coordinates = self._coordinates(np.arange(self.matrix.shape[1]))
        return np.ravel_multi_index(coordinates, [2**axis.bits for axis in self.axes])

    def windows(self, colour: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's row â, the window of each of the colour's rows, and the windows that must be spared.

        A window without a row gets one that touches only padding. If it has no padding, it must be spared.
        """
        rows = self.members[colour]
        parts = self.parts(colour)
        highs = [2**axis.high_bits for axis in self.axes]
        lows = [axis.window for axis in self.axes]

        def locate(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            coordinates = self._coordinates(columns)
            found = [a.position(c, i) for a, c, i in zip(self.axes, parts, coordinates, strict=True)]
            high, low = zip(*map(np.divmod, found, lows), strict=True)
            return np.ravel_multi_index(high, highs), np.ravel_multi_index(low, lows)

        entries = scipy.sparse.coo_array(self.matrix.unit[rows])
        table = np.zeros((math.prod(highs), math.prod(lows)), entries.dtype)
        table[locate(entries.col.astype(np.int64))] = entries.data.conj()
        is_padding = np.ones(table.shape, bool)
        is_padding[locate(np.arange(self.matrix.shape[1]))] = False
        empty = np.flatnonzero(~table.any(axis=1))
        table[empty, is_padding[empty].argmax(axis=1)] = 1
        row_windows = [
            a.window_of(c, i) for a, c, i in zip(self.axes, parts, self._coordinates(rows), strict=True)
        ]
        return table, np.ravel_multi_index(row_windows, highs), empty[~is_padding[empty].any(axis=1)]

    def kinds(self, colour: int) -> tuple[np.ndarray, list[int]]:
        """For a regular stencil: a colour's distinct rows, and the axes on which one of them is cut off.

        Only the first window of an axis can hold such a row. The rows are numbered by one bit for each of
        those axes, which is 1 in that window.
        """
        assert self.stencil is not None
        table = self.stencil.weights
        cut: list[int] = []
        for number, (axis, part) in enumerate(zip(self.axes, self.parts(colour), strict=True)):
            taps = np.arange(-axis.below, axis.above + 1)
            ends = part, axis.length - axis.window + part
            edge = next((row for row in ends if not axis.below <= row < axis.length - axis.above), part)
            spread = np.eye(axis.window)[axis.position(part, edge + taps) % axis.window]
            is_inside = axis.periodic | ((edge + taps >= 0) & (edge + taps < axis.length))
            forms = [spread * is_inside[:, None]]
            if axis.high_bits and not is_inside.all():
                forms = [spread, *forms]
                cut = [*cut, number]
            table = np.tensordot(table, np.array(forms), (0, 1))
        size = len(self.axes)
        table = table.transpose([*range(0, 2 * size, 2), *range(1, 2 * size, 2)])
        return table.reshape(2 ** len(cut), -1), cut

    @cached_property
    def is_regular(self) -> bool:
        """Whether this is a plain stencil on sides that are powers of two, with no zero row or mirror."""
        if self.stencil is None or not is_plain(self.stencil) or has_wall(self.stencil, NEUMANN):
            return False
        if any(side & (side - 1) for side in self.stencil.grid):
            return False
        return all(self.kinds(colour)[0].any(axis=1).all() for colour in range(self.count))

    def _coordinates(self, index: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(index, [axis.length for axis in self.axes])


def colour_grid(matrix: Matrix, stencil: Stencil) -> Colouring:
    """By the axes of the stencil whose rows the matrix has."""
    reaches = [side // 2 for side in stencil.weights.shape]
    sides = zip(stencil.grid, reaches, stencil.boundary, strict=True)
    axes = tuple(Axis(side, reach, reach, PERIODIC in walls) for side, reach, walls in sides)
    count = math.prod(axis.colours for axis in axes)
    refusal = (
        f"Weights of shape {stencil.weights.shape} are too wide to gain from order='blocks': they take "
        f"{count:,} colours, and the limit is {MAX_COLOURS:,}. Use order='shuffled'."
    )
    return Colouring(axes, matrix, refusal if count > MAX_COLOURS else "", stencil)


def colour_band(matrix: Matrix) -> Colouring:
    """By the diagonals on which the matrix has entries."""
    rows, columns = matrix.unit.nonzero()
    below = int(np.max(rows - columns, initial=0))
    above = int(np.max(columns - rows, initial=0))
    axis = Axis(max(int(rows.max(initial=0)) + 1, matrix.shape[1]), below, above)
    width = below + above + 1
    size = 2**axis.bits
    refusal = (
        f"The band of A is too wide to gain from order='blocks': it has {width} diagonals for "
        f"{matrix.shape[1]} columns. The limit is {MAX_BAND}, or half of the columns. "
        "Use order='shuffled', or for a grid, pass a Stencil."
    )
    is_wide = width > min(MAX_BAND, max(4, size if size <= 8 else size // 2))
    return Colouring((axis,), matrix, refusal if is_wide else "")
