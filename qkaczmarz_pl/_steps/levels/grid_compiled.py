"""The kernel of a stencil's levels for a compiled solver, whose weights may be traced."""

from collections.abc import Sequence
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np

from ..._problem.materials import DIFFERENCES
from ..._problem.patterned import Patterned
from ..._problem.stencil import Stencil
from ..._support.arrays import ROUNDING, Array, norm, positive_or
from .edges import Edges
from .grid_kernel import LevelKernel
from .grid_scan import Stage
from .pyramid import DEPENDENT, Colour
from .splines import Wall

LEAST_SIDE = 3  # points, from which some row of the matrix has every weight in a place of its own


class CompiledLevels(LevelKernel):
    """With `weights`, its windows hold the equations of those, in place of its colours' own."""

    is_slow_to_compile = False

    def __init__(self, colours: Sequence[Colour], sizes: Array, weights: Array | None = None) -> None:
        super().__init__(colours, sizes)
        self._loops = super().loops()
        if weights is not None:
            self.is_complex = jnp.iscomplexobj(weights)
            for axis in range(weights.ndim):
                weights = jnp.moveaxis(jnp.tensordot(DIFFERENCES.astype(float), weights, (1, axis)), 0, axis)
            pairs = zip(self._loops, self.stages, strict=True)
            self._loops = [_refilled(loop, [colours[k] for k in steps], weights) for loop, steps in pairs]

    def loops(self) -> list[Stage]:
        return self._loops

    def arranged(self, spread: Array) -> list[Stage]:  # type: ignore[override]
        return self.for_trace(jnp.asarray(spread))

    def step_norms(self, beta: Array) -> Array:
        spreads = [stage.spreads for stage in self.for_trace(beta) if stage.spreads is not None]
        return jnp.concatenate([norm(steps.reshape(len(steps), -1)) for steps in spreads])


def weights_in(entries: Patterned, like: Stencil, colours: Sequence[Colour]) -> tuple[Array, Array]:
    """The 3 × … × 3 weights of an inner row, and whether these colours on them are the matrix's levels.

    For that, the matrix must be their stencil, and the bumps must still meet its insulated walls.
    """
    axes = len(like.grid)
    around = np.ravel_multi_index(tuple(np.indices((3,) * axes)), like.grid)
    slots = entries.numbered()[[around[(1,) * axes]]][:, around.ravel()].toarray().astype(int)
    weights = jnp.append(0, entries.values)[slots].reshape(around.shape)
    probe = np.cos(np.arange(entries.shape[1]) ** 2)
    difference = entries @ probe - Stencil(weights, like.grid, boundary=like.boundary) @ probe
    rounding = ROUNDING * abs(weights).sum()
    holds = jnp.abs(difference).max() <= rounding
    for axis, frame in enumerate(colours[0].frames):
        for low, high in _insulated_ratios(frame.edges):
            low_side, _, high_side = jnp.moveaxis(weights, axis, 0)
            holds &= abs(low_side * float(high) - high_side * float(low)).max() <= rounding * abs(
                low + 1j * high
            )
    return weights, holds


def _insulated_ratios(edges: Edges) -> list[tuple[Fraction, Fraction]]:
    """Those of the low side's weights to the high side's, for which the bumps at these walls were made."""
    (low,), (high,) = edges
    if not (isinstance(low, Wall) and isinstance(high, Wall)):
        return []
    return [(low.inner, low.outer)] * bool(low.mirror) + [(high.outer, high.inner)] * bool(high.mirror)


def _refilled(loop: Stage, colours: Sequence[Colour], differences: Array) -> Stage:
    """The level's loop, with each kind's equations made as `Colour.kinds` makes them."""
    most_kinds = loop.rows.shape[1]
    bumps = []
    for axis in range(differences.ndim):
        kinds = [[colour.frames[axis].bumps(own[axis]) for own in colour.axis_kinds] for colour in colours]
        bumps.append(np.array([(of_step * most_kinds)[:most_kinds] for of_step in kinds]))

    def equations(*bumps: Array) -> tuple[Array, Array]:
        plain = np.eye(1, differences.size).reshape(differences.shape)
        left, values, right = jnp.linalg.svd(_summed(differences, bumps), full_matrices=False)
        is_kept = (values > DEPENDENT * values[0])[:, None]
        sides = left.conj().T @ _summed(plain, bumps) / positive_or(values, 1.0)[:, None]
        return is_kept * right, jnp.where(is_kept, sides, 0)

    rows, sides = jax.vmap(jax.vmap(equations))(*bumps)
    return loop._replace(rows=rows, sides=sides)


def _summed(differences: Array, bumps: Sequence[Array]) -> Array:
    """[row][place] for the sum, over all forms, of their weight times the product of the axes' bumps."""
    total = differences
    for axis_bumps in bumps:
        total = jnp.tensordot(total, axis_bumps, (0, 0))
    by_row = total.transpose(*range(0, total.ndim, 2), *range(1, total.ndim, 2))
    return by_row.reshape(np.prod(total.shape[::2]), -1)
