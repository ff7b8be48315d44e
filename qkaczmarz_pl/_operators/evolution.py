"""From L, a start and a source to the system of a whole interval: on a grid, or as a sparse matrix."""

import numpy as np
import scipy.sparse
from jax.experimental.sparse import BCOO

from .._problem.interval import IntervalSource, interval_stencil
from .._problem.source import Piece, Source, WallValues, check_on_grid, has_traced_part
from .._problem.stencil import Stencil, body_of
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, namespace
from .._support.foreign import plain_vector
from .base import LinearMap
from .grid import Grid
from .patterns import has_triplets
from .prepared import as_prepared
from .reading import read_b
from .stored import Dense, stored

Interval = tuple[Stencil, Source] | tuple[scipy.sparse.csr_array | BCOO, Array]

_REMEDY = "Use fewer times, or pass L as a Stencil with one or two axes."


def interval_system(L: LinearMap, start: object, source: object, step: Scalar, times: int) -> Interval:
    if L.shape[0] != L.shape[1]:
        raise ValueError(f"L must be square, since it acts on u and gives u′, but its shape is {L.shape}.")
    if isinstance(start, Source) and start.walls:
        raise ValueError(
            "start has walls, but those hold at all times. Pass them in source=Source(walls=...)."
        )
    if isinstance(L, Grid) and len(L.stencil.grid) < 3 and not body_of(L.stencil).has_time:
        A = interval_stencil(L.stencil, step, times)
        walls: WallValues = source.walls if isinstance(source, Source) else {}
        return A, IntervalSource(A.grid, _piece(L, "start", start), _piece(L, "source", source), step, walls)
    size = L.shape[0]
    checks.size("The system of the whole interval", times * size, _REMEDY)
    first, steady = (_entries(L, name, value) for name, value in (("start", start), ("source", source)))
    b = np.eye(times, 1) * first + step * steady
    return _sparse_interval(L, step, times), b.ravel()


def _piece(L: Grid, name: str, value: object) -> Piece:
    if not isinstance(value, Source):
        values = _listed(L, name, value)
        return Piece(values.reshape(L.stencil.grid) if values.ndim else values[()], {})
    check_on_grid(value, L.stencil)
    has_traced_part(value, L.stencil.grid)  # which tries its function, so that a bad one is refused here
    return Piece(value.function, value.points)


def _entries(L: LinearMap, name: str, value: object) -> Array:
    if not isinstance(value, Source):
        return _listed(L, name, value) * np.ones(L.shape[0])
    if not isinstance(L, Grid):
        raise TypeError(
            f"{name} is a Source, which needs a grid. Pass L as a Stencil, or {name} as an array."
        )
    return read_b(L, value).entries


def _listed(L: LinearMap, name: str, value: object) -> Array:
    """One number, or a flat array with an entry for each unknown. A circuit gives its simulated state."""
    size = L.shape[0]
    if callable(value):
        raise TypeError(f"{name} is a function. Pass Source({name}), with L as a Stencil, or an array.")
    circuit = as_prepared(name, value, size, "rows", L.provenance.labels)
    values = checks.array(name, plain_vector(name, value)) if circuit is None else circuit.entries
    shape = L.stencil.grid if isinstance(L, Grid) else (size,)
    if values.shape not in ((), shape, (size,), (size, 1)):
        raise ValueError(
            f"{name} has shape {values.shape}, but L acts on {size:,} unknowns. Pass one number, or an "
            f"array of shape {shape}."
        )
    return values.ravel() if values.ndim else values


def _sparse_interval(L: LinearMap, step: Scalar, times: int) -> scipy.sparse.csr_array | BCOO:
    """It is JAX's sparse matrix if anything is traced, and else SciPy's."""
    size = L.shape[0]
    values, rows, columns = _triplets(L)
    checks.size("The system of the whole interval", times * (len(values) + 2 * size), _REMEDY)
    xp = namespace(values, rows, columns, step)
    total = times * size
    own, later = np.arange(total), np.arange(size, total)
    offsets = size * np.arange(times)[:, None]
    is_inside = (rows < size) & (columns < size)  # and not a BCOO's padding

    def placed(index: Array) -> Array:
        return (offsets + xp.where(is_inside, index, 0)).ravel()

    all_values = xp.concatenate(
        [np.ones(total), -np.ones(len(later)), xp.tile(step * values * is_inside, times)]
    )
    all_rows = xp.concatenate([own, later, placed(rows)])
    all_columns = xp.concatenate([own, later - size, placed(columns)])
    if is_traced(all_values, all_rows):
        return BCOO((all_values, xp.stack([all_rows, all_columns], axis=1)), shape=(total, total))
    return scipy.sparse.csr_array((all_values, (all_rows, all_columns)), shape=(total, total))


def _triplets(L: LinearMap) -> tuple[Array, Array, Array]:
    if not is_traced(L):
        return stored(scipy.sparse.csr_array(L.entries)).triplets()
    return (L if has_triplets(L) else Dense(L.as_array())).triplets()
