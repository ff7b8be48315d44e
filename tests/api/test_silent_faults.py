"""Inputs that are easy to get silently wrong. Each gives the right value, a warning or a clear error."""

import math
import warnings
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.optimize
from jax.experimental.sparse import BCOO
from reference import close, exact_fit, relative_error

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

M = np.array([[2.0, 1], [1, 3]])
WIDE, DEPENDENT = np.array([[1.0, 2, 3], [4, 5, 7]]), np.array([[1.0, 2], [2, 4], [3, 6]])


def exact_gradient(A, b, damp):
    """That of x[0] in A, from central differences of the normal equations in rational arithmetic."""

    def first_entry(A):
        size = A.shape[1]
        rows = np.column_stack([A.T @ A + Fraction(damp) ** 2 * np.eye(size, dtype=int), A.T @ b])
        for i in range(size):
            rows[i] /= rows[i, i]
            for j in set(range(size)) - {i}:
                rows[j] -= rows[j, i] * rows[i]
        return rows[0, -1]

    A, step = np.vectorize(Fraction, otypes=[object])(A), Fraction(1, 10**30)
    changes = step * np.eye(A.size, dtype=int).astype(object).reshape(-1, *A.shape)
    return np.reshape(
        [float((first_entry(A + h) - first_entry(A - h)) / (2 * step)) for h in changes], A.shape
    )


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [False, True])
@pytest.mark.parametrize(("A", "b"), [(WIDE, [1, 2]), (DEPENDENT, [1, 2, 3])], ids=["wide", "dependent"])
def test_a_small_damp_does_not_magnify_the_error_of_a_derivative(A, b, penalty):
    options = {"penalty": np.eye(A.shape[1])} if penalty else {}
    for damp in (1e-2, 1e-4):
        found = jax.grad(lambda A, damp=damp: qk.lstsq(A, b, damp=damp, **options).x[0])(A)
        assert relative_error(found, exact_gradient(A, b, damp)) < 1e-5


@pytest.mark.slow
def test_nor_that_of_a_second_derivative(x64):
    def ours(A):
        return qk.lstsq(A, [1, 2], damp=1e-4).x[0]

    def dual(A):
        return (A.T @ jnp.linalg.solve(A @ A.T + 1e-8 * jnp.eye(2), jnp.array([1.0, 2])))[0]

    direction = np.arange(6.0).reshape(2, 3)
    found, expected = (jax.jvp(jax.grad(f), [WIDE], [direction])[1] for f in (ours, dual))
    assert relative_error(found, expected) < 1e-5


@pytest.mark.slow
def test_a_residual_that_cannot_be_refined_warns(x64, monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._autodiff.misfit._MAX_CORRECTIONS", 0)
    with pytest.warns(qk.ConvergenceWarning, match="less accurate than tol"):
        jax.grad(lambda A: qk.lstsq(A, [1, 2], damp=1e-3).x[0])(WIDE)


def nearly_dependent():
    rng = np.random.default_rng(0)
    pair = rng.standard_normal((12, 2)).astype(np.float32)
    return np.column_stack([pair, pair.sum(axis=1)]), rng.standard_normal(12)


@pytest.mark.parametrize(
    "fit",
    [
        qk.lstsq,
        lambda A, b: qk.lstsq(A, b, weights=np.ones(12)),
        lambda A, b: qk.lstsq(A, b, damp=1e-5),
        lambda A, b: qk.Solver(scipy.sparse.csr_array(A), damp=0).solve(b),
        lambda A, b: jax.block_until_ready(jax.jit(qk.lstsq)(A, b)),
    ],
    ids=["plain", "weights", "damp", "sparse", "jit"],
)
def test_the_rank_is_judged_at_the_precision_of_the_data(fit):
    with pytest.warns(qk.ConvergenceWarning, match="only rounding error.*Remove a row or a column"):
        assert not fit(*nearly_dependent()).converged


def test_sound_data_in_single_precision_pass():
    A, b = nearly_dependent()
    for sound in (A[:, :2], A[:, :2] * np.float32([1e9, 1]), A.astype(float)):
        assert relative_error(qk.lstsq(sound, b).x, exact_fit(sound, b)) < 1e-5
    close(qk.lstsq(DEPENDENT.astype(np.float32), [1, 2, 3]).x, [0.2, 0.4], 1e-7)
    assert relative_error(qk.lstsq(A, b, damp=0.1).x, exact_fit(A, b, 0.1)) < 1e-5


@pytest.mark.slow
def test_the_error_counts_the_rounding_of_x_to_single_precision():
    solution = jax.jit(lambda b: qk.solve(M, b, tol=1e-12))(jnp.array([3.0, 5]))
    assert solution.converged and relative_error(np.asarray(solution.x, float), np.array([0.8, 1.4])) > 1e-9
    assert relative_error(np.asarray(solution.x, float), np.array([0.8, 1.4])) <= solution.error < 1e-7
    for scale in (1e-50, 1e50):
        with pytest.warns(qk.ConvergenceWarning, match="do not fit float32"):
            assert not jax.jit(lambda b, scale=scale: qk.solve(scale * M, b).converged)(jnp.array([3.0, 5]))


@pytest.mark.parametrize("method", [None, "auto"])
@pytest.mark.parametrize("heavy", [1e4, 1e32, 1e40])
def test_heavy_rows_hide_no_others(heavy, method):
    rng = np.random.default_rng(1)
    A, b, L = rng.standard_normal((6, 3)), rng.standard_normal(6), np.diff(np.eye(3), axis=0)
    roots = np.sqrt([heavy, 1, 1, 1, 1, 1])
    for options, exact in (
        ({"weights": roots**2}, exact_fit(roots[:, None] * A, roots * b)),
        ({"penalty": L, "damp": roots[0]}, exact_fit(np.vstack([A, roots[0] * L]), [*b, 0, 0])),
    ):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            fit = qk.lstsq(A, b, method=method, max_steps=200_000, **options)
        assert fit.converged or (heavy > 1e4 and heard[-1].category is qk.ConvergenceWarning)
        assert not fit.converged or relative_error(fit.x, exact) < 1e-5


@pytest.mark.parametrize(
    "make",
    [
        lambda gate: algebra.from_circuit([gate], num_wires=1),
        algebra.from_unitary,
        lambda gate: qk.CircuitRows([[gate]], [1], 1),
    ],
)
def test_gates_that_are_no_single_unitary_are_refused(make):
    for angle, message in ((np.nan, "NaN or infinite"), (0.3j, "not unitary"), (np.ones(2), "batch of 2")):
        with pytest.raises(ValueError, match=message):
            make(qml.RY(angle, 0))


def test_an_observable_must_be_finite():
    with pytest.raises(ValueError, match="must be finite"):
        qk.expval(M, [1, 0], qml.Hermitian(np.diag([np.nan, 1]), 0))


def test_a_rare_outcome_has_an_error_bar():
    projector = qml.Projector([1, 1], [0, 1])
    for seed in range(5):
        value, stderr = qk.expval(np.diag([1, 2, 3, 4]), [1, 1, 1, 0.1], projector, shots=1000, seed=seed)
        assert 0 < stderr < 0.05 and abs(value - 6.25e-4) < 3 * stderr
    value, stderr = qk.expval(M, [0, 0], qml.Z(0), shots=1000)
    assert value == 0 < stderr < 0.01


DECAYS = np.exp(-np.linspace(0, 3, 12)[:, None] * np.arange(1, 13))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_bounds_make_a_fit_of_decays_solvable(noise):
    b = DECAYS[:, 0] + 2 * DECAYS[:, 5] + noise * np.random.default_rng(0).standard_normal(12)
    fit = qk.lstsq(DECAYS, b, bounds=(0, None))
    assert fit.converged and relative_error(fit.x, scipy.optimize.nnls(DECAYS, b)[0]) < 1e-6


def test_a_fit_that_stops_early_keeps_its_best_x():
    b = DECAYS[:, 0] + 2 * DECAYS[:, 5]
    with pytest.warns(qk.ConvergenceWarning, match="unknowns free"):
        fit = qk.lstsq(DECAYS, b, bounds=(0, None), max_steps=3000)
    assert (fit.x >= 0).all() and np.linalg.norm(DECAYS @ fit.x - b) < 0.3 * np.linalg.norm(b)


@pytest.mark.slow
def test_levels_on_a_small_grid_have_a_budget_of_seconds():
    weights = [-3.98274e-5, 9.51057e-5, -5.52783e-5]
    rod = qk.Stencil(weights, 64, boundary=[("dirichlet", "neumann")])
    b = np.full(64, 1e-7)
    b[[0, -1]] -= 2 * weights[0], 1e-9 * weights[2]
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        solution = qk.solve(rod, qk.Source(1e-7, walls={(0, 0): 2, (0, 1): 1e-9}))
    assert solution.steps < 150_000
    assert (
        relative_error(solution.x, exact_fit(rod.tocsr().toarray(), b)) < 1e-5
        if solution.converged
        else heard
    )


def test_more_operators_serve_as_a():
    product = qml.prod(qml.CNOT([0, 1]), qml.RY(0.7, 0))
    close(qk.solve(product, np.ones(4)).x, np.linalg.solve(qml.matrix(product), np.ones(4)), 1e-7)
    hop = qml.FermiC(2) * qml.FermiA(0)
    fermions = hop + hop.adjoint() + 0.5 * qml.FermiC(0) * qml.FermiA(0) + 3
    x = np.linalg.solve(fermions.to_mat(), np.arange(8.0))
    close(qk.solve(fermions, np.arange(8.0)).x, x, 1e-6)
    close(qk.solve(fermions, np.arange(8.0), order="simultaneous").x, x, 1e-6)
    with pytest.raises(ValueError, match="batch of 2"):
        qk.solve(qml.RY(np.ones(2), 0), [1, 1])


@pytest.mark.parametrize("dtype", [np.int16, np.uint8])
def test_narrow_indices_of_a_traced_matrix(dtype):
    A = BCOO((jnp.array([2.0, 3, 1]), jnp.array([[0, 0], [1, 1], [0, 1]], dtype)), shape=(2, 2))
    close(jax.jit(lambda A: qk.solve(A, np.ones(2)).x)(A), [1 / 3, 1 / 3], 1e-6)


def test_the_evolution_under_a_sum_is_a_gate():
    H = qml.X(0) + qml.Z(0) @ qml.Y(1)
    b = algebra.from_circuit([qml.evolve(H, 0.3)], num_wires=2)
    close(b.matrix()[:, 0], scipy.linalg.expm(-0.3j * qml.matrix(H))[:, 0])
    with pytest.raises(TypeError, match=r"use qml\.TrotterProduct"):
        algebra.from_circuit([qml.evolve(qml.sum(*map(qml.X, range(12))), 0.3)], num_wires=12)
    algebra.from_circuit([qml.TrotterProduct(qml.sum(*map(qml.X, range(12))), -0.3)], num_wires=12)


def test_a_source_may_take_only_numbers_and_be_singular_between_the_points():
    line, places = qk.Stencil([-1, 2, -1], 8), np.arange(1, 9) / 9
    for function, b in ((math.sin, np.sin(places)), (lambda x: 1 if x < 0.5 else 0, places < 0.5)):
        close(line @ qk.solve(line, qk.Source(function)).x, b, 1e-6)
    plane = qk.Stencil([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], (8, 8))
    x = qk.solve(plane, qk.Source(lambda x, y: abs(y - 0.5) ** -0.5)).x
    close(plane @ x, np.tile(abs(places - 0.5) ** -0.5, 8), 1e-6)


def hubbard_resolvent():
    hops = [qml.FermiC(i) * qml.FermiA(j) for i, j in ((0, 2), (2, 0), (1, 3), (3, 1))]
    counts = [qml.FermiC(k) * qml.FermiA(k) for k in range(4)]
    H = 4 * (counts[0] * counts[1] + counts[2] * counts[3]) - hops[0] - hops[1] - hops[2] - hops[3]
    return algebra.from_operator((1.5 + 0.1j) * qml.I(0) - qml.jordan_wigner(H), range(4))


@pytest.mark.slow
def test_estimate_calls_counts_both_parts_and_a_tau_that_is_off():
    A, b = hubbard_resolvent(), qml.BasisState([1, 0, 0, 1], range(4))
    run = qk.solve(A, b, method="accelerated")
    for options in ({"tau": run.tau, "gap": run.gap}, {"tau": run.tau / 4}):
        real = np.mean([qk.overlap(A, b, b, error=0.01, seed=seed, **options).calls for seed in range(3)])
        assert real / 1.5 < qk.estimate_calls(A, b, b, error=0.01, **options).calls < 3 * real


def test_estimate_calls_sees_complex_gates_in_a_circuit_that_is_too_wide_to_run():
    A = algebra.from_operator(50 * qml.I(0) + qml.sum(*map(qml.X, range(40))))
    real, phased = (algebra.from_circuit([qml.H(0), gate], num_wires=40) for gate in (qml.Z(0), qml.S(0)))
    options = {"error": 1e-3, "tau": 0.02, "gap": 0.01}
    least = qk.estimate_calls(A, real, real, **options).calls
    for b, c in ((phased, real), (real, phased)):
        assert qk.estimate_calls(A, b, c, **options).calls > 3 * least
