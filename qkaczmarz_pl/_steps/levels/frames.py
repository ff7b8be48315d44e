"""One axis of a step on a stencil's level: its windows, and the bumps in each kind of them."""

import math
from dataclasses import dataclass

import numpy as np

from .splines import Wall, bump, bump_values, degrees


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
