"""The circuit of one round of a compiled run: the accelerated method, at a length that its gap predicts."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._methods import Accelerated
from .._pilots.pilot import Pilot
from .._problem.system import check_system
from .._simulation.simulator import Simulator
from .._steps import Steps
from .._steps.filter import filter_trip, start_filter, trips_for
from .._support.arrays import Array, Scalar, namespace, positive_or, squared
from .._support.caching import cached_property

_ANY_RELAXATION = 0.5  # for a price: no count of gates depends on λ, unless it is 1


class Sweep(NamedTuple):
    """The steps of a sweep in their order, and one λ or one for each row. None is still to be guessed."""

    rows: np.ndarray
    relaxation: Scalar | None

    def relaxations(self, steps: Steps) -> Array:
        """The λ of each step of the sweep."""
        return namespace(self.relaxation).broadcast_to(self.relaxation, steps.norms.shape)[self.rows]


class Round(NamedTuple):
    """What a circuit gives: its solution y, and the chance of that state's first entries."""

    y: Array
    probability: Array
    trips: Array
    pilot_steps: Array


@dataclass(frozen=True, eq=False)
class Circuit:
    """A sweep over `rows` with these relaxations, and the least share of the squared error that it removes.

    `budget` is the most steps of all the rounds together.
    """

    steps: Steps
    rows: np.ndarray
    relaxations: Array
    shrink: Scalar
    budget: int

    @property
    def trip_steps(self) -> int:
        return 2 * len(self.rows)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.steps)

    @property
    def dtype(self) -> np.dtype:
        """That of the amplitudes, for a real b."""
        return self._simulator.pilot.dtype(np.zeros(0))

    def pilot(self) -> Pilot:
        return Pilot(self._simulator, self.rows, self.relaxations, self.budget)

    def trips_for(self, tol: Scalar) -> Array:
        """The round trips of the shortest circuit to that error. Their number is odd."""
        return 2 * jnp.ceil((trips_for(tol, jnp.asarray(self.shrink)) - 1) / 2) + 1

    def run(self, beta: Array, trips: Array, wanted: int) -> Round:
        """Solve unit·y = β. Only the first `wanted` entries count as a success. With no trips, y is 0."""
        scale = positive_or(jnp.abs(beta).max(), 1.0)
        beta = beta / scale
        pilot = self.pilot()
        tau = pilot.norm(beta, 1.0, self.shrink, trips > 0)
        runner = self._simulator.pilot
        matrix = self.steps.matrix
        start = start_filter(2**matrix.num_wires, runner.dtype(beta), self.shrink, trips)
        sweep = self.steps.projections(beta, self.rows, self.relaxations, tau)
        x, t = runner.repeat(sweep, filter_trip, start).kept()
        y = scale * (tau * x[: matrix.shape[1]] / t)
        return Round(y, squared(x[:wanted]).sum(), trips, jnp.asarray(pilot.steps))


@dataclass(frozen=True, eq=False)
class Price:
    """The CNOTs of such circuits on concrete steps, for a b with no structure."""

    steps: Steps
    sweep: Sweep
    _counted: dict[tuple[int, bool], int] = field(default_factory=dict)

    def cnots(self, trips: int, is_complex: bool) -> int:
        if (trips, is_complex) not in self._counted:
            self._counted[trips, is_complex] = self._count(trips, is_complex)
        return self._counted[trips, is_complex]

    def _count(self, trips: int, is_complex: bool) -> int:
        steps = self.steps.cheapest()
        norms = steps.matrix.norms
        b = norms * np.cos(np.arange(1.0, len(norms) + 1)) * (1 + 1j if is_complex else 1)
        rows, given = self.sweep
        relaxation = np.asarray(_ANY_RELAXATION if given is None else given)
        schedule = Accelerated.schedule_of(steps.norms, rows, relaxation, None, 0)
        system = check_system(steps.matrix, b)
        run = Accelerated(system, schedule, Simulator(steps), given={"tau": system.scale, "gap": 0.1})
        return run.encode(2 * len(rows) * trips).tally.cost().cnots
