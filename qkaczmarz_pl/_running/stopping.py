"""When to look at the residual, and when to give up."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from .._methods.base import Iteration
from .._problem.matrix import Matrix, times
from .._problem.ordering import RowStream, Schedule
from .._support.arrays import Array, Scalar, norm

ERROR_FACTOR = 1000  # by which the error may exceed tol, since its bound carries the condition number
_TENTATIVE_STEPS = 200_000  # a fraction of a second, after which only the slowest mode is left
_MAX_CHECKPOINTS = 100  # of a fixed run: enough for a plot
_MAX_HISTORY_WORK = 2**24  # entries that their residuals may touch, and a traced run must store
_PATIENCE_SWEEPS = 10  # before which the trend is that of the fast modes


@dataclass(frozen=True)
class Stopping:
    """The checked `tol` and `max_steps`.

    A `tentative` run has a better one behind it. It ends as soon as its residual is within `tol`, whatever
    its error, and early if its spectrum puts that out of reach.
    """

    tol: float
    budget: int
    tentative: bool = False
    spacing: int = 1  # the fewest steps between two looks at the residual
    is_chosen: bool = False  # whether "auto" has chosen the circuit, so that it is no remedy

    @property
    def allowed(self) -> float:
        """The largest error of a converged x."""
        return ERROR_FACTOR * self.tol

    def is_met(self, residual: Scalar, error: Scalar) -> Array | bool:
        """Whether an x with this strict residual and this error has converged."""
        return (residual <= self.tol) & (error <= self.allowed)


def checkpoints(matrix: Matrix, schedule: Schedule, budget: int, least: int = 1) -> list[int]:
    """The step counts at which to look at the residual. A fixed run spaces them evenly.

    Otherwise they are 5% apart: few enough to cost nothing, and the circuit is at most 5% too long.
    """
    if (steps := schedule.steps) is None:
        marks, last = [0], schedule.round_up(budget + 1) - schedule.stride
        while marks[-1] < last:
            marks.append(schedule.round_up(min(last, marks[-1] + max(least, marks[-1] // 20))))
        return [mark for mark in marks[1:] if mark <= budget]
    footprint = max(*matrix.shape, matrix.unit.size // (1 if matrix.is_sparse else 16))
    spacing = max(least, -(-steps // min(_MAX_CHECKPOINTS, max(1, _MAX_HISTORY_WORK // footprint))))
    return sorted({*map(schedule.round_up, range(spacing, steps, spacing)), steps} - {0})


class Forecast:
    """Tells when a run cannot reach `tol` within its budget.

    Two decay rates are measured over the last half or so of the run, and the more hopeful one counts.
    One is the trend of the residual, which is noisy. The other compares how far x has drifted with
    how large its steps are: near a solution at distance e, the drift per step is ρe and the mean
    squared step is 2ρe², so ρ = 2 drift²/step². Slow progress drifts, and a stalled run only wanders.
    """

    def __init__(self, run: Iteration, stopping: Stopping) -> None:
        system = run.system
        self._run, self._system, self._stopping = run, system, stopping
        self._sweep = run.steps.count
        self._patience = max(run.steps.patience, _PATIENCE_SWEEPS * self._sweep)
        self._steps: list[int] = []
        self._residuals: list[float] = []
        self._anchor = (0, system.start)

    def is_over(self, steps: int, x: Array, residual: float) -> bool:
        """Whether the run has converged, or will not."""
        stopping = self._stopping
        if residual <= stopping.tol and not stopping.tentative:
            residual = min(1e100, float(self._run.error(x, stopping.allowed)) / ERROR_FACTOR)
            if self._system.blind_spot(self._system.answer(x), stopping.allowed):
                return True
        elif stopping.tentative and steps > max(_TENTATIVE_STEPS, self._patience) and self._is_too_slow():
            return True
        if not self._stopping.tol < residual < math.inf:
            return True
        return steps > 0 and self._is_hopeless(steps, x, residual)

    def _is_too_slow(self) -> bool:
        """By now the slowest mode is what is left, and the spectrum says how fast that can fall."""
        schedule = self._run.schedule
        relaxation = schedule.relaxation.mean()
        is_cyclic = isinstance(schedule.rows, RowStream) and schedule.rows.repeats
        gain = (4 if is_cyclic else 1.6) * max(1, relaxation / (2 - relaxation))
        needed = math.log(np.median(self._residuals[-9:]) / self._stopping.tol)
        return bool(needed > gain * self._system.rate * self._stopping.budget)

    def _is_hopeless(self, steps: int, x: Array, residual: float) -> bool:
        """Record a checkpoint, and judge the run each time its length has grown by half."""
        self._steps.append(steps)
        self._residuals.append(residual)
        since, earlier = self._anchor
        if steps < 1.5 * since:
            return False
        self._anchor = (steps, x)
        if steps < self._patience:
            return False
        if (verdict := self._run.is_futile(self._stopping.budget)) is not None:
            return verdict
        relaxation = self._run.schedule.relaxation.mean()
        half, quarter = (bisect.bisect(self._steps, steps // parts) for parts in (2, 4))
        quarter = max(0, min(quarter, half - 1))  # a long sweep may leave no checkpoint between them
        half = max(half, 1)
        if half == len(self._steps):
            return False
        before, now = (float(np.median(r)) for r in (self._residuals[quarter:half], self._residuals[half:]))
        trend = math.log(before / now) / (steps / 3)
        misfit = norm(times(self._system.matrix.unit, x) - self._system.beta)
        drift = norm(x - earlier) / (steps - since)
        rate = 2 * (drift / misfit) ** 2 * self._sweep / (relaxation * (2 - relaxation)) if misfit else 0.0
        needed = math.log(min(self._residuals[half:]) / self._stopping.tol)
        slack = 1.2 if self._stopping.tentative else 2
        return bool(slack * max(trend, rate) * (self._stopping.budget - steps) < needed)
