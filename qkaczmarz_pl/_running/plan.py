"""A checked call, and its run: concrete, traced or measured."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from .._methods.base import Job, Method
from .._problem.ordering import Schedule, check_relaxation
from .._problem.system import System
from .._simulation.simulator import Simulator
from .._solution import Recipe, Solution, with_recipes
from .._support.arrays import Array, Scalar, is_traced
from .._support.precision import in_double
from ..preparation._rows import RowCircuits
from .loop import Attempt, Outcome, attempt, conclude, iterate
from .measurement import Measurement, run_measured
from .stopping import Stopping, checkpoints

Pose = Callable[[object, object], System]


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
    pose: Pose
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

    def outcome(self, b: object, x0: object, relaxation: object) -> tuple[Scalar | None, ...]:
        """A run of fixed length, as a JAX function. It gives an `Outcome` without the error."""
        return iterate(replace(self, b=b, x0=x0, relaxation=relaxation).begin(), self.stopping, False)[0][:-1]

    def history_steps(self) -> list[int]:
        """The step counts in the history of a run of fixed length."""
        return [0, *checkpoints(self.simulator.matrix, self.schedule, self.stopping.budget)]

    def solution(self, numbers: Sequence[Array]) -> Solution:
        """The solution from what `outcome` gave."""
        x, history, strict, chance, pilots = numbers
        outcome, rows = Outcome(x, history, strict, chance, pilots), self.schedule.rows[: self.schedule.steps]
        return conclude(outcome, self.history_steps(), rows, self.stopping.tol, self.method.name)

    def attempt(self) -> Attempt:
        """The run, with its warning not yet given."""
        if is_traced(self.b, self.x0, self.relaxation):
            return Attempt(self.solution(in_double(self.outcome, self.b, self.x0, self.relaxation)))
        run = self.begin()
        if self.measurement is None:
            result = attempt(run, self.stopping, self.progress)
        else:
            result = run_measured(run, self.measurement, self.stopping, self.progress)
        with_recipes(result.solution, [self.recipe(run, run.done)])
        return result

    def recipe(self, run: Method, steps: int) -> Recipe:
        """What `encode` needs to build the circuit of these steps. It repeats any pilot that has not run."""
        system, schedule = run.system, run.schedule
        source, prep = self.circuits.source(system.matrix)
        colouring, order = run.units.colouring, schedule.rows[: schedule.sweep or max(1, steps)]
        A = colouring.stencil if colouring and colouring.stencil else source
        lengths = 1.0 if A is system.matrix.unit else system.matrix.norms
        arguments = {
            "A": A,
            "b": system.beta * system.scale * lengths,
            "x0": None if system.x0 is None else system.x0 * system.scale,
            "method": run.name,
            "prep": prep if colouring is None else None,
            "steps": steps,
            "order": order if colouring is None else "blocks",
            "relaxation": schedule.relaxation,
        }
        return "encode", {**arguments, **self.options, **(run.estimates() if run.done else {})}
