"""Kaczmarz on the homogeneous system [A, −b/τ] z = 0, whose success probability does not fall with T."""

import math
from types import MappingProxyType

import numpy as np

from .._pilots.model_grid import ModelPilot, make_pilot
from .._pilots.pilot import Pilot
from .._problem.matrix import times
from .._problem.ordering import RowStream
from .._problem.spectrum import is_quick, spectrum
from .._steps.step import Sweep
from .._support import checks
from .._support.arrays import Array, Scalar, constant, is_traced, namespace, norm
from .._support.caching import cached_property
from .._support.limits import MAX_STEPS
from .base import Convergence
from .linear import guess_from, short_run
from .probes import random_probes
from .stepwise import Stepwise
from .tau import TAU, given_tau, tau_caveat

_POOR = 1.5  # a τ this far below ‖x‖ takes the success probability from 1/4 to 0.21
_SEARCH_WORK = 2**30  # amplitudes that each part of the search may touch


class Projective(Stepwise):
    """One projection after another, from (x0, τ)."""

    name = "projective"
    options = MappingProxyType({"tau": TAU})
    takes_blocks = True
    probes = staticmethod(random_probes)

    @cached_property
    def reference(self) -> Scalar:
        """τ: from a short run, unless a search with filters shows that to be far too low."""
        if (tau := given_tau(self.job)) is not None:
            return tau
        if (
            self.units.colouring is not None
        ):  # a short run takes single rows, which a large grid does not have
            size = self._pilot.norm(self.system.beta, self.system.scale, self._pilot.bare_shrink) ** 2
            self.pilot_steps = self._pilot.steps
            return guess_from(self.system, size)
        x, size, self.pilot_steps = short_run(self.job)
        if x is not None:
            found = self._searched(constant(x))
            size = namespace(size, found).where(found**2 > _POOR**2 * size, found**2, size)
        return guess_from(self.system, size)

    @staticmethod
    def predict(convergence: Convergence, error: float) -> tuple[float, float]:
        # The column of b couples the rows, even where those of A are orthogonal.
        return convergence._replace(shrink=min(convergence.shrink, 0.9)).plain_steps(error), 0.25

    def predicted_steps(self) -> int:
        count, shrink = len(self.units.norms), self._pilot.shrink_with(self.system.beta, self.reference)
        steps = self.predict(Convergence(count, count, 1e-300, float(shrink)), self.job.tol)[0]
        return checks.integer("steps", math.ceil(steps), 0, MAX_STEPS)

    def sweep(self, beta: Array, rows: Array, relaxations: Array) -> tuple[Sweep, Scalar]:
        return self.units.projections(beta, rows, relaxations, self.reference), 0.0

    def iterate(self, x: Array, t: Array) -> Array:
        return x * (self.reference / t)

    def estimates(self) -> dict[str, Scalar]:
        return {"tau": self.reference * self.system.scale}

    def caveat(self) -> str:
        return tau_caveat(self.job, self.system.beta) or super().caveat()

    @cached_property
    def _pilot(self) -> Pilot | ModelPilot:
        """It has its own order and λ, so that τ does not depend on the run's."""
        norms, is_blocked = self.units.norms, self.units.colouring is not None
        rows = RowStream("cyclic" if is_blocked else "shuffled", norms, 0)[: self.units.count]
        budget = MAX_STEPS if is_blocked else _SEARCH_WORK // self.job.simulator.pilot.work
        return make_pilot(self.job, self.system.beta, rows, np.ones(len(rows)), budget)

    def _searched(self, x: Array) -> Scalar:
        """‖x‖ by the filters, or 0 where the short run's x cannot be far off."""
        matrix, beta = self.system.matrix, constant(self.system.beta)
        doubtful: Array | bool = True
        if not is_traced(matrix.unit) and is_quick(matrix.unit):
            least = spectrum(matrix.unit).smallest
            doubtful = norm(times(matrix.unit, x) - beta) > (_POOR - 1) * least * norm(x)
            if least**2 * self.pilot_steps > 2 * len(beta) or not (is_traced(doubtful) or doubtful):
                return 0.0
        found = self._pilot.norm(beta, self.system.scale, self._pilot.bare_shrink, doubtful)
        self.pilot_steps += doubtful * self._pilot.steps
        return doubtful * found
