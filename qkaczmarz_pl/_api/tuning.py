"""Learn the relaxation by gradient descent through the circuit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml

from .._methods.probes import column_probes
from .._running.counting import record_solution
from .._running.measurement import measure
from .._running.options import Options
from .._running.plan import Plan
from .._setup.setup import Setup
from .._support import checks
from .._support.arrays import Array, ArrayLike, Scalar, is_traced
from .._support.precision import eager_double
from .._support.progress import progress_bar
from .._tracker import Tracker, check_tracker, record, tracking
from .._tuning import Tuning
from .arguments import Order, Prep, Rows, documented
from .checking import check_options
from .stages import checked_targets, set_up_circuit

_EDGE = 1e-6  # λ stays this far inside (0, 2)
_RESIDUAL_FLOOR = 1e-15  # below it the residual is rounding, and its logarithm has no useful gradient


@documented
def tune_relaxation(
    A: Rows | Sequence[Rows],
    b: ArrayLike | None = None,
    *,
    steps: int | None = None,
    per_step: bool = True,
    method: str | None = None,
    order: Order = "shuffled",
    seed: int = 0,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
    iterations: int = 300,
    success_weight: float = 0.0,
    prep: Prep = "tree",
    x0: ArrayLike | None = None,
    tau: float | None = None,
    progress: bool | None = None,
    noise_model: qml.NoiseModel | None = None,
    tracker: Tracker | None = None,
) -> Tuning:
    """Find the relaxation with the least residual after a fixed number of steps.

    The loss is (root-mean-square relative residual) / (success probability)^success_weight, and the
    optimiser descends its logarithm from λ = 1. The best schedule seen is returned.

    For "accelerated", the loss is the number of sweeps that shrink the error by a factor of e. The result
    has one λ for each row, and holds for any number of sweeps, so `steps` is not needed.

    Args:
        A: Any matrix that `solve` takes, or a list of matrices of one shape. Such a family gets one λ or one
            schedule for all, whose loss is the geometric mean of theirs. b is then the same for each.
        method: "linear", "projective", "accelerated" or "recursive". By default "linear", or for blocks
            and levels "accelerated".
        b: One right-hand side, a matrix whose columns are several, or None for all of them: b = Ax
            with x standard normal.
        per_step: One λ for each step or row, or one for all.
        optimizer: Any optax optimiser, also in `lookahead` or `MultiSteps`. By default a decaying Adam.
        iterations: The optimiser's steps.
        success_weight: How much the success probability counts. λ near 2 costs a lot of it.
        noise_model: Tune for the residual that this noise leaves, with every gate run on `default.mixed`.
            That suits only short circuits, and needs `steps` for every method.
        tracker: A `Tracker`, which gets one circuit for each right-hand side in each iteration. The gradient
            is the simulator's and takes none, nor does tuning on the gap.

    >>> import qkaczmarz_pl as qk
    >>> tuning = qk.tune_relaxation([[2, 1], [1, 3]], steps=6, order="cyclic", iterations=50)
    >>> bool(tuning.losses[-1] < tuning.losses[0] / 5)
    True
    """
    if is_traced(b, x0):
        raise TypeError("tune_relaxation cannot be traced. Under JAX, differentiate solve yourself.")
    options = check_options(
        method=method,
        prep=prep,
        order=order,
        steps=steps,
        seed=seed,
        progress=progress,
        tau=tau,
        noise_model=noise_model,
        device="default.qubit" if noise_model is None else "default.mixed",
    )
    measurement = options.measurement
    if measurement is not None and not (steps and options.first_method.has_kernel):
        raise ValueError("Tuning under noise needs steps, and a method other than 'recursive'. Pass those.")
    setups = _set_up_family(A if _is_family(A) else [A], options)
    plan = setups[0].plan
    slots = plan.schedule.slots
    if not slots:
        raise ValueError(
            f"steps must be an integer of at least 1, not {steps}: method={plan.method.name!r} is tuned "
            "for one length. Pass steps, or --steps on the command line."
        )
    check_tracker(tracker)
    iterations = checks.integer("iterations", iterations, 1)
    success_weight = checks.real("success_weight", success_weight, zero=True)
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optax.GradientTransformationExtraArgs(optimizer.init, optimizer.update)
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}.")
    members = [_Member.of(setup, b, x0) for setup in setups]

    def terms(raw: Array) -> tuple[Array, Scalar]:
        each = [member.terms(_relaxation(raw), bool(success_weight)) for member in members]
        value, log_chance = jnp.mean(jnp.array(each), axis=0)
        return value, -success_weight * log_chance

    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.15, iterations, alpha=0.05))
    with eager_double():
        raw, losses = _descend(terms, jnp.zeros(slots if per_step else ()), optimizer, iterations, progress)
        relaxation = np.array(_relaxation(raw))[()]
    if tracker is not None and (measurement is not None or not plan.method.repeats_sweep):
        with tracking(tracker):
            for member in members:
                tuned = replace(member.plan, relaxation=relaxation)
                _record_runs(tuned, member.targets, member.x0, iterations + 1)
    return Tuning(relaxation, losses, _circuit_of(plan))


def _is_family(A: object) -> TypeGuard[Sequence[object]]:
    """Whether it is a list of matrices, and not a matrix that is a list of rows."""
    if not (isinstance(A, list | tuple) and A):
        return False
    first = A[0]
    if isinstance(first, list | tuple):
        return bool(first) and np.ndim(first[0]) == 1
    return len(getattr(first, "shape", ())) == 2 or hasattr(first, "wires")


def _set_up_family(family: Sequence[object], options: Options) -> list[Setup]:
    """All take the first one's method, and must have its steps."""
    first = set_up_circuit(family[0], options)
    setups = [first, *(set_up_circuit(A, replace(options, method=first.options.method)) for A in family[1:])]
    for number, setup in enumerate(setups):
        if setup.A.shape != first.A.shape:
            raise ValueError(
                f"A[{number}] has shape {setup.A.shape}, but A[0] has {first.A.shape}. Pass matrices of one "
                "shape, or tune each by itself."
            )
        if setup.plan.schedule.slots != first.plan.schedule.slots:
            raise ValueError(
                f"A[{number}] takes other steps than A[0], so no one schedule fits both. Pass matrices with "
                "one pattern, or order='cyclic'."
            )
    return setups


class _Member(NamedTuple):
    """One matrix, with its right-hand sides, their weights in the loss, and the τ and gap of each."""

    plan: Plan
    targets: Array
    weights: Array
    x0: object
    estimates: dict[str, Scalar]

    @staticmethod
    def of(setup: Setup, b: object, x0: object) -> _Member:
        plan = setup.plan
        if b is None:
            probes = plan.method.probes if plan.options.measurement is None else column_probes
            targets, weights = probes(setup.plans.operator.matrix, plan.schedule.seed)
        else:
            targets, x0 = checked_targets(setup, b, x0)
            weights = np.full(len(targets), 1 / len(targets))
        with eager_double():
            estimates = jax.jit(jax.vmap(lambda b: plan.begin(plan.make_system(b, x0)).estimates()))(targets)
        return _Member(plan, targets, weights, x0, estimates)

    def terms(self, relaxation: Array, needs_chance: bool) -> tuple[Array, Array]:
        """The logarithms of its residual and of its success probability."""
        plan = self.plan
        measurement = plan.options.measurement
        schedule = replace(plan.schedule, relaxation=relaxation)

        def one(target: Array, given: dict[str, Scalar]) -> tuple[Scalar, Scalar | None]:
            run = replace(plan.begin(plan.make_system(target, self.x0)), schedule=schedule, given=given)
            if measurement is not None:
                numbers = measure(run, measurement, plan.stopping, False).numbers
                return numbers.history[-1], numbers.probability
            return run.loss(), run.success_probability() if run.done else 1.0

        residuals, probabilities = jax.vmap(one)(self.targets, self.estimates)
        value = jnp.log(self.weights @ jnp.square(residuals) + _RESIDUAL_FLOOR**2) / 2
        return value, jnp.log(self.weights @ jnp.asarray(probabilities) if needs_chance else 1.0)


def _circuit_of(plan: Plan) -> tuple[tuple[str, object], ...]:
    """The keywords for which a tuning holds. That of the accelerated method holds for any length."""
    options = plan.options
    order = options.order if isinstance(options.order, str | None) else tuple(options.order.tolist())
    steps = None if plan.method.repeats_sweep else plan.schedule.steps
    return ("method", plan.method.name), ("order", order), ("seed", options.seed), ("steps", steps)


def _record_runs(plan: Plan, targets: Array, x0: object, repeats: int) -> None:
    """Count the plan's circuit for each b that many times. Its gates do not depend on λ."""
    for target in targets:
        once = Tracker()
        with tracking(once):
            solution = plan.finish(plan.begin(plan.make_system(target, x0)), plan.stopping).solution
            record_solution(solution, is_measured=plan.options.measurement is not None)
        totals = once.totals
        record(pilot_steps=totals.pop("pilot_steps"), **{name: repeats * n for name, n in totals.items()})


def _relaxation(raw: Array) -> Array:
    return 1 + (1 - _EDGE) * jnp.tanh(raw / 2)


def _looks_ahead(optimizer: optax.GradientTransformation, raw: Array) -> bool:
    """Whether it keeps fast and slow parameters. Asked with plain ones, `lookahead` would log a warning."""
    try:
        memory = jax.eval_shape(optimizer.init, optax.LookaheadParams.init_synced(raw))
    except (TypeError, ValueError, AttributeError):  # it takes only an array
        return False
    return isinstance(memory, optax.LookaheadState)


def _descend(
    terms: Callable[[Array], tuple[Array, Scalar]],
    raw: Array,
    optimizer: optax.GradientTransformation,
    iterations: int,
    progress: bool | None,
) -> tuple[Array, np.ndarray]:
    """The best parameters seen, and the losses along the way with the best one last.

    `terms` gives the residual's and the probability's part of the loss's logarithm. The second is phased
    in, because from the start it pulls λ to 0, a poor local minimum where nothing is spent or solved.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    looks_ahead = _looks_ahead(optimizer, raw)
    parameters = optax.LookaheadParams.init_synced(raw) if looks_ahead else raw

    @jax.jit
    def update(
        parameters: optax.Params, memory: optax.OptState, share: Array
    ) -> tuple[optax.Params, optax.OptState, Array, Array]:
        def objective(raw: Array) -> tuple[Array, Array]:
            residual, penalty = terms(raw)
            return residual + share * penalty, residual + penalty

        raw = parameters.fast if looks_ahead else parameters
        (value, whole), gradient = jax.value_and_grad(objective, has_aux=True)(raw)
        extras = {"value": value, "grad": gradient, "value_fn": lambda raw: objective(raw)[0]}
        try:
            change, memory = optimizer.update(gradient, memory, parameters, **extras)
        except (TypeError, ValueError, AttributeError) as error:
            raise TypeError(
                f"This optimiser needs more than the value, grad and value_fn that it is given: {error}. "
                "Use another, put lookahead outermost, or differentiate solve in a loop of your own."
            ) from error
        return optax.apply_updates(parameters, change), memory, raw, whole

    memory = optimizer.init(parameters)
    best = np.inf, raw
    losses = []
    with progress_bar(progress, iterations + 1, "Tuning", " iterations") as bar:
        for iteration in range(iterations + 1):
            parameters, memory, raw, value = update(parameters, memory, min(1.0, 2 * iteration / iterations))
            value = float(value)
            if not np.isfinite(value):
                raise ValueError(
                    f"The loss is not finite at iteration {iteration}. Lower the optimiser's learning rate. "
                    "With success_weight, also check that b is not zero, which makes the probability zero."
                )
            losses.append(value)
            best = min(best, (value, raw), key=lambda pair: pair[0])
            bar.update()
    return best[1], np.exp([*losses[:-1], best[0]])
