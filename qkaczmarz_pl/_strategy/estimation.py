"""⟨c|x⟩ from counts: by plain shots, or by amplitude estimation."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._encoding.feasibility import open_for, size_of
from .._encoding.node import Node, Reference
from .._gates.base import Operator, unqueued
from .._gates.circuit import as_gates, expand, lower
from .._gates.controlled import inverted
from .._gates.devices import LOCAL_SIMULATORS, DeviceLike, run_whole
from .._gates.sampling import probabilities
from .._gates.states import tree_state
from .._methods.base import Method
from .._problem.matrix import times
from .._problem.spectrum import spectrum
from .._problem.system import System
from .._running.amplitude import Draw, by_law, estimate, grover
from .._running.loop import finish
from .._running.measurement import make_source
from .._running.plan import Plan
from .._running.readout import Estimate, read_overlap
from .._simulation.scan import is_scan_device
from .._solution import ConvergenceWarning
from .._support.arrays import ROUNDING, Array, norm, padded
from .._support.warning import warn

_RISK = 0.05  # that an estimate misses its error, shared among its parts
_WIDTHS = 3  # standard errors in half of an interval, at the risk that one of its rounds may take
_FINEST = 1e-9  # of an amplitude: a finer one takes more rounds than an angle has digits for
_ROOM = 1000  # by which a circuit's alpha can exceed ‖x‖, so that an error which is advised will do
_BIAS_SHARE = 0.1  # of the error, for the circuit's own. The estimate takes the rest
_TIGHTENINGS = 4  # of tol. One is nearly always enough, since the error goes with the residual
_SMALL = 5000, 2**24  # operators, and those times amplitudes, up to which a circuit runs in under a second


class _Part(NamedTuple):
    """An amplitude to estimate, the gates that bring it to |0…0⟩, and the value's change with it."""

    amplitude: complex
    after: list[Operator]
    weight: float


def size_of_call(run: Method, steps: int) -> str:
    """That of one call for a constant c, in words."""
    node = run.encode(steps)
    return size_of(grover(node, _undoing(None, node, run.system.matrix.num_wires), False, 0))


def check_reachable(system: System, c: Array, error: float) -> None:
    """Refuse, before any run, an error that is below the digits of an amplitude."""
    misfit = system.beta - times(system.matrix.unit, system.start)
    gradient = times(system.matrix.unit.conj().T, misfit)
    if not gradient.any():
        return
    reach = float(norm(system.functional(c)[0]))
    # ‖r‖² = ⟨Aᴴr, x − x0⟩, so x is at least this far from its start.
    least_distance = norm(misfit) ** 2 / norm(gradient)
    if error < _FINEST * reach * least_distance / 2:
        most_distance = norm(misfit) / spectrum(system.matrix.unit).smallest + norm(system.start)
        raise _too_fine(error, float(_ROOM * _FINEST * reach * most_distance))


def _too_fine(error: float, enough: float) -> ValueError:
    return ValueError(f"error={error:g} is finer than doubles can follow here. Pass {enough:.1g} or more.")


def _long_enough(plan: Plan, system: System, c: Array, error: float) -> tuple[Plan, Method, int]:
    """The run and its steps. An open length grows until the circuit's own error is a small part of it."""
    run = plan.with_options(device="default.qubit").begin(system)
    if plan.schedule.steps is not None:
        return plan, run, plan.schedule.steps
    progress = plan.options.progress
    verdict = finish(run, plan.stopping, progress)
    for _ in range(_TIGHTENINGS):
        solution = verdict.solution
        bias = _bias(c, solution.x, solution.error or 0.0)
        if verdict.finding or bias <= _BIAS_SHARE * error:
            break
        tighter = plan.with_options(tol=float(verdict.strict) * max(1e-6, 0.5 * _BIAS_SHARE * error / bias))
        longer = tighter.with_options(device="default.qubit").begin(system)
        attempt = finish(longer, tighter.stopping, progress)
        if not attempt.solution.residual < solution.residual:
            break
        plan = tighter
        run = longer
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


def by_shots(plan: Plan, system: System, c: Array) -> Estimate:
    measurement = plan.options.measurement
    assert measurement is not None
    run = plan.begin(system)
    source, ideal = make_source(run, measurement, plan.stopping, plan.options.progress)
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
def by_amplitude(plan: Plan, system: System, c: Array, error: float) -> Estimate:
    """⟨c|x⟩ = constant + gain·a/(offset + t), for the amplitudes a of c and t of the reservoir."""
    options = plan.options
    runs_rounds = options.simulation == "gates" or not is_scan_device(options.device)
    plan, run, steps = _long_enough(plan, system, c, error)
    node = run.encode(steps)
    unit, offset, origin = node.reference or Reference(node.alpha, 1.0)
    state, constant = system.functional(c)
    state = state / system.scale
    constant = constant + (state.conj() * origin).sum()
    gain = float(unit * norm(state))

    # The noiseless run only shares the error out. The value comes from the counts.
    held, t = _amplitudes(run, plan, node, steps)
    _warn_of_bias(system, system.unknowns((origin + unit * held / (offset + t)) / system.scale), c, error)
    a = complex(np.vdot(state / norm(state), held))
    reference = float(abs(offset + t))
    parts = [_Part(a, _undoing(state, node, system.matrix.num_wires), gain / reference)]
    if node.reference:
        parts.append(_Part(t, [qml.X(node.reservoir)], gain * abs(a) / reference**2))
    phases = (1, 1j) if system.is_complex or np.iscomplexobj(state) else (1,)
    count = len(parts) * len(phases)

    rng = np.random.default_rng(options.seed)
    amplitudes = [0j, 0j]
    spread = 0.0
    calls = cnots = 0
    for number, part in enumerate(parts):
        aim = min(0.1 * reference, (1 - _BIAS_SHARE) * error / (count * max(part.weight, 1e-300)))
        if not aim >= _FINEST:
            raise _too_fine(error, 2 * error * _FINEST / aim if aim else math.inf)
        for phase in phases:
            circuit = partial(grover, node, part.after, phase == 1j)
            if runs_rounds:
                draw = _on_device(circuit, options.device, rng)
            else:
                draw = by_law((part.amplitude / phase).real, rng)
            found = estimate(draw, aim, _RISK / count)
            amplitudes[number] += phase * found.value
            spread = math.hypot(spread, part.weight * found.margin)
            calls += found.calls
            cnots += found.calls * (circuit(1).tally.cost().cnots - circuit(0).tally.cost().cnots) // 2

    value = complex(constant + gain * amplitudes[0] / (offset + amplitudes[1]))
    is_real = system.has_real_answer and not np.iscomplexobj(c)
    result = Estimate(value.real if is_real else value, spread / _WIDTHS)
    result.calls = calls
    result.cnots = cnots
    result.simulation = "shots" if runs_rounds else "formula"
    return result


def _amplitudes(run: Method, plan: Plan, node: Node, steps: int) -> tuple[Array, complex]:
    """Those of x and of the reservoir: from the gates if they are few, and else from the kernel."""
    operators = node.tally.primitives
    is_small = operators <= _SMALL[0] and operators << node.num_wires <= _SMALL[1]
    if not run.has_kernel or (is_small and plan.options.simulation != "kernel"):
        x = run_whole(node.on(list(range(node.num_wires))), open_for(node, "lightning.qubit"))
        t = x[2 ** (node.num_wires - 1 - (node.reservoir or 0))]
    else:
        signal = run.signal(lambda: run.done == steps or finish(run, plan.stopping, plan.options.progress))
        assert signal.state is not None
        x, t = signal.state
    return x[: node.shape[0]], complex(t) if node.reference else 0j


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
        return round(shots * float(probabilities([gates], node.num_wires, opened, shots)[0, 0::2].sum()))

    return draw
