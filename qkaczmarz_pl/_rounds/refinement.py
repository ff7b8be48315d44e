"""Iterative refinement: every correction to x is read from a circuit."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._methods.base import Method
from .._problem.preconditioning import Preconditioned
from .._problem.system import System
from .._running.candidate import Candidate
from .._running.plan import Plan
from .._running.stopping import Stopping
from .._running.verdict import Iterate, Origin, Verdict, inconsistency, judge
from .._solution import Solution, WayBack
from .._support.arrays import Array, Scalar, namespace, norm, positive_or
from .._support.compensated import Wide, exact_misfit
from .._support.progress import progress_bar
from .record import Rounds

PROGRESS = 0.7  # of the misfit: a round that leaves more has failed
MARGIN = 10.0  # by which refinement tries to stay below the allowed error
_NOISY_TRIES = 4  # rounds from counts that may fail in a row
_BIAS = 0.25  # of the counting error: a circuit's own error of that size adds 3% to it
_LOOSEST, _TIGHTEST = 0.1, 1e-10  # a round's tol: it must be worth its pilots, and stay above rounding
_SWEEP_ROUNDING = 1e-12  # over the share that a sweep removes, the residual that rounding leaves in a run


def excess_of(residual: Scalar, error: Scalar, stopping: Stopping, margin: float = MARGIN) -> Array:
    """The factor by which an iterate misses its aim."""
    return namespace(residual, error).maximum(residual / stopping.tol, margin * error / stopping.allowed)


def wanted_factor(excess: Scalar) -> Array:
    """The factor by which the residual must still fall."""
    xp = namespace(excess)
    return xp.clip(0.5 / xp.maximum(excess, 1e-300), 1e-16, _LOOSEST)


def tol_of_round(wanted: Scalar, shrink: Scalar) -> Array:
    """As much of that factor as one circuit can give before its rounding error shows."""
    xp = namespace(wanted, shrink)
    return xp.maximum(xp.maximum(wanted, xp.minimum(1e-3, _SWEEP_ROUNDING / shrink)), _TIGHTEST)


@dataclass(frozen=True, eq=False)
class Correction(Preconditioned):
    """One round's system. It reports the user's residual, is judged by its own, and gives z's change."""

    def answer(self, x: Array) -> Array:
        return self.preconditioner.inner.back(x * self.scale)

    def residuals(self, x: Array) -> tuple[Array, Array]:
        return self.reported(super().answer(x))[0], System.residuals(self, x)[1]

    def error(self, x: Array, goal: float, is_brief: bool = False) -> float:
        return 0.0


class State(NamedTuple):
    """An iterate, and how it fares. It is done at an `excess` of 1."""

    z: Wide
    rounds: int  # that have gone into it
    left: Array  # the misfit of the exact system, whose weighted norm follows
    misfit: float
    residual: float
    strict: float
    error: float
    excess: float


class Refinement:
    """Form the residual, solve for it loosely on the circuit, add the correction, and repeat."""

    max_rounds = 200  # at the least progress, enough to gain 30 digits
    margin = MARGIN

    def __init__(self, plan: Plan, b: Array, x0: Array | None) -> None:
        self._b = b
        self._x0 = x0
        self._A = csr_array(plan.problem.A)
        self._fell_short = False
        self._rounds = Rounds()
        self._factors: list[complex] = []  # by which each round's correction was scaled
        self._drift = 0.0  # how far their rounding may have moved x along a null space
        self._begin(plan)

    def _begin(self, plan: Plan) -> None:
        self._scaled = plan.scaled
        self._stopping = plan.stopping
        self._start = plan.scaled.system(plan.steps.matrix, self._b, self._x0)
        origin = np.asarray(plan.scaled.start(self._start.b, self._start.x_start))
        origin = origin + np.zeros(1, self._start.start.dtype)
        self._first = self._assess(Wide(origin, 0 * origin))
        self._states = [self._first]

    @property
    def wanted_error(self) -> float:
        """The factor by which the circuit that is to be chosen must lower the residual."""
        return self._wanted(self._first)

    def run(self, choice: Candidate) -> Verdict:
        """Refine with this circuit. If it has levels, it poses the system in a way of its own."""
        self._choice = choice
        if choice.plan.scaled is not self._scaled:
            self._begin(choice.plan)
        if self._is_worth_running():
            self._stopping = choice.plan.stopping
            self._refine(self.max_rounds)
        return self._conclude(self._best)

    def _is_worth_running(self) -> bool:
        return self._first.excess <= 1 or self._choice.steps <= self._stopping.budget

    def _refine(self, rounds: int) -> None:
        plan = self._choice.plan
        with progress_bar(plan.options.progress, None, "Refining", " rounds") as bar:
            while self._best.excess > 1 and len(self._rounds) < rounds:
                if self._rounds.steps >= self._stopping.budget:
                    break
                state = self._states[-1]
                with self._rounds.keeping(lambda: self._scaled.exact.back(self._best.z.high)):
                    solution = self._round(plan, state)
                if not (solution.steps and np.isfinite(solution.x).all()):
                    break
                factor = self._factor(state, solution.x)
                self._rounds.append(solution)
                self._factors.append(factor)
                self._states.append(self._assess(state.z.plus(factor * solution.x)))
                bar.set_postfix_str(f"residual {self._best.strict:.1e}", refresh=False)
                bar.update()
                if self._has_stalled():
                    break

    def _factor(self, state: State, change: Array) -> complex:
        return 1.0

    def _has_stalled(self) -> bool:
        tries = 1 if self._choice.plan.options.measurement is None else _NOISY_TRIES
        misfits = [state.misfit for state in self._states]
        failed = [now >= PROGRESS * min(misfits[:k]) for k, now in enumerate(misfits[1:], 1)]
        return len(failed) >= tries and all(failed[-tries:])

    @property
    def _best(self) -> State:
        return min(self._states, key=lambda state: state.misfit)

    def _wanted(self, state: State) -> float:
        """The factor by which the residual must still fall. At the start, x has no size to judge by."""
        excess = state.excess if self._rounds else state.strict / self._stopping.tol
        return float(wanted_factor(excess))

    def _round(self, plan: Plan, state: State) -> Solution:
        run = self._run(plan, state)
        verdict = plan.finish(
            run, replace(self._stopping, tol=run.tol, budget=self._stopping.budget - self._rounds.steps)
        )
        change = verdict.solution.x
        if np.isfinite(change).all():
            self._drift += float(run.faded_error(change, plan.problem) * norm(change))
        is_long = plan.options.measurement is None and verdict.solution.steps > 4 * self._choice.steps
        self._fell_short = is_long and bool(verdict.finding)
        return verdict.solution

    def _run(self, plan: Plan, state: State) -> Method:
        """That of the next correction, with no step taken."""
        start = self._start
        size = plan.steps.matrix.shape[1]
        how = plan.options.measurement
        tol = float(tol_of_round(self._wanted(state), self._choice.shrink))
        if how is not None and how.shots:  # counts resolve only so much
            noise = min(_LOOSEST, math.sqrt(size / how.shots))
            noise *= math.sqrt(min(1.0, self._scaled.conditioning.rate * size))
            # Under noise a short circuit is best. Without, `stderr` must be all of the error that is left.
            tol = max(tol, 2 * noise) if how.is_noisy else max(_BIAS * noise, _TIGHTEST)
        system = self._scaled.correcting(plan.steps.matrix, start.b, start.x_start, state.z.high, state.left)
        seed = np.random.SeedSequence([plan.options.seed, len(self._rounds)]).generate_state(1)[0]
        return replace(
            plan.begin(Correction(**vars(replace(system, problem=None)))),
            given={name: value for name, value in plan.given.items() if name != "tau" or not self._rounds},
            schedule=replace(plan.schedule, seed=int(seed)),  # for fresh shots: the rows are drawn already
            tol=tol,
        )

    def _assess(self, z: Wide) -> State:
        start = self._start
        scaled = self._scaled
        size = self._A.shape[1]
        x = Wide(z.high[:size], z.low[:size])
        left = scaled.misfit(start.b, z)
        left_of_b = left if len(z.high) == size else exact_misfit(self._A, x, np.asarray(start.b))
        residual, strict = start.reported(x.high, left_of_b)
        misfit = float(norm(scaled.conditioning.weights * scaled.inner.forward(left)))
        error = scaled.error(misfit, x.high, start.b, start.x_start, self._stopping.allowed)
        error += self._drift / positive_or(norm(x.high), 1.0)
        excess = excess_of(strict, error, self._stopping, self.margin)
        return State(
            z, len(self._rounds), left, misfit, float(residual), float(strict), float(error), float(excess)
        )

    def _conclude(self, state: State) -> Verdict:
        rounds = self._rounds
        passed = [0]
        for solution in rounds:
            passed += (passed[-1] + solution.history_steps[1:]).tolist()
        origin = Origin(
            method=self._choice.plan.method.name,
            simulation=self._choice.plan.simulation,
            certified=self._start.is_certain(False),
            choices=self._choice.describe(len(rounds)),
        )
        verdict = judge(self._numbers(state), passed, np.zeros(0), origin, self._stopping, self._explain)
        solution = rounds.merged(
            verdict.solution,
            [self._way_back(state)],
            stderr=self._stderr(state),
            pilot_steps=self._choice.pilot_steps + rounds.pilot_steps,
        )
        return verdict._replace(solution=solution)

    def _numbers(self, state: State) -> Iterate:
        rounds = self._rounds
        history = np.concatenate([[self._first.residual], *(solution.history[1:] for solution in rounds)])
        history[-1] = state.residual
        x = self._scaled.exact.back(state.z.high)
        return Iterate(
            x=x.real if self._start.has_real_answer else x,
            history=history,
            strict=np.array(state.strict),
            probability=None,
            error=state.error,
        )

    def _way_back(self, state: State) -> WayBack:
        """x is the start plus each round's correction. One that came after the best state adds nothing."""
        right = self._scaled.whole.right
        assert right is not None  # the scaling has one
        rights = [factor * (k < state.rounds) * right for k, factor in enumerate(self._factors)]
        return self._start.reduction.origin, rights

    def _stderr(self, state: State) -> Array | None:
        return self._rounds[state.rounds - 1].stderr if state.rounds else None

    def _explain(self, verdict: Verdict) -> Verdict:
        cause = inconsistency(self._start, float(verdict.strict), self._stopping.tol)
        cause = cause or self._start.blind_spot(verdict.solution.x, self._stopping.allowed)
        return verdict._replace(cause=cause or self._cause())

    def _cause(self) -> str:
        scaled = self._scaled
        budget = self._stopping.budget
        needed = self._choice.steps
        kappa = f"{scaled.scaling.condition:.2g}" if scaled.conditioning.smallest else "over 1e+15"
        how = scaled.scaling.label or "as it stands"
        found = f"A is ill-conditioned: its condition number κ is {kappa}, {how}."
        remedy = "Pass a precondition, raise tol or max_steps, or regularise with lstsq(A, b, damp=...)."
        remedy = f"{self._choice.note} {remedy}".lstrip()
        if (
            needed > budget
            or self._fell_short
            or self._rounds.steps + 4 * len(scaled.conditioning.weights) > budget
        ):
            steps = f"about {needed:.1g}" if scaled.conditioning.rate and needed > budget else "more"
            return f"{found} That would take {steps} steps, and max_steps is {budget:,}. {remedy}"
        if self._choice.plan.options.measurement is not None:
            return "Each correction is lost in its noise, so they no longer shrink. Raise shots or tol."
        return f"The corrections no longer shrink, which is the work of rounding error. {found} Raise tol."
