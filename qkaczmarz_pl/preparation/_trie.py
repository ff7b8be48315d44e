"""The binary tree of a sparse row's indices."""

from __future__ import annotations

import numpy as np

from ._base import Row


def branchings(row: Row) -> np.ndarray:
    """For each entry, a mask of the index bits at which its path from the root meets another's.

    Those bits alone tell the entry from all the others. Those above a level tell its ancestor from
    the other nodes of that level.
    """
    masks = np.zeros_like(row.indices)
    for bit in range(row.num_wires):
        nodes = row.indices >> bit
        masks |= np.isin(nodes ^ 1, nodes).astype(np.int64) << bit
    return masks


def literals(index: int, mask: int, width: int) -> list[tuple[int, int]]:
    """The controls, on wires 0 to width − 1, that test the masked bits of an index."""
    bits = [width - 1 - wire for wire in range(width)]
    return [(wire, int(index) >> bit & 1) for wire, bit in enumerate(bits) if int(mask) >> bit & 1]
