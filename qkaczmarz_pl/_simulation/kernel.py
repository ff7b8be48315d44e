"""Many steps as one QNode on `default.qubit`, whose kernel is a loop that compiles once.

The QNode holds the half of the register in which the flag is 0, and does not renormalise it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._gates.devices import Device
from .._steps.step import State
from .._steps.tables import Table
from .._support.arrays import Array, wires_for


class Stretch(NamedTuple):
    """Each step's row, and the 2×2 block that it applies to (⟨â|x⟩, t), row by row."""

    rows: Array
    blocks: Array


class Program(NamedTuple):
    """What all the steps share: their table, and the sweep's `spread` as that arranges it."""

    table: Table
    spreads: Array

    def without_gradient(self) -> "Program":
        return Program(self.table.without_gradient(), self.spreads)


class KeptSteps(qml.operation.Operation):
    """What steps do to the post-selected reservoir and system wires. Only its kernel can apply it."""

    num_params = 0
    has_matrix = True  # so that default.qubit hands it to the kernel whole

    def __init__(self, wires: range, act: Callable[[State], State], is_complex: bool) -> None:
        self._hyperparameters = {"act": act, "is_complex": is_complex}
        super().__init__(wires=wires)


@apply_operation.register(KeptSteps)
def _apply(
    op: KeptSteps, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    halves = state.reshape(2, -1)
    # The device casts every state to complex. Real data are several times faster in real arithmetic.
    halves = halves if op.hyperparameters["is_complex"] else halves.real
    return _register(op.hyperparameters["act"]((halves[0], halves[1, 0]))).reshape(state.shape)


def run_steps(program: Program, state: State, steps: Stretch, count: Array | None = None) -> State:
    """The state after all the steps, which is differentiable, or after the first `count`, which is not."""
    size, is_complex = len(state[0]), jnp.iscomplexobj(steps.blocks)
    wires, (table, spreads) = range(1 + wires_for(size)), program

    def act(state: State) -> State:
        if count is None:
            return table.run(state, steps.rows, steps.blocks, spreads)
        step = partial(table.step, spreads)
        return jax.lax.fori_loop(0, count, lambda k, s: step(s, steps.rows[k], steps.blocks[k]), state)

    @qml.qnode(_device(), interface="jax", diff_method="backprop")
    def circuit(amplitudes: Array) -> qml.measurements.StateMP:
        qml.StatePrep(amplitudes, wires, validate_norm=False)
        KeptSteps(wires, act, is_complex)
        return qml.state()

    amplitudes = circuit(_register(state))
    amplitudes = amplitudes if is_complex else amplitudes.real
    return amplitudes[:size], amplitudes[size]


@cache
def _device() -> Device:
    """One for all runs. Each new object would compile the kernel again, and stay alive in JAX's cache."""
    return qml.device("default.qubit", seed=0)  # the default seed would draw from NumPy's global generator


def _register(state: State) -> Array:
    x, t = state
    return jnp.concatenate([x, t[None], jnp.zeros(len(x) - 1, x.dtype)])
