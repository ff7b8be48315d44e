"""A solve of which JAX traces some part."""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp

from .._operators import Vector
from .._setup.routes import Route
from .._setup.setup import Setup
from .._solution import Solution
from .._support.arrays import Array, is_traced
from .._tracker import active_trackers, tracking
from . import fits, fixed, implicit
from .counting import counted
from .host import Setups


def solve(setup: Setup, route: Route, x0: Array | None, setups: Setups | None) -> Solution:
    """Several columns of b become a batch. `setups` are those of a Solver, if the call has one."""
    options = route.options
    b = route.call.b
    assert b is not None
    setups = setups or fits.own_setups(options)
    if b.count == 1 and options.fixes_length:
        with tracking():  # the trace itself runs no circuit
            solution = fixed.solve(setup, route, x0)
        return counted(solution, setup, b, x0) if active_trackers() else solution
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
    return _as_columns(batch)


def _as_columns(batch: Solution) -> Solution:
    """x gets a column for each member. The residual and error are the worst, and the steps the most."""
    first = jax.tree.map(lambda values: values[0], batch)
    return replace(
        first,
        x=batch.x.T,
        stderr=None if batch.stderr is None else batch.stderr.T,
        success_probability=batch.success_probability,
        converged=jnp.all(batch.converged),
        pilot_steps=jnp.sum(batch.pilot_steps),
        rounds=None if batch.rounds is None else batch.rounds * len(batch.x),
        residual=jnp.max(batch.residual),
        error=None if batch.error is None else cast(float, jnp.max(batch.error)),
        history=batch.history.max(axis=0),
        history_steps=batch.history_steps.max(axis=0),
    )
