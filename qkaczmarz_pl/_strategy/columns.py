"""Several right-hand sides, as the columns of b."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._api.arguments import Arguments
from .._api.checking import check_plan
from .._problem.stencil import Stencil
from .._running.plan import Plan, circuits_of_run
from .._running.verdict import Verdict, with_setback
from .._solution import Circuits, Solution, circuits_of, with_circuits
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.limits import MAX_STEPS
from .._support.precision import eager_double
from . import default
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
    first = replace(given, b=b[:, 0], x0=None if starts is None else starts[0])
    plan = check_plan(first, may_choose=True)
    plans = [replace(plan, b=own, x0=None if starts is None else starts[k]) for k, own in enumerate(b.T)]
    alone, length = partial(default.solve, is_named=given.method is not None), plan.schedule.steps
    found = {} if length is not None else {0: alone(plan)}
    if found and not found[0].finding and found[0].solution.method == plan.method.name:
        length = min(plan.max_steps or MAX_STEPS, math.ceil(_MARGIN * found[0].solution.steps)) or None
    if length is not None and _can_batch(plan):
        fixed = [replace(own, length=length) for own in plans]
        found |= _together(fixed, replace(first, steps=length), must_converge=bool(found))
    verdicts = [found.get(k) or alone(own) for k, own in enumerate(plans)]
    if failed := [k for k, verdict in enumerate(verdicts) if verdict.finding]:
        verdicts[failed[0]].report(f"Columns {failed} of b failed. For column {failed[0]}: ")
    return _joined([verdict.solution for verdict in verdicts])


def _can_batch(plan: Plan) -> bool:
    """Whether one circuit, read from the kernel's amplitudes, can serve every column."""
    return not plan.is_auto and plan.precondition is None and plan.simulation == "kernel"


def _together(plans: Sequence[Plan], given: Arguments, must_converge: bool) -> dict[int, Verdict]:
    """The verdicts of the columns that one compiled run settles."""
    plan, has_start = plans[0], given.x0 is not None
    runs = [plan.begin(plan.make_system(own.b, own.x0)) for own in plans]  # which checks each column
    batch = jax.jit(jax.vmap(lambda b, x0: plan.numbers(b, x0, plan.relaxation)))
    batch = remembered(batch, replace(given, x0=None), plan.steps.matrix, has_start)
    with eager_double():
        starts = np.array([own.x0 for own in plans]) if has_start else None
        results = jax.device_get(batch(np.array([own.b for own in plans]), starts))
    found = {}
    for k, run in enumerate(runs):
        numbers = [values[k] for values in results]
        verdict = plan.judged(numbers, explain=(lambda verdict: verdict) if must_converge else None)
        if not with_setback(verdict, run.system).finding:
            found[k] = verdict
            with_circuits(verdict.solution, circuits_of_run(run, verdict.solution.steps))
    return found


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
    totals: dict[str, Any] = {
        name: sum(getattr(part, name) or 0 for part in parts) or None for name in ("rounds", "shots")
    }
    joined = replace(longest, certified=all(part.certified for part in parts), **fields, **totals)
    kept = [own for own in map(circuits_of, parts) if own is not None]
    if len(kept) < len(parts):
        return joined
    recipes = [recipe for own in kept for recipe in own.recipes]
    return with_circuits(joined, Circuits(recipes, [own.ways_back[0] for own in kept]))
