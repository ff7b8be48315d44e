"""Whether x rests on directions that are only the rounding error of data in single or half precision."""

import numpy as np
from scipy.sparse import diags_array

from .._support.arrays import EPSILON, Array, dense, norm, positive_or
from .problem import LinearProblem
from .scaling import Scaling, norm_bound
from .spectrum import is_exact

ROUNDINGS = 2  # spacings by which an entry may be off, as when it is the sum of a few others


def share_on_rounding(problem: LinearProblem, precision: float, x: Array) -> float:
    """The share of x that lies along directions which A, at that precision, cannot tell from its null space.

    The answer of least norm has no such part. Of several columns the worst counts. The share is 1 if there
    are such directions, and A is too large to find them.
    """
    if precision <= EPSILON:
        return 0.0
    bare = problem.with_damp(0.0) if problem.damp else problem
    if bare.plain.spectrum.smallest > _floor(bare.plain, precision):
        return 0.0
    scaling = bare.best
    floor = _floor(scaling, precision)
    if scaling.spectrum.smallest > floor:
        return 0.0
    if not is_exact(scaling.matrix.shape):
        return 1.0
    _, values, adjoint = np.linalg.svd(dense(scaling.weighted), full_matrices=False)
    is_doubtful = (values <= floor) & (np.arange(len(values)) < (scaling.spectrum.rank or 0))
    directions = np.linalg.qr(scaling.right @ adjoint[is_doubtful].conj().T)[0]
    columns = np.reshape(x, (len(x), -1)).T
    return float(np.max(norm(columns @ directions.conj()) / positive_or(norm(columns), 1.0)))


def _floor(scaling: Scaling, precision: float) -> float:
    """The singular value of the weighted matrix that the rounding of its entries could account for."""
    sizes = abs(scaling.matrix) if scaling.noise is None else scaling.noise / EPSILON
    return ROUNDINGS * precision * norm_bound(diags_array(scaling.weights) @ sizes)
