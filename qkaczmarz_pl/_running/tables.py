"""Row preparations as arrays, so that one compiled step serves every row.

A table applies a row's W† and W to the amplitudes where the flag and the reservoir are 0. That is all
that W moves: the guard leaves the reservoir's one amplitude alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .._gates.gate_list import apply_gates, tabulate
from .._gates.states import tree_splits
from .._problem.matrix import Matrix
from .._support.arrays import Array, dense, padded, wires_for
from ..preparation._rows import RowCircuits

_MAX_PRECOMPUTED = 2**23  # rows × amplitudes

# Takes the amplitude of |0…0⟩ in the row's frame, and returns its new value.
Middle = Callable[[Array], Array]


class Table(Protocol):
    @property
    def work(self) -> int:
        """Roughly the amplitudes that one step touches."""

    def conjugate(self, row: Array, x: Array, middle: Middle) -> Array:
        """Apply the row's W†, then `middle` to the first amplitude, then W."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseTrees:
    """Every row's multiplexers: `shares[row, side, 2^level − 1 + node]`."""

    shares: Array

    @property
    def work(self) -> int:
        return self.shares.shape[-1]

    def conjugate(self, row: Array, x: Array, middle: Middle) -> Array:
        left, right = self.shares[row]
        spans = [slice(2**level - 1, 2 ** (level + 1) - 1) for level in range(wires_for(len(x)))]
        return _through_tree([(left[span], right[span]) for span in spans], x, middle)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseTrees:
    """The rows in CSR form. Each step works out its own multiplexers, so no rows × columns array exists."""

    values: Array
    columns: Array
    starts: Array
    longest: int = field(metadata={"static": True})
    work: int = field(metadata={"static": True})

    def conjugate(self, row: Array, x: Array, middle: Middle) -> Array:
        start = self.starts[row]
        values = jax.lax.dynamic_slice_in_dim(self.values, start, self.longest)
        columns = jax.lax.dynamic_slice_in_dim(self.columns, start, self.longest)
        values = jnp.where(jnp.arange(self.longest) < self.starts[row + 1] - start, values, 0)
        return _through_tree(tree_splits(jnp.zeros(len(x), values.dtype).at[columns].add(values)), x, middle)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GateLists:
    """Any preparation, gate by gate. The work wires are the highest bits of an amplitude's index.

    `slots[row]` says where a row's tabulated gates are.
    """

    matrices: Array
    masks: Array
    slots: Array
    size: int = field(metadata={"static": True})

    @property
    def work(self) -> int:
        return self.size * self.masks.shape[1]

    def conjugate(self, row: Array, x: Array, middle: Middle) -> Array:
        gates = self.matrices[self.slots[row]], self.masks[self.slots[row]]
        state = apply_gates(padded(x, self.size), *gates, inverse=True)
        return apply_gates(jnp.concatenate([middle(state[0])[None], state[1:]]), *gates)[: len(x)]


def tree_table(matrix: Matrix) -> Table:
    """The table of `prep="tree"`. Its shapes depend on the matrix's shape alone, unless that is large."""
    size = 2**matrix.num_wires
    if matrix.shape[0] * size <= _MAX_PRECOMPUTED:
        levels = tree_splits(np.pad(dense(matrix.unit).conj(), [(0, 0), (0, size - matrix.shape[1])]))
        return DenseTrees(np.concatenate([np.stack(level, axis=1) for level in levels], axis=-1))
    rows = scipy.sparse.csr_array(matrix.unit)
    # Lengths go up to powers of two, so that similar matrices share their compiled code.
    longest = 2 ** wires_for(max(1, np.diff(rows.indptr).max()))
    length = 2 ** wires_for(max(1, rows.nnz)) + longest
    columns = padded(rows.indices.astype(np.int32), length)
    return SparseTrees(padded(rows.data.conj(), length), columns, rows.indptr.astype(np.int32), longest, size)


def gate_table(matrix: Matrix, circuits: RowCircuits, rows: np.ndarray) -> GateLists:
    """The table of the given rows' circuits, padded with identities to one length."""
    width = matrix.num_wires + max((circuits[row].work_wires for row in rows), default=0)
    wires = [*range(matrix.num_wires, width), *range(matrix.num_wires)]
    lists = [tabulate(circuits[row].operations, wires) for row in rows]
    longest = max((len(masks) for _, masks in lists), default=0)
    # Sizes are rounded up, so that similar matrices share their compiled code.
    shape = (2 ** wires_for(max(1, len(rows))), 8 * (1 + longest // 8))
    matrices, masks = np.tile(np.eye(2, dtype=complex), (*shape, 1, 1)), np.zeros((*shape, 3), np.int32)
    for slot, (own_matrices, own_masks) in enumerate(lists):
        matrices[slot, : len(own_masks)], masks[slot, : len(own_masks)] = own_matrices, own_masks
    slots = np.zeros(matrix.shape[0], np.int32)
    slots[rows] = np.arange(len(rows))
    return GateLists(matrices, masks, slots, 2**width)


def _through_tree(levels: list[tuple[Array, Array]], x: Array, middle: Middle) -> Array:
    """Undo the multiplexers from the leaves up, change the root, and apply them again.

    `middle` reaches only the amplitudes whose lower wires are all 0. On the others, each multiplexer
    meets its own inverse, so it is not applied to them.
    """
    aside = []
    for left, right in reversed(levels):
        zero, one = x[0::2], x[1::2]
        x = left.conj() * zero + right.conj() * one
        aside.append(left * one - right * zero)
    x = middle(x[0])[None]
    for (left, right), one in zip(levels, reversed(aside), strict=True):
        x = jnp.stack([left * x - right.conj() * one, right * x + left.conj() * one], axis=-1).reshape(-1)
    return x
