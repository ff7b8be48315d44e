"""A checked matrix, held as unit rows and their norms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NoReturn, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .._support import checks
from .._support.arrays import Array, ArrayLike, Entries, is_traced, norm, padded, positive_or, wires_for
from .._support.foreign import plain

MatrixLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix

_SCATTER_COST = 8  # of an entry in a compiled product, against an entry of a dense matrix


@dataclass(frozen=True, eq=False)
class Matrix(ABC):
    """A = diag(norms) · unit. A zero row stays zero.

    Attributes:
        norms: One for each row. Rows that are not written out may all share a single one.
        room: The places that other entries of the same A may fill. Kernels keep room for them.
    """

    is_written: ClassVar[bool]

    norms: np.ndarray
    shape: tuple[int, int]
    is_complex: bool
    room: scipy.sparse.csr_array | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def unit(self) -> Entries:
        """The rows divided by their norms, as an array or a CSR array."""

    @property
    def num_wires(self) -> int:
        """q, the width of the system register."""
        return max(1, wires_for(self.shape[1]))

    @property
    def is_sparse(self) -> bool:
        return bool(scipy.sparse.issparse(self.unit))

    @property
    def active_rows(self) -> np.ndarray:
        """The indices of the rows that are not zero, or may not be if they are traced."""
        return np.arange(self.shape[0]) if is_traced(self.norms) else np.flatnonzero(self.norms)

    def row(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns and values of a unit row's nonzero entries."""
        if not isinstance(self.unit, np.ndarray):
            span = slice(*self.unit.indptr[index : index + 2])
            return self.unit.indices[span].astype(np.int64), self.unit.data[span]
        columns = np.flatnonzero(self.unit[index])
        return columns, self.unit[index, columns]

    def with_room(self) -> scipy.sparse.csr_array:
        """The unit rows as CSR, with a stored zero in each unused place of the room."""
        if self.room is None:
            return scipy.sparse.csr_array(self.unit)
        entries = scipy.sparse.coo_array(self.unit)
        places = self.room.tocoo()
        is_active = self.norms[places.row] > 0
        rows = np.concatenate([entries.row, places.row[is_active]])
        columns = np.concatenate([entries.col, places.col[is_active]])
        return scipy.sparse.csr_array((padded(entries.data, len(rows)), (rows, columns)), shape=self.shape)

    def relative(self) -> Entries:
        """A divided by its largest row norm, which is safe to square."""
        return scipy.sparse.diags_array(self.norms / positive_or(self.norms.max(), 1.0)) @ self.unit


@dataclass(frozen=True, eq=False)
class WrittenMatrix(Matrix):
    """A matrix whose rows are all in memory."""

    is_written = True

    rows: Entries

    @property
    def unit(self) -> Entries:
        return self.rows


class UnwrittenMatrix(Matrix):
    """The shape and the row norms of a matrix whose circuits are built without its entries."""

    is_written = False

    @property
    def unit(self) -> NoReturn:
        raise ValueError("This needs the entries of A, which is too large to be written out.")


def check_entries(A: MatrixLike, name: str = "A") -> Entries:
    """A checked copy of the user's matrix, dense or CSR."""
    A = plain(name, A)
    return _sparse_copy(A, name) if scipy.sparse.issparse(A) else checks.dense_matrix(name, A)


def check_matrix(A: MatrixLike) -> Matrix:
    """Check the user's matrix and split a copy of it into unit rows and norms."""
    unit = check_entries(A)
    norms = row_norms(unit)
    if not np.isfinite(norms).all():
        raise ValueError(f"The norm of row {np.argmax(norms)} of A overflows a double. Rescale A.")
    if isinstance(unit, np.ndarray):
        unit /= positive_or(norms, 1.0)[:, None]
    else:
        unit.data /= np.repeat(norms, np.diff(unit.indptr))
        unit.eliminate_zeros()
    return WrittenMatrix(norms, (int(unit.shape[0]), int(unit.shape[1])), unit.dtype.kind == "c", unit)


def traced_matrix(entries: Array) -> Matrix:
    """The same split for entries that JAX traces."""
    norms = row_norms(entries)
    unit = entries / positive_or(norms, 1.0)[:, None]
    return WrittenMatrix(norms, (entries.shape[0], entries.shape[1]), jnp.iscomplexobj(entries), unit)


def row_norms(matrix: Entries) -> np.ndarray:
    """The length of each row, with no overflow on the way."""
    with np.errstate(over="ignore"):
        if isinstance(matrix, np.ndarray | jax.Array):
            return cast(np.ndarray, norm(matrix))
        rows = matrix.tocsr()
        norms, is_filled = np.zeros(rows.shape[0]), np.diff(rows.indptr) > 0
        norms[is_filled] = np.hypot.reduceat(np.abs(rows.data), rows.indptr[:-1][is_filled])
        return norms


def times(matrix: Entries, vectors: Array) -> Array:
    """A dense or sparse matrix times a vector, or times each row of `vectors`, which may be traced."""
    if isinstance(vectors, jax.Array) and not isinstance(matrix, np.ndarray | jax.Array):
        entries = matrix.tocoo()
        if matrix.shape[0] == matrix.shape[1] and (entries.row == entries.col).all():
            return matrix.diagonal() * vectors
        if _SCATTER_COST * entries.nnz >= matrix.shape[0] * matrix.shape[1]:
            return vectors @ matrix.toarray().T
        terms = (entries.data * vectors[..., entries.col]).T
        return jax.ops.segment_sum(terms, jnp.asarray(entries.row), matrix.shape[0]).T
    return (matrix @ vectors.T).T


def _sparse_copy(A: scipy.sparse.sparray, name: str) -> scipy.sparse.csr_array:
    checks.matrix_shape(name, A.shape)
    checks.size(name, max(A.shape[0], A.nnz))
    # Convert before CSR sums the duplicates, which could wrap around in a small integer type.
    entries = A.tocoo()
    data = entries.data.astype(complex if A.dtype.kind == "c" else float)
    copy = scipy.sparse.csr_array((data, (entries.row, entries.col)), shape=A.shape)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    if not np.isfinite(copy.data).all():
        first = int(np.argmin(np.isfinite(copy.data)))
        row = int(np.searchsorted(copy.indptr, first, side="right")) - 1
        raise checks.not_finite(name, (row, int(copy.indices[first])), copy.data[first])
    return copy
