"""The runner of a kernel that takes whole sweeps, as plain array code. Only a trace compiles it."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._steps.step import State, Sweep
from .._steps.tables import SweepKernel
from .._support.arrays import Array, is_traced, namespace
from .._support.callbacks import call_host
from .runner import Body, Carry, recorded

_STEP_WORK = 2**15  # the fixed cost of a step in NumPy, in amplitudes


class Direct:
    """It takes steps in their own order only. A part of a sweep is a whole one, with λ = 0 for the rest."""

    def __init__(self, kernel: SweepKernel) -> None:
        self._kernel, self.work, self.segment = kernel, kernel.work + _STEP_WORK, 16 * kernel.count
        self._last: tuple[Array | None, object] = None, None

    def dtype(self, like: Array) -> np.dtype:
        return np.dtype(complex if self._kernel.is_complex or np.iscomplexobj(like) else float)

    def advance(self, sweep: Sweep, state: State, spacing: int) -> State:
        count = self._kernel.count
        dtype = self.dtype(state[0])
        state = state[0].astype(dtype), (state[1] + np.float64(0)).astype(dtype)
        relaxations, steps = sweep.turns.relaxation, np.arange(len(sweep.rows))
        xp = namespace(relaxations, sweep.rows)
        # For each stretch, the step that each place of its sweeps takes. The others take one past the last.
        firsts = steps[::spacing, None]
        taken = firsts - xp.asarray(sweep.rows)[firsts] + np.arange(count * (2 + (spacing - 2) // count))
        taken = xp.where(
            (taken >= firsts) & (taken < np.minimum(firsts + spacing, len(steps))), taken, len(steps)
        )
        schedule = xp.append(relaxations, 0.0)[taken].reshape(len(firsts), -1, count)
        spreads = None if is_traced(schedule, state, sweep.spread) else self._spreads(sweep)
        if spreads is not None and not is_traced(spreads):
            for values in filter(np.any, schedule.reshape(-1, count)):
                state = self._kernel.sweep(state, values, spreads)
            return state[0][None], state[1][None]

        spreads = self._kernel.for_trace(sweep.spread)

        def stretch(state: State, sweeps: Array) -> tuple[State, State]:
            state = jax.lax.scan(
                lambda s, values: (self._kernel.sweep(s, values, spreads), None), state, sweeps
            )[0]
            return state, state

        return jax.lax.scan(stretch, state, schedule)[1]

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        if is_traced(carry, sweep[1:]) and self._kernel.is_slow_to_compile:
            return self._repeat_on_host(sweep, body, carry)
        if is_traced(carry, sweep[1:]):
            turns, spread, carry = jax.lax.stop_gradient((sweep.turns, sweep.spread, carry))
            sweep = sweep._replace(turns=turns, spread=spread)
            spreads = jax.lax.stop_gradient(self._kernel.for_trace(spread))
            trip = partial(body, self._through(sweep, spreads))
            return jax.lax.while_loop(lambda carried: carried.left > 0, trip, carry)
        through = self._through(sweep, self._spreads(sweep))
        with np.errstate(all="ignore"):
            while carry.left > 0:
                carry = body(through, carry)
        return carry

    def _repeat_on_host(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        """It needs no gradient, so NumPy can take it as the code runs."""
        inputs, structure = jax.tree.flatten(jax.lax.stop_gradient((sweep.turns, sweep.spread, carry)))
        carried, carry_structure = jax.tree.flatten(carry)
        types = [jnp.result_type(value) for value in inputs]
        results = [jax.ShapeDtypeStruct(np.shape(value), _crossing(value)) for value in carried]
        kind = sweep.kind
        rows = np.arange(len(sweep.rows))

        def on_host(*values: np.ndarray) -> list[Array]:
            typed = [value.astype(dtype)[()] for value, dtype in zip(values, types, strict=True)]
            turns, spread, start = jax.tree.unflatten(structure, typed)
            return jax.tree.leaves(self.repeat(Sweep(kind, rows, turns, spread), body, start))

        found = call_host(on_host, results, *(jnp.asarray(value, _crossing(value)) for value in inputs))
        typed = [value.astype(jnp.result_type(like)) for value, like in zip(found, carried, strict=True)]
        ended: Carry = jax.tree.unflatten(carry_structure, typed)
        return ended

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        live = np.arange(max(counts)) < np.array(counts)[:, None]
        spreads = self._kernel.for_trace(sweep.spread)
        return recorded(partial(body, self._through(sweep, spreads)), carry, live)

    def _through(self, sweep: Sweep, spreads: object) -> Callable[[Array, bool], Array]:
        def through(vector: Array, backward: bool) -> Array:
            x, t = self._kernel.sweep((vector[:-1], vector[-1]), sweep.turns.relaxation, spreads, backward)
            return namespace(x).append(x, t)

        return through

    def _spreads(self, sweep: Sweep) -> object:
        """A run comes back with the same sweep at each checkpoint."""
        last = self._last
        if last[0] is not sweep.spread:
            self._last = last = sweep.spread, self._kernel.arranged(np.asarray(sweep.spread))
        return last[1]


def _crossing(value: Array) -> np.dtype:
    """The type in which a value passes to the host and back, where a truth value is a number."""
    return np.dtype(jax.dtypes.canonicalize_dtype(complex if jnp.iscomplexobj(value) else float))
