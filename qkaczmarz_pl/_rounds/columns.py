"""Several right-hand sides, as the columns of b."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .._running.plan import Plan, with_circuit
from .._running.verdict import Verdict, with_setback
from .._solution import Solution
from .._support.arrays import Array
from .._support.limits import MAX_STEPS
from .._support.precision import eager_double
from .posed import Posed
from .record import Rounds
from .remembering import remembered

_MARGIN = 1.25  # on the first column's steps, so that few of the others need more


def solve(posed: Posed) -> Verdict:
    """One compiled run serves all the columns. Those that it leaves short of `tol` get runs of their own."""
    plan, targets, starts = posed.plan, posed.b, posed.x0
    solve_one = posed.poser.solve_inner
    each_start = [None] * len(targets) if starts is None else list(starts)
    verdicts: dict[int, Verdict] = {}
    if _can_batch(plan):
        length = plan.schedule.steps
        if length is None:
            verdicts[0] = solve_one(targets[0], each_start[0])
            length = _length_for_all(plan, verdicts[0])
        if length is not None:
            verdicts |= _together(plan.with_options(steps=length), targets, starts, bool(verdicts))
    for column, (b, x0) in enumerate(zip(targets, each_start, strict=True)):
        if column not in verdicts:
            verdicts[column] = solve_one(b, x0)
    solution = _joined([verdicts[column].solution for column in range(len(targets))])
    failed = [column for column in range(len(targets)) if verdicts[column].finding]
    if not failed:
        return Verdict(solution)
    preface = f"Columns {failed} of b failed. For column {failed[0]}: "
    return verdicts[failed[0]]._replace(solution=solution, preface=preface)


def _length_for_all(plan: Plan, first: Verdict) -> int | None:
    """A length that should do for the other columns, if the plan's own circuit has solved the first."""
    if first.finding or first.solution.method != plan.method.name:
        return None
    return min(plan.options.max_steps or MAX_STEPS, math.ceil(_MARGIN * first.solution.steps)) or None


def _can_batch(plan: Plan) -> bool:
    """Whether one circuit, read from the kernel's amplitudes, can serve every column."""
    options = plan.options
    is_one_circuit = not (options.is_auto or options.reads_x_between_circuits)
    return is_one_circuit and options.precondition is None and plan.simulation == "kernel"


def _together(plan: Plan, targets: Array, starts: Array | None, must_converge: bool) -> dict[int, Verdict]:
    """The verdicts of the columns that one compiled run settles."""
    each_start = [None] * len(targets) if starts is None else list(starts)
    systems = list(map(plan.make_system, targets, each_start))  # which checks each column
    batch = jax.jit(jax.vmap(lambda b, x0: plan.numbers(b, x0, plan.relaxation)))
    batch = remembered(
        batch, plan.given_operator, plan.options, starts is None, plan.restrictions, plan.steps.kind
    )
    with eager_double():
        results = jax.device_get(batch(targets, starts))
    course = plan.course(plan.is_certain)
    explain = (lambda verdict: verdict) if must_converge else None
    verdicts = {}
    for column, system in enumerate(systems):
        verdict = course.judged([values[column] for values in results], explain)
        if not with_setback(verdict, system).finding:
            verdicts[column] = with_circuit(verdict, plan.begin(system))
    return verdicts


def _joined(parts: Sequence[Solution]) -> Solution:
    """x has a column for each part. The residual and error are the worst, and the steps the most."""
    longest = max(parts, key=lambda part: part.steps or 0)
    course = longest.steps, len(longest.history)
    histories = [part.history for part in parts if (part.steps, len(part.history)) == course]

    def stacked(name: str) -> Array | None:
        values = [getattr(part, name) for part in parts]
        return None if any(value is None for value in values) else np.stack(values, axis=-1)

    def reduced(name: str, how: Callable[[Array], Array]) -> Array | None:
        values = stacked(name)
        if values is None:
            return None
        return how(values).item()

    fields: dict[str, Any] = {name: stacked(name) for name in ("x", "stderr", "success_probability")}
    fields |= {name: reduced(name, np.max) for name in ("residual", "error")}
    fields |= {"steps": longest.steps, "rows": longest.rows}
    fields["rounds"] = sum(part.rounds or 0 for part in parts) or None
    fields["converged"] = reduced("converged", np.all)
    fields["pilot_steps"] = reduced("pilot_steps", np.sum)
    fields["history"] = np.stack(histories).max(axis=0)
    fields["certified"] = all(part.certified for part in parts)
    rounds = Rounds(parts)
    return rounds.merged(longest, rounds.ways_back(), **fields)
