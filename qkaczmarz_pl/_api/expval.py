"""The entry point `expval`: the mean of an observable in x."""

from __future__ import annotations

from collections.abc import Sequence

import pennylane as qml

from .._gates.devices import DeviceLike
from .._problem.matrix import MatrixLike
from .._running.readout import Estimate
from .._support.arrays import ArrayLike, is_traced
from .._tracker import Tracker, tracking
from .arguments import Order, Prep, Rows, documented
from .checking import check_options
from .numbers import Asker, Number


@documented
def expval(
    A: Rows,
    b: ArrayLike,
    observable: qml.operation.Operator,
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
    """Measure ⟨x|O|x⟩ with the true norm of x, and return it with its standard error.

    Without `shots` or `error`, the value is exact. For the mean in the normalised state, divide by that of
    `qml.I(0)`.

    This is a JAX function of A, b and the observable, and of the coefficients and angles in them. Where the
    value is measured, so is each derivative, and `seed` may be traced too.

    Args:
        observable: Any PennyLane observable on the wires of x. If A is made of PennyLane operators, those
            have its labels. Otherwise they are 0, 1, …, from the highest bit on.
        method: With `shots` or `error` one circuit, by default "accelerated". Otherwise as in `solve`.
        x0: The first iterate. It and `precondition` serve only the exact value.
        shots: Measure the observable with this many shots in each setting.
        error: Use amplitude estimation, until the value is within this with a chance of 95%. As in
            `overlap`, its counts come from a formula unless you pass simulation="gates" or a device.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> round(qk.expval([[2, 1], [1, 3]], [3, 5], qml.Z(0)).value, 6)
    -1.32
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
    number = Number(Asker(options), is_mean=True, error=error)
    with tracking(tracker):
        return number.of(A, b, observable, x0, seed if is_traced(seed) else options.seed)
