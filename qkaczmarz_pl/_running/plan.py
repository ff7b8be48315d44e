"""A circuit's set-up for one A, and its run for one b: concrete, traced or measured."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._methods.base import Method
from .._methods.whole import Whole
from .._operators import LinearMap
from .._problem.levels import Restrictions
from .._problem.ordering import Order, Schedule, check_relaxation
from .._problem.preconditioning import Preconditioner
from .._problem.problem import LinearProblem
from .._problem.system import System
from .._simulation.scan import is_scan_device
from .._simulation.simulator import Simulator
from .._solution import Circuits, Recipe
from .._steps.base import Steps
from .._support.arrays import Array, Scalar
from .._support.caching import cached_property
from .loop import finish, iterate
from .measurement import measure, run_measured
from .options import Options
from .stopping import Stopping, checkpoints
from .verdict import Explain, Iterate, Origin, Verdict, diagnose, judge, origin_of, with_setback


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Course:
    """All that is known of a run of fixed length before it is taken. None of it is traced."""

    marks: list[int]  # the step counts of its history
    rows: Array
    origin: Origin
    stopping: Stopping

    def judged(self, numbers: Sequence[Any], explain: Explain | None = None) -> Verdict:
        """The verdict on the numbers that `Plan.numbers` gave."""
        return judge(Iterate(*numbers), self.marks, self.rows, self.origin, self.stopping, explain)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a circuit that does not depend on b or x0.

    Attributes:
        problem: The user's.
        given_operator: The user's A.
        operator: The A that the circuit gets: the user's, or that of the reduced system.
        make_system: From b and x0.
        method, order, relaxation: What the options say, or what "auto" has chosen. None is still open.
        given: The values of the method's own options, where no pilot need find them.
        restrictions: Those of its levels, if they are written out.
        runs: False if only the circuit is wanted. Any exact preparation then serves to find its length.
    """

    options: Options
    problem: LinearProblem
    preconditioner: Preconditioner | None
    given_operator: LinearMap
    operator: LinearMap
    make_system: Callable[[object, object], System]
    steps: Steps
    method: type[Method]
    order: Order | None
    relaxation: Scalar | None
    given: Mapping[str, Scalar]
    restrictions: Restrictions | None = None
    runs: bool = True

    def with_options(self, **changes: Any) -> Plan:
        """For options that leave the reductions and the steps as they are."""
        return replace(self, options=replace(self.options, **changes))

    @cached_property
    def schedule(self) -> Schedule:
        options = self.options
        order = self.steps.orders[0] if self.order is None else self.order
        relaxation = check_relaxation(self.relaxation)
        return self.method.schedule_of(self.steps.norms, order, relaxation, options.steps, options.seed)

    @property
    def stopping(self) -> Stopping:
        default = self.steps.refined_budget if self.options.is_auto else self.steps.budget
        # A look at a tall table's residual costs as much as a tenth of a sweep.
        spacing = max(1, self.steps.count // 2) if self.options.wants_sketch else 1
        return Stopping(
            self.options.tol,
            self.options.max_steps or default,
            spacing=spacing,
            is_chosen=self.options.is_auto,
        )

    @property
    def runs_gates(self) -> bool:
        """Whether x is read from the whole circuit, in place of the kernel."""
        options = self.options
        needs_whole = (
            self.steps.runs_whole and options.measurement is None and not is_scan_device(options.device)
        )
        return (options.simulation == "gates" or needs_whole) and self.method.has_kernel

    @cached_property
    def simulator(self) -> Simulator:
        circuits = self.steps.circuits
        is_exact = circuits.is_exact or not (self.runs or circuits.are_given)
        length = self.schedule.steps
        used_rows = None if length is None else self.schedule.rows[:length]
        is_rehearsal = self.options.measurement is not None or self.runs_gates
        device = "default.qubit" if is_rehearsal else self.options.device
        return Simulator(self.steps, device, is_exact, used_rows)

    @property
    def simulation(self) -> str:
        if self.options.measurement is not None:
            return self.options.measurement.simulation
        return "gates" if self.runs_gates or not self.method.has_kernel else self.simulator.name

    @property
    def scaled(self) -> Preconditioner:
        """The preconditioner, which a plan for "auto" or with levels always has."""
        assert self.preconditioner is not None
        return self.preconditioner

    @property
    def is_certain(self) -> bool:
        """Whether the error of a run of fixed length is a bound, and not an estimate."""
        return self.preconditioner.is_certain if self.preconditioner else self.problem.is_certain(True)

    def begin(self, system: System) -> Method:
        """A run that has taken no step."""
        return self.method(
            system,
            self.schedule,
            self.simulator,
            tol=self.options.tol,
            given=self.given,
            work_wires=self.options.work_wires,
            for_readout=self.options.measurement is not None,
        )

    def solve(self, b: Array, x0: Array | None) -> Verdict:
        """One concrete run."""
        return self.finish(self.begin(self.make_system(b, x0)), self.stopping)

    def finish(self, run: Method, stopping: Stopping) -> Verdict:
        """Take a concrete run to its end, and let its solution keep the circuit."""
        options = self.options
        if options.measurement is not None:
            verdict = run_measured(run, options.measurement, stopping, options.progress)
        elif self.runs_gates:
            verdict = self._by_gates(run, stopping)
        else:
            verdict = finish(run, stopping, options.progress)
        return with_setback(with_circuit(verdict, run), run.system)

    def _by_gates(self, run: Method, stopping: Stopping) -> Verdict:
        """Unless the length is fixed, the kernel finds it first. Nothing else of that run is used."""
        length = run.schedule.steps
        is_fixed = length is not None
        if length is None:
            _, rehearsed = iterate(run, stopping, self.options.progress)
            length = rehearsed[-1]
        last, passed = iterate(Whole.of(run, length, self.options.device), stopping, False, is_fixed)
        run.done = passed[-1]
        explain = None if is_fixed else partial(diagnose, run, stopping)
        return judge(last, passed, run.schedule.rows[: run.done], origin_of(run, "gates"), stopping, explain)

    def numbers(self, b: object, x0: object, relaxation: object, rows: Array | None = None) -> Iterate:
        """A run of fixed length, as a JAX function. `rows` take the place of the schedule's."""
        schedule = replace(self.schedule, relaxation=check_relaxation(relaxation))
        if rows is not None:
            schedule = replace(schedule, rows=rows)
        run = replace(self.begin(self.make_system(b, x0)), schedule=schedule)
        if self.options.measurement is not None:
            return measure(run, self.options.measurement, self.stopping, False).numbers
        if self.runs_gates:
            return iterate(Whole.of(run, schedule.steps or 0, self.options.device), self.stopping, False)[0]
        return iterate(run, self.stopping, False)[0]

    def course(self, is_certain: bool) -> Course:
        """That of such a run."""
        schedule = self.schedule
        if self.runs_gates or self.options.measurement is not None:  # no checkpoint comes before its end
            schedule = replace(schedule, shortest=schedule.steps or 0)
        marks = [0, *checkpoints(self.steps.matrix, schedule, self.stopping.budget, self.stopping.spacing)]
        method = self.method
        origin = Origin(
            method.name, self.simulation, is_certain, self.steps.describe(), estimates=method.options
        )
        return Course(marks, schedule.rows[: schedule.steps], origin, self.stopping)


def with_circuit(verdict: Verdict, run: Method) -> Verdict:
    """The verdict, whose solution can now build and decode the circuit of that run."""
    back = run.system.reduction
    circuits = Circuits([recipe_of(run, verdict.solution.steps)], [(back.origin, [back.right])])
    return verdict._replace(solution=replace(verdict.solution, _circuits=circuits))


def recipe_of(run: Method, steps: int) -> Recipe:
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
