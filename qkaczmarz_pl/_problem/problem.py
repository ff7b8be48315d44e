"""What the user asked for, in the user's units, and how far an x can be from it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._support.arrays import (
    EPSILON,
    Array,
    Entries,
    Scalar,
    dense,
    is_traced,
    namespace,
    norm,
    padded,
    positive_or,
)
from .._support.caching import cached_property
from .matrix import row_norms, times
from .measures import (
    DRIFT,
    LEAST_FIT,
    fit_residual,
    relative_error,
    rounding_in_null_space,
    system_residuals,
    yardstick,
)
from .reduction import damped
from .scaling import Scaling, norm_bound, rescalings, with_even_columns
from .spectrum import Spectrum, is_exact, is_quick, looks_inconsistent

_GOOD = 4.0  # a condition number that no scaling can improve by much
_SAFE = 1e6  # one below which the rank and the least singular value are beyond doubt
_WORTHWHILE = 0.9  # a change must gain a tenth, since centring also fills in zeros
_INVOLVED = 1e-13  # of a column's squared share of the null space: less is rounding error


class LinearProblem:
    """Ax = b, or with a `damp` that is not None, the least ‖Ax − b‖² + damp²‖x‖². b is not part of it.

    `load` gives the checked entries of A, and `known` may bound its spectrum. Nothing is computed
    until it is needed. `has_scaled_rows` says that weights or a penalty have set the lengths of the rows.
    """

    def __init__(
        self,
        load: Callable[[], Entries],
        damp: float | None,
        known: Callable[[], Spectrum | None] | None = None,
        has_scaled_rows: bool = False,
    ) -> None:
        self._load, self.damp, self._known = load, damp, known
        self.has_scaled_rows = has_scaled_rows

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
    def even(self) -> Scaling:
        """The matrix with columns of one length. Unlike `best`, it mixes none of them."""
        return with_even_columns(self.plain)

    @cached_property
    def rank(self) -> int | None:
        """By NumPy's rule, after centring and scaling. None if A is too large to tell."""
        rank = self.plain.spectrum.rank if self.is_certain(False) else None
        if rank is None or rank == min(self.plain.matrix.shape):
            return rank
        if not self.has_scaled_rows:
            return self.best.spectrum.rank
        # A heavy row hides the others in its rounding error. With unit rows they show again.
        with_unit_rows = LinearProblem(lambda: self.plain.matrix, None)
        return max(self.best.spectrum.rank or 0, with_unit_rows.rank or 0)

    def with_damp(self, damp: float | None) -> "LinearProblem":
        return LinearProblem(lambda: self.A, damp, has_scaled_rows=self.has_scaled_rows)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The columns' lengths."""
        return row_norms(self.plain.matrix.T)

    @cached_property
    def is_unique(self) -> bool:
        """Whether a circuit can tell that there is one answer, zero columns aside.

        Only then may the unknowns be changed.
        """
        if self.rank is None:
            return is_felt(self.A, self.damp or 0.0)
        return self.rank == np.count_nonzero(self.lengths)

    @cached_property
    def dependent_columns(self) -> tuple[int, ...] | None:
        """Those that a vector of the null space involves. None at full rank, or if the rank is not known."""
        if self.rank in (None, min(self.A.shape)) or self.damp:
            return None
        even = dense(self.A) / positive_or(self.lengths, 1.0)
        row_space = np.linalg.svd(even, full_matrices=False)[2][: self.rank]
        in_null_space = 1 - np.linalg.norm(row_space, axis=0) ** 2
        return tuple(np.flatnonzero(in_null_space > _INVOLVED).tolist())

    def is_surely_unique(self, is_brief: bool) -> bool:
        """The same, but with `is_brief` it is False wherever that would take long to tell."""
        return (not is_brief or self.is_certain(True)) and self.is_unique

    def sees_all(self, scaling: Scaling) -> bool:
        """Whether this scaling loses no singular value to rounding."""
        return scaling.is_estimated or (scaling.spectrum.rank or 0) >= (self.rank or 0)

    def is_certain(self, is_brief: bool) -> bool:
        """Whether `error` is a bound, and not an estimate."""
        is_found = is_quick(self.plain.matrix) if is_brief else is_exact(self.plain.matrix.shape)
        return is_found or self.plain.known is not None

    def error(self, x: Array, b: Array, x0: Array | None, goal: float, is_brief: bool = False) -> Scalar:
        """A bound on the relative error of x from its residual. One below `goal` is not improved on.

        x, b and x0 may be traced. With `is_brief`, an estimate is tried before any SVD that takes long.
        """
        matrix, xp = self.plain.matrix, namespace(x, b, x0)
        misfit = padded(b, matrix.shape[0]) - times(matrix, x)
        if not is_traced(misfit) and not np.isfinite(misfit).all():
            return np.inf
        rounding, error = EPSILON * times(abs(matrix), xp.abs(x)), np.inf
        for scaling in filter(self.sees_all, self._scalings(is_brief, is_traced(misfit))):
            seen, least = scaling.weights * misfit, scaling.spectrum.smallest
            distance = norm(seen) / least
            if self.damp is not None:  # only the part of the misfit that A could remove counts
                distance = xp.minimum(distance, norm(times(scaling.weighted.conj().T, seen)) / least**2)
            distance += norm(scaling.weights * rounding) / least
            error = xp.minimum(error, self.relative(distance, scaling, scaling.right, x, b, x0, goal))
            if not is_traced(error) and error <= goal:
                break
        return error

    def _scalings(self, is_brief: bool, is_traced: bool) -> Iterator[Scaling]:
        """In the order of their cost. A trace cannot tell when to stop, so it gets only the cheap ones."""
        if is_brief and not self.is_certain(True):
            yield self._estimated
            if is_traced:
                return
        # An estimate takes a singular value for zero if its column is small enough.
        yield from [self.plain] * self.is_certain(False)
        yield self.best

    def relative(
        self, distance: Scalar, by: Scaling, right: Entries, x: Array, b: Array, x0: Array | None, goal: float
    ) -> Scalar:
        """The error of x if right⁻¹x is off by `distance`, which came from the spectrum of `by`.

        It is the larger of that in the user's units, and that with columns of one length.
        """
        reach = norm_bound(right)
        lengths = self.lengths / positive_or(self.lengths.max(), 1.0)
        is_unique = not by.is_estimated and self.is_unique
        stretch = norm_bound(diags_array(lengths) @ right) if is_unique or by.is_estimated else reach
        least = LEAST_FIT * norm(b) / positive_or(self.lengths.max(), 1.0) if self.damp is not None else 0.0
        left = 0.0 if x0 is None or is_unique else self._left_of_start(by, x, x0)
        with np.errstate(over="ignore", invalid="ignore"):
            error = relative_error(
                distance * reach, distance * stretch, left, lengths, yardstick(x, b, x0), least
            )
        # Only an x that would pass is worth the longer search. Least squares feels the doubt twice.
        if is_traced(error) or 0 < error <= goal:
            return error * by.doubt ** (1 if self.damp is None else 2)
        return error

    def blind_spot(self, x: Array, x0: Array | None, goal: float) -> str:
        """Why an x with a small residual cannot be trusted, if that is not A's condition number."""
        if "best" in vars(self) and vars(self.best).get("doubt") == np.inf:
            return "A is too large for an SVD, and the search for its least singular value did not settle."
        if x0 is None or self.is_unique or not self._left_of_start(self.best, x, x0) > goal * norm(x) / 2:
            return ""
        if self.damp:
            return f"damp={self.damp:g} is lost in the rounding of A, so part of x0 stays. Leave x0 out."
        return (
            "x0 is so much larger than x that its rounding error, which stays in the null space of A, may "
            "spoil x. Leave x0 out, or pass one nearer to x."
        )

    def _left_of_start(self, by: Scaling, x: Array, x0: Array) -> Scalar:
        """How much may wrongly stay in the null space, where no residual shows it."""
        if self.damp and not (by.is_estimated and is_felt(self.A, self.damp)):
            return norm(x0)
        return rounding_in_null_space(by.difficulty, by.condition, x, x0)

    @cached_property
    def _estimated(self) -> Scaling:
        return self.plain.estimated()

    def residuals(self, misfit: Array, x: Array, b: Array) -> tuple[Array, Array]:
        """The residual to report and the one that `tol` judges, from b − Ax. Any of these may be traced."""
        if self.damp is None:
            return system_residuals(misfit, b, self.plain.weights)
        adjoint, damp = self._adjoint, self.damp / positive_or(self.lengths.max(), 1.0)
        given = fit_residual(times(adjoint, misfit) - damp * (self.damp * x), times(adjoint, b), b)
        return given, given

    def is_inconsistent(self, b: Array, tol: float) -> bool:
        """As far as can be told. If ill-conditioned, a small singular value would pass for a misfit."""
        if self.damp is not None or self.rank == np.count_nonzero(row_norms(self.A)):
            return False
        fit = (
            candidate
            for candidate in (self.plain, self.best)
            if self.sees_all(candidate) and candidate.condition < _SAFE
        )
        scaling = next(fit, None)
        return scaling is not None and is_inconsistent(scaling, b, tol)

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
    return min(
        scalings,
        key=lambda scaling: (-(scaling.spectrum.rank or 0), scaling.difficulty * favour.get(scaling, 1)),
    )


def is_inconsistent(scaling: Scaling, b: Array, tol: float) -> bool:
    target = scaling.weights * b
    return scaling.condition < _SAFE and looks_inconsistent(scaling.weighted, target / norm(target), tol)


def is_felt(A: Entries, damp: float) -> bool:
    """Whether a damping stands clear of the rounding error of A, even in A's null space."""
    return damp > DRIFT * max(A.shape) * EPSILON * norm_bound(A)
