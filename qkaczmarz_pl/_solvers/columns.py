"""Several right-hand sides, as the columns of b."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from .._problem.spectrum import is_quick
from .._problem.stencil import Stencil
from .._running.loop import Attempt, Outcome, conclude
from .._simulation.scan import is_scan_device
from .._solution import Solution, recipes_of, with_recipes
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.precision import eager_double
from . import auto
from .arguments import Arguments, check_plan
from .compiled import remembered

_MARGIN = 1.25  # on the first column's steps, so that few of the others need more


def columns_of(given: Arguments) -> Array | None:
    """b, if it has several columns."""
    if given.b is None or getattr(given.b, "ndim", 2) != 2:
        return None
    b = checks.array("b", given.b)
    is_field = isinstance(given.A, Stencil) and b.shape[:1] != given.A.shape[:1]
    return b if b.ndim == 2 and b.shape[1] > 1 and not is_field else None


def run(given: Arguments, b: Array, single: Callable[[Arguments], Solution]) -> Solution:
    """One compiled run serves all the columns. Those that it leaves short of `tol` get runs of their own."""
    starts = None if given.x0 is None else checks.array("x0", given.x0)
    if starts is not None and (starts.ndim != 2 or starts.shape[1] != b.shape[1]):
        starts = starts[None].repeat(b.shape[1], axis=0)
    elif starts is not None:
        starts = starts.T
    if is_traced(given.A, given.damp, b, starts, given.relaxation):
        batch = jax.vmap(lambda b, x0: single(replace(given, b=b, x0=x0)))(jnp.asarray(b).T, starts)
        return _joined([jax.tree.map(lambda v, k=k: v[k], batch) for k in range(b.shape[1])])
    calls = [replace(given, b=own, x0=None if starts is None else starts[k]) for k, own in enumerate(b.T)]
    is_fixed = given.steps is not None or not isinstance(given.order, str | None)
    lead = None if is_fixed else auto.attempt(calls[0])
    found: Sequence[Solution | None] = [None] * len(calls)
    if _can_batch(given, lead):
        steps = given.steps if lead is None else math.ceil(_MARGIN * lead.solution.steps)
        if given.max_steps is not None and lead is not None:
            steps = min(given.max_steps, steps or 0)
        found = _together([replace(call, steps=steps, max_steps=None) for call in calls], lead is not None)
    attempts = [
        Attempt(known) if known is not None else lead if lead and not k else auto.attempt(call)
        for k, (call, known) in enumerate(zip(calls, found, strict=True))
    ]
    failed = [k for k, attempt in enumerate(attempts) if attempt.complaint is not None]
    if failed:
        attempts[failed[0]].report(f"Columns {failed} of b failed. For column {failed[0]}: ")
    return _joined([attempt.solution for attempt in attempts])


def _can_batch(given: Arguments, lead: Attempt | None) -> bool:
    """Whether one circuit of a known length, read from amplitudes, can serve every column."""
    if (
        given.method in ("auto", "recursive")
        or given.precondition is not None
        or not is_scan_device(given.device)
    ):
        return False
    if given.shots is not None or given.noise_model is not None or getattr(given.device, "shots", None):
        return False
    if lead is None:
        return True
    first = lead.solution  # it has no `error` if a schedule of relaxations fixed its length
    return lead.complaint is None and first.choices is None and first.error is not None and first.steps > 0


def _together(calls: Sequence[Arguments], must_converge: bool) -> list[Solution | None]:
    plan = check_plan(calls[0])
    plans = [replace(plan, b=call.b, x0=call.x0) for call in calls]
    runs = [own.begin() for own in plans]  # which checks each column
    batch = jax.jit(jax.vmap(lambda b, x0: plan.outcome(b, x0, plan.relaxation)))
    has_start = calls[0].x0 is not None
    batch = remembered(batch, replace(calls[0], x0=None), plan.simulator.matrix, has_start)
    with eager_double():
        starts = np.array([call.x0 for call in calls]) if has_start else None
        results = jax.device_get(batch(np.array([call.b for call in calls]), starts))
    marks, tol = plan.history_steps(), plan.stopping.tol
    rows, solutions = plan.schedule.rows[: plan.schedule.steps], []
    for k, (own, run) in enumerate(zip(plans, runs, strict=True)):
        outcome = Outcome(*(values[k] for values in results))
        if must_converge or (outcome.strict <= tol and is_quick(run.system.matrix.unit)):
            outcome = outcome._replace(error=run.system.error_of(outcome.x, plan.stopping.allowed))
        solution = conclude(outcome, marks, rows, tol, run.name)
        solution = solution if must_converge else replace(solution, error=None)
        with_recipes(solution, [own.recipe(run, solution.steps)])
        solutions.append(solution if solution.converged or not must_converge else None)
    return solutions


def _joined(parts: Sequence[Solution]) -> Solution:
    """x has a column for each part. The residual and error are the worst, and the steps the most."""
    xp = jnp if is_traced(parts[0].x) else np
    longest = max(parts, key=lambda part: part.steps)
    alike = [
        part.history
        for part in parts
        if (part.steps, len(part.history)) == (longest.steps, len(longest.history))
    ]

    def stacked(name: str) -> Array | None:
        values = [getattr(part, name) for part in parts]
        return None if any(value is None for value in values) else xp.stack(values, axis=-1)

    def reduced(name: str, how: Callable[[Array], Array]) -> Array | None:
        value = None if (values := stacked(name)) is None else how(values)
        return value if value is None or is_traced(value) else value.item()

    fields = {
        **{name: stacked(name) for name in ("x", "stderr", "success_probability")},
        **{name: reduced(name, xp.max) for name in ("residual", "error")},
        "converged": reduced("converged", xp.all),
        "pilot_steps": reduced("pilot_steps", xp.sum),
        "history": xp.stack(alike).max(axis=0),
    }
    joined = replace(longest, **fields)
    recipes = [recipe for part in parts for recipe in recipes_of(part)]
    return with_recipes(joined, recipes) if recipes else joined
