"""The pilot of a stencil's levels on a large grid. It runs the real levels, a few neighbours at a time."""

import math
from functools import reduce
from itertools import count

import numpy as np

from .._problem.dissipation import is_conserving
from .._problem.materials import differences
from .._problem.stencil import Stencil, body_of
from .._problem.walls import is_closed
from .._simulation.simulator import Simulator
from .._steps import StencilLevels
from .._steps.levels.ladder import top_level
from .._support.arrays import Array, Scalar
from .._support.caching import cached_property
from .pilot import Pilot

_CELLS = {1: (256, 64), 2: (32, 16), 3: (16, 8)}  # a side of a group's finest level, and of its check
_SETTLED = 0.6  # of the gap: if more cells take more than this leaves, they will take more still
_NEARLY = 0.9  # of ‖x‖: if fewer cells see less than this, x is not smooth enough for the coarse levels
_SAFETY = 0.75  # on the gap, for all the levels together, against the least of their groups'
_ROUGH_B = 0.6  # of the gap, which a b that is not one number is taken to leave
_SWEEPS = 400  # that a group's pilot may take. Levels that need more have not helped
_SEEN = 1e-5  # a squared singular value of a group's rows, above which its pilot cannot miss the mode
_FREQUENCIES = 24  # on each axis and side of zero, at which the symbol is looked at


class LevelPilot:
    """`value` is b if that is one number. If not, `whole` must find ‖x‖ on the real grid."""

    def __init__(
        self, steps: StencilLevels, value: complex | None, relaxations: Array, whole: Pilot | None
    ) -> None:
        self._steps, self._value, self._relaxations, self._whole = (
            steps,
            value,
            np.asarray(relaxations),
            whole,
        )
        self._cells, self._pilots = _CELLS[len(steps.stencil.grid)], list[Pilot]()
        # The rung whose group is the last, since it spans the whole grid.
        self._top = next(
            rung for rung in count() if steps.model_grid(rung, self._cells[0]) == steps.stencil.grid
        )

    @property
    def steps(self) -> Scalar:
        return sum(pilot.steps for pilot in (*self._pilots, *filter(None, [self._whole])))

    @cached_property
    def is_sound(self) -> bool:
        """Whether the equation is one that levels suit, and the estimates have settled."""
        if np.ptp(self._relaxations) or not is_elliptic(self._steps.stencil):
            return False
        if not all(more > _SETTLED * fewer for more, fewer in self._shrinks):
            return False
        if not all(map(self._has_full_rank, self._firsts)):
            return False
        return not self._value or self._sizes[1] >= _NEARLY * self._sizes[0]

    @property
    def bare_shrink(self) -> Scalar:
        return _SAFETY * min(more for more, _ in self._shrinks)

    def shrink_above(self, floor: float) -> float:
        return max(floor, float(self.bare_shrink))

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        """A smooth b weighs on the coarsest levels."""
        if not self._value:
            return self.bare_shrink * (_ROUGH_B if self._value is None else 1.0)
        first = min(self._top, self._steps.last)
        pilot, ones = self._group(first, self._cells[0], self._steps.last)
        size = float(pilot.norm(self._value * ones, 1.0, pilot.bare_shrink))
        with_b = pilot.shrink_with(self._value * ones, tau * size / self._sizes[0])
        return self.bare_shrink * min(
            1.0 if self._steps.is_smooth else _ROUGH_B, float(with_b / pilot.bare_shrink)
        )

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        if self._value is None and self._whole is not None:
            return self._whole.norm(beta, scale, shrink, wanted)
        return self._sizes[0] if self._value else 1.0

    @property
    def _firsts(self) -> list[int]:
        """The first rung of each group."""
        highest = min(self._top, self._steps.last)
        return sorted({*range(0, highest, 2), highest})

    def _has_full_rank(self, first: int) -> bool:
        """Whether a group's equations are clearly independent.

        A pilot is blind to a mode that they hardly see. Such a mode may hold most of x, as it does where
        x grows without bound.
        """
        steps, _ = self._steps.part(first, self._cells[1], self._steps.last)
        rows = steps.kernel.equations()
        wanted = math.prod(frame.cells for frame in steps.colours[0].frames) - self._free_modes(steps)
        return bool(np.sum(np.linalg.eigvalsh(rows @ rows.conj().T) > _SEEN) >= wanted)

    def _free_modes(self, group: StencilLevels) -> int:
        """The constants in space, one for each cell of time, that a group's equations need not fix.

        A model that is smaller than a closed grid hardly feels what fixes them on the real one.
        """
        body = body_of(group.stencil)
        space = slice(int(body.has_time), None)
        if body.grid[space] == self._steps.stencil.grid[space]:
            return int(is_conserving(group.stencil))
        is_sealed = all(is_closed(wall) for walls in body.boundary[space] for wall in walls)
        return is_sealed * (group.colours[0].frames[0].cells if body.has_time else 1)

    @cached_property
    def _shrinks(self) -> list[tuple[float, float]]:
        """For groups that overlap and reach every level: the share on more cells, or 0, and on fewer."""
        found, last = [], self._steps.last
        for first in self._firsts:
            more, fewer = (self._group(first, cells, last)[0] for cells in self._cells)
            found.append((float(more.bare_shrink * more.is_within_reach), float(fewer.bare_shrink)))
            if not found[-1][0] > _SETTLED * found[-1][1]:
                break
        return found

    @cached_property
    def _sizes(self) -> list[float]:
        """The norms of the coarse equations' own solutions, on more cells and on fewer. They rise to ‖x‖."""
        found, top = [], top_level(self._steps.stencil)
        for first in (
            (self._top + 1, self._top + 3)
            if len(self._steps.stencil.grid) == 1
            else (self._top, self._top + 1)
        ):
            pilot, ones = self._group(first, self._cells[0], top)
            found.append(float(pilot.norm(self._value * ones, 1.0, pilot.bare_shrink)))
        return found

    def _group(self, first: int, cells: int, last: int) -> tuple[Pilot, np.ndarray]:
        steps, ones = self._steps.part(first, cells, last)
        rows = np.arange(steps.count)
        self._pilots.append(
            Pilot(Simulator(steps), rows, np.full(len(rows), self._relaxations[0]), _SWEEPS * len(rows))
        )
        return self._pilots[-1], ones


def is_elliptic(stencil: Stencil) -> bool:
    """Whether the symbol keeps to one side of zero on the grid's waves. Helmholtz's does not."""
    forms = []
    for side in stencil.grid:
        half = np.geomspace(np.pi / (side + 1), np.pi, _FREQUENCIES)
        waves = np.concatenate([-half, half])
        forms.append(np.array([np.ones(len(waves)), 1j * np.sin(waves), -4 * np.sin(waves / 2) ** 2]))
    by_layer = differences(stencil)
    symbol = reduce(lambda values, form: np.tensordot(values, form, (1, 0)), forms, by_layer)
    centre = stencil.weights[tuple(side // 2 for side in stencil.weights.shape)]
    is_singular = stencil.periodic and not by_layer.flat[0]  # and b may not fit it
    sides = [
        np.conj(centre),
        np.conj(centre) * np.exp(0.25j * np.pi),
        np.conj(centre) * np.exp(-0.25j * np.pi),
    ]
    return not is_singular and any((symbol * side).real.min() > 0 for side in sides)
