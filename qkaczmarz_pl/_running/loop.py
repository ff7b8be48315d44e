"""The host loop that every concrete run shares: take steps, watch the residual, stop."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._problem.ordering import Schedule
from .._problem.system import System
from .._solution import Solution, warn_not_converged
from .progress import progress_bar
from .stopping import Forecast, Stopping, checkpoint_spacing, next_checkpoint

# Takes the rows and relaxations of some steps, runs them, and returns the new iterate.
Advance = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ROUNDING = 1e-13


def iterate(
    system: System,
    schedule: Schedule,
    stopping: Stopping,
    advance: Advance,
    *,
    segment: int,
    progress: bool | None,
    caveat: Callable[[], str] = str,
) -> Solution:
    """Run the schedule in calls of at most `segment` steps, between which Ctrl-C is heard.

    `caveat` may name a cause of non-convergence that the system alone does not show.
    """
    fixed = schedule.steps
    last = stopping.budget if fixed is None else fixed
    forecast = Forecast(system, stopping, float(np.mean(schedule.relaxation)))
    stream, used = schedule.stream(), [np.zeros(0, np.int32)]
    x, done = system.start, 0
    residual, strict = system.residuals(x)
    history, history_steps = [residual], [0]

    with progress_bar(progress, fixed, "Kaczmarz", " steps") as bar:
        while done < last and (fixed is not None or stopping.tol < strict < math.inf):
            spaced = (
                next_checkpoint(done) if fixed is None else done + checkpoint_spacing(system.matrix, fixed)
            )
            checkpoint = min(last, spaced)
            while done < checkpoint:
                rows = stream.take(min(segment, checkpoint - done))
                relaxations = schedule.relaxations(done, done + len(rows))
                live = system.matrix.norms[rows] > 0  # a zero row changes nothing
                if live.any():
                    x = advance(rows[live], relaxations[live])
                used.append(rows)
                done += len(rows)
                bar.update(len(rows))
            residual, strict = system.residuals(x)
            history.append(residual)
            history_steps.append(done)
            bar.set_postfix_str(f"residual {strict:.1e}", refresh=False)
            if fixed is None and strict > stopping.tol and forecast.is_hopeless(done, x, float(strict)):
                break

    converged = bool(strict <= stopping.tol)
    if fixed is None and not converged:
        warn_not_converged(_explain(system, stopping, done, float(strict), caveat()))
    return Solution(
        x=system.answer(x),
        converged=converged,
        steps=done,
        rows=np.concatenate(used),
        residual=float(residual),
        history=np.array(history),
        history_steps=np.array(history_steps),
        success_probability=None,
    )


def _explain(system: System, stopping: Stopping, steps: int, residual: float, caveat: str) -> str:
    if residual < _ROUNDING:
        cause = "That is the level of rounding error. Raise tol."
    else:
        cause = caveat or system.diagnose(stopping.tol, residual)
    if not math.isfinite(residual):
        return f"Did not converge: after {steps:,} steps the state has vanished, so x is not finite. {cause}"
    if steps == stopping.budget:
        why = "which is all that max_steps allows"
    else:
        why = f"and at this rate max_steps={stopping.budget:,} would not be enough"
    return (
        f"Did not converge: the residual is {residual:.2g}, above tol={stopping.tol:g}, "
        f"after {steps:,} steps, {why}. {cause}"
    )
