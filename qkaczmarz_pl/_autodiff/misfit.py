"""The misfit r of a fit, as accurately as a derivative needs it.

An error e in r moves the derivative in A by e/σ², for the least singular value σ. The derivative itself may
be as small as ‖x‖/‖A‖. So where κ is large and r is small, x to `tol` does not give r well enough.
"""

import numpy as np
from scipy.sparse import csr_array

from .._problem.matrix import row_norms
from .._solution import ConvergenceWarning
from .._support.arrays import EPSILON, norm, positive_or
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
    tol = system.setup.options.tol

    def excess(left: np.ndarray, x: np.ndarray) -> float:
        """The part of r that is still in the range, over the most that the derivative can bear."""
        in_range = norm(matrix.conj().T @ left / lengths)
        bearable = _SLACK * tol * (norm(lengths * x) / condition**2 + abs(left).min())
        rounding = _ROUNDINGS * EPSILON * norm(abs(matrix).T @ abs(left) / lengths)
        return float(in_range / positive_or(bearable + rounding, 1.0))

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
