"""Signed values from measurement counts, by interference with the reservoir's amplitude.

The post-selected state is |0⟩_r|ξ⟩ + t|1⟩_r|0⟩. Spread t evenly over the M outcomes of the system and apply a
Hadamard to r. Then P(r=0, i) − P(r=1, i) = 2 Re(ξ_i conj t)/√M. A quarter turn of r's phase gives the
imaginary parts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._encoding.feasibility import open_for
from .._encoding.node import Node, Wires
from .._gates.base import Operator, unqueued
from .._gates.circuit import expand, lower
from .._gates.controlled import controlled, inverted
from .._gates.devices import DeviceLike, open_device
from .._gates.sampling import batches_of, probabilities
from .._gates.states import tree_state
from .._methods.base import Method, Signal
from .._problem.covariance import Covariance
from .._steps.step import Layout, State, guarded
from .._support.arrays import Array, Scalar, is_traced, namespace, norm, positive_or, squared
from .._tracker import active_trackers, record
from ..preparation import RowCircuit

Sample = Callable[[list[list[Operator]]], Array]
Reading = tuple[Array, Covariance]

_NO_CHANCE = 1e-18  # about one survivor in the most shots that are allowed


class _Pair(NamedTuple):
    value: complex | Array
    stderr: Scalar


class Estimate(_Pair):
    """A value from measurement counts and its standard error, which is 0 for exact probabilities.

    It unpacks as `value, stderr`, and is a JAX pytree of those two. Under JAX the other attributes are None.

    Attributes:
        calls: How often the solver's circuit or its inverse ran, if the value came from counts.
        cnots: With amplitude estimation, the CNOTs of all those runs.
        simulation: What gave the value, as in `Solution`. "formula" is amplitude estimation whose circuits
            were not run: their counts were drawn from sin²((2k + 1)θ), with θ from a noiseless simulation.
    """

    calls: int | None = None
    cnots: int | None = None
    simulation: str | None = None

    def _with_value(self, value: complex | Array) -> Estimate:
        changed = Estimate(value, self.stderr)
        changed.calls, changed.cnots, changed.simulation = self.calls, self.cnots, self.simulation
        return changed

    def __repr__(self) -> str:
        note = ", simulation='formula'" if self.simulation == "formula" else ""
        return f"Estimate(value={self.value!r}, stderr={self.stderr!r}{note})"


@dataclass
class Sampler:
    """Something that makes the state, and what is known of that state in advance.

    Attributes:
        sample: For each list of gates to append to the circuit, the share of all shots for each (r, system)
            outcome with every other wire 0.
        layout: The wires that those gates may use.
    """

    sample: Sample
    layout: Layout
    shots: int | None
    signal: Signal
    is_noisy: bool = False
    spent: int = 0  # shots, so far

    def measure(self, settings: list[list[Operator]]) -> Array:
        self.spent += len(settings) * (self.shots or 0)
        return self.sample(settings)


def _record(settings: list[list[Operator]], steps: int, cnots: int, batches: list[int]) -> None:
    """Count a circuit for each setting and each batch of shots. `cnots` are those before the setting."""
    for gates in settings:
        with_readout = cnots + _cnots_among(expand(gates))
        for shots in batches:
            record(circuits=1, steps=steps, cnots=with_readout, shots=shots)


def _cnots_among(gates: list[Operator]) -> int:
    return sum(isinstance(gate, qml.CNOT) for gate in gates)


def simulated_sampler(run: Method, state: State, shots: int) -> tuple[Sample, Layout]:
    """Draws from the true distribution of the run's final state, whose post-selected part is (x, t)."""
    x, t = state
    layout = Layout.of(list(range(len(x).bit_length() + 1)), len(x).bit_length() - 1)
    register = np.zeros(4 * len(x), complex)
    register[: len(x)], register[len(x)] = x, t
    register[2 * len(x)] = math.sqrt(max(0.0, 1 - squared(register).sum()))
    device = open_device("default.qubit", len(layout.wires), "Use a smaller system.")
    rng = np.random.default_rng(run.schedule.seed)

    @unqueued
    def sample(settings: list[list[Operator]]) -> np.ndarray:
        if active_trackers():
            _record(settings, run.done, run.encode(run.done).tally.cost().cnots, [shots])
        load = qml.StatePrep(register, layout.wires, normalize=True)
        chances = probabilities([[load, *gates] for gates in settings], len(layout.wires), device, None)
        counts = np.array([rng.multinomial(shots, setting / setting.sum()) for setting in chances])
        return counts.reshape(len(settings), 2, 2, -1)[:, 0] / shots

    return sample, layout


@unqueued
def device_sampler(
    run: Method, device: DeviceLike, shots: int | None, noise_model: qml.NoiseModel | None
) -> tuple[Sample, Layout]:
    """Runs the whole circuit on the device, as CNOTs and one-qubit gates, so that noise meets real gates."""
    node = run.encode(run.done)
    num_system = run.system.matrix.num_wires
    seed = run.schedule.seed
    # A circuit without a reservoir gets one: a new wire in |+⟩, which switches the circuit off where it is 1.
    wires: Wires = list(range(node.num_wires + (node.reservoir is None)))
    reservoir = node.reservoir or 0
    device = open_for(node, device, extra_wires=len(wires) - node.num_wires, as_gates=True, seed=seed)
    circuit = node.on(wires)
    start = [qml.H(0), qml.ctrl(circuit, 0, control_values=0)] if node.reservoir is None else [circuit]
    prefix = [
        gate for gate in expand(lower(start)) if not isinstance(gate, qml.GlobalPhase)
    ]  # no count shows one

    @unqueued
    def sample(settings: list[list[Operator]]) -> Array:
        circuits = [[*prefix, *expand(gates)] for gates in settings]
        shares = probabilities(circuits, len(wires), device, shots, noise_model)
        if active_trackers():
            _record(settings, run.done, _cnots_among(prefix), batches_of(shots, device) if shots else [0])
        return shares.reshape(len(settings), 2**reservoir, 2, -1, 2**num_system)[:, 0, :, 0]

    return sample, Layout(None, reservoir, [], wires[-num_system:])


@unqueued
def read_vector(sampler: Sampler, is_complex: bool) -> tuple[Reading, Scalar]:
    """Every entry of x, and the estimated chance of the outcome r = 0, which yields |x⟩."""
    layout = sampler.layout
    spread = [controlled(qml.H(wire), [(layout.reservoir, 1)]) for wire in layout.system]
    return _interfere(sampler, spread, math.sqrt(2 ** len(layout.system)), is_complex)


@unqueued
def read_overlap(sampler: Sampler, c: Array, circuit: Node | None, is_complex: bool) -> tuple[Array, Array]:
    """⟨c|x⟩ for a nonzero c of the register's length. Undoing c's preparation brings it to outcome 0.

    That is c's own `circuit`, if it has one with no ancillas.
    """
    layout = sampler.layout
    if circuit is not None and circuit.num_wires == len(layout.system):
        prepare = lower(circuit.build(layout.system), [(layout.reservoir, 0)])
    else:
        prepare = guarded(RowCircuit(tree_state(c / norm(c), range(len(layout.system)))), layout)
    (values, errors), _ = _interfere(sampler, inverted(prepare), norm(c), is_complex)
    return values[0], errors.stderr[0]


def _interfere(
    sampler: Sampler, align: list[Operator], factor: Scalar, is_complex: bool
) -> tuple[Reading, Scalar]:
    reservoir, shots = sampler.layout.reservoir, sampler.shots
    turns = [[], [qml.PhaseShift(np.pi / 2, reservoir)]][: 1 + is_complex]
    settings = [[*align, *turn, qml.H(reservoir)] for turn in turns]
    # A last setting measures the state as it is. Noise changes t, so the chance of r = 0 then needs it too.
    known = sampler.signal.t
    shares = sampler.measure([*settings, []] if known is None or sampler.is_noisy else settings)
    xp = namespace(shares)
    if not is_traced(shares) and (
        not shares.any(axis=(1, 2)).all() or (known is None and not shares[-1, 1, 0])
    ):
        raise no_survivor(sampler)
    (zero, one), plain = shares[: len(turns)].swapaxes(0, 1), shares[len(turns) :]
    differences, sums = zero - one, zero + one
    t_squared = plain[0, 1, 0] if known is None else known**2
    success = sums.sum(axis=1).mean() - t_squared
    if not len(plain) and shots is not None and success < 3 * math.sqrt(t_squared / shots):
        plain = sampler.measure([[]])  # that difference is lost in the counting error of t²
    success = plain[0, 0].sum() if len(plain) else xp.maximum(0.0, success)
    success /= sampler.signal.share
    # The differences hold ξ·t. `slope` is how the gain moves with t², in proportion.
    offset = sampler.signal.offset * xp.sqrt(t_squared)
    gain = sampler.signal.unit * factor / (2 * (t_squared + offset))
    slope = (t_squared + offset / 2) / (t_squared + offset)
    values = gain * (differences[0] + 1j * differences[1] if is_complex else differences[0])
    if shots is None:
        exact = Covariance(np.zeros(len(values)), np.zeros((0, len(values))), np.zeros(0))
        return (values, exact), success
    # Each shot adds +1, −1 or 0 to one difference. An outcome that was never seen counts as seen once,
    # since its error is not zero.
    separate = abs(gain) * np.sqrt(positive_or(sums, 1 / shots).sum(axis=0) / shots)
    of_t = 0.0 if known is not None else slope * math.sqrt((1 - t_squared) / (t_squared * shots))
    shared = np.vstack([of_t * values, gain * differences / math.sqrt(shots + 1)])
    return (values, Covariance(separate, shared, np.append(1, -np.ones(len(turns))))), float(success)


def no_survivor(sampler: Sampler) -> ValueError:
    start = f"No shot of {sampler.shots} survived the post-selection with a usable outcome."
    chance = float(sampler.signal.kept)
    if not chance > _NO_CHANCE:
        return ValueError(
            f"{start} The post-selected state has all but vanished, so it would take over "
            f"{1 / _NO_CHANCE:.0e} shots. "
            "If the system is inconsistent, use lstsq(A, b). If you passed tau, bring it near the norm of x."
        )
    return ValueError(
        f"{start} Without noise, one survives with probability {chance:.2g}, so about "
        f"{math.ceil(3 / chance):,} shots are needed to see any, and {math.ceil(100 / chance):,} for a first "
        "estimate. Raise shots, or take fewer steps."
    )
