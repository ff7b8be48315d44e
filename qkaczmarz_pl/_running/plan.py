"""A checked call, and its run: concrete, traced or measured."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from .._methods.base import Job, Method
from .._problem.ordering import Schedule, check_relaxation
from .._problem.system import System
from .._solution import Solution
from .._support.arrays import Scalar, is_traced
from .._support.precision import in_double
from ..preparation._rows import RowCircuits
from .loop import Outcome, conclude, iterate, solution_of
from .measurement import Measurement, run_measured
from .simulator import Simulator
from .stopping import Stopping, checkpoints


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a run. b, x0 and the relaxation are as given, since they may be traced.

    Attributes:
        options: Those of the method's own that were given.
        pose: Makes the checked system from b and x0.
        measurement: None if the answer is read from amplitudes.
    """

    method: type[Method]
    options: Mapping[str, Scalar]
    circuits: RowCircuits
    schedule: Schedule
    stopping: Stopping
    simulator: Simulator
    measurement: Measurement | None
    progress: bool | None
    pose: Callable[[object, object], System]
    b: object
    x0: object
    relaxation: object
    work_wires: int = 0

    def job(self) -> Job:
        schedule = replace(self.schedule, relaxation=check_relaxation(self.relaxation))
        system, tol, for_readout = self.pose(self.b, self.x0), self.stopping.tol, self.measurement is not None
        return Job(
            system, self.circuits, schedule, self.simulator, tol, self.options, self.work_wires, for_readout
        )

    def begin(self) -> Method:
        return self.method(self.job())

    def outcome(self, b: object, x0: object, relaxation: object) -> Outcome:
        """A run of fixed length, as a JAX function."""
        return iterate(replace(self, b=b, x0=x0, relaxation=relaxation).begin(), self.stopping, False)[0]

    def history_steps(self) -> list[int]:
        """The step counts in the history of a run of fixed length."""
        return [0, *checkpoints(self.simulator.matrix, self.schedule, self.stopping.budget)]

    def run(self) -> Solution:
        if not is_traced(self.b, self.x0, self.relaxation):
            if self.measurement is None:
                return solution_of(self.begin(), self.stopping, self.progress)
            return run_measured(self.begin(), self.measurement, self.stopping, self.progress)
        outcome = Outcome(*in_double(self.outcome, self.b, self.x0, self.relaxation))
        rows = self.schedule.rows[: self.schedule.steps]
        return conclude(outcome, self.history_steps(), rows, self.stopping.tol)
