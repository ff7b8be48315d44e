"""How long a circuit must be, where the user has left that open."""

from dataclasses import replace

from .._methods.base import Method
from .._problem.system import System
from .._running.loop import finish
from .._running.plan import Plan


def with_length(plan: Plan, system: System) -> tuple[Method, int]:
    """The run whose circuit is to be built, and its steps.

    They are the fixed steps, or those that a run takes to `tol`. If A is not written out, they are predicted.
    """
    run = plan.begin(system)
    if plan.schedule.steps is not None:
        return run, plan.schedule.steps
    if not system.matrix.is_written:
        return run, run.predicted_steps()
    solution = finish(run, plan.stopping, None).report()
    sharper = run.sharpened() if solution.converged else None
    if sharper is None:
        return run, solution.steps
    sharp_plan = replace(plan, given=sharper)
    rerun = sharp_plan.with_options(steps=solution.steps).begin(system)
    if finish(rerun, plan.stopping, None).solution.converged:
        return rerun, solution.steps
    rerun = sharp_plan.begin(system)
    again = finish(rerun, plan.stopping, None).solution
    return (rerun, again.steps) if again.converged else (run, solution.steps)
