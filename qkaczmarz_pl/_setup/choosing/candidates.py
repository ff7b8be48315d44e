"""The one list of circuits that "auto" may choose from: each kind of step, under each method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._methods import METHODS
from ..._running.plan import Plan
from ..._support.arrays import Array, is_traced
from . import levels


def kinds_of_step(plan: Plan) -> tuple[list[Plan], str]:
    """A plan for each kind that the options leave open, and a note on the levels.

    Levels come first, since what they cost may spare the others their long pilots.
    """
    relaxation = plan.schedule.relaxation
    fixes_rows = is_traced(relaxation) or relaxation.ndim > 0
    if plan.order is not None or plan.steps.prep is not None or fixes_rows:
        return [plan], ""
    plans = [replace(plan, steps=steps) for steps in plan.operator.offered(plan.steps)]
    obstacle = levels.obstacle(plan)
    if obstacle:
        return plans, f"Levels were not tried: {obstacle}."
    coarse = levels.tried(plan)
    if coarse is not None:
        plans.insert(0, coarse)
    return plans, "Levels were tried, and are not enough."


def methods_for(plan: Plan) -> Iterator[Plan]:
    """The plan under each method that takes its steps, its order, its λ and the options that were given."""
    for method in METHODS:
        if not (method.has_kernel and method.takes(plan.steps) and set(plan.given) <= set(method.options)):
            continue
        candidate = replace(plan, method=method)
        if not candidate.schedule.refusal:
            yield candidate


def generic_b(plan: Plan, is_complex: bool = False) -> Array:
    """A right-hand side with no structure, as the residuals of later rounds are."""
    A = plan.problem.A
    b = A @ np.cos(np.arange(1.0, A.shape[1] + 1))
    return b * (1 + 1j) if is_complex else b
