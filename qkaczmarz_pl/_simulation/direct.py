"""The runner of a kernel that takes whole sweeps, as plain array code. Only a trace compiles it."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np

from .._steps.step import State, Sweep
from .._steps.tables import SweepKernel
from .._support.arrays import Array, is_traced, namespace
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
        count, spreads, dtype = self._kernel.count, self._spreads(sweep), self.dtype(state[0])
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
        if not is_traced(schedule, state, spreads):
            for values in filter(np.any, schedule.reshape(-1, count)):
                state = self._kernel.sweep(state, values, spreads)
            return state[0][None], state[1][None]

        def stretch(state: State, sweeps: Array) -> tuple[State, State]:
            state = jax.lax.scan(
                lambda s, values: (self._kernel.sweep(s, values, spreads), None), state, sweeps
            )[0]
            return state, state

        return jax.lax.scan(stretch, state, schedule)[1]

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        if is_traced(carry, sweep[1:]):
            turns, spread, carry = jax.lax.stop_gradient((sweep.turns, sweep.spread, carry))
            sweep = sweep._replace(turns=turns, spread=spread)
            trip = partial(body, self._through(sweep, jax.lax.stop_gradient(self._spreads(sweep))))
            return jax.lax.while_loop(lambda carried: carried.left > 0, trip, carry)
        through = self._through(sweep, self._spreads(sweep))
        with np.errstate(all="ignore"):
            while carry.left > 0:
                carry = body(through, carry)
        return carry

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        live = np.arange(max(counts)) < np.array(counts)[:, None]
        return recorded(partial(body, self._through(sweep, self._spreads(sweep))), carry, live)

    def _through(self, sweep: Sweep, spreads: object) -> Callable[[Array, bool], Array]:
        def through(vector: Array, backward: bool) -> Array:
            x, t = self._kernel.sweep((vector[:-1], vector[-1]), sweep.turns.relaxation, spreads, backward)
            return namespace(x).append(x, t)

        return through

    def _spreads(self, sweep: Sweep) -> object:
        """A run comes back with the same sweep at each checkpoint."""
        if is_traced(sweep.spread):
            return self._kernel.arranged(sweep.spread)
        last = self._last
        if last[0] is not sweep.spread:
            self._last = last = sweep.spread, self._kernel.arranged(np.asarray(sweep.spread))
        return last[1]
