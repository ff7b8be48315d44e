"""Runs of fixed length under JAX. Their derivatives are those of the circuit, converged or not."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from .._operators import LinearMap, RightHandSide
from .._operators.stored import Dense
from .._problem.fits.least_squares import reduce_least_squares
from .._problem.matrix import traced_matrix
from .._problem.system import check_system
from .._running.options import Options
from .._running.plan import Plan
from .._running.verdict import Iterate
from .._setup.lifting import lifted
from .._setup.planning import Reduced, assembled, check_schedule
from .._setup.routes import Route
from .._setup.setup import Setup
from .._solution import Solution
from .._steps import Rows
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced
from .._support.precision import in_double

_DENSE = "With a fixed length, a traced system is dense. It"


def solve(setup: Setup, route: Route, x0: Array | None) -> Solution:
    options = route.options
    assert route.call.b is not None
    if route.calls_circuit and not options.names_order("simultaneous"):
        raise TypeError(
            "Rows and levels that call b's circuit cannot be traced at a fixed length. Leave out steps, pass "
            "b as an array, or use order='simultaneous'."
        )
    if is_traced(setup.A, options.damp):
        return _solve_with_traced_entries(setup.A, options, route.call.b, x0, route.calls_circuit)
    posed = setup.pose(route, x0)
    plan = posed.plan
    choices = plan.steps.describe()
    if options.is_auto:
        choice = next(setup.choices(posed))
        plan = choice.plan
        choices = choice.describe(1)
    numbers = in_double(plan.numbers, posed.b, x0, plan.relaxation)
    return replace(plan.course(plan.is_certain).judged(numbers).solution, choices=choices)


def _solve_with_traced_entries(
    A: LinearMap, options: Options, given: RightHandSide, x0: Array | None, calls_circuit: bool
) -> Solution:
    """The plan is made from the traced entries. Its course needs only their shape."""
    checks.size(_DENSE, A.shape[0] * A.shape[1])
    entries = A if options.names_order("simultaneous") else A.as_array()
    is_damped = options.damp is not None and (is_traced(options.damp) or bool(options.damp))
    b = given.entries

    def plan_for(entries: Array | LinearMap, damp: Scalar | None) -> Plan:
        plan = _traced_plan(options, is_damped, x0 is None, entries, damp)
        return lifted(plan, A, options, given, reads_amplitudes=True) if calls_circuit else plan

    def numbers(
        entries: Array | LinearMap, damp: Scalar | None, b: Array, x0: Array, relaxation: Scalar
    ) -> Iterate:
        plan = replace(plan_for(entries, damp), relaxation=relaxation)
        # The sum makes b traced too, and shows in the result any NaN of A.
        target = checks.array("b", b) + 0 * plan.steps.matrix.norms.sum()
        return plan.numbers(target, x0, relaxation)

    def compiled(entries: Array, damp: Scalar | None, *others: Array) -> Iterate:
        """Under jit, A is a tracer even where JAX evaluates a gradient's forward pass eagerly."""
        return jax.jit(lambda entries, damp: numbers(entries, damp, *others))(entries, damp)

    course = jax.eval_shape(lambda *inputs: plan_for(*inputs).course(False), entries, options.damp)
    return course.judged(in_double(compiled, entries, options.damp, b, x0, options.relaxation)).solution


def _traced_plan(
    options: Options, is_damped: bool, from_zero: bool, values: Any, damp: Scalar | None
) -> Plan:
    encoding = (
        jax.tree.map(partial(checks.array, "A"), values) if options.names_order("simultaneous") else None
    )
    entries = jnp.asarray(checks.array("A", values if encoding is None else encoding.as_array()))
    if damp is None:
        matrix = traced_matrix(entries)
        make_system = partial(check_system, matrix)
    else:
        size = jnp.asarray(checks.array("damp", damp))
        size = jnp.where(size >= 0, size, jnp.nan)
        fit = reduce_least_squares(entries, size if is_damped else 0.0, from_zero)
        checks.size(_DENSE, fit.matrix.size)
        matrix = traced_matrix(fit.matrix)
        make_system = partial(fit.system, None, options.tol, matrix)
    operator = Dense(entries)
    reduced = Reduced(Dense(matrix.unit), make_system)
    steps = Rows(matrix, None) if encoding is None else encoding.steps_on(matrix)
    plan = assembled(operator, options, operator.problem(None), reduced, steps)
    check_schedule(plan)
    return plan
