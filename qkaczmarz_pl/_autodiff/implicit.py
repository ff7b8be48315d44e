"""Runs to `tol` under JAX. A compiled run or the host gives x, and the equations give its derivatives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._compiled.refinement import Run
from .._operators import LinearMap, Vector
from .._running.options import Options
from .._running.stopping import ERROR_FACTOR
from .._running.verdict import Verdict
from .._solution import ConvergenceWarning, Solution
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, norm, padded, positive_or
from .._support.callbacks import call_host, call_host_where
from .._support.warning import warn
from .family import Family, Template, moves, traced_leaves
from .host import HostSystem, Setups
from .inverse import change_of_answer
from .operations import Side
from .programs import attempted, program_of_answer
from .sealed import sealed


class _Figures(NamedTuple):
    """What a solve reports beside x. Only x has derivatives, and those only if it is `sound`.

    `full_rank` is 1 where a compiled run has found that, and 0 where it is not known.
    """

    sound: Scalar = 0.0
    converged: Scalar = 0.0
    out_of_steps: Scalar = 0.0
    steps: Scalar = 0.0
    pilot_steps: Scalar = 0.0
    first_residual: Scalar = np.nan
    residual: Scalar = np.nan
    error: Scalar = np.inf
    success_probability: Scalar = np.nan
    full_rank: Scalar = 0.0


class Outcome(NamedTuple):
    """A solution, and whether it has failed only for want of steps."""

    solution: Solution
    is_out_of_steps: Array


def solve(A: LinearMap, options: Options, b: Vector, x0: Array | None, setups: Setups) -> Solution:
    """Any of A, `options.damp`, b and x0 may be traced."""
    return outcome(A, options, b, x0, setups).solution


def outcome(A: LinearMap, options: Options, given: Vector, x0: Array | None, setups: Setups) -> Outcome:
    b = given.entries
    inherited = given.error
    family = Family(A, options.damp, setups)
    of_b: Template[list[Any]] = Template([b])
    of_x0 = Template([x0])
    x0_is_given = x0 is not None
    has_shots = options.shots is not None
    inputs = jax.tree.leaves([b, x0, options.precondition])
    is_complex = A.is_complex or any(map(np.iscomplexobj, inputs))
    real = jax.dtypes.canonicalize_dtype(float)
    results = [
        jax.ShapeDtypeStruct((A.shape[1],), jax.dtypes.canonicalize_dtype(complex) if is_complex else real),
        jax.ShapeDtypeStruct((len(_Figures()),), real),
        jax.ShapeDtypeStruct((A.shape[1] if has_shots else 1,), real),
    ]
    ends = np.cumsum([family.count, of_b.count]).tolist()

    def parts(values: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any], Sequence[Any]]:
        """Those of the matrix, of b and of x0."""
        return values[: ends[0]], values[ends[0] : ends[1]], values[ends[1] :]

    def on_host(*values: np.ndarray) -> list[Any]:
        of_matrix, b_values, x0_values = parts(values)
        size = results[0].size
        try:
            system = family.on_host(of_matrix)
            target = Vector(checks.array("b", *of_b.filled(b_values)), inherited)
            (start,) = of_x0.filled(x0_values)
            solution, figures = _solved(system, target, start, results[0].dtype)
        except ValueError as error:
            warn(f"Did not converge, since the input was refused: {error}", ConvergenceWarning)
            return [np.full(size, np.nan), _Figures(), np.full(results[2].size, np.nan)]
        stderr = np.zeros(results[2].size) if solution.stderr is None else solution.stderr
        return [solution.x, figures, stderr]

    def evaluate(*values: Array) -> list[Array]:
        """One concrete system is quicker on the host, which compiles nothing for it."""
        program = program_of_answer(family, x0_is_given) if is_traced(values) and not inherited else None
        if program is None:
            return call_host(family.tracked(on_host), results, *values)
        of_matrix, b_values, x0_values = parts(values)
        run = attempted(program, family, of_matrix, *of_b.filled(b_values), *of_x0.filled(x0_values))
        x, figures = _from_run(run, results[0].dtype, ERROR_FACTOR * setups.options.tol)
        compiled = [x, jnp.array(figures, real), jnp.zeros(1, real)]
        return call_host_where(~jnp.asarray(figures.converged), family.tracked(on_host), compiled, *values)

    @jax.custom_jvp
    def answer(*values: Array) -> list[Array]:
        return sealed(evaluate, results, *values)

    def with_change(values: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Array]]:
        x, figures, stderr = outputs = answer(*values)
        if not any(map(moves, tangents)):
            return outputs, [jnp.zeros_like(output) for output in outputs]
        if options.looks_after_sweeps:
            raise TypeError(
                "An x that is stopped at the noise, or clipped on its way, solves no equation, so it has no "
                "derivative here. Differentiate lstsq(A, b, damp=..., bounds=...), or a solve with steps."
            )
        of_matrix, b_values, x0_values = parts(values)
        matrix_tangents, b_tangents, x0_tangents = parts(tangents)
        db = (of_b.change(b_values, b_tangents) or [None])[0]
        dx0 = (of_x0.change(x0_values, x0_tangents) or [None])[0]
        # A factor on both sides: a failure then spoils every derivative, and no further solve is spent on it.
        factor = jnp.where(_Figures(*figures).sound > 0, 1.0, jnp.nan)
        dx = change_of_answer(
            Side(family, is_adjoint=False),
            of_matrix,
            [factor * tangent if moves(tangent) else tangent for tangent in matrix_tangents],
            b=padded(jnp.asarray(of_b.filled(b_values)[0]), family.stacked_rows),
            db=None if db is None else padded(factor * db, family.stacked_rows),
            x=factor * x,
            x0=of_x0.filled(x0_values)[0],
            dx0=None if dx0 is None else factor * dx0,
            has_full_rank=jnp.asarray(_Figures(*figures).full_rank) > 0,
        )
        return outputs, [(factor * dx).astype(x.dtype), jnp.zeros_like(figures), jnp.zeros_like(stderr)]

    answer.defjvp(with_change, symbolic_zeros=True)
    x, figures, stderr = answer(*traced_leaves(A, options.damp, b, x0))
    found = _Figures(*figures)
    return Outcome(_solution(x, found, stderr if has_shots else None), jnp.asarray(found.out_of_steps) > 0)


def _solved(system: HostSystem, b: Vector, x0: Array | None, dtype: np.dtype) -> tuple[Solution, _Figures]:
    start = None if x0 is None else checks.array("x0", x0)
    verdict = _rounded(system.setup.solve(b, start), dtype, ERROR_FACTOR * system.setup.options.tol)
    solution = verdict.report()
    is_nearest = system.gives_nearest(x0 is not None) or system.ranks(False).has_full_column_rank
    if solution.converged and not is_nearest:
        warn(
            "There are many answers, and a precondition matrix or method='projective' has chosen among them. "
            "So the derivatives of x are NaN. Leave that argument out.",
            ConvergenceWarning,
        )
    figures = _Figures(
        sound=float(solution.converged and is_nearest),
        converged=float(solution.converged),
        out_of_steps=float(verdict.is_out_of_steps),
        steps=solution.steps,
        pilot_steps=float(solution.pilot_steps),
        first_residual=solution.history[0],
        residual=solution.residual,
        error=np.inf if solution.error is None else solution.error,
        success_probability=solution.success_probability or 0.0,
    )
    return solution, figures


def _rounded(verdict: Verdict, dtype: np.dtype, allowed: float) -> Verdict:
    """The verdict on x in the type in which JAX gets it, whose rounding adds to the error."""
    solution = verdict.solution
    x, lost = _in_type(np.asarray(solution.x), dtype)
    error = None if solution.error is None else solution.error + float(lost) if np.isfinite(lost) else np.inf
    if verdict.finding or _is_bearable(lost, dtype, allowed):
        return verdict._replace(solution=replace(solution, x=x, error=error))
    return verdict._replace(
        solution=replace(solution, x=x, error=error, converged=False),
        finding=f"x has entries of up to {np.abs(solution.x).max():.2g}, which do not fit {dtype}",
        cause="Rescale b, or call jax.config.update('jax_enable_x64', True).",
    )


def _in_type(x: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """x in that type, and the share of it that is lost there."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = x.astype(dtype)
        return rounded, norm(rounded - x) / positive_or(norm(x), 1.0)


def _is_bearable(lost: Array, dtype: np.dtype, allowed: float) -> Array:
    return lost <= max(allowed, float(np.finfo(dtype).eps))


def _from_run(run: Run, dtype: np.dtype, allowed: float) -> tuple[Array, _Figures]:
    """Complex restrictions make complex iterates even of a real problem."""
    x, lost = _in_type(run.x if dtype.kind == "c" else run.x.real, dtype)
    converged = run.converged & _is_bearable(lost, dtype, allowed)
    figures = _Figures(
        sound=converged,
        converged=converged,
        steps=run.steps,
        pilot_steps=run.pilot_steps,
        first_residual=run.first_residual,
        residual=run.residual,
        error=run.error + lost,
        success_probability=run.success_probability,
        full_rank=run.serves,
    )
    return x, figures


def _solution(x: Array, figures: _Figures, stderr: Array | None) -> Solution:
    """What depends on the run and is no array is left out: JAX must know it before the run."""
    return Solution(
        x=x,
        converged=jnp.asarray(figures.converged) > 0,
        steps=cast(int, None),
        rows=np.zeros(0, np.int32),
        residual=figures.residual,
        history=jnp.array([figures.first_residual, figures.residual]),
        history_steps=jnp.array([0, figures.steps]).astype(np.int32),
        success_probability=figures.success_probability,
        stderr=stderr,
        pilot_steps=jnp.asarray(figures.pilot_steps).astype(np.int32),
        error=cast(float, figures.error),
    )
