"""From what the user passes as b or c to a `RightHandSide` that fits A."""

from collections.abc import Callable

import scipy.sparse

from .._pilots import LARGEST_MODEL
from .._problem.source import Source, check_on_grid, has_traced_part, written_out
from .._steps.sources.field import Field
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.foreign import plain_vector
from .base import LinearMap
from .grid import Grid
from .prepared import as_prepared
from .right_hand_side import Columns, Constant, OnGrid, RightHandSide, Vector


def read_b(A: LinearMap, b: object) -> RightHandSide:
    """One checked b."""
    return _described(A, "b", b, A.shape[0], "rows") or _listed(
        A, "b", plain_vector("b", b), A.shape[0], "rows"
    )


def read_columns(A: LinearMap, b: object) -> RightHandSide:
    """A checked b that may have several columns. One that is checked already passes."""
    described = b if isinstance(b, RightHandSide) else _described(A, "b", b, A.shape[0], "rows")
    if described is not None:
        return described
    values = _as_array(A, "b", plain_vector("b", b))
    is_field = isinstance(A, Grid) and values.shape[:1] != A.shape[:1]
    if values.ndim != 2 or values.shape[1] < 2 or is_field:
        return _listed(A, "b", values, A.shape[0], "rows")
    if len(values) != A.shape[0]:
        raise ValueError(
            f"b has shape {values.shape}, but A has {A.shape[0]} rows. "
            "Pass one right-hand side, or a matrix with one in each column."
        )
    return Columns(values)


def read_c(A: LinearMap, c: object) -> RightHandSide:
    """A checked vector with one entry for each unknown, in any form that b may have."""
    return _described(A, "c", c, A.shape[1], "columns") or _listed(A, "c", c, A.shape[1], "columns")


def with_traced_source_written(vector: object, read_A: Callable[[], LinearMap]) -> object:
    """A `Source` may hide traced values in its function, so where any is traced it becomes its array."""
    if not isinstance(vector, Source):
        return vector
    read = read_b(read_A(), vector)
    return read.entries if is_traced(read) else vector


def _described(A: LinearMap, name: str, value: object, length: int, counted: str) -> RightHandSide | None:
    """A circuit or a `Source`, or None for anything else."""
    if not isinstance(value, Source):
        return as_prepared(name, value, length, counted, A.provenance.labels)
    if not isinstance(A, Grid):
        raise TypeError(
            f"{name} is a Source, which needs a grid. Pass A as a Stencil, or {name} as an array."
        )
    return _on_grid(A, value)


def _on_grid(A: Grid, source: Source) -> RightHandSide:
    """On a small grid, or where JAX traces a part, a `Source` is its array."""
    check_on_grid(source, A.stencil)
    if has_traced_part(source, A.stencil.grid) or A.shape[0] <= LARGEST_MODEL or is_traced(A):
        return Vector(written_out(source, A.stencil))
    return OnGrid(Field(source, A.stencil))


def _listed(A: LinearMap, name: str, value: object, length: int, counted: str) -> RightHandSide:
    """On a grid, the entries may also be one number, or have the grid's shape."""
    if isinstance(A, Grid):
        value = _as_array(A, name, value)
        if value.shape == ():
            return Constant(value, length)
        if value.shape == A.stencil.grid:
            return Vector(value.reshape(-1))
    return Vector(checks.vector(name, value, length, counted))


def _as_array(A: LinearMap, name: str, value: object) -> Array:
    if isinstance(A, Grid) and scipy.sparse.issparse(value) and not A.can_be_written:
        raise ValueError(
            f"On the grid {A.stencil.grid}, b must be one number or a Source: any other b is loaded "
            "entry by entry, even a sparse one. Pass Source(points=...), or use a smaller grid."
        )
    return checks.array(name, value)
