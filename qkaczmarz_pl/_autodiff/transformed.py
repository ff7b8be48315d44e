"""A solve of which JAX traces some part."""

import jax
import jax.numpy as jnp

from .._operators import RightHandSide, Vector
from .._setup.setup import Setup
from .._solution import Solution
from .._strategy.columns import joined
from .._support.arrays import Array
from . import fixed


def solve(setup: Setup, b: RightHandSide, x0: Array | None) -> Solution:
    """Several columns of b become a batch."""
    if b.count == 1:
        return fixed.solve(setup, b, x0)
    batch = jax.vmap(lambda column, start: solve(setup, Vector(column), start))(jnp.asarray(b.entries), x0)
    return joined([_member(batch, column) for column in range(b.count)])


def _member(batch: Solution, index: int) -> Solution:
    return jax.tree.map(lambda values: values[index], batch)
