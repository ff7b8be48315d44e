"""The entry points `overlap` and `estimate_calls`: ⟨c|x⟩, and what it costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pennylane as qml

from .._encoding.feasibility import size_of
from .._encoding.node import Node
from .._estimation import by_amplitude, by_shots
from .._estimation.by_amplitude import BIAS_SHARE, CallCost
from .._estimation.quantities import Overlap
from .._gates.devices import DeviceLike
from .._methods.base import Method
from .._operators import RightHandSide, read_b, read_c
from .._problem.matrix import MatrixLike
from .._running.amplitude import grover
from .._running.options import Options
from .._running.readout import Estimate
from .._running.stopping import ERROR_FACTOR
from .._setup.calibrating import calibrating
from .._setup.setup import Setup
from .._solution import ConvergenceWarning
from .._support import checks
from .._support.arrays import ArrayLike, is_traced, norm
from .._support.warning import warn
from .arguments import Order, Prep, Rows, documented
from .checking import check_options, with_method_for
from .estimates import EstimateCall, check_estimate, exact, real_part
from .stages import concrete_operator, set_up_circuit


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
        c: A vector with one entry for each unknown. It may be a circuit, as b may. With a `Stencil` it may
            be one number, or a field.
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
    column = read_c(operator, c)
    call = check_estimate(operator, b, x0, options, error, needs_own_unknowns=column.circuit is not None)
    if error is not None and method != "auto":
        _check_simulable(call, column, replace(options, method=method))
    call.setup.plan_from(call.x0)  # which refuses an A that is too large, before c is written out
    state = _not_zero(column).entries
    if call.is_exact:
        solution = call.setup.solve(call.b, call.x0).report()
        _warn_of_loose(column, options.tol)
        return exact(np.vdot(state, solution.x).item(), solution)
    if call.error is not None:
        by_amplitude.check_reachable(
            call.setup.plan_from(call.x0).make_system(call.target, call.x0), state, call.error
        )
    plan, system = call.circuit()
    are_changed = plan.preconditioner is not None and bool(plan.scaled.scaling.changes)
    quantity = Overlap(column, operator.shape[1], are_changed)
    if call.error is None:
        return by_shots.overlap(plan, system, quantity, call.inherited_error)
    found = by_amplitude.estimated(plan, system, quantity, call.error, call.inherited_error)
    return real_part(found) if system.has_real_answer and not np.iscomplexobj(state) else found


@documented
def estimate_calls(
    A: Rows,
    b: ArrayLike,
    c: ArrayLike,
    *,
    error: float,
    method: str | None = None,
    prep: Prep | None = None,
    order: Order | None = None,
    relaxation: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    seed: int = 0,
    tau: float | None = None,
    gap: float | None = None,
    restrictions: Sequence[MatrixLike] | None = None,
) -> CallCost:
    """What `overlap(A, b, c, error=error)` would take: its `calls`, `cnots`, `qubits` and `t_count(error)`.

    No round is run. The circuit is that of `encode`, so the system may be far too large to simulate. The
    calls are a mean over seeds, for the costliest direction that c may have. Where A is too large for any
    pilot, `tau` is taken for ‖x‖, and the calls are as far off as that.

    Args:
        c: As for `overlap`.
        error: The precision of the value, with a chance of 95%.
        method: "linear", "projective" or "accelerated", which is the default.

    >>> import qkaczmarz_pl as qk
    >>> line = qk.Stencil([-1, 3, -1], 2**30)
    >>> cost = qk.estimate_calls(line, 1, 2.0**-30, error=0.01)
    >>> cost.calls < 10**6 and cost.cnots < cost.t_count(1e-3)
    True
    """
    error = checks.real("error", error)
    options = check_options(
        method=method or "accelerated",
        prep=prep,
        order=order,
        relaxation=relaxation,
        tol=tol,
        steps=steps,
        seed=seed,
        tau=tau,
        gap=gap,
        restrictions=restrictions,
    )
    setup = set_up_circuit(A, options)
    right_hand_side = read_b(setup.A, b)
    setup = Setup(setup.A, with_method_for(setup.A, right_hand_side, setup.options))
    quantity = Overlap(_not_zero(read_c(setup.A, c)), setup.A.shape[1], are_changed=False)
    run, node, size = _priced_circuit(setup, right_hand_side)
    needed = BIAS_SHARE * error / (quantity.norm * size)
    if needed < tol and not options.fixes_length:
        try:
            finer = Setup(setup.A, replace(setup.options, tol=needed))
            run, node, size = _priced_circuit(finer, right_hand_side)
        except ValueError as refusal:
            raise ValueError(
                f"error={error:g} needs x to tol={needed:.1g}, since c may meet all of x's error. Raise "
                f"error, or spread c over a wider window. At that tol: {refusal}"
            ) from refusal
    is_complex = setup.A.is_complex or right_hand_side.is_complex
    return by_amplitude.predicted_cost(run, node, size, quantity, error, is_complex, options.seed)


def _priced_circuit(setup: Setup, b: RightHandSide) -> tuple[Method, Node, float]:
    """The run, its circuit and ‖x‖. Where nothing can tell that norm, alpha stands for it."""
    run, length = setup.circuit(b, None)
    node = calibrating(setup.A, b, run, length, partial(setup.runnable, b, None))
    assert node.calibrator is not None
    return run, node, node.calibrator.quickly().size or float(node.alpha)


def _warn_of_loose(c: RightHandSide, tol: float) -> None:
    """An exact value has no error bar, which could hold the error of c's own circuit."""
    share = c.error / float(norm(c.entries))
    if share > ERROR_FACTOR * tol:
        warn(
            f"c is an encoding whose error may be {share:.2g} of its norm, which is above 1000·tol. "
            "Make that encoding finer, or raise tol.",
            ConvergenceWarning,
        )


def _not_zero(c: RightHandSide) -> RightHandSide:
    is_listed = c.circuit is None and c.field is None
    if is_listed and not np.any(c.entries if c.shared_entry is None else c.shared_entry):
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    return c


def _check_simulable(call: EstimateCall, c: RightHandSide, options: Options) -> None:
    """Refuse a grid that is too large for amplitude estimation, with what a call would take."""
    A = call.setup.A
    if A.can_be_written or not A.has_grid_steps:
        return
    options = with_method_for(A, call.b, replace(options, method=options.method or "accelerated"))
    run, steps = Setup(A, options).circuit(call.b, call.x0)
    formula = Overlap(c, A.shape[1], are_changed=False).formula(run.system, run.encode(steps))
    raise ValueError(
        f"The grid is too large to simulate, so there are no counts. Each call would take "
        f"{size_of(grover(formula.circuit, False, 0))}. Use a smaller grid, or estimate_calls for the cost."
    )
