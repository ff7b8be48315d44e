"""The tuned path: one step as a QNode on `default.qubit`, repeated in a loop that compiles once.

The QNode holds the half of the register in which the flag is 0, and does not renormalise it.
"""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._gates.devices import Device, DeviceLike
from .._methods.step import State, StepKind, Turns
from .._problem.matrix import Matrix
from .._support.arrays import Array, is_traced, padded, wires_for
from .._support.precision import eager_double
from .tables import Table

_BUFFER = 4096  # the most steps in one call from the host
_SEGMENT_WORK = 2**25  # amplitudes touched between two chances for Ctrl-C


class KeptStep(qml.operation.Operation):
    """A step's action on the kept state, on the reservoir and system wires. Only its kernel can apply it."""

    num_params = 2
    ndim_params = (0, 1)
    has_matrix = True  # so that default.qubit hands it to the kernel whole

    def __init__(self, row: Array, block: Array, wires: range, table: Table) -> None:
        self._hyperparameters = {"table": table}
        super().__init__(row, block, wires=wires)


@apply_operation.register(KeptStep)
def _apply(
    op: KeptStep, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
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

    def __init__(self, table: Table, matrix: Matrix, device: DeviceLike) -> None:
        self._device = _default_device() if isinstance(device, str) else device
        self._is_complex = any(map(np.iscomplexobj, jax.tree.leaves(table)))
        self._live = None if matrix.norms.all() else matrix.norms > 0
        self.segment = int(np.clip(_SEGMENT_WORK // table.work, 1, _BUFFER))
        with eager_double():
            self._table = jax.device_put(table)

    def advance(self, kind: StepKind, state: State, rows: Array, turns: Turns, spacing: int) -> State:
        (x, t), traced = self._typed(state), is_traced(state, rows, turns)
        xp, count = jnp if traced else np, len(rows)
        identity = xp.array([1, 0, 0, 1], x.dtype)
        blocks = xp.stack(kind.kept_block(turns), axis=1).astype(x.dtype)
        if self._live is not None:
            blocks = xp.where(xp.asarray(self._live)[rows, None], blocks, identity)
        if traced:
            idle = -count % spacing
            blocks = jnp.concatenate([blocks, jnp.tile(identity, (idle, 1))]).reshape(-1, spacing, 4)
            rows = padded(jnp.asarray(rows), count + idle).reshape(-1, spacing)
            return _trajectory(self._table, (x, t), rows, blocks, self._device)
        with eager_double():  # the buffers have one size, so nothing recompiles
            buffers = padded(rows, _BUFFER), padded(blocks, _BUFFER)
            x, t = _advance(self._table, (x, t), *buffers, count, self._device)
        return np.asarray(x)[None], np.asarray(t)[None]

    def _typed(self, state: State) -> State:
        dtype = np.dtype(complex if self._is_complex or np.iscomplexobj(state[0]) else float)
        return state[0].astype(dtype), (state[1] + np.float64(0)).astype(dtype)


def is_scan_device(device: DeviceLike) -> bool:
    """Whether this is a plain `default.qubit`: one without fixed wires, a tracker or transforms."""
    if isinstance(device, str):
        return device == "default.qubit"
    return type(device) is qml.devices.DefaultQubit and device.wires is None and not device.tracker.active


@cache
def _default_device() -> Device:
    return qml.device("default.qubit", seed=0)  # the default seed would draw from NumPy's global generator


def _register(state: State) -> Array:
    x, t = state
    return jnp.concatenate([x, t[None], jnp.zeros(len(x) - 1, x.dtype)])


def _step(table: Table, device: Device, state: State, row: Array, block: Array) -> State:
    size = len(state[0])
    wires = range(1 + wires_for(size))

    @qml.qnode(device, interface="jax", diff_method="backprop")
    def circuit(amplitudes: Array, row: Array, block: Array) -> qml.measurements.StateMP:
        qml.StatePrep(amplitudes, wires, validate_norm=False)
        KeptStep(row, block, wires, table)
        return qml.state()

    amplitudes = circuit(_register(state), row, block)
    amplitudes = amplitudes if jnp.iscomplexobj(block) else amplitudes.real
    return amplitudes[:size], amplitudes[size]


@partial(jax.jit, static_argnames="device")
def _advance(table: Table, state: State, rows: Array, blocks: Array, count: Array, device: Device) -> State:
    return jax.lax.fori_loop(0, count, lambda k, s: _step(table, device, s, rows[k], blocks[k]), state)


@partial(jax.jit, static_argnames="device")
def _trajectory(table: Table, state: State, rows: Array, blocks: Array, device: Device) -> State:
    # A gradient keeps each step's input state, and recomputes the rest.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(state: State, inputs: tuple[Array, Array]) -> tuple[State, None]:
        return _step(table, device, state, *inputs), None

    def stretch(state: State, inputs: tuple[Array, Array]) -> tuple[State, State]:
        state, _ = jax.lax.scan(step, state, inputs)
        return state, state

    return jax.lax.scan(stretch, state, (rows, blocks))[1]
