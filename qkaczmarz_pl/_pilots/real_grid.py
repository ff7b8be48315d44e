"""The pilots of a large grid that no small one can stand for. They run it whole, and check themselves."""

import math

from .._problem.stencil import Stencil, entries_of
from .._simulation.simulator import Simulator
from .._steps.base import Steps
from .._steps.filter import trips_for
from .._support.arrays import Array, Scalar
from .._support.limits import MAX_STENCIL_ENTRIES
from .pilot import Pilot

_WORK = 2**32  # amplitudes that each part of the search may touch, which takes some seconds
_SOURCE_WORK = 2**31  # the same where a source's loads, and their own pilots, take time too
_CONFIRMED = 1e-7  # about what the filter that checks a gap leaves of a state


class RealGridPilot(Pilot):
    """It takes b as the one number that `encode` holds."""

    def __init__(
        self, steps: Steps, stencil: Stencil, value: complex, rows: Array, relaxations: Array
    ) -> None:
        if entries_of(stencil) > MAX_STENCIL_ENTRIES:
            raise unknown("The grid is too large to simulate, and no smaller grid stands for this equation")
        simulator = Simulator(steps.on_grid(list(stencil.grid)))
        super().__init__(simulator, rows, relaxations, _WORK // simulator.pilot.work)
        self._beta = value / simulator.steps.matrix.norms
        _check(self, math.inf)

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        return super().shrink_with(self._beta, tau)

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        return super().norm(self._beta, scale, shrink, wanted)


def checked_pilot(simulator: Simulator, rows: Array, relaxations: Array) -> Pilot:
    """The pilot of steps that hold a source. No run will follow it, so it must not miss a mode."""
    budget = _SOURCE_WORK // simulator.pilot.work
    pilot = Pilot(simulator, rows, relaxations, budget)
    _check(pilot, budget / (2 * len(rows)))
    return pilot


def _check(pilot: Pilot, most_trips: float) -> None:
    if not pilot.is_within_reach or trips_for(_CONFIRMED, pilot.bare_shrink) > most_trips:
        raise unknown("A is too ill-conditioned for a pilot run on the real grid to find a sweep's gap")
    if not pilot.removes_everything():
        raise unknown("A is singular, or so nearly that a pilot run on the real grid cannot tell")


def unknown(reason: str) -> ValueError:
    return ValueError(f"{reason}. So tau and gap are unknown. Pass both to encode, and no x0.")
