"""Right-hand sides that stand for all when λ is tuned, each with its weight."""

import numpy as np

from .._problem.matrix import Matrix
from .._support.arrays import Array, norm, positive_or

_MAX_PROBES = 64  # their mean is good to a tenth, and each costs a run


def column_probes(matrix: Matrix, seed: int) -> tuple[Array, Array]:
    """If the iterate is linear in b, the columns of A give the mean over all x exactly."""
    columns = matrix.shape[1]
    return _weighted(matrix, np.eye(columns)) if columns <= _MAX_PROBES else random_probes(matrix, seed)


def random_probes(matrix: Matrix, seed: int) -> tuple[Array, Array]:
    return _weighted(matrix, np.random.default_rng(seed).standard_normal((matrix.shape[1], _MAX_PROBES)))


def _weighted(matrix: Matrix, xs: np.ndarray) -> tuple[Array, Array]:
    """b = Ax for each column x, weighted so that the loss is √(E‖residual‖²/E‖b‖²)."""
    targets = (matrix.relative() @ xs).T
    weights = norm(targets) ** 2
    return targets * matrix.norms.max(), weights / positive_or(weights.sum(), 1.0)
