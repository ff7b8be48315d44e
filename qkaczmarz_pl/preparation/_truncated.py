"""Smooth rows, by a tree whose lower levels need no controls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._gates.states import tree_state
from .._support.arrays import norm, positive_or
from ._base import Preparation, Row, RowCircuit, check_settings, within
from ._product import nearest_factors, product_state


@dataclass(frozen=True)
class TruncatedTree(Preparation):
    """`prep="truncated"`: approximate, at a cost that depends on the error and not on m.

    A smooth row looks alike within all its small blocks, so below some level one rotation serves
    every branch (Marin-Sanchez, Gonzalez-Conde and Sanz). The levels above it keep signs and phases.

    Args:
        tol: The largest error of a row, in the 2-norm.
        max_levels: The most levels to keep exact. None keeps as many as `tol` takes.
    """

    tol: float = 1e-3
    max_levels: int | None = None

    def __post_init__(self) -> None:
        check_settings(self, max_levels=1)

    def prepare(self, row: Row) -> RowCircuit:
        amplitudes = row.dense()
        for levels in range(1, min(self.max_levels or row.num_wires, row.num_wires) + 1):
            blocks = amplitudes.reshape(2**levels, -1)
            factors = nearest_factors(blocks)
            fine = reduce(np.kron, [np.ones(1), *factors])
            coarse = blocks @ fine.conj()
            state = np.kron(coarse / positive_or(norm(coarse), 1.0), fine)
            if norm(state - amplitudes) <= self.tol:
                break
        complaint = f"It is not smooth enough for a tree of {levels} exact levels"
        error = within(self.tol, state, row, complaint, "Raise max_levels or tol, or use prep='tree'.")
        gates = [*tree_state(coarse, range(levels)), *product_state(factors, range(levels, row.num_wires))]
        return RowCircuit(gates, error=error)
