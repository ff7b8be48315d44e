"""Kaczmarz on the homogeneous system [A, −b/τ] z = 0, whose success probability does not fall with T."""

import math
from types import MappingProxyType

import numpy as np

from .._encoding.node import Reference
from .._pilots import AnyPilot, make_pilot
from .._problem.matrix import times
from .._problem.ordering import RowStream
from .._problem.spectrum import is_quick, spectrum
from .._steps.step import Sweep
from .._support.arrays import Array, Scalar, constant, is_traced, magnitude, namespace, norm
from .._support.caching import cached_property
from .._support.limits import MAX_STEPS
from .base import MOST_SHRINK, Convergence, Prediction
from .linear import Linear, guess_from, short_run
from .probes import random_probes
from .stepwise import Stepwise
from .tau import TAU, aim, given_tau, tau_caveat

_POOR = 1.5  # a τ this far below ‖x‖ takes the success probability from 1/4 to 0.21
_SEARCH_WORK = 2**30  # amplitudes that each part of the search may touch, which takes a few seconds


class Projective(Stepwise):
    """One projection after another, from (x0, τ)."""

    name = "projective"
    options = MappingProxyType({"tau": TAU})
    only_projects = True
    probes = staticmethod(random_probes)

    @cached_property
    def reference(self) -> Scalar:
        """τ: from a short run, unless a search with filters shows that to be far too low."""
        if (tau := given_tau(self)) is not None:
            return tau
        if not Linear.takes(self.steps):  # so there is no short run
            size = self._pilot.norm(self.system.beta, self.system.scale, self._pilot.bare_shrink) ** 2
            self.pilot_steps = self._pilot.steps
            return guess_from(self.system, size, heeds_rows=not self.steps.runs_whole)
        x, size, self.pilot_steps = short_run(self)
        if x is not None:
            found = self._searched(constant(x))
            size = namespace(size, found).where(found**2 > _POOR**2 * size, found**2, size)
        return guess_from(self.system, size)

    @staticmethod
    def predict(convergence: Convergence, error: float) -> tuple[float, float]:
        return convergence._replace(shrink=min(convergence.shrink, MOST_SHRINK)).plain_steps(error), 0.25

    def predicted_steps(self) -> int:
        count = self.steps.count
        error = aim(self, self._pilot, self.system.beta)
        steps = self.predict(Convergence(count, count, 0.0, self._shrink), error)[0]
        return math.ceil(steps)

    def prediction(self, steps: int) -> Prediction:
        if self.schedule.relaxation.ndim:
            raise ValueError("No pilot stands for sweeps that differ in their relaxations.")
        size = self._pilot.norm(self.system.beta, self.system.scale, self._pilot.bare_shrink)
        sweeps = steps // self.steps.count
        return Prediction(float(size), (1 - min(self._shrink, MOST_SHRINK)) ** (sweeps / 2))

    @classmethod
    def reference_at(cls, ratio: float) -> float:
        return 1 / (1 + ratio**2)

    @cached_property
    def _shrink(self) -> float:
        """The least share of the squared error that a sweep removes, at the run's own λ."""
        count, beta, relaxation = self.steps.count, self.system.beta, self.schedule.relaxation
        pilot, rows = self._pilot, self.schedule.rows[:count]
        if relaxation != 1:
            pilot = make_pilot(self.simulator, beta, rows, np.full(count, relaxation), MAX_STEPS)
        return float(pilot.shrink_with(beta, self.reference))

    def sweep(self, beta: Array, rows: Array, relaxations: Array) -> tuple[Sweep, Scalar]:
        return self.steps.projections(beta, rows, relaxations, self.reference), 0.0

    def iterate(self, x: Array, t: Array) -> Array:
        return x * (self.reference / t)

    def reference_amplitude(self) -> Scalar:
        if not self.done:
            return 1.0
        (_, t), alpha_squared = self.kept
        return constant(magnitude(t) / alpha_squared**0.5)

    def reading(self) -> Reference:
        return Reference(self.reference * self.system.scale)

    def estimates(self) -> dict[str, Scalar]:
        return {"tau": self.reference * self.system.scale}

    def caveat(self) -> str:
        return tau_caveat(self, self.system.beta) or super().caveat()

    @cached_property
    def _pilot(self) -> AnyPilot:
        """It has its own order and λ, so that τ does not depend on the run's."""
        rows = RowStream(self.steps.orders[0], self.steps.norms, 0)[: self.steps.count]
        # The search may end early where it only checks a short run.
        budget = (
            _SEARCH_WORK // self.simulator.pilot.work
            if Linear.takes(self.steps)
            else max(MAX_STEPS, self.steps.budget)
        )
        return make_pilot(self.simulator, self.system.beta, rows, np.ones(len(rows)), budget)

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
