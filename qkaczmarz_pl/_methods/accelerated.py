"""Projective sweeps, forward and backward under a Chebyshev filter: the steps grow with κ, not κ²."""

import math
from collections.abc import Callable
from functools import partial
from types import MappingProxyType

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._encoding.node import Node, Reference, Switched, Wires
from .._gates import named
from .._gates.base import Operator, Wire, queued, quietly, unqueued
from .._gates.circuit import lower
from .._pilots import AnyPilot, make_pilot
from .._problem.matrix import Matrix, times
from .._problem.ordering import round_trips
from .._problem.spectrum import spectrum
from .._steps.filter import (
    Filter,
    filter_phases,
    filter_trip,
    gap_of,
    leftover_after,
    shrink_of,
    start_filter,
    trips_for,
)
from .._steps.sequence import FEWER_STEPS, check_angles, count
from .._steps.step import Layout, Sweep
from .._support import checks
from .._support.arrays import (
    EPSILON,
    Array,
    Scalar,
    constant,
    is_traced,
    magnitude,
    namespace,
    norm,
    padded,
    positive_or,
    real_if_possible,
    squared,
)
from .._support.caching import cached_property
from .._support.limits import MAX_STEPS, MAX_TUNED_COLUMNS
from .base import MOST_SHRINK, Convergence, Method, Option, Prediction, Signal
from .tau import TAU, aim, given_tau, tau_caveat

_READOUT_TAU = 2.4  # times ‖x‖. It leaves K_r = 0.7 as the phase reference, with half of the shots
_NEAR_GAP = 0.9  # of a given gap: a pilot, which rounds down, may find this much of one that is right


class Accelerated(Method):
    """The circuit solves for x − x0. One round trip is a sweep and its adjoint, and it takes L of them."""

    name = "accelerated"
    options = MappingProxyType({"tau": TAU, "gap": Option(partial(checks.real, "gap", below=1))})
    only_projects = needs_entries = repeats_sweep = True
    schedule_of = staticmethod(round_trips)

    @staticmethod
    def probes(matrix: Matrix, seed: int) -> tuple[Array, Array]:
        """With b = 0 the gap is that of A alone."""
        return np.zeros((1, matrix.shape[0])), np.ones(1)

    @staticmethod
    def predict(convergence: Convergence, error: float) -> tuple[float, float]:
        return 2 * convergence.rows * (float(trips_for(error, min(convergence.shrink, MOST_SHRINK))) + 1), 1.0

    @cached_property
    def tau(self) -> Scalar:
        tau = given_tau(self)
        if tau is not None:
            return tau
        gap = self.given.get("gap")
        shrink = self._pilot.bare_shrink if gap is None else shrink_of(gap)
        size = self._pilot.norm(self._beta, self.system.scale, shrink)
        self.pilot_steps = self._pilot.steps
        return size * (_READOUT_TAU if self.for_readout else 1.0)

    @cached_property
    def shrink(self) -> Scalar:
        gap = self.given.get("gap")
        return self._found_shrink() if gap is None else shrink_of(gap)

    @property
    def segment(self) -> int:
        return max(self.simulator.runner.segment, 2**28 // self.simulator.runner.work)

    def advance(self, stops: list[int]) -> Array:
        runner = self.simulator.runner
        trips = np.diff([self.done, *stops]) // self.schedule.shortest
        if is_traced(self._sweep[1:], self._filter):
            states = runner.record(self._sweep, filter_trip, self._filter, trips.tolist())
        else:
            states = runner.repeat(self._sweep, filter_trip, self._filter._replace(left=np.float64(trips[0])))
            states = jax.tree.map(lambda value: np.asarray(value)[None], states)
        self._filter = jax.tree.map(lambda values: values[-1], states)
        self.done = stops[-1]
        x, t = states.kept()
        with np.errstate(all="ignore"):
            return self.system.start + self.system.unknowns(self.tau * x / t)

    def success_probability(self) -> Scalar:
        return squared(self.system.wanted(self._filter.kept()[0])).sum() if self.done else 0.0

    def reference_amplitude(self) -> Scalar:
        return magnitude(constant(self._filter.kept()[1][0])) if self.done else 1.0

    @unqueued
    def encode(self, steps: int) -> Node:
        system = self.system
        circuits = self.steps.circuits
        check_angles(system.beta, system.x0)
        live = np.flatnonzero(self.steps.norms[self._rows[0]])
        projections = self.steps.projections(real_if_possible(self._beta), *self._rows, self.tau).only(live)
        sweep = self.steps.sequence(projections, self.work_wires, True)
        length = self.schedule.round_up(checks.integer("steps", steps, 0, 2 * MAX_STEPS))
        trips = length // self.schedule.shortest
        phases = filter_phases(trips, self.shrink)

        def build(wires: Wires, control: Wire | None = None) -> list[Operator]:
            """Without the reflection the two filters cancel, so a control need not reach into them."""
            layout = sweep.layout(wires)
            forward = named.Sweep(sweep.counted(wires), wires, "Sweep")
            calls = forward, forward.adjoint()

            def turn(angle: Scalar, title: str) -> Operator:
                return named.Phase(sweep.phase(angle, wires), sweep.phase_wires(wires), title)

            def filtered(angles: Array, first: int, title: str) -> Operator:
                """L sweeps in alternate directions, with these phases between them."""
                operators: list[Operator] = [calls[first % 2]]
                for number, angle in enumerate(angles, first + 1):
                    operators += [turn(angle, "Π"), calls[number % 2]]
                return named.Filter(operators, wires, title)

            def switched(operators: list[Operator]) -> list[Operator]:
                return operators if control is None else lower(operators, [(control, 1)])

            # A sign on all that is not post-selected is a turn by π of what is, and a global sign.
            start, end = ends(layout)
            there = filtered(phases + np.pi, 0, "Filter")
            back = filtered(-phases[::-1] - np.pi, trips, "Filter†")
            reflect = switched([turn(np.pi, "Reflect")])
            return [*switched(start), there, *reflect, back, *switched([*end, *sweep.edge(layout)])]

        def looped(wires: Wires) -> None:
            with quietly():
                layout = sweep.layout(wires)
                forward = named.Sweep(sweep.counted(wires), wires, "Sweep")
                backward = forward.adjoint()
                start, end = ends(layout)
                end += sweep.edge(layout)
            angles = namespace(phases).concatenate([phases + np.pi, np.array([np.pi]), -phases[::-1] - np.pi])
            queued([*start, forward])
            _in_turns(unqueued(partial(sweep.phase, wires=wires)), angles, backward, forward)
            queued(end)

        def ends(layout: Layout) -> tuple[list[Operator], list[Operator]]:
            """The first W† would leave |1⟩_r|0⟩ alone. Each later W meets its inverse, but for the last."""
            return [qml.X(layout.reservoir)], [*sweep.ending(layout), qml.GlobalPhase(np.pi)]

        wires: Wires = list(range(sweep.levels + sweep.width))
        one_phase = count([(sweep.phase(0.0, wires), 1)])
        both_ends = count(((end, 1) for end in ends(sweep.layout(wires))), len(live) > 0)
        filters = (sweep.step_count.tally + sweep.check_count.tally) * (2 * trips)
        filters += one_phase.tally * (2 * trips - 2)
        rest = one_phase.tally + both_ends.tally + sweep.edge_tally
        rest_depth = (2 * trips - 1) * one_phase.depth + both_ends.depth + sweep.edge_tally.cost().depth
        return Node(
            self.tau * system.scale,
            (system.matrix.shape[1], 1),
            len(wires),
            build,
            filters + rest,
            f"Accelerated(sweeps={2 * trips})",
            error=2 * trips * sweep.error(self.tau, 0.0) * system.scale,
            depth=2 * trips * (sweep.step_count.depth + sweep.check_count.depth) + rest_depth,
            reservoir=sweep.levels + 1,
            reference=Reference(
                self.tau * system.scale, 1.0, 0.0 if system.x0 is None else system.x0 * system.scale
            ),
            row_error=circuits.error(),
            advice=FEWER_STEPS,
            sample=sweep.sample,
            switched=Switched(build, filters + rest.controlled(1)),
            looped=looped,
        )

    def signal(self, rehearse: Callable[[], object]) -> Signal:
        rehearse()
        x, (t,) = self._filter.kept()
        side = namespace(t).where(t.real < 1, -1.0, 1.0)  # of K_r, which its probability does not tell
        chance = squared(t - 1)
        return Signal(self.tau, None, chance, (x, t - 1), offset=side, origin=self.system.start)

    def predicted_steps(self) -> int:
        error = self.tol if "gap" in self.given else aim(self, self._pilot, self._beta)
        return math.ceil(self._steps_for(error))

    def sharpened(self) -> dict[str, Scalar] | None:
        """At τ = ‖x‖ the reference amplitude K_r is zero, so that alpha = τ is the true factor."""
        if "tau" in self.given or not self.done:
            return None
        x, (t,) = self._filter.kept()
        size = float(self.tau * norm(x) / magnitude(t))
        return {**self.estimates(), "tau": size * self.system.scale} if size else None

    def prediction(self, steps: int) -> Prediction:
        size = self._pilot.norm(self._beta, self.system.scale, self._pilot.bare_shrink)
        trips = self.schedule.round_up(steps) // self.schedule.shortest
        is_gap_sound = "gap" not in self.given or self._found_shrink() >= _NEAR_GAP * self.shrink
        return Prediction(
            float(size), float(leftover_after(trips, self.shrink)) if is_gap_sound else math.inf
        )

    @classmethod
    def reference_at(cls, ratio: float) -> float:
        return 2 / (1 + ratio**2)

    def estimates(self) -> dict[str, Scalar]:
        return {"tau": self.tau * self.system.scale, "gap": gap_of(self.shrink)}

    def loss(self) -> Scalar:
        """The sweeps for each factor of e in the error. Only singular values are taken from the sweep."""
        matrix = self.system.matrix
        runner = self.simulator.runner
        size = matrix.shape[1]
        if size > MAX_TUNED_COLUMNS:
            raise ValueError(
                f"Tuning on the gap writes the sweep out, so it takes at most {MAX_TUNED_COLUMNS:,} "
                f"columns, not {size:,}. Try one relaxation, such as 1.5, or method='auto'."
            )

        def image(vector: Array) -> Array:
            start = padded(vector[:-1], 2**matrix.num_wires), vector[-1]
            x, t = runner.advance(self._sweep, start, len(self._sweep.rows))
            return jnp.append(x[0, :size], t)

        block = jax.vmap(image)(jnp.eye(size + 1, dtype=runner.dtype(self._beta)))
        shrinks = jnp.linalg.eigvalsh(jnp.eye(size + 1) - block @ block.conj().T)
        shrink = shrinks[-max(1, spectrum(matrix.unit).rank or 0)]
        return 1 / jnp.arctanh(jnp.sqrt(jnp.clip(shrink, 1e-16, 1 - 1e-12)))

    def error(self, x: Array, goal: float, is_brief: bool = False) -> Scalar:
        """The filter keeps the rounding error of every sweep, if that falls in the null space."""
        error = super().error(x, goal, is_brief)
        x0 = self.system.x0
        if x0 is None or not self.system.problem:
            return error
        size = namespace(x, x0).where((self.system.beta != 0).any(), norm(x), norm(x0))
        return error + EPSILON * self.done / self.schedule.sweep * norm(x - x0) / positive_or(size, 1.0)

    def is_futile(self, budget: int) -> bool | None:
        """The gap says in advance how long a run must be. Only well past that does its trend count."""
        if self._steps_for(self.tol) > 2 * budget:
            return True
        if self.done <= self._steps_for(1e-8 * min(self.tol, 1e-8)):
            return False
        return True if "gap" in self.given or self.system.x0 is not None else None

    def caveat(self) -> str:
        cause = tau_caveat(self, self._beta) or super().caveat()
        if cause:
            return cause
        if self.system.is_inconsistent(self.tol):
            return ""
        gap = gap_of(self.shrink)
        needed = f"needs about {self._steps_for(self.tol):.2g} steps"
        found = gap_of(self._found_shrink()) if "gap" in self.given else gap
        if found < _NEAR_GAP * gap:
            return f"The cause: gap={gap:g} is too large. A sweep's gap is about {found:.2g}. Leave gap out."
        if self.done > self._steps_for(1e-4 * self.tol):
            return (
                "The filter has run its course, so rounding error is left. Use method='auto', or raise tol."
            )
        if "gap" not in self.given:
            return (
                f"A is likely ill-conditioned: a sweep's gap is at most {gap:.2g}, which {needed}. "
                "Use method='auto', which picks the order and the relaxation, or raise tol or max_steps."
            )
        return f"With gap={gap:g} the filter {needed}. Leave gap out, or raise tol or max_steps."

    def _steps_for(self, error: float) -> float:
        return float(trips_for(min(error, 1.0), self.shrink)) * self.schedule.shortest

    def _found_shrink(self) -> Scalar:
        shrink = self._pilot.shrink_with(self._beta, self.tau)
        self.pilot_steps = self._pilot.steps
        return shrink

    @cached_property
    def _beta(self) -> Array:
        system = self.system
        if system.x0 is not None and not system.matrix.is_written:
            raise ValueError(
                "A is too wide to write out, so the residual of x0 cannot be formed. Leave x0 out."
            )
        return system.beta if system.x0 is None else system.beta - times(system.matrix.unit, system.x0)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """One sweep's rows, and their relaxations."""
        rows = self.schedule.rows[: self.schedule.sweep]
        relaxation = self.schedule.relaxation
        xp = namespace(rows, relaxation)
        return rows, xp.broadcast_to(relaxation, self.steps.norms.shape)[rows]

    @cached_property
    def _sweep(self) -> Sweep:
        return self.steps.projections(self._beta, *self._rows, self.tau)

    @cached_property
    def _filter(self) -> Filter:
        dtype = self.simulator.runner.dtype(self._beta)
        return start_filter(2**self.system.matrix.num_wires, dtype, self.shrink, 0.0)

    @cached_property
    def _pilot(self) -> AnyPilot:
        return make_pilot(self.simulator, self._beta, *self._rows, max(MAX_STEPS, self.steps.budget))


def _in_turns(
    phase: Callable[[Scalar], list[Operator]], angles: Array, first: Operator, second: Operator
) -> None:
    """Queue a phase for each of an odd number of angles, each followed by the two sweeps in turn."""
    table = jnp.asarray(angles) if qml.compiler.active() else angles

    @qml.for_loop(len(angles) // 2)
    def pair(number: int) -> None:
        queued([*phase(table[2 * number]), first, *phase(table[2 * number + 1]), second])

    pair()
    queued([*phase(angles[-1]), first])
