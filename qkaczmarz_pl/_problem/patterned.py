"""A sparse matrix whose places are known, and whose values JAX traces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array, csr_array

from .._support.arrays import Array, Entries, Scalar, positive_or, squared

Triplets = tuple[Array, np.ndarray, np.ndarray]  # values, with the row and the column of each


@dataclass(frozen=True, eq=False)
class Patterned:
    """`values[k]` lies at (`row_of[k]`, `column_of[k]`). The places are sorted, and none comes twice."""

    values: Array
    row_of: np.ndarray
    column_of: np.ndarray
    shape: tuple[int, int]

    @staticmethod
    def of(parts: Sequence[Triplets], shape: tuple[int, int]) -> Patterned:
        """The sum of these entries."""
        values = jnp.concatenate([part[0] for part in parts])
        keys = np.concatenate([part[1].astype(np.int64) * shape[1] + part[2] for part in parts])
        places, first, slots = np.unique(keys, return_index=True, return_inverse=True)
        merged = (
            values[first] if len(places) == len(keys) else jax.ops.segment_sum(values, slots, len(places))
        )
        return Patterned(merged, *np.divmod(places, shape[1]), shape)

    @staticmethod
    def on(pattern: csr_array, values: Array, rows: Array, columns: Array) -> tuple[Patterned, Array]:
        """The entries that lie on the pattern, and whether all others are zero. Their places may be traced.

        A place outside the shape is padding, as in JAX's BCOO.
        """
        height, width = pattern.shape
        stored = pattern.tocoo()
        places = np.sort(stored.row.astype(np.int64) * width + stored.col)
        is_known = isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray)
        xp = np if is_known else jnp
        keys = rows.astype(np.int64) * width + columns
        if not (is_known and np.array_equal(keys, places)):
            slots = xp.minimum(xp.searchsorted(places, keys), len(places) - 1)
            is_inside = (rows < height) & (columns < width)
            is_placed = is_inside & (xp.asarray(places)[slots] == keys)
            fits = jnp.all(is_placed | ~is_inside | (values == 0))
            values = jax.ops.segment_sum(jnp.where(is_placed, values, 0), slots, len(places))
        else:
            fits = jnp.array(True)
        return Patterned(jnp.asarray(values), *np.divmod(places, width), (int(height), int(width))), fits

    @property
    def is_full(self) -> bool:
        return len(self.row_of) == self.shape[0] * self.shape[1]

    def with_values(self, values: Array) -> Patterned:
        return replace(self, values=values)

    def numbered(self) -> csr_array:
        """The pattern, with 1, 2, 3 and so on in the order of the values."""
        return csr_array((np.arange(1.0, len(self.row_of) + 1), (self.row_of, self.column_of)), self.shape)

    def as_array(self) -> Array:
        if self.is_full:
            return self.values.reshape(self.shape)
        return jnp.zeros(self.shape, self.values.dtype).at[self.row_of, self.column_of].set(self.values)

    def __abs__(self) -> Patterned:
        return self.with_values(jnp.abs(self.values))

    def __matmul__(self, x: Array) -> Array:
        if self.is_full:
            return self.as_array() @ x
        return self._row_sums(self.values * jnp.asarray(x)[self.column_of])

    def adjoint(self) -> Patterned:
        shape = self.shape[1], self.shape[0]
        return Patterned.of([(self.values.conj(), self.column_of, self.row_of)], shape)

    def with_rows_times(self, factors: Array) -> Patterned:
        return self.with_values(self.values * jnp.asarray(factors)[self.row_of])

    def with_columns_times(self, factors: Array) -> Patterned:
        return self.with_values(self.values * jnp.asarray(factors)[self.column_of])

    def row_norms(self) -> Array:
        """The length of each row, with no overflow on the way."""
        sizes = jnp.abs(self.values)
        if self.is_full:
            largest = sizes.reshape(self.shape).max(axis=1)
        else:
            largest = jnp.zeros(self.shape[0]).at[self.row_of].max(sizes, indices_are_sorted=True)
        return largest * jnp.sqrt(self._row_sums(squared(sizes / positive_or(largest, 1.0)[self.row_of])))

    def after(self, left: Entries) -> Patterned:
        """left·self, for a concrete matrix."""
        factors = coo_array(left)
        starts = np.searchsorted(self.row_of, np.arange(self.shape[0] + 1))
        counts = np.diff(starts)[factors.col]
        factor_of = np.repeat(np.arange(factors.nnz), counts)
        entry_of = np.arange(counts.sum()) + (starts[factors.col] - np.cumsum(counts) + counts)[factor_of]
        terms = factors.data[factor_of] * self.values[entry_of]
        shape = int(factors.shape[0]), self.shape[1]
        return Patterned.of([(terms, factors.row[factor_of], self.column_of[entry_of])], shape)

    def before(self, right: Entries) -> Patterned:
        """self·right, for a concrete matrix."""
        return self.adjoint().after(right.conj().T).adjoint()

    def damped(self, damp: Scalar) -> Patterned:
        """With damp·I below it."""
        rows, columns = self.shape
        below = jnp.full(columns, damp), rows + np.arange(columns), np.arange(columns)
        return Patterned.of([self._triplets, below], (rows + columns, columns))

    def augmented(self, gamma: Scalar) -> Patterned:
        """The matrix of A x + γ r = b and Aᴴ r = 0."""
        rows, columns = self.shape
        beside = jnp.full(rows, gamma), np.arange(rows), columns + np.arange(rows)
        below = self.values.conj(), rows + self.column_of, columns + self.row_of
        return Patterned.of([self._triplets, beside, below], (rows + columns, rows + columns))

    @property
    def _triplets(self) -> Triplets:
        return self.values, self.row_of, self.column_of

    def _row_sums(self, terms: Array) -> Array:
        if self.is_full:
            return terms.reshape(self.shape).sum(axis=1)
        return jax.ops.segment_sum(terms, jnp.asarray(self.row_of), self.shape[0], indices_are_sorted=True)
