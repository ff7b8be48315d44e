"""What applies steps to the post-selected state."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._steps.step import State, Sweep
from .._support.arrays import Array, Scalar


class Carried(Protocol):
    """A named tuple of the values that pass from one round trip, a sweep and its adjoint, to the next."""

    @property
    def now(self) -> Array:
        """A post-selected state as one vector, with t last."""

    @property
    def left(self) -> Scalar:
        """How many round trips are still to come."""


Carry = TypeVar("Carry", bound=Carried)
# One round trip. Its first argument takes a vector through the sweep, or backward through it.
Body = Callable[[Callable[[Array, bool], Array], Carry], Carry]


class Runner(Protocol):
    """Applies steps to the post-selected state. A step on a zero row changes nothing."""

    segment: int  # the most concrete steps in one call of `advance`
    work: int  # the time of a step, in amplitudes touched

    def dtype(self, like: Array) -> np.dtype:
        """The type of the amplitudes, for a system of the type of `like`."""

    def advance(self, sweep: Sweep, state: State, spacing: int) -> State:
        """The states after every `spacing` steps and at the end, stacked. Any value may be traced."""

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        """Take round trips while any are left, with no gradient. A sweep's adjoint is its reverse."""

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        """For traced values: take each count of round trips in turn, and stack what is carried after each."""


def recorded(trip: Callable[[Carry], Carry], carry: Carry, live: Array) -> Carry:
    """A compiled `record`. Each row of `live` is a stretch, with True for the round trips that it takes."""

    def once(old: Carry, is_live: Array) -> tuple[Carry, None]:
        return jax.tree.map(partial(jnp.where, is_live), trip(old), old), None

    def stretch(carry: Carry, live: Array) -> tuple[Carry, Carry]:
        carry = jax.lax.scan(once, carry, live)[0]
        return carry, carry

    return jax.lax.scan(stretch, carry, live)[1]
