"""Refinement within `max_cnots`: many short circuits, each of which need only point the right way."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from .._encoding.node import Node
from .._gates.devices import widest
from .._methods import METHODS
from .._methods.base import Method
from .._problem.ordering import RowStream
from .._running.plan import Plan
from .._running.stopping import ERROR_FACTOR, Stopping
from .._running.verdict import Verdict
from .._solution import Solution
from .._steps import offered
from .._support.arrays import Array, norm
from . import levels
from .choice import Candidate, is_open
from .refinement import Refinement, State

_RELAXATIONS = 1.0, 1.3  # few, since each takes a trial, and a correction is scaled in any case
_TRIAL_ROUNDS = 6  # past the first few, which remove what is easy
_WINDOW = 8  # rounds over which progress is judged, since one may be unlucky
_LEAST_SHARE = 0.3  # of the noiseless gain. Rounds of pure noise stay below it
_MAX_ROUNDS = 2000  # which would take a real device days
_MAX_STEPS = 10**6  # of one round, past which counting the circuit takes long
_ANY = {"tau": 1.0, "gap": 0.5}  # the size of a circuit does not depend on these, so counting needs no pilot


class ShortRounds(Refinement):
    """`gain` is the logarithm of the factor by which a round cut the misfit in a trial without gate noise."""

    max_rounds = _MAX_ROUNDS
    margin = ERROR_FACTOR  # a round gains so little that the error, too, can be brought just within tol

    def __init__(self, plan: Plan, length: int, gain: float = 0.0, pilot_steps: int = 0) -> None:
        super().__init__(plan, Candidate(plan, length, length, 1.0, pilot_steps))
        self._length, self._gain = length, gain
        self._cycle = -(-plan.steps.count // length)  # the rounds of one sweep

    def trial(self) -> tuple[float, int]:
        """The gain of the later rounds, and the steps that it took to find."""
        self._refine(min(_TRIAL_ROUNDS * self._cycle, self.max_rounds // 10))
        misfits = [max(state.misfit, 1e-300) for state in self._states]
        start = 0 if self._best.excess <= 1 else len(misfits) // 3
        gain = math.log(misfits[start] / misfits[-1]) / max(1, len(misfits) - 1 - start)
        return gain, self._spent + sum(int(solution.pilot_steps) for solution in self._rounds)

    def run(self) -> Verdict:
        return self._conclude(self._first) if self._rounds_needed > self.max_rounds else super().run()

    @property
    def _rounds_needed(self) -> float:
        return math.log(max(1.0, self._first.strict / self._stopping.tol)) / max(self._gain, 1e-300)

    def _round(self, plan: Plan, state: State) -> Solution:
        run = self._run(plan, state)
        if self._cycle > 1:  # it takes up the sweep where the last round left it
            rows = plan.schedule.rows[self._spent : self._spent + self._length]
            run = replace(
                run, schedule=replace(run.schedule, rows=RowStream(np.asarray(rows), plan.steps.norms, 0))
            )
        length = _longest(run, plan, min(self._length, self._stopping.budget - self._spent))
        return replace(plan, progress=False).finish(run, Stopping(run.tol, length)).solution

    def _factor(self, state: State, change: Array) -> complex:
        """Noise shrinks a correction. One number mends that. With more, noise alone would solve for x."""
        scaled, weights = self._scaled, self._scaled.conditioning.weights
        image, left = (
            weights * scaled.inner.forward(own) for own in (scaled.exact.matrix @ change, state.left)
        )
        factor = np.vdot(image / size, left / size).item() if (size := norm(image)) else 0.0
        # A part of a sweep lowers the error, but may raise the other rows' residuals. So it is not cut.
        return factor if self._cycle == 1 else max(1.0, factor.real)

    def _has_stalled(self) -> bool:
        window = _WINDOW * self._cycle
        if len(self._rounds) < window:
            return False
        gain = math.log(self._states[-1 - window].misfit / max(self._states[-1].misfit, 1e-300)) / window
        return gain <= _LEAST_SHARE * self._gain

    def _stderr(self, state: State) -> Array | None:
        """A short circuit leaves far more than its counting error."""
        if (counted := super()._stderr(state)) is None:
            return None
        size = norm(self._scaled.exact.back(state.z.high)) / math.sqrt(len(counted))
        return np.hypot(abs(self._factors[state.rounds - 1]) * counted, min(1.0, state.error) * size)

    def _cause(self) -> str:
        if (needed := self._rounds_needed) > self.max_rounds or len(self._rounds) >= self.max_rounds:
            about = f"about {needed:.1g}" if self.max_rounds < needed < 1e9 else f"over {self.max_rounds:,}"
            return (
                f"Circuits this short would take {about} rounds, even without noise. Raise max_cnots or tol."
            )
        if self._spent >= self._stopping.budget:
            return "The rounds have used up max_steps. Raise it, or go on from this x as x0."
        if self._choice.plan.measurement is None:
            return "Circuits this short no longer make the residual fall. Raise max_cnots or tol."
        return (
            "Noise stops the residual from falling, so this is the best x that was reached. "
            "Lower max_cnots, or raise shots or tol."
        )


def short_rounds(plan: Plan) -> ShortRounds:
    """Of the longest circuits that fit, the one that gains most in a trial with the same shots."""
    how = plan.measurement
    ideal = how and how.shots and replace(how, device="default.qubit", noise_model=None, runs_gates=False)
    found, least, spent = [], math.inf, 0
    for own in _plans(plan):
        run = own.begin(own.make_system(_generic(plan), None))
        shortest = max(own.schedule.shortest, 1 if "random" in own.steps.orders else own.steps.count)
        least = min(least, _cnots(run, own, shortest))
        if (length := _longest(run, own, own.stopping.budget)) < shortest:
            continue
        for relaxation in _RELAXATIONS if plan.relaxation is None else [plan.relaxation]:
            candidate = replace(own, relaxation=relaxation)
            rehearsal = replace(
                candidate, measurement=ideal or None, device="default.qubit", runs_gates=False, progress=False
            )
            gain, steps = ShortRounds(rehearsal, length).trial()
            found.append((gain, candidate, length))
            spent += steps
    if not found:
        if least > (plan.max_cnots or 0):
            raise ValueError(
                f"max_cnots={plan.max_cnots} is less than one step takes. The least that would do is {least}."
            )
        raise ValueError(
            "Even the shortest circuit has too many wires for this device. Give it more, or use another."
        )
    gain, best, length = max(found, key=lambda entry: entry[0])
    return ShortRounds(best, length, gain, spent)


def _plans(plan: Plan) -> Iterator[Plan]:
    kinds = [
        replace(plan, steps=steps.cheapest())
        for steps in (offered(plan.steps) if is_open(plan) else [plan.steps])
    ]
    if is_open(plan) and not levels.obstacle(plan) and (coarse := levels.tried(plan)):
        kinds.append(coarse)
    for kind, method in product(kinds, METHODS):
        own = replace(kind, method=method, order="cyclic" if kind.order is None else kind.order)
        is_able = method.has_kernel and method.takes(own.steps) and set(own.options) <= set(method.options)
        if is_able and not own.schedule.refusal:
            yield own


def _generic(plan: Plan) -> Array:
    """A right-hand side with no structure, as the residuals of later rounds are."""
    A = plan.problem.A
    return A @ np.cos(np.arange(1.0, A.shape[1] + 1)) * (1 + 1j if np.iscomplexobj(np.asarray(plan.b)) else 1)


def _longest(run: Method, plan: Plan, most: int) -> int:
    """The most steps, up to that many, whose circuit fits `max_cnots` and the device."""
    budget, wires = (
        plan.max_cnots or 0,
        widest(plan.device) if plan.measurement or plan.runs_gates else math.inf,
    )
    schedule = run.schedule

    def is_too_long(steps: int) -> bool:
        return _cnots(run, plan, steps) > budget or _node(run, steps).num_wires > wires

    lengths = range(schedule.shortest or 1, min(most, budget, _MAX_STEPS) + 1, schedule.stride)
    if lengths and not is_too_long(lengths[-1]):
        return lengths[-1]
    count = bisect.bisect(lengths, False, key=is_too_long)
    return lengths[count - 1] if count else 0


def _node(run: Method, steps: int) -> Node:
    given = {name: _ANY[name] * (run.system.scale if name == "tau" else 1) for name in run.options}
    return replace(run, given=given, for_readout=False).encode(steps)


def _cnots(run: Method, plan: Plan, steps: int) -> int:
    """The readout takes one more for each system wire."""
    return _node(run, steps).tally.cost().cnots + (plan.measurement is not None) * run.system.matrix.num_wires
