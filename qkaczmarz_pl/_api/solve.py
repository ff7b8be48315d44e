"""The entry points `solve`, `lstsq` and `encode`."""

from __future__ import annotations

from collections.abc import Sequence

import pennylane as qml

from .._encoding.block_encoding import BlockEncoding
from .._gates.devices import DeviceLike
from .._operators import check_operator, read_b
from .._problem.matrix import MatrixLike
from .._setup.setup import Setup
from .._solution import Solution
from .._support import checks
from .._support.arrays import ArrayLike
from .._support.warning import warn
from .._tracker import Tracker, tracking
from .arguments import BoundsLike, Order, Prep, Rows, documented
from .checking import check_options, check_start
from .stages import encoded, pending, solve_once


class _LeftOut(float):
    """A default that can be told from the same number passed on purpose."""


_NO_DAMP = _LeftOut(0.0)


@documented
def solve(
    A: Rows,
    b: ArrayLike,
    *,
    method: str | None = None,
    prep: Prep | None = None,
    order: Order | None = None,
    relaxation: ArrayLike | None = None,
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
    precondition: MatrixLike | str | bool | None = None,
    simulation: str | None = None,
    max_cnots: int | None = None,
    restrictions: Sequence[MatrixLike] | None = None,
    discrepancy: float | None = None,
    bounds: BoundsLike | None = None,
    tracker: Tracker | None = None,
) -> Solution:
    """Solve Ax = b by running the quantum Kaczmarz circuit and reading x from it.

    If there are many solutions, the answer is the one nearest x0: by default, the one of least norm. Only
    "projective" from an x0 may give another. If no x satisfies all the equations, use `lstsq`. For many b,
    or to have the circuit chosen for you, use a `Solver`.

    This is a JAX function of `A`, `b` and `x0`, and of the coefficients and angles in them. Its derivatives
    are those of the true answer. With a fixed `steps` they are those of whatever the circuit has reached,
    and then there is one in `relaxation` too.

    Args:
        b: The right-hand side. If it has several columns, so has x.

    Raises:
        ValueError, TypeError: For bad input, before anything is compiled.

    Warns:
        ConvergenceWarning: If `steps` is None and the run does not converge, or if a run of fixed length
            ends far worse than it began.

    >>> import qkaczmarz_pl as qk
    >>> solution = qk.solve([[2, 1], [1, 3]], [3, 5])
    >>> solution.x.round(6), solution.converged
    (array([0.8, 1.4]), True)
    """
    options = check_options(
        method=method,
        prep=prep,
        order=order,
        relaxation=relaxation,
        tol=tol,
        steps=steps,
        max_steps=max_steps,
        seed=seed,
        device=device,
        shots=shots,
        progress=progress,
        tau=tau,
        gap=gap,
        amplify=amplify,
        noise_model=noise_model,
        precondition=precondition,
        simulation=simulation,
        max_cnots=max_cnots,
        restrictions=restrictions,
        discrepancy=discrepancy,
        bounds=bounds,
    )
    with tracking(tracker):
        return solve_once(A, b, x0, options)


@documented
def lstsq(
    A: Rows,
    b: ArrayLike,
    *,
    damp: float = _NO_DAMP,
    method: str | None = None,
    prep: Prep | None = None,
    order: Order | None = None,
    relaxation: ArrayLike | None = None,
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
    precondition: MatrixLike | str | bool | None = None,
    simulation: str | None = None,
    max_cnots: int | None = None,
    restrictions: Sequence[MatrixLike] | None = None,
    weights: ArrayLike | None = None,
    penalty: Rows | None = None,
    bounds: BoundsLike | None = None,
    tracker: Tracker | None = None,
) -> Solution:
    """Minimise Σ wⱼ|Ax − b|ⱼ² + damp²‖Lx‖² with the quantum Kaczmarz circuit.

    If many x do so, the answer is the one nearest x0: by default, the one of least norm. Only "projective"
    from an x0 may give another. The circuit solves a larger system whose solution holds the fit. A
    classical estimate of A's singular values shapes that system, but never gives x.

    `residual` says how far the misfit is from being orthogonal to the columns of A. `order`, `rows` and
    `tau` refer to the larger system, whose first rows stand for those of A.

    Args:
        b: The right-hand side. If it has several columns, so has x.
        damp: The weight of ‖Lx‖. At 0 the penalty has no effect.
        weights: w, with a number of 0 or more for each row. By default all are 1.
        penalty: L, as any matrix or `Stencil` with as many columns as A. By default the identity, which
            gives ridge regression.
        bounds: (low, high) for x, each None, a number or one for each unknown. It takes a fit for each set
            of unknowns that is tried at its bounds, and reads x out after each.

    >>> import qkaczmarz_pl as qk
    >>> qk.lstsq([[1, 0], [1, 1], [1, 2]], [1, 2, 2]).x.round(5)
    array([1.16667, 0.5    ])
    """
    if damp is None:  # which would ask for no fit at all
        checks.real("damp", damp, zero=True)
    options = check_options(
        damp=damp,
        method=method,
        prep=prep,
        order=order,
        relaxation=relaxation,
        tol=tol,
        steps=steps,
        max_steps=max_steps,
        seed=seed,
        device=device,
        shots=shots,
        progress=progress,
        tau=tau,
        gap=gap,
        amplify=amplify,
        noise_model=noise_model,
        precondition=precondition,
        simulation=simulation,
        max_cnots=max_cnots,
        restrictions=restrictions,
        bounds=bounds,
    )
    with tracking(tracker):
        fit = solve_once(A, b, x0, options, weights, penalty)
    if penalty is not None and damp is _NO_DAMP:
        warn("penalty has no effect without damp, which is its weight and 0 by default. Pass a damp above 0.")
    return fit


@documented
def encode(
    A: Rows,
    b: ArrayLike,
    *,
    steps: int | None = None,
    method: str | None = None,
    prep: Prep | None = None,
    order: Order | None = None,
    relaxation: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_steps: int | None = None,
    seed: int = 0,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    work_wires: int = 0,
    restrictions: Sequence[MatrixLike] | None = None,
) -> BlockEncoding:
    """Build one circuit that prepares x, to run in your own QNode, to count or to export.

    Apply `op()` to |0…0⟩, and `decode` reads x from the final state. The first amplitudes times `alpha` are
    within `error` of x. Under "accelerated" and with levels, they stand for x − x0.

    Unless you fix the number of steps, the circuit is as long as `solve` needs to reach `tol`. If JAX
    traces A or b, that length is not known. The result then has no gates yet, but it can be the b or c of
    another solve. `relaxation` may be traced.

    Args:
        method: "auto" picks the circuit with the fewest gates for this b and this `tol`. "linear",
            "projective", "accelerated" and "recursive" each name one. None is "linear", or for blocks, levels
            and circuits "accelerated". Where that fails or is refused, it is "auto".

    >>> import qkaczmarz_pl as qk
    >>> cost = qk.encode([[2, 1], [1, 3]], [3, 5], steps=1000).resources()
    >>> cost.qubits, cost.row_preparations
    (13, 2000)
    """
    options = check_options(
        steps=steps,
        method=method,
        prep=prep,
        order=order,
        relaxation=relaxation,
        tol=tol,
        max_steps=max_steps,
        seed=seed,
        tau=tau,
        gap=gap,
        amplify=amplify,
        work_wires=work_wires,
        restrictions=restrictions,
    )
    arguments: dict[str, object] = {"A": A, "b": b, "x0": x0}
    waiting = pending(arguments, options)
    if waiting is not None:
        return waiting
    operator = check_operator(A, options.names_order("simultaneous"))
    right_hand_side = read_b(operator, b)
    start = check_start(operator, right_hand_side, x0)
    return encoded(Setup(operator, options), right_hand_side, start, arguments)
