"""The set-up for one A and its options. Each part is made when it is first needed, and then reused."""

from dataclasses import replace

import numpy as np

from .._methods.base import Method
from .._operators import Demand, LinearMap, RightHandSide
from .._problem.problem import LinearProblem
from .._running.loop import finish
from .._running.options import Options
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._strategy import auto, columns, default
from .._strategy.candidates import Candidate
from .._strategy.choice import choose
from .._support.arrays import Array, is_traced
from .._support.caching import cached_property
from .planning import make_plan, takes_blocks, takes_grid_levels


class Setup:
    """It serves one call, so "auto" chooses the circuit that is cheapest for that call's b."""

    def __init__(self, A: LinearMap, options: Options) -> None:
        self.A = A
        self.options = options

    @cached_property
    def _ranged(self) -> tuple[LinearMap, float]:
        """A times a power of two, and that factor. b is scaled alike, which changes no digit of x."""
        return self.A.in_range() if self.options.damp is None else (self.A, 1.0)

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
        return make_plan(self.operator, options, self.problem, from_zero=from_zero)

    def choice(self, b: Array | None, x0: Array | None, error: float) -> Candidate:
        """The one circuit of "auto" for a relative error. b is None if it is not known."""
        return choose(self.plan, b, x0, error)

    def solve(self, b: RightHandSide, x0: Array | None) -> Verdict:
        """For concrete values. If b has several columns, x0 has one start in each row."""
        self.operator.check_fits(has_levels=False)
        if not self.operator.can_be_written:
            self.plan_from(x0)  # which refuses it before b is written out
        if b.count == 1:
            return self._solve_one(self.target(b), x0)
        plan = None if self.options.is_auto else self.plan_from(x0)
        return columns.solve(self.operator, plan, self._solve_one, self.target(b), x0)

    def _solve_one(self, b: Array, x0: Array | None) -> Verdict:
        options = self.options
        plan = self.plan_from(x0)
        if options.is_auto:
            return auto.solve(plan, b, x0)
        if options.method is not None or options.fixes_length or options.measurement is not None:
            return plan.solve(b, x0)
        return default.solve(plan, lambda: self._auto_plan, b, x0)

    def circuit(self, b: RightHandSide, x0: Array | None) -> tuple[Method, int]:
        """The run whose circuit is to be built, and its steps. A is written out only if need be."""
        options = self.options
        is_by_row = isinstance(options.order, np.ndarray) or bool(getattr(options.relaxation, "ndim", 0))
        demand = Demand(
            b,
            has_start=x0 is not None,
            is_run=options.steps is None and not is_by_row,
            has_pilots=options.first_method.needs_entries,
            takes_grid_steps=takes_blocks(self.operator, options)
            or takes_grid_levels(self.operator, options),
        )
        operator = self.operator.for_circuit(demand)
        plan = make_plan(operator, options, self.problem, from_zero=x0 is None, runs=False)
        run = plan.begin(plan.make_system(self.target(b, operator), x0))
        return run, length_of(plan, run)


def length_of(plan: Plan, run: Method) -> int:
    """The fixed steps, or those that a run takes to `tol`. If A is not written out, they are predicted."""
    if plan.schedule.steps is not None:
        return plan.schedule.steps
    if run.system.matrix.unit is None:
        return run.predicted_steps()
    return finish(run, plan.stopping, None).report().steps
