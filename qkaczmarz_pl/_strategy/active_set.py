"""A fit within bounds, after Lawson and Hanson: hold some unknowns at a bound, and fit the others.

Each fit is a circuit's. Classical code only clips, and reads the signs of the gradient.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._problem.fits.bounds import Bounds
from .._problem.matrix import times
from .._problem.problem import LinearProblem
from .._problem.scaling import Change
from .._running.verdict import Verdict
from .._solution import Solution, with_rounds
from .._support.arrays import EPSILON, Array, norm, positive_or

# From the free unknowns, b and x0, to the verdict on their fit. The other columns count as zero.
Fit = Callable[[np.ndarray, Array, Array | None], Verdict]

_SLACK = 10  # times tol: a fit that passes its bounds by less is only clipped
_FITS_FOR_COLUMN = 5  # beyond which the search goes round in rounding errors
_LEAST_FITS = 20


class ActiveSet:
    """x is always within the bounds, and its cost falls from one best fit of a free set to the next."""

    def __init__(self, problem: LinearProblem, bounds: Bounds, tol: float, fit: Fit, b: Array) -> None:
        self._problem = problem
        self._bounds = Bounds(*(np.broadcast_to(bound, problem.A.shape[1]) for bound in bounds))
        self._tol = tol
        self._fit = fit
        self._b = b
        self._fits: list[Solution] = []
        self._releases: dict[bytes, list[np.ndarray]] = {}  # for each set of held values, what is untried

    def solve(self, x0: Array | None) -> Verdict:
        low, high = self._bounds
        x = self._bounds.clip(np.zeros(len(low)) if x0 is None else x0)
        free = low < high
        history = [self._residual(x)]
        for _ in range(_LEAST_FITS + _FITS_FOR_COLUMN * len(x)):
            held = np.where(free, 0.0, x)
            verdict = self._fit(
                free, self._b - times(self._problem.A, held), None if x0 is None else x0 * free
            )
            self._fits.append(verdict.solution)
            if verdict.finding:
                solution = self._solution(x, [*history, history[-1]], False)
                return verdict._replace(solution=solution, preface=f"With {free.sum()} unknowns free: ")
            fitted = np.where(free, verdict.solution.x, x)
            if self._overshoot(fitted) > _SLACK * self._tol:
                x, free = self._towards(x, fitted, free)
                history.append(self._residual(x))
                continue
            x = self._bounds.clip(fitted)
            history.append(self._residual(x))
            released = self._next_release(x, fitted, free)
            if released is None:
                return Verdict(self._solution(x, history, True, self._overshoot(fitted)))
            free = free | released
        finding = f"after {len(self._fits)} fits, the unknowns that lie at a bound have not settled"
        return Verdict(self._solution(x, history, False), finding=finding, cause="Lower tol, or pass a damp.")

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
        """How far a fit lies outside the bounds, relative to itself, in the user's units and in even ones."""
        outside = fitted - self._bounds.clip(fitted)
        shares = [
            norm(weights * outside) / positive_or(norm(weights * fitted), 1.0)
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

    def _next_release(self, x: np.ndarray, fitted: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """The held unknowns to set free next, or None if x is the answer.

        They are those that the gradient draws inward, or might, for all that is known of x. First they go
        together. If that leads back here, they go one by one.
        """
        key = np.where(free, np.nan, x).tobytes()
        if key not in self._releases:
            inward = np.where(x <= self._bounds.low, 1, -1) * self._descent(fitted)
            may_move = ~free & (self._bounds.low < self._bounds.high) & (self._problem.lengths > 0)
            wanted = np.flatnonzero(may_move & (inward > -self._doubt(fitted, free)))
            groups = [[k] for k in wanted[np.argsort(inward[wanted])]]
            groups += [list(wanted)] if len(wanted) > 1 else []
            self._releases[key] = [np.array(group) for group in groups]
        untried = self._releases[key]
        return np.isin(np.arange(len(x)), untried.pop()) if untried else None

    def _doubt(self, fitted: np.ndarray, free: np.ndarray) -> float:
        """By how much the last fit's error e may move the descent: ‖Ae‖² is e times the free gradient."""
        size = float(norm(self._problem.lengths * fitted))
        distance = (self._fits[-1].error or 0.0) * size
        gradient = float(norm(self._descent(fitted) * free))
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

    def _solution(
        self, x: np.ndarray, history: list[float], is_right: bool, clipped: float = 0.0
    ) -> Solution:
        fits = self._fits
        last = fits[-1]
        chances = [float(fit.success_probability or 0) for fit in fits if fit.steps]
        solution = replace(
            last,
            x=x,
            converged=is_right,
            residual=history[-1],
            history=np.array(history),
            history_steps=np.cumsum([0, *(fit.steps for fit in fits)]),
            steps=sum(fit.steps for fit in fits),
            rows=np.concatenate([fit.rows for fit in fits]),
            pilot_steps=sum(int(fit.pilot_steps) for fit in fits),
            success_probability=min(chances, default=0.0),
            error=(last.error or 0.0) + clipped if is_right else math.inf,
            choices=self._choices(),
            rounds=sum(fit.rounds or 0 for fit in fits),
            shots=sum(fit.shots or 0 for fit in fits) or None,
            tau=fits[0].tau,
            gap=fits[0].gap,
        )
        return with_rounds(solution, fits)
