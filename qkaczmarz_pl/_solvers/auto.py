"""method="auto", and the default that turns to it. docs/auto.md explains both."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._problem.preconditioning import Frame, Framed, make_frame
from .._problem.stencil import Stencil
from .._running.loop import Attempt
from .._running.plan import Plan
from .._solution import Solution, recipes_of, with_recipes
from .._support.arrays import is_traced, norm, positive_or
from ..preparation._rows import CircuitRows, check_rows
from .arguments import Arguments, check_frame, check_plan, check_problem, is_blocked
from .choice import choose
from .refinement import Refinement


def attempt(given: Arguments) -> Attempt:
    """The solution by the method that the call names, or by the default."""
    is_new = isinstance(given.A, Stencil) or is_blocked(given)  # no linear run is worth trying first
    is_open = given.steps is None and given.shots is None and given.with_owner().method is None
    if given.method == "auto" or (
        given.method is None and is_new and is_open and not is_traced(given.relaxation)
    ):
        return _auto(given)
    plan = check_plan(given)
    if given.method is not None or plan.schedule.steps is not None or plan.measurement is not None:
        return plan.attempt()
    first = replace(plan, stopping=replace(plan.stopping, tentative=True)).attempt()
    if first.complaint is None or not first.complaint.is_curable:
        return first
    linear, (solution, complaint, _) = first.solution, _auto(given)
    if complaint is not None and not (solution.steps and solution.residual < linear.residual):
        return Attempt(linear, first.complaint._replace(cause=complaint.cause))
    if complaint is None and first.strict <= plan.stopping.tol:
        # The first x may have been right, though its residual could not show that.
        problem = check_problem(given)
        gaps = [
            norm(w * (linear.x - solution.x)) / positive_or(norm(w * solution.x), 1.0)
            for w in (1, problem.lengths)
        ]
        if (error := float(max(gaps)) + (solution.error or 0.0)) <= plan.stopping.allowed:
            spent = linear.pilot_steps + solution.steps + solution.pilot_steps
            return Attempt(_amended(linear, converged=True, error=error, pilot_steps=spent))
    spent = solution.pilot_steps + linear.steps + linear.pilot_steps
    return Attempt(_amended(solution, pilot_steps=spent), complaint)


def one_circuit(given: Arguments) -> Plan:
    """The plan of a call that cannot be refined. For "auto", that of the circuit which it would choose."""
    if given.method != "auto":
        return check_plan(given)
    frame, plan = _framed(given)
    return check_plan(choose(given, frame, plan, min(0.5, plan.stopping.tol or 1e-8)).given, frame=frame)


def _framed(given: Arguments) -> tuple[Frame, Plan]:
    """Check the call. Rows with a structure, and a τ or gap that was given, hold for A only as it stands."""
    if given.amplify is not False:
        check_plan(replace(given, method=None))  # which refuses it
    owned = given.with_owner()
    problem, is_exact = check_problem(given), check_rows(np.ones((1, 1)), given.prep or "tree")[1].is_exact
    scales = owned.method is None and is_exact and not isinstance(given.A, CircuitRows)
    frame = check_frame(given, problem, scales) or make_frame(problem, None, False)
    return frame, check_plan(owned, frame=frame)


def _auto(given: Arguments) -> Attempt:
    frame, plan = _framed(given)
    if plan.schedule.steps is not None:
        choice = choose(given, frame, plan, 1e-3)
        solution = check_plan(choice.given, frame=frame).attempt().solution
        return Attempt(_amended(solution, choices=choice.describe(frame, 1)))
    start = plan.pose(plan.b, given.x0)
    assert isinstance(start, Framed)
    return Refinement(given, plan, start).run()


def _amended(solution: Solution, **changes: Any) -> Solution:
    return with_recipes(replace(solution, **changes), recipes_of(solution))
