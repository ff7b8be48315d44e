"""An A whose entries are stored: all of them, or those on a pattern."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from .._problem.matrix import check_entries
from .._support.arrays import Array, Entries, dense, is_traced
from .._support.caching import cached_property
from .base import LinearMap


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Dense(LinearMap):
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.values.shape
        return rows, columns

    @cached_property
    def entries(self) -> Entries:
        return check_entries(self.values)

    def adjoint(self) -> LinearMap:
        return Dense(self.values.conj().T)

    def argument(self) -> Array:
        return self.values

    def __matmul__(self, x: Array) -> Array:
        return self.values @ x

    def as_array(self) -> Array:
        return self.values

    def triplets(self) -> tuple[Array, Array, Array]:
        rows, columns = np.indices(self.shape).reshape(2, -1)
        return self.values.ravel(), rows, columns

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.values)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sparse(LinearMap):
    """`values[k]` lies at (`row_of[k]`, `column_of[k]`). Values in one place add up.

    A place outside the shape is padding, as in JAX's BCOO.
    """

    values: Array
    row_of: Array
    column_of: Array
    size: tuple[int, int] = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.size

    @cached_property
    def entries(self) -> Entries:
        return check_entries(self._placed(self.values))

    def adjoint(self) -> LinearMap:
        return Sparse(self.values.conj(), self.column_of, self.row_of, (self.size[1], self.size[0]))

    def argument(self) -> coo_array:
        return self._placed(self.values)

    def __matmul__(self, x: Array) -> Array:
        if not is_traced(self, x):
            return self.entries @ np.asarray(x)
        terms = self.values * jnp.asarray(x).at[self.column_of].get(mode="fill", fill_value=0)
        return jax.ops.segment_sum(terms, jnp.asarray(self.row_of), self.size[0])

    def as_array(self) -> Array:
        if not is_traced(self):
            return dense(self.entries)
        values = jnp.asarray(self.values)
        return jnp.zeros(self.size, values.dtype).at[self.row_of, self.column_of].add(values, mode="drop")

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.values)

    def triplets(self) -> tuple[Array, Array, Array]:
        return self.values, self.row_of, self.column_of

    def _placed(self, values: Array) -> coo_array:
        rows = np.asarray(self.row_of)
        columns = np.asarray(self.column_of)
        is_inside = (rows < self.size[0]) & (columns < self.size[1])
        doubles = np.asarray(values)[is_inside] + np.float64(0)
        return coo_array((doubles, (rows[is_inside], columns[is_inside])), shape=self.size)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _CheckedDense(Dense):
    """A dense matrix whose values need no check, and so no copy."""

    @cached_property
    def entries(self) -> Entries:
        return self.values


def stored(entries: Entries) -> LinearMap:
    """The map of entries that are checked already, and that no one will change."""
    if isinstance(entries, np.ndarray):
        return _CheckedDense(entries)
    places = entries.tocoo()
    rows, columns = places.shape
    return Sparse(places.data, places.row, places.col, (int(rows), int(columns)))
