"""A problem as a consistent system that is easy for a circuit, with the way back to x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.sparse import block_array, block_diag, csr_array, diags_array, eye_array

from .._support import checks
from .._support.arrays import Array, Entries, Scalar, is_traced, norm, padded, positive_or
from .._support.caching import cached_property
from .._support.compensated import Wide, exact_misfit
from .least_squares import GAMMA
from .matrix import Matrix, check_entries, row_norms, times
from .problem import LinearProblem, best_scaling, condition
from .scaling import EPSILON, Scaling, balanced, constant_column
from .spectrum import is_exact
from .system import System, check_system

_MAX_BALANCED = 1500  # rows of an augmented system up to which its own spectrum is found


@dataclass(frozen=True, eq=False)
class Frame:
    """`exact`·z = (b, 0) holds the user's numbers, and z starts with x. A circuit gets left·exact·right.

    Attributes:
        matrix: That product, or one close enough to it for refinement.
        smallest: Its least nonzero singular value, with the rows times `weights`. 0 if rounding hides it.
        rate: About the share of the squared error that a Kaczmarz step removes.
        scaling: The problem's matrix as the frame sees it, before any augmentation.
    """

    problem: LinearProblem
    exact: csr_array
    left: csr_array
    right: csr_array
    matrix: Entries
    weights: np.ndarray
    smallest: float
    rate: float
    scaling: Scaling

    def start(self, b: Array, x0: Array | None) -> Array:
        """The first z. Without x0, a constant column takes the mean of b, which centres b."""
        size = self.exact.shape[1]
        if x0 is not None and not (self.problem.damp and not self.scaling.matrix.shape[0] > len(b)):
            return padded(x0, size)
        column = (
            constant_column(self.problem.A)
            if "centred" in self.scaling.label and not self.problem.damp
            else None
        )
        if column is None:
            return np.zeros(size)
        return np.eye(1, size, column)[0] * b.mean() / self.problem.A[0, column]

    def target(self, b: Array, z: Wide) -> Array:
        """The right-hand side whose solution y makes z + right·y the answer."""
        goal = padded(b, self.exact.shape[0])
        if is_traced(b, z):
            return times(self.left, goal - times(self.exact, z.high))
        return self.left @ exact_misfit(self.exact, z, np.asarray(goal))

    def error(self, misfit: Scalar, x: Array, b: Array, x0: Array | None) -> float:
        """A bound on the relative error of x, from the norm of the weighted `target` that it leaves."""
        if not self.smallest:
            return self.problem.error(x, b, x0, 0.0)
        return self.problem.relative(misfit / self.smallest, self.right[: len(x)], x, b, x0)

    def pose(self, matrix: Matrix, b: object, x0: object) -> Framed:
        """The system for one circuit, whose checked matrix is given."""
        rows, columns = self.problem.A.shape
        given = checks.vector("b", b, rows, "rows")
        start = None if x0 is None else checks.vector("x0", x0, columns, "columns")
        z = self.start(given, start)
        plain = check_system(matrix, self.target(given, Wide(z, 0 * z)))
        return Framed(matrix, plain.beta, None, plain.scale, self, given, start, z, problem=self.problem)


@dataclass(frozen=True, eq=False)
class Framed(System):
    """The system for y in z = origin + right·y, judged in the user's terms."""

    frame: Frame
    b: Array
    x_start: Array | None
    origin: Array

    @property
    def given_b(self) -> Array:
        return self.b

    def wanted(self, x: Array) -> Array:
        return x[..., : self._back.shape[0]]

    def answer(self, x: Array) -> Array:
        return self.origin[: self._back.shape[0]] + times(self._back, x * self.scale)

    def spread(self, stderr: Array) -> Array:
        return row_norms(self._back @ diags_array(stderr * self.scale))

    def functional(self, c: Array) -> tuple[Array, Scalar]:
        return self._back.conj().T @ c * self.scale, (c.conj() * self.origin[: len(c)]).sum()

    def residuals(self, x: Array) -> tuple[Array, Array]:
        return self.reported(self.answer(x))

    def reported(self, answer: Array, misfit: Array | None = None) -> tuple[Array, Array]:
        """The residuals of an x in the user's units. For b = 0, A·x0 stands in for b."""
        A = self.frame.problem.A
        size = self.b if self.x_start is None else self.b + (self.b == 0).all() * times(A, self.x_start)
        return self.frame.problem.residuals(
            self.b - times(A, answer) if misfit is None else misfit, answer, size
        )

    def noise_floor(self, stderr: Array) -> float:
        return super().noise_floor(stderr) * float(self.residuals(self.start)[1])

    def error(self, x: Array, goal: float) -> float:
        weights = self.frame.weights * self.matrix.norms * self.scale
        misfit = norm(weights * (times(self.matrix.unit, x) - self.beta)) + EPSILON * norm(x) * weights.max()
        return (
            self.frame.error(misfit, self.answer(x), self.b, self.x_start) if np.isfinite(misfit) else np.inf
        )

    @cached_property
    def _back(self) -> csr_array:
        return self.frame.right[: self.frame.problem.A.shape[1]]


def check_precondition(precondition: object, columns: int) -> bool | csr_array | None:
    """None or False as given, True for "scale", or the checked P."""
    if precondition is None or precondition is False:
        return precondition
    if isinstance(precondition, str | bool):
        return bool(checks.option("precondition", precondition, ["scale"], ", None, False or a matrix"))
    P = check_entries(precondition, "precondition")
    if P.shape != (columns, columns):
        raise ValueError(
            f"precondition has shape {P.shape}, but A has {columns} columns. "
            f"Pass a matrix P of shape ({columns}, {columns}), for A P y = b and x = P y."
        )
    rank = LinearProblem(lambda: P, None).rank
    if not (row_norms(P).all() and row_norms(P.T).all() and rank in (None, columns)):
        raise ValueError("precondition is singular, so x = P y cannot reach every x. Pass an invertible one.")
    return csr_array(P)


def make_frame(problem: LinearProblem, P: csr_array | None, scales: bool) -> Frame:
    """The frame after the user's P, if any, and then after scaling, if that is wanted and allowed."""

    def seen(problem: LinearProblem) -> Scaling:
        scaling = (
            problem.plain if P is None else replace(problem.plain.through(P, "preconditioned"), noise=None)
        )
        if not (scales and problem.is_unique):
            return scaling
        return problem.best if P is None else best_scaling(scaling)

    if problem.damp is None:
        return _square(problem, problem.plain.matrix, seen(problem))
    (rows, columns), bare = problem.A.shape, LinearProblem(lambda: problem.A, 0.0)
    is_onto = rows <= columns and bare.rank == rows
    if not problem.damp and is_onto:  # nothing is left over, so the system is consistent
        return _square(problem, problem.A, seen(LinearProblem(lambda: problem.A, None)))
    if problem.damp and P is None and not bare.is_unique and bare.sees_all(bare.plain):
        # damp·I would be all that the circuit sees of A's null space, in which the answer has no part.
        if problem.damp < 0.1 * bare.plain.spectrum.smallest / bare.plain.weights[0]:
            return _augmented(problem, bare, bare.plain, False)
        if rows <= columns:  # the answer is the first part of the least-norm solution of [A, damp·I] z = b
            wide = scipy.sparse.hstack([csr_array(problem.A), problem.damp * eye_array(rows)], format="csr")
            return _square(problem, wide, Scaling.plain(wide, True))
    return _augmented(problem, problem, seen(problem), scales and problem.is_unique)


def _square(problem: LinearProblem, exact: Entries, scaling: Scaling) -> Frame:
    """A frame that needs no more equations."""
    smallest = (
        scaling.spectrum.smallest if exact.shape != problem.A.shape or problem.sees_all(scaling) else 0.0
    )
    left, rate = eye_array(exact.shape[0], format="csr"), scaling.difficulty**-2 if smallest else 0.0
    return Frame(
        problem,
        csr_array(exact),
        left,
        scaling.right,
        scaling.matrix,
        scaling.weights,
        smallest,
        rate,
        scaling,
    )


def _augmented(problem: LinearProblem, seen: LinearProblem, scaling: Scaling, balances: bool) -> Frame:
    """A x + r = b and Aᴴ r = 0, for the matrix of `seen`. If that lacks the damping, only `exact` has it."""
    A, S, weight = csr_array(seen.plain.matrix), csr_array(scaling.weighted), scaling.weights[0]
    rows, size = A.shape[0], sum(A.shape)
    # The second block is brought to the size of the first, since Aᴴ r could overflow.
    shrink = np.exp2(-np.round(np.log2(positive_or(seen.lengths, 1.0))))
    damping = (
        None if seen is problem else diags_array(-(problem.damp or 0.0) * shrink * (problem.damp or 0.0))
    )
    exact = block_array([[A, eye_array(rows)], [damping, diags_array(shrink) @ A.conj().T]], format="csr")
    gamma = GAMMA * scaling.spectrum.smallest
    back = diags_array(weight / shrink) @ scaling.right
    left = block_diag([weight * eye_array(rows), back.conj().T * (weight / gamma)], format="csr")
    right = block_diag([scaling.right, gamma / weight * eye_array(rows)], format="csr")
    matrix = block_array([[S, gamma * eye_array(rows)], [None, S.conj().T]], format="csr")
    smallest = gamma if seen.sees_all(scaling) else 0.0
    if size > _MAX_BALANCED or not is_exact((size, size)) or not smallest:
        rate = (smallest / row_norms(matrix).max()) ** 2 / size  # its least singular value is close to γ
        return Frame(problem, exact, left, right, matrix, np.ones(size), smallest, rate, scaling)
    whole = Scaling.plain(matrix, True)
    candidates = (
        [whole, balanced(whole, 5), balanced(whole)] if balances and condition(whole) > 10 else [whole]
    )
    best = min(candidates, key=lambda v: (-(v.spectrum.rank or 0), v.difficulty))
    if (best.spectrum.rank or 0) < rows + (scaling.spectrum.rank or 0):
        return Frame(problem, exact, left, right, matrix, np.ones(size), smallest, 0.0, scaling)
    least, rate = best.spectrum.smallest, best.difficulty**-2
    return Frame(problem, exact, left, right @ best.right, best.matrix, best.weights, least, rate, scaling)
