"""The entry point `expval`: the mean of an observable in x."""

from __future__ import annotations

from collections.abc import Sequence

import pennylane as qml

from .._estimation import by_amplitude, by_shots
from .._estimation.quantities import Mean
from .._gates.devices import DeviceLike
from .._operators.observable import check_observable
from .._problem.matrix import MatrixLike
from .._running.readout import Estimate
from .._support.arrays import ArrayLike, is_traced, wires_for
from .arguments import Order, Prep, Rows, documented
from .checking import check_options
from .estimates import check_estimate, exact, real_part
from .stages import concrete_operator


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
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    device: DeviceLike = "default.qubit",
    shots: int | None = None,
    progress: bool | None = None,
    tau: float | None = None,
    gap: float | None = None,
    noise_model: qml.NoiseModel | None = None,
    simulation: str | None = None,
    restrictions: Sequence[MatrixLike] | None = None,
    error: float | None = None,
) -> Estimate:
    """⟨x|O|x⟩ for an observable O, with the true norm of x, and its standard error.

    Without `shots` or `error`, the value is exact. For the mean in the normalised state, divide by that of
    `qml.I(0)`.

    Args:
        observable: Any PennyLane observable on the wires of x. If A is made of PennyLane operators, those
            have its labels. Otherwise they are 0, 1, …, from the highest bit on.
        method: With `shots` or `error` one circuit, by default "accelerated". Otherwise as in `solve`.
        shots: Measure the observable with this many shots in each setting.
        error: Use amplitude estimation, until the value is within this with a chance of 95%. As in
            `overlap`, its counts come from a formula unless you pass simulation="gates" or a device.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> round(qk.expval([[2, 1], [1, 3]], [3, 5], qml.Z(0)).value, 6)
    -1.32
    """
    if is_traced(b, relaxation):
        raise TypeError("expval cannot be traced. Under JAX, take the mean yourself, from solve(A, b).x.")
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
        noise_model=noise_model,
        simulation=simulation,
        restrictions=restrictions,
    )
    operator = concrete_operator(A, options)
    checked = check_observable(observable, max(1, wires_for(operator.shape[1])), operator.provenance.labels)
    call = check_estimate(operator, b, None, options, error, needs_own_unknowns=True)
    if call.is_exact:
        solution = call.setup.solve(call.b, None).report()
        return exact(checked.mean(solution.x), solution)
    if call.setup.options.is_auto:
        raise ValueError(
            "method='auto' may scale x, which then cannot be measured as it is. Leave method out."
        )
    plan, system = call.circuit()
    if call.error is None:
        return by_shots.mean(plan, system, Mean(checked), call.inherited_error)
    return real_part(by_amplitude.estimated(plan, system, Mean(checked), call.error, call.inherited_error))
