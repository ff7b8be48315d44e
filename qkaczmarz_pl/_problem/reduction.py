"""One system that stands for another, and the way back to that one's x."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import scipy.sparse

from .._support.arrays import Array, Entries, Scalar, is_traced
from .matrix import times


@dataclass(frozen=True, eq=False)
class Reduction:
    """matrix·y = left·(b − A·origin) stands for A x = b, and x = origin + right·y.

    None is the identity for `left` and `right`, and zero for `origin`. Any part may be traced.
    """

    matrix: Entries
    left: Entries | None = None
    right: Entries | None = None
    origin: Array | None = None

    def then(self, inner: Reduction) -> Reduction:
        """This reduction, followed by one of its own system."""
        origin = self.origin if inner.origin is None else self.back(inner.origin)
        left, right = _product(inner.left, self.left), _product(self.right, inner.right)
        return Reduction(inner.matrix, left, right, origin)

    def forward(self, misfit: Array) -> Array:
        """The right-hand side, from b − A·origin."""
        return misfit if self.left is None else times(self.left, misfit)

    def back(self, y: Array) -> Array:
        """x, from a solution y. Leading axes pass through."""
        change = y if self.right is None else times(self.right, y)
        return change if self.origin is None else self.origin + change


def substituted(A: Entries, right: Entries) -> Reduction:
    """A change of the unknowns, such as a scaling, a centring or a preconditioner."""
    return Reduction(A @ right, right=right)


def damped(A: Entries, damps: Array) -> Reduction:
    """Ridge regression is plain least squares with diag(damps) below A."""
    return Reduction(_blocks([[A], [diagonal(damps)]]), left=_eye(A, sum(A.shape), A.shape[0]))


def widened(A: Entries, damp: Scalar) -> Reduction:
    """The ridge solution is the first part of the least-norm solution of [A, damp·I] y = b."""
    rows, columns = A.shape
    return Reduction(_blocks([[A, damp * _eye(A, rows, rows)]]), right=_eye(A, columns, rows + columns))


def augmented(A: Entries, gamma: Scalar, below: tuple[Entries, Entries] | None = None) -> Reduction:
    """A x + γ r = b and Aᴴ r = 0: γ r is the misfit, and it is orthogonal to the columns.

    `below` takes the place of the second equation's blocks, 0 and Aᴴ.
    """
    rows, columns = A.shape
    below = below or (0 * _eye(A, columns, columns), A.conj().T)
    matrix = _blocks([[A, gamma * _eye(A, rows, rows)], list(below)])
    return Reduction(matrix, _eye(A, rows + columns, rows), _eye(A, columns, rows + columns))


def diagonal(values: Array) -> Entries:
    """Like every matrix here, it is sparse unless it is traced."""
    return jnp.diag(values) if is_traced(values) else scipy.sparse.diags_array(values, format="csr")


def _eye(like: Entries, rows: int, columns: int) -> Entries:
    return jnp.eye(rows, columns) if is_traced(like) else scipy.sparse.eye_array(rows, columns, format="csr")


def _blocks(blocks: list[list[Entries]]) -> Entries:
    if is_traced(blocks):
        return jnp.block(blocks)
    # SciPy joins CSR blocks without sorting their entries anew.
    rows = [[scipy.sparse.csr_array(block) for block in row] for row in blocks]
    matrix = scipy.sparse.block_array(rows, format="csr")
    matrix.sort_indices()
    matrix.eliminate_zeros()
    return matrix


def _product(first: Entries | None, second: Entries | None) -> Entries | None:
    return second if first is None else first if second is None else first @ second
