"""Runs in which the entries of A, or `damp`, are traced by JAX."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._problem.least_squares import reduce_traced
from .._problem.matrix import check_entries, traced_matrix
from .._problem.system import check_system
from .._simulation.scan import is_scan_device
from .._solution import Solution
from .._steps.base import Rows
from .._support import checks
from .._support.arrays import Array, Scalar, dense, is_traced
from .._support.foreign import plain
from .._support.precision import in_double
from ..preparation._rows import CircuitRows
from .arguments import Arguments, check_plan, is_blocked


def run(given: Arguments) -> Solution:
    """The call is checked on a matrix of ones. The rows and the system then come from the traced one."""
    _check(given)
    A = _entries(given)
    is_damped = given.damp is not None and (is_traced(given.damp) or given.damp > 0)
    reduce = partial(reduce_traced, is_damped=is_damped, from_zero=given.x0 is None)
    shape = A.shape
    if given.damp is not None:
        shape = jax.eval_shape(lambda: reduce(jnp.ones(A.shape), 1.0).augmented).shape
    checks.size("A traced system, which is dense,", shape[0] * shape[1])
    plan = check_plan(replace(given, A=np.ones(shape), b=np.zeros(shape[0]), damp=None, x0=None))
    if plan.schedule.steps is None:
        raise ValueError("With a traced A or damp, the circuit's length must be fixed. Pass steps.")
    if not plan.circuits.is_exact or plan.measurement is not None or not plan.method.takes_traced_rows:
        raise TypeError(
            "A traced A or damp needs an exact prep, no shots or noise, and a method other than 'recursive'. "
            "Change those, or close over A."
        )

    def outcome(A: Array, damp: Array, b: Array, x0: Array, relaxation: Array) -> tuple[Scalar | None, ...]:
        entries = jnp.asarray(checks.array("A", A))
        if damp is None:
            matrix = traced_matrix(entries)
            pose = partial(check_system, matrix)
        else:
            size = jnp.asarray(checks.array("damp", damp))
            reduction = reduce(entries, jnp.where(size >= 0, size, jnp.nan))
            matrix = traced_matrix(reduction.augmented)
            pose = reduction.poser(None, matrix, plan.stopping.tol)
        simulator = replace(plan.simulator, units=Rows(matrix, plan.circuits))
        # The sum makes b traced too, and shows in the result any NaN of A.
        target = checks.vector("b", b, len(entries), "rows") + 0 * matrix.norms.sum()
        return replace(plan, simulator=simulator, pose=pose).outcome(target, x0, relaxation)

    def compiled(A: Array, damp: Array, *rest: Array) -> tuple[Scalar | None, ...]:
        """Under jit, A is a tracer even where JAX evaluates a gradient's forward pass eagerly."""
        return jax.jit(lambda A, damp: outcome(A, damp, *rest))(A, damp)

    return plan.solution(in_double(compiled, A, given.damp, given.b, given.x0, plan.relaxation))


def _check(given: Arguments) -> None:
    by_entries = {
        "method='auto'": given.method == "auto",
        "order='blocks'": is_blocked(given),
        "order='random'": isinstance(given.order, str) and given.order == "random",
        "precondition": given.precondition is not None and given.precondition is not False,
        "A device other than a plain default.qubit": not is_scan_device(given.device),
        "CircuitRows": isinstance(given.A, CircuitRows),
    }
    for name, is_used in by_entries.items():
        if is_used:
            raise TypeError(f"{name} needs a concrete A and damp. Leave it out, or close over them.")
    if is_traced(given.damp) and ((damp := jnp.asarray(given.damp)).shape or jnp.iscomplexobj(damp)):
        raise TypeError(f"damp must be one real number, not {given.damp!r}.")


def _entries(given: Arguments) -> Array:
    A = plain("A", given.A)
    if is_traced(A):
        checks.matrix_shape("A", (entries := jnp.asarray(A)).shape)
        return entries
    concrete = check_entries(A.tocsr() if hasattr(A, "tocsr") else A)
    checks.size("A traced system, which is dense,", concrete.shape[0] * concrete.shape[1])
    return dense(concrete)
