"""Refinement within `max_cnots`: many short circuits, each of which need only point the right way."""

import bisect
import math
from dataclasses import replace

import numpy as np

from .._encoding.node import Node
from .._gates.devices import widest
from .._methods.base import Method
from .._problem.ordering import RowStream
from .._running.candidate import Candidate
from .._running.plan import Plan
from .._running.stopping import ERROR_FACTOR, Stopping
from .._solution import Solution
from .._support.arrays import Array, norm
from .refinement import Refinement, State

_TRIAL_ROUNDS = 6  # past the first few, which remove what is easy
_WINDOW = 8  # rounds over which progress is judged, since one may be unlucky
_LEAST_SHARE = 0.3  # of the noiseless gain. Rounds of pure noise stay below it
_MAX_ROUNDS = 2000  # which would take a real device days
_MAX_STEPS = 10**6  # of one round, past which counting the circuit takes long
_ANY = {"tau": 1.0, "gap": 0.5}  # the size of a circuit does not depend on these, so counting needs no pilot


class ShortRounds(Refinement):
    """Its candidate's `steps` are the most that one round may take."""

    max_rounds = _MAX_ROUNDS
    margin = ERROR_FACTOR  # a round gains so little that the error, too, can be brought just within tol

    def trial(self, choice: Candidate) -> tuple[float, int]:
        """The gain of the later rounds, and the steps that it took to find."""
        self._choice = choice
        self._refine(min(_TRIAL_ROUNDS * self._cycle, self.max_rounds // 10))
        misfits = [max(state.misfit, 1e-300) for state in self._states]
        start = 0 if self._best.excess <= 1 else len(misfits) // 3
        gain = math.log(misfits[start] / misfits[-1]) / max(1, len(misfits) - 1 - start)
        return gain, self._rounds.steps + self._rounds.pilot_steps

    def _is_worth_running(self) -> bool:
        return self._rounds_needed <= self.max_rounds and super()._is_worth_running()

    @property
    def _length(self) -> int:
        return int(self._choice.steps)

    @property
    def _cycle(self) -> int:
        """The rounds of one sweep."""
        return math.ceil(self._choice.plan.steps.count / self._length)

    @property
    def _rounds_needed(self) -> float:
        return math.log(max(1.0, self._first.strict / self._stopping.tol)) / max(self._choice.gain, 1e-300)

    def _round(self, plan: Plan, state: State) -> Solution:
        run = self._run(plan, state)
        if self._cycle > 1:  # it takes up the sweep where the last round left it
            rows = plan.schedule.rows[self._rounds.steps : self._rounds.steps + self._length]
            stream = RowStream(np.asarray(rows), plan.steps.norms, 0)
            run = replace(run, schedule=replace(run.schedule, rows=stream))
        length = longest(run, plan, min(self._length, self._stopping.budget - self._rounds.steps))
        return plan.with_options(progress=False).finish(run, Stopping(run.tol, length)).solution

    def _factor(self, state: State, change: Array) -> complex:
        """Noise shrinks a correction. One number mends that. With more, noise alone would solve for x."""
        scaled = self._scaled
        image = scaled.conditioning.weights * scaled.inner.forward(scaled.exact.matrix @ change)
        left = scaled.conditioning.weights * scaled.inner.forward(state.left)
        size = norm(image)
        factor = np.vdot(image / size, left / size).item() if size else 0.0
        # A part of a sweep lowers the error, but may raise the other rows' residuals. So it is not cut.
        return factor if self._cycle == 1 else max(1.0, factor.real)

    def _has_stalled(self) -> bool:
        window = _WINDOW * self._cycle
        if len(self._rounds) < window:
            return False
        gain = math.log(self._states[-1 - window].misfit / max(self._states[-1].misfit, 1e-300)) / window
        return gain <= _LEAST_SHARE * self._choice.gain

    def _stderr(self, state: State) -> Array | None:
        """A short circuit leaves far more than its counting error."""
        counted = super()._stderr(state)
        if counted is None:
            return None
        size = norm(self._scaled.exact.back(state.z.high)) / math.sqrt(len(counted))
        return np.hypot(abs(self._factors[state.rounds - 1]) * counted, min(1.0, state.error) * size)

    def _cause(self) -> str:
        needed = self._rounds_needed
        if needed > self.max_rounds or len(self._rounds) >= self.max_rounds:
            about = f"about {needed:.1g}" if self.max_rounds < needed < 1e9 else f"over {self.max_rounds:,}"
            return (
                f"Circuits this short would take {about} rounds, even without noise. Raise max_cnots or tol."
            )
        if self._rounds.steps >= self._stopping.budget:
            return "The rounds have used up max_steps. Raise it, or go on from this x as x0."
        if self._choice.plan.options.measurement is None:
            return "Circuits this short no longer make the residual fall. Raise max_cnots or tol."
        return (
            "Noise stops the residual from falling, so this is the best x that was reached. "
            "Lower max_cnots, or raise shots or tol."
        )


def longest(run: Method, plan: Plan, most: int) -> int:
    """The most steps, up to that many, whose circuit fits `max_cnots` and the device."""
    budget = plan.options.max_cnots or 0
    is_on_device = plan.options.measurement is not None or plan.runs_gates
    wires = widest(plan.options.device) if is_on_device else math.inf
    schedule = run.schedule

    def is_too_long(steps: int) -> bool:
        return circuit_cnots(run, plan, steps) > budget or _node(run, steps).num_wires > wires

    lengths = range(schedule.shortest or 1, min(most, budget, _MAX_STEPS) + 1, schedule.stride)
    if lengths and not is_too_long(lengths[-1]):
        return lengths[-1]
    count = bisect.bisect(lengths, False, key=is_too_long)
    return lengths[count - 1] if count else 0


def _node(run: Method, steps: int) -> Node:
    given = {
        name: _ANY[name] * (run.system.scale if name == "tau" else 1) for name in run.options if name in _ANY
    }
    return replace(run, given={**run.given, **given}, for_readout=False).encode(steps)


def circuit_cnots(run: Method, plan: Plan, steps: int) -> int:
    """The readout takes one more for each system wire."""
    readout = 0 if plan.options.measurement is None else run.system.matrix.num_wires
    return _node(run, steps).tally.cost().cnots + readout
