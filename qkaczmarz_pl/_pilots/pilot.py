"""Runs of the sweep that only estimate its gap and ‖x‖. Nothing but these two numbers leaves them.

Both are rounded to a grid. That makes them constants to a gradient, and the same whether traced or not.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from .._simulation.simulator import Simulator
from .._steps.filter import filter_trip, start_filter, trips_for
from .._support.arrays import Array, Scalar, constant, is_traced, namespace, norm, positive_or, squared
from .._support.caching import cached_property

# Values of 1 − γ², at most 9% apart at both ends, in ascending order.
_GRID = 1 / (1 + 2 ** (np.arange(340, -160, -1) / 8))
TAU_GRID = 16  # values for each factor of two
_NORM_ERROR = 0.02  # of ‖x‖, which is half of that grid's spacing
_MAX_GUESSES = 6  # each is at least twice the last, and the first is seldom too low
_LEFT = 1e-3  # of a standard normal start: the chance that a direction had so little of it is as small
_SEED = 2601_01342  # not a small one: the start must not be a row of a matrix drawn with the same seed


class Lanczos(NamedTuple):
    """The three-term recurrence for 1 − V†V, in its conjugate-gradient form, with no iterate.

    `pivots` factorises its tridiagonal matrix minus each value of the grid. A value has been `passed` once
    a pivot was not positive, for then the matrix has an eigenvalue below it.
    """

    now: Array
    residual: Array
    carried: Scalar  # the last step's share of the next diagonal entry
    coupling: Scalar  # the square of the next off-diagonal entry
    pivots: Array
    passed: Array
    floor: Scalar
    taken: Scalar
    left: Scalar


def _lanczos_trip(sweep: Callable[[Array, bool], Array], state: Lanczos) -> Lanczos:
    direction, residual, carried, coupling, pivots, passed, floor, taken, left = state
    xp = namespace(direction)
    image = direction - sweep(sweep(direction, False), True)
    size, curvature = squared(residual).sum(), xp.vdot(direction, image).real
    # The first trip only takes the start out of the kernel.
    counts = (taken > 0) & (curvature > 1e-14 * squared(direction).sum())
    step = xp.where(counts, size / positive_or(curvature, 1.0), 1.0)
    residual = xp.where(taken > 0, residual - step * image, image)
    ratio = xp.where(counts, squared(residual).sum() / positive_or(size, 1.0), 0.0)
    pivots = xp.where(counts & ~passed, 1 / step + carried - _GRID - coupling / pivots, 1.0)
    passed = passed | (pivots <= 0)
    # A mode enters the residual with about its eigenvalue. Far below the floor, none is left to find.
    enough = norm(residual) <= xp.maximum(1e-3 * floor, 1e-12 * len(direction) ** 0.5)
    is_over = enough | ((taken > 0) & ~counts) | (passed & (floor >= _GRID)).any()
    direction, left = residual + ratio * direction, xp.where(is_over, 0.0, left - 1)
    return Lanczos(direction, residual, ratio / step, ratio / step**2, pivots, passed, floor, taken + 1, left)


class Pilot:
    """Estimates for one sweep. Each part takes at most `budget` steps, and `steps` counts them all."""

    def __init__(self, simulator: Simulator, rows: Array, relaxations: Array, budget: int) -> None:
        self._runner, self._steps, matrix = simulator.pilot, simulator.steps, simulator.steps.matrix
        self._size = 2**matrix.num_wires
        self._rows, self._relaxations = rows, constant(relaxations)
        self._zeros = np.zeros(len(matrix.norms))
        self._most = max(8, budget // (2 * len(rows)))
        self.floor = max(min((8 / self._most) ** 2, 1e-3), _GRID[0])  # below it, no run fits the budget
        self.steps: Scalar = 0

    @cached_property
    def bare_shrink(self) -> Scalar:
        """1 − γ² for A alone, which is the limit of a large τ."""
        return self._shrink(self._zeros, 1.0, self.floor)

    @property
    def is_within_reach(self) -> Array | bool:
        return self.bare_shrink > self.floor

    def removes_everything(self) -> bool:
        """Whether a filter with that gap takes a random state to zero. Lanczos misses values far below it."""
        return bool(self.confirms(self.bare_shrink, _LEFT))

    def confirms(self, shrink: Scalar, risk: float, wanted: Array | bool = True) -> Array:
        """The same for any share, which may be traced. `risk` is the chance that a direction is missed."""
        start = np.append(np.random.default_rng(_SEED + 1).standard_normal(self._size), 0.0)
        start[self._steps.matrix.shape[1] :] = 0
        start = start.astype(self._runner.dtype(self._zeros))
        trips = wanted * namespace(shrink).ceil(trips_for(risk / (10 * self._size**0.5), shrink))
        state = start_filter(self._size, start.dtype, shrink, trips)._replace(now=start, before=start)
        sweep = self._steps.projections(self._zeros, self._rows, self._relaxations, 1.0)
        self.steps += 2 * len(self._rows) * trips
        return norm(self._runner.repeat(sweep, filter_trip, state).now) < risk

    def shrink_above(self, floor: float) -> float:
        """The same, if it is above `floor`. That spares the search for what is too small to matter."""
        return float(self._shrink(self._zeros, 1.0, floor))

    def traced_shrink(self, floor: float, wanted: Array | bool) -> Scalar:
        """The same for steps on traced entries. Where it is not wanted, no step is taken."""
        return self._shrink(self._zeros, 1.0, floor, wanted)

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        """1 − γ² for the system. b moves it by a small factor: what lies far below comes from a misfit."""
        floor = self.bare_shrink / self._steps.stretch(constant(beta), tau)
        is_within_reach = self.is_within_reach
        found = self._shrink(beta, tau, floor, is_within_reach)
        return namespace(found).where(is_within_reach, found, self.bare_shrink)[()]

    def _shrink(self, beta: Array, tau: Scalar, floor: Scalar, wanted: Array | bool = True) -> Scalar:
        """1 − γ², rounded down. The search ends at `floor`."""
        sweep = self._steps.projections(constant(beta), self._rows, self._relaxations, tau)
        start = np.random.default_rng(_SEED).standard_normal(self._size + 1).astype(self._runner.dtype(beta))
        zero, ones = np.float64(0), np.ones(len(_GRID))
        trips = wanted * self._most + zero
        state = Lanczos(start, start, zero, zero, ones, ones < 0, floor + zero, zero, trips)
        state = self._runner.repeat(sweep, _lanczos_trip, state)
        self.steps += 2 * len(self._rows) * state.taken
        xp = namespace(state.passed)
        return xp.maximum(xp.where(state.passed, 0.0, _GRID).max(), floor)

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        """‖x‖ = τ‖K_x‖/(1 + K_r) from a short filter, with a larger τ each time until τ is above it.

        From above, one filter is enough. From below, the filter's ripple would hide a large x.
        """
        beta = constant(beta)
        xp = namespace(beta, shrink, self._rows, self._relaxations, wanted)
        trips = wanted * xp.where(shrink > self.floor, xp.ceil(trips_for(_NORM_ERROR, shrink)), 64)
        least, total = self._steps.bounds(beta)
        least = positive_or(least, 1.0)

        def guess(state: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
            tau, start = 4 * state[1], start_filter(self._size, self._runner.dtype(beta), shrink, trips)
            sweep = self._steps.projections(beta, self._rows, self._relaxations, tau)
            x, t = self._runner.repeat(sweep, filter_trip, start).kept()
            found = tau * norm(x) / positive_or(xp.abs(t[0]), 1.0)
            return tau, xp.maximum(xp.where(xp.isfinite(found), found, 0.0), least), state[2] + 1

        def is_low(state: tuple[Scalar, Scalar, Scalar]) -> Array | bool:
            return (2 * state[1] > state[0]) & (state[2] < _MAX_GUESSES)

        state: tuple[Scalar, Scalar, Scalar] = (0.0, xp.maximum(total / xp.sqrt(shrink), least), 0.0)
        if is_traced(state, trips, self._rows, self._relaxations):
            state = jax.lax.while_loop(is_low, guess, state)
        else:
            while is_low(state):
                state = guess(state)
        self.steps += 2 * len(self._rows) * trips * state[2]
        return 2 ** (xp.round(TAU_GRID * xp.log2(state[1] * scale)) / TAU_GRID) / scale


class LiftedPilot(Pilot):
    """For steps that call b's circuit. A rough b narrows their gap so far that a filter would miss ‖x‖."""

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        plain = self._steps.plain
        rows = np.flatnonzero(plain.norms)
        pilot = Pilot(Simulator(plain), rows, np.ones(len(rows)), plain.budget)
        size = pilot.norm(beta, scale, pilot.bare_shrink, wanted)
        self.steps += pilot.steps
        return size
