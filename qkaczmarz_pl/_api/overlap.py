"""The entry points `overlap` and `estimate_calls`: ⟨c|x⟩, and what it costs."""

from __future__ import annotations

from collections.abc import Sequence

import pennylane as qml

from .._estimation.by_amplitude import CallCost
from .._gates.devices import DeviceLike
from .._operators import read_b, read_c
from .._problem.matrix import MatrixLike
from .._running.readout import Estimate
from .._setup.setup import Setup
from .._support.arrays import ArrayLike, is_traced
from .._tracker import Tracker, tracking
from .arguments import Order, Prep, Rows, documented
from .checking import check_options, check_start
from .estimates import calls_on
from .numbers import Asker, Number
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
    tracker: Tracker | None = None,
) -> Estimate:
    """Measure ⟨c|x⟩ = Σ conj(c_i) x_i without reading x out, and return it with its standard error.

    For a given ‖c‖ and success probability, the error does not grow with the number of unknowns.
    Without `shots` or `error`, the value is exact.

    This is a JAX function of A, b, c and x0, and of the coefficients and angles in them. Where the value is
    measured, so is each derivative, and `seed` may be traced too.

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
    options = check_options(
        method=method,
        prep=prep,
        order=order,
        relaxation=relaxation,
        tol=tol,
        steps=steps,
        max_steps=max_steps,
        seed=0 if is_traced(seed) else seed,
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
    number = Number(Asker(options), is_mean=False, error=error)
    with tracking(tracker):
        return number.of(A, b, c, x0, seed if is_traced(seed) else options.seed)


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
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    tau: float | None = None,
    gap: float | None = None,
    amplify: bool | float = False,
    precondition: MatrixLike | str | bool | None = None,
    restrictions: Sequence[MatrixLike] | None = None,
) -> CallCost:
    """Predict the `calls`, `cnots`, `qubits` and `t_count(error)` of `overlap(A, b, c, error=error)`.

    Nothing is measured, so the system may be far too large to simulate. The circuit is the one that
    `overlap` would take. The calls are a mean over seeds, for the costliest direction that c may have. If
    no simulation can estimate ‖x‖, your `tau` is taken for it, and the calls are as far off as that is.

    Args:
        c: As for `overlap`.
        error: The precision of the value, with a chance of 95%.
        method: As for `overlap`.

    >>> import qkaczmarz_pl as qk
    >>> line = qk.Stencil([-1, 3, -1], 2**30)
    >>> cost = qk.estimate_calls(line, 1, 2.0**-30, error=0.01)
    >>> cost.calls < 10**6 and cost.cnots < cost.t_count(1e-3)
    True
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
        tau=tau,
        gap=gap,
        amplify=amplify,
        precondition=precondition,
        restrictions=restrictions,
    )
    operator = concrete_operator(A, options)
    right_hand_side = read_b(operator, b)
    start = check_start(operator, right_hand_side, x0)
    return calls_on(Setup(operator, options), right_hand_side, start, read_c(operator, c), error)
