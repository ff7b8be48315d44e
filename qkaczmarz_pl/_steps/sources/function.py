"""A source's function on a large grid, as its coefficients on the finest cells that can be sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..._gates import trains
from ..._problem.source import Piece, sampled
from ..._support.arrays import ROUNDING, Array, wires_for
from ..._support.caching import cached_property
from ..levels.grid_kernel import along, joined_cells, split_cells
from ..levels.ladder import Levels
from ..levels.splines import degrees, quadrature

_T = TypeVar("_T")
_NODES = 4  # of Gauss's rule on each axis of a cell, which is then exact up to degree 7
MAX_SAMPLES = 2**22  # of the function, which take well under a second
_MAX_RANK = 8  # products of one function for each axis, which hold a smooth one to many digits
_STATE_ERROR = 1e-5  # of its norm, for a c that is prepared as a state


@dataclass(frozen=True, eq=False)
class Sampled:
    """The function of a piece, on those axes of the whole grid that follow the piece's instants."""

    piece: Piece
    whole_grid: tuple[int, ...]

    def own(self, by_axis: Sequence[_T]) -> tuple[_T, ...]:
        """Of one entry for each axis of the whole grid, those of the function's axes."""
        return tuple(by_axis[len(self.piece.instants) :])

    @property
    def grid(self) -> tuple[int, ...]:
        return self.own(self.whole_grid)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self._samples)

    def _levels(self, level: int) -> Levels:
        """A short axis is sampled at all of its points, or on four cells."""
        return tuple(min(level, max(0, wires_for(side) - 2)) for side in self.grid)

    @cached_property
    def _finest(self) -> int:
        """The finest level on whose cells the function can be sampled."""

        def samples(level: int) -> int:
            pairs = zip(self.grid, self._levels(level), strict=True)
            return math.prod((side >> axis_level) * min(_NODES, 2**axis_level) for side, axis_level in pairs)

        if not callable(self.piece.function):  # an array has every point already
            return 0
        return next(level for level in range(64) if samples(level) <= MAX_SAMPLES)

    @property
    def is_exact(self) -> bool:
        """Whether the function is taken at every point."""
        return self._finest == 0

    def reaches(self, levels: Levels, is_check: bool = False) -> bool:
        """Whether the function's coefficients are known on cells of these levels."""
        known = self._levels(self._finest + is_check)
        return all(wanted >= least for wanted, least in zip(self.own(levels), known, strict=True))

    def coefficients(self, levels: Levels, is_check: bool = False) -> Array:
        """The function's, on those cells. The check takes them from cells that are twice as wide."""
        samples = self._check_samples if is_check else self._samples
        return joined_cells(samples, self._levels(self._finest + is_check), self.own(levels))

    def factors(self, levels: Levels, is_check: bool = False) -> list[np.ndarray]:
        """The same on cells that are finer than the sampled ones, as one core of a train for each axis."""
        cores = self._check_factors if is_check else self._factors
        factors = []
        for core, known, wanted in zip(
            cores, self._levels(self._finest + is_check), self.own(levels), strict=True
        ):
            joined = joined_cells(core, (0, known, 0), (0, wanted, 0))
            factors.append(np.asarray(split_cells(joined, (0, known, 0), (0, wanted, 0))))
        return factors

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        return _by_axis(np.asarray(self._samples), _MAX_RANK)

    @cached_property
    def _check_factors(self) -> list[np.ndarray]:
        return _by_axis(np.asarray(self._check_samples), _MAX_RANK - 2)

    @cached_property
    def _samples(self) -> Array:
        return self._by_quadrature(self._levels(self._finest))

    @cached_property
    def _check_samples(self) -> Array:
        return self._by_quadrature(self._levels(self._finest + 1))

    def _by_quadrature(self, levels: Levels) -> Array:
        grid = self.grid
        rules = [quadrature(level, _NODES) for level in levels]
        places = [
            (2.0**level * np.arange(side >> level)[:, None] + nodes).ravel()
            for side, level, (nodes, _) in zip(grid, levels, rules, strict=True)
        ]
        values = self.piece.factor * np.array(sampled(self.piece.function, grid, places))
        if not self.is_exact and not values.any():
            raise unresolved("it is zero wherever it was sampled")
        for axis, (_, matrix) in enumerate(rules):
            values = np.asarray(along(matrix, values, axis))
        return values

    def cell_sums(self) -> np.ndarray:
        """The function's sum over each of the finest cells."""
        return self._means() * 2.0 ** sum(self._levels(self._finest))

    def _means(self) -> np.ndarray:
        """The function's mean on each of the finest cells."""
        levels = self._levels(self._finest)
        first = tuple(slice(None, None, degrees(level)) for level in levels)
        return np.asarray(self._samples[first]) / 2 ** (sum(levels) / 2)

    def train(self) -> trains.Train:
        """The function, made constant on the finest cells. A smooth x hardly sees that."""
        means = self._means()
        coarse = trains.of_array(means.ravel(), 1, _STATE_ERROR * float(np.linalg.norm(means)))
        cores = []
        for side, level in zip(self.grid, self._levels(self._finest), strict=True):
            cores += coarse[: wires_for(side) - level]
            coarse = coarse[wires_for(side) - level :]
            cores += [np.eye(len(coarse[0]))[:, None].repeat(2, axis=1)] * level
        return [*cores, *coarse]


def _by_axis(values: np.ndarray, max_rank: int) -> list[np.ndarray]:
    """The nearest train with one core for each axis, and bonds of at most that rank."""
    cores = []
    rest = values.reshape(1, -1)
    for length in values.shape[:-1]:
        left, sizes, right = np.linalg.svd(rest.reshape(len(rest) * length, -1), full_matrices=False)
        rank = int(np.clip(np.sum(sizes > ROUNDING * sizes[0]), 1, max_rank))
        cores.append(left[:, :rank].reshape(-1, length, rank))
        rest = sizes[:rank, None] * right[:rank]
    return [*cores, rest[:, :, None]]


def unresolved(reason: str) -> ValueError:
    return ValueError(
        f"The Source's function cannot be resolved on this grid: {reason}. Smooth it, give a narrow peak as "
        "one of its points, raise tol, or use a grid of at most 2²² points."
    )
