"""The loop that every run shares: take steps, watch the residual, stop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._methods.base import Iteration
from .._problem.spectrum import is_quick
from .._solution import Solution, warn_not_converged
from .._support.arrays import Array, Scalar, is_traced, namespace
from .progress import progress_bar
from .stopping import ERROR_FACTOR, Forecast, Stopping, checkpoints
from .verdict import Complaint, complain


class Outcome(NamedTuple):
    """The numbers of a run, any of which may be traced. `strict` is the residual that `tol` judges."""

    x: Array
    history: Array
    strict: Array
    probability: Scalar | None
    pilot_steps: Scalar = 0
    error: float | None = None


class Attempt(NamedTuple):
    """A solution, and the warning that it is due."""

    solution: Solution
    complaint: Complaint | None = None
    strict: float = math.inf  # the residual that `tol` judged

    def report(self, preface: str = "") -> Solution:
        if self.complaint is not None:
            warn_not_converged(f"{preface}{self.complaint}")
        return self.solution


def iterate(run: Iteration, stopping: Stopping, progress: bool | None) -> tuple[Outcome, list[int]]:
    """Run the schedule, and return the outcome with the step counts of its history.

    A concrete run goes from one checkpoint to the next in calls between which Ctrl-C is heard. A traced
    run passes all its checkpoints in one call, so that it compiles to one loop.
    """
    system, schedule, fixed, segment = run.system, run.schedule, run.schedule.steps, run.segment
    given = jax.tree.leaves([system.beta, system.x0, schedule.relaxation, schedule.rows])
    inputs = list(filter(is_traced, given))
    marks = checkpoints(system.matrix, schedule, stopping.budget)
    forecast = Forecast(run, stopping)
    xs, passed = system.start[None], [0]
    residuals, strict = system.residuals(xs)
    history = [residuals]

    with progress_bar(False if inputs else progress, fixed, "Kaczmarz", " steps") as bar:
        for stops in [marks] if inputs and marks else [[mark] for mark in marks]:
            if fixed is None and forecast.is_over(run.done, xs[-1], float(strict[-1])):
                break
            while not inputs and (part := schedule.round_up(run.done + segment)) < stops[0]:
                run.advance([part])
                bar.update(run.done - bar.n)
            xs = run.advance(stops)
            residuals, strict = system.residuals(xs)
            history.append(residuals)
            passed += stops
            bar.update(run.done - bar.n)
            bar.set_postfix_str("" if inputs else f"residual {strict[-1]:.1e}", refresh=False)

    whole = namespace(*history).concatenate(history)
    outcome = Outcome(system.answer(xs[-1]), whole, strict[-1], run.success_probability(), run.pilot_steps)
    if inputs:
        # Input that would be refused if it were concrete is NaN by now. All of the result must show that,
        # in its gradient too, even where no step happened to use the bad value.
        sound = jnp.array([jnp.isfinite(v).all() for v in inputs]).all()
        outcome = jax.tree.map(lambda value: jnp.where(sound, 1.0, jnp.nan) * value, outcome)
    elif fixed is None or (strict[-1] <= stopping.tol and is_quick(system.matrix.unit)):
        outcome = outcome._replace(error=system.error(xs[-1], stopping.allowed))
    return outcome, passed


def conclude(outcome: Outcome, passed: Sequence[int], rows: Array, tol: float, method: str) -> Solution:
    """The outcome as a solution. Leading batch axes pass through, and concrete numbers become Python's."""
    x, history, strict, probability, pilot_steps, error = outcome
    solution = Solution(
        x=x,
        converged=(strict <= tol) & (error is None or error <= ERROR_FACTOR * tol),
        steps=passed[-1],
        rows=rows,
        residual=history[..., -1],
        history=history,
        history_steps=np.array(passed),
        success_probability=probability,
        pilot_steps=namespace(pilot_steps).asarray(pilot_steps).astype(np.int32),
        method=method,
        error=error,
    )
    return jax.tree.map(
        lambda v: v.item() if isinstance(v, np.ndarray | np.generic) and not v.ndim else v, solution
    )


def attempt(run: Iteration, stopping: Stopping, progress: bool | None) -> Attempt:
    """Run a concrete run to its end."""
    outcome, passed = iterate(run, stopping, progress)
    solution = conclude(outcome, passed, run.schedule.rows[: run.done], stopping.tol, run.name)
    if run.schedule.steps is not None:
        return Attempt(replace(solution, error=None))
    strict = float(outcome.strict)
    return Attempt(
        solution, None if solution.converged else complain(run, solution, strict, stopping), strict
    )
