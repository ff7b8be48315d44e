"""Any other device: each step's gates really run, from the state that the step before it kept."""

from collections.abc import Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.circuit import expand, lower
from .._gates.controlled import ControlledGate
from .._gates.devices import Device, amplitudes, no_gradient
from .._methods.base import Body, Carry, Sweep
from .._methods.step import Layout, RowStep, State, StepKind, Turns
from .._problem.matrix import Matrix
from .._support.arrays import Array, is_traced, norm
from .._support.precision import on_host
from ..preparation._rows import RowCircuits


class GateRunner:
    """Runs steps on a device, one execution each."""

    segment, work = 1, 2**24

    def __init__(self, matrix: Matrix, circuits: RowCircuits, num_wires: int, device: Device) -> None:
        self._device, self._layout = device, Layout.of(list(range(num_wires)), matrix.num_wires)
        self._norms, self._on_row = matrix.norms, cache(lambda row: RowStep(circuits[row], self._layout))
        self._expanded: dict[int, list[Operator]] = {}

    def advance(self, kind: StepKind, state: State, rows: Array, turns: Turns, spacing: int) -> State:
        """Traced values reach the device by a host call."""
        stretches = np.split(np.arange(len(rows)), range(spacing, len(rows), spacing))
        stretches = [steps[self._norms[rows[steps]] > 0] for steps in stretches]

        def run(x: Array, t: Array, *values: Array) -> np.ndarray:
            states = []
            for steps in stretches:
                x, t = self._steps(kind, (x, t), rows[steps], Turns(*(v[steps] for v in values)))
                states.append(np.append(x, t))
            return np.concatenate(states)

        if is_traced(state, turns):
            size = len(stretches) * (len(state[0]) + 1)
            flat = on_host(run, size, no_gradient(self._device), *map(jnp.asarray, (*state, *turns)))
        else:
            flat = run(*state, *turns)
        states = flat.reshape(len(stretches), -1)
        return states[:, :-1], states[:, -1]

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        while carry.left > 0:
            carry = body(partial(self._sweep, sweep), carry)
        return carry

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        leaves, tree = jax.tree.flatten(carry)

        def run(relaxation: Array, cos: Array, sin: Array, *values: Array) -> np.ndarray:
            own, records = partial(self._sweep, sweep._replace(turns=Turns(relaxation, cos, sin))), []
            carry = jax.tree.unflatten(tree, values)
            for count in counts:
                for _ in range(count):
                    carry = body(own, carry)
                records.append(np.hstack(jax.tree.leaves(carry)))
            return np.concatenate(records)

        ends, inputs = (
            np.cumsum([np.size(leaf) for leaf in leaves]),
            map(jnp.asarray, (*sweep.turns, *leaves)),
        )
        flat = on_host(run, len(counts) * int(ends[-1]), no_gradient(self._device), *inputs)
        parts = zip(jnp.split(flat.reshape(len(counts), -1), ends[:-1], axis=1), leaves, strict=True)
        return jax.tree.unflatten(tree, [part if np.ndim(leaf) else part[:, 0].real for part, leaf in parts])

    def dtype(self, like: Array) -> np.dtype:
        return np.dtype(complex)

    def _sweep(self, sweep: Sweep, vector: Array, backward: bool) -> Array:
        live = np.flatnonzero(self._norms[sweep.rows])[:: -1 if backward else 1]
        turns = Turns(*(values[live] for values in sweep.turns))
        return np.append(*self._steps(sweep.kind, (vector[:-1], vector[-1]), sweep.rows[live], turns))

    @unqueued
    def _steps(self, kind: StepKind, state: State, rows: Array, turns: Turns) -> State:
        x, t = state
        wires = self._layout.wires
        reservoir = 2 ** (len(wires) - 2)
        for row, *turn in zip(rows.tolist(), *turns, strict=True):
            if not (size := np.hypot(norm(x), np.abs(t))):
                break
            register = np.zeros(2 ** len(wires), complex)
            register[: len(x)], register[reservoir] = x / size, t / size
            step = self._on_row(row)
            core = _gates(step.core(kind, *turn))
            gates = [*self._row_gates(step.unprepare), *core, *self._row_gates(step.prepare)]
            load = qml.StatePrep(register, wires, validate_norm=False)
            register = np.asarray(amplitudes([load, *gates], len(wires), self._device))
            x, t = size * register[: len(x)].astype(complex), size * register[reservoir].astype(complex)
        return x, np.asarray(t)

    def _row_gates(self, circuit: Operator) -> list[Operator]:
        """The gates of a row's W or W†. The row's step keeps that object alive, so its id is a key."""
        if id(circuit) not in self._expanded:
            self._expanded[id(circuit)] = _gates([circuit])
        return self._expanded[id(circuit)]


def _gates(operators: list[Operator]) -> list[Operator]:
    """One-qubit gates and their controlled forms, which a device decomposes further if it has to."""
    return expand(lower(operators), keep=(ControlledGate,))
