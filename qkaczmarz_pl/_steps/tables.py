"""Row preparations as arrays, so that one compiled step serves every row.

A table applies a row's W† and W to the amplitudes where the flag and the reservoir are 0. That is all
that W moves: the guard leaves the reservoir's one amplitude alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from .._support.arrays import (
    Array,
    is_traced,
)
from .._support.precision import eager_double
from .step import State

# Takes the amplitude of |0…0⟩ in the row's frame, and returns its new value.
Middle = Callable[[Array], Array]
_S = TypeVar("_S")


def named(root: Array) -> Array:
    """Mark amplitudes as those that a gradient keeps. JAX can keep only real numbers by name."""
    kept = partial(checkpoint_name, name="root")
    return kept(root.real) + 1j * kept(root.imag) if jnp.iscomplexobj(root) else kept(root)


def scanned(step: Callable[..., _S], state: _S, inputs: tuple[Array, ...]) -> _S:
    """A step is linear in the state, so a gradient need keep only the amplitudes that it turns."""
    policy = jax.checkpoint_policies.save_only_these_names("root")
    lean = jax.checkpoint(step, prevent_cse=False, policy=policy)
    return jax.lax.scan(lambda state, entry: (lean(state, *entry), None), state, inputs)[0]


class SweepKernel(Protocol):
    """A kernel that takes whole sweeps of `count` steps, as array code. Each has its own form of β/τ."""

    count: int
    work: int
    is_complex: bool
    is_slow_to_compile: bool  # if so, it holds no traced value, and its pilots stay in NumPy

    def arranged(self, spread: Array) -> Any: ...

    def for_trace(self, spread: Array) -> Any:
        """The same in the form that compiles soonest, which `sweep` takes too."""

    def sweep(self, state: State, relaxations: Array, spreads: Any, backward: bool = False) -> State: ...


class Table(ABC):
    """A kernel: it applies a step's gates to the post-selected state."""

    @abstractmethod
    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        """Apply the row's W†, then `middle` to the first amplitude, then W."""

    def run(self, state: State, rows: Array, blocks: Array, spreads: Array) -> State:
        """The state after all these steps. JAX can differentiate it."""
        return scanned(partial(self.step, spreads), state, (rows, blocks))

    def step(self, spreads: Array, state: State, row: Array, block: Array) -> State:
        x, t = state
        turned = []

        def middle(root: Array) -> Array:
            root, new = self.turn(named(root), t, row, block, spreads)
            turned.append(new)
            return root

        return self.conjugate(row, jnp.asarray(x), middle), turned[0]

    def turn(self, root: Array, t: Array, row: Array, block: Array, spreads: Array) -> tuple[Array, Array]:
        """That amplitude and the reservoir's, after the gates between W† and W."""
        return block[0] * root + block[1] * t, block[2] * root + block[3] * t

    def arranged(self, spread: Array) -> Array:
        """A sweep's `spread`, as `turn` takes it."""
        return spread

    def filled(self, values: Array) -> Table:
        """For a table of rows whose entries are 1, 2, 3 and so on: that of the rows with these values."""
        slots = np.rint(self.leaves).astype(np.int32)
        return self.with_leaves(jnp.append(0, values.conj())[slots])

    @property
    def leaves(self) -> Array:
        """The amplitudes of the rows' states, in the table's own arrangement."""
        raise NotImplementedError

    def with_leaves(self, leaves: Array) -> Table:
        raise NotImplementedError

    def placed(self) -> Table:
        """Ready for JAX, so that no call copies it again."""
        if is_traced(self):
            return self
        with eager_double():
            return jax.device_put(self)

    def without_gradient(self) -> Table:
        """The table for a run that is not differentiated."""
        return self

    @property
    @abstractmethod
    def work(self) -> int:
        """Roughly the amplitudes that one step touches, on average."""
