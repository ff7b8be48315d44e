"""The front doors `solve`, `lstsq`, `encode` and `overlap`."""

from __future__ import annotations

import numpy as np
import pennylane as qml

from .._encoding.block_encoding import BlockEncoding
from .._gates.devices import DeviceLike
from .._running.loop import solution_of
from .._running.measurement import make_source
from .._running.readout import Estimate, read_overlap
from .._solution import Solution
from .._support import checks
from .._support.arrays import ArrayLike, is_traced, padded
from .arguments import Arguments, Order, Prep, Rows, check_plan, documented


@documented
def solve(
    A: Rows,
    b: ArrayLike,
    *,
    method: str = "linear",
    prep: Prep = "tree",
    order: Order = "shuffled",
    relaxation: ArrayLike = 1.0,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: DeviceLike = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    noise_model: qml.NoiseModel | None = None,
) -> Solution:
    """Solve Ax = b by running the quantum Kaczmarz circuit and reading x from it.

    From x0 = 0 the answer is the solution of least norm. For an inconsistent system, use `lstsq`.
    With a fixed `steps`, this is a JAX function of `b`, `x0` and `relaxation`.

    Args:

    Raises:
        ValueError, TypeError: For bad input, before anything is compiled.

    Warns:
        ConvergenceWarning: If `steps` is None and `tol` is not reached.

    >>> import qkaczmarz_pl as qk
    >>> solution = qk.solve([[2, 1], [1, 3]], [3, 5])
    >>> solution.x.round(6), solution.converged
    (array([0.8, 1.4]), True)
    """
    return check_plan(Arguments(**locals())).run()


@documented
def lstsq(
    A: Rows,
    b: ArrayLike,
    *,
    damp: float = 0.0,
    method: str = "linear",
    prep: Prep = "tree",
    order: Order = "shuffled",
    relaxation: ArrayLike = 1.0,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: DeviceLike = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    noise_model: qml.NoiseModel | None = None,
) -> Solution:
    """Minimise ‖Ax − b‖² + damp²‖x‖² with the quantum Kaczmarz circuit.

    If many x do so, the answer is the one nearest x0: by default, the one of least norm. The circuit
    solves an augmented system. A classical estimate of A's spectrum shapes that system, but never gives x.

    `residual` is that of the normal equations. `order`, `rows`
    and `tau` refer to the augmented system, whose first n rows stand for those of A.

    Args:

    >>> import qkaczmarz_pl as qk
    >>> qk.lstsq([[1, 0], [1, 1], [1, 2]], [1, 2, 2]).x.round(5)
    array([1.16667, 0.5    ])
    """
    damp = checks.real("damp", damp, zero=True)
    return check_plan(Arguments(**locals())).run()


@documented
def encode(
    A: Rows,
    b: ArrayLike,
    *,
    steps: int | None = None,
    method: str = "linear",
    prep: Prep = "tree",
    order: Order = "shuffled",
    relaxation: ArrayLike = 1.0,
    x0: ArrayLike | None = None,
    seed: int = 0,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    work_wires: int = 0,
) -> BlockEncoding:
    """The circuit of `solve`, to run in your own QNode, to count or to export.

    Apply `op()` to |0…0⟩: the first m amplitudes times `alpha` are the iterate. For "projective" they
    are parallel to it, and for "accelerated" to x − x0. `relaxation` may be traced. If nothing
    fixes the number of steps, it is the number that `solve` takes at its default `tol`.

    Args:

    >>> import qkaczmarz_pl as qk
    >>> cost = qk.encode([[2, 1], [1, 3]], [3, 5], steps=1000).resources()
    >>> cost.qubits, cost.row_preparations
    (13, 2000)
    """
    plan = check_plan(Arguments(**locals()), runs=False)
    run, steps = plan.begin(), plan.schedule.steps
    return BlockEncoding(run.encode(solution_of(run, plan.stopping, None).steps if steps is None else steps))


@documented
def overlap(
    A: Rows,
    b: ArrayLike,
    c: ArrayLike,
    *,
    method: str = "linear",
    prep: Prep = "tree",
    order: Order = "shuffled",
    relaxation: ArrayLike = 1.0,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: DeviceLike = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    noise_model: qml.NoiseModel | None = None,
) -> Estimate:
    """⟨c|x⟩ = Σ conj(c_i) x_i and its standard error, from two outcomes and with no readout of x.

    For a given ‖c‖ and success probability, the error does not grow with the number of unknowns.
    Without `shots`, the value is exact.

    Args:
        c: A vector with one entry for each unknown.

    >>> import qkaczmarz_pl as qk
    >>> value, stderr = qk.overlap([[2, 1], [1, 3]], [3, 5], [1, 1], method="projective", shots=10**6)
    >>> bool(abs(value - 2.2) < 4 * stderr < 0.05)
    True
    """
    given = Arguments(**{name: value for name, value in locals().items() if name != "c"})
    if is_traced(b, c, x0, relaxation):
        raise TypeError("overlap cannot be traced. Under JAX, take jnp.vdot(c, solve(A, b, ...).x).")
    plan = check_plan(given)
    matrix = plan.simulator.matrix
    if not (state := checks.vector("c", c, matrix.shape[1], "columns")).any():
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    if plan.measurement is None:
        return Estimate(np.vdot(state, plan.run().x).item(), 0.0)
    run = plan.begin()
    source, _ = make_source(run, plan.measurement, plan.stopping, plan.progress)
    is_complex, scale = run.system.is_complex or np.iscomplexobj(state), run.system.scale
    value, error = read_overlap(source, padded(state, 2**matrix.num_wires), is_complex)
    value = value + (state.conj() * source.signal.origin).sum()
    return Estimate(np.asarray(value * scale).item(), float(error * scale))
