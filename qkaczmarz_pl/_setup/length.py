"""How long a circuit must be, where the user has left that open."""

from dataclasses import replace
from typing import NamedTuple

from .._methods.base import Method
from .._problem.system import System
from .._running.loop import finish
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._support.limits import MAX_STEPS


class Length(NamedTuple):
    """A run whose circuit is to be built, its steps, and the verdict if a run has found them."""

    run: Method
    steps: int
    verdict: Verdict | None = None

    @property
    def has_failed(self) -> bool:
        return self.verdict is not None and bool(self.verdict.finding)


def with_length(plan: Plan, system: System) -> Length:
    """The fixed steps, or those that a run takes to `tol`. If A is not written out, they are predicted."""
    run = plan.begin(system)
    if plan.schedule.steps is not None:
        return Length(run, plan.schedule.steps)
    if not system.matrix.is_written:
        return Length(run, _predicted_steps(plan, run))
    verdict = finish(run, plan.stopping, None)
    found = Length(run, verdict.solution.steps, verdict)
    sharper = None if verdict.finding else run.sharpened()
    if sharper is None:
        return found
    sharp_plan = replace(plan, given=sharper)
    for attempt in (sharp_plan.with_options(steps=found.steps), sharp_plan):
        rerun = attempt.begin(system)
        again = finish(rerun, plan.stopping, None)
        if again.solution.converged:
            return Length(rerun, again.solution.steps, again)
    return found


def _predicted_steps(plan: Plan, run: Method) -> int:
    steps = run.predicted_steps()
    most = plan.options.max_steps or MAX_STEPS * (2 if run.repeats_sweep else 1)  # a filter is two halves
    if steps <= most:
        return steps
    remedies = ["tol" if plan.options.max_steps is None else "tol or max_steps"]
    remedies += [] if plan.options.is_auto else ["use method='auto', with order left out"]
    raise ValueError(
        f"This circuit would take about {steps:.2g} steps to tol={plan.options.tol:g}, and the limit is "
        f"{most:,}. Raise {', or '.join(remedies)}."
    )
