"""From what the user passes as A to a `LinearMap`."""

from dataclasses import replace
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
import pennylane as qml
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR

from .._encoding.block_encoding import BlockEncoding
from .._encoding.paulis import pauli_sum
from .._problem.matrix import MatrixLike, check_entries
from .._problem.stencil import Stencil, checked
from .._support import checks
from .._support.arrays import is_traced
from .._support.foreign import plain, qubit_operator, wires_of
from .._support.limits import MAX_UNITARY_WIRES
from ..algebra import from_matrix
from ..preparation._rows import CircuitRows
from .base import LinearMap
from .circuit_rows import PreparedRows
from .encoded import Encoded, Words, encoded
from .grid import Grid
from .provenance import Provenance, provenance_of
from .stored import Dense, Sparse, stored
from .templates import as_encoded

OperatorLike: TypeAlias = MatrixLike | CircuitRows | Stencil | BlockEncoding


def check_operator(A: object, as_encoding: bool = False) -> LinearMap:
    """A checked copy of A. Of values that JAX traces, only the shape can be checked."""
    if isinstance(A, LinearMap):  # a Solver's, with the labels that no argument would keep
        return A
    A = as_encoded(qubit_operator(A))
    return with_provenance(_converted(A, as_encoding), provenance_of(A))


def with_provenance(A: LinearMap, provenance: Provenance) -> LinearMap:
    return A if provenance == A.provenance else replace(A, provenance=provenance)


def _converted(A: object, as_encoding: bool) -> LinearMap:
    if isinstance(A, BlockEncoding):
        return encoded(A)
    if as_encoding:
        return _encoded(A)
    if isinstance(A, Stencil):
        return Grid(checked(A))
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


def _encoded(A: object) -> LinearMap:
    """A sum of Pauli words by those, and any other matrix by its SVD."""
    if getattr(A, "pauli_rep", None) is not None:
        qml.QueuingManager.remove(A)
        return Words(pauli_sum(A, wires_of("A", A)))
    operator = check_operator(A)
    if is_traced(operator):
        raise TypeError(
            "order='simultaneous' takes a traced A only as a sum of Pauli words. Leave order out."
        )
    if max(operator.shape) > 2**MAX_UNITARY_WIRES:
        raise ValueError(
            f"order='simultaneous' encodes a matrix densely, and A's shape {operator.shape} is past the "
            f"limit of {2**MAX_UNITARY_WIRES} a side. Pass A as a sum of Pauli words or a BlockEncoding, or "
            "leave order out."
        )
    return Encoded(from_matrix(operator.as_array()), operator.entries)


def _traced_dense(A: object) -> LinearMap:
    values = jnp.asarray(checks.array("A", A))
    checks.matrix_shape("A", values.shape)
    return Dense(values)


def _traced_sparse(A: BCOO) -> LinearMap:
    checks.matrix_shape("A", A.shape)
    if A.n_sparse != 2:
        return _traced_dense(A.todense())
    rows, columns = A.shape
    places = A.indices.astype(jnp.promote_types(A.indices.dtype, np.int32))  # the host takes 32-bit words
    return Sparse(checks.array("A", A.data), places[:, 0], places[:, 1], (rows, columns))


def _sparse(A: scipy.sparse.sparray) -> LinearMap:
    """Its stored zeros stay, since they belong to its pattern."""
    entries = check_entries(A)
    places = A.tocoo()
    values = places.data.astype(entries.dtype)
    return Sparse(values, places.row.copy(), places.col.copy(), (int(A.shape[0]), int(A.shape[1])))
