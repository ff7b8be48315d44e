"""Any other device: each step's gates really run, from the state that the step before it kept."""

from __future__ import annotations

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.circuit import expand, lower
from .._gates.controlled import ControlledGate
from .._gates.devices import amplitudes
from .._methods.step import Layout, Method, RowStep, Turns
from .._support.arrays import Array, norm
from .._support.precision import on_host
from ..preparation._rows import RowCircuits
from .scan import State


def no_gradient(device: Any) -> str:
    """Why amplitudes from this device cannot be differentiated."""
    return (
        f"Amplitudes from this {device.name} device cannot be differentiated. Pass device='default.qubit', "
        "or differentiate an expectation value of encode(...).op() in a QNode of your own."
    )


class GateRunner:
    """Runs steps on a device, one execution each."""

    segment = 1

    def __init__(self, circuits: RowCircuits, num_system: int, num_wires: int, device: Any) -> None:
        self._device, self._layout = device, Layout.of(list(range(num_wires)), num_system)
        self._on_row = cache(lambda row: RowStep(circuits[row], self._layout))
        self._expanded: dict[int, list[Operator]] = {}

    @unqueued
    def advance(self, method: Method, state: State, rows: np.ndarray, turns: Turns) -> State:
        """Take steps on concrete values."""
        x, t = state
        wires = self._layout.wires
        reservoir = 2 ** (len(wires) - 2)
        for row, *turn in zip(rows.tolist(), *turns, strict=True):
            if not (size := np.hypot(norm(x), abs(t))):
                break
            register = np.zeros(2 ** len(wires), complex)
            register[: len(x)], register[reservoir] = x / size, t / size
            unprepare, *core, prepare = self._on_row(row).operators(method, *turn)
            gates = [*self._row_gates(unprepare), *_gates(core), *self._row_gates(prepare)]
            load = qml.StatePrep(register, wires, validate_norm=False)
            register = amplitudes([load, *gates], len(wires), self._device)
            x, t = size * register[: len(x)].astype(complex), size * complex(register[reservoir])
        return x, np.asarray(t)

    def trajectory(
        self, method: Method, state: State, rows: Array, turns: Turns, live: np.ndarray | None, spacing: int
    ) -> State:
        """The states after every `spacing` steps and at the end, for traced values, by a host call."""
        stretches = [
            np.arange(start, min(start + spacing, len(rows))) for start in range(0, len(rows), spacing)
        ]
        stretches = stretches if live is None else [steps[live[steps]] for steps in stretches]

        def run(x: np.ndarray, t: np.ndarray, *values: np.ndarray) -> np.ndarray:
            states = []
            for steps in stretches:
                x, t = self.advance(method, (x, t), rows[steps], Turns(*(v[steps] for v in values)))
                states.append(np.append(x, t))
            return np.concatenate(states)

        size = len(stretches) * (len(state[0]) + 1)
        flat = on_host(run, size, no_gradient(self._device), *map(jnp.asarray, (*state, *turns)))
        states = flat.reshape(len(stretches), -1)
        return states[:, :-1], states[:, -1]

    def _row_gates(self, circuit: Operator) -> list[Operator]:
        """The gates of a row's W or W†. The row's step keeps that object alive, so its id is a key."""
        if id(circuit) not in self._expanded:
            self._expanded[id(circuit)] = _gates([circuit])
        return self._expanded[id(circuit)]


def _gates(operators: list[Operator]) -> list[Operator]:
    """One-qubit gates and their controlled forms, which a device decomposes further if it has to."""
    return expand(lower(operators), keep=(ControlledGate,))
