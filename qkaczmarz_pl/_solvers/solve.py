"""The front doors for consistent systems: `solve`, `encode` and `overlap`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._encoding.block_encoding import BlockEncoding
from .._problem.ordering import Schedule, check_schedule
from .._problem.system import check_system
from .._running.measurement import Measurement, check_measurement, make_source, run_measured
from .._running.plan import Program, check_program
from .._running.readout import Estimate, read_overlap
from .._running.runs import Pose, run_concrete, run_traced
from .._running.stopping import Stopping, check_stopping
from .._solution import Solution
from .._support import checks
from .._support.arrays import is_traced, padded
from ..preparation._rows import check_rows


def solve(
    A: Any,
    b: Any,
    *,
    method: str = "linear",
    prep: Any = "tree",
    order: Any = "shuffled",
    relaxation: Any = 1.0,
    x0: Any = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: Any = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    amplify: bool | float = False,
    noise_model: Any = None,
) -> Solution:
    """Solve Ax = b by running the quantum Kaczmarz circuit and reading x from it.

    From x0 = 0 the answer is the solution of least norm. For an inconsistent system, use `lstsq`.
    With a fixed `steps`, this is a JAX function of `b`, `x0` and `relaxation`.

    Args:
        A: Any matrix, real or complex: nested lists, a NumPy or JAX array, SciPy sparse, or `CircuitRows`.
        b: The right-hand side, flat or a column.
        method: "linear", "projective", or "recursive" for the paper's circuit.
        prep: How a row becomes gates: a name such as "tree", "sparse" or "auto", or a `Preparation`.
        order: "shuffled", "cyclic", "uniform", "random", or a sequence of row indices.
        relaxation: λ in (0, 2), as one number or one for each step.
        x0: The first iterate. By default zero.
        tol: The relative residual to reach, both as given and with unit rows.
        steps: A fixed number of steps, with no warning if `tol` is missed. None runs until `tol`.
        max_steps: The budget when `steps` is None. By default 20 million.
        seed: Draws the row order and the shots.
        device: A PennyLane device or its name.
        shots: Estimate x from this many shots in each measurement setting, and not from amplitudes.
        progress: Whether to show a progress bar. By default, on long interactive runs.
        tau: For "projective": a guess of ‖x‖. By default a short run estimates it.
        amplify: For "recursive": the relative error allowed to the paper's step 5. True means 1e-6.
        noise_model: A `qml.NoiseModel`, for device="default.mixed".

    Raises:
        ValueError, TypeError: For bad input, before anything is compiled.

    Warns:
        ConvergenceWarning: If `steps` is None and `tol` is not reached.

    >>> import qkaczmarz_pl as qk
    >>> solution = qk.solve([[2, 1], [1, 3]], [3, 5])
    >>> solution.x.round(6), solution.converged
    (array([0.8, 1.4]), True)
    """
    matrix, circuits = check_rows(A, prep, simulate=True)
    program = check_program(matrix, circuits, method, device, tau, amplify)
    schedule = check_schedule(matrix.norms, order, relaxation, steps, seed)
    stopping = check_stopping(tol, max_steps, schedule.steps)
    how = check_measurement(device, shots, noise_model)
    return run(program, partial(check_system, matrix), b, x0, relaxation, schedule, stopping, how, progress)


def run(
    program: Program,
    pose: Pose,
    b: Any,
    x0: Any,
    relaxation: Any,
    schedule: Schedule,
    stopping: Stopping,
    how: Measurement | None,
    progress: bool | None,
) -> Solution:
    """Choose among the traced, the concrete and the measured run."""
    if is_traced(b, x0, relaxation):
        if how is not None:
            raise TypeError(
                "Runs with shots or on a mixed-state device cannot be traced. Call them outside JAX."
            )
        return run_traced(program, pose, b, x0, relaxation, schedule, stopping.tol)
    if how is not None:
        return run_measured(program, pose(b, x0), schedule, stopping, how, progress)
    return run_concrete(program, pose(b, x0), schedule, stopping, progress)[0]


def encode(
    A: Any,
    b: Any,
    *,
    steps: int | None = None,
    method: str = "linear",
    prep: Any = "tree",
    order: Any = "shuffled",
    relaxation: Any = 1.0,
    x0: Any = None,
    seed: int = 0,
    tau: float | None = None,
    amplify: bool | float = False,
) -> BlockEncoding:
    """The circuit of `solve`, to run in your own QNode, to count or to export.

    Apply `op()` to |0…0⟩: the first m amplitudes times `alpha` are the iterate. For "projective" they
    are parallel to it. `relaxation` may be traced. The arguments are those of `solve`. If nothing
    fixes the number of steps, it is the number that `solve` takes at its default `tol`.

    >>> import qkaczmarz_pl as qk
    >>> cost = qk.encode([[2, 1], [1, 3]], [3, 5], steps=1000).resources()
    >>> cost.qubits, cost.row_preparations
    (13, 2000)
    """
    matrix, circuits = check_rows(A, prep, simulate=False)
    program = check_program(matrix, circuits, method, "default.qubit", tau, amplify)
    schedule = check_schedule(matrix.norms, order, relaxation, steps, seed)
    system = check_system(matrix, b, x0)
    if schedule.steps is not None:
        rows = schedule.rows()
    else:
        rows = solve(A, b, method=method, order=order, relaxation=relaxation, x0=x0, seed=seed, tau=tau).rows
    return BlockEncoding(program.encode(system, rows, schedule.relaxations(0, len(rows))))


def overlap(
    A: Any,
    b: Any,
    c: Any,
    *,
    method: str = "linear",
    prep: Any = "tree",
    order: Any = "shuffled",
    relaxation: Any = 1.0,
    x0: Any = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: Any = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    amplify: bool | float = False,
    noise_model: Any = None,
) -> Estimate:
    """⟨c|x⟩ = Σ conj(c_i) x_i and its standard error, from two outcomes and with no readout of x.

    For a given ‖c‖ and success probability, the error does not grow with the number of unknowns.
    Without `shots`, the value is exact. The other arguments are those of `solve`.

    >>> import qkaczmarz_pl as qk
    >>> value, stderr = qk.overlap([[2, 1], [1, 3]], [3, 5], [1, 1], method="projective", shots=10**6)
    >>> bool(abs(value - 2.2) < 4 * stderr < 0.05)
    True
    """
    if is_traced(b, c, x0, relaxation):
        raise TypeError("overlap cannot be traced. Under JAX, take jnp.vdot(c, solve(A, b, ...).x).")
    matrix, circuits = check_rows(A, prep, simulate=True)
    program = check_program(matrix, circuits, method, device, tau, amplify)
    schedule = check_schedule(matrix.norms, order, relaxation, steps, seed)
    stopping = check_stopping(tol, max_steps, schedule.steps)
    how = check_measurement(device, shots, noise_model)
    system, c = check_system(matrix, b, x0), checks.vector("c", c, matrix.shape[1], "columns")
    if not c.any():
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    if how is None:
        return Estimate(
            np.vdot(c, run_concrete(program, system, schedule, stopping, progress)[0].x).item(), 0.0
        )
    source, _, _ = make_source(program, system, schedule, stopping, how, progress)
    value, error = read_overlap(
        source, padded(c, 2**matrix.num_wires), system.is_complex or np.iscomplexobj(c)
    )
    return Estimate((value * system.scale).item(), float(error * system.scale))
