"""Steps on the levels of a stencil. Nothing here has the size of the grid, until a kernel runs."""

from __future__ import annotations

import math
from collections.abc import Hashable
from copy import copy
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy.sparse import csr_array

from ..._problem.matrix import Matrix, UnwrittenMatrix, check_matrix
from ..._problem.ordering import Order
from ..._problem.patterned import Patterned
from ..._problem.stencil import Stencil, body_of, entries_of, is_plain, resized
from ..._problem.system import System
from ..._support.arrays import ROUNDING, Array, Scalar, norm, positive_or
from ..._support.caching import cached_property
from ...preparation._rows import Trees
from ..base import Refilled, Steps
from ..blocks.steps import check_concrete, default_budget
from ..projection import block_projections
from ..sequence import Sequence
from ..step import Sweep
from .grid_compiled import LEAST_SIDE, CompiledLevels, weights_in
from .grid_gates import LoadingSequence
from .grid_kernel import LevelKernel
from .ladder import Levels, dominances, ladder, top_level
from .pyramid import NARROW, WIDE, Colour, Variant, colours

_DOMINANT = 0.25, 0.6  # shares at which coarsening may stop. Which is the cheaper depends on the weights
_STEP_ENTRIES = 2**16  # the fixed time of a step in NumPy, in entries. On a small grid it is all of the time


class StencilLevels(Steps):
    """A sweep from the rung `first` to the rung `last`. From a later first one, it is a pilot's model."""

    best_gain = math.inf
    is_smooth = True  # whether a b that is one number, or a source, lies on the coarsest levels alone
    stencil: Stencil

    def __init__(self, matrix: Matrix, stencil: Stencil, variant: Variant, last: int, first: int = 0) -> None:
        self.matrix = matrix
        self.circuits = Trees(matrix)
        self.stencil = stencil
        self.last = last
        self._variant = variant
        self.colours = colours(stencil, variant, first, last)
        self.norms = np.ones(len(self.colours))
        self.budget = self.refined_budget = default_budget(
            4 * entries_of(stencil) + _STEP_ENTRIES * self.count, self.count
        )

    @property
    def kind(self) -> Hashable:
        return self._variant, self.last

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        return block_projections(beta, rows, relaxations, tau)

    @cached_property
    def kernel(self) -> LevelKernel:
        return LevelKernel(self.colours, self.matrix.norms)

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        check_concrete(sweep)
        value = self.constant(sweep.spread)
        beta = (
            self.kernel.arranged(sweep.spread).__getitem__ if value is None else partial(self._uniform, value)
        )
        return LoadingSequence(
            sweep, self.matrix.num_wires, num_clean, is_open, self.colours, beta, value is not None
        )

    def named(self, order: Order) -> Order:
        return "multilevel"

    def arguments(self, system: System) -> dict[str, object]:
        return {"A": self.stencil, "b": system.beta * system.scale * self.matrix.norms}

    def describe(self) -> str:
        count = len({colour.levels for colour in self.colours})
        window = self._variant.window
        rows = f"{window - 2} rows in a window of {window}"
        return f"multilevel order, {count} level{'s' * (count > 1)} with {rows}"

    def mean_cnots(self, beta: Array, rows: np.ndarray) -> float:
        return super().mean_cnots(beta, np.arange(self.count))

    def compared_cnots(self) -> float:
        """The CNOTs of a sweep for b = 1, by which variants are compared.

        A stored circuit does not name its variant, so this price must stay as it was when the circuit was
        stored. For a plain stencil that is with W on all its wires.
        """
        priced = copy(self)
        if is_plain(self.stencil):
            priced.colours = [replace(colour, spares_wires=False) for colour in self.colours]
        beta = 1 / positive_or(self.matrix.norms, 1.0)
        return priced.mean_cnots(beta, np.arange(self.count)) * self.count

    def bounds(self, beta: Array) -> tuple[Scalar, Scalar]:
        sizes = self.kernel.step_norms(beta)
        return sizes.max(), norm(sizes)

    def constant(self, beta: Array) -> complex | None:
        values = np.asarray(beta) * self.matrix.norms
        return values[0] if np.abs(values - values[0]).max() <= ROUNDING * abs(values[0]) else None

    def compiled(self) -> Steps:
        return self.with_kernel(CompiledLevels(self.colours, self.matrix.norms))

    def can_refill(self, pattern: csr_array) -> bool:
        return is_plain(self.stencil) and min(self.stencil.grid) >= LEAST_SIDE

    def refilled(self, entries: Patterned) -> Refilled:
        weights, holds = weights_in(entries, self.stencil, self.colours)
        norms = self.matrix.norms
        return Refilled(self.with_kernel(CompiledLevels(self.colours, norms, weights)), norms, holds)

    def on_grid(self, grid: list[int]) -> Steps:
        stencil = resized(self.stencil, grid)
        return StencilLevels(check_matrix(stencil.tocsr()), stencil, self._variant, self.last)

    def model_grid(self, first: int, cells: int) -> tuple[int, ...]:
        """The grid that has at most that many cells a side on this rung, but two at least in each layer."""
        body = body_of(self.stencil)
        counts = [cells] * len(body.grid)
        counts[body.layered_axis] = max(cells, 2 * body.layer_count)
        by_axis = zip(body.grid, counts, self._ladder[first], strict=True)
        return tuple(min(side, count << level) for side, count, level in by_axis)

    @cached_property
    def _ladder(self) -> list[Levels]:
        return ladder(self.stencil)

    def part(self, first: int, cells: int, last: int) -> tuple[StencilLevels, np.ndarray]:
        """The real rungs from `first` to `last` on their model grid, and b = 1 there."""
        top = len(self._ladder) - 1
        first = min(first, top)
        first -= first % self._variant.stride
        stencil = resized(self.stencil, self.model_grid(first, cells))
        start = colours(stencil, self._variant, first, first)[0]
        last = top_level(stencil) if last >= top else min(last, top_level(stencil))
        ones = _ones(start, [frame.cells for frame in start.frames])
        matrix = UnwrittenMatrix(np.ones(len(ones)), (len(ones), len(ones)), self.matrix.is_complex)
        return StencilLevels(matrix, stencil, self._variant, max(first, last), first), ones

    def _uniform(self, value: complex, step: int) -> list[np.ndarray]:
        colour = self.colours[step]
        ones = _ones(colour, [frame.window for frame in colour.frames])
        return [value * (kind.sides @ ones)[None] for kind in colour.kinds]


def variants(matrix: Matrix, stencil: Stencil) -> list[StencilLevels]:
    """The sweeps worth counting. On a grid, a wide window's W would cost more than its fewer steps save."""
    # A window must be a small part of the grid, or making its rows orthonormal would solve the system.
    found = {}
    is_long_line = len(stencil.grid) == 1 and stencil.grid[0] >= 4 * WIDE.window
    dominance = dominances(stencil)
    rungs = range(len(dominance))
    for variant in (WIDE, NARROW) if is_long_line else (NARROW,):
        taken = rungs[:: variant.stride]
        top = taken[-1] if is_plain(stencil) else rungs[-1]
        for share in _DOMINANT:
            last = next((rung for rung in taken if dominance[rung] >= share), top)
            found[variant, last] = StencilLevels(matrix, stencil, variant, last)
    return list(found.values())


def _ones(colour: Colour, cells: list[int]) -> np.ndarray:
    """The coefficients of the constant 1, on that many cells of each axis."""
    each = [frame.constant_one(count) for frame, count in zip(colour.frames, cells, strict=True)]
    return reduce(np.kron, each)
