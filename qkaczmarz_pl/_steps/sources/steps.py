"""The levels of a stencil, with a source on them. The system holds only one number: the source's strength."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._gates.base import Operator, unqueued
from ..._gates.controlled import inverted
from ..._gates.trains import norm_of, train_state
from ..._support.arrays import Array
from ..._support.caching import cached_property
from ..blocks.steps import check_concrete
from ..levels.grid import StencilLevels
from ..levels.grid_gates import LevelFrame, LevelSequence, LoadingStep
from ..levels.grid_kernel import LevelKernel, Spreads
from ..levels.pyramid import Colour
from ..sequence import Sequence as StepSequence
from ..step import Angles, Layout, StepKind, Sweep
from .field import Field
from .loads import Load, whole_load

_MAX_PILOT_POINTS = 2**20  # on which a pilot's sweeps take some seconds


class SourceLevels(StencilLevels):
    """`loads` are those of the field, so a system whose one entry of b is `size` has the field as its b."""

    def __init__(
        self,
        plain: StencilLevels,
        field: Field,
        loads: Sequence[Load | None],
        size: float,
        load_error: float = 0.0,
    ) -> None:
        vars(self).update(vars(plain))
        vars(self).pop("kernel", None)  # which is made anew
        self._field = field
        self._loads = loads
        self._size = size
        self.load_error = load_error
        self.is_smooth = field.is_smooth

    @property
    def can_run(self) -> bool:
        return self.matrix.shape[1] <= _MAX_PILOT_POINTS

    @cached_property
    def kernel(self) -> LevelKernel:
        return _LoadedKernel(self.colours, self._loads, self.matrix.norms[0] / self._size)

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> StepSequence:
        check_concrete(sweep)
        factor = (sweep.spread[0] * self.matrix.norms[0] / self._size).real
        return _Sequence(
            sweep, self.matrix.num_wires, num_clean, is_open, self.colours, self._loads, float(factor)
        )

    def part(self, first: int, cells: int, last: int) -> tuple[StencilLevels, np.ndarray]:
        """Levels that span the whole grid get the whole source. Others stand only for their gap."""
        plain, ones = super().part(first, cells, last)
        if plain.stencil.grid != self.stencil.grid:
            return plain, ones
        loads = [whole_load(self._field, colour) for colour in plain.colours]
        return SourceLevels(plain, self._field, loads, self._size), np.ones(len(ones))


class _LoadedKernel(LevelKernel):
    """Only pilots and simulations run it, and both stay in NumPy."""

    def __init__(self, colours: Sequence[Colour], loads: Sequence[Load | None], unit: float) -> None:
        super().__init__(colours, np.ones(1))
        self._unit = unit
        self._betas = [_by_kind(load, colour) for load, colour in zip(loads, colours, strict=True)]
        self.is_complex = self.is_complex or any(
            np.iscomplexobj(part) for beta in self._betas for part in beta
        )

    def arranged(self, spread: Array) -> Spreads:
        return [[spread[0] * self._unit * part for part in beta] for beta in self._betas]


def _by_kind(load: Load | None, colour: Colour) -> list[Array]:
    if load is not None:
        return load.by_kind(colour)
    windows = np.zeros([frame.windows for frame in colour.frames])
    pairs = zip(colour.axis_kinds, colour.kinds, strict=True)
    return [np.zeros((windows[colour.windows_of(own)].size, len(kind.rows))) for own, kind in pairs]


class _TrainStep(LoadingStep):
    """G prepares a train. `factor` turns that into β/τ."""

    @unqueued
    def __init__(self, colour: Colour, load: Load, factor: float, layout: Layout) -> None:
        super().__init__(colour, layout)
        wires = [*(wire for axis in self._axes for wire in axis.high), *self._roots]
        self._g = self._box(self._guarded(train_state(load.train, wires)) + inverted(self._unmark), "G")
        self._size = factor * norm_of(load.train)


class _BareStep(LoadingStep):
    """With β = 0, there is no G, and the turn need only leave the reservoir out."""

    @unqueued
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]:
        return self._turn_every_root(angles.flag, [self._layout.reservoir])


@dataclass(frozen=True, eq=False)
class _Sequence(LevelSequence):
    loads: Sequence[Load | None]
    factor: float

    def on(self, layout: Layout) -> Callable[[int], LevelFrame]:
        @cache
        def step(k: int) -> LevelFrame:
            load = self.loads[k]
            if load is None:
                return _BareStep(self.colours[k], layout)
            return _TrainStep(self.colours[k], load, self.factor, layout)

        return step
