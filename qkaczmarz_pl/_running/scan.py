"""The tuned path: one step as a QNode on `default.qubit`, repeated in a loop that compiles once.

The QNode holds the half of the register in which the flag is 0, and does not renormalise it. A state
is the pair (x, t): the amplitudes where the reservoir is 0, and the one amplitude where it is 1.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._methods.step import Method, Turns
from .._support.arrays import Array, padded, wires_for
from .._support.precision import eager_double
from .tables import GateLists, Table

State = tuple[Array, Array]

_BUFFER = 4096  # the most steps in one call from the host
_SEGMENT_WORK = 2**25  # amplitudes touched between two chances for Ctrl-C


class KeptStep(qml.operation.Operation):
    """A step's action on the kept state, on the reservoir and system wires. Only its kernel can apply it."""

    num_params = 2
    ndim_params = (0, 1)
    has_matrix = True  # so that default.qubit hands it to the kernel whole

    def __init__(self, row: Array, block: Array, wires: Any, table: Table) -> None:
        self._hyperparameters = {"table": table}
        super().__init__(row, block, wires=wires)


@apply_operation.register(KeptStep)
def _apply(
    op: KeptStep, state: Array, is_state_batched: bool = False, debugger: Any = None, **_: Any
) -> Array:
    row, block = op.data
    halves = state.reshape(2, -1)
    # The device casts every state to complex. Real data are several times faster in real arithmetic.
    halves = halves if jnp.iscomplexobj(block) else halves.real
    turned = []

    def middle(overlap: Array) -> Array:
        turned.append(block[2] * overlap + block[3] * halves[1, 0])
        return block[0] * overlap + block[1] * halves[1, 0]

    x = op.hyperparameters["table"].conjugate(row, halves[0], middle)
    return _register((x, turned[0])).reshape(state.shape)


class Scan:
    """Runs steps through the compiled QNode."""

    def __init__(self, table: Table, device: Any) -> None:
        self._device = _default_device() if isinstance(device, str) else device
        self._is_complex = isinstance(table, GateLists) or any(map(np.iscomplexobj, jax.tree.leaves(table)))
        self.segment = int(np.clip(_SEGMENT_WORK // table.work, 1, _BUFFER))
        with eager_double():
            self._table = jax.device_put(table)

    def advance(self, method: Method, state: State, rows: np.ndarray, turns: Turns) -> State:
        """Take up to `segment` concrete steps. The buffers have one size, so nothing recompiles."""
        x, t = self._typed(state)
        blocks = np.zeros((_BUFFER, 4), x.dtype)
        blocks[: len(rows)] = np.stack(method.kept_block(turns), axis=1)
        with eager_double():
            x, t = _advance(self._table, (x, t), padded(rows, _BUFFER), blocks, len(rows), self._device)
        return np.asarray(x), np.asarray(t)

    def trajectory(
        self, method: Method, state: State, rows: Array, turns: Turns, live: np.ndarray | None, spacing: int
    ) -> State:
        """The states after every `spacing` steps and at the end, as a differentiable function.

        Steps that are not `live` change nothing.
        """
        x, t = self._typed(state)
        identity = jnp.array([1, 0, 0, 1], x.dtype)
        blocks = jnp.stack(method.kept_block(turns), axis=1).astype(x.dtype)
        blocks = blocks if live is None else jnp.where(live[:, None], blocks, identity)
        idle = -len(rows) % spacing
        blocks = jnp.concatenate([blocks, jnp.tile(identity, (idle, 1))]).reshape(-1, spacing, 4)
        rows = padded(jnp.asarray(rows), len(rows) + idle).reshape(-1, spacing)
        return _trajectory(self._table, (x, t), rows, blocks, self._device)

    def _typed(self, state: State) -> State:
        dtype = np.dtype(complex if self._is_complex or np.iscomplexobj(state[0]) else float)
        return state[0].astype(dtype), (state[1] + np.float64(0)).astype(dtype)


def is_scan_device(device: Any) -> bool:
    """Whether this is a plain `default.qubit`: one without fixed wires, a tracker or transforms."""
    if isinstance(device, str):
        return device == "default.qubit"
    return type(device) is qml.devices.DefaultQubit and device.wires is None and not device.tracker.active


@cache
def _default_device() -> Any:
    return qml.device("default.qubit", seed=0)  # the default seed would draw from NumPy's global generator


def _register(state: State) -> Array:
    x, t = state
    return jnp.concatenate([x, t[None], jnp.zeros(len(x) - 1, x.dtype)])


def _step(table: Table, device: Any, state: State, row: Array, block: Array) -> State:
    size = len(state[0])
    wires = range(1 + wires_for(size))

    @qml.qnode(device, interface="jax", diff_method="backprop")
    def circuit(amplitudes: Array, row: Array, block: Array) -> Any:
        qml.StatePrep(amplitudes, wires, validate_norm=False)
        KeptStep(row, block, wires, table)
        return qml.state()

    amplitudes = circuit(_register(state), row, block)
    amplitudes = amplitudes if jnp.iscomplexobj(block) else amplitudes.real
    return amplitudes[:size], amplitudes[size]


@partial(jax.jit, static_argnames="device")
def _advance(table: Table, state: State, rows: Array, blocks: Array, count: Array, device: Any) -> State:
    return jax.lax.fori_loop(0, count, lambda k, s: _step(table, device, s, rows[k], blocks[k]), state)


@partial(jax.jit, static_argnames="device")
def _trajectory(table: Table, state: State, rows: Array, blocks: Array, device: Any) -> State:
    # A gradient keeps each step's input state, and recomputes the rest.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(state: State, inputs: tuple[Array, Array]) -> tuple[State, None]:
        return _step(table, device, state, *inputs), None

    def stretch(state: State, inputs: tuple[Array, Array]) -> tuple[State, State]:
        state, _ = jax.lax.scan(step, state, inputs)
        return state, state

    return jax.lax.scan(stretch, state, (rows, blocks))[1]
