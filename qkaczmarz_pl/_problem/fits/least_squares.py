"""Least squares and ridge regression, as a consistent system that any method can solve."""

from dataclasses import dataclass

import scipy.sparse

from ..._support import checks
from ..._support.arrays import Array, Entries, Scalar, is_traced, namespace, norm, padded, positive_or
from ..._support.caching import cached_property
from ..matrix import Matrix, row_norms, times
from ..measures import LEAST_GRADIENT
from ..problem import LinearProblem, is_felt
from ..reduction import Reduction, augmented, damped, diagonal, substituted, widened
from ..spectrum import Spectrum, is_quick, spectrum
from ..system import System, check_system

GAMMA = 0.7  # times the least singular value: about 1/√2, which gives the least condition number
_LEAST_DEMAND = 1e-12  # of ‖A‖‖b‖: rounding error would keep Aᴴr from falling much further


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquares(Reduction):
    """A consistent system whose first m unknowns, times `units`, are the least-squares solution.

    Attributes:
        scaled: A·diag(units), which is safe to multiply by itself.
        damps: damp·units.
        spectrum: That of [scaled; diag(damps)].
    """

    scaled: Entries
    units: Array
    damps: Array
    spectrum: Spectrum

    def system(
        self, problem: LinearProblem | None, tol: float, matrix: Matrix, b: object, x0: object
    ) -> System:
        """The system, whose checked matrix is given, for the user's b and x0."""
        b = checks.vector("b", b, self.scaled.shape[0], "rows")
        if x0 is not None:
            x0 = padded(checks.vector("x0", x0, len(self.units), "columns") / self.units, matrix.shape[1])
        own = check_system(matrix, self.forward(b), x0)
        return _NormalEquations(matrix, own.beta, own.x0, own.scale, problem, self, b / own.scale, tol)


@dataclass(frozen=True, eq=False)
class _NormalEquations(System):
    """The augmented system, judged by the residual of the normal equations."""

    reduction: LeastSquares
    b: Array
    tol: float

    @property
    def given_b(self) -> Array:
        return self.b * self.scale

    @cached_property
    def rate(self) -> float:
        """The augmented matrix's least singular value is a little below that of A."""
        unit = self.matrix.unit
        least = spectrum(unit).smallest if is_quick(unit) else self.reduction.spectrum.smallest
        return float(least**2 / self.matrix.shape[0])

    def residuals(self, x: Array) -> tuple[Array, Array]:
        reduction, x = self.reduction, self.wanted(x)
        misfit = self.b - times(reduction.scaled, x)
        gradient = times(self._adjoint, misfit) - reduction.damps**2 * x
        xp = namespace(gradient)
        misfit = xp.concatenate([misfit, reduction.damps * x], axis=-1)
        given = norm(gradient * self._weights) / self._sizes[0]
        # ‖Aᴴr‖/‖Aᴴb‖ alone passes fits that are poor in their small coefficients. So either the misfit r
        # must vanish, or Aᴴr must be small against both ‖A‖‖r‖, as in LSQR, and σ_min²‖x‖, which bounds
        # the relative error in x. The floor keeps that demand above rounding error.
        size, (smallest, largest, *_) = self._sizes[1], reduction.spectrum
        floor = largest * size * _LEAST_DEMAND / max(self.tol, _LEAST_DEMAND)
        yardstick = xp.maximum(xp.minimum(largest * norm(misfit), smallest**2 * norm(x)), floor)
        return given, xp.maximum(given, xp.minimum(norm(misfit) / size, norm(gradient) / yardstick))

    def noise_floor(self, stderr: Array) -> float:
        return float(self.reduction.spectrum.largest**2 * norm(self.wanted(stderr)) / self._sizes[0])

    @cached_property
    def _adjoint(self) -> Entries:
        return self.reduction.scaled.conj().T

    @cached_property
    def _weights(self) -> Array:
        """From the scaled columns back to the user's, up to one factor."""
        return self.reduction.units.min() / self.reduction.units

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """‖Aᴴb‖, kept above its own rounding error, and ‖b‖. For b = 0, A·x0 stands in for b."""
        xp = namespace(self.b, self.x0)
        b = xp.where(xp.any(self.b != 0), self.b, times(self.reduction.scaled, self.wanted(self.start)))
        size = positive_or(norm(b), 1.0)
        least = LEAST_GRADIENT * self.reduction.spectrum.largest * size
        return xp.maximum(norm(times(self._adjoint, b) * self._weights), least), size


def reduce_least_squares(A: Entries, damp: Scalar, from_zero: bool) -> LeastSquares:
    """If A is traced, so is the result, which is then dense."""
    (n, m), xp, is_damped = A.shape, namespace(A), is_traced(damp) or damp > 0
    checks.size("The augmented system", n + 2 * m)
    unit = positive_or(xp.maximum(row_norms(A).max(), damp), 1.0)
    A, units = (A if is_traced(A) else scipy.sparse.csr_array(A)) / unit, xp.ones(m) / unit
    whole = Reduction(A, right=diagonal(units))
    if is_damped and from_zero and n <= m:
        smallest, largest = (xp.hypot(value, damp / unit) for value in spectrum(A)[:2])
        whole, values = whole.then(widened(A, damp / unit)), Spectrum(smallest, largest, m)
    else:
        whole = whole.then(damped(A, damp * units)) if is_damped else whole
        lengths = row_norms(whole.matrix.T)
        factors = 1 / positive_or(lengths, 1.0)
        values = spectrum(whole.matrix @ diagonal(factors))
        # Where the circuit sees one minimiser, zero columns aside, scaling the columns cannot change it.
        is_unique = is_felt(A, damp / unit) if values.rank is None else values.rank == (lengths > 0).sum()
        if is_traced(is_unique) or not is_unique:
            factors = xp.where(is_unique, factors, 1.0)
            values = spectrum(whole.matrix @ diagonal(factors))
        whole = whole.then(substituted(whole.matrix, diagonal(factors)))
        whole = whole.then(augmented(whole.matrix, GAMMA * values.smallest))
        A, units = A @ diagonal(factors), units * factors
    return LeastSquares(**vars(whole), scaled=A, units=units, damps=damp * units, spectrum=values)
