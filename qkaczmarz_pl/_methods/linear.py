"""Kaczmarz's own iterates, with the right-hand side fed in from a reservoir."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire
from .._gates.multiplexer import one_branch
from .._problem.ordering import step_by_step
from .._problem.system import System
from .._simulation.simulator import Simulator
from .._steps.projection import chosen
from .._steps.step import StepKind, Sweep, Turns
from .._support.arrays import Array, Scalar, fused, is_traced, magnitude, namespace, positive_or, squared
from .._support.caching import cached_property
from .base import Convergence, Method, Signal
from .stepwise import Stepwise

_PILOT_SWEEPS, _LEAST_PILOT_STEPS = 4, 32  # enough for ‖x‖ within a half, on a well-conditioned system
_SPARE = 0.1  # of a typical β: it keeps the angles smooth, and costs next to no success probability
_MAX_PILOT_WORK = 2**28  # steps × amplitudes, which take under a second


class Linear(Stepwise, StepKind):
    """Step k leaks w_k = β_k √(λ_k/(2 − λ_k)) from t, which leaves t_(k+1)² = t_k² − |w_k|²."""

    name = "linear"

    @cached_property
    def reference(self) -> Scalar:
        """The spare: what is left of t at the end."""
        if self.for_readout:
            _, size, self.pilot_steps = short_run(self)
            return guess_from(self.system, size)
        return _SPARE * namespace(self.system.beta).sqrt(positive_or(squared(self.system.beta).mean(), 1.0))

    @staticmethod
    def predict(convergence: Convergence, error: float) -> tuple[float, float]:
        steps = convergence.plain_steps(error)
        return steps, min(1.0, convergence.columns / steps)

    def sweep(self, beta: Array, rows: Array, relaxations: Array) -> tuple[Sweep, Scalar]:
        turns, spent = _leaking(chosen(beta, rows), relaxations, self.reference)
        return Sweep(self, rows, turns), spent

    def topped_up(self, t: Array, spent: Scalar) -> Array:
        return namespace(self.reference, spent).sqrt(self.reference**2 + spent)

    def mixers(self, angle: Scalar, flag: Wire, reservoir: Wire) -> tuple[list[Operator], list[Operator]]:
        # A Givens rotation from |f=0, r=1⟩ to |f=1, r=0⟩, for a flag that starts in |0⟩.
        return [one_branch(angle, [(reservoir, 1)], flag, "Y", "before"), qml.CNOT([flag, reservoir])], []

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        returned = namespace(relaxation).sqrt(relaxation * (2 - relaxation))
        return 1 - relaxation, returned * sin, 0 * cos, cos

    def reach(self, beta: Array, rows: Array) -> Scalar:
        return magnitude(beta[rows])

    def iterate(self, x: Array, t: Array) -> Array:
        return x

    def signal(self, rehearse: Callable[[], object]) -> Signal:
        signal = super().signal(rehearse)
        (x, _), alpha_squared = self.kept
        t = signal.unit / namespace(alpha_squared).sqrt(alpha_squared)
        return signal._replace(t=t, kept=signal.kept + squared(x).sum() / alpha_squared)


@fused
def _leaking(beta: Array, relaxations: Array, spare: Scalar) -> tuple[Turns, Scalar]:
    xp = namespace(beta, relaxations, spare)
    leaks = beta * xp.sqrt(relaxations / (2 - relaxations))
    to_come = xp.concatenate([xp.cumsum(squared(leaks)[::-1])[::-1], xp.zeros(1)])
    t = xp.sqrt(spare**2 + to_come)
    return Turns(relaxations, t[1:] / t[:-1], leaks / t[:-1]), to_come[0]


def short_run(run: Method) -> tuple[Array | None, Scalar, int]:
    """x after a few sweeps of the linear circuit, its squared norm, and the steps taken.

    Where those would be slow there is no x, and the norm is guessed from b alone.
    """
    system, matrix = run.system, run.system.matrix
    active = len(matrix.active_rows)
    steps = max(_LEAST_PILOT_STEPS, _PILOT_SWEEPS * min(active, _PILOT_SWEEPS * matrix.shape[1]))
    if run.steps.circuits.are_given or not active or steps << matrix.num_wires > _MAX_PILOT_WORK:
        return None, squared(system.beta).sum() * min(1.0, matrix.shape[1] / max(1, active)), 0
    schedule = step_by_step(run.steps.norms, "shuffled", np.array(1.0), steps, 0)
    pilot = Linear(replace(system, x0=None), schedule, Simulator(run.steps))
    for stop in [*([] if is_traced(system.beta) else range(0, steps, pilot.segment))[1:], steps]:
        x = pilot.advance([stop])[-1]
    return x, squared(x).sum(), steps


def guess_from(system: System, size: Scalar, heeds_rows: bool = True) -> Scalar:
    """A reference in the scale of x, from an estimate of ‖x‖²."""
    xp = namespace(system.beta, system.x0)
    # With a start as large as τ that points away from x, the projective limit could vanish.
    start = 0.0 if system.x0 is None else squared(system.x0).sum()
    # No |β| exceeds ‖x‖, which saves a pilot that missed the rows that matter.
    least = squared(system.beta).max() if heeds_rows else 0.0
    return xp.sqrt(positive_or(xp.maximum(size, least) + 2 * start, 1.0))
