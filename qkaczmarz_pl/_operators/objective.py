"""Weights and a penalty, as plain least squares: Σ w·r² + damp²‖Lx‖² is ‖[√w·A; damp·L]x − [√w·b; 0]‖²."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, namespace
from .._support.foreign import plain_vector
from .base import LinearMap
from .door import check_operator, with_provenance
from .provenance import Provenance
from .right_hand_side import Columns, RightHandSide, Vector
from .stored import Dense, Sparse


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Objective:
    """Either part may be traced. None stands for weights of 1, and for the identity."""

    weights: Array | None = None
    penalty: LinearMap | None = None

    @property
    def is_plain(self) -> bool:
        return self.weights is None and self.penalty is None

    def operator(self, A: LinearMap, damp: Scalar | None) -> LinearMap:
        """The matrix of the plain fit. Its pattern does not depend on the weights or on damp."""
        parts = [A] if self.penalty is None else [A, self.penalty]
        precision = max(part.provenance.precision for part in parts)
        provenance = Provenance(A.provenance.labels, precision, has_scaled_rows=True)
        return with_provenance(self._stack(A, damp), provenance)

    def _stack(self, A: LinearMap, damp: Scalar | None) -> LinearMap:
        weighted = A if self.weights is None else scaled(A, rows=self._roots)
        if self.penalty is None:
            return weighted
        assert damp is not None
        size = namespace(damp).where(damp >= 0, damp, np.nan)  # which only a traced one can fail
        return _stacked(_places(weighted), _places(self.penalty), size)

    def damp(self, damp: Scalar | None) -> Scalar | None:
        """That of the plain fit."""
        return damp if self.penalty is None else 0.0

    def right_hand_side(self, b: RightHandSide) -> RightHandSide:
        if self.is_plain:
            return b
        entries = b.entries if self.weights is None else self._roots * b.entries
        if self.penalty is not None:
            widths = [(0, 0)] * (entries.ndim - 1) + [(0, self.penalty.shape[0])]
            entries = namespace(entries).pad(entries, widths)
        return Vector(entries, self._weighted_error(b)) if b.count == 1 else Columns(entries.T)

    def _weighted_error(self, b: RightHandSide) -> float:
        """Weights that are traced cannot be looked at, and count as 1."""
        if self.weights is None or is_traced(self.weights):
            return b.error
        return b.error * float(self._roots.max())

    @property
    def _roots(self) -> Array:
        """A root has no derivative at 0, so there it is a constant. A traced weight below 0 gives NaN."""
        assert self.weights is not None
        xp = namespace(self.weights)
        is_zero = self.weights == 0
        return xp.where(is_zero, 0.0, xp.sqrt(xp.where(is_zero, 1.0, self.weights)))


def check_objective(A: LinearMap, weights: object, penalty: object) -> Objective:
    return Objective(
        None if weights is None else _check_weights(weights, A.shape[0]),
        None if penalty is None else _check_penalty(penalty, A.shape[1]),
    )


def _check_weights(weights: object, rows: int) -> Array:
    values = checks.array("weights", plain_vector("weights", weights))
    values = checks.vector("weights", values if values.ndim else values * np.ones(rows), rows, "rows")
    if np.iscomplexobj(values):
        raise TypeError("weights must be real numbers of 0 or more, not complex ones.")
    if not is_traced(values) and (values < 0).any():
        row = int(np.argmax(values < 0))
        raise ValueError(
            f"weights[{row}] is {values[row]:g}, but a weight cannot be negative. Pass 0 to leave a row out."
        )
    return values


def _check_penalty(penalty: object, columns: int) -> LinearMap:
    try:
        operator = check_operator(penalty)
    except (TypeError, ValueError) as error:
        raise type(error)(f"penalty must be a matrix, as A must: {error}") from None
    if operator.shape[1] != columns:
        raise ValueError(
            f"penalty has {operator.shape[1]} columns, but A has {columns}. It must have one for each "
            "unknown, and may have any number of rows."
        )
    return operator


def scaled(A: LinearMap, rows: Array | None = None, columns: Array | None = None) -> LinearMap:
    """A with each row, or each column, times a number."""
    rows = np.ones(A.shape[0]) if rows is None else rows
    columns = np.ones(A.shape[1]) if columns is None else columns
    if isinstance(A, Dense):
        return Dense(rows[:, None] * A.values * columns, provenance=A.provenance)
    entries = _places(A)
    xp = namespace(entries, rows, columns)
    factors = xp.take(rows, entries.row_of, mode="clip") * xp.take(columns, entries.column_of, mode="clip")
    return replace(entries, values=entries.values * factors, provenance=A.provenance)


def _stacked(upper: Sparse, lower: Sparse, factor: Scalar) -> Sparse:
    """`upper`, with `lower` times a factor below it."""
    rows, columns = upper.size
    height = rows + lower.size[0]
    xp = namespace(upper.row_of, lower.row_of)
    upper_rows = xp.where(upper.row_of < rows, upper.row_of, height)  # padding stays outside
    return Sparse(
        namespace(upper.values, lower.values, factor).concatenate([upper.values, factor * lower.values]),
        xp.concatenate([upper_rows, rows + lower.row_of]),
        xp.concatenate([upper.column_of, lower.column_of]),
        (height, columns),
    )


def _places(A: LinearMap) -> Sparse:
    return Sparse(*A.triplets(), A.shape)
