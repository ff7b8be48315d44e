"""What a set-up has chosen, in words."""

import math

import numpy as np

from .._pilots.pilot import TAU_GRID
from .._rounds.short_rounds import circuit_cnots
from .._running.candidate import order_in_words, prep_in_words, relaxation_in_words
from .._running.plan import Plan
from .._steps.filter import gap_of
from .choosing.candidates import generic_b
from .reusable import ReusableSetup

_MAX_COUNTED_STEPS = 10**7  # past which a count takes seconds, and no one would run the circuit


def summary(setup: ReusableSetup) -> list[tuple[str, str]]:
    """The rows of a table. The sweeps and the CNOTs are predicted for a b with no structure."""
    if setup.options.looks_after_sweeps:
        return _sweeps(setup.plan)
    choice = setup.chosen
    plan = choice.plan
    scaling = plan.scaled.scaling.label if plan.preconditioner else ""
    rows = [
        ("method", plan.method.name),
        ("scaling", scaling or "none"),
        ("steps", _steps_in_words(plan)),
    ]
    level_entries = plan.steps.level_entries()
    if level_entries:
        rows.append(("entries by level", ", ".join(f"{entries:,}" for entries in level_entries)))
    if "tau" in plan.method.options:
        found = f"found for each b, on a grid of {TAU_GRID} values for each factor of 2"
        rows.append(("τ", f"{plan.given['tau']:.3g}" if "tau" in plan.given else found))
    if setup.options.max_cnots is None:
        rows.append(("gap", f"{plan.given.get('gap', gap_of(choice.shrink)):.3g}"))
    return rows + _cost(plan, choice.steps if plan.schedule.steps is None else plan.schedule.steps)


def _sweeps(plan: Plan) -> list[tuple[str, str]]:
    """For noisy data, whose length nothing predicts."""
    noise = plan.options.discrepancy
    return [
        ("method", plan.method.name),
        ("steps", _steps_in_words(plan)),
        ("stops at", f"tol={plan.options.tol:g}" if noise is None else f"discrepancy={noise:g}"),
        ("bounds", "none" if plan.options.bounds is None else "x is clipped after each sweep"),
    ]


def _steps_in_words(plan: Plan) -> str:
    return f"{order_in_words(plan)}, {relaxation_in_words(plan)}, prep {prep_in_words(plan)}"


def _cost(plan: Plan, steps: float) -> list[tuple[str, str]]:
    if math.isnan(steps):
        return []
    if steps > min(plan.stopping.budget, _MAX_COUNTED_STEPS) and plan.schedule.steps is None:
        return [("sweeps", f"about {steps / plan.steps.count:.2g}")]
    length = plan.schedule.round_up(math.ceil(steps))
    if plan.options.max_cnots is not None:
        scope = " in each round"
    else:
        scope = f" to tol={plan.options.tol:g}, predicted" if plan.schedule.steps is None else ""
    run = plan.begin(plan.make_system(np.asarray(generic_b(plan)), None))
    return [
        ("sweeps", f"{length / plan.steps.count:,.4g}{scope}"),
        ("CNOTs", f"{circuit_cnots(run, plan, length):,}"),
    ]
