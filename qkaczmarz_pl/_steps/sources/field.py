"""A source on a large grid: a few simple terms, and its functions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._gates import trains
from ..._problem.source import Source, written_out
from ..._problem.stencil import Stencil, body_of
from ..._problem.taps import Body, harmonic_mean
from ..._problem.walls import DIRICHLET, PERIODIC, Robin, held_share
from ..._support.arrays import Array, wires_for
from ..._support.caching import cached_property
from .function import MAX_SAMPLES, Sampled

# On one axis: an index, None for the whole axis, or a factor for each of its equal layers.
Place: TypeAlias = int | tuple[float, ...] | None
Bits: TypeAlias = list[int | None]  # of an index, the highest first. None stands for both values


class Term(NamedTuple):
    """A value at one place of each axis."""

    value: complex
    place: tuple[Place, ...]


@dataclass(frozen=True, eq=False)
class Field:
    source: Source
    stencil: Stencil

    @cached_property
    def entries(self) -> Array:
        return written_out(self.source, self.stencil)

    @cached_property
    def functions(self) -> list[Sampled]:
        pieces = [piece for piece in self.source._pieces if callable(piece.function) or piece.function.ndim]
        return [Sampled(piece, self.stencil.grid) for piece in pieces]

    @cached_property
    def terms(self) -> list[Term]:
        """All but the functions: numbers, the points, and what the walls add beside themselves."""
        axes = len(self.stencil.grid)
        terms = []
        for function, points, instants, factor in self.source._pieces:
            terms += [Term((factor * value).item(), (*instants, *index)) for index, value in points.items()]
            if not callable(function) and not function.ndim:
                terms.append(Term((factor * function).item(), (*instants, *[None] * (axes - len(instants)))))
        for (axis, side), value in self.source.walls.items():
            beside = _beside_wall(body_of(self.stencil), axis, side)
            terms += [Term(-value.item() * weight, place) for place, weight in beside.items()]
        return [term for term in terms if term.value]

    @property
    def is_smooth(self) -> bool:
        """Whether it has no points and no walls, and lasts for all time."""
        pieces = self.source._pieces
        return not (self.source.walls or any(piece.points or 0 in piece.instants for piece in pieces))

    @property
    def is_complex(self) -> bool:
        has_complex_term = any(isinstance(term.value, complex) for term in self.terms)
        return has_complex_term or any(function.is_complex for function in self.functions)

    def balance(self) -> tuple[complex, float]:
        """The sum of b, and the sum of its parts' sizes."""
        grid = self.stencil.grid
        if math.prod(grid) <= MAX_SAMPLES or any(side & (side - 1) for side in grid):
            return self.entries.sum().item(), float(np.abs(self.entries).sum())
        sums = np.array([value * math.prod(map(_sum_along, place, grid)) for value, place in self.terms])
        for function in self.functions:
            repeats = math.prod(map(_sum_along, function.piece.instants, grid))
            sums = np.append(sums, repeats * function.cell_sums())
        return sums.sum().item(), float(np.abs(sums).sum())

    @cached_property
    def train(self) -> trains.Train:
        """The source itself, as one vector."""
        widths = [wires_for(side) for side in self.stencil.grid]
        parts = []
        for value, place in self.terms:
            for choice in product(*map(_stretches, place, widths)):
                factor = math.prod(factor for factor, _ in choice)
                parts.append(
                    trains.product([bit for _, bits in choice for bit in bits], np.array([value * factor]))
                )
        for function in self.functions:
            bits = [bit for own in map(index_bits, function.piece.instants, widths) for bit in own]
            parts.append(trains.after_bits(bits, function.train()))
        if not parts:
            raise ValueError("The Source is zero, so it is no state. Give it a function, a point or a wall.")
        return trains.total(parts)


def index_bits(index: int | None, width: int) -> Bits:
    return [None if index is None else index >> bit & 1 for bit in reversed(range(width))]


def _stretches(place: Place, width: int) -> list[tuple[float, Bits]]:
    """A place as a sum of stretches of the axis, each with its factor."""
    if not isinstance(place, tuple):
        return [(1.0, index_bits(place, width))]
    named = wires_for(len(place))
    return [
        (factor, index_bits(k, named) + index_bits(None, width - named)) for k, factor in enumerate(place)
    ]


def _sum_along(place: Place, side: int) -> float:
    if isinstance(place, tuple):
        return sum(place) * side / len(place)
    return side if place is None else 1


def _beside_wall(body: Body, axis: int, side: int) -> dict[tuple[Place, ...], complex]:
    """What the weights make of a value of 1 at this wall. They reach no further than the next point."""
    found: dict[tuple[Place, ...], complex] = defaultdict(float)
    share = float(held_share(body.boundary[axis][side], body.grid[axis]))
    for weights, layers in body.parts:
        for tap in np.argwhere(weights):
            offsets = (tap - body.centre).tolist()
            if offsets[axis] != 2 * side - 1:
                continue
            by_axis = [
                list(_along(body, other, offset, axis, layers if other == body.layered_axis else None))
                for other, offset in enumerate(offsets)
            ]
            for choice in product(*by_axis):
                factors, place = zip(*choice, strict=True)
                found[place] += share * weights[tuple(tap)].item() * math.prod(factors)
    return found


def _along(
    body: Body, axis: int, offset: int, wall_axis: int, layers: Array | None
) -> Iterator[tuple[float, Place]]:
    """One axis of the points at which a tap sees the wall's value, as factors at places."""
    side = body.grid[axis]
    conductivities: Sequence[float] = [1.0] if layers is None else np.asarray(layers).tolist()
    edge, edge_layer = (0, 0) if offset < 0 else (side - 1, -1)
    if axis == wall_axis:
        yield conductivities[edge_layer], edge
        return
    yield 1.0, None if layers is None else tuple(conductivities)
    if not offset:
        return
    wall = body.boundary[axis][offset > 0]
    if axis < wall_axis and (wall == DIRICHLET or isinstance(wall, Robin)):  # which decides at the corner
        yield -float(held_share(wall, side)) * conductivities[edge_layer], edge
    count = len(conductivities)
    for layer, own in enumerate(conductivities):
        if 0 <= layer + offset < count or wall == PERIODIC:
            link = harmonic_mean(np.array(own), np.array(conductivities[(layer + offset) % count]))
            last_point = (layer + (offset > 0)) * side // count - (offset > 0)
            yield float(link - own), last_point
