"""The kernel of a stencil's levels. Like the gates, it joins cells, and applies a matrix to each window."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import cast

import numpy as np

from ..._support.arrays import Array, Scalar, namespace, norm
from ..._support.caching import cached_property
from ..step import State
from .frames import Frame
from .grid_scan import Places, Stage
from .pyramid import Colour
from .splines import degrees, joining

Spreads = list[list[Array]]  # β/τ for each step and kind, with one row for each window


class LevelKernel:
    """A state holds the first level's coefficients, with each axis's cells and then their degrees.

    It is plain array code. So a concrete run needs no compilation. A trace takes each level as a loop.
    """

    is_slow_to_compile = True

    def __init__(self, colours: Sequence[Colour], sizes: Array) -> None:
        self._colours = colours
        self._sizes = sizes
        self.stages = [list(steps) for _, steps in groupby(range(len(colours)), lambda k: colours[k].levels)]
        self.shape = _shape(colours[0])
        self.size = math.prod(self.shape)
        self.count = len(colours)
        self.work = 4 * sum(math.prod(_shape(colour)) for colour in colours) // len(colours)
        self.is_complex = np.iscomplexobj(colours[0].weights)

    def arranged(self, spread: Array) -> Spreads:
        """From β/τ for the rows of A, whose lengths are `sizes`."""
        b = (spread * self._sizes).reshape(_shape(self._colours[0]))
        found = []
        for k, colour in enumerate(self._colours):
            b = joined_cells(b, self._colours[max(0, k - 1)].levels, colour.levels)
            found.append(
                [
                    window @ kind.sides.T
                    for window, kind in zip(self._windows(b, k), colour.kinds, strict=True)
                ]
            )
        return found

    def for_trace(self, spread: Array) -> list[Stage]:
        b = (spread * self._sizes).reshape(self.shape)
        levels = self._colours[0].levels
        stages = []
        for loop, steps in zip(self.loops(), self.stages, strict=True):
            b = joined_cells(b, levels, self._colours[steps[0]].levels)
            levels = self._colours[steps[0]].levels
            stages.append(loop.with_b(b))
        return stages

    def loops(self) -> list[Stage]:
        """The steps of each level, as a trace takes them."""
        spans = [slice(steps[0], steps[-1] + 1) for steps in self.stages]
        return [Stage.of(self._colours[span], self._places[span]) for span in spans]

    def step_norms(self, beta: Array) -> Array:
        """The norm of each step's β."""
        xp = namespace(beta)
        return xp.stack(
            [norm(xp.concatenate([kind.ravel() for kind in step])) for step in self.arranged(beta)]
        )

    def equations(self) -> np.ndarray:
        """The rows of all the steps, in the first level's coefficients. Only a small model affords them."""
        found = []
        for colour, (by_kind, _) in zip(self._colours, self._places, strict=True):
            for places, kind in zip(by_kind, colour.kinds, strict=True):
                rows = np.zeros((math.prod(_shape(colour)), len(places), len(kind.rows)), kind.rows.dtype)
                rows[places, np.arange(len(places))[:, None]] = kind.rows.T
                rows = rows.reshape(*_shape(colour), len(places) * len(kind.rows))
                if rows.size:
                    found.append(
                        split_cells(rows, colour.levels, self._colours[0].levels).reshape(self.size, -1)
                    )
        return np.hstack(found).T

    def sweep(
        self, state: State, relaxations: Array, spreads: Spreads | list[Stage], backward: bool = False
    ) -> State:
        """Every step once. One whose λ is 0 changes nothing."""
        x, t = state
        y, end = self.through(x[: self.size].reshape(self.shape), t, relaxations, spreads, backward)
        xp = namespace(y, end)
        whole = y.ravel() if len(x) == self.size else xp.concatenate([y.ravel(), x[self.size :]])
        return whole, xp.asarray(end)

    def through(
        self, field: Array, t: Scalar, relaxations: Array, spreads: Spreads | list[Stage], backward: bool
    ) -> tuple[Array, Scalar]:
        """The same on the first level's coefficients."""

        def on_level(stage: int, y: Array, t: Scalar) -> tuple[Array, Scalar]:
            steps = self.stages[stage]
            loop = spreads[stage]
            if isinstance(loop, Stage):
                return loop.run(y, t, relaxations[steps[0] : steps[-1] + 1], backward)
            for k in steps[::-1] if backward else steps:
                y, t = self._step(k, y, t, relaxations[k], cast(Spreads, spreads)[k])
            return y, t

        def from_stage(stage: int, y: Array, t: Scalar) -> tuple[Array, Scalar]:
            steps = self.stages[stage]
            if not backward:
                y, t = on_level(stage, y, t)
            if stage + 1 < len(self.stages):
                fine = self._colours[steps[0]]
                coarse = self._colours[steps[-1] + 1]
                before = joined_cells(y, fine.levels, coarse.levels)
                after, t = from_stage(stage + 1, before, t)
                y = y + split_cells(after - before, coarse.levels, fine.levels)
            return on_level(stage, y, t) if backward else (y, t)

        return from_stage(0, field, t)

    def _step(
        self, k: int, y: Array, t: Scalar, relaxation: Scalar, spreads: list[Array]
    ) -> tuple[Array, Scalar]:
        """All of (roots, t) shrinks by 1 − λ, but for its part along (β/τ, 1)."""
        xp = namespace(y, t, relaxation, *spreads)
        kinds = self._colours[k].kinds
        if xp is np and not relaxation:
            return y, t
        windows = self._windows(y, k)
        roots = [window @ kind.rows.T for window, kind in zip(windows, kinds, strict=True)]
        size = 1 + sum(xp.vdot(spread, spread).real for spread in spreads)
        mean = (t + sum(xp.vdot(spread, root) for spread, root in zip(spreads, roots, strict=True))) / size
        moved = [
            (window + (mean * spread - root) @ (relaxation * kind.rows.conj())).ravel()
            for window, spread, root, kind in zip(windows, spreads, roots, kinds, strict=True)
        ]
        whole = moved[0] if len(moved) == 1 else xp.concatenate(moved)
        return _taken(whole, self._places[k][1]).reshape(y.shape), t + relaxation * (mean - t)

    def _windows(self, y: Array, k: int) -> list[Array]:
        return [_taken(y.ravel(), places) for places in self._places[k][0]]

    @cached_property
    def _places(self) -> list[Places]:
        """For each step: where each kind's windows lie in the state, and the way back from them."""
        found = []
        for colour in self._colours:
            kinds = [reduce(_crossed, map(axis_places, colour.frames, own))[0] for own in colour.axis_kinds]
            flat = np.concatenate([places.ravel() for places in kinds])
            back = np.empty_like(flat)
            back[flat] = np.arange(len(flat))
            found.append((kinds, back))
        return found


def _taken(values: Array, places: np.ndarray) -> Array:
    return values.take(places, mode="wrap") if isinstance(values, np.ndarray) else values[places]


def _shape(colour: Colour) -> list[int]:
    return [frame.cells * degrees(frame.level) for frame in colour.frames]


def axis_places(frame: Frame, kind: int) -> tuple[np.ndarray, int]:
    """[window][place] for one kind on one axis, and that axis's length."""
    length = frame.cells * degrees(frame.level)
    width = frame.window * degrees(frame.level)
    places = np.roll(np.arange(length), width // 2 * frame.is_shifted).reshape(-1, width)
    return places[frame.windows_of(kind)], length


def _crossed(outer: tuple[np.ndarray, int], inner: tuple[np.ndarray, int]) -> tuple[np.ndarray, int]:
    places = outer[0][:, None, :, None] * inner[1] + inner[0][None, :, None, :]
    return places.reshape(len(outer[0]) * len(inner[0]), -1), outer[1] * inner[1]


def joined_cells(y: Array, fine: Sequence[int], coarse: Sequence[int]) -> Array:
    """From coefficients on the cells of one level for each axis, to those on coarser ones."""
    for axis, (start, stop) in enumerate(zip(fine, coarse, strict=True)):
        for level in range(start, stop):
            y = along(joining(level), y, axis)
    return y


def split_cells(y: Array, coarse: Sequence[int], fine: Sequence[int]) -> Array:
    """The same polynomials, on finer cells."""
    for axis, (start, stop) in enumerate(zip(fine, coarse, strict=True)):
        for level in reversed(range(start, stop)):
            y = along(joining(level).T, y, axis)
    return y


def along(matrix: np.ndarray, y: Array, axis: int) -> Array:
    """The matrix, applied to each run of coefficients on an axis."""
    inner = math.prod(y.shape[axis + 1 :])
    if inner == 1:
        return (y.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(*y.shape[:axis], -1, *y.shape[axis + 1 :])
    return (matrix @ y.reshape(-1, matrix.shape[1], inner)).reshape(*y.shape[:axis], -1, *y.shape[axis + 1 :])
