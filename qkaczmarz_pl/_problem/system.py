"""A checked linear system in safe units, and the residuals by which an iterate is judged."""

from dataclasses import dataclass

import jax
import numpy as np

from .._support import checks
from .._support.arrays import Array, Scalar, constant, is_traced, magnitude, namespace, norm, positive_or
from .._support.caching import cached_property
from .covariance import Covariance
from .matrix import Matrix, times
from .problem import LinearProblem
from .reduction import Reduction, diagonal


@dataclass(frozen=True, eq=False)
class System:
    """unit · x = beta, in units of `scale`, so that no entry of `beta` or `x0` exceeds 1.

    `x0` is None for a start from zero, which may be longer than any array. `reduction` leads back to the
    user's x. Without a `problem`, the iterates are judged by their residual alone.
    """

    matrix: Matrix
    beta: Array
    x0: Array | None
    scale: Scalar
    problem: LinearProblem | None
    reduction: Reduction

    @property
    def is_complex(self) -> bool:
        return self.matrix.is_complex or any(map(np.iscomplexobj, jax.tree.leaves([self.beta, self.x0])))

    @property
    def has_real_answer(self) -> bool:
        return not self.is_complex

    @cached_property
    def start(self) -> Array:
        """x0 as an array of the answer's type."""
        zero = np.zeros(self.matrix.shape[1], complex if self.is_complex else float)
        return zero if self.x0 is None else self.x0 + zero

    def unknowns(self, amplitudes: Array) -> Array:
        """The iterate among a register's amplitudes: unpadded, and real if the system is."""
        x = amplitudes[..., : self.matrix.shape[1]]
        return x if self.is_complex else x.real

    def wanted(self, x: Array) -> Array:
        """The entries of an iterate that the user asked for."""
        right = self.reduction.right
        return x if right is None else x[..., : right.shape[0]]

    def answer(self, x: Array) -> Array:
        """An iterate in the user's units."""
        return self.reduction.back(x * self.scale)

    def spread(self, errors: Covariance) -> Array:
        """The standard errors of an iterate's answer."""
        return errors.through(self.reduction.right).stderr * self.scale

    @property
    def changes_unknowns(self) -> bool:
        """Whether its unknowns are scaled, centred or augmented ones, and not the user's."""
        right = self.reduction.right
        if right is None:
            return False
        return right.shape[0] != right.shape[1] or bool((right != diagonal(np.ones(right.shape[0]))).sum())

    def functional(self, c: Array) -> tuple[Array, Scalar]:
        """The vector and the constant that give ⟨c|answer⟩ from an iterate."""
        right, origin = self.reduction.right, self.reduction.origin
        vector = c if right is None else right.conj().T @ c
        return vector * self.scale, 0.0 if origin is None else (c.conj() * origin).sum()

    @property
    def given_b(self) -> Array:
        return self.beta * self.scale * self.matrix.norms

    @cached_property
    def rate(self) -> float:
        """About the least share of the squared error that a step removes."""
        return 1.0 if self.problem is None else self.problem.plain.difficulty**-2

    @property
    def given_x0(self) -> Array | None:
        return None if self.x0 is None else self.answer(self.x0)

    def error(self, x: Array, goal: float, is_brief: bool = False) -> Scalar:
        """The relative error of an iterate's answer, as `LinearProblem.error` bounds it."""
        if self.problem is None:
            return 0.0
        return self.problem.error(self.answer(x), self.given_b, self.given_x0, goal, is_brief)

    def is_certain(self, is_brief: bool) -> bool:
        return self.problem is not None and self.problem.is_certain(is_brief)

    def blind_spot(self, answer: Array, goal: float) -> str:
        return "" if self.problem is None else self.problem.blind_spot(answer, self.given_x0, goal)

    def residuals(self, x: Array) -> tuple[Array, Array]:
        """The relative residual to report, and the stricter one that must be within `tol`."""
        return self._relative(times(self.matrix.unit, x) - self.beta)

    def noise_floor(self, stderr: Array) -> float:
        """The strict residual that errors of this size in x would cause on average."""
        return float(self._relative(np.sqrt(abs(self.matrix.unit) ** 2 @ stderr**2))[1])

    def is_inconsistent(self, tol: float) -> bool:
        return self.problem is not None and self.problem.is_inconsistent(self.given_b, tol)

    def _relative(self, misfit: Array) -> tuple[Array, Array]:
        weights, given_size, unit_size = self._yardsticks
        given = norm(weights * misfit) / given_size
        return given, namespace(given).maximum(given, norm(misfit) / unit_size)

    @cached_property
    def _yardsticks(self) -> tuple[np.ndarray, Array, Array]:
        """The rows' weights, and ‖b‖ as given and with unit rows. For b = 0, A·x0 stands in for b."""
        weights = self.matrix.norms / positive_or(self.matrix.norms.max(), 1.0)
        target = self.beta
        if self.x0 is not None:
            xp = namespace(target, self.x0)
            target = xp.where(xp.any(target != 0), target, times(self.matrix.unit, self.x0))
        return weights, positive_or(norm(weights * target), 1.0), positive_or(norm(target), 1.0)


def unreduced(matrix: Matrix) -> Reduction:
    """The reduction of a system that stands for itself."""
    return Reduction(matrix.unit if matrix.is_written else None)


def check_system(
    matrix: Matrix, b: object, x0: object = None, problem: LinearProblem | None = None
) -> System:
    """Check b and x0 against the matrix. A traced value that would be refused turns the system to NaN."""
    b = checks.vector("b", b, len(matrix.norms), "rows")
    x0 = None if x0 is None else checks.vector("x0", x0, matrix.shape[1], "columns")
    xp = namespace(b, x0)
    impossible = (matrix.norms == 0) & (b != 0)
    with np.errstate(over="ignore", invalid="ignore"):
        beta = b / positive_or(matrix.norms, 1.0)
    if is_traced(b):
        beta = beta * xp.where(impossible.any(), np.nan, 1.0)
    elif impossible.any():
        row = int(np.argmax(impossible))
        raise ValueError(
            f"Row {row} of A is zero but b[{row}] is {b[row]}, so no x solves the system. "
            "Remove that equation, or use lstsq(A, b) for the least-squares solution."
        )
    elif not np.isfinite(beta).all() or (b.any() and abs(beta).max() < np.finfo(float).tiny):
        raise ValueError("b and A differ so much in scale that x does not fit a double. Rescale b.")
    largest = abs(beta).max() if x0 is None else xp.maximum(abs(beta).max(), magnitude(x0).max())
    scale = constant(positive_or(largest, 1.0))[()]
    start = None if x0 is None else x0 / scale
    return System(matrix, beta / scale, start, scale, problem, unreduced(matrix))
