"""The entry point `overlap`: one number of x, exactly, from shots, or by amplitude estimation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike
from .._operators import RightHandSide
from .._problem.matrix import MatrixLike
from .._running.measurement import check_gives_amplitudes
from .._running.options import Options
from .._running.readout import Estimate
from .._setup.setup import Setup
from .._strategy import estimation
from .._support import checks
from .._support.arrays import Array, ArrayLike, is_traced
from .arguments import Order, Prep, Rows, documented
from .checking import check_options, check_start, with_default_method
from .conflicts import check_together
from .stages import concrete_operator


@documented
def overlap(
    A: Rows,
    b: ArrayLike,
    c: ArrayLike,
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
    restrictions: Sequence[MatrixLike] | None = None,
    error: float | None = None,
) -> Estimate:
    """⟨c|x⟩ = Σ conj(c_i) x_i and its standard error, from two outcomes and with no readout of x.

    For a given ‖c‖ and success probability, the error does not grow with the number of unknowns.
    Without `shots` or `error`, the value is exact.

    Args:
        c: A vector with one entry for each unknown. With a `Stencil` it may be one number, or a field.
        error: Use amplitude estimation, until the value is within this of ⟨c|x⟩ with a chance of 95%. That
            takes about 1/error calls of the circuit, where `shots` take 1/error². The circuit is made long
            enough for that, whatever `tol` says. If `steps` keeps it too short, you get a warning.
            By default those calls are not run: their counts are drawn from a formula in the simulated
            amplitude, and `Estimate.simulation` is "formula". With simulation="gates", or on another
            device, every round runs its gates.

    >>> import qkaczmarz_pl as qk
    >>> value, stderr = qk.overlap([[2, 1], [1, 3]], [3, 5], [1, 1], method="projective", shots=10**6)
    >>> bool(abs(value - 2.2) < 4 * stderr < 0.05)
    True
    """
    if is_traced(b, c, x0, relaxation):
        raise TypeError("overlap cannot be traced. Under JAX, take jnp.vdot(c, solve(A, b, ...).x).")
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
        restrictions=restrictions,
    )
    operator = concrete_operator(A, options)
    if error is not None and method is None and steps is None:
        options = replace(options, method="auto")
    setup = Setup(operator, with_default_method(operator, options))
    check_together(operator, setup.options, *([] if error is None else ["error"]))
    right_hand_side = operator.right_hand_side(b)
    start = check_start(operator, right_hand_side, x0)
    if error is not None:
        error = checks.real("error", error)
        _check_simulable(Setup(operator, replace(options, method=method)), right_hand_side, start)
    elif options.measurement is None:
        check_gives_amplitudes(device)
    plan = setup.plan_from(start)
    state = operator.vector_of_unknowns("c", c).entries
    if not state.any():
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    if options.measurement is None and error is None:
        return _exactly(setup, right_hand_side, start, state)
    target = setup.target(right_hand_side)
    if error is not None:
        estimation.check_reachable(plan.make_system(target, start), state, error)
    if setup.options.is_auto:
        plan = setup.choice(target, start, min(0.5, options.tol or Options.tol)).plan
    if error is not None:
        return estimation.by_amplitude(plan, plan.make_system(target, start), state, error)
    return estimation.by_shots(plan, plan.make_system(target, start), state)


def _exactly(setup: Setup, b: RightHandSide, x0: Array | None, c: Array) -> Estimate:
    solution = setup.solve(b, x0).report()
    exact = Estimate(np.vdot(c, solution.x).item(), 0.0)
    exact.simulation = solution.simulation
    return exact


def _check_simulable(setup: Setup, b: RightHandSide, x0: Array | None) -> None:
    """Refuse a grid that is too large for amplitude estimation, with what a call would take."""
    options = setup.options
    if setup.A.can_be_written or not setup.A.has_grid_steps or options.is_auto:
        return
    run, steps = Setup(setup.A, replace(options, method=options.method or "accelerated")).circuit(b, x0)
    raise ValueError(
        f"The grid is too large to simulate, so there are no counts. Each call would take "
        f"{estimation.size_of_call(run, steps)}. Use a smaller grid, or encode for the circuit."
    )
