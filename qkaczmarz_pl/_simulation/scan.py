"""The fast runner: it feeds the kernel's QNode, in calls that compile once for a table's shape."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._gates.base import unqueued
from .._gates.devices import DeviceLike
from .._steps.base import Steps
from .._steps.step import State, Sweep
from .._steps.tables import Table
from .._support.arrays import Array, is_traced, namespace, padded
from .._support.precision import eager_double
from .kernel import Program, Stretch, run_steps
from .runner import Body, Carry, recorded

_BUFFER = 4096  # the most single steps in one call from the host, unless copying the state would dominate
_SEGMENT_WORK = 2**27  # amplitudes touched between two chances for Ctrl-C
_STEP_WORK = 256  # the fixed cost of a step, in amplitudes


class Scan:
    """Runs steps through the compiled QNode."""

    def __init__(self, table: Table, steps: Steps) -> None:
        self._table, self._is_complex = table, any(map(np.iscomplexobj, jax.tree.leaves(table)))
        norms = steps.matrix.norms if is_traced(steps.matrix.norms) else steps.norms
        self._live = norms > 0 if is_traced(norms) or not norms.all() else None
        self.work, most = table.work + _STEP_WORK, max(_BUFFER, 2**steps.matrix.num_wires // 4)
        self.segment = int(np.clip(_SEGMENT_WORK // self.work, 1, most))

    def advance(self, sweep: Sweep, state: State, spacing: int) -> State:
        dtype, count, program = self.dtype(state[0]), len(sweep.rows), self._program(sweep)
        state = state[0].astype(dtype), (state[1] + np.float64(0)).astype(dtype)
        rows, blocks = self._steps(sweep, dtype)
        if is_traced(state, sweep[1:], program):
            idle = -count % spacing
            blocks = jnp.concatenate([blocks, jnp.tile(jnp.array([1, 0, 0, 1], dtype), (idle, 1))])
            rows = padded(jnp.asarray(rows, jnp.uint32), count + idle)
            stretches = Stretch(rows.reshape(-1, spacing), blocks.reshape(-1, spacing, 4))
            return _trajectory(program, state, stretches)
        with eager_double():  # the buffers have one size, so nothing recompiles
            steps = Stretch(padded(rows.astype(np.uint32), self.segment), padded(blocks, self.segment))
            x, t = _advance(program, state, steps, count)
        return np.asarray(x)[None], np.asarray(t)[None]

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        steps, program = self._steps(sweep, carry.now.dtype), self._program(sweep)
        if is_traced(carry, sweep[1:], program):
            program, steps, carry = jax.lax.stop_gradient((program, steps, carry))
            return _repeat(program, steps, carry, np.inf, body)
        limit = max(1.0, _SEGMENT_WORK / (2 * len(steps.rows) * self.work + 8 * len(carry.now)))
        with eager_double():
            while carry.left > 0:
                carry = jax.device_get(_repeat(program, steps, carry, limit, body))
        return carry

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        live = np.arange(max(counts)) < np.array(counts)[:, None]
        return _record(self._program(sweep), self._steps(sweep, carry.now.dtype), carry, live, body)

    def dtype(self, like: Array) -> np.dtype:
        return np.dtype(complex if self._is_complex or np.iscomplexobj(like) else float)

    def _program(self, sweep: Sweep) -> Program:
        with nullcontext() if is_traced(sweep.spread) else eager_double():
            return Program(self._table, self._table.arranged(sweep.spread))

    def _steps(self, sweep: Sweep, dtype: np.dtype) -> Stretch:
        kind, rows, turns, _ = sweep
        xp = namespace(rows, self._live, *turns)
        blocks = xp.stack(xp.broadcast_arrays(*kind.kept_block(turns)), axis=1).astype(dtype)
        if self._live is not None:
            blocks = xp.where(xp.asarray(self._live)[rows, None], blocks, xp.array([1, 0, 0, 1], dtype))
        return Stretch(rows.astype(np.uint32), blocks)


def is_scan_device(device: DeviceLike) -> bool:
    """Whether this is a plain `default.qubit`: one without fixed wires, a tracker or transforms."""
    if isinstance(device, str):
        return device == "default.qubit"
    return type(device) is qml.devices.DefaultQubit and device.wires is None and not device.tracker.active


@unqueued
@jax.jit
def _advance(program: Program, state: State, steps: Stretch, count: Array) -> State:
    return run_steps(program.without_gradient(), state, steps, count)


@unqueued
@jax.jit
def _trajectory(program: Program, state: State, stretches: Stretch) -> State:
    def stretch(state: State, steps: Stretch) -> tuple[State, State]:
        state = run_steps(program, state, steps)
        return state, state

    return jax.lax.scan(stretch, state, stretches)[1]


def _round_trip(program: Program, forward: Stretch, body: Body[Carry], carry: Carry) -> Carry:
    def sweep(vector: Array, backward: bool) -> Array:
        steps = Stretch(forward.rows[::-1], forward.blocks[::-1]) if backward else forward
        return jnp.append(*run_steps(program, (vector[:-1], vector[-1]), steps))

    return body(sweep, carry)


@unqueued
@partial(jax.jit, static_argnames="body")
def _repeat(program: Program, steps: Stretch, carry: Carry, limit: float, body: Body[Carry]) -> Carry:
    trip = partial(_round_trip, program.without_gradient(), steps, body)
    return jax.lax.while_loop(
        lambda pair: (pair[0] < limit) & (pair[1].left > 0),
        lambda pair: (pair[0] + 1, trip(pair[1])),
        (0, carry),
    )[1]


@unqueued
@partial(jax.jit, static_argnames="body")
def _record(program: Program, steps: Stretch, carry: Carry, live: Array, body: Body[Carry]) -> Carry:
    return recorded(partial(_round_trip, program, steps, body), carry, live)
