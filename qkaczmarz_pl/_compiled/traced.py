"""A compiled run on traced entries. Its set-up is made in the trace, and serves only at full rank."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from .._operators import LinearMap
from .._problem.fits.least_squares import GAMMA
from .._problem.levels import CANCELLED
from .._problem.matrix import times
from .._problem.measures import (
    LEAST_FIT,
    fit_residual,
    relative_error,
    rounding_in_null_space,
    system_residuals,
    yardstick,
)
from .._problem.patterned import Patterned
from .._problem.rounded_data import ROUNDINGS
from .._problem.scaling import EVEN
from .._setup.choosing.choice import GAP_MARGIN
from .._setup.choosing.search import fit_relaxation
from .._support.arrays import EPSILON, Array, Scalar, norm, padded, positive_or
from .blueprint import Blueprint
from .circuit import Circuit, Price
from .refinement import Assessment, Program, Run, refine

_WORST_CONDITION = 1e7  # past it no run would end, and the rank is for the host to judge
_BALANCING_PASSES = 4  # each takes about the root of what is left of uneven scales
_RISK = 1e-6  # that a pilot's check misses a direction in which the sweep removes far less than its gap says


def traced_program(blueprint: Blueprint, precision: float) -> Program:
    """For entries that came with this relative spacing."""

    @jax.jit
    def run(A: LinearMap, damp: Scalar | None, b: Array, x0: Array | None) -> Run:
        prepared = _Prepared(blueprint, A, damp)
        target = padded(prepared.factor * b, blueprint.shape[0])
        found = refine(prepared, target, x0, blueprint.stopping)
        if precision <= EPSILON:
            return found
        is_sound = prepared.is_clear_of(precision)
        return found._replace(converged=found.converged & is_sound, serves=found.serves & is_sound)

    return Program(
        run, Price(blueprint.steps, blueprint.sweep), lambda A, damp: _matrix_of(blueprint, A, damp)[0]
    )


def _matrix_of(blueprint: Blueprint, A: LinearMap, damp: Scalar | None) -> tuple[Patterned, Array]:
    """M, and whether the values are such as the host would accept."""
    M, is_valid = Patterned.on(blueprint.pattern, *A.triplets())
    if blueprint.form.is_stacked:
        assert damp is not None
        M = M.damped(damp)
        is_valid &= damp >= 0
    return M.adjoint() if blueprint.form.is_adjoint else M, is_valid & jnp.isfinite(M.values).all()


def _power_of_two(values: Array) -> Array:
    """The nearest one, by which a product does not round."""
    exponents = jnp.round(jnp.log2(positive_or(values, 1.0)))
    return jnp.ldexp(jnp.ones(exponents.shape), jnp.nan_to_num(exponents, posinf=0).astype(np.int32))


def _even_columns(M: Patterned, frees_rows: bool) -> Array:
    """Factors that bring the columns to one length, with unit rows if those are free. Even ones get 1."""
    factors = jnp.ones(M.shape[1])
    for _ in range(_BALANCING_PASSES if frees_rows else 1):
        scaled = M.with_columns_times(factors)
        if frees_rows:
            scaled = scaled.with_rows_times(1 / positive_or(scaled.row_norms(), 1.0))
        lengths = scaled.adjoint().row_norms()
        factors = factors * lengths.max() / jnp.where(lengths > 0, lengths, lengths.max())
    return jnp.where(factors.max() <= EVEN * factors.min(), 1.0, _power_of_two(factors))


class _Prepared:
    """M is held times `factor`, which brings its largest entry near 1. A tall fit's z is x and r."""

    def __init__(self, blueprint: Blueprint, A: LinearMap, damp: Scalar | None) -> None:
        self._blueprint = blueprint
        given, is_valid = _matrix_of(blueprint, A, damp)
        self.factor = 1 / _power_of_two(jnp.abs(given.values).max())
        self._M = given.with_values(jnp.where(is_valid, self.factor * given.values, 0))
        self._adjoint = self._M.adjoint()
        self._weights = 1 / positive_or(self._M.row_norms(), 1.0)
        self._lengths = self._adjoint.row_norms()
        scaled = self._scale_columns()
        norms = positive_or(scaled.row_norms(), 1.0)
        self._row_factors = 1 / (jnp.full(len(norms), norms.max()) if blueprint.is_augmented else norms)
        weighted = scaled.with_rows_times(self._row_factors)
        self.serves = is_valid
        if blueprint.takes_svd:
            values = jnp.linalg.svd(jnp.nan_to_num(weighted.as_array()), compute_uv=False)
            self._smallest = positive_or(values[-1], 1.0)
            self._condition = values[0] / self._smallest
            self.serves &= _WORST_CONDITION * values[-1] > values[0]
        inner = weighted.augmented(self._gamma) if blueprint.is_augmented else scaled
        self._make_circuit(inner)

    def _scale_columns(self) -> Patterned:
        """M·right. It keeps `right` as a map, with how far that can stretch an error in each measure."""
        right = self._blueprint.right
        lengths = self._lengths / positive_or(self._lengths.max(), 1.0)
        if right is None:
            factors = _even_columns(self._M, frees_rows=not self._blueprint.is_augmented)
            places = np.arange(len(factors))
            self._right = Patterned(factors, places, places, (len(factors), len(factors)))
            scaled = self._M.with_columns_times(factors)
        else:
            entries = coo_array(right)
            self._right = Patterned.of([(entries.data, entries.row, entries.col)], right.shape)
            scaled = self._M.before(right)
        self._reach = _norm_bound(self._right)
        is_unique = self._M.shape[0] >= self._M.shape[1]
        self._even_reach = _norm_bound(self._right.with_rows_times(lengths)) if is_unique else self._reach
        return scaled

    def _make_circuit(self, inner: Patterned) -> None:
        """The steps on the inner system and its coarse equations, and the gap of their sweep."""
        blueprint = self._blueprint
        if blueprint.left is not None:
            terms = times(abs(blueprint.left), inner.row_norms())
            inner = inner.after(blueprint.left)
            self.serves &= jnp.all(inner.row_norms() >= CANCELLED * terms)
        steps, self._norms, hold = blueprint.steps.refilled(inner)
        self.serves &= hold
        sweep = blueprint.sweep
        if sweep.relaxation is None:
            guess = fit_relaxation(self._condition, blueprint.shape)
            sweep = sweep._replace(relaxation=jnp.where(steps.within(blueprint.shape[0]), guess, 1.0))
        circuit = Circuit(steps, sweep.rows, sweep.relaxations(steps), 0.0, blueprint.stopping.budget)
        pilot = circuit.pilot()
        floor = max(blueprint.floor, pilot.floor)
        shrink = pilot.traced_shrink(floor, self.serves)
        self.serves &= shrink > floor
        if not blueprint.takes_svd:
            self.serves &= pilot.confirms(shrink, _RISK, self.serves)
            # A sweep removes at most 4λ/(2 − λ) times the squared misfit of its unit rows.
            largest = circuit.relaxations.max()
            repeats = np.bincount(sweep.rows).max()
            self._smallest = jnp.sqrt(GAP_MARGIN * shrink * (2 - largest) / (4 * largest * repeats))
        self.round_circuit = replace(circuit, shrink=GAP_MARGIN * shrink)

    @property
    def _gamma(self) -> Array:
        return GAMMA * self._smallest

    def start(self, b: Array, x0: Array | None) -> Array:
        rows, columns = self._blueprint.shape
        x = jnp.zeros(columns) if x0 is None else x0
        return padded(x, rows + columns) if self._blueprint.is_augmented else x

    def assess(self, z: Array, b: Array, x0: Array | None) -> Assessment:
        M = self._M
        x = z[: M.shape[1]]
        left = b - M @ x
        rounding = EPSILON * (abs(M) @ jnp.abs(x))
        if self._blueprint.is_augmented:
            kept = z[M.shape[1] :]
            target = self._of_fit(left - kept, -(self._adjoint @ kept), self._right.adjoint())
            of_kept = EPSILON * (abs(self._adjoint) @ jnp.abs(kept))
            rounding = self._of_fit(rounding + EPSILON * jnp.abs(kept), of_kept, abs(self._right.adjoint()))
        else:
            target = left
        distance = self._distance(target)
        error = self._error(distance + self._distance(rounding, is_size=True), x, b, x0)
        size = b if x0 is None else b + (b == 0).all() * (M @ x0)
        return Assessment(x, self._beta(target), distance, *self._residuals(left, size), error)

    def change(self, y: Array) -> Array:
        columns = self._M.shape[1]
        change = self._right @ y[:columns]
        if not self._blueprint.is_augmented:
            return change
        return jnp.concatenate([change, self._gamma / self._row_factors * y[columns:]])

    def is_clear_of(self, precision: float) -> Array:
        """Whether M keeps its rank under any rounding of its entries at that precision."""
        rounding = ROUNDINGS * precision * (abs(self._M) @ (abs(self._right) @ np.ones(self._M.shape[1])))
        if self._blueprint.takes_svd:
            return norm(self._row_factors * rounding) < self._smallest
        return self._distance(rounding, is_size=True) < np.sqrt(self._M.shape[1])

    def _of_fit(self, upper: Array, lower: Array, right_adjoint: Patterned) -> Array:
        """The right-hand side of the scaled augmented system, from the misfits of its two blocks."""
        factor = self._row_factors[0]
        return jnp.concatenate([factor * upper, factor**2 / self._gamma * (right_adjoint @ lower)])

    def _beta(self, target: Array, is_size: bool = False) -> Array:
        left = self._blueprint.left
        if left is not None:
            target = times(abs(left) if is_size else left, target)
        return target / positive_or(self._norms, 1.0)

    def _distance(self, target: Array, is_size: bool = False) -> Array:
        """A bound on the norm of the inner system's solution. With `is_size`, `target` has only sizes."""
        if self._blueprint.is_augmented:
            return norm(target) / self._gamma
        if self._blueprint.takes_svd:
            return norm(self._row_factors * target) / self._smallest
        return self.round_circuit.steps.bounds(self._beta(target, is_size))[1] / self._smallest

    def _error(self, distance: Array, x: Array, b: Array, x0: Array | None) -> Array:
        rows, columns = self._M.shape
        longest = positive_or(self._lengths.max(), 1.0)
        least = LEAST_FIT * norm(b) / longest if self._blueprint.form.is_fit else 0.0
        hidden: Scalar = 0.0
        if x0 is not None and rows < columns:
            hidden = rounding_in_null_space(np.sqrt(rows) / self._smallest, self._condition, x, x0)
        reaches = distance * self._reach, distance * self._even_reach
        return relative_error(*reaches, hidden, self._lengths / longest, yardstick(x, b, x0), least)

    def _residuals(self, left: Array, b: Array) -> tuple[Array, Array]:
        if not self._blueprint.form.is_fit:
            return system_residuals(left, b, self._weights)
        longest = positive_or(self._lengths.max(), 1.0)
        residual = fit_residual(self._adjoint @ left / longest, self._adjoint @ b / longest, b)
        return residual, residual


def _norm_bound(matrix: Patterned) -> Array:
    """At least the spectral norm, and equal to it for a diagonal matrix."""
    sizes = abs(matrix)
    ones = np.ones(matrix.shape[0])
    return jnp.sqrt((sizes @ ones).max()) * jnp.sqrt((sizes.adjoint() @ ones).max())
