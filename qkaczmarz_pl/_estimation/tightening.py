"""A longer noiseless run, for an estimate that the circuit's own error would bias."""

from .._methods.base import Method
from .._problem.system import System
from .._running.loop import finish
from .._running.plan import Plan
from .._running.verdict import Verdict

_MOST_TIGHTENING = 1e-6  # of tol, so that a run stays a few times as long as the one before


def tightened(plan: Plan, system: System, earlier: Verdict, factor: float) -> tuple[Plan, Method, Verdict]:
    """The plan whose tol is that factor times the earlier run's residual, its run, and the verdict."""
    tighter = plan.with_options(tol=float(earlier.strict) * max(_MOST_TIGHTENING, factor))
    run = tighter.with_options(device="default.qubit").begin(system)
    return tighter, run, finish(run, tighter.stopping, plan.options.progress)
