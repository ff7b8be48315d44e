"""The plans for one A. Each is made when it is first needed, and then reused."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from .._operators import Demand, LinearMap, RightHandSide
from .._problem.problem import LinearProblem
from .._running import long_fits
from .._running.options import Options
from .._running.plan import Plan
from .._support.arrays import Array, is_traced
from .._support.caching import cached_property
from .planning import make_plan


class Plans:
    """It serves options that differ from `options` only in what a route fills in.

    `finished` gets each plan that is to run, for a last change. `problem` is given to share its spectrum.
    """

    def __init__(
        self,
        A: LinearMap,
        options: Options,
        finished: Callable[[Plan], Plan] | None = None,
        problem: LinearProblem | None = None,
    ) -> None:
        self.A = A
        self._options = options
        self._finished = finished
        self._shared_problem = problem
        self._made: dict[Hashable, Plan] = {}

    @cached_property
    def _ranged(self) -> tuple[LinearMap, float]:
        has_units = self._options.damp is not None or self._options.discrepancy is not None
        return (self.A, 1.0) if has_units else self.A.in_range()

    @property
    def operator(self) -> LinearMap:
        """A times a power of two that keeps its set-up within a double's range."""
        return self._ranged[0]

    def scaled(self, values: Array) -> Array:
        """Entries of b times the same power of two, which changes no digit of x."""
        factor = self._ranged[1]
        if factor == 1:
            return values
        with np.errstate(over="ignore"):
            values = values * factor
        if not is_traced(values) and not np.isfinite(values).all():
            raise ValueError("b and A differ so much in scale that x does not fit a double. Rescale b.")
        return values

    def target(self, b: RightHandSide) -> Array:
        """b, as the plans that run take it."""
        return self.scaled(b.entries)

    @cached_property
    def problem(self) -> LinearProblem:
        damp = self._options.damp
        return self._shared_problem or self.operator.problem(None if damp is None else float(damp))

    def to_run(self, options: Options, has_start: bool = False) -> Plan:
        """The plan on A's entries, which the kernel can run."""
        has_preconditioner = options.is_auto or options.wants_levels or options.wants_preconditioner
        from_zero = not (has_start and options.damp) or has_preconditioner  # only a plain ridge fit differs
        key = self._key(options), from_zero
        if key not in self._made:
            self._made[key] = self._runnable(options, from_zero)
        return self._made[key]

    def adopt(self, options: Options, plan: Plan) -> None:
        """Take a plan that was carried over from other entries as the one for these options."""
        self._made[self._key(options), True] = plan

    def to_build(self, options: Options, demand: Demand) -> Plan:
        """The plan of a circuit that is only to be built. A is written out only if the demand needs it."""
        operator = self.operator.for_circuit(demand)
        return make_plan(operator, options, self.problem, from_zero=not demand.has_start, runs=False)

    def _runnable(self, options: Options, from_zero: bool) -> Plan:
        self.operator.check_fits(has_levels=False)
        plan = make_plan(self.operator, options, self.problem, from_zero=from_zero)
        if options.is_auto and long_fits.needs_sketch(plan):
            plan = make_plan(self.operator, replace(options, precondition="sketch"), self.problem)
        return plan if self._finished is None else self._finished(plan)

    @staticmethod
    def _key(options: Options) -> Hashable:
        order = options.order if isinstance(options.order, str) else None
        return options.method, order, options.steps is None, options.relaxation is None
