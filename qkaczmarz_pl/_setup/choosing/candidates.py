"""The one list of circuits that "auto" may choose from: each kind of step, under each method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._methods import METHODS
from ..._running.plan import Plan
from ..._support.arrays import Array, is_traced
from . import levels


class Candidate(NamedTuple):
    """A plan with nothing left open, and what is predicted of it.

    Attributes:
        steps: Those that it should take. With `max_cnots`, those of one round.
        cost: The steps over the square root of the success probability.
        shrink: The least share of the squared error that a sweep removes.
        note: On what else was tried, for a warning.
        gain: With `max_cnots`, the logarithm of the factor by which a round cut the misfit in a trial.
    """

    plan: Plan
    steps: float
    cost: float
    shrink: float
    pilot_steps: int = 0
    note: str = ""
    gain: float = 0.0

    def describe(self, rounds: int) -> str:
        plan = self.plan
        parts = [
            plan.scaled.scaling.label or "unscaled",
            order_in_words(plan),
            relaxation_in_words(plan),
            f"prep {prep_in_words(plan)}",
            "1 round" if rounds == 1 else f"{rounds} rounds",
        ]
        return ", ".join(parts)


def order_in_words(plan: Plan) -> str:
    steps = plan.steps
    order = steps.named(steps.orders[0] if plan.order is None else plan.order)
    return steps.describe() or (f"{order} order" if isinstance(order, str) else "the given order")


def relaxation_in_words(plan: Plan) -> str:
    relaxation = 1 if plan.relaxation is None else plan.relaxation
    return f"λ = {relaxation:g}" if isinstance(relaxation, float | int) else "λ by row or step"


def prep_in_words(plan: Plan) -> str:
    prep = plan.steps.prep or "tree"
    return prep if isinstance(prep, str) else type(prep).__name__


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
