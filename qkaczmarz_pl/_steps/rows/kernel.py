"""The kernels of single rows.

A step changes only the root of a row's tree between W† and W. On all other amplitudes each multiplexer meets
its own inverse, so a tree's kernel collects the root, and spreads its change. Neighbouring multiplexers are
fused into an upper and a lower stage, since each array operation has a fixed cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from ..._gates.circuit import as_gates
from ..._gates.gate_list import apply_gates, tabulate
from ..._problem.matrix import Matrix
from ..._support.arrays import (
    Array,
    Scalar,
    constant,
    dense,
    is_traced,
    namespace,
    padded,
    positive_or,
    squared,
    wires_for,
)
from ...preparation._rows import RowCircuits
from ..tables import Middle, Table

_MAX_PRECOMPUTED = 2**27  # rows × amplitudes of a dense table, which is 1 GB
# XLA makes one kernel of a loop whose step touches under 1,024 bytes, and that runs four times faster. Up to
# this width, a tree in one stage keeps a gradient's first loop within that too.
_ONE_STAGE_WIRES = 4
_SMALL = 64  # up to this many amplitudes, gathering a row's entries gains nothing
_GATHER_COST = 6  # of one entry, against an amplitude of a dense row


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseTrees(Table):
    """Every row's tree in two stages. `upper[row, branch]` feeds the subtree `lower[row, :, branch]`.

    Branches lie side by side, so that each operation runs over whole stretches of the state.
    """

    upper: Array
    lower: Array

    @property
    def work(self) -> int:
        return math.prod(self.lower.shape[1:])

    @property
    def leaves(self) -> Array:
        return self.lower * self.upper[:, None]

    def with_leaves(self, leaves: Array) -> Table:
        return replace(self, upper=np.ones_like(self.upper), lower=leaves)

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        upper = self.upper[row]
        lower = self.lower[row]
        root = (upper * (lower.conj() * x.reshape(lower.shape)).sum(axis=0)).sum()
        return x + (lower * (upper * (middle(root) - root))).ravel()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseTrees(Table):
    """The trees of the rows' entries alone. A row has the branches from `starts[row]` to `starts[row + 1]`.

    `upper[branch]` feeds the subtree `lower[branch]`, whose leaves are the amplitudes `columns[branch]`.

    Attributes:
        most: The most branches of a row.
        ragged: Whether a step visits its own branches only. JAX cannot differentiate that loop.
    """

    upper: Array
    lower: Array
    columns: Array
    starts: Array
    most: int = field(metadata={"static": True})
    ragged: bool = field(default=False, metadata={"static": True})

    @property
    def work(self) -> int:
        return 4 * self.lower.shape[1]

    @property
    def leaves(self) -> Array:
        return self.lower * self.upper[:, None]

    def with_leaves(self, leaves: Array) -> Table:
        return replace(self, upper=np.ones_like(self.upper), lower=leaves)

    def without_gradient(self) -> Table:
        return replace(self, ragged=True)

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        def gather(branch: Array, upper: Scalar) -> Array:
            leaves = x.at[self.columns[branch]].get(mode="promise_in_bounds")
            return (upper * self.lower[branch].conj() * leaves).sum()

        def spread(branch: Array, change: Array, x: jax.Array) -> jax.Array:
            return x.at[self.columns[branch]].add(change * self.lower[branch], mode="promise_in_bounds")

        if self.most == 1:
            root = gather(row, 1.0)
            return spread(row, middle(root) - root, x)
        first = self.starts[row]
        stop = self.starts[row + 1]
        if not self.ragged:
            branches = first + jnp.arange(self.most)
            upper = jnp.where(branches < stop, self.upper[branches], 0)[:, None]
            root = gather(branches, upper)
            return spread(branches, upper * (middle(root) - root), x)
        zero = jnp.zeros((), x.dtype)
        root = jax.lax.fori_loop(first, stop, lambda k, s: s + gather(k, self.upper[k]), zero)
        change = middle(root) - root
        return jax.lax.fori_loop(first, stop, lambda k, x: spread(k, change * self.upper[k], x), x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GateLists(Table):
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

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        gates = self.matrices[self.slots[row]], self.masks[self.slots[row]]
        state = apply_gates(padded(x, self.size), *gates, inverse=True)
        return apply_gates(jnp.concatenate([middle(state[0])[None], state[1:]]), *gates)[: len(x)]


def tree_table(matrix: Matrix) -> Table:
    """The table of any exact preparation: all of them make the same step."""
    size = 2**matrix.num_wires
    count = matrix.shape[0]
    if is_traced(matrix.unit):
        return _dense_trees(matrix.unit, matrix.num_wires)
    if matrix.room is not None:
        entries = matrix.with_room().nnz
    else:
        entries = matrix.unit.size if matrix.is_sparse else np.count_nonzero(matrix.unit)
    if count * size > _MAX_PRECOMPUTED or (size > _SMALL and _GATHER_COST * entries < count * size):
        return _sparse_trees(matrix.with_room())
    return _dense_trees(dense(matrix.unit), matrix.num_wires)


def _dense_trees(unit: Array, num_wires: int) -> DenseTrees:
    """Only the product of the stages counts, so `upper` is a constant, and 1 for an empty branch."""
    xp = namespace(unit)
    rows = xp.pad(unit.conj(), [(0, 0), (0, 2**num_wires - unit.shape[1])])
    lower = rows.reshape(len(unit), 2 ** (num_wires if num_wires <= _ONE_STAGE_WIRES else num_wires // 2), -1)
    fixed = constant(lower)
    upper = positive_or(xp.sqrt(xp.einsum("rlb,rlb->rb", fixed.conj(), fixed).real), 1.0)
    lower /= upper[:, None]
    return DenseTrees(upper, lower)


def _sparse_trees(rows: scipy.sparse.csr_array) -> SparseTrees:
    # Sizes go up to powers of two, so that similar matrices share their compiled code.
    lengths = np.maximum(1, np.diff(rows.indptr))
    is_even = lengths.max() <= 4 * lengths.mean()
    typical = math.ceil(max(np.median(lengths), lengths.mean() / 2))
    width = 2 ** wires_for(lengths.max() if is_even else typical)
    starts = np.append(0, np.cumsum(-(-lengths // width)))
    most = 2 ** wires_for(np.diff(starts).max())
    count = len(lengths) if most == 1 else 2 ** wires_for(starts[-1]) + most
    lower = np.zeros((count, width), rows.dtype)
    columns = np.zeros((count, width), np.uint32)
    places = np.arange(rows.nnz) + np.repeat(width * starts[:-1] - rows.indptr[:-1], np.diff(rows.indptr))
    lower.ravel()[places] = rows.data.conj()
    columns.ravel()[places] = rows.indices
    upper = np.sqrt(squared(lower).sum(axis=1))
    lower /= positive_or(upper, 1.0)[:, None]
    return SparseTrees(upper, lower, columns, starts.astype(np.uint32), most)


def gate_table(matrix: Matrix, circuits: RowCircuits, rows: np.ndarray) -> GateLists:
    """The table of the given rows' circuits, padded with identities to one length."""
    width = matrix.num_wires + max((circuits[row].work_wires for row in rows), default=0)
    wires = [*range(matrix.num_wires, width), *range(matrix.num_wires)]
    lists = [tabulate(as_gates(circuits[row].operations), wires) for row in rows]
    longest = max((len(gates.masks) for gates in lists), default=0)
    # Sizes are rounded up, so that similar matrices share their compiled code.
    shape = (2 ** wires_for(max(1, len(rows))), 8 * (1 + longest // 8))
    matrices = np.tile(np.eye(2, dtype=complex), (*shape, 1, 1))
    masks = np.zeros((*shape, 3), np.int32)
    for slot, gates in enumerate(lists):
        matrices[slot, : len(gates.masks)], masks[slot, : len(gates.masks)] = gates.matrices, gates.masks
    slots = np.zeros(matrix.shape[0], np.int32)
    slots[rows] = np.arange(len(rows))
    return GateLists(matrices, masks, slots, 2**width)
