"""Sweeps that stop at the noise, and that keep x within bounds. docs/theory/fits.md explains both."""

import math
from dataclasses import replace
from enum import StrEnum

import numpy as np

from .._methods import Linear
from .._problem.matrix import times
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import Array, norm, positive_or
from .._support.progress import progress_bar
from .posed import Posed
from .record import Rounds

_MOROZOV = 1.02  # times the noise: a residual this small explains all that the data can tell
_NEAR = 1.25  # times the noise: a residual that levels off below this is close to the noise
_LEAST_GAIN = 0.01  # of the residual: near the noise, a sweep that gains less has levelled off
_LEAST_LATE_GAIN = 0.03  # in the last third of a run: far above the noise, it has levelled off with less
_PATIENCE = 2000  # steps before a trend counts, since a short sweep of random rows may gain nothing by chance
_PATIENCE_ROUNDS = 4  # and rounds
_HALVINGS = 2  # of λ, each of which halves what the steps' wandering adds to the least residual
_GROWTH = 100  # on the way to tol, a round may be this many times shorter than the run so far
_FAINT_ROW = 1e-7  # of the longest row: a shorter one is never drawn, and its b is only noise


class Reason(StrEnum):
    """Why a run stopped."""

    NOISE = "discrepancy"
    TOL = "tol"
    LEVELLED = "levelled off"
    BUDGET = "max_steps"
    LENGTH = "steps"


def solve(posed: Posed) -> Verdict:
    """Sweep until the residual is down to the noise, or to `tol`, and clip x after each sweep."""
    return _Sweeps(posed.plan, np.asarray(posed.b), posed.x0, posed.poser.is_default("relaxation")).run()


class _Sweeps:
    """Each round is a circuit that starts from the x of the round before, after that was clipped."""

    def __init__(self, plan: Plan, b: np.ndarray, x0: Array | None, may_lower_relaxation: bool) -> None:
        options = plan.options
        self._may_lower_relaxation = may_lower_relaxation
        self._plan = plan
        self._b = b
        self._x0 = x0
        self._noise = options.discrepancy
        self._bounds = options.bounds
        self._sweep = max(1, len(plan.steps.matrix.active_rows))
        norms = plan.steps.matrix.norms
        self._target = b if self._noise is None else np.where(norms > _FAINT_ROW * norms.max(), b, 0)
        zero = 0 * plan.make_system(self._target, x0).start  # of x's type, from a system that is checked
        self._start = self._clipped(zero if x0 is None else zero + x0)
        self._size = float(norm(b)) or float(positive_or(norm(times(plan.problem.A, self._start)), 1.0))
        self._rounds = Rounds()
        self._passed = [0]  # the steps before each round, and after the last
        self._misfits = [self._misfit(self._start)]
        self._relaxations: list[np.ndarray] = []
        self._halvings = 0
        self._halved_at = 0  # the rounds before λ was last halved

    def run(self) -> Verdict:
        with progress_bar(self._plan.options.progress, None, "Sweeping", " rounds") as bar:
            reason = self._reason()
            while reason is None:
                with self._rounds.keeping(lambda: self._x(int(np.nanargmin(self._misfits)))):
                    self._take_round()
                bar.update()
                reason = self._reason()
        return self._conclude(reason)

    def _clipped(self, x: Array) -> np.ndarray:
        return np.asarray(x) if self._bounds is None else self._bounds.clip(x)

    def _misfit(self, x: Array) -> float:
        return float(norm(self._b - times(self._plan.problem.A, x)))

    def _x(self, rounds: int) -> np.ndarray:
        """x after that many rounds."""
        return self._clipped(self._rounds[rounds - 1].x) if rounds else self._start

    def _take_round(self) -> None:
        plan = self._plan
        done = self._passed[-1]
        length = self._sweep if self._noise is not None else max(self._sweep, done // _GROWTH)
        if plan.schedule.steps is not None:
            length = min(self._sweep, plan.schedule.steps - done)
        rows, relaxations = plan.schedule.take(done, min(done + length, max(plan.stopping.budget, done + 1)))
        self._relaxations.append(np.asarray(relaxations) / 2**self._halvings)
        start = self._x(len(self._rounds))
        solution = self._circuit(np.asarray(rows), self._relaxations[-1], start if start.any() else None)
        self._rounds.append(solution)
        self._passed.append(done + solution.steps)
        self._misfits.append(self._misfit(self._x(len(self._rounds))))

    def _circuit(self, rows: np.ndarray, relaxations: np.ndarray, start: Array | None) -> Solution:
        """The run of exactly these steps."""
        plan = self._plan
        seed = np.random.SeedSequence([plan.options.seed, len(self._rounds)]).generate_state(1)[0]
        schedule = replace(plan.schedule, rows=rows, relaxation=relaxations, steps=len(rows), seed=int(seed))
        system = replace(plan.make_system(self._target, start), problem=None)
        run = replace(plan.begin(system), schedule=schedule)
        quiet = plan.with_options(progress=False)
        return quiet.finish(run, replace(plan.stopping, tol=0.0, spacing=max(1, len(rows)))).solution

    def _reason(self) -> Reason | None:
        """None if the run is to go on."""
        plan = self._plan
        if plan.schedule.steps is not None:
            return Reason.LENGTH if self._passed[-1] >= plan.schedule.steps else None
        if self._noise is not None and self._misfits[-1] <= _MOROZOV * self._noise:
            return Reason.NOISE
        if self._is_solved(len(self._rounds)):
            return Reason.TOL
        if self._passed[-1] >= plan.stopping.budget:
            return Reason.BUDGET
        if not math.isfinite(self._misfits[-1]):
            return Reason.LEVELLED
        if not self._has_levelled_off():
            return None
        may_halve = self._noise is not None and self._may_lower_relaxation
        if not may_halve or self._halvings == _HALVINGS:
            return Reason.LEVELLED
        self._halvings += 1
        self._halved_at = len(self._rounds)
        return None

    def _is_solved(self, rounds: int) -> bool:
        """Whether the x of that round meets `tol`, as that of any other run must."""
        stopping = self._plan.stopping
        if not self._misfits[rounds] <= stopping.tol * self._size:
            return False
        return self._noise is not None or self._error(rounds) <= stopping.allowed

    def _error(self, rounds: int) -> float:
        return float(
            self._plan.problem.error(self._x(rounds), self._b, self._x0, self._plan.stopping.allowed)
        )

    def _is_near(self) -> bool:
        return self._noise is not None and min(self._misfits) <= _NEAR * self._noise

    def _has_levelled_off(self) -> bool:
        rounds = len(self._rounds)
        patience = max(_PATIENCE_ROUNDS, math.ceil(min(_PATIENCE / self._sweep, 50)))
        if rounds - self._halved_at < patience:
            return False
        best = min(self._misfits)
        if self._is_near():
            return best > (1 - _LEAST_GAIN) * min(self._misfits[: -(patience // 2)])
        earlier = int(np.searchsorted(self._passed, 2 * self._passed[-1] // 3))
        late_gain = 1 - best / min(self._misfits[: min(earlier, rounds - patience) + 1])
        if late_gain < _LEAST_LATE_GAIN:
            return True
        if self._noise is not None or late_gain == 1:
            return False
        needed = math.log(best / (self._plan.stopping.tol * self._size))
        thirds_left = 3 * self._plan.stopping.budget / self._passed[-1]
        return needed > -2 * math.log1p(-late_gain) * thirds_left

    def _conclude(self, reason: Reason) -> Verdict:
        plan = self._plan
        is_short = reason in (Reason.LEVELLED, Reason.BUDGET)
        rounds = int(np.nanargmin(self._misfits)) if is_short else len(self._rounds)
        is_one_circuit = self._bounds is None and plan.options.measurement is None and plan.method is Linear
        solution = self._as_one_circuit(rounds) if is_one_circuit else self._as_rounds(rounds)
        misfit = self._misfit(solution.x)
        is_converged = self._is_solved(rounds)
        if self._noise is not None:
            # Clipping undoes a part of each sweep, so that may keep the residual a little above the noise.
            factor = _NEAR if reason is Reason.LEVELLED and self._bounds is not None else _MOROZOV
            is_converged = is_converged or misfit <= factor * self._noise
        has_error = self._noise is None and reason is not Reason.LENGTH
        solution = replace(
            solution,
            converged=is_converged,
            residual=misfit / self._size,
            error=(self._error(rounds) if is_converged else math.inf) if has_error else None,
            certified=has_error and plan.problem.is_certain(False),
            stopped=reason.value,
        )
        if is_converged or reason is Reason.LENGTH:
            return Verdict(solution, solution.residual)
        return Verdict(solution, solution.residual, *self._explained(reason, misfit))

    def _as_one_circuit(self, rounds: int) -> Solution:
        """Where nothing is clipped, the rounds have only found the length of one circuit."""
        rows = np.asarray(self._plan.schedule.rows[: self._passed[rounds]])
        relaxations = np.concatenate([np.zeros(0), *self._relaxations[:rounds]])
        return replace(
            self._circuit(rows, relaxations, self._x0),
            history=np.array(self._misfits[: rounds + 1]) / self._size,
            history_steps=np.array(self._passed[: rounds + 1]),
            pilot_steps=self._passed[-1],
        )

    def _as_rounds(self, rounds: int) -> Solution:
        """The solution of the rounds up to the best, which is the last that `decode` needs."""
        if not rounds:
            return replace(self._circuit(np.zeros(0, np.int32), np.zeros(0), self._start), x=self._start)
        used = Rounds(self._rounds[:rounds])
        x = self._x(rounds)
        return used.merged(
            used[-1],
            used.way_back_from_last(x),
            x=x,
            history=np.array(self._misfits[: rounds + 1]) / self._size,
            history_steps=np.array(self._passed[: rounds + 1]),
            pilot_steps=used.pilot_steps + self._rounds.steps - used.steps,
            shots=sum(part.shots or 0 for part in self._rounds) or None,
        )

    def _explained(self, reason: Reason, misfit: float) -> tuple[str, str]:
        """What fell short, and its likely cause."""
        steps = f"{self._passed[-1]:,} steps"
        how = f"after {steps}, which is all that max_steps allows"
        if reason is Reason.LEVELLED:
            how = f"and has levelled off after {steps}"
        if self._noise is None:
            finding = f"the residual is {misfit / self._size:.2g}, {how}, and x may not meet tol"
            cause = (
                "No x within the bounds may solve the system, or A is ill-conditioned. Use lstsq(A, b, "
                "bounds=...) for the best fit, or pass the norm of b's noise as discrepancy."
            )
            return finding, cause
        finding = f"the least ‖Ax − b‖ is {misfit:.4g}, above discrepancy={self._noise:.4g}, {how}"
        cause = "Raise max_steps."
        if reason is Reason.LEVELLED:
            other = ", or A is ill-conditioned" if self._bounds is None else ", or the bounds are too tight"
            cause = (
                f"The noise is likely larger than that{other}. Pass discrepancy={1.05 * misfit:.3g} or more."
            )
        if reason is Reason.LEVELLED and not self._may_lower_relaxation:
            cause += " Or leave relaxation out, so that it can be lowered."
        return finding, f"x is the best that was reached. {cause}"
