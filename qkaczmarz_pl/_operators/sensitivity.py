"""One system whose answer holds both x and its change, so that one circuit can measure a derivative in A.

A x = b and A y = −s·dA·x give y = s·dx. One more wire, the lowest bit, is 0 for x and 1 for y. s is such that
y is no longer than x, which leaves the system about as well-conditioned as A.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.sparse

from .._encoding import compose, leaves
from .._encoding.block_encoding import BlockEncoding
from .._gates.base import unqueued
from .._problem.scaling import norm_bound
from ..algebra import from_operator
from .base import LinearMap
from .encoded import Words
from .right_hand_side import RightHandSide


class Sensitivity(NamedTuple):
    """That system's matrix, as a user would pass it, and its s."""

    A: object
    scale: float


@unqueued
def sensitivity(A: LinearMap, before: LinearMap, after: LinearMap, step: float) -> Sensitivity | None:
    """For dA = (after − before)/step, or None if that is zero. Pauli words stay Pauli words."""
    rows, columns = A.shape
    if rows != columns or A.problem(None).rank not in (None, rows):
        raise ValueError(
            "A measured derivative in A needs a square A of full rank. Differentiate the x of "
            "solve(A, b, shots=...) or lstsq instead."
        )
    change = scipy.sparse.csr_array(after.entries - before.entries) / step
    if not change.count_nonzero():
        return None
    scale = float(A.least_singular_value()) / norm_bound(change)
    if not (isinstance(A, Words) and isinstance(before, Words) and isinstance(after, Words)):
        lowering = [[0, 0], [scale, 0]]
        matrix = scipy.sparse.kron(A.entries, np.eye(2)) + scipy.sparse.kron(change, lowering)
        return Sensitivity(scipy.sparse.csr_array(matrix), scale)
    last = A.paulis.num_wires
    lower = (qml.X(last) - 1j * qml.Y(last)).pauli_rep * (scale / 2 / step)
    words = A.paulis.sentence() + (after.paulis.sentence() - before.paulis.sentence()) @ lower
    return Sensitivity(from_operator(words, range(last + 1)), scale)


@unqueued
def in_half(vector: RightHandSide, half: int) -> object:
    """The vector where the new wire has that value, and zero elsewhere. A circuit stays one."""
    unit = np.eye(2)[half]
    node = vector.circuit
    if node is None:
        return np.kron(vector.entries, unit)
    wider = compose.kron(node, leaves.leaf([qml.X(0)] * half, 1, (2, 1), 1.0, "state"))
    simulate = node.simulate
    return BlockEncoding(
        replace(wider, labels=None, simulate=simulate and (lambda: np.kron(simulate(), unit)))
    )
