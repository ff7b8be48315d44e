"""The loop that every run shares: take steps, watch the residual, stop."""

from functools import partial

import jax
import jax.numpy as jnp

from .._methods.base import Iteration
from .._support.arrays import is_traced, namespace
from .._support.progress import progress_bar
from .stopping import Forecast, Stopping, checkpoints
from .verdict import Iterate, Verdict, diagnose, error_of, judge, origin_of, with_estimates


def iterate(
    run: Iteration, stopping: Stopping, progress: bool | None, is_final: bool = True
) -> tuple[Iterate, list[int]]:
    """Run the schedule, and return its numbers with the step counts of its history.

    A concrete run goes from one checkpoint to the next in calls between which Ctrl-C is heard. A traced
    run passes all its checkpoints in one call, so that it compiles to one loop. A fixed length is `is_final`
    unless it was found by running until `tol`.
    """
    system = run.system
    schedule = run.schedule
    fixed = schedule.steps
    segment = run.segment
    given = jax.tree.leaves([system.beta, system.x0, schedule.relaxation, schedule.rows])
    inputs = list(filter(is_traced, given))
    marks = checkpoints(system.matrix, schedule, stopping.budget, stopping.spacing)
    forecast = Forecast(run, stopping)
    xs = system.start[None]
    passed = [0]
    residuals, strict = system.residuals(xs)
    history = [residuals]

    with progress_bar(False if inputs else progress, fixed, "Kaczmarz", " steps") as bar:
        for stops in [marks] if inputs and marks else [[mark] for mark in marks]:
            if fixed is None and forecast.is_over(run.done, xs[-1], float(strict[-1])):
                break
            while not inputs and schedule.round_up(run.done + segment) < stops[0]:
                run.advance([schedule.round_up(run.done + segment)])
                bar.update(run.done - bar.n)
            xs = run.advance(stops)
            residuals, strict = system.residuals(xs)
            history.append(residuals)
            passed += stops
            bar.update(run.done - bar.n)
            bar.set_postfix_str("" if inputs else f"residual {strict[-1]:.1e}", refresh=False)

    whole = namespace(*history).concatenate(history)
    error = error_of(run, xs[-1], strict[-1], stopping, is_final and fixed is not None)
    last = Iterate(
        system.answer(xs[-1]), whole, strict[-1], run.success_probability(), run.pilot_steps, error
    )
    last = with_estimates(last, run)
    if inputs:
        # Input that would be refused if it were concrete is NaN by now. All of the result must show that,
        # in its gradient too, even where no step happened to use the bad value.
        sound = jnp.array([jnp.isfinite(v).all() for v in inputs]).all()
        last = jax.tree.map(lambda value: jnp.where(sound, 1.0, jnp.nan) * value, last)._replace(error=error)
    return last, passed


def finish(run: Iteration, stopping: Stopping, progress: bool | None) -> Verdict:
    """Take a concrete run to its end."""
    last, passed = iterate(run, stopping, progress)
    explain = partial(diagnose, run, stopping) if run.schedule.steps is None else None
    return judge(
        last, passed, run.schedule.rows[: run.done], origin_of(run, run.simulation), stopping, explain
    )
