"""A problem as a consistent system that is easy for a circuit, in a form that can be refined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array

from .._support import checks
from .._support.arrays import EPSILON, Array, Scalar, is_traced, norm, padded, positive_or
from .._support.caching import cached_property
from .._support.compensated import Wide, exact_misfit
from .fits.least_squares import GAMMA
from .fits.sketch import sketched
from .matrix import Matrix, check_entries, row_norms, times
from .problem import LinearProblem, best_scaling, is_inconsistent
from .reduction import Reduction, augmented, widened
from .scaling import Change, Scaling, balanced, constant_column
from .spectrum import is_exact
from .system import System, check_system

_MAX_BALANCED = 1500  # rows of an augmented system up to which a few SVDs of it take seconds
_WORTH_BALANCING = 10  # the condition number below which balancing gains less than its SVDs cost
_FAINT = 0.1  # of the least singular value: so small a damp would set the condition number by itself


class Conditioning(NamedTuple):
    """That of the matrix which a circuit gets.

    Attributes:
        smallest: Its least nonzero singular value with the rows times `weights`, or 0 if rounding hides it.
        rate: About the share of the squared error that a Kaczmarz step removes.
    """

    weights: np.ndarray
    smallest: float
    rate: float

    @staticmethod
    def of(scaling: Scaling, sees_all: bool) -> Conditioning:
        return Conditioning(
            scaling.weights, sees_all * scaling.spectrum.smallest, sees_all * scaling.difficulty**-2
        )


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """Two reductions in a row. `exact` rounds none of the user's numbers, and its unknown z starts with x.

    Attributes:
        inner: Of that system. A circuit gets its matrix, which need only be close enough for refinement.
        scaling: That of the problem's matrix, before any augmentation.
        measure: Gives the `conditioning`, which can take long and may not be needed.
        levels: If there are coarse equations, the inner matrix with them, whose spectrum bounds the error.
    """

    problem: LinearProblem
    scaling: Scaling
    exact: Reduction
    inner: Reduction
    measure: Callable[[], Conditioning]
    levels: Scaling | None = None

    @cached_property
    def conditioning(self) -> Conditioning:
        return self.measure()

    def with_levels(self, stack: Reduction, noise: float) -> Preconditioner:
        """With coarse equations below the inner system's. `noise` is their relative rounding error."""
        # Never past NumPy's rule, or a true singular value could pass for that noise.
        floor = min(8 * noise, max(stack.matrix.shape) * EPSILON)
        levels = replace(Scaling.plain(stack.matrix, True), floor=floor)

        def measure() -> Conditioning:
            is_hidden = self.problem.is_certain(False) and not self.conditioning.smallest
            return Conditioning.of(levels, not is_hidden)

        return replace(self, inner=self.inner.then(stack), measure=measure, levels=levels)

    @cached_property
    def whole(self) -> Reduction:
        return self.exact.then(self.inner)

    @property
    def is_certain(self) -> bool:
        return self.problem.is_certain(False) and (self.levels is None or is_exact(self.levels.matrix.shape))

    def start(self, b: Array, x0: Array | None) -> Array:
        """The first z. Without x0, a constant column takes the mean of b, which centres b."""
        size = self.exact.matrix.shape[1]
        problem = self.problem
        x0 = self.used(x0)
        if x0 is not None:
            return padded(x0, size)
        is_centred = Change.CENTRED in self.scaling.changes and not problem.damp
        column = constant_column(problem.A) if is_centred else None
        if column is None:
            return np.zeros(size)
        return np.eye(1, size, column)[0] * b.mean() / problem.A[0, column]

    def misfit(self, b: Array, z: Wide) -> Array:
        """That of the exact system. The inner one's solution for it corrects z."""
        matrix = self.exact.matrix
        goal = padded(b, self.exact.matrix.shape[0])
        return goal - times(matrix, z.high) if is_traced(b, z) else exact_misfit(matrix, z, np.asarray(goal))

    def residuals(
        self, x: Array, b: Array, x0: Array | None, misfit: Array | None = None
    ) -> tuple[Array, Array]:
        """The residuals of an x in the user's units. For b = 0, A·x0 stands in for b."""
        problem = self.problem
        size = b if x0 is None else b + (b == 0).all() * times(problem.A, x0)
        return problem.residuals(b - times(problem.A, x) if misfit is None else misfit, x, size)

    def error(self, misfit: Scalar, x: Array, b: Array, x0: Array | None, goal: float) -> Scalar:
        """A bound on the relative error of x, from the norm of the inner system's weighted misfit."""
        problem = self.problem
        x0 = self.used(x0)
        if problem.damp and Change.PRECONDITIONED in self.scaling.changes and not problem.is_unique:
            return np.inf  # P, and not the damping, has chosen the part of x in the null space
        smallest = self.conditioning.smallest
        if not smallest:
            return self.scaling.tilt + problem.error(x, b, x0, goal)
        by = self.levels or self.scaling
        return self.scaling.tilt + problem.relative(misfit / smallest, by, self.whole.right, x, b, x0, goal)

    def used(self, x0: Array | None) -> Array | None:
        """x0, unless the circuit lacks the damping that would remove it from the null space."""
        lacks_damping = self.problem.damp and self.scaling.matrix.shape[0] == self.problem.A.shape[0]
        return None if lacks_damping else x0

    def system(self, matrix: Matrix, b: object, x0: object) -> Preconditioned:
        """The system, whose checked matrix is given, for a correction to the start."""
        rows, columns = self.problem.A.shape
        given = checks.vector("b", b, rows, "rows")
        start = None if x0 is None else checks.vector("x0", x0, columns, "columns")
        z = self.start(given, start)
        return self.correcting(matrix, given, start, z, self.misfit(given, Wide(z, 0 * z)))

    def correcting(
        self, matrix: Matrix, b: Array, x0: Array | None, z: Array, misfit: Array
    ) -> Preconditioned:
        checked = check_system(matrix, self.inner.forward(misfit))
        back = replace(self.whole, origin=self.exact.back(z))
        return Preconditioned(matrix, checked.beta, None, checked.scale, self.problem, back, self, b, x0)


@dataclass(frozen=True, eq=False)
class Preconditioned(System):
    """A preconditioner's system, judged in the user's terms."""

    preconditioner: Preconditioner
    b: Array
    x_start: Array | None

    @property
    def given_b(self) -> Array:
        return self.b

    @cached_property
    def has_real_answer(self) -> bool:
        """Complex restrictions, or a complex P, make complex iterates even of a real problem."""
        problem = self.preconditioner.problem
        if any(map(np.iscomplexobj, jax.tree.leaves([problem.A, self.b, self.x_start]))):
            return False
        right = self.preconditioner.scaling.right
        is_p_complex = right is not None and np.iscomplexobj(right)
        return not is_p_complex or problem.is_unique  # if not, P has chosen among the answers

    def answer(self, x: Array) -> Array:
        answer = super().answer(x)
        return answer.real if self.has_real_answer else answer

    def residuals(self, x: Array) -> tuple[Array, Array]:
        return self.reported(self.answer(x))

    def reported(self, answer: Array, misfit: Array | None = None) -> tuple[Array, Array]:
        return self.preconditioner.residuals(answer, self.b, self.x_start, misfit)

    def noise_floor(self, stderr: Array) -> float:
        return super().noise_floor(stderr) * float(self.residuals(self.start)[1])

    @property
    def given_x0(self) -> Array | None:
        return self.preconditioner.used(self.x_start)

    def error(self, x: Array, goal: float, is_brief: bool = False) -> Scalar:
        weights = self.preconditioner.conditioning.weights * self.matrix.norms * self.scale
        misfit = norm(weights * (times(self.matrix.unit, x) - self.beta)) + EPSILON * norm(x) * weights.max()
        if not is_traced(misfit) and not np.isfinite(misfit):
            return np.inf
        return self.preconditioner.error(misfit, self.answer(x), self.b, self.x_start, goal)

    def is_certain(self, is_brief: bool) -> bool:
        return self.preconditioner.is_certain

    def is_inconsistent(self, tol: float) -> bool:
        """Where there are levels, a Krylov run needs them too."""
        levels = self.preconditioner.levels
        if self.problem is None or levels is None or self.problem.damp is not None:
            return super().is_inconsistent(tol)
        return is_inconsistent(levels, self.preconditioner.inner.forward(self.b), tol)


def check_precondition(precondition: object) -> bool | str | csr_array | None:
    """True for "scale", "sketch", or a checked copy of P."""
    if precondition is None or precondition is False:
        return precondition
    if isinstance(precondition, str | bool):
        name = checks.option("precondition", precondition, ["sketch", "scale"], ", None, False or a matrix")
        return True if name == "scale" else name
    return csr_array(check_entries(precondition, "precondition"))


def check_invertible(P: csr_array, columns: int) -> None:
    if P.shape != (columns, columns):
        raise ValueError(
            f"precondition has shape {P.shape}, but A has {columns} columns. "
            f"Pass a matrix P of shape ({columns}, {columns}), for A P y = b and x = P y."
        )
    rank = LinearProblem(lambda: P, None).rank
    if not (row_norms(P).all() and row_norms(P.T).all() and rank in (None, columns)):
        raise ValueError("precondition is singular, so x = P y cannot reach every x. Pass an invertible one.")


def precondition(
    problem: LinearProblem,
    wanted: bool | str | csr_array | None,
    may_scale: bool,
    earlier: Scaling | None = None,
    seed: int = 0,
) -> Preconditioner:
    """A sketch. Or the user's P, if any, and then scaling: if `wanted`, or left open where it `may_scale`.

    An `earlier` scaling, made for other entries, spares the search for the best one.
    """
    P = None if isinstance(wanted, bool | str) else wanted
    scales = wanted if isinstance(wanted, bool) else may_scale

    def scaled(seen: LinearProblem) -> Scaling:
        if isinstance(wanted, str):
            return sketched(seen, seed)
        scaling = seen.plain
        if P is not None:
            scaling = replace(scaling.through(P, Change.PRECONDITIONED), noise=None)
        if not scales or (earlier is not None and earlier.changes == scaling.changes) or not seen.is_unique:
            return scaling
        if earlier is not None:
            return replace(seen.plain.through(earlier.right, Change.SCALED), changes=earlier.changes)
        return seen.best if P is None else best_scaling(scaling)

    A = problem.A
    damp = problem.damp
    if damp is None:
        return _consistent(problem, Reduction(csr_array(A)), scaled(problem))
    (rows, columns) = A.shape
    bare = problem.with_damp(0.0)
    if not damp and rows <= columns and bare.rank == rows:  # nothing is left over
        return _consistent(problem, Reduction(csr_array(A)), scaled(problem.with_damp(None)))
    if damp and P is None and not bare.is_unique and bare.sees_all(bare.plain):
        # damp·I would be all that the circuit sees of A's null space, in which the answer has no part.
        if damp < _FAINT * bare.plain.spectrum.smallest / bare.plain.weights[0]:
            return _augmented(problem, bare, bare.plain, False)
        if rows <= columns:
            wide = widened(csr_array(A), damp)
            return _consistent(problem, wide, Scaling.plain(wide.matrix, True))
    return _augmented(problem, problem, scaled(problem), scales and problem.is_unique)


def _consistent(problem: LinearProblem, exact: Reduction, scaling: Scaling) -> Preconditioner:
    """For a system that needs no more equations."""
    return Preconditioner(
        problem,
        scaling,
        exact,
        scaling,
        lambda: Conditioning.of(scaling, exact.right is not None or problem.sees_all(scaling)),
    )


def _augmented(
    problem: LinearProblem, seen: LinearProblem, scaling: Scaling, balances: bool
) -> Preconditioner:
    """Least squares for the matrix of `seen`. If that lacks the damping, only the exact system has it."""
    A = csr_array(seen.plain.matrix)
    weight = scaling.weights[0]
    damp = problem.damp or 0.0
    # The second block is brought to the size of the first, since Aᴴ r could overflow.
    shrink = np.exp2(-np.round(np.log2(positive_or(seen.lengths, 1.0))))
    damping = diags_array(0 * shrink if seen is problem else -damp * shrink * damp)
    exact = augmented(A, 1.0, (damping, diags_array(shrink) @ A.conj().T))
    gamma = GAMMA * scaling.spectrum.smallest
    same = eye_array(A.shape[0])
    back = diags_array(weight / shrink) @ scaling.right
    inner = Reduction(
        augmented(csr_array(scaling.weighted), gamma).matrix,
        block_diag([weight * same, back.conj().T * (weight / gamma)], format="csr"),
        block_diag([scaling.right, gamma / weight * same], format="csr"),
    )
    size = sum(A.shape)
    smallest = gamma if seen.sees_all(scaling) else 0.0
    found = Preconditioner(problem, scaling, exact, inner, lambda: Conditioning(np.ones(size), smallest, 0.0))
    if size > _MAX_BALANCED or not is_exact((size, size)) or not smallest:
        # Its least singular value is close to γ.
        rate = (smallest / row_norms(inner.matrix).max()) ** 2 / size
        return replace(found, measure=lambda: Conditioning(np.ones(size), smallest, rate))
    whole = Scaling.plain(inner.matrix, True)
    candidates = [whole]
    if balances and whole.condition > _WORTH_BALANCING:
        candidates += [balanced(whole, 5), balanced(whole)]
    best = min(candidates, key=lambda candidate: (-(candidate.spectrum.rank or 0), candidate.difficulty))
    if (best.spectrum.rank or 0) < A.shape[0] + (scaling.spectrum.rank or 0):
        return found
    return replace(found, inner=inner.then(best), measure=lambda: Conditioning.of(best, True))
