"""The outer iterations that run one circuit, or refine with the circuit that "auto" chooses."""

from collections.abc import Callable
from dataclasses import replace

from .._running.candidate import Candidate
from .._running.verdict import Verdict
from .posed import Posed
from .refinement import Refinement
from .short_rounds import ShortRounds


def one_circuit(posed: Posed) -> Verdict:
    """Run the plan's own circuit once."""
    return posed.plan.solve(posed.b, posed.x0)


def one_chosen_circuit(posed: Posed) -> Verdict:
    """Run the circuit that "auto" chooses once, at the length that the user has fixed."""
    choice = next(posed.poser.choices(posed))
    verdict = choice.plan.solve(posed.b, posed.x0)
    return verdict._replace(solution=replace(verdict.solution, choices=choice.describe(1)))


def refinement(posed: Posed) -> Verdict:
    """Refine x with circuits that are each as long as they need to be."""
    return _by_first_that_converges(
        posed, lambda choice: Refinement(choice.plan, posed.b, posed.x0).run(choice)
    )


def short_rounds(posed: Posed) -> Verdict:
    """Refine x with circuits within `max_cnots`."""
    return _by_first_that_converges(
        posed, lambda choice: ShortRounds(choice.plan, posed.b, posed.x0).run(choice)
    )


def _by_first_that_converges(posed: Posed, refine: Callable[[Candidate], Verdict]) -> Verdict:
    """If none does, the verdict with the least residual. The other tries count as its pilots.

    Counts and whole circuits are not spent twice.
    """
    verdicts = []
    for choice in posed.poser.choices(posed):
        verdict = refine(choice)
        verdicts.append(verdict)
        if not verdict.finding or choice.plan.simulation != "kernel" or not verdict.solution.steps:
            break
    best = min(verdicts, key=lambda verdict: (bool(verdict.finding), float(verdict.strict)))
    discarded = [verdict.solution for verdict in verdicts if verdict is not best]
    pilot_steps = best.solution.pilot_steps + sum(other.steps + other.pilot_steps for other in discarded)
    return best._replace(solution=replace(best.solution, pilot_steps=pilot_steps))
