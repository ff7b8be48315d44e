"""The kernel of block steps: a gather, a sum and a scatter for each colour."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from ..._support.arrays import (
    Array,
    padded,
    squared,
)
from ..tables import Middle, Table
from .colouring import Colouring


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
        return 4 * math.prod(self.values.shape[1:])

    @property
    def leaves(self) -> Array:
        return self.values

    def with_leaves(self, leaves: Array) -> Table:
        return replace(self, values=leaves)

    def conjugate(self, row: Array, x: jax.Array, middle: Middle) -> jax.Array:
        values = self.values[row]
        leaves = x.at[self.columns[row]]
        roots = (values.conj() * leaves.get(mode="promise_in_bounds")).sum(axis=0)
        return leaves.add(values * (middle(roots) - roots), mode="promise_in_bounds")

    def turn(self, root: Array, t: Array, row: Array, block: Array, spreads: Array) -> tuple[Array, Array]:
        """All of (root, t) shrinks by 1 − λ, but for its part along (β/τ, 1)."""
        spread = spreads[row]
        relaxation = 1 - block[0]
        size = squared(spread).sum()
        along = jnp.vdot(spread, root)
        kept = root - relaxation * (root - spread * (along + t) / (1 + size))
        return kept, t - relaxation * (size * t - along) / (1 + size)

    def arranged(self, spread: Array) -> Array:
        return padded(spread, len(spread) + 1)[self.members]


def colour_table(colouring: Colouring) -> ColourTable:
    rows = colouring.matrix.with_room()
    members = colouring.members
    shape = len(members), max(1, np.diff(rows.indptr).max()), max(1, *map(len, members))
    values = np.zeros(shape, rows.dtype)
    columns = np.zeros(shape, np.uint32)
    numbers = np.full((shape[0], shape[2]), rows.shape[0], np.uint32)
    for colour, colour_rows in enumerate(members):
        entries = rows[colour_rows]
        windows = np.repeat(np.arange(len(colour_rows)), np.diff(entries.indptr))
        places = colour, np.arange(entries.nnz) - entries.indptr[windows], windows
        values[places] = entries.data.conj()
        columns[places] = entries.indices
        numbers[colour, : len(colour_rows)] = colour_rows
    return ColourTable(values, columns, numbers)
