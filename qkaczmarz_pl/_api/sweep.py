"""Many runs in one compiled call, shared among JAX devices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._problem.ordering import NAMED_ORDERS, check_relaxation
from .._rounds.remembering import remembered
from .._running.counting import record_solution
from .._running.verdict import could_be_sound, is_setback, noise_row
from .._solution import ConvergenceWarning, Solution
from .._support import checks
from .._support.arrays import Array, ArrayLike, is_traced
from .._support.limits import MAX_STEPS
from .._support.precision import eager_double
from .._support.warning import warn
from .._tracker import Tracker, check_tracker, tracking
from .arguments import Prep, Rows, documented
from .checking import check_options
from .stages import checked_targets, set_up_circuit


@documented
def sweep(
    A: Rows,
    b: ArrayLike,
    *,
    steps: int,
    seeds: Sequence[int] = (0,),
    relaxations: ArrayLike = (1.0,),
    method: str | None = None,
    prep: Prep = "tree",
    order: str = "shuffled",
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    tau: float | None = None,
    gap: float | None = None,
    devices: Sequence[jax.Device] | None = None,
    tracker: Tracker | None = None,
) -> Solution:
    """Run `solve` for every seed, relaxation and right-hand side.

    The fields of the result have the leading axes (seed, relaxation, right-hand side). Only `steps`
    and `history_steps` are shared.

    Args:
        b: One right-hand side, or a matrix whose columns are several.
        steps: The number of steps of every run.
        seeds: A sequence of seeds for the row order.
        relaxations: A sequence of numbers, or of schedules with one number for each step or row.
        method: "linear", "projective" or "accelerated". By default "linear", or for blocks and levels
            "accelerated".
        devices: The JAX devices among which to share the runs. By default, all of them.

    >>> import qkaczmarz_pl as qk
    >>> runs = qk.sweep([[2, 1], [1, 3]], [3, 5], steps=20, seeds=range(4), relaxations=[0.8, 1.0, 1.2])
    >>> runs.x.shape, runs.residual.shape
    ((4, 3, 1, 2), (4, 3, 1))
    """
    if is_traced(b, x0, relaxations):
        raise TypeError("sweep compiles itself and cannot be traced. Under JAX, use jax.vmap on solve.")
    steps = checks.integer("steps", steps, 1, MAX_STEPS)
    order = checks.option("order", order, NAMED_ORDERS)
    schedules = checks.array("relaxations", relaxations)
    if not np.iterable(seeds) or not len(seeds) or not schedules.ndim or not len(schedules):
        raise ValueError("seeds and relaxations must be sequences with at least one entry each, such as [0].")
    if devices is not None and not (len(devices) and all(isinstance(d, jax.Device) for d in devices)):
        raise ValueError(f"devices must be some of jax.devices(), not {devices!r}.")
    check_relaxation(schedules.ravel())
    check_tracker(tracker)
    options = check_options(
        method=method, prep=prep, order=order, relaxation=schedules[0], tol=tol, steps=steps, tau=tau, gap=gap
    )
    setup = set_up_circuit(A, options)
    plan = setup.plan
    targets, start = checked_targets(setup, b, x0)
    shape = (len(seeds), len(schedules), len(targets))
    checks.size("The sweep", int(np.prod(shape)) * max(steps, *setup.A.shape))
    drawn = [plan.with_options(seed=checks.seed(seed)).schedule for seed in seeds]
    rows = np.stack([schedule.rows[: schedule.steps] for schedule in drawn])
    plan.simulator.rows = rows

    def one(case: Array, inputs: Sequence[Array]) -> Sequence[object]:
        case_rows, relaxation, target = (values[case[axis]] for axis, values in enumerate(inputs))
        return plan.numbers(target, start, relaxation, case_rows)

    cases = np.indices(shape).reshape(3, -1).T
    used_rows = None if plan.steps.circuits.is_exact else rows  # others are tabulated for these rows only
    any_relaxation = replace(options, relaxation=None)
    batch = remembered(
        jax.vmap(one, (0, None)), setup.plans.operator, any_relaxation, "sweep", start, used_rows
    )
    with eager_double():
        results = _sharded(batch, cases, (rows, schedules, targets), devices or jax.devices())
    numbers = [values.reshape(*shape, *values.shape[1:]) for values in results]
    all_rows = np.broadcast_to(rows[:, None, None], (*shape, rows.shape[1]))
    runs = replace(plan.course(plan.is_certain), rows=all_rows).judged(numbers).solution
    if tracker is not None:
        with tracking(tracker):
            for seed, relaxation, target in product(seeds, schedules, targets):
                one_run = replace(plan.with_options(seed=checks.seed(seed)), relaxation=relaxation)
                record_solution(one_run.solve(target, start).solution)
    grown = map(tuple, np.argwhere(is_setback(runs.history[..., 0], runs.residual)).tolist())
    systems = {case: plan.make_system(targets[case[2]], start) for case in grown}
    setbacks = [case for case, system in systems.items() if not could_be_sound(system, runs.x[case])]
    if setbacks:
        first = setbacks[0]
        cause = noise_row(systems[first])
        message = f"{len(setbacks)} of the runs ended far worse than they began, such as {first}. {cause}"
        warn(message.rstrip(), ConvergenceWarning)
    return runs


def _sharded(
    function: Callable[..., object],
    cases: np.ndarray,
    inputs: Sequence[Array],
    devices: Sequence[jax.Device],
) -> list[np.ndarray]:
    """Call a map over the cases, with an equal share on each device. All get the rest whole."""
    mesh = Mesh(np.array(devices), ("cases",))
    shared = NamedSharding(mesh, PartitionSpec("cases"))
    whole = NamedSharding(mesh, PartitionSpec())

    def place(values: Array, sharding: NamedSharding) -> Array:
        return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)

    filled = np.resize(cases, (-(-len(cases) // len(devices)) * len(devices), cases.shape[1]))
    compiled = jax.jit(function, out_shardings=whole)
    results = compiled(place(filled, shared), [place(values, whole) for values in inputs])
    return [np.asarray(values)[: len(cases)] for values in results]
