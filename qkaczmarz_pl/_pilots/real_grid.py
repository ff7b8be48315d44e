"""The pilot of a large grid that no small one can stand for. It writes the grid out, and checks itself."""

from .._problem.stencil import Stencil, entries_of
from .._simulation.simulator import Simulator
from .._steps.base import Steps
from .._support.arrays import Array, Scalar
from .._support.limits import MAX_STENCIL_ENTRIES
from .pilot import Pilot

_WORK = 2**32  # amplitudes that each part of the search may touch, which takes some seconds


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
        if not self.is_within_reach:
            raise unknown("A is too ill-conditioned for a pilot run on the real grid to find a sweep's gap")
        if not self.removes_everything():
            raise unknown("A is singular, or so nearly that a pilot run on the real grid cannot tell")

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        return super().shrink_with(self._beta, tau)

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        return super().norm(self._beta, scale, shrink, wanted)


def unknown(reason: str) -> ValueError:
    return ValueError(f"{reason}. So tau and gap are unknown. Pass both to encode, and no x0.")
