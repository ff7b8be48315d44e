"""A source on a large grid: a few simple terms, and its function's coefficients on coarse cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._gates import trains
from ..._problem.source import Source, sampled, written_out
from ..._problem.stencil import Stencil
from ..._problem.walls import DIRICHLET
from ..._support.arrays import ROUNDING, Array, wires_for
from ..._support.caching import cached_property
from ..levels.grid_kernel import along, joined_cells, split_cells
from ..levels.splines import degrees, quadrature

_NODES = 4  # of Gauss's rule on each axis of a cell, which is then exact up to degree 7
_MAX_SAMPLES = 2**22  # of the function, which take well under a second
_MAX_RANK = 8  # products of one function for each axis, which hold a smooth one to many digits
_STATE_ERROR = 1e-5  # of its norm, for a c that is prepared as a state

Levels = tuple[int, ...]  # one for each axis


class Term(NamedTuple):
    """A value at one place of each axis. A place of None stands for the whole axis."""

    value: complex
    place: tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class Field:
    source: Source
    stencil: Stencil

    @cached_property
    def entries(self) -> Array:
        return written_out(self.source, self.stencil)

    @property
    def has_function(self) -> bool:
        return callable(self.source.function)

    @cached_property
    def terms(self) -> list[Term]:
        """All but a function: a number, the points, and what the walls add beside themselves."""
        source = self.source
        terms = [Term(value.item(), index) for index, value in source.points.items()]
        if not callable(source.function):
            terms.append(Term(source.function.item(), (None,) * len(self.stencil.grid)))
        for (axis, side), value in source.walls.items():
            terms += [Term(-value.item() * weight, index) for weight, index in self._beside_wall(axis, side)]
        return [term for term in terms if term.value]

    def _beside_wall(self, axis: int, side: int) -> list[Term]:
        """The weights that reach outside it, less those that also pass an earlier axis's Dirichlet wall."""
        stencil = self.stencil
        if stencil.weights.shape[axis] == 1:
            return []
        choices: list[list[tuple[int, slice, int | None]]] = []  # signs, the weights and the index
        for other, length in enumerate(stencil.grid):
            ends = (slice(0, 1), 0), (slice(2, 3), length - 1)
            if other == axis:
                choices.append([(1, *ends[side])])
                continue
            is_cut = other < axis and stencil.weights.shape[other] > 1
            walls = zip(ends, stencil.boundary[other], strict=True)
            choices.append(
                [(1, slice(None), None), *((-1, *end) for end, wall in walls if is_cut and wall == DIRICHLET)]
            )
        terms = []
        for choice in product(*choices):
            signs, places, index = zip(*choice, strict=True)
            terms.append(Term(math.prod(signs) * stencil.weights[places].sum().item(), index))
        return terms

    @property
    def is_complex(self) -> bool:
        is_function_complex = self.has_function and np.iscomplexobj(self._samples)
        return is_function_complex or any(isinstance(term.value, complex) for term in self.terms)

    def _levels(self, level: int) -> Levels:
        """A short axis is sampled at all of its points, or on four cells."""
        return tuple(min(level, max(0, wires_for(side) - 2)) for side in self.stencil.grid)

    @cached_property
    def _finest(self) -> int:
        """The finest level on whose cells the function can be sampled."""

        def samples(level: int) -> int:
            pairs = zip(self.stencil.grid, self._levels(level), strict=True)
            return math.prod((side >> axis_level) * min(_NODES, 2**axis_level) for side, axis_level in pairs)

        return next(level for level in range(64) if samples(level) <= _MAX_SAMPLES)

    @property
    def is_exact(self) -> bool:
        """Whether the function is taken at every point."""
        return not self.has_function or self._finest == 0

    def reaches(self, levels: Levels, is_check: bool = False) -> bool:
        """Whether the function's coefficients are known on cells of these levels."""
        known = self._levels(self._finest + is_check)
        return all(wanted >= least for wanted, least in zip(levels, known, strict=True))

    def coefficients(self, levels: Levels, is_check: bool = False) -> Array:
        """The function's, on those cells. The check takes them from cells that are twice as wide."""
        samples = self._check_samples if is_check else self._samples
        return joined_cells(samples, self._levels(self._finest + is_check), levels)

    def factors(self, levels: Levels, is_check: bool = False) -> list[np.ndarray]:
        """The same on cells that are finer than the sampled ones, as one core of a train for each axis."""
        cores = self._check_factors if is_check else self._factors
        factors = []
        for core, known, wanted in zip(cores, self._levels(self._finest + is_check), levels, strict=True):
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
        grid = self.stencil.grid
        rules = [quadrature(level, _NODES) for level in levels]
        places = [
            (2.0**level * np.arange(side >> level)[:, None] + nodes).ravel()
            for side, level, (nodes, _) in zip(grid, levels, rules, strict=True)
        ]
        values = np.array(sampled(self.source, grid, places))
        if not self.is_exact and not values.any():
            raise unresolved("it is zero wherever it was sampled")
        for axis, (_, matrix) in enumerate(rules):
            values = np.asarray(along(matrix, values, axis))
        return values

    def balance(self) -> tuple[complex, float]:
        """The sum of b, and the sum of its parts' sizes."""
        grid = self.stencil.grid
        if math.prod(grid) <= _MAX_SAMPLES or any(side & (side - 1) for side in grid):
            return self.entries.sum().item(), float(np.abs(self.entries).sum())
        parts = [
            value * math.prod(side for side, place in zip(grid, index, strict=True) if place is None)
            for value, index in self.terms
        ]
        sums = np.array(parts)
        if self.has_function:
            sums = np.append(sums, self._means() * 2.0 ** sum(self._levels(self._finest)))
        return sums.sum().item(), float(np.abs(sums).sum())

    def _means(self) -> np.ndarray:
        """The function's mean on each of the finest cells."""
        levels = self._levels(self._finest)
        first = tuple(slice(None, None, degrees(level)) for level in levels)
        return np.asarray(self._samples[first]) / 2 ** (sum(levels) / 2)

    @cached_property
    def train(self) -> trains.Train:
        """The source itself, with its function constant on the finest cells. A smooth x hardly sees that."""
        widths = [wires_for(side) for side in self.stencil.grid]
        parts = [trains.product(index_bits(index, widths), np.array([value])) for value, index in self.terms]
        if self.has_function:
            means = self._means()
            coarse = trains.of_array(means.ravel(), 1, _STATE_ERROR * float(np.linalg.norm(means)))
            cores = []
            for width, level in zip(widths, self._levels(self._finest), strict=True):
                cores += coarse[: width - level]
                coarse = coarse[width - level :]
                cores += [np.eye(len(coarse[0]))[:, None].repeat(2, axis=1)] * level
            parts.append([*cores, *coarse])
        if not parts:
            raise ValueError("The Source is zero, so it is no state. Give it a function, a point or a wall.")
        return trains.total(parts)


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


def index_bits(index: Sequence[int | None], widths: Sequence[int]) -> list[int | None]:
    """The bits of each axis's index in turn, the highest first."""
    bits: list[int | None] = []
    for place, width in zip(index, widths, strict=True):
        bits += [None if place is None else place >> bit & 1 for bit in reversed(range(width))]
    return bits


def unresolved(reason: str) -> ValueError:
    return ValueError(
        f"The Source's function cannot be resolved on this grid: {reason}. Smooth it, give a narrow peak as "
        "one of its points, raise tol, or use a grid of at most 2²² points."
    )
