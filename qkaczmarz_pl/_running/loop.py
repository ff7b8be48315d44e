"""The loop that every run shares: take steps, watch the residual, stop."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._methods.base import Walk
from .._solution import Solution, warn_not_converged
from .._support.arrays import Array, Scalar, is_traced, namespace
from .progress import progress_bar
from .stopping import Forecast, Stopping, checkpoints

_ROUNDING = 1e-13


class Outcome(NamedTuple):
    """The numbers of a run, any of which may be traced. `strict` is the residual that `tol` judges."""

    x: Array
    history: Array
    strict: Array
    probability: Scalar | None
    pilot_steps: Scalar = 0


def iterate(walk: Walk, stopping: Stopping, progress: bool | None) -> tuple[Outcome, list[int]]:
    """Run the schedule, and return the outcome with the step counts of its history.

    A concrete run goes from one checkpoint to the next in calls between which Ctrl-C is heard. A traced
    run passes all its checkpoints in one call, so that it compiles to one loop.
    """
    system, schedule, fixed, segment = walk.system, walk.schedule, walk.schedule.steps, walk.segment
    given = jax.tree.leaves([system.beta, system.x0, schedule.relaxation, schedule.rows])
    inputs = list(filter(is_traced, given))
    marks = checkpoints(system.matrix, schedule, stopping.budget)
    forecast = Forecast(walk, stopping)
    xs, passed = system.start[None], [0]
    residuals, strict = system.residuals(xs)
    history = [residuals]

    with progress_bar(False if inputs else progress, fixed, "Kaczmarz", " steps") as bar:
        for stops in [marks] if inputs and marks else [[mark] for mark in marks]:
            if fixed is None and forecast.is_over(walk.done, xs[-1], float(strict[-1])):
                break
            while not inputs and (part := schedule.round_up(walk.done + segment)) < stops[0]:
                walk.advance([part])
                bar.update(walk.done - bar.n)
            xs = walk.advance(stops)
            residuals, strict = system.residuals(xs)
            history.append(residuals)
            passed += stops
            bar.update(walk.done - bar.n)
            bar.set_postfix_str("" if inputs else f"residual {strict[-1]:.1e}", refresh=False)

    if fixed is None and not strict[-1] <= stopping.tol:
        warn_not_converged(_explain(walk, stopping, float(strict[-1])))
    whole = namespace(*history).concatenate(history)
    outcome = Outcome(system.answer(xs[-1]), whole, strict[-1], walk.success_probability(), walk.pilot_steps)
    if inputs:
        # Input that would be refused if it were concrete is NaN by now. All of the result must show that,
        # in its gradient too, even where no step happened to use the bad value.
        sound = jnp.array([jnp.isfinite(v).all() for v in inputs]).all()
        outcome = jax.tree.map(lambda value: jnp.where(sound, 1.0, jnp.nan) * value, outcome)
    return outcome, passed


def conclude(outcome: Outcome, passed: Sequence[int], rows: Array, tol: float) -> Solution:
    """The outcome as a solution. Leading batch axes pass through, and concrete numbers become Python's."""
    x, history, strict, probability, pilot_steps = outcome
    solution = Solution(
        x=x,
        converged=strict <= tol,
        steps=passed[-1],
        rows=rows,
        residual=history[..., -1],
        history=history,
        history_steps=np.array(passed),
        success_probability=probability,
        pilot_steps=namespace(pilot_steps).asarray(pilot_steps).astype(np.int32),
    )
    return jax.tree.map(
        lambda v: v.item() if isinstance(v, np.ndarray | np.generic) and not v.ndim else v, solution
    )


def solution_of(walk: Walk, stopping: Stopping, progress: bool | None) -> Solution:
    """Run a concrete walk to its end."""
    outcome, passed = iterate(walk, stopping, progress)
    return conclude(outcome, passed, walk.schedule.rows[: walk.done], stopping.tol)


def _explain(walk: Walk, stopping: Stopping, residual: float) -> str:
    steps = walk.done
    if residual < _ROUNDING:
        cause = "That is the level of rounding error. Raise tol."
    else:
        cause = walk.caveat() or walk.system.diagnose(stopping.tol, residual)
    if not math.isfinite(residual):
        return f"Did not converge: after {steps:,} steps the state has vanished, so x is not finite. {cause}"
    if walk.schedule.round_up(steps + 1) > stopping.budget:
        why = "which is all that max_steps allows"
    else:
        why = f"and at this rate max_steps={stopping.budget:,} would not be enough"
    return (
        f"Did not converge: the residual is {residual:.2g}, above tol={stopping.tol:g}, "
        f"after {steps:,} steps, {why}. {cause}"
    )
