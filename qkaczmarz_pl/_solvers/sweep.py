"""Many runs in one compiled call, shared among JAX devices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._methods import STEPWISE
from .._problem.ordering import ORDERS, check_relaxation, check_schedule
from .._problem.system import check_system, right_hand_sides
from .._running.plan import check_program
from .._running.runs import assemble, outcomes
from .._solution import Solution
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.limits import MAX_STEPS
from .._support.precision import eager_double
from ..preparation._rows import check_rows


def sweep(
    A: Any,
    b: Any,
    *,
    steps: int,
    seeds: Any = (0,),
    relaxations: Any = (1.0,),
    method: str = "linear",
    prep: Any = "tree",
    order: str = "shuffled",
    x0: Any = None,
    tol: float = 1e-8,
    tau: float | None = None,
    devices: Sequence[Any] | None = None,
) -> Solution:
    """Run `solve` for every seed, relaxation and right-hand side.

    The fields of the result have the leading axes (seed, relaxation, right-hand side). Only `steps`
    and `history_steps` are shared.

    Args:
        b: One right-hand side, or a matrix whose columns are several.
        seeds: A sequence of seeds for the row order.
        relaxations: A sequence of numbers, or of schedules with one number for each step.
        method: "linear" or "projective".
        devices: The JAX devices among which to share the runs. By default, all of them.

    The other arguments are those of `solve`.

    >>> import qkaczmarz_pl as qk
    >>> runs = qk.sweep([[2, 1], [1, 3]], [3, 5], steps=20, seeds=range(4), relaxations=[0.8, 1.0, 1.2])
    >>> runs.x.shape, runs.residual.shape
    ((4, 3, 1, 2), (4, 3, 1))
    """
    if is_traced(b, x0, relaxations):
        raise TypeError("sweep compiles itself and cannot be traced. Under JAX, use jax.vmap on solve.")
    matrix, circuits = check_rows(A, prep, simulate=True)
    program = check_program(matrix, circuits, checks.option("method", method, STEPWISE), "default.qubit", tau)
    steps, tol = checks.integer("steps", steps, 1, MAX_STEPS), checks.real("tol", tol, zero=True)
    order, targets = checks.option("order", order, ORDERS), right_hand_sides(matrix, b, x0)
    schedules = checks.array("relaxations", relaxations)
    if np.ndim(seeds) != 1 or not len(seeds) or not schedules.ndim or not len(schedules):
        raise ValueError("seeds and relaxations must be sequences with at least one entry each, such as [0].")
    if devices is not None and not (len(devices) and all(isinstance(d, jax.Device) for d in devices)):
        raise ValueError(f"devices must be some of jax.devices(), not {devices!r}.")
    check_relaxation(schedules.ravel())
    shape = (len(seeds), len(schedules), len(targets))
    checks.size("The sweep", int(np.prod(shape)) * max(steps, *matrix.shape))
    rows = np.stack([check_schedule(matrix.norms, order, schedules[0], steps, seed).rows() for seed in seeds])
    runner = program.runner(rows)

    def one(case: Array, inputs: Sequence[Array]) -> tuple[Array, ...]:
        own_rows, relaxation, target = (values[case[axis]] for axis, values in enumerate(inputs))
        system = check_system(matrix, target, x0)
        return outcomes(program, runner, system, own_rows, jnp.broadcast_to(relaxation, (steps,)))

    cases = np.indices(shape).reshape(3, -1).T
    with eager_double():
        results = _sharded(
            one, cases, (rows, schedules, targets), jax.devices() if devices is None else devices
        )
    outputs = [values.reshape(*shape, *values.shape[1:]) for values in results]
    return assemble(program, np.broadcast_to(rows[:, None, None], (*shape, steps)), tol, *outputs)


def _sharded(
    function: Any, cases: np.ndarray, inputs: Sequence[np.ndarray], devices: Sequence[Any]
) -> list[np.ndarray]:
    """Map over the cases, with an equal share on each device. All get the inputs and the results whole."""
    mesh = Mesh(np.array(devices), ("cases",))
    shared, whole = NamedSharding(mesh, PartitionSpec("cases")), NamedSharding(mesh, PartitionSpec())

    def place(values: np.ndarray, sharding: NamedSharding) -> Array:
        return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

    filled = np.resize(cases, (-(-len(cases) // len(devices)) * len(devices), cases.shape[1]))
    compiled = jax.jit(jax.vmap(function, (0, None)), out_shardings=whole)
    results = compiled(place(filled, shared), [place(values, whole) for values in inputs])
    return [np.asarray(values)[: len(cases)] for values in results]
