"""From what the user passes as A to a `LinearMap`."""

from typing import TypeAlias

import jax.numpy as jnp
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR

from .._problem.matrix import MatrixLike, check_entries
from .._problem.stencil import Stencil
from .._support import checks
from .._support.arrays import is_traced
from .._support.foreign import plain
from ..preparation._rows import CircuitRows
from .base import LinearMap
from .circuit_rows import PreparedRows
from .grid import Grid
from .stored import Dense, Sparse, stored

OperatorLike: TypeAlias = MatrixLike | CircuitRows | Stencil


def check_operator(A: object) -> LinearMap:
    """A checked copy of A. Of values that JAX traces, only the shape can be checked."""
    if isinstance(A, Stencil):
        return Grid(Stencil(A.weights, A.grid, periodic=A.periodic))  # JAX may have replaced its weights
    if isinstance(A, CircuitRows):
        return PreparedRows(A)
    if is_traced(A) and isinstance(A, BCOO | BCSR):
        return _traced_sparse(A.to_bcoo() if isinstance(A, BCSR) else A)
    A = plain("A", A)
    if is_traced(A):
        return _traced_dense(A)
    if scipy.sparse.issparse(A):
        return _sparse(A)
    return stored(check_entries(A))


def _traced_dense(A: object) -> LinearMap:
    values = jnp.asarray(checks.array("A", A))
    checks.matrix_shape("A", values.shape)
    return Dense(values)


def _traced_sparse(A: BCOO) -> LinearMap:
    checks.matrix_shape("A", A.shape)
    if A.n_sparse != 2:
        return _traced_dense(A.todense())
    rows, columns = A.shape
    return Sparse(checks.array("A", A.data), A.indices[:, 0], A.indices[:, 1], (rows, columns))


def _sparse(A: scipy.sparse.sparray) -> LinearMap:
    """Its stored zeros stay, since they belong to its pattern."""
    entries = check_entries(A)
    places = A.tocoo()
    values = places.data.astype(entries.dtype)
    operator = Sparse(values, places.row.copy(), places.col.copy(), (int(A.shape[0]), int(A.shape[1])))
    vars(operator)["entries"] = entries  # which spares a second check
    return operator
