"""A plan that "auto" has considered, with what is predicted of it, and its choices in words."""

from typing import NamedTuple

from .plan import Plan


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
