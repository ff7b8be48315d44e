"""The entry point `overlap`: one number of x, exactly, from shots, or by amplitude estimation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pennylane as qml

from .._encoding.feasibility import open_for, size_of
from .._encoding.node import Node, Reference
from .._gates.base import Operator, unqueued
from .._gates.circuit import as_gates, expand, lower
from .._gates.controlled import inverted
from .._gates.devices import LOCAL_SIMULATORS, DeviceLike, is_mixed, run_whole
from .._gates.sampling import probabilities
from .._gates.states import tree_state
from .._methods.base import Method
from .._problem.matrix import MatrixLike, times
from .._problem.spectrum import spectrum
from .._problem.stencil import Stencil, entries_of, right_hand_side
from .._problem.system import System
from .._running.amplitude import Draw, by_law, estimate, grover
from .._running.loop import finish
from .._running.measurement import make_source
from .._running.plan import Plan
from .._running.readout import Estimate, read_overlap
from .._simulation.scan import is_scan_device
from .._solution import ConvergenceWarning
from .._strategy import default
from .._strategy.choice import choose
from .._support import checks
from .._support.arrays import ROUNDING, Array, ArrayLike, is_traced, norm, padded
from .._support.limits import MAX_STENCIL_ENTRIES
from .._support.warning import warn
from .arguments import Arguments, Order, Prep, Rows, documented
from .checking import check_plan

_RISK = 0.05  # that an estimate misses its error, shared among its parts
_WIDTHS = 3  # standard errors in half of an interval, at the risk that one of its rounds may take
_FINEST = 1e-9  # of an amplitude: a finer one takes more rounds than an angle has digits for
_ROOM = 1000  # by which a circuit's alpha can exceed ‖x‖, so that an error which is advised will do
_BIAS_SHARE = 0.1  # of the error, for the circuit's own. The estimate takes the rest
_TIGHTENINGS = 4  # of tol. One is nearly always enough, since the error goes with the residual
_SMALL = 5000, 2**24  # operators, and those times amplitudes, up to which a circuit runs in under a second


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
    given = Arguments(**{name: value for name, value in locals().items() if name not in ("c", "error")})
    if is_traced(b, c, x0, relaxation):
        raise TypeError("overlap cannot be traced. Under JAX, take jnp.vdot(c, solve(A, b, ...).x).")
    if error is not None:
        error = _check_error(given, error)
        given = given if method is not None or steps is not None else replace(given, method="auto")
    plan = check_plan(given, may_choose=True, reads_state=error is None)
    state = right_hand_side(A, c) if isinstance(A, Stencil) else c
    state = checks.vector("c", state, plan.problem.A.shape[1], "columns")
    if not state.any():
        raise ValueError("c is zero, so it is no state to measure against. Its overlap with any x is 0.")
    if plan.measurement is None and error is None:
        solution = default.solve(plan, method is not None).report()
        exact = Estimate(np.vdot(state, solution.x).item(), 0.0)
        exact.simulation = solution.simulation
        return exact
    if error is not None:
        _check_reachable(plan, state, error)
    plan = choose(plan, min(0.5, plan.tol or Arguments.tol)).plan if plan.is_auto else plan
    if error is not None:
        return _by_amplitude(plan, state, error, simulation)
    return _by_shots(plan, state)


def _check_error(given: Arguments, error: float) -> float:
    if given.shots is not None or getattr(given.device, "shots", None):
        raise ValueError("error and shots are two ways to set the precision. Pass only one of them.")
    if given.noise_model is not None or is_mixed(given.device):
        raise ValueError(
            "Amplitude estimation needs long circuits without noise. Pass shots in place of error."
        )
    if isinstance(A := given.A, Stencil) and entries_of(A) > MAX_STENCIL_ENTRIES and given.method != "auto":
        run = check_plan(replace(given, method=given.method or "accelerated"), runs=False).begin()
        node = run.encode(run.schedule.steps or run.predicted_steps())
        test = grover(node, _undoing(None, node, run.system.matrix.num_wires), False, 0)
        raise ValueError(
            f"The grid is too large to simulate, so there are no counts. "
            f"Each call would take {size_of(test)}. Use a smaller grid, or encode for the circuit."
        )
    return checks.real("error", error)


def _check_reachable(plan: Plan, c: Array, error: float) -> None:
    """Refuse, before any run, an error that is below the digits of an amplitude."""
    system = plan.make_system(plan.b, plan.x0)
    misfit = system.beta - times(system.matrix.unit, system.start)
    gradient = times(system.matrix.unit.conj().T, misfit)
    if not gradient.any():
        return
    reach = float(norm(system.functional(c)[0]))
    # ‖r‖² = ⟨Aᴴr, x − x0⟩, so x is at least this far from its start.
    least_distance = norm(misfit) ** 2 / norm(gradient)
    if error < _FINEST * reach * least_distance / 2:
        most_distance = norm(misfit) / spectrum(system.matrix.unit).smallest + norm(system.start)
        raise _too_fine(error, _ROOM * _FINEST * reach * most_distance)


def _too_fine(error: float, enough: float) -> ValueError:
    return ValueError(f"error={error:g} is finer than doubles can follow here. Pass {enough:.1g} or more.")


def _long_enough(plan: Plan, c: Array, error: float) -> tuple[Plan, Method, int]:
    """The run and its steps. An open length grows until the circuit's own error is a small part of it."""
    run = replace(plan, device="default.qubit").begin()
    if plan.schedule.steps is not None:
        return plan, run, plan.schedule.steps
    verdict = finish(run, plan.stopping, plan.progress)
    for _ in range(_TIGHTENINGS):
        solution = verdict.solution
        bias = _bias(c, solution.x, solution.error or 0.0)
        if verdict.finding or bias <= _BIAS_SHARE * error:
            break
        tighter = replace(plan, tol=float(verdict.strict) * max(1e-6, 0.5 * _BIAS_SHARE * error / bias))
        longer = replace(tighter, device="default.qubit").begin()
        attempt = finish(longer, tighter.stopping, plan.progress)
        if not attempt.solution.residual < solution.residual:
            break
        plan, run = tighter, longer
        verdict = attempt._replace(finding="")  # the user's tol is met, and `_warn_of_bias` judges the rest
    return plan, run, verdict.report().steps


def _bias(c: Array, x: Array, relative_error: float) -> float:
    """By how much ⟨c|x⟩ can be off, for an x with that error."""
    if not math.isfinite(relative_error):
        return math.inf
    return float(norm(c) * norm(x) * relative_error)


def _warn_of_bias(system: System, iterate: Array, c: Array, error: float) -> None:
    bias = _bias(c, system.answer(iterate), float(system.error(iterate, 0.0)))
    if bias > error:
        warn(
            f"The circuit's own x may put the value off by {bias:.2g}, which is more than error={error:g}. "
            "The estimate is within error of that circuit's value only. Leave out steps, or raise steps, "
            "max_steps or error.",
            ConvergenceWarning,
        )


def _by_shots(plan: Plan, c: Array) -> Estimate:
    assert plan.measurement is not None
    source, ideal = make_source(run := plan.begin(), plan.measurement, plan.stopping, plan.progress)
    if ideal is not None:
        ideal.report()
    state, constant = run.system.functional(c)
    is_complex = run.system.is_complex or np.iscomplexobj(state)
    value, stderr = read_overlap(source, padded(state, 2**run.system.matrix.num_wires), is_complex)
    value = value + constant + (state.conj() * source.signal.origin).sum()
    if run.system.has_real_answer and not np.iscomplexobj(c):
        value = np.real(value)
    found = Estimate(np.asarray(value).item(), float(stderr))
    found.simulation = plan.simulation
    found.calls = source.spent or None
    return found


@unqueued
def _by_amplitude(plan: Plan, c: Array, error: float, simulation: str | None) -> Estimate:
    """⟨c|x⟩ = constant + gain·a/(offset + t), for the amplitudes a of c and t of the reservoir."""
    runs_rounds = simulation == "gates" or not is_scan_device(plan.device)
    plan, run, steps = _long_enough(plan, c, error)
    node, system, rng = run.encode(steps), run.system, np.random.default_rng(plan.seed)
    state, constant = system.functional(c)
    state, (unit, offset, origin) = state / system.scale, node.reference or Reference(node.alpha, 1.0)
    constant, gain = constant + (state.conj() * origin).sum(), float(unit * norm(state))
    held, t = _amplitudes(run, plan, node, steps, simulation)
    _warn_of_bias(system, system.unknowns((origin + unit * held / (offset + t)) / system.scale), c, error)
    a, is_complex = complex(np.vdot(state / norm(state), held)), system.is_complex or np.iscomplexobj(state)
    # The noiseless run only shares the error out. The value comes from the counts.
    parts = [(a, _undoing(state, node, system.matrix.num_wires), float(gain / abs(offset + t)))]
    parts += (
        [(t, [qml.X(node.reservoir)], float(gain * abs(a) / abs(offset + t) ** 2))] if node.reference else []
    )
    count, found, spread, calls, cnots = len(parts) * (1 + is_complex), [0j, 0j], 0.0, 0, 0
    for k, (amplitude, after, weight) in enumerate(parts):
        if (
            not (
                aim := min(
                    0.1 * float(abs(offset + t)), (1 - _BIAS_SHARE) * error / (count * max(weight, 1e-300))
                )
            )
            >= _FINEST
        ):
            raise _too_fine(error, 2 * error * _FINEST / aim if aim else math.inf)
        for phase in (1, 1j)[: 1 + is_complex]:
            circuit = partial(grover, node, after, phase == 1j)
            draw = (
                _on_device(circuit, plan.device, rng)
                if runs_rounds
                else by_law((amplitude / phase).real, rng)
            )
            part = estimate(draw, aim, _RISK / count)
            found[k], spread, calls = (
                found[k] + phase * part.value,
                math.hypot(spread, weight * part.margin),
                calls + part.calls,
            )
            cnots += part.calls * (circuit(1).tally.cost().cnots - circuit(0).tally.cost().cnots) // 2
    value = complex(constant + gain * found[0] / (offset + found[1]))
    is_real = system.has_real_answer and not np.iscomplexobj(c)
    result = Estimate(value.real if is_real else value, spread / _WIDTHS)
    result.calls, result.cnots = calls, cnots
    result.simulation = "shots" if runs_rounds else "formula"
    return result


def _amplitudes(
    run: Method, plan: Plan, node: Node, steps: int, simulation: str | None
) -> tuple[Array, complex]:
    """Those of x and of the reservoir: from the gates if they are few, and else from the kernel."""
    size, operators = node.shape[0], node.tally.primitives
    is_small = operators <= _SMALL[0] and operators << node.num_wires <= _SMALL[1]
    if not run.has_kernel or (is_small and simulation != "kernel"):
        state = run_whole(node.on(list(range(node.num_wires))), open_for(node, "lightning.qubit"))
        return state[:size], complex(state[2 ** (node.num_wires - 1 - (node.reservoir or 0))]) * bool(
            node.reference
        )
    kept = run.signal(lambda: run.done == steps or finish(run, plan.stopping, plan.progress)).state
    assert kept is not None
    return kept[0][:size], complex(kept[1]) * bool(node.reference)


def _undoing(c: Array | None, node: Node, width: int) -> list[Operator]:
    """Gates that take c to |0…0⟩. None stands for a constant, which takes only Hadamards."""
    wires = range(node.num_wires - width, node.num_wires)
    if c is not None and (len(c) < 2**width or abs(c - c[0]).max() > ROUNDING * abs(c[0])):
        return inverted(tree_state(padded(c / norm(c), 2**width), wires, slack=False))
    return [*map(qml.H, wires), qml.GlobalPhase(0.0 if c is None else np.angle(c[0]))]


def _on_device(circuit: Callable[[int], Node], device: DeviceLike, rng: np.random.Generator) -> Draw:
    def draw(rounds: int, shots: int) -> int:
        node = circuit(rounds)
        opened = open_for(node, device, as_gates=True, seed=int(rng.integers(2**31)))
        gates = (as_gates if opened.name in LOCAL_SIMULATORS else expand)(
            lower(node.build(list(range(node.num_wires))))
        )
        return round(shots * probabilities([gates], node.num_wires, opened, shots)[0, 0::2].sum())

    return draw
