"""The set-up for one A and its options. Each part is made when it is first needed, and then reused."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._methods.base import Method
from .._operators import Demand, LinearMap, RightHandSide, stored
from .._operators.door import with_provenance
from .._problem.problem import LinearProblem
from .._problem.reduction import diagonal
from .._problem.scaling import Change
from .._problem.system import System
from .._rounds import auto, columns, first_try, noisy_data
from .._rounds.active_set import ActiveSet
from .._running import long_fits
from .._running.options import Options
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import Array, is_traced
from .._support.caching import cached_property
from . import lifting
from .choosing.candidates import Candidate
from .choosing.choice import choose
from .inherited import with_inherited_error, with_rounding_of_data
from .length import with_length
from .loading import with_field
from .planning import make_plan, takes_blocks, takes_grid_levels


class Setup:
    """It serves one call, so "auto" chooses the circuit that is cheapest for that call's b."""

    def __init__(self, A: LinearMap, options: Options) -> None:
        self.A = A
        self.options = options

    @cached_property
    def _ranged(self) -> tuple[LinearMap, float]:
        """A times a power of two, and that factor. b is scaled alike, which changes no digit of x."""
        has_units = self.options.damp is not None or self.options.discrepancy is not None
        return (self.A, 1.0) if has_units else self.A.in_range()

    @property
    def operator(self) -> LinearMap:
        return self._ranged[0]

    def target(self, b: RightHandSide, operator: LinearMap | None = None) -> Array:
        """b, as the plans for that operator take it."""
        values = (operator or self.operator).target(b)
        factor = self._ranged[1]
        if factor == 1:
            return values
        with np.errstate(over="ignore"):
            values = values * factor
        if not is_traced(values) and not np.isfinite(values).all():
            raise ValueError("b and A differ so much in scale that x does not fit a double. Rescale b.")
        return values

    @cached_property
    def problem(self) -> LinearProblem:
        damp = self.options.damp
        return self.operator.problem(None if damp is None else float(damp))

    @cached_property
    def plan(self) -> Plan:
        """That of the options, for a start from zero."""
        return self._make_plan(self.options, from_zero=True)

    def plan_from(self, x0: Array | None) -> Plan:
        """Only the ridge regression of a named method depends on whether there is a start."""
        options = self.options
        has_preconditioner = options.is_auto or options.wants_levels or options.wants_preconditioner
        if x0 is None or not options.damp or has_preconditioner:
            return self.plan
        return self._plan_from_start

    @cached_property
    def _plan_from_start(self) -> Plan:
        return self._make_plan(self.options, from_zero=False)

    @cached_property
    def _auto_plan(self) -> Plan:
        return self._make_plan(replace(self.options, method="auto"), from_zero=True)

    def _make_plan(self, options: Options, from_zero: bool) -> Plan:
        self.operator.check_fits(has_levels=False)
        plan = make_plan(self.operator, options, self.problem, from_zero=from_zero)
        if options.is_auto and long_fits.needs_sketch(plan):
            return make_plan(self.operator, replace(options, precondition="sketch"), self.problem)
        return plan

    def choice(self, b: Array | None, x0: Array | None, error: float) -> Candidate:
        """The one circuit of "auto" for a relative error. b is None if it is not known."""
        return choose(self.plan, b, x0, error)

    def solve(self, b: RightHandSide, x0: Array | None) -> Verdict:
        """For concrete values. If b has several columns, x0 has one start in each row."""
        self.operator.check_fits(has_levels=False)
        if not self.operator.can_be_written:
            self.plan_from(x0)  # which refuses it before b is written out
        options = self.options
        if options.damp is None and options.discrepancy is None:
            self.A.check_solvable(b, options.tol)
        if options.reads_x_between_circuits:
            verdict = self._solve_in_rounds(b, x0)
        elif b.count == 1:
            verdict = self._solve_single(b, x0)
        else:
            plan = None if options.is_auto else self.plan_from(x0)
            verdict = columns.solve(self.operator, plan, self._solve_one, self.target(b), x0)
        verdict = with_inherited_error(verdict, self.A, b, options.tol)
        verdict = with_rounding_of_data(verdict, self.problem, self.A.provenance.precision, options.tol)
        return verdict._replace(solution=self._with_remarks(verdict.solution))

    def _with_remarks(self, solution: Solution) -> Solution:
        """A sketch is disclosed under every method, and a fit names its dependent columns."""
        options = self.options
        if options.wants_sketch and Change.SKETCHED not in (solution.choices or ""):
            solution = replace(solution, choices=", ".join(filter(None, [Change.SKETCHED, solution.choices])))
        if options.damp is not None and not options.fixes_length:
            solution = replace(solution, dependent=self.problem.dependent_columns)
        return solution

    def _solve_in_rounds(self, b: RightHandSide, x0: Array | None) -> Verdict:
        """Where x is read out between circuits. Those load the entries of b, of whatever kind it is."""
        solve_one = self._solve_by_sweeps if self.options.looks_after_sweeps else self._fit_within_bounds
        if b.count == 1:
            return solve_one(self.target(b), x0)
        return columns.solve(self.operator, None, solve_one, self.target(b), x0)

    def _solve_by_sweeps(self, b: Array, x0: Array | None) -> Verdict:
        return noisy_data.solve(self.plan, b, x0)

    def _fit_within_bounds(self, b: Array, x0: Array | None) -> Verdict:
        bounds = self.options.bounds
        assert bounds is not None

        def fit(free: np.ndarray, target: Array, start: Array | None) -> Verdict:
            return self._fit_of(free)._solve_one(target, start)

        return ActiveSet(self.problem, bounds, self.options.tol, fit, b).solve(x0)

    def _fit_of(self, free: np.ndarray) -> Setup:
        """The set-up for A with only these columns. The others are zero, which keeps its shape."""
        if free.all():
            return self
        return Setup(
            with_provenance(stored(self.problem.A @ diagonal(1.0 * free)), self.A.provenance), self.options
        )

    def calls_circuit(self, b: RightHandSide, x0: Array | None) -> bool:
        """Whether b is a circuit that the steps can call. If not, they load its simulated entries."""
        return b.circuit is not None and not lifting.obstacle(self.options, x0 is not None)

    @cached_property
    def _plain(self) -> Setup:
        """The set-up of the steps that are lifted for a circuit."""
        return Setup(self.A, lifting.plain_options(self.A, self.options))

    def lifted_plan(self, b: RightHandSide) -> Plan:
        return lifting.lifted(self._plain.plan, self.A, self.options, b, reads_amplitudes=True)

    def _solve_single(self, b: RightHandSide, x0: Array | None) -> Verdict:
        if self.calls_circuit(b, x0):
            return self.lifted_plan(b).solve(self.target(b), x0)
        return self._solve_one(self.target(b), x0)

    def _solve_one(self, b: Array, x0: Array | None) -> Verdict:
        options = self.options
        plan = self.plan_from(x0)
        if options.is_auto:
            return auto.solve(plan, b, x0)
        if options.method is not None or options.fixes_length or options.measurement is not None:
            return plan.solve(b, x0)
        return first_try.solve(plan, lambda: self._auto_plan, b, x0)

    def circuit(self, b: RightHandSide, x0: Array | None) -> tuple[Method, int]:
        """The run whose circuit is to be built, and its steps. A is written out only if need be."""
        if b.circuit is not None:
            return self._circuit_that_calls(b, x0)
        if not is_traced(self.A, b):
            self.A.check_solvable(b, self.options.tol)
        if b.field is not None and x0 is None and takes_grid_levels(self.operator, self.options):
            return self._circuit_for_field(b)
        operator, plan = self._unwritten_plan(b, x0, is_blind=False)
        return with_length(plan, plan.make_system(self.target(b, operator), x0))

    def _unwritten_plan(self, b: RightHandSide, x0: Array | None, is_blind: bool) -> tuple[LinearMap, Plan]:
        options = self.options
        is_by_row = isinstance(options.order, np.ndarray) or bool(getattr(options.relaxation, "ndim", 0))
        demand = Demand(
            b,
            has_start=x0 is not None,
            is_run=options.steps is None and not is_by_row,
            has_pilots=options.first_method.needs_entries or b.circuit is not None,
            takes_grid_steps=takes_blocks(self.operator, options)
            or takes_grid_levels(self.operator, options),
            takes_levels=takes_grid_levels(self.operator, options),
            is_blind=is_blind,
        )
        operator = self.operator.for_circuit(demand)
        return operator, make_plan(operator, options, self.problem, from_zero=x0 is None, runs=False)

    def _circuit_for_field(self, b: RightHandSide) -> tuple[Method, int]:
        assert b.field is not None
        _, plain = self._unwritten_plan(b, None, is_blind=True)
        plan, size = with_field(plain, b.field)
        return with_length(plan, plan.make_system(np.array([size * self._ranged[1]]), None))

    def _circuit_that_calls(self, b: RightHandSide, x0: Array | None) -> tuple[Method, int]:
        """Only pilots, and a run that finds the length, read b's amplitudes."""
        options = self.options
        cause = lifting.obstacle(options, x0 is not None)
        if cause:
            raise ValueError(
                f"b is a circuit, but {cause} needs its entries. Change that, or pass b as an array: "
                "qml.matrix(b)[:, 0] for an operator, and b.matrix()[:, 0] for an encoding."
            )
        assert b.circuit is not None
        is_known = options.gap is not None if options.first_method.repeats_sweep else options.fixes_length
        is_blind = options.tau is not None and is_known
        _, plain = self._plain._unwritten_plan(b, x0, is_blind)
        plan = lifting.lifted(plain, self.A, options, b, reads_amplitudes=not is_blind)
        target = np.array([b.circuit.alpha * self._ranged[1]]) if is_blind else self.target(b)
        return with_length(plan, plan.make_system(target, None))

    def runnable(self, b: RightHandSide, x0: Array | None) -> tuple[Plan, System]:
        """The plan and the system on which the kernel runs the circuit that `circuit` gives."""
        self.operator.check_fits(has_levels=False)
        plan = self.lifted_plan(b) if self.calls_circuit(b, x0) else self.plan_from(x0)
        return plan, plan.make_system(self.target(b), x0)
