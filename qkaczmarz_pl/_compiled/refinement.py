"""Iterative refinement as a loop that XLA compiles. Its aims and thresholds are those of the eager one."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from .._operators import LinearMap
from .._problem.patterned import Patterned
from .._rounds.refinement import PROGRESS, excess_of, tol_of_round, wanted_factor
from .._running.stopping import Stopping
from .._support.arrays import Array, Scalar
from .circuit import Circuit, Price

MAX_ROUNDS = 8  # one or two are usual, and a member that needs more is better off on the host


class Assessment(NamedTuple):
    """How an iterate fares.

    Attributes:
        x: The user's unknowns in it.
        beta: The right-hand side of its correction, for the circuit's unit rows.
        misfit: A norm of that, which each round must lower.
        residual, strict, error: As in `Iterate`.
    """

    x: Array
    beta: Array
    misfit: Array
    residual: Array
    strict: Array
    error: Array


class Prepared(Protocol):
    """The set-up of a compiled run. No step is taken unless it `serves`, which a trace may have to find."""

    @property
    def round_circuit(self) -> Circuit: ...

    @property
    def serves(self) -> Array | bool: ...

    def start(self, b: Array, x0: Array | None) -> Array:
        """The first iterate z, which starts with x."""

    def assess(self, z: Array, b: Array, x0: Array | None) -> Assessment: ...

    def change(self, y: Array) -> Array:
        """That of z, from a circuit's solution."""


class Run(NamedTuple):
    """The end of a compiled run. `trips` has the round trips of each round's circuit, and then zeros."""

    x: Array
    converged: Array
    first_residual: Array
    residual: Array
    error: Array
    success_probability: Array
    trips: Array
    steps: Array
    pilot_steps: Array
    serves: Array


class Program(NamedTuple):
    """A compiled run, as a function of A, damp, b and x0. One for concrete entries ignores the first two.

    Attributes:
        matrix: For traced entries, M from A and damp.
    """

    run: Callable[[LinearMap | None, Scalar | None, Array, Array | None], Run]
    price: Price
    matrix: Callable[[LinearMap, Scalar | None], Patterned] | None = None


class _State(NamedTuple):
    z: Array
    found: Assessment
    rounds: Array
    trips: Array
    pilot_steps: Array
    probability: Array
    is_gaining: Array


def refine(prepared: Prepared, b: Array, x0: Array | None, stopping: Stopping) -> Run:
    """Form the residual, solve for it on the circuit, add the correction, and repeat."""
    circuit = prepared.round_circuit

    def next_trips(state: _State) -> Array:
        """0 if the run is over. At the start, x has no size by which to judge its error."""
        found = state.found
        excess = excess_of(found.strict, found.error, stopping)
        wanted = wanted_factor(jnp.where(state.rounds > 0, excess, found.strict / stopping.tol))
        trips = circuit.trips_for(tol_of_round(wanted, circuit.shrink))
        is_affordable = (state.trips.sum() + trips) * circuit.trip_steps <= stopping.budget
        goes_on = state.is_gaining & (excess > 1) & (state.rounds < MAX_ROUNDS) & is_affordable
        return jnp.where(goes_on, trips, 0)

    def one_round(state: _State) -> _State:
        taken = circuit.run(state.found.beta, next_trips(state), len(state.found.x))
        z = state.z + prepared.change(taken.y)
        found = prepared.assess(z, b, x0)
        is_better = found.misfit < state.found.misfit
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), (z, found), state[:2])
        return _State(
            z=best[0],
            found=best[1],
            rounds=state.rounds + 1,
            trips=jnp.where(np.arange(MAX_ROUNDS) == state.rounds, taken.trips, state.trips),
            pilot_steps=state.pilot_steps + taken.pilot_steps,
            probability=jnp.minimum(state.probability, taken.probability),
            is_gaining=found.misfit < PROGRESS * state.found.misfit,
        )

    z = prepared.start(b, x0) + 0 * b[0]  # XLA would be slow to multiply a constant out as it compiles
    z = z.astype(jnp.result_type(z, b, circuit.dtype))
    first = prepared.assess(z, b, x0)
    serves = jnp.asarray(prepared.serves)
    start = _State(z, first, jnp.array(0), jnp.zeros(MAX_ROUNDS), jnp.zeros(()), jnp.ones(()), serves)
    end = jax.lax.while_loop(lambda state: next_trips(state) > 0, one_round, start)
    return Run(
        x=end.found.x,
        converged=serves & stopping.is_met(end.found.strict, end.found.error),
        first_residual=first.residual,
        residual=end.found.residual,
        error=end.found.error,
        success_probability=jnp.where(end.rounds > 0, end.probability, 0.0),
        trips=end.trips,
        steps=end.trips.sum() * circuit.trip_steps,
        pilot_steps=end.pilot_steps,
        serves=serves,
    )
