"""The counting errors of a vector's entries, which are not independent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.arrays import Entries, norm, positive_or
from .matrix import row_norms
from .reduction import diagonal


class Covariance(NamedTuple):
    """diag(own²) + Σ sign·v v†, over the rows v of `shared`.

    A row with the sign +1 comes from a factor that all entries share, and one with −1 from their
    sharing one set of shots.
    """

    own: np.ndarray
    shared: np.ndarray
    signs: np.ndarray

    @property
    def stderr(self) -> np.ndarray:
        unit = positive_or(norm(np.vstack([self.own, self.shared]).T), 1.0)  # so that no square overflows
        return unit * np.sqrt(
            np.maximum(0, (self.own / unit) ** 2 + self.signs @ abs(self.shared / unit) ** 2)
        )

    def first(self, count: int) -> Covariance:
        return Covariance(self.own[:count], self.shared[:, :count], self.signs)

    def through(self, right: Entries | None) -> Covariance:
        """Enough of the covariance of right·y for its `stderr`."""
        if right is None:
            return self
        return Covariance(row_norms(right @ diagonal(self.own)), (right @ self.shared.T).T, self.signs)
