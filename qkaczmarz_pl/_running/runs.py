"""Turn a program's run into a `Solution`, for concrete and for traced input."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._encoding.feasibility import size_of
from .._methods.recursive import ADVICE
from .._problem.ordering import Schedule, check_relaxation
from .._problem.system import System
from .._solution import Solution
from .._support.arrays import Array, is_traced, namespace
from .._support.precision import eager_double, in_double
from .loop import iterate
from .plan import Program, Run, success_probability
from .stopping import Stopping, checkpoint_spacing

# Makes the checked system from the user's b and x0.
Pose = Callable[[Any, Any], System]


def run_concrete(
    program: Program, system: System, schedule: Schedule, stopping: Stopping, progress: bool | None
) -> tuple[Solution, Run | None]:
    """Run on concrete input. A stepwise method also returns its run, which holds the final state."""
    if program.is_recursive:
        rows = recursion_rows(program, system, schedule, stopping)
        with eager_double():
            outputs = outcomes(program, None, system, rows, schedule.relaxations(0, len(rows)))
        x, history, strict, probability = map(np.asarray, outputs)
        solution = assemble(program, rows, stopping.tol, x, history, strict, float(probability))
        return replace(solution, converged=bool(solution.converged), residual=float(solution.residual)), None
    runner = program.runner(None if schedule.steps is None or program.circuits.is_tree else schedule.rows())
    run = Run(program, runner, system)

    def caveat() -> str:
        if program.tau is not None and 100 * run.reference < (least := abs(system.beta).max()):
            return (
                f"The likely cause: tau={program.tau:g} is far below the norm of x, which is at least "
                f"{least * system.scale:.2g}. Leave tau out."
            )
        if (error := program.circuits.error()) < stopping.tol / 100:
            return ""
        return f"The likely cause: rows are prepared with errors up to {error:.2g}. Raise tol."

    solution = iterate(
        system, schedule, stopping, run.advance, segment=runner.segment, progress=progress, caveat=caveat
    )
    probability = success_probability(system, run.state[0], run.alpha_squared)
    return replace(solution, success_probability=float(probability)), run


def run_traced(
    program: Program, pose: Pose, b: Any, x0: Any, relaxation: Any, schedule: Schedule, tol: float
) -> Solution:
    """Run a fixed number of steps as a JAX function of b, x0 and the relaxation."""
    if schedule.steps is None:
        raise ValueError(
            "steps=None runs until tol, which JAX cannot trace: the circuit's length must be fixed. "
            "Pass steps, for example that of a concrete solve(A, b).steps."
        )
    rows = schedule.rows()
    runner = program.runner(rows)

    def compute(b: Any, x0: Any, relaxation: Any) -> tuple[Array, ...]:
        relaxations = replace(schedule, relaxation=check_relaxation(relaxation)).relaxations(0, len(rows))
        return outcomes(program, runner, pose(b, x0), rows, relaxations)

    return assemble(program, rows, tol, *in_double(compute, b, x0, relaxation))


def outcomes(
    program: Program, runner: Any, system: System, rows: Array, relaxations: Array
) -> tuple[Array, ...]:
    """x, the history, the last strict residual and the success probability of a fixed run."""
    steps = len(rows)
    iterates, probability = program.evaluate(runner, system, rows, relaxations, _spacing(program, steps))
    xp = namespace(iterates, system.beta, system.x0)
    history, strict = system.residuals(xp.concatenate([system.start[None], iterates])[: None if steps else 1])
    x = system.answer(iterates[-1])
    if is_traced(system.beta, system.x0, relaxations):
        # Input that would be refused if it were concrete is NaN by now. All of the result must show that,
        # in its gradient too, even where no step happened to use the bad value.
        inputs = (system.beta, system.start, relaxations)
        sound = jnp.array([jnp.isfinite(values).all() for values in inputs if is_traced(values)]).all()
        return tuple(
            jnp.where(sound, 1.0, jnp.nan) * value for value in (x, history, strict[-1], probability)
        )
    return x, history, strict[-1], probability


def assemble(
    program: Program, rows: Array, tol: float, x: Array, history: Array, strict: Array, probability: Array
) -> Solution:
    """The solution of a fixed run from its `outcomes`. Leading batch axes pass through."""
    steps = rows.shape[-1]
    history_steps = np.append(np.arange(0, steps, _spacing(program, steps)), steps)
    return Solution(x, strict <= tol, steps, rows, history[..., -1], history, history_steps, probability)


def recursion_rows(program: Program, system: System, schedule: Schedule, stopping: Stopping) -> np.ndarray:
    """The recursion's rows. Without a number of steps, explain what it would take to reach `tol`."""
    if schedule.steps is not None:
        return schedule.rows()
    steps = int(np.clip(math.ceil(-min(system.matrix.shape) * math.log(stopping.tol)), 2, 100))
    short = replace(schedule, steps=steps)
    node = replace(program, amplify=None).encode(system, short.rows(), short.relaxations(0, steps))
    raise ValueError(
        f'method="recursive" needs a small, fixed steps, and cannot run until tol. Even {steps} steps would '
        f"take {size_of(node)}. {ADVICE}"
    )


def _spacing(program: Program, steps: int) -> int:
    return max(1, steps) if program.is_recursive else checkpoint_spacing(program.matrix, steps)
