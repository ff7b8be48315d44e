"""method="auto": choose a circuit, and refine with it. docs/auto.md explains both."""

from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import amended
from .choice import choose
from .refinement import Refinement
from .short_rounds import short_rounds

_TYPICAL_ERROR = 1e-3  # at which circuits are compared when their length is fixed


def solve(plan: Plan) -> Verdict:
    if plan.schedule.steps is None:
        return (Refinement if plan.max_cnots is None else short_rounds)(plan).run()
    choice = choose(plan, _TYPICAL_ERROR)
    verdict = choice.plan.solve()
    return verdict._replace(solution=amended(verdict.solution, choices=choice.describe(1)))
