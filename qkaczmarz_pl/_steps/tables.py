"""Row preparations as arrays, so that one compiled step serves every row.

A table applies a row's W† and W to the amplitudes where the flag and the reservoir are 0. That is all
that W moves: the guard leaves the reservoir's one amplitude alone.

A step changes only the root of a row's tree between W† and W. On all other amplitudes each multiplexer meets
its own inverse, so a tree's kernel collects the root, and spreads its change. Neighbouring multiplexers are
fused into an upper and a lower stage, since each array operation has a fixed cost.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.ad_checkpoint import checkpoint_name

from .._gates.circuit import as_gates
from .._gates.gate_list import apply_gates, tabulate
from .._problem.matrix import Matrix
from .._support.arrays import (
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
from .._support.precision import eager_double
from ..preparation._rows import RowCircuits
from .colouring import Colouring
from .step import State

_MAX_PRECOMPUTED = 2**27  # rows × amplitudes of a dense table, which is 1 GB
# XLA makes one kernel of a loop whose step touches under 1,024 bytes, and that runs four times faster. Up to
# this width, a tree in one stage keeps a gradient's first loop within that too.
_ONE_STAGE_WIRES = 4
_SMALL = 64  # up to this many amplitudes, gathering a row's entries gains nothing
_GATHER_COST = 6  # of one entry, against an amplitude of a dense row

# Takes the amplitude of |0…0⟩ in the row's frame, and returns its new value.
Middle = Callable[[Array], Array]
_S = TypeVar("_S")


def named(root: Array) -> Array:
    """Mark amplitudes as those that a gradient keeps. JAX can keep only real numbers by name."""
    kept = partial(checkpoint_name, name="root")
    return kept(root.real) + 1j * kept(root.imag) if jnp.iscomplexobj(root) else kept(root)


def scanned(step: Callable[..., _S], state: _S, inputs: tuple[Array, ...]) -> _S:
    """A step is linear in the state, so a gradient need keep only the amplitudes that it turns."""
    policy = jax.checkpoint_policies.save_only_these_names("root")
    lean = jax.checkpoint(step, prevent_cse=False, policy=policy)
    return jax.lax.scan(lambda state, own: (lean(state, *own), None), state, inputs)[0]


class Table(ABC):
    """A kernel: it applies a step's gates to the post-selected state."""

    @abstractmethod
    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        """Apply the row's W†, then `middle` to the first amplitude, then W."""

    def run(self, state: State, rows: Array, blocks: Array, spreads: Array) -> State:
        """The state after all these steps. JAX can differentiate it."""
        return scanned(partial(self.step, spreads), state, (rows, blocks))

    def step(self, spreads: Array, state: State, row: Array, block: Array) -> State:
        x, t = state
        turned = []

        def middle(root: Array) -> Array:
            root, new = self.turn(named(root), t, row, block, spreads)
            turned.append(new)
            return root

        return self.conjugate(row, jnp.asarray(x), middle), turned[0]

    def turn(self, root: Array, t: Array, row: Array, block: Array, spreads: Array) -> tuple[Array, Array]:
        """That amplitude and the reservoir's, after the gates between W† and W."""
        return block[0] * root + block[1] * t, block[2] * root + block[3] * t

    def arranged(self, spread: Array) -> Array:
        """A sweep's `spread`, as `turn` takes it."""
        return spread

    def placed(self) -> Table:
        """Ready for JAX, so that no call copies it again."""
        if is_traced(self):
            return self
        with eager_double():
            return jax.device_put(self)

    def without_gradient(self) -> Table:
        """The table for a run that is not differentiated."""
        return self

    @property
    @abstractmethod
    def work(self) -> int:
        """Roughly the amplitudes that one step touches, on average."""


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
        return self.lower[0].size

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        upper, lower = self.upper[row], self.lower[row]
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
        first, stop = self.starts[row], self.starts[row + 1]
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
class ColourTable(Table):
    """For each colour and window, its row's number, and that row's tree fused into one stage.

    Here the root is a vector, with one amplitude for each window. Padding has the values 0.
    """

    values: Array
    columns: Array
    members: Array

    @property
    def work(self) -> int:
        return 4 * self.values[0].size

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        values, leaves = self.values[row], x.at[self.columns[row]]
        roots = (values.conj() * leaves.get(mode="promise_in_bounds")).sum(axis=0)
        return leaves.add(values * (middle(roots) - roots), mode="promise_in_bounds")

    def turn(self, root: Array, t: Array, row: Array, block: Array, spreads: Array) -> tuple[Array, Array]:
        """All of (root, t) shrinks by 1 − λ, but for its part along (β/τ, 1)."""
        spread, relaxation = spreads[row], 1 - block[0]
        size, along = squared(spread).sum(), jnp.vdot(spread, root)
        kept = root - relaxation * (root - spread * (along + t) / (1 + size))
        return kept, t - relaxation * (size * t - along) / (1 + size)

    def arranged(self, spread: Array) -> Array:
        return padded(spread, len(spread) + 1)[self.members]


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
    size, count = 2**matrix.num_wires, matrix.shape[0]
    if is_traced(matrix.unit):
        return _dense_trees(matrix.unit, matrix.num_wires)
    entries = matrix.unit.size if matrix.is_sparse else np.count_nonzero(matrix.unit)
    if count * size > _MAX_PRECOMPUTED or (size > _SMALL and _GATHER_COST * entries < count * size):
        return _sparse_trees(scipy.sparse.csr_array(matrix.unit))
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


def colour_table(colouring: Colouring) -> ColourTable:
    rows, members = scipy.sparse.csr_array(colouring.matrix.unit), colouring.members
    shape = len(members), max(1, np.diff(rows.indptr).max()), max(1, *map(len, members))
    values, columns = np.zeros(shape, rows.dtype), np.zeros(shape, np.uint32)
    numbers = np.full((shape[0], shape[2]), rows.shape[0], np.uint32)
    for colour, own in enumerate(members):
        entries = rows[own]
        windows = np.repeat(np.arange(len(own)), np.diff(entries.indptr))
        places = colour, np.arange(entries.nnz) - entries.indptr[windows], windows
        values[places], columns[places] = entries.data.conj(), entries.indices
        numbers[colour, : len(own)] = own
    return ColourTable(values, columns, numbers)


def _sparse_trees(rows: scipy.sparse.csr_array) -> SparseTrees:
    # Sizes go up to powers of two, so that similar matrices share their compiled code.
    lengths = np.maximum(1, np.diff(rows.indptr))
    is_even = lengths.max() <= 4 * lengths.mean()
    typical = math.ceil(max(np.median(lengths), lengths.mean() / 2))
    width = 2 ** wires_for(lengths.max() if is_even else typical)
    starts = np.append(0, np.cumsum(-(-lengths // width)))
    most = 2 ** wires_for(np.diff(starts).max())
    count = len(lengths) if most == 1 else 2 ** wires_for(starts[-1]) + most
    lower, columns = np.zeros((count, width), rows.dtype), np.zeros((count, width), np.uint32)
    places = np.arange(rows.nnz) + np.repeat(width * starts[:-1] - rows.indptr[:-1], np.diff(rows.indptr))
    lower.ravel()[places], columns.ravel()[places] = rows.data.conj(), rows.indices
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
    matrices, masks = np.tile(np.eye(2, dtype=complex), (*shape, 1, 1)), np.zeros((*shape, 3), np.int32)
    for slot, gates in enumerate(lists):
        matrices[slot, : len(gates.masks)], masks[slot, : len(gates.masks)] = gates.matrices, gates.masks
    slots = np.zeros(matrix.shape[0], np.int32)
    slots[rows] = np.arange(len(rows))
    return GateLists(matrices, masks, slots, 2**width)
