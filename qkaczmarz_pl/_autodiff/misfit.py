"""The misfit r of a fit, as accurately as a derivative needs it.

An error e in r moves the derivative in A by e/σ², for the least singular value σ. The derivative itself may
be as small as ‖x‖/‖A‖. So where κ is large and r is small, x to `tol` does not give r well enough.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from .._compiled.refinement import Run
from .._problem.matrix import row_norms
from .._problem.patterned import Patterned
from .._solution import ConvergenceWarning
from .._support.arrays import EPSILON, Array, Entries, Scalar, magnitude, norm, positive_or
from .._support.compensated import Wide, exact_misfit
from .._support.warning import warn
from .host import HostSystem

_SLACK = 10  # times tol, for the part of r in the range. A's own κ may magnify that, as it does x's error
_MAX_CORRECTIONS = 4  # each gains a factor of tol, and the first may have no guess to start from
_ROUNDINGS = 16  # of an entry of r, below which no correction can show


def accurate_misfit(
    system: HostSystem, vector: np.ndarray, guess: np.ndarray, is_adjoint: bool, is_stacked: bool
) -> np.ndarray:
    """The part of the vector outside the matrix's range. Each correction to it is a circuit's fit."""
    if system.is_consistent(is_adjoint, is_stacked) or not vector.any():
        return np.zeros_like(vector)
    matrix = csr_array(system.matrix(is_adjoint, is_stacked).entries)
    lengths = positive_or(row_norms(matrix.T), 1.0)
    condition = system.setup.problem.even.condition
    sizes = abs(matrix)
    excess = partial(_excess, matrix.conj().T, sizes.T, lengths, condition, system.setup.options.tol)
    x = guess
    left = exact_misfit(matrix, Wide(x, 0 * x), vector)
    for _ in range(_MAX_CORRECTIONS):
        if excess(left, x) <= 1:
            return left
        correction = np.asarray(system.fit(left, is_adjoint, is_stacked).solution.x)
        better = exact_misfit(matrix, Wide(correction, 0 * correction), left)
        if not excess(better, x + correction) < excess(left, x):
            break
        left = better
        x = x + correction
    if excess(left, x) > 1:
        warn(
            "A derivative in A may be far less accurate than tol, since the fit's residual could not be "
            f"found well enough at a condition number of {condition:.2g}. Raise damp, or max_steps.",
            ConvergenceWarning,
        )
    return left


def compiled_misfit(
    M: Patterned, fit: Callable[[Array], Run], vector: Array, guess: Array, tol: float
) -> tuple[Array, Array]:
    """The same in a trace, and whether it is accurate. There r is found in plain double precision."""
    adjoint = M.adjoint()
    lengths = positive_or(adjoint.row_norms(), 1.0)
    values = jnp.linalg.svd(jnp.nan_to_num(M.with_columns_times(1 / lengths).as_array()), compute_uv=False)
    condition = values[0] / values[-1]
    excess = partial(_excess, adjoint, abs(adjoint), lengths, condition, tol)

    def is_short(state: tuple[Array, Array, Array]) -> Array:
        left, x, corrections = state
        return (excess(left, x) > 1) & (corrections < _MAX_CORRECTIONS)

    def corrected(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, x, corrections = state
        correction = fit(left).x
        return left - M @ correction, x + correction, corrections + 1

    guess = guess.astype(vector.dtype)
    start: tuple[Array, Array, Array] = vector - M @ guess, guess, jnp.array(0)
    left, x, _ = jax.lax.while_loop(is_short, corrected, start)
    rounding = EPSILON * norm(abs(M) @ jnp.abs(x))
    return left, (excess(left, x) <= 1) & (rounding <= _bearable(left, lengths * x, condition, tol))


def _excess(
    adjoint: Patterned | Entries,
    sizes: Patterned | Entries,
    lengths: Array,
    condition: Scalar,
    tol: float,
    left: Array,
    x: Array,
) -> Array:
    """The part of r that is still in the range, over the most that the derivative can bear.

    `sizes` has the magnitudes of the adjoint's entries.
    """
    in_range = norm(adjoint @ left / lengths)
    rounding = _ROUNDINGS * EPSILON * norm(sizes @ magnitude(left) / lengths)
    return in_range / positive_or(_bearable(left, lengths * x, condition, tol) + rounding, 1.0)


def _bearable(left: Array, even_x: Array, condition: Scalar, tol: float) -> Array:
    return _SLACK * tol * (norm(even_x) / condition**2 + magnitude(left).min())
