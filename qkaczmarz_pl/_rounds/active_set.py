"""A fit within bounds, after Lawson and Hanson: hold some unknowns at a bound, and fit the others.

The search starts with all unknowns free, which is quickest where few bounds hold. If a fit fails, it starts
again with none free: the bounds may be all that makes the problem solvable. Each fit is a circuit's.
Classical code only clips, and reads the signs of the gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from .._problem.fits.bounds import Bounds
from .._problem.matrix import times
from .._problem.scaling import Change
from .._running.verdict import Verdict
from .._solution import Solution
from .._support.arrays import EPSILON, Array, norm, positive_or
from .posed import Posed
from .record import Rounds

_SLACK = 10  # times tol: a fit that passes its bounds by less is only clipped
_FITS_FOR_COLUMN = 5  # beyond which the search goes round in rounding errors
_LEAST_FITS = 20
_MOST_FAILURES = 2  # of fits in a row, each of which may take the whole of max_steps


def solve(posed: Posed) -> Verdict:
    """Find which unknowns lie at a bound, and fit the others."""
    return ActiveSet(posed).solve(posed.x0)


class Face(NamedTuple):
    """The best fit of the `free` unknowns, which is `fitted` before it is clipped, and x after."""

    x: np.ndarray
    fitted: np.ndarray
    free: np.ndarray
    fit: Solution

    @property
    def error(self) -> float:
        return self.fit.error or 0.0


class ActiveSet:
    """x is always within the bounds, and its cost falls from one best fit of a free set to the next."""

    def __init__(self, posed: Posed) -> None:
        options = posed.plan.options
        assert options.bounds is not None
        self._problem = posed.plan.problem
        self._bounds = Bounds(*(np.broadcast_to(bound, self._problem.A.shape[1]) for bound in options.bounds))
        self._tol = options.tol
        self._poser = posed.poser
        self._b = posed.b
        self._fits = Rounds()
        self._fits_before = 0  # those of an earlier search, which failed
        self._releases: dict[bytes, list[np.ndarray]] = {}  # for each set of held values, what is untried

    def solve(self, x0: Array | None) -> Verdict:
        low, high = self._bounds
        start = self._bounds.clip(np.zeros(len(low)) if x0 is None else x0)
        self._best = start
        self._history = [self._residual(start)]
        verdict = self._from_all_free(start, x0)
        if verdict.finding and verdict.preface and (np.isfinite(low) | np.isfinite(high)).any():
            self._releases.clear()
            verdict = self._from_none_free(start, x0) or self._failed(verdict)
        return verdict

    def _from_all_free(self, x: np.ndarray, x0: Array | None) -> Verdict:
        free = self._bounds.low < self._bounds.high
        while self._has_fits_left:
            face = self._descended(x, free, x0)
            if isinstance(face, Verdict):
                return face
            released = self._next_release(face, together=True)
            if released is None:
                return self._answer(face)
            x = face.x
            free = face.free | released
        return self._unsettled()

    def _from_none_free(self, x: np.ndarray, x0: Array | None) -> Verdict | None:
        """One unknown is set free at a time, and only if that moves x. None if no fit could be made."""
        self._fits_before = len(self._fits)
        face = self._descended(x, np.zeros(len(x), bool), x0)
        if isinstance(face, Verdict):
            return None
        failures: list[Verdict] = []
        while (released := self._next_release(face, together=False)) is not None:
            if not self._has_fits_left or len(failures) == _MOST_FAILURES:
                return self._failed(failures[-1]) if failures else self._unsettled()
            trial = self._descended(face.x, face.free | released, x0)
            if isinstance(trial, Face):
                trial = self._pruned(trial, x0)
            if isinstance(trial, Verdict):
                failures.append(trial)
            elif self._distance(trial.x, face.x) > max(_SLACK * self._tol, trial.error + face.error):
                face = trial
                failures.clear()
        if failures:  # so it is not known whether those unknowns belong at their bounds
            return self._failed(failures[-1])
        if face.fit is not self._fits[-1]:  # the circuits that give x must come last
            self._fits.append(self._fits.pop(self._fits.index(face.fit)))
        return self._answer(face)

    def _descended(self, x: np.ndarray, free: np.ndarray, x0: Array | None) -> Face | Verdict:
        """Fit the free unknowns, and hold those that leave the bounds, until none does. Or the failure."""
        while True:
            held = np.where(free, 0.0, x)
            rest = self._b - times(self._problem.A, held)
            with self._fits.keeping(lambda: self._best):
                verdict = self._poser.solve_inner(rest, None if x0 is None else x0 * free, columns=free)
            self._fits.append(verdict.solution)
            if verdict.finding:
                self._history.append(self._history[-1])
                return self._failed(verdict._replace(preface=f"With {free.sum()} unknowns free: "))
            fitted = np.where(free, verdict.solution.x, x)
            if self._overshoot(fitted) <= _SLACK * self._tol:
                return Face(self._reached(self._bounds.clip(fitted)), fitted, free, verdict.solution)
            x, free = self._towards(x, fitted, free)
            self._reached(x)

    def _pruned(self, face: Face, x0: Array | None) -> Face | Verdict:
        """Unknowns that are at a bound but for the fit's error are held. They would only make fits harder."""
        low, high = self._bounds
        nearest = np.where(face.x - low <= high - face.x, low, high)
        slack = max(_SLACK * self._tol, face.error) * float(norm(self._problem.lengths * face.x))
        is_idle = face.free & (abs(face.x - nearest) <= slack / positive_or(self._problem.lengths, 1.0))
        if not is_idle.any():
            return face
        return self._descended(np.where(is_idle, nearest, face.x), face.free & ~is_idle, x0)

    def _reached(self, x: np.ndarray) -> np.ndarray:
        """x, once it is on record."""
        self._history.append(self._residual(x))
        self._best = min(x, self._best, key=self._cost)
        return x

    @property
    def _has_fits_left(self) -> bool:
        return len(self._fits) - self._fits_before < _LEAST_FITS + _FITS_FOR_COLUMN * len(self._best)

    def _answer(self, face: Face) -> Verdict:
        return Verdict(self._solution(face.x, True, self._overshoot(face.fitted)))

    def _failed(self, verdict: Verdict) -> Verdict:
        """The verdict of a fit that failed, with the best x within the bounds so far."""
        return verdict._replace(solution=self._solution(self._best, False))

    def _unsettled(self) -> Verdict:
        finding = f"after {len(self._fits)} fits, the unknowns that lie at a bound have not settled"
        return Verdict(self._solution(self._best, False), finding=finding, cause="Lower tol, or pass a damp.")

    def _cost(self, x: np.ndarray) -> float:
        return math.hypot(norm(self._b - times(self._problem.A, x)), (self._problem.damp or 0.0) * norm(x))

    def _descent(self, x: np.ndarray) -> np.ndarray:
        """The gradient's negative, for each column of unit length."""
        problem = self._problem
        lengths = positive_or(problem.lengths, 1.0)
        damp = problem.damp or 0.0
        misfit = self._b - times(problem.A, x)
        return np.asarray(times(problem.A.T, misfit) / lengths - damp / lengths * (damp * x))

    def _residual(self, x: np.ndarray) -> float:
        """That of the normal equations, without the parts that a bound holds back."""
        descent = self._descent(x)
        is_held = ((x <= self._bounds.low) & (descent < 0)) | ((x >= self._bounds.high) & (descent > 0))
        lengths = self._problem.lengths
        size = norm(lengths * self._descent(0 * x))
        return float(norm(lengths * descent * ~is_held) / positive_or(size, 1.0))

    def _overshoot(self, fitted: np.ndarray) -> float:
        """How far a fit lies outside the bounds."""
        return self._distance(fitted, self._bounds.clip(fitted))

    def _distance(self, x: np.ndarray, other: np.ndarray) -> float:
        """How far the two are apart, relative to x, in the user's units and in even ones."""
        shares = [
            norm(weights * (x - other)) / positive_or(norm(weights * x), 1.0)
            for weights in (1.0, self._problem.lengths)
        ]
        return float(max(shares))

    def _towards(self, x: np.ndarray, fitted: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The clipped fit, if that is better than x. If not, go only as far as the first bound."""
        clipped = self._bounds.clip(fitted)
        is_outside = clipped != fitted
        if self._cost(clipped) < self._cost(x):
            return clipped, free & ~is_outside
        shares = np.full(len(x), np.inf)
        shares[is_outside] = (clipped - x)[is_outside] / (fitted - x)[is_outside]
        is_first = shares == shares.min()
        moved = self._bounds.clip(x + shares.min() * (fitted - x))
        return np.where(is_first, clipped, moved), free & ~is_first

    def _next_release(self, face: Face, together: bool) -> np.ndarray | None:
        """The held unknowns to set free next, or None if x is the answer.

        They are those that the gradient draws inward, or might, for all that is known of x. They may first go
        `together`. If that leads back here, they go one by one.
        """
        x, fitted, free, _ = face
        low, high = self._bounds
        key = np.where(free, np.nan, x).tobytes()
        if key not in self._releases:
            descent = self._descent(fitted)
            inward = np.select([x <= low, x >= high], [descent, -descent], abs(descent))
            may_move = ~free & (low < high) & (self._problem.lengths > 0)
            wanted = np.flatnonzero(may_move & (inward > -self._doubt(face)))
            groups = [[k] for k in wanted[np.argsort(inward[wanted])]]
            groups += [list(wanted)] if together and len(wanted) > 1 else []
            self._releases[key] = [np.array(group) for group in groups]
        untried = self._releases[key]
        return np.isin(np.arange(len(x)), untried.pop()) if untried else None

    def _doubt(self, face: Face) -> float:
        """By how much the fit's error e may move the descent: ‖Ae‖² is e times the free gradient."""
        size = float(norm(self._problem.lengths * face.fitted))
        distance = face.error * size
        gradient = float(norm(self._descent(face.fitted) * face.free))
        return math.sqrt(distance) * math.sqrt(gradient) + 16 * EPSILON * (size + float(norm(self._b)))

    def _choices(self) -> str:
        """Those of the last fit. A sketch is disclosed even if only an earlier one took it."""
        count = len(self._fits)
        sketched = sum(Change.SKETCHED in (fit.choices or "") for fit in self._fits)
        parts = [f"{count} fit{'s' * (count > 1)} within bounds"]
        if sketched:
            parts.append(f"{sketched} {Change.SKETCHED}")
        if self._fits[-1].choices:
            parts.append(f"the last: {self._fits[-1].choices}")
        return "; ".join(parts)

    def _solution(self, x: np.ndarray, is_right: bool, clipped: float = 0.0) -> Solution:
        history = [*self._history[:-1], self._residual(x)]
        fits = self._fits
        last = fits[-1]
        return fits.merged(
            last,
            fits.way_back_from_last(x),
            x=x,
            converged=is_right,
            residual=history[-1],
            history=np.array(history),
            history_steps=np.cumsum([0, *(fit.steps for fit in fits)]),
            error=(last.error or 0.0) + clipped if is_right else math.inf,
            choices=self._choices(),
        )
