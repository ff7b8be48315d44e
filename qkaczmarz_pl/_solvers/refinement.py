"""Iterative refinement: every correction to x is read from a circuit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from .._problem.preconditioning import Framed
from .._problem.problem import condition
from .._problem.system import System, check_system
from .._running.loop import Attempt, Outcome, conclude
from .._running.plan import Plan
from .._running.stopping import Stopping
from .._running.verdict import Complaint, inconsistency, shortfall
from .._solution import Solution, recipes_of, with_recipes
from .._support.arrays import Array, norm
from .._support.compensated import Wide, exact_misfit
from .._support.limits import MAX_STEPS
from .arguments import Arguments, check_plan
from .choice import choose

_MARGIN = 10  # by which refinement tries to stay below the allowed error
_MAX_ROUNDS = 200
_LEAST_SWEEPS = 1000
_NOISY_TRIES = 4  # rounds from counts that may fail in a row


@dataclass(frozen=True, eq=False)
class _Correction(Framed):
    """One round's system. It reports the user's residual, but is judged by its own. Its answer is y."""

    def answer(self, x: Array) -> Array:
        return x * self.scale

    def spread(self, stderr: Array) -> Array:
        return Framed.spread(self, stderr)

    def residuals(self, x: Array) -> tuple[Array, Array]:
        return self.reported(Framed.answer(self, x))[0], System.residuals(self, x)[1]

    def error(self, x: Array, goal: float) -> float:
        return 0.0

    def is_inconsistent(self, tol: float) -> bool:
        return False


class Refinement:
    """Form the residual, solve for it loosely on the circuit, add the correction, and repeat."""

    def __init__(self, given: Arguments, plan: Plan, start: Framed) -> None:
        self._given, self._start, self._frame = given, start, start.frame
        self._stopping, self._A = plan.stopping, csr_array(start.frame.problem.A)
        if (
            given.max_steps is None and plan.simulator.units.colouring is None
        ):  # a very tall system would get only a few sweeps
            budget = np.clip(_LEAST_SWEEPS * len(start.beta), plan.stopping.budget, MAX_STEPS)
            self._stopping = replace(plan.stopping, budget=int(budget))
        self._plan, self._fell_short = replace(plan, stopping=self._stopping), False
        self._rounds: list[Solution] = []

    def run(self) -> Attempt:
        origin = np.asarray(self._start.origin) + np.zeros(1, self._start.start.dtype)
        best = state = self._judge(Wide(origin, 0 * origin))
        self._first = state
        self._choice = choice = choose(self._given, self._frame, self._plan, self._wanted(state))
        if state.excess > 1 and choice.steps > self._stopping.budget:
            return self._conclude(state)
        plan, failures = check_plan(choice.given, frame=self._frame), 0
        self._stopping = plan.stopping if plan.simulator.units.colouring else self._stopping
        while best.excess > 1 and len(self._rounds) < _MAX_ROUNDS and self._spent < self._stopping.budget:
            solution = self._round(plan, state)
            if not (solution.steps and np.isfinite(solution.x).all()):
                break
            self._rounds.append(solution)
            before, state = best, self._judge(state.z.plus(self._frame.right @ solution.x))
            best = min(best, state, key=lambda s: s.misfit)
            failures = 0 if state.misfit < 0.7 * before.misfit else failures + 1
            if failures >= (1 if plan.measurement is None else _NOISY_TRIES):
                break
        return self._conclude(best)

    @property
    def _spent(self) -> int:
        return sum(solution.steps for solution in self._rounds)

    def _wanted(self, state: _State) -> float:
        """The factor by which the residual must still fall. At the start, x has no size to judge by."""
        excess = state.excess if self._rounds else state.strict / self._stopping.tol
        return float(np.clip(0.5 / max(excess, 1e-300), 1e-16, 0.1))

    def _round(self, plan: Plan, state: _State) -> Solution:
        # Rounding error grows with the length of a circuit, and counts resolve only so much.
        tol = max(self._wanted(state), min(1e-3, 1e-12 / self._choice.shrink), 1e-10)
        if plan.measurement is not None:
            size = plan.simulator.matrix.shape[1]
            noise = min(0.1, math.sqrt(size / (plan.measurement.shots or math.inf)))
            tol = max(tol, 2 * noise * math.sqrt(min(1.0, self._frame.rate * size)))
        plain = check_system(plan.simulator.matrix, state.target)
        start = self._start
        system = _Correction(
            plain.matrix, plain.beta, None, plain.scale, start.frame, start.b, start.x_start, state.z.high
        )
        seed = np.random.SeedSequence([plan.schedule.seed, len(self._rounds)]).generate_state(1)[0]
        own = replace(
            plan,
            pose=lambda *_: system,
            options={
                name: value for name, value in plan.options.items() if name != "tau" or not self._rounds
            },
            schedule=replace(plan.schedule, seed=int(seed)),  # for fresh shots: the rows are drawn already
            stopping=Stopping(tol, self._stopping.budget - self._spent),
        )
        solution, complaint, _ = own.attempt()
        self._fell_short = (
            complaint is not None and plan.measurement is None and solution.steps > 4 * self._choice.steps
        )
        return solution

    def _judge(self, z: Wide) -> _State:
        start, frame, size = self._start, self._frame, self._A.shape[1]
        x, target = Wide(z.high[:size], z.low[:size]), frame.target(start.b, z)
        residual, strict = start.reported(x.high, exact_misfit(self._A, x, np.asarray(start.b)))
        misfit = float(norm(frame.weights * target))
        error = frame.error(misfit, x.high, start.b, start.x_start)
        excess = max(strict / self._stopping.tol, _MARGIN * error / self._stopping.allowed)
        return _State(z, target, misfit, float(residual), float(strict), error, float(excess))

    def _conclude(self, state: _State) -> Attempt:
        rounds, choice, stopping = self._rounds, self._choice, self._stopping
        offsets = np.cumsum([0, *(solution.steps for solution in rounds)])
        passed = [
            0,
            *(int(k + start) for s, start in zip(rounds, offsets, strict=False) for k in s.history_steps[1:]),
        ]
        history = np.concatenate([[self._first.residual], *(solution.history[1:] for solution in rounds)])
        history[-1] = state.residual
        chance = min((float(solution.success_probability or 0.0) for solution in rounds), default=0.0)
        pilots = choice.pilot_steps + sum(int(solution.pilot_steps) for solution in rounds)
        outcome = Outcome(
            state.z.high[: self._A.shape[1]], history, np.array(state.strict), chance, pilots, state.error
        )
        rows = np.concatenate([np.zeros(0, np.int32), *(solution.rows for solution in rounds)])
        solution = replace(
            conclude(outcome, passed, rows, stopping.tol, str(choice.given.method)),
            stderr=rounds[-1].stderr if rounds else None,
            choices=choice.describe(self._frame, len(rounds)),
        )
        with_recipes(solution, [recipe for own in rounds for recipe in recipes_of(own)])
        if solution.converged:
            return Attempt(solution)
        return Attempt(solution, Complaint(shortfall(solution, state.strict, stopping), self._cause(state)))

    def _cause(self, state: _State) -> str:
        frame, budget, needed = self._frame, self._stopping.budget, self._choice.steps
        if self._start.is_inconsistent(self._stopping.tol):
            return inconsistency(state.strict)
        kappa = f"{condition(frame.scaling):.2g}" if frame.smallest else "over 1e+15"
        found = f"A is ill-conditioned: its condition number κ is {kappa}, {frame.scaling.label or 'as it stands'}."
        remedy = "Pass a precondition, raise tol or max_steps, or regularise with lstsq(A, b, damp=...)."
        if needed > budget or self._fell_short or self._spent + 4 * len(frame.weights) > budget:
            steps = f"about {needed:.1g}" if frame.rate and needed > budget else "more"
            return f"{found} That would take {steps} steps, and max_steps is {budget:,}. {remedy}"
        if self._plan.measurement is not None:
            return "Each correction is lost in its noise, so they no longer shrink. Raise shots or tol."
        return f"The corrections no longer shrink, which is the work of rounding error. {found} Raise tol."


@dataclass(frozen=True, eq=False)
class _State:
    """An iterate, the right-hand side that it leaves, and how it fares. It is done at an `excess` of 1."""

    z: Wide
    target: Array
    misfit: float
    residual: float
    strict: float
    error: float
    excess: float
