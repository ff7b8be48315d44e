"""Any other device: each step's gates really run, from the state that the step before it kept."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.circuit import as_gates
from .._gates.devices import Device, amplitudes, no_gradient
from .._steps.base import Steps
from .._steps.sequence import Step
from .._steps.step import NO_SPREAD, Layout, State, Sweep, angles_of
from .._support.arrays import Array, is_traced, norm, padded
from .._support.callbacks import on_host
from .runner import Body, Carry

_T = TypeVar("_T")


class GateRunner:
    """Runs steps on a device, one execution each."""

    segment, work = 1, 2**24

    def __init__(self, steps: Steps, pool: int, device: Device) -> None:
        self._steps, self._device, num_system = steps, device, steps.matrix.num_wires
        self._layout = Layout.of(list(range(2 + pool + num_system)), num_system)
        self._ready: dict[int, tuple[Step, list[Operator], list[Operator]]] = {}
        self._spread: Array = NO_SPREAD  # what those gates were made for

    def advance(self, sweep: Sweep, state: State, spacing: int) -> State:
        """Traced values reach the device by a host call."""
        stretches = np.split(np.arange(len(sweep.rows)), range(spacing, len(sweep.rows), spacing))

        def run(sweep: Sweep, state: State) -> np.ndarray:
            states = []
            for steps in stretches:
                state = self._apply(sweep.only(steps), state)
                states.append(np.append(*state))
            return np.concatenate(states)

        size = len(state[0]) + 1
        states = self._call(run, len(stretches) * size, sweep, state).reshape(-1, size)
        return states[:, :-1], states[:, -1]

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        while carry.left > 0:
            carry = body(partial(self._sweep, sweep), carry)
        return carry

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        leaves, tree = jax.tree.flatten(carry)

        def run(sweep: Sweep, carry: Carry) -> np.ndarray:
            records = []
            for count in counts:
                for _ in range(count):
                    carry = body(partial(self._sweep, sweep), carry)
                records.append(np.hstack(jax.tree.leaves(carry)))
            return np.concatenate(records)

        ends = np.cumsum([np.size(leaf) for leaf in leaves])
        flat = self._call(run, len(counts) * int(ends[-1]), sweep, carry)
        parts = zip(jnp.split(flat.reshape(len(counts), -1), ends[:-1], axis=1), leaves, strict=True)
        return jax.tree.unflatten(tree, [part if np.ndim(leaf) else part[:, 0].real for part, leaf in parts])

    def dtype(self, like: Array) -> np.dtype:
        return np.dtype(complex)

    def _call(self, run: Callable[[Sweep, _T], np.ndarray], size: int, sweep: Sweep, other: _T) -> Array:
        leaves, tree = jax.tree.flatten((sweep.turns, sweep.spread, other))

        def host(*values: Array) -> np.ndarray:
            turns, spread, other = jax.tree.unflatten(tree, values)
            return run(sweep._replace(turns=turns, spread=spread), other)

        if not is_traced(leaves):
            return run(sweep, other)
        return on_host(host, size, no_gradient(self._device), *map(jnp.asarray, leaves))

    def _sweep(self, sweep: Sweep, vector: Array, backward: bool) -> Array:
        steps = np.arange(len(sweep.rows))[:: -1 if backward else 1]
        return np.append(*self._apply(sweep.only(steps), (vector[:-1], vector[-1])))

    @unqueued
    def _apply(self, sweep: Sweep, state: State) -> State:
        (x, t), wires = state, self._layout.wires
        reservoir, sequence = 2 ** (len(wires) - 2), self._steps.sequence(sweep)
        if not np.array_equal(sweep.spread, self._spread):
            self._ready, self._spread = {}, sweep.spread
        for row, angles in zip(sweep.rows.tolist(), angles_of(sweep.turns), strict=True):
            if not (self._steps.norms[row] and (size := np.hypot(norm(x), np.abs(t)))):
                continue
            register = padded(sequence.placed(x / size).astype(complex), 2 ** len(wires))
            register = np.where(np.arange(len(register)) == reservoir, t / size, register)
            if row not in self._ready:
                step = sequence.on(self._layout)(row)
                self._ready[row] = step, as_gates([step.unprepare]), as_gates([step.prepare])
            step, before, after = self._ready[row]
            load = qml.StatePrep(register, wires, validate_norm=False)
            gates = [load, *before, *as_gates(step.core(sweep.kind, angles)), *after]
            register = size * np.asarray(amplitudes(gates, len(wires), self._device), complex)
            x, t = register[: len(x)], register[reservoir]
        return x, np.asarray(t)
