"""The derivatives of a fit at its corners: unknowns that lie at a bound, and weights of zero."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from .._operators import LinearMap, Vector
from .._operators.objective import scaled
from .._problem.fits.bounds import Bounds
from .._running.options import Options
from .._solution import Solution
from .._support.arrays import Array, Scalar
from . import implicit
from .family import Family, traced_leaves
from .host import Setups
from .inverse import inverse
from .operations import Side

_ORDERS = 2  # of the derivatives in a weight of zero that are exact


def within_bounds(A: LinearMap, options: Options, b: Vector, x0: Array | None, setups: Setups) -> Solution:
    """Unknowns at a bound stay there under a small change. The others move as their own fit does."""
    assert options.bounds is not None
    held_A, damp, held_b, held_x0 = jax.tree.map(_held, (A, options.damp, b, x0))
    solution = implicit.solve(held_A, replace(options, damp=damp), held_b, held_x0, setups)
    free = free_unknowns(solution.x, options.bounds)
    rest = Vector(b.entries - A @ (solution.x * (1 - free)))
    unbounded = replace(options, bounds=None)
    start = None if x0 is None else x0 * free
    fit = implicit.solve(scaled(A, columns=free), unbounded, rest, start, own_setups(unbounded))
    factor = jnp.where(solution.converged, free, jnp.nan)
    return replace(solution, x=_moving_as(solution.x, fit.x, factor))


def free_unknowns(x: Array, bounds: Bounds | None) -> Array:
    """1 for each that lies at no bound, and else 0."""
    if bounds is None:
        return jnp.ones(len(x))
    return 1.0 * ((x > bounds.low.astype(x.dtype)) & (x < bounds.high.astype(x.dtype)))


def own_setups(options: Options) -> Setups:
    """The set-ups of a call that has no Solver, for the options of its route."""
    return Setups(replace(options, damp=None))


def with_zero_weights(
    x: Array, A: LinearMap, b: Array, weights: Array, M: LinearMap, options: Options
) -> Array:
    """x, with its derivatives in the weights that are zero, which M, the matrix of their roots, lacks.

    With v for those weights, x = x(v=0) + (MᴴM)⁺Aᴴ(v·(b − Ax)). v is zero, so this changes no value. Each
    pass makes one more order of derivative exact. Where no weight is zero, no solve takes a step.
    """
    is_zero = weights == 0
    has_any = 1.0 * is_zero.any()
    free = free_unknowns(_held(x), options.bounds)
    if options.bounds is not None:
        M = scaled(M, columns=free)
    family = Family(M, options.damp, own_setups(replace(options, bounds=None)))
    values = traced_leaves(M, options.damp)
    side = Side(family, is_adjoint=False, is_rare=True)
    moved = x
    for _ in range(_ORDERS):
        pull = free * (A.adjoint() @ (is_zero * weights * (b - A @ moved)))
        moved = x + has_any * inverse(side, values, inverse(side.other(), values, pull))
    return _moving_as(x, moved, 1.0)


def _held(value: Array) -> Array:
    """A constant to JAX. A concrete value stays on the host, in double precision."""
    return jax.lax.stop_gradient(value) if isinstance(value, jax.core.Tracer) else value


@jax.custom_jvp
def _moving_as(x: Array, other: Array, factor: Scalar) -> Array:
    """x, with the derivatives of `other` times a factor. If none is taken, jit does not compute `other`."""
    return x


@_moving_as.defjvp
def _move(primals: tuple[Array, Array, Scalar], tangents: tuple[Array, Array, Scalar]) -> tuple[Array, Array]:
    x, _, factor = primals
    return _moving_as(*primals), (factor * tangents[1]).astype(x.dtype)
