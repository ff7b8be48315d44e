"""The kernel of rows whose lengths differ widely. Its time goes with the entries, under a gradient too."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax

from ..._support.arrays import Array
from ..step import State
from ..tables import Middle, Table, named, scanned

_WIDTHS = 4, 8, 16, 32  # of a branch. XLA sums a wider one several times more slowly
_MOVE_COST = 32  # the fixed time of a move, in entries


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LongRows(Table):
    """Rows that are taken in turn, each with its tree fused into one stage, and cut into branches.

    A row has the branches from `starts[row]` to `starts[row + 1]`, which hold `lengths[row]` entries.

    Attributes:
        cycle: The rows that are not zero.
        moves: What those take in all, under a gradient.
    """

    values: Array
    columns: Array
    starts: Array
    lengths: Array
    cycle: int = field(metadata={"static": True})
    moves: int = field(metadata={"static": True})
    has_gradient: bool = field(default=True, metadata={"static": True})

    @property
    def work(self) -> int:
        return 4 * self.values.size // self.cycle

    @property
    def leaves(self) -> Array:
        return self.values

    def with_leaves(self, leaves: Array) -> Table:
        return replace(self, values=leaves)

    def without_gradient(self) -> Table:
        return replace(self, has_gradient=False)

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        """Entry by entry, which XLA compiles into plain loops, four times as quick as a scatter."""
        values = self.values.ravel()
        columns = self.columns.ravel()
        first = _at(self.starts, row) * self.values.shape[1]
        stop = first + _at(self.lengths, row)

        def collect(k: Array, root: Array) -> Array:
            return root + _at(values, k).conj() * _at(x, _at(columns, k))

        root = lax.fori_loop(first, stop, collect, jnp.zeros((), x.dtype))
        change = middle(root) - root

        def spread(k: Array, x: jax.Array) -> jax.Array:
            column = _at(columns, k)
            return lax.dynamic_update_index_in_dim(x, _at(x, column) + change * _at(values, k), column, 0)

        return lax.fori_loop(first, stop, spread, x)

    def run(self, state: State, rows: Array, blocks: Array, spreads: Array) -> State:
        """JAX can differentiate only a loop of known length, so that one runs over moves, and not steps.

        A row of k branches makes 2k − 1 moves: it collects the root branch by branch, turns it at the last,
        and spreads the change on the way back.
        """
        if not self.has_gradient:
            return super().run(state, rows, blocks, spreads)
        moves = jnp.arange(-(-len(rows) // self.cycle) * self.moves)
        starts = jnp.asarray(self.starts, jnp.int32)
        counts = starts[rows + 1] - starts[rows]
        ends = jnp.cumsum(2 * counts - 1)
        step = jnp.minimum(jnp.searchsorted(ends, moves, "right"), len(rows) - 1)
        past = moves - ends[step] + counts[step]  # moves since the turn
        is_idle = past >= counts[step]
        branches = starts[rows[step] + 1] - 1 - jnp.where(is_idle, 0, abs(past))
        zero = jnp.zeros((), state[0].dtype)
        phases = jnp.where(is_idle, 2, jnp.sign(past))
        start: tuple[Array, ...] = (*state, zero, zero)
        x, t, *_ = scanned(self._move, start, (branches, phases, jnp.asarray(blocks)[step]))
        return x, t

    def _move(self, state: tuple[Array, ...], branch: Array, phase: Array, block: Array) -> tuple[Array, ...]:
        """`phase` is −1 before the turn, 0 at it, 1 after it, and 2 past the last step."""
        x, t, root, change = state
        leaves = jnp.asarray(x).at[self.columns[branch]]
        values = self.values[branch]
        root = named(root + (values.conj() * leaves.get(mode="promise_in_bounds")).sum())
        turned, new = self.turn(root, t, branch, block, x)
        change = jnp.where(phase == 0, turned - root, change)
        t = jnp.where(phase == 0, new, t)
        x = leaves.add(jnp.where((phase == 0) | (phase == 1), change, 0) * values, mode="promise_in_bounds")
        return x, t, jnp.where(phase < 0, root, 0), change


def _at(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False)


def long_rows(rows: scipy.sparse.csr_array) -> LongRows:
    lengths = np.diff(rows.indptr)
    width = min(_WIDTHS, key=lambda width: (-(-lengths // width)).sum() * (width + _MOVE_COST))
    counts = np.maximum(1, -(-lengths // width))
    starts = np.append(0, np.cumsum(counts))
    values = np.zeros((starts[-1], width), rows.dtype)
    columns = np.zeros((starts[-1], width), np.uint32)
    places = np.arange(rows.nnz) + np.repeat(width * starts[:-1] - rows.indptr[:-1], lengths)
    values.ravel()[places] = rows.data.conj()
    columns.ravel()[places] = rows.indices
    cycle = max(1, int(np.count_nonzero(lengths)))
    moves = int((2 * counts - 1).sum())
    return LongRows(values, columns, starts.astype(np.uint32), lengths.astype(np.uint32), cycle, moves)
