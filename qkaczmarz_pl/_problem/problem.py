"""What the user asked for, in the user's units, and how far an x can be from it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._support.arrays import EPSILON, Array, Entries, Scalar, namespace, norm, padded, positive_or
from .._support.caching import cached_property
from .matrix import row_norms, times
from .reduction import damped
from .scaling import Scaling, norm_bound, rescalings
from .spectrum import Spectrum, is_quick, looks_inconsistent

_GOOD = 4.0  # a condition number that no scaling can improve by much
_SAFE = 1e6  # one below which the rank and the least singular value are beyond doubt
_WORTHWHILE = 0.9  # a change must gain a tenth, since centring also fills in zeros
LEAST_GRADIENT = 1e-5  # of ‖A‖‖b‖: it keeps ‖Aᴴb‖, as a yardstick, above its own rounding error
_LEAST_FIT = 1e-9  # of ‖b‖/‖A‖: a smaller fit is zero but for the rounding of b


class LinearProblem:
    """Ax = b, or with a `damp` that is not None, the least ‖Ax − b‖² + damp²‖x‖². b is not part of it.

    `load` gives the checked entries of A, and `known` may bound its spectrum. Nothing is computed
    until it is needed.
    """

    def __init__(
        self,
        load: Callable[[], Entries],
        damp: float | None,
        known: Callable[[], Spectrum | None] | None = None,
    ) -> None:
        self._load, self.damp, self._known = load, damp, known

    @cached_property
    def A(self) -> Entries:
        return self._load()

    @cached_property
    def plain(self) -> Scaling:
        """The matrix as given. Ridge regression is least squares with damp·I below A."""
        if self.damp:
            return Scaling.plain(damped(csr_array(self.A), np.full(self.A.shape[1], self.damp)).matrix, False)
        known = self._known() if self._known and not is_quick(self.A) else None
        return replace(Scaling.plain(self.A, self.damp is None), known=known)

    @cached_property
    def best(self) -> Scaling:
        return self.plain if self._known else best_scaling(self.plain)  # a stencil's columns are all alike

    @cached_property
    def rank(self) -> int | None:
        """By NumPy's rule, after centring and scaling. None if A is too large to tell."""
        rank = self.plain.spectrum.rank
        return rank if rank is None or rank == min(self.plain.matrix.shape) else self.best.spectrum.rank

    @cached_property
    def lengths(self) -> np.ndarray:
        """The columns' lengths."""
        return row_norms(self.plain.matrix.T)

    @cached_property
    def is_unique(self) -> bool:
        """Whether there is one answer, zero columns aside. Only then may the unknowns be changed."""
        return bool(self.damp) or self.rank == np.count_nonzero(self.lengths)

    def sees_all(self, scaling: Scaling) -> bool:
        """Whether this scaling loses no singular value to rounding."""
        return (scaling.spectrum.rank or 0) >= (self.rank or 0)

    def error(self, x: Array, b: Array, x0: Array | None, goal: float) -> float:
        """A bound on the relative error of x from its residual. One below `goal` is not improved on."""
        misfit = padded(b, self.plain.matrix.shape[0]) - self.plain.matrix @ x
        rounding = EPSILON * (abs(self.plain.matrix) @ np.abs(x))

        def bound(scaling: Scaling) -> float:
            if not self.sees_all(scaling):
                return np.inf
            seen, least = scaling.weights * misfit, scaling.spectrum.smallest
            distance = norm(seen) / least
            if self.damp is not None:  # only the part of the misfit that A could remove counts
                distance = min(distance, norm(scaling.weighted.conj().T @ seen) / least**2)
            return self.relative(distance + norm(scaling.weights * rounding) / least, scaling.right, x, b, x0)

        if not np.isfinite(misfit).all():
            return np.inf
        # Krylov iterations can miss a singular value that is small because its column is.
        is_sure = self.plain.spectrum.rank is not None
        if is_sure and (error := bound(self.plain)) <= goal:
            return error
        return min(bound(self.plain), bound(self.best)) if is_sure else bound(self.best)

    def relative(self, distance: Scalar, right: csr_array, x: Array, b: Array, x0: Array | None) -> float:
        """The error of x if T⁻¹x is off by `distance`: in the user's units, or with columns of one length."""
        if not distance:
            return 0.0
        lengths = self.lengths / positive_or(self.lengths.max(), 1.0)
        reach = norm_bound(right)
        errors = reach, norm_bound(diags_array(lengths) @ right) if self.is_unique else reach
        # An answer of zero has no relative error. It is judged against its start, or the rounding of b.
        size = x0 if x0 is not None and not b.any() else x
        least = _LEAST_FIT * norm(b) / positive_or(self.lengths.max(), 1.0) if self.damp is not None else 0.0
        sizes = np.maximum([norm(size), norm(lengths * size)], least)
        with np.errstate(over="ignore", divide="ignore"):
            return float(np.max(distance * (np.array(errors) / sizes)))

    def residuals(self, misfit: Array, x: Array, b: Array) -> tuple[Array, Array]:
        """The residual to report and the one that `tol` judges, from b − Ax. Any of these may be traced."""
        if self.damp is None:
            given = norm(misfit) / positive_or(norm(b), 1.0)
            unit = norm(self.plain.weights * misfit) / positive_or(norm(self.plain.weights * b), 1.0)
            return given, namespace(given).maximum(given, unit)
        adjoint, damp = self._adjoint, self.damp / positive_or(self.lengths.max(), 1.0)
        size = namespace(b).maximum(norm(times(adjoint, b)), LEAST_GRADIENT * norm(b))
        given = norm(times(adjoint, misfit) - damp * (self.damp * x)) / positive_or(size, 1.0)
        return given, given

    def is_inconsistent(self, b: Array, tol: float) -> bool:
        """As far as can be told. If ill-conditioned, a small singular value would pass for a misfit."""
        if self.damp is not None or self.rank == np.count_nonzero(row_norms(self.A)):
            return False
        for scaling in (self.plain, self.best):
            if self.sees_all(scaling) and scaling.condition < _SAFE:
                target = scaling.weights * b
                return looks_inconsistent(scaling.weighted, target / norm(target), tol)
        return False

    @cached_property
    def _adjoint(self) -> Entries:
        return self.A.conj().T / positive_or(self.lengths.max(), 1.0)


def best_scaling(start: Scaling) -> Scaling:
    """Of the start and its rescalings, the easiest among those of the highest rank."""
    if start.spectrum.rank == min(start.matrix.shape) and start.condition <= _GOOD:
        return start
    scalings = [start, *rescalings(start)]
    if start.spectrum.rank is None:  # the start's estimate may have missed what the scaling mends
        scalings = [scaling for scaling in scalings if scaling is not start] or scalings
    favour = {start: _WORTHWHILE}
    return min(scalings, key=lambda own: (-(own.spectrum.rank or 0), own.difficulty * favour.get(own, 1)))
