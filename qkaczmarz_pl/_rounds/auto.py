"""method="auto": choose a circuit, and refine with it. docs/auto.md explains both."""

from dataclasses import replace

from .._running.plan import Plan
from .._running.verdict import Verdict
from .._setup.choosing.candidates import Candidate
from .._setup.choosing.choice import choose
from .._support.arrays import Array
from .refinement import Refinement
from .short_rounds import ShortRounds, choose_short

TYPICAL_ERROR = 1e-3  # at which circuits are compared when their length is fixed


def solve(plan: Plan, b: Array, x0: Array | None) -> Verdict:
    """With the circuit that is cheapest for this b."""
    if plan.options.fixes_length:
        return solve_with(choose(plan, b, x0, TYPICAL_ERROR), b, x0)
    if plan.options.max_cnots is not None:
        return solve_with(choose_short(plan, b, x0), b, x0)
    refinement = Refinement(plan, b, x0)
    return refinement.run(choose(plan, b, x0, refinement.wanted_error))


def solve_with(choice: Candidate, b: Array, x0: Array | None) -> Verdict:
    """With a circuit that is chosen already."""
    plan = choice.plan
    if plan.options.fixes_length:
        verdict = plan.solve(b, x0)
        return verdict._replace(solution=replace(verdict.solution, choices=choice.describe(1)))
    rounds = Refinement if plan.options.max_cnots is None else ShortRounds
    return rounds(plan, b, x0).run(choice)
