"""The set-up for one A and its options: it poses the system of a route, and solves it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._operators import LinearMap, RightHandSide, stored
from .._operators.door import with_provenance
from .._problem.problem import LinearProblem
from .._problem.reduction import diagonal
from .._problem.scaling import Change
from .._rounds.posed import Posed
from .._rounds.refinement import Refinement
from .._running.candidate import Candidate
from .._running.counting import record_solution
from .._running.options import Options
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import Array, is_traced
from .choosing.choice import TYPICAL_ERROR, choose
from .choosing.short import choose_short
from .inherited import with_inherited_error, with_rounding_of_data
from .plans import Plans
from .routes import Call, Goal, Route, route_of


class Setup:
    """It serves one call, so "auto" chooses the circuit that is cheapest for that call's b.

    `options` are the user's. A route fills in what they leave open.
    """

    def __init__(self, A: LinearMap, options: Options, problem: LinearProblem | None = None) -> None:
        self.A = A
        self.options = options
        self.plans = Plans(A, options, problem=problem)

    @property
    def problem(self) -> LinearProblem:
        return self.plans.problem

    def with_options(self, **changes: Any) -> Setup:
        """A set-up for one call on the same problem, with other options. The spectrum is found only once."""
        problem = None if is_traced(self.A) else self.problem
        return Setup(self.A, replace(self.options, **changes), problem)

    def route(
        self, b: RightHandSide | None = None, x0: Array | None = None, goal: Goal = Goal.ANSWER, **facts: bool
    ) -> Route:
        """The route for this b. `facts` are the other fields of a `Call`."""
        return route_of(Call(self.A, self.options, goal, b, x0 is not None, **facts))

    @property
    def plan(self) -> Plan:
        """The plan that the options ask for, for any entries of b, when x0 is zero."""
        return self.plans.to_run(self.route().options)

    def pose(self, route: Route, x0: Array | None, *, only_builds: bool = False) -> Posed:
        """The plan and the system of a route. Every run and every circuit starts here.

        A caller that `only_builds` the circuit may get a system that is not written out.
        """
        b = route.call.b
        assert b is not None
        load = route.loader.to_build if only_builds else route.loader.to_run
        plan, target = load(self.plans, route.options, b, x0 is not None)
        if route.is_chosen:
            plan = plan.with_options(method="auto")
        return Posed(plan, target, x0, _Poser(self, route))

    def choices(self, posed: Posed) -> Iterator[Candidate]:
        """The circuit that "auto" runs for this b and x0, which JAX may trace."""
        plan, b, x0 = posed.plan, posed.b, posed.x0
        if plan.options.fixes_length:
            yield choose(plan, None if is_traced(b, x0) else b, x0, TYPICAL_ERROR)
        elif plan.options.max_cnots is not None:
            yield choose_short(plan, b, x0)
        else:
            yield choose(plan, b, x0, Refinement(plan, b, x0).wanted_error)

    def solve(self, b: RightHandSide, x0: Array | None) -> Verdict:
        """The verdict for concrete values. If b has several columns, x0 has one start in each row."""
        options = self.options
        route = self.route(b, x0)
        self.plans.operator.check_fits(has_levels=False)
        if self.A.can_be_written and options.damp is None and options.discrepancy is None:
            self.A.check_solvable(b, options.tol)
        verdict = route.iteration(self.pose(route, x0))
        record_solution(verdict.solution, is_measured=options.measurement is not None)
        verdict = with_inherited_error(verdict, self.A, b, options.tol)
        verdict = with_rounding_of_data(verdict, self.problem, self.A.provenance.precision, options.tol)
        return verdict._replace(solution=self._with_remarks(verdict.solution, route))

    def _with_remarks(self, solution: Solution, route: Route) -> Solution:
        """A sketch is disclosed under every method, and a fit names its dependent columns."""
        options = route.options
        if solution.choices is None:  # so the route has not given way to "auto"
            solution = replace(solution, _advice=route.advice)
        if options.wants_sketch and Change.SKETCHED not in (solution.choices or ""):
            solution = replace(solution, choices=", ".join(filter(None, [Change.SKETCHED, solution.choices])))
        if options.damp is not None and not options.fixes_length:
            solution = replace(solution, dependent=self.problem.dependent_columns)
        return solution


@dataclass(frozen=True, eq=False)
class _Poser:
    """A set-up, as the outer iteration of one route sees it."""

    setup: Setup
    route: Route

    def choices(self, posed: Posed) -> Iterator[Candidate]:
        return self.setup.choices(posed)

    def solve_inner(self, b: Array, x0: Array | None, *, columns: np.ndarray | None = None) -> Verdict:
        setup = self.setup
        if columns is not None and not columns.all():
            part = stored(setup.problem.A @ diagonal(1.0 * columns))
            setup = Setup(with_provenance(part, setup.A.provenance), setup.options)
        return _solved(setup, self.route.inner(), b, x0)

    def solve_by_auto(self, b: Array, x0: Array | None) -> Verdict:
        return _solved(self.setup, self.route.inner().by_auto(), b, x0)

    def is_default(self, option: str) -> bool:
        return self.route.is_default(option)


def _solved(setup: Setup, route: Route, b: Array, x0: Array | None) -> Verdict:
    """The verdict of an inner solve, whose b is in the form of the plans already."""
    plan = setup.plans.to_run(route.options, x0 is not None)
    return route.iteration(Posed(plan, b, x0, _Poser(setup, route)))
