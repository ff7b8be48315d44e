"""Kaczmarz on the homogeneous system [A, −b/τ] z = 0, whose success probability does not fall with T."""

from functools import cached_property
from types import MappingProxyType

import numpy as np

from .._problem.matrix import times
from .._problem.ordering import RowStream
from .._problem.spectrum import is_quick, spectrum
from .._support.arrays import Array, Scalar, constant, is_traced, namespace, norm
from .base import Outlook
from .linear import guess_from, short_run
from .pilot import Pilot
from .probes import random_probes
from .projection import TAU, Projection, given_tau, projection_turns, tau_caveat
from .step import Turns
from .stepwise import Stepwise

_POOR = 1.5  # a τ this far below ‖x‖ takes the success probability from 1/4 to 0.21
_SEARCH_WORK = 2**30  # amplitudes that each part of the search may touch


class Projective(Projection, Stepwise):
    """One projection after another, from (x0, τ)."""

    name = "projective"
    options = MappingProxyType({"tau": TAU})
    probes = staticmethod(random_probes)

    @cached_property
    def reference(self) -> Scalar:
        """τ: from a short run, unless a search with filters shows that to be far too low."""
        if (tau := given_tau(self.job)) is not None:
            return tau
        x, size, self.pilot_steps = short_run(self.job)
        if x is not None:
            found = self._searched(constant(x))
            size = namespace(size, found).where(found**2 > _POOR**2 * size, found**2, size)
        return guess_from(self.system, size)

    @staticmethod
    def predict(outlook: Outlook, error: float) -> tuple[float, float]:
        # The column of b couples the rows, even where those of A are orthogonal.
        return outlook._replace(shrink=min(outlook.shrink, 0.9)).plain_steps(error), 0.25

    def turns(self, beta: Array, relaxation: Array) -> tuple[Turns, Scalar]:
        return projection_turns(beta, relaxation, self.reference), 0.0

    def iterate(self, x: Array, t: Array) -> Array:
        return x * (self.reference / t)

    def estimates(self) -> dict[str, Scalar]:
        return {"tau": self.reference * self.system.scale}

    def caveat(self) -> str:
        return tau_caveat(self.job, self.system.beta) or super().caveat()

    def _searched(self, x: Array) -> Scalar:
        """‖x‖ by the filters, or 0 where the short run's x cannot be far off."""
        matrix, beta, runner = self.system.matrix, constant(self.system.beta), self.job.simulator.pilot
        doubtful: Array | bool = True
        if is_quick(matrix.unit):
            least = spectrum(matrix.unit).smallest
            doubtful = norm(times(matrix.unit, x) - beta) > (_POOR - 1) * least * norm(x)
            if least**2 * self.pilot_steps > 2 * len(beta) or not (is_traced(doubtful) or doubtful):
                return 0.0
        rows = RowStream("shuffled", matrix.norms, 0)[: len(matrix.active_rows)]
        pilot = Pilot(runner, matrix, rows, np.ones(len(rows)), _SEARCH_WORK // runner.work)
        found = pilot.norm(beta, self.system.scale, pilot.bare_shrink, doubtful)
        self.pilot_steps += doubtful * pilot.steps
        return doubtful * found
