"""Runs in which the entries of A, or `damp`, are traced by JAX."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from .._api.arguments import Arguments
from .._api.checking import check_plan, check_traceable
from .._problem.least_squares import LeastSquares, reduce_least_squares
from .._problem.matrix import check_entries, traced_matrix
from .._problem.system import System, check_system
from .._running.verdict import Iterate
from .._solution import Solution
from .._steps import Rows
from .._support import checks
from .._support.arrays import Array, dense, is_traced
from .._support.foreign import plain
from .._support.precision import in_double


def run(given: Arguments) -> Solution:
    """The call is checked on a matrix of ones. The rows and the system then come from the traced one."""
    check_traceable(given)
    A = _entries(given)
    shape, from_zero = A.shape, given.x0 is None
    is_damped = given.damp is not None and (is_traced(given.damp) or given.damp > 0)

    def reduce(A: Array, damp: Array) -> LeastSquares:
        return reduce_least_squares(A, damp if is_damped else 0.0, from_zero)

    if given.damp is not None:
        shape = jax.eval_shape(lambda: reduce(jnp.ones(A.shape), jnp.ones(())).matrix).shape
    checks.size("A traced system, which is dense,", shape[0] * shape[1])
    plan = check_plan(replace(given, A=np.ones(shape), b=np.zeros(shape[0]), damp=None, x0=None))
    if plan.schedule.steps is None:
        raise ValueError("With a traced A or damp, the circuit's length must be fixed. Pass steps.")
    if not plan.steps.circuits.is_exact or plan.measurement is not None or not plan.method.has_kernel:
        raise TypeError(
            "A traced A or damp needs an exact prep, no shots or noise, and a method other than 'recursive'. "
            "Change those, or close over A."
        )

    def numbers(A: Array, damp: Array, b: Array, x0: Array, relaxation: Array) -> Iterate:
        entries = jnp.asarray(checks.array("A", A))
        matrix, make_system = traced_matrix(entries), cast(Callable[..., System], check_system)
        if damp is not None:
            size = jnp.asarray(checks.array("damp", damp))
            reduction = reduce(entries, jnp.where(size >= 0, size, jnp.nan))
            matrix, make_system = traced_matrix(reduction.matrix), partial(reduction.system, None, plan.tol)
        make_system = partial(make_system, matrix)
        own = replace(plan, steps=Rows(matrix, None), make_system=make_system, relaxation=relaxation)
        # The sum makes b traced too, and shows in the result any NaN of A.
        target = checks.vector("b", b, len(entries), "rows") + 0 * matrix.norms.sum()
        return own.numbers(target, x0, relaxation)

    def compiled(A: Array, damp: Array, *rest: Array) -> Iterate:
        """Under jit, A is a tracer even where JAX evaluates a gradient's forward pass eagerly."""
        return jax.jit(lambda A, damp: numbers(A, damp, *rest))(A, damp)

    verdict = plan.judged(in_double(compiled, A, given.damp, given.b, given.x0, plan.relaxation))
    return replace(verdict.solution, certified=False)


def _entries(given: Arguments) -> Array:
    A = plain("A", given.A)
    if is_traced(A):
        checks.matrix_shape("A", (entries := jnp.asarray(A)).shape)
        return entries
    concrete = check_entries(A.tocsr() if hasattr(A, "tocsr") else A)
    checks.size("A traced system, which is dense,", concrete.shape[0] * concrete.shape[1])
    return dense(concrete)
