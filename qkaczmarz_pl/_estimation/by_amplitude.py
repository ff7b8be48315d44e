"""One number of x by amplitude estimation, and what that would cost."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._encoding import leaves
from .._encoding.block_encoding import BlockEncoding
from .._encoding.feasibility import open_for, size_of
from .._encoding.node import Calibration, Node, Reference
from .._encoding.resources import Resources
from .._gates.base import unqueued
from .._gates.circuit import as_gates, expand, lower
from .._gates.devices import LOCAL_SIMULATORS, DeviceLike, run_whole
from .._gates.sampling import probabilities
from .._problem.matrix import times
from .._problem.spectrum import spectrum
from .._problem.system import System
from .._running.amplitude import Draw, Interval, by_law, estimate, grover, projected
from .._running.loop import finish
from .._running.readout import Estimate
from .._simulation.scan import is_scan_device
from .._solution import ConvergenceWarning
from .._support import checks
from .._support.arrays import Array, norm
from .._support.warning import warn
from .._tracker import active_trackers, record
from .circuits import BIAS_SHARE, Sized
from .quantities import Formula, Inherited, Quantity

_RISK = 0.05  # that an estimate misses its error, shared among its parts
_WIDTHS = 3  # standard errors in half of an interval, at the risk that one of its rounds may take
_FINEST = 1e-9  # of an amplitude: a finer one takes more rounds than an angle has digits for
_ROOM = 1000  # by which a circuit's alpha can exceed ‖x‖, so that an error which is advised will do
_SMALL = 5000, 2**24  # operators, and those times amplitudes, up to which a circuit runs in under a second
_REHEARSALS = 16  # whose mean number of calls is good to a tenth


class _Part(NamedTuple):
    """One real number to estimate: the real or imaginary part of a circuit's first amplitude."""

    circuit: Node
    is_reference: bool
    phase: complex
    weight: float  # the value's change with it
    aim: float

    def test(self, rounds: int) -> Node:
        return grover(self.circuit, self.phase == 1j, rounds)

    @property
    def cnots(self) -> int:
        """Those of one call, with its half of a round's reflections."""
        return (self.test(1).tally.cost().cnots - self.test(0).tally.cost().cnots) // 2


@unqueued
def _parts(
    formula: Formula, power: int, node: Node, a: complex, reference: float, error: float
) -> list[_Part]:
    """The error is shared evenly among them, for amplitudes near these."""
    circuits = [(formula.circuit, False, formula.gain / reference**power)]
    if node.reference is not None and node.reservoir is not None:
        one = leaves.leaf([qml.X(0)], 1, (2, 1), 1.0, "state")
        weight = power * formula.gain * abs(a) / reference ** (power + 1)
        circuits.append((projected(node, one, [node.reservoir]), True, weight))
    phases = (1, 1j) if formula.is_complex else (1,)
    share = (1 - BIAS_SHARE) * error / (len(circuits) * len(phases))
    parts = []
    for circuit, is_reference, weight in circuits:
        aim = min(0.1 * reference, share / max(weight, 1e-300))
        if not aim >= _FINEST:
            raise _too_fine(error, 2 * error * _FINEST / aim if aim else math.inf)
        parts += [_Part(circuit, is_reference, phase, weight, aim) for phase in phases]
    return parts


@unqueued
def estimated(
    circuit: Sized, quantity: Quantity, error: float, inherited: Inherited, is_complex: bool
) -> Estimate:
    """The value from the counts of that circuit. `is_complex` says whether A or b may be."""
    plan, run, steps, node = circuit
    system = run.system
    options = plan.options
    runs_rounds = options.simulation == "gates" or not is_scan_device(options.device)
    formula = _formula(circuit, quantity, is_complex)
    unit, offset, origin = node.reference or Reference(node.alpha, 1.0)
    # The noiseless run only shares the error out. The value comes from the counts.
    if system.matrix.is_written:
        held, t = _amplitudes(circuit, prefers_gates=options.simulation != "kernel")
        iterate = system.unknowns((origin + unit * held / (offset + t)) / system.scale)
        size = float(norm(system.answer(iterate)))
        bias = quantity.most_bias(size, float(system.error(iterate, 0.0)), inherited(size))
    else:
        calibration = _simulated(node, formula)
        assert calibration.amplitudes is not None
        held, t = calibration.amplitudes, _reservoir_amplitude(node, calibration)
        bias = quantity.bias(calibration.size, calibration.error)
    _warn_of_bias(bias, error)
    true = quantity.amplitude(system, held), t
    parts = _parts(formula, quantity.power, node, true[0], float(abs(offset + t)), error)

    rng = np.random.default_rng(options.seed)
    found = [0j, 0j]
    spread = 0.0
    calls = cnots = 0
    for part in parts:
        if runs_rounds:
            draw = _on_device(part.test, options.device, rng)
        else:
            draw = by_law((true[part.is_reference] / part.phase).real, rng)
        if active_trackers():
            draw = _counted(draw, part.test, steps * (1 if part.is_reference else quantity.power))
        interval = estimate(draw, part.aim, _RISK / len(parts))
        found[part.is_reference] += part.phase * interval.value
        spread = math.hypot(spread, part.weight * interval.margin)
        calls += interval.calls * (1 if part.is_reference else quantity.power)
        cnots += interval.calls * part.cnots

    record(pilot_steps=int(run.pilot_steps))
    value = formula.constant + formula.gain * found[0] / (offset + found[1]) ** quantity.power
    result = Estimate(value, spread / _WIDTHS)
    result.calls = calls
    result.cnots = cnots
    result.simulation = "shots" if runs_rounds else "formula"
    return result


@dataclass(frozen=True)
class CallCost:
    """What amplitude estimation would take.

    Attributes:
        calls: How often the solver's circuit or its inverse runs.
        cnots: The CNOTs of all those runs.
        qubits: The wires of the widest circuit.
    """

    calls: int
    cnots: int
    qubits: int
    _round: Resources = field(repr=False)  # of a test with one round, which holds three calls
    _deepest: int = field(repr=False)  # the most calls in one circuit

    def t_count(self, error: float) -> int:
        """The T gates of all the runs, if each whole circuit is to be within `error` in the operator norm."""
        share = checks.real("error", error, below=1) * min(1.0, 3 / self._deepest)
        return self._round.t_count(share) * self.calls // 3


def predicted_cost(circuit: Sized, quantity: Quantity, error: float, is_complex: bool, seed: int) -> CallCost:
    """The cost for the largest amplitude that a can have. A smaller one takes fewer calls.

    A τ that is far from ‖x‖ leaves a small reference or a small a, which must then be estimated more finely.
    """
    node = circuit.node
    if node.calibrator is None:
        held, reservoir = _amplitudes(circuit, prefers_gates=False)
        largest = float(norm(held))
    else:
        calibration = node.calibrator.quickly()
        reservoir = _reservoir_amplitude(node, calibration)
        largest = (calibration.size or float(node.alpha)) / abs(calibration.gain * float(node.alpha))
    offset = 1.0 if node.reference is None else node.reference.offset
    reference = abs(offset + reservoir)
    t = reference - offset
    parts = _parts(_formula(circuit, quantity, is_complex), quantity.power, node, largest, reference, error)
    rng = np.random.default_rng(seed)

    def rehearsed(part: _Part) -> Interval:
        amplitude = t + rng.uniform(-0.02, 0.02) if part.is_reference else rng.uniform(-largest, largest)
        return estimate(by_law(amplitude, rng), part.aim, _RISK / len(parts))

    calls = [sum(rehearsed(part).calls for _ in range(_REHEARSALS)) // _REHEARSALS for part in parts]
    cnots = sum(count * part.cnots for count, part in zip(calls, parts, strict=True))
    one_round = BlockEncoding(parts[0].test(1)).resources()
    return CallCost(
        sum(calls), cnots, one_round.qubits, one_round, math.ceil(1 / min(part.aim for part in parts))
    )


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


def _formula(circuit: Sized, quantity: Quantity, is_complex: bool) -> Formula:
    """A system that is not written out may not know that it is complex. A mean is real in any case."""
    formula = quantity.formula(circuit.run.system, circuit.node)
    return formula._replace(is_complex=formula.is_complex or (is_complex and quantity.power == 1))


def _simulated(node: Node, formula: Formula) -> Calibration:
    assert node.calibrator is not None
    with suppress(ValueError):
        return node.calibrator.by_run()
    raise ValueError(
        f"The grid is too large to simulate, so there are no counts. Each call would take "
        f"{size_of(grover(formula.circuit, False, 0))}. Use a smaller grid, or estimate_calls for the cost."
    )


def _reservoir_amplitude(node: Node, calibration: Calibration) -> complex:
    if node.reference is None:
        return 0j
    return complex(node.reference.unit / (node.alpha * calibration.gain) - node.reference.offset)


def _warn_of_bias(bias: float, error: float) -> None:
    if bias > error:
        warn(
            f"The circuit's own x may put the value off by {bias:.2g}, which is more than error={error:g}. "
            "The estimate is within error of that circuit's value only. Leave out steps, or raise steps, "
            "max_steps or error. If an encoding has an error, make that finer.",
            ConvergenceWarning,
        )


def _amplitudes(circuit: Sized, prefers_gates: bool) -> tuple[Array, complex]:
    """The amplitudes of x and of the reservoir: from the gates if they are few, and else from the kernel."""
    plan, run, steps, node = circuit
    operators = node.tally.primitives
    is_small = operators <= _SMALL[0] and operators << node.num_wires <= _SMALL[1]
    if not run.has_kernel or (is_small and prefers_gates):
        x = run_whole(node.on(list(range(node.num_wires))), open_for(node, "lightning.qubit"))
        t = x[2 ** (node.num_wires - 1 - (node.reservoir or 0))]
    else:
        signal = run.signal(lambda: run.done == steps or finish(run, plan.stopping, plan.options.progress))
        assert signal.state is not None
        x, t = signal.state
    return x[: node.shape[0]], complex(t) if node.reference else 0j


def _counted(draw: Draw, circuit: Callable[[int], Node], steps: int) -> Draw:
    """The same draws, each as a circuit for the trackers. `steps` are those of a test with no round."""

    def counted(rounds: int, shots: int) -> int:
        cnots = circuit(rounds).tally.cost().cnots
        record(circuits=1, steps=(2 * rounds + 1) * steps, cnots=cnots, shots=shots)
        return draw(rounds, shots)

    return counted


def _on_device(circuit: Callable[[int], Node], device: DeviceLike, rng: np.random.Generator) -> Draw:
    def draw(rounds: int, shots: int) -> int:
        node = circuit(rounds)
        opened = open_for(node, device, as_gates=True, seed=int(rng.integers(2**31)))
        gates = (as_gates if opened.name in LOCAL_SIMULATORS else expand)(
            lower(node.build(list(range(node.num_wires))))
        )
        return round(shots * float(probabilities([gates], node.num_wires, opened, shots)[0, 0::2].sum()))

    return draw
