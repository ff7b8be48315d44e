"""Whether a run has converged. If not: why, and what to do about it."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from .._methods.base import Iteration
from .._problem.matrix import row_norms
from .._problem.system import System
from .._solution import ConvergenceWarning, Solution
from .._support.arrays import Array, Scalar, constant, is_traced, namespace, norm, positive_or
from .._support.warning import warn
from .stopping import Stopping

_ROUNDING = 1e-13  # a residual that double precision can hardly better
_SINGLE_ROUNDING = 1e-5  # one that data in single precision may leave
_FAR_WORSE = 100  # times the first residual. A sound run may raise it a little, since it lowers the error
_FAINT_ROW = 1e-7  # of the longest row: data in single precision leave as much where they should be zero
_ILL_CONDITIONED = (
    "A is likely ill-conditioned, or its columns differ in scale. Use method='auto', which picks a "
    "better circuit. Or raise tol or max_steps, or regularise with lstsq(A, b, damp=...)."
)
_NO_ONE_CIRCUIT = (
    "A is likely too ill-conditioned for one circuit. Raise tol or max_steps. Or take x from a Solver's "
    "solve, which rescales A and refines over several circuits."
)


class Iterate(NamedTuple):
    """The numbers of a run, any of which may be traced. `strict` is the residual that `tol` judges.

    `tau` and `gap` are NaN for a method that has none.
    """

    x: Array
    history: Array
    strict: Array
    probability: Scalar | None
    pilot_steps: Scalar = 0
    error: Scalar = 0.0
    tau: Scalar = math.nan
    gap: Scalar = math.nan


class Origin(NamedTuple):
    """Where those numbers came from, as `Solution` reports it."""

    method: str
    simulation: str | None
    certified: bool
    choices: str | None = None
    rounds: int = 1
    shots: int | None = None
    estimates: Collection[str] = ()  # which of τ and the gap the method has


class Verdict(NamedTuple):
    """A solution, with what went wrong and its likely cause. `is_curable` says that "auto" may help."""

    solution: Solution
    strict: Scalar = math.inf
    finding: str = ""
    cause: str = ""
    is_curable: bool = False
    preface: str = ""  # which of several runs it was

    @property
    def is_out_of_steps(self) -> bool:
        """Whether it has failed, and a larger `max_steps` is among the remedies that it names."""
        return bool(self.finding) and "max_steps" in self.cause

    def report(self) -> Solution:
        """The solution, after the warning that it is due."""
        if self.finding:
            warn(f"{self.preface}Did not converge: {self.finding}. {self.cause}", ConvergenceWarning)
        return self.solution


Explain = Callable[[Verdict], Verdict]


def judge(
    iterate: Iterate,
    passed: Sequence[int],
    rows: Array,
    origin: Origin,
    stopping: Stopping,
    explain: Explain | None = None,
) -> Verdict:
    """The verdict on any run. Leading batch axes pass through, and concrete numbers become Python's.

    A run that was to reach `tol` has `explain`, which words its failure. Any other warns of nothing.
    """
    x, history, strict, probability, pilot_steps, error, tau, gap = iterate
    estimates = origin.estimates if passed[-1] else ()
    solution = Solution(
        x=x,
        converged=stopping.is_met(strict, error),
        steps=passed[-1],
        rows=rows,
        residual=history[..., -1],
        history=history,
        history_steps=np.array(passed),
        success_probability=probability,
        pilot_steps=namespace(pilot_steps).asarray(pilot_steps).astype(np.int32),
        error=None if explain is None else float(error),
        method=origin.method,
        simulation=origin.simulation,
        certified=origin.certified,
        choices=origin.choices,
        rounds=origin.rounds,
        shots=origin.shots,
        tau=tau if "tau" in estimates else None,
        gap=gap if "gap" in estimates else None,
    )
    solution = jax.tree.map(
        lambda v: v.item() if isinstance(v, np.ndarray | np.generic) and not v.ndim else v, solution
    )
    if explain is None or solution.converged:
        return Verdict(solution, strict)
    finding = _shortfall(solution, strict, stopping.tol)
    return explain(Verdict(replace(solution, error=_against_answer(float(error))), strict, finding))


def _against_answer(error: float) -> float:
    """From a share of ‖x‖ to a share of the true answer's norm. A failed x may be far larger than that."""
    return error / (1 - error) if error < 1 else math.inf


def with_setback(verdict: Verdict, system: System) -> Verdict:
    """A run of fixed length owes no `tol`. But it must say so if it has ended far worse than it began."""
    solution = verdict.solution
    first, last = float(solution.history[0]), float(solution.residual)
    if verdict.finding or solution.converged or not is_setback(first, last):
        return verdict
    if could_be_sound(system, solution.x):
        return verdict
    finding = f"in {solution.steps:,} steps the residual has grown from {first:.2g} to {last:.2g}"
    cause = noise_row(system) or (
        "The system may be inconsistent, or its rows very unlike in length. Use lstsq(A, b), or more steps."
    )
    return verdict._replace(finding=finding, cause=cause)


def is_setback(first: Scalar, last: Scalar) -> np.ndarray:
    """Whether a residual has grown far beyond its start, or is no number."""
    return ~(np.asarray(last) <= np.maximum(_FAR_WORSE * np.asarray(first), _SINGLE_ROUNDING))


def could_be_sound(system: System, x: Array) -> bool:
    """Whether x may be near the answer for all its residual, which a large κ magnifies.

    On a consistent system no step moves x away from the answer. That lies within ‖r‖/σ_min of the start.
    """
    problem = system.problem
    if problem is None or problem.damp is not None or not np.isfinite(x).all():
        return False
    rows, columns = problem.A.shape
    if problem.rank != rows and (problem.rank is not None or rows > columns):
        return False
    if problem.rank is None and system.is_inconsistent(_SINGLE_ROUNDING):
        return False
    start = system.given_x0
    misfit = system.given_b if start is None else system.given_b - problem.A @ start
    reach = norm(problem.plain.weights * misfit) / problem.plain.spectrum.smallest
    return bool(norm(x if start is None else x - start) <= 2 * reach)


def noise_row(system: System) -> str:
    """The cause in words, if it is an equation that is rounding noise, and yet asks for the largest x."""
    if system.problem is None or system.problem.damp is not None:
        return ""
    norms, b = row_norms(system.problem.A), np.asarray(system.given_b)
    demands = abs(b) / positive_or(norms, 1.0)
    row = int(np.argmax(demands))
    is_faint = norms < _FAINT_ROW * norms.max()
    if not is_faint[row] or demands[row] < _FAR_WORSE * demands[~is_faint].max():
        return ""
    return (
        f"Row {row} of A has the length {norms[row]:.2g}, where the longest has {norms.max():.2g}, but "
        f"b[{row}] is {b[row]:.2g}. If that row is rounding noise, remove it, or use lstsq(A, b)."
    )


def error_of(run: Iteration, x: Array, strict: Scalar, stopping: Stopping, is_fixed: bool) -> Scalar:
    """The error of an iterate. A run of fixed length reports none, and needs it only if it might pass."""
    if is_fixed and not (stopping.tol and (is_traced(strict) or strict <= stopping.tol)):
        return 0.0
    return jax.tree.map(constant, run.error(constant(x), stopping.allowed, is_fixed))


def origin_of(run: Iteration, simulation: str | None) -> Origin:
    is_certain = run.system.is_certain(run.schedule.steps is not None)
    return Origin(run.name, simulation, is_certain, run.steps.describe(), estimates=run.options)


def with_estimates(iterate: Iterate, run: Iteration) -> Iterate:
    """With the τ and the gap that the run used. They are constants to a gradient."""
    found = jax.tree.map(constant, run.estimates()) if run.done else {}
    return iterate._replace(tau=found.get("tau", math.nan), gap=found.get("gap", math.nan))


def diagnose(run: Iteration, stopping: Stopping, verdict: Verdict) -> Verdict:
    """For one circuit that ended short."""
    finding = verdict.finding
    strict = float(verdict.strict)
    is_curable = False
    if not math.isfinite(strict):
        finding = f"after {run.done:,} steps the state has vanished, so x is not finite"
    elif run.schedule.round_up(run.done + 1) > stopping.budget:
        finding += ", which is all that max_steps allows"
    elif strict > stopping.tol:
        finding += f", and at this rate max_steps={stopping.budget:,} would not be enough"
    if stopping.tol < strict < _ROUNDING:
        cause = "That is the level of rounding error. Raise tol."
    else:
        cause, is_curable = _cause(run, stopping, verdict)
    if stopping.is_chosen and "method='auto'" in cause:
        cause = _NO_ONE_CIRCUIT
    return verdict._replace(finding=finding, cause=cause, is_curable=is_curable)


def _cause(run: Iteration, stopping: Stopping, verdict: Verdict) -> tuple[str, bool]:
    """The likeliest in words, and whether "auto" may cure it."""
    system = run.system
    cause = system.blind_spot(verdict.solution.x, stopping.allowed)
    if cause:
        return cause, bool(system.problem and system.problem.damp)  # "auto" starts afresh
    cause = run.caveat() or inconsistency(system, float(verdict.strict), stopping.tol)
    return cause or _ILL_CONDITIONED, not cause


def inconsistency(system: System, residual: float, tol: float) -> str:
    """The cause in words, if it is that no x solves the system."""
    if not system.is_inconsistent(tol):
        return ""
    advice = "The system is likely inconsistent. Use lstsq(A, b) for the least-squares solution."
    hint = " If the data were merely rounded, for example to float32, raise tol."
    return f"{advice}{hint * (residual < _SINGLE_ROUNDING)} {noise_row(system)}".rstrip()


def _shortfall(solution: Solution, strict: Scalar, tol: float) -> str:
    """Which of the conditions fails, in the solution's own numbers."""
    found = f"the residual is {solution.residual:.2g}"
    if not solution.residual <= tol:
        found += f", above tol={tol:g}"
    elif not strict <= tol:
        found += f", but {strict:.2g} with the system scaled, which is above tol={tol:g}"
    else:
        found += f", but the error of x may be {solution.error:.2g}, above 1000·tol"
    return f"{found}, after {solution.steps:,} steps"
