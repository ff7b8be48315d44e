"""A solve of which JAX traces some part."""

import jax
import jax.numpy as jnp

from .._operators import Vector
from .._rounds.columns import joined
from .._setup.routes import Route
from .._setup.setup import Setup
from .._solution import Solution
from .._support.arrays import Array, is_traced
from . import fits, fixed, implicit
from .host import Setups


def solve(setup: Setup, route: Route, x0: Array | None, setups: Setups | None) -> Solution:
    """Several columns of b become a batch. `setups` are those of a Solver, if the call has one."""
    options = route.options
    b = route.call.b
    assert b is not None
    setups = setups or fits.own_setups(options)
    if b.count == 1 and options.fixes_length:
        return fixed.solve(setup, route, x0)
    if b.count == 1:
        if not (is_traced(setup.A) or setup.A.can_be_written):
            setup.pose(route, x0)  # which refuses it now, and before b is written out
        target = Vector(b.entries, b.error)
        if options.bounds is not None and options.damp is not None:
            return fits.within_bounds(setup.A, options, target, x0, setups)
        return implicit.solve(setup.A, options, target, x0, setups)

    def solve_column(column: Array, start: Array | None) -> Solution:
        return solve(setup, setup.route(Vector(column), start, is_traced=True), start, setups)

    batch = jax.vmap(solve_column)(jnp.asarray(b.entries), x0)
    return joined([_member(batch, column) for column in range(b.count)])


def _member(batch: Solution, index: int) -> Solution:
    return jax.tree.map(lambda values: values[index], batch)
