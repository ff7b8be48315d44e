"""A checked call, and its run: concrete, traced or measured."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._gates.devices import DeviceLike
from .._methods.base import Method
from .._methods.whole import Whole
from .._problem.matrix import Matrix, check_matrix
from .._problem.ordering import Order, Schedule, check_relaxation
from .._problem.preconditioning import Preconditioner
from .._problem.problem import LinearProblem
from .._problem.system import System
from .._simulation.simulator import Simulator
from .._solution import Circuits, Recipe, with_circuits
from .._steps.base import Steps
from .._support.arrays import Array, Entries, Scalar, is_traced
from .._support.caching import cached_property
from .._support.precision import in_double
from .loop import finish, iterate
from .measurement import Measurement, run_measured
from .stopping import Stopping, checkpoints
from .verdict import Explain, Iterate, Origin, Verdict, diagnose, judge, origin_of, with_setback


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a run. b, x0 and the relaxation are as given, since they may be traced.

    Attributes:
        precondition: The checked argument, from which the `preconditioner` came.
        make_system: From b and x0.
        order, relaxation, max_steps: None where the user left them open.
        length: The user's `steps`.
        options: Those of the method's own that were given.
        measurement: None if the answer is read from amplitudes.
        runs: False if only the circuit is wanted. Any exact preparation then serves to find its length.
        runs_gates: Whether x is read from the whole circuit.
        is_auto: Whether the method, and all that is open, are still to be chosen.
    """

    method: type[Method]
    steps: Steps
    problem: LinearProblem
    precondition: bool | Entries | None
    preconditioner: Preconditioner | None
    make_system: Callable[[object, object], System]
    b: object
    x0: object
    relaxation: object
    order: Order | None
    length: int | None
    seed: int
    tol: float
    max_steps: int | None
    options: Mapping[str, Scalar]
    device: DeviceLike
    measurement: Measurement | None
    progress: bool | None
    work_wires: int
    runs: bool
    runs_gates: bool
    max_cnots: int | None
    is_auto: bool

    @cached_property
    def schedule(self) -> Schedule:
        order = self.steps.orders[0] if self.order is None else self.order
        relaxation = check_relaxation(self.relaxation)
        return self.method.schedule_of(self.steps.norms, order, relaxation, self.length, self.seed)

    @property
    def stopping(self) -> Stopping:
        default = self.steps.refined_budget if self.is_auto else self.steps.budget
        return Stopping(self.tol, self.max_steps or default)

    @cached_property
    def simulator(self) -> Simulator:
        circuits, schedule = self.steps.circuits, self.schedule
        is_exact = circuits.is_exact or not (self.runs or circuits.are_given)
        used = None if schedule.steps is None else schedule.rows[: schedule.steps]
        return Simulator(
            self.steps,
            "default.qubit" if self.measurement or self.runs_gates else self.device,
            is_exact,
            used,
        )

    @property
    def simulation(self) -> str:
        if self.measurement is not None:
            return self.measurement.simulation
        return "gates" if self.runs_gates or not self.method.has_kernel else self.simulator.name

    @cached_property
    def given_matrix(self) -> Matrix:
        """The user's, whose rows b belongs to."""
        return check_matrix(self.problem.A) if self.preconditioner else self.steps.matrix

    @property
    def scaled(self) -> Preconditioner:
        """The preconditioner, which a plan for "auto" always has."""
        assert self.preconditioner is not None
        return self.preconditioner

    def begin(self, system: System | None = None) -> Method:
        """A run that has taken no step, by default on the plan's own system."""
        parts = system or self.make_system(self.b, self.x0), self.schedule, self.simulator
        return self.method(*parts, self.tol, self.options, self.work_wires, self.measurement is not None)

    def numbers(self, b: object, x0: object, relaxation: object, **changes: Any) -> Iterate:
        """A run of fixed length, as a JAX function."""
        schedule = replace(self.schedule, relaxation=check_relaxation(relaxation), **changes)
        run = replace(self.begin(self.make_system(b, x0)), schedule=schedule)
        return iterate(
            Whole.of(run, schedule.steps or 0, self.device) if self.runs_gates else run, self.stopping, False
        )[0]

    def judged(
        self, numbers: Sequence[Any], rows: Array | None = None, explain: Explain | None = None
    ) -> Verdict:
        """The verdict on such numbers."""
        schedule = (
            replace(self.schedule, shortest=self.schedule.steps or 0) if self.runs_gates else self.schedule
        )
        marks = [0, *checkpoints(self.steps.matrix, schedule, self.stopping.budget)]
        rows = schedule.rows[: schedule.steps] if rows is None else rows
        is_certain = self.preconditioner.is_certain if self.preconditioner else self.problem.is_certain(True)
        origin = Origin(self.method.name, self.simulation, is_certain, self.steps.describe())
        return judge(Iterate(*numbers), marks, rows, origin, self.stopping, explain)

    def solve(self) -> Verdict:
        if is_traced(self.b, self.x0, self.relaxation):
            return self.judged(in_double(self.numbers, self.b, self.x0, self.relaxation))
        return self.finish(self.begin(), self.stopping)

    def finish(self, run: Method, stopping: Stopping) -> Verdict:
        """Take a concrete run to its end, and let its solution keep the circuit."""
        if self.measurement is not None:
            verdict = run_measured(run, self.measurement, stopping, self.progress)
        elif self.runs_gates:
            verdict = self._by_gates(run, stopping)
        else:
            verdict = finish(run, stopping, self.progress)
        with_circuits(verdict.solution, circuits_of_run(run, verdict.solution.steps))
        return with_setback(verdict, run.system)

    def _by_gates(self, run: Method, stopping: Stopping) -> Verdict:
        """Unless the length is fixed, the kernel finds it first. Nothing else of that run is kept."""
        is_fixed = run.schedule.steps is not None
        steps = run.schedule.steps if is_fixed else iterate(run, stopping, self.progress)[1][-1]
        last, passed = iterate(Whole.of(run, steps or 0, self.device), stopping, False, is_fixed)
        run.done, explain = passed[-1], None if is_fixed else partial(diagnose, run, stopping)
        return judge(last, passed, run.schedule.rows[: run.done], origin_of(run, "gates"), stopping, explain)


def circuits_of_run(run: Method, steps: int) -> Circuits:
    back = run.system.reduction
    return Circuits([_recipe(run, steps)], [(back.origin, [back.right])])


def _recipe(run: Method, steps: int) -> Recipe:
    """What `encode` needs to build the circuit of these steps. It repeats any pilot that has not run."""
    system, schedule = run.system, run.schedule
    arguments = {
        "x0": None if system.x0 is None else system.x0 * system.scale,
        "method": run.name,
        "steps": steps,
        "order": run.steps.named(np.asarray(schedule.rows[: schedule.sweep or max(1, steps)])),
        "relaxation": schedule.relaxation,
    }
    return "encode", {
        **run.steps.arguments(system),
        **arguments,
        **run.given,
        **(run.estimates() if run.done else {}),
    }
