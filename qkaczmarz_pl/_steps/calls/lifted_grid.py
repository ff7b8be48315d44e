"""A stencil's levels, lifted. A window's rows are [R·A, −c·R], and one join of cells serves both halves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..._gates.base import Operator, unqueued
from ..._support.arrays import Array, Scalar
from ..._support.caching import cached_property
from ..levels.grid import StencilLevels
from ..levels.grid_gates import LevelFrame, LevelSequence, on_slots
from ..levels.grid_kernel import LevelKernel
from ..levels.pyramid import Colour
from ..step import Angles, Layout, StepKind
from .lifted import InnerSequence, Lifted, Pass, inner_sweep


class LiftedGrid(Lifted):
    def __init__(self, plain: StencilLevels, recipe: dict[str, object]) -> None:
        size = plain.matrix.shape[1]
        super().__init__(plain, size, 16 * size, recipe)
        self._colours = plain.colours

    def pass_for(self, coupling: float) -> Pass:
        kernel = self._paired_kernel
        rows = [_lifted_rows(colour, coupling) for colour in self._colours]

        def sweep(x: Array, y: Array, relaxation: float, backward: bool) -> tuple[Array, Array]:
            pair = np.stack([x, y], axis=-1).reshape(*kernel.shape, 2)
            swept, _ = kernel.through(pair, 0.0, np.full(kernel.count, relaxation), rows, backward)
            return swept[..., 0].ravel(), swept[..., 1].ravel()

        return sweep

    @cached_property
    def _paired_kernel(self) -> _PairKernel:
        return _PairKernel(self._colours, self.plain.matrix.norms)

    def inner(self, coupling: float) -> InnerSequence:
        sweep = inner_sweep(np.arange(len(self._colours)))
        return _GridSequence(sweep, self.matrix.num_wires, 0, False, self._colours, coupling=coupling)


def _lifted_rows(colour: Colour, coupling: float) -> list[Array]:
    """For each kind of window, orthonormal rows: [row][coefficient][half]."""
    found: list[Array] = []
    for kind in colour.kinds:
        rows = np.stack([kind.rows, -coupling * kind.sides], axis=-1)
        orthonormal = np.linalg.qr(rows.reshape(len(rows), -1).T)[0].T
        found.append(orthonormal.reshape(rows.shape))
    return found


class _PairKernel(LevelKernel):
    """Its state has x and y side by side on a last axis."""

    def _step(
        self, k: int, y: Array, t: Scalar, relaxation: Scalar, spreads: list[Array]
    ) -> tuple[Array, Scalar]:
        pairs = np.array(y).reshape(-1, 2)
        for places, rows in zip(self._places[k][0], spreads, strict=True):
            windows = pairs[places].reshape(len(places), -1)
            flat = rows.reshape(len(rows), -1)
            pairs[places] -= relaxation * ((windows @ flat.T) @ flat.conj()).reshape(*places.shape, 2)
        return pairs.reshape(y.shape), t


class _LiftedStep(LevelFrame):
    """W makes each window's rows on the reservoir's wire too. Nothing needs a guard, and there is no G."""

    @unqueued
    def __init__(self, colour: Colour, coupling: float, layout: Layout) -> None:
        super().__init__(colour, layout)
        halves = [np.moveaxis(np.conj(rows), -1, 0) for rows in _lifted_rows(colour, coupling)]
        rows = [np.stack([on_slots(half, colour) for half in kind], axis=-1) for kind in halves]
        self._make_rows(rows, colour, [layout.reservoir])

    @unqueued
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]:
        return self._turn_every_root(angles.flag, [self._layout.reservoir])


@dataclass(frozen=True, eq=False)
class _GridSequence(InnerSequence, LevelSequence):
    coupling: float = field(kw_only=True)

    def on(self, layout: Layout) -> Callable[[int], LevelFrame]:
        return cache(lambda k: _LiftedStep(self.colours[k], self.coupling, layout))
