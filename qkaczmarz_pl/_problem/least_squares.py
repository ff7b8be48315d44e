"""Least squares and ridge regression, as a consistent system that any method can solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .._support import checks
from .._support.arrays import Array, Entries, Scalar, namespace, norm, padded, positive_or
from .._support.caching import cached_property
from .matrix import Matrix, check_matrix, times
from .problem import LinearProblem
from .spectrum import Spectrum, is_quick, spectrum
from .system import System, check_system

GAMMA = 0.7  # times the least singular value


@dataclass(frozen=True, eq=False)
class Reduction:
    """A consistent system whose first m unknowns, times `units`, are the least-squares solution.

    Attributes:
        augmented: Its matrix. Its right-hand side is b followed by zeros.
        scaled: A·diag(units), which is safe to multiply by itself.
        damps: damp·units.
        spectrum: That of [scaled; diag(damps)].
    """

    augmented: Entries
    scaled: Entries
    units: np.ndarray
    damps: np.ndarray
    spectrum: Spectrum

    def poser(
        self, problem: LinearProblem | None, matrix: Matrix, tol: float
    ) -> Callable[[object, object], System]:
        """What makes the augmented system, whose checked matrix is given, from the user's b and x0."""
        n, m = self.scaled.shape

        def pose(b: object, x0: object) -> System:
            b = checks.vector("b", b, n, "rows")
            if x0 is not None:
                x0 = padded(checks.vector("x0", x0, m, "columns") / self.units, matrix.shape[1])
            plain = check_system(matrix, padded(b, matrix.shape[0]), x0)
            return _NormalEquations(
                matrix, plain.beta, plain.x0, plain.scale, self, b / plain.scale, tol, problem=problem
            )

        return pose


@dataclass(frozen=True, eq=False)
class _NormalEquations(System):
    """The augmented system, judged by the residual of the normal equations."""

    reduction: Reduction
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

    def wanted(self, x: Array) -> Array:
        return x[..., : len(self.reduction.units)]

    def answer(self, x: Array) -> Array:
        return self.wanted(x) * self.scale * self.reduction.units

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
        size, (smallest, largest, _) = self._sizes[1], reduction.spectrum
        floor = largest * size * min(1.0, 1e-12 / max(self.tol, 1e-12))
        yardstick = xp.maximum(xp.minimum(largest * norm(misfit), smallest**2 * norm(x)), floor)
        return given, xp.maximum(given, xp.minimum(norm(misfit) / size, norm(gradient) / yardstick))

    def noise_floor(self, stderr: Array) -> float:
        return float(self.reduction.spectrum.largest**2 * norm(self.wanted(stderr)) / self._sizes[0])

    @cached_property
    def _adjoint(self) -> Entries:
        return self.reduction.scaled.conj().T

    @cached_property
    def _weights(self) -> np.ndarray:
        """From the scaled columns back to the user's, up to one factor."""
        return self.reduction.units.min() / self.reduction.units

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """‖Aᴴb‖, kept above its own rounding error, and ‖b‖. For b = 0, A·x0 stands in for b."""
        xp = namespace(self.b, self.x0)
        b = xp.where(xp.any(self.b != 0), self.b, times(self.reduction.scaled, self.wanted(self.start)))
        size = positive_or(norm(b), 1.0)
        return xp.maximum(
            norm(times(self._adjoint, b) * self._weights), 1e-5 * self.reduction.spectrum.largest * size
        ), size


def reduce_least_squares(given: Matrix, damp: float, from_zero: bool) -> Reduction:
    checks.size("The augmented system", sum(given.shape) + given.shape[1])
    n, m = given.shape
    unit = max(given.norms.max(), damp) or 1.0
    A = scipy.sparse.diags_array(given.norms / unit) @ scipy.sparse.csr_array(given.unit)
    units, damps = np.full(m, 1 / unit), np.full(m, damp / unit)
    if damp and from_zero and n <= m:
        # The ridge solution is the first part of the least-norm solution of [A, damp·I] [x; y] = b.
        stacked = scipy.sparse.hstack([A, damps[0] * scipy.sparse.eye_array(n)])
        smallest, largest = np.hypot(spectrum(A)[:2], damps[0])
        return Reduction(stacked, A, units, damps, Spectrum(smallest, largest, m))

    # Ridge regression is plain least squares with damp·I below A.
    stacked = scipy.sparse.vstack([A, scipy.sparse.diags_array(damps)]) if damp else A
    lengths = positive_or(check_matrix(stacked.T).norms, 1.0)
    balance = scipy.sparse.diags_array(1 / lengths)
    values = spectrum(stacked @ balance)
    if damp or values.rank == np.count_nonzero(abs(stacked).sum(axis=0)):
        # The minimiser is unique, zero columns aside, so scaling the columns cannot change it.
        A, stacked, units, damps = A @ balance, stacked @ balance, units / lengths, damps / lengths
    else:
        values = spectrum(stacked)
    # A x + γ y = b and Aᴴ y = 0, so γ y is the misfit, and it is orthogonal to the columns.
    gamma = GAMMA * values.smallest * scipy.sparse.eye_array(stacked.shape[0])
    augmented = scipy.sparse.block_array([[stacked, gamma], [None, stacked.conj().T]])
    return Reduction(augmented, A, units, damps, values)


def reduce_traced(A: Array, damp: Scalar, *, is_damped: bool, from_zero: bool) -> Reduction:
    """The same system, dense, for an A or a damp that JAX traces."""
    n, m = A.shape
    unit = positive_or(jnp.maximum(norm(A).max(), damp), 1.0)
    A, units, damps = A / unit, jnp.ones(m) / unit, jnp.ones(m) * damp / unit

    def extremes(matrix: Array) -> tuple[Array, Array, Array]:
        values = jnp.linalg.svd(matrix, compute_uv=False)
        counts = values > max(matrix.shape) * np.finfo(float).eps * values[0]
        least = jnp.where(counts, values, values[0]).min()
        return positive_or(least, 1.0), positive_or(values[0], 1.0), counts.sum()

    def reduction(*parts: Any) -> Reduction:  # it holds tracers where a concrete run has NumPy's types
        return Reduction(parts[0], parts[1], parts[2], parts[3], Spectrum(parts[4], parts[5], None))

    if is_damped and from_zero and n <= m:
        smallest, largest = (jnp.hypot(value, damps[0]) for value in extremes(A)[:2])
        return reduction(jnp.hstack([A, damps[0] * jnp.eye(n)]), A, units, damps, smallest, largest)
    stacked: Array = jnp.vstack([A, jnp.diag(damps)]) if is_damped else A
    lengths: Array = norm(stacked.T)
    is_unique = extremes(stacked / positive_or(lengths, 1.0))[2] == (lengths > 0).sum()
    lengths = jnp.where(is_unique, positive_or(lengths, 1.0), 1.0)
    stacked = stacked / lengths
    least, most, _ = extremes(stacked)
    gamma = GAMMA * least * jnp.eye(len(stacked))
    augmented = jnp.block([[stacked, gamma], [jnp.zeros((m, m)), stacked.conj().T]])
    return reduction(augmented, A / lengths, units / lengths, damps / lengths, least, most)
