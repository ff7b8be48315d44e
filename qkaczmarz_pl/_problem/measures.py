"""The numbers by which an x is judged. Any of their arguments may be traced."""

import numpy as np

from .._support.arrays import EPSILON, Array, Scalar, namespace, norm, positive_or

LEAST_GRADIENT = 1e-5  # of ‖A‖‖b‖: it keeps ‖Aᴴb‖, as a yardstick, above its own rounding error
LEAST_FIT = 1e-9  # of ‖b‖/‖A‖: a smaller fit is zero but for the rounding of b
DRIFT = 16  # roundings that add up in the null space, for each unit of ‖A‖_F/σ_min


def system_residuals(misfit: Array, b: Array, weights: Array) -> tuple[Array, Array]:
    """The relative residual, and the larger of that and the one with the rows times their weights."""
    given = norm(misfit) / positive_or(norm(b), 1.0)
    unit = norm(weights * misfit) / positive_or(norm(weights * b), 1.0)
    return given, namespace(given).maximum(given, unit)


def fit_residual(gradient: Array, first_gradient: Array, b: Array) -> Array:
    """That of the normal equations. Both gradients, at x and at zero, are over A's longest column."""
    size = namespace(first_gradient, b).maximum(norm(first_gradient), LEAST_GRADIENT * norm(b))
    return norm(gradient) / positive_or(size, 1.0)


def relative_error(
    reach: Scalar, even_reach: Scalar, hidden: Scalar, lengths: Array, size: Array, least: Scalar
) -> Array:
    """The larger of the error in the user's units, and that with columns of one length.

    Args:
        reach, even_reach: How far x may be from the answer, in each of these two ways.
        hidden: How much more may lie in the null space.
        lengths: Those of the columns, over the longest.
        size: The vector against which the error counts, unless its norm is below `least`.
    """
    xp = namespace(reach, hidden, lengths, size, least)
    given = xp.maximum(norm(size), least)
    even = xp.maximum(norm(lengths * size), least)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        error = xp.where(reach == 0, 0.0, xp.maximum(reach / given, even_reach / even))
        return error + xp.where(hidden == 0, 0.0, hidden / given)


def yardstick(x: Array, b: Array, x0: Array | None) -> Array:
    """An answer of zero has no relative error, so for b = 0 the start stands in for x."""
    if x0 is None:
        return x
    xp = namespace(x, b, x0)
    return xp.where(xp.any(b != 0), x, x0)


def rounding_in_null_space(difficulty: Scalar, condition: Scalar, x: Array, x0: Array) -> Scalar:
    """A filter takes about κ sweeps, and amplifies the rounding of each by κ."""
    return EPSILON * (DRIFT * difficulty * norm(x0) + condition**2 * norm(x - x0))
