"""What a stencil does to a field. A *tap* is one place among its weights. Any value may be traced."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np

from .._support.arrays import Array, Scalar, is_traced
from .parts import Part
from .walls import PERIODIC, Walls, continued, held_share

Tap = tuple[int, ...]


class Body(NamedTuple):
    """All that a stencil holds.

    Attributes:
        parts: The terms of which it is the sum. Their weights have one shape.
        has_time: Whether `evolution` made it. Its first axis is then time, and any layers slice the second.
    """

    parts: tuple[Part, ...]
    grid: tuple[int, ...]
    boundary: tuple[Walls, ...]
    has_time: bool

    @property
    def layered_axis(self) -> int:
        return int(self.has_time)

    @property
    def layer_count(self) -> int:
        return max(1 if part.layers is None else len(part.layers) for part in self.parts)

    @property
    def centre(self) -> Tap:
        return tuple(side // 2 for side in self.parts[0].weights.shape)

    @property
    def outline(self) -> np.ndarray:
        """Whether each tap may hold more than zero."""
        found = np.zeros(self.parts[0].weights.shape, bool)
        for weights, layers in self.parts:
            found |= True if is_traced(weights) else np.asarray(weights) != 0
            found[self.centre] |= layers is not None and found.any()
        return found

    def reaches_along(self, axis: int) -> bool:
        return bool(np.delete(self.outline, self.centre[axis], axis).any())


def extended(body: Body, field: Array, wall_values: Mapping[tuple[int, int], Scalar] | None = None) -> Array:
    """The field with as many points outside each wall as the weights reach. Its last axis is a batch.

    A wall's value is added to all that lies outside it. Where two walls meet, the earlier axis decides.
    """
    for axis in reversed(range(len(body.grid))):
        side = body.grid[axis]
        walls = body.boundary[axis]
        points = np.arange(-body.centre[axis], side + body.centre[axis])
        sources, shares = continued(points, side, walls)
        along = (-1,) + (1,) * (field.ndim - axis - 1)
        field = field.take(np.minimum(sources, side - 1), axis) * shares.reshape(along)
        for wall, is_outside in enumerate((points < 0, points >= side)):
            if wall_values and (axis, wall) in wall_values:
                value = wall_values[axis, wall] * held_share(walls[wall], side)
                field = field + value * is_outside.reshape(along)
    return field


def applied(body: Body, wider: Array) -> Array:
    """The stencil on an extended field. Each part is summed by itself, so that a small one is not lost."""

    def shifted(tap: Tap) -> Array:
        return wider[tuple(slice(start, start + side) for start, side in zip(tap, body.grid, strict=True))]

    along = (-1,) + (1,) * (wider.ndim - body.layered_axis - 1)
    own = shifted(body.centre)
    total: Scalar = 0.0
    for weights, layers in body.parts:
        image: Scalar = 0.0 if layers is None else weights.sum() * own
        for tap in np.ndindex(weights.shape):
            if layers is None:
                image = image + weights[tap] * shifted(tap)
            else:
                image = image + weights[tap] * _links(body, layers, tap).reshape(along) * (shifted(tap) - own)
        total = total + image
    return cast(Array, total)


def tap_entries(body: Body) -> Iterator[tuple[Array, np.ndarray, np.ndarray]]:
    """For each tap, the values, the rows and the columns that it adds to the matrix."""
    for tap in map(tuple, np.argwhere(body.outline).tolist()):
        values: Array = np.ones(1)
        rows = columns = np.zeros(1, np.int32)
        for axis, side in enumerate(body.grid):
            points = np.arange(side, dtype=np.int32)
            sources, shares = continued(points + tap[axis] - body.centre[axis], side, body.boundary[axis])
            if axis == body.layered_axis:
                shares = shares * sum(_row_weights(body, part, tap) for part in body.parts)
            kept = points[sources < side]
            values = (values[:, None] * shares[kept]).ravel()
            rows = np.add.outer(side * rows, kept).ravel()
            columns = np.add.outer(side * columns, sources[kept]).ravel()
        yield values, rows, columns


def _row_weights(body: Body, part: Part, tap: Tap) -> Array:
    """A part's weight at a tap: one number, or with layers one for each point of their axis."""
    weights, layers = part
    if layers is None:
        return weights[tap]
    if tap != body.centre:
        return weights[tap] * _links(body, layers, tap)
    others = (other for other in np.ndindex(weights.shape) if other != tap)
    return weights.sum() - sum(_row_weights(body, part, other) for other in others)


def _links(body: Body, layers: Array, tap: Tap) -> Array:
    """For each point of the layered axis, the conductivity between it and the point at this tap."""
    axis = body.layered_axis
    side = body.grid[axis]
    points = np.arange(side)
    others = points + tap[axis] - body.centre[axis]
    others = others % side if PERIODIC in body.boundary[axis] else others.clip(0, side - 1)
    return harmonic_mean(layers[points * len(layers) // side], layers[others * len(layers) // side])


def harmonic_mean(first: Array, second: Array) -> Array:
    return 2 / (1 / first + 1 / second)
