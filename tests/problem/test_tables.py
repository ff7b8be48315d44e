"""Weights, penalties, bounds and the sketch, against the normal equations, SciPy and NumPy."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st
from reference import draw, relative_error, state_of
from scipy.optimize import lsq_linear

import qkaczmarz_pl as qk
from qkaczmarz_pl._problem.fits import sketch

U = np.arange(12.0)
SUMMED = np.column_stack(
    [U**0, 600 + 40 * U, 300 + 9 * np.cos(U), 300 + 40 * U - 9 * np.cos(U), 0.8 + 0.02 * np.sin(2 * U)]
)
SUMMED_B = np.sin(U) + U
SUMMED_X = [-9.07492617, 0.0144078301, 0.00542062273, 0.00898720737, -4.37652036]
DIFFERENCES = np.diff(np.eye(4), axis=0)
SEEDS = st.integers(0, 2**32 - 1)


def correlated(rows, columns, condition, seed=0):
    """An intercept, and columns with their own means and units."""
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.standard_normal((columns - 1, columns - 1)))[0]
    table = rng.standard_normal((rows, columns - 1)) * np.geomspace(1, 1 / condition, columns - 1) @ turn
    table = (table + rng.standard_normal(columns - 1)) * 10 ** rng.uniform(-1, 2, columns - 1)
    A = np.column_stack([np.ones(rows), table])
    return A, A @ rng.standard_normal(columns) + rng.standard_normal(rows)


def by_normal_equations(A, b, weights, damp, L, xp=np):
    adjoint = A.conj().T * weights
    return xp.linalg.solve(adjoint @ A + damp**2 * L.conj().T @ L, adjoint @ b)


@settings(max_examples=12)
@given(SEEDS, st.booleans(), st.sampled_from([None, "dense", "sparse", "stencil"]), st.sampled_from([0, 0.7]))
def test_weights_and_penalty_meet_the_normal_equations(seed, is_complex, kind, damp):
    rng = np.random.default_rng(seed)
    A, b = draw(rng, (10, 4), is_complex), draw(rng, 10, is_complex)
    weights = rng.uniform(0.2, 3, 10) * (np.arange(10) != seed % 11)
    stencil = qk.Stencil([-1, 2, -1], 4, boundary="neumann")
    penalty, L = {
        None: (None, np.eye(4)),
        "dense": (DIFFERENCES, DIFFERENCES),
        "sparse": (scipy.sparse.csr_array(DIFFERENCES), DIFFERENCES),
        "stencil": (stencil, stencil.tocsr().toarray()),
    }[kind]
    given_A = scipy.sparse.csr_array(A) if kind == "sparse" else A
    fit = qk.lstsq(given_A, b, weights=weights, penalty=penalty, damp=damp)
    assert fit.converged and relative_error(fit.x, by_normal_equations(A, b, weights, damp, L)) < 1e-5


def test_a_penalty_with_no_damp_warns_that_it_does_nothing():
    rng = np.random.default_rng(0)
    A, b = draw(rng, (10, 4), False), draw(rng, 10, False)
    with pytest.warns(UserWarning, match="penalty has no effect without damp"):
        fit = qk.lstsq(A, b, penalty=DIFFERENCES)
    assert relative_error(fit.x, np.linalg.lstsq(A, b)[0]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("has_zero", [False, True])
@pytest.mark.parametrize("penalty", [None, DIFFERENCES])
def test_weights_and_damp_have_the_derivatives_of_the_normal_equations(penalty, has_zero, x64):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((7, 4)), rng.standard_normal(7)
    weights = rng.uniform(0.5, 2, 7) * (np.arange(7) >= 2 * has_zero)
    L = np.eye(4) if penalty is None else penalty

    def ours(weights, damp):
        return jnp.sum(qk.lstsq(A, b, weights=weights, damp=damp, penalty=penalty).x ** 2)

    def expected(weights, damp):
        return jnp.sum(by_normal_equations(A, b, weights, damp, L, jnp) ** 2)

    def curvature(loss):
        return jax.jvp(jax.grad(lambda weights: loss(weights, 0.6)), (weights,), (np.cos(np.arange(7.0)),))[1]

    found, wanted = (np.append(*jax.jit(jax.grad(loss, (0, 1)))(weights, 0.6)) for loss in (ours, expected))
    assert relative_error(found, wanted) < 1e-5
    assert relative_error(curvature(ours), curvature(expected)) < 1e-5
    followed = qml.numpy.array(weights, requires_grad=True)
    slope = qml.grad(lambda w: (qk.lstsq(A, b, weights=w, damp=0.6, penalty=penalty).x ** 2).sum())(followed)
    assert relative_error(slope, wanted[:-1]) < 1e-5


@pytest.mark.slow
@settings(max_examples=25)
@given(SEEDS, st.sampled_from([(10, 4), (5, 4), (16, 8)]), st.sampled_from([0, 0.5]), st.booleans())
def test_bounds_give_the_fit_of_scipy(seed, shape, damp, is_correlated):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(shape) + 5 * is_correlated * rng.standard_normal((shape[0], 1))
    b = 2 * rng.standard_normal(shape[0])
    low = rng.choice([-np.inf, -0.3, 0, 0.1], shape[1])
    high = rng.choice([np.inf, 0.2, 1], shape[1])
    stacked = np.vstack([A, damp * np.eye(shape[1])]), np.append(b, np.zeros(shape[1]))
    expected = lsq_linear(*stacked, (low, high), method="bvls", tol=1e-14).x
    fit = qk.lstsq(A, b, bounds=(low, high), damp=damp)
    assert fit.converged and np.allclose(fit.x, expected, rtol=0, atol=1e-5 * np.linalg.norm(expected))
    assert (fit.x >= low).all() and (fit.x <= high).all() and fit.residual < 1e-6


def test_bounds_in_their_corners():
    A = np.random.default_rng(1).standard_normal((10, 4))
    for x in ([1, 0, 0, 2], [0, 0, 0, 0]):  # at a bound, with no gradient to hold it there
        assert np.allclose(qk.lstsq(A, A @ x, bounds=(0, None)).x, x, atol=1e-6)
    assert qk.lstsq(A, np.ones(10), bounds=(2, 2)).x.tolist() == [2, 2, 2, 2]
    fit = qk.lstsq([[1, 0], [1, 1], [1, 2]], [2, 1, 0.3], bounds=(0, None), method="accelerated", tol=1e-3)
    assert np.allclose(fit.x, [1.1, 0], atol=1e-2) and fit.rounds == len(fit.encodings()) == 2
    states = [state_of([part.op()], part.num_wires) for part in fit.encodings()]
    assert np.allclose(fit.decode(states), fit.x)


@pytest.mark.slow
def test_a_fit_within_bounds_has_the_derivatives_of_scipys(x64):
    rng = np.random.default_rng(2)
    A, b, weights = rng.standard_normal((10, 4)), rng.standard_normal(10), np.linspace(0, 2, 10)

    def expected(weights):
        roots = np.sqrt(weights)
        return lsq_linear(roots[:, None] * A, roots * b, (-0.05, 1), method="bvls", tol=1e-14).x

    assert 0 < np.sum(expected(weights) == -0.05) < 4
    slopes = [(expected(weights + shift) - expected(weights)).sum() / 1e-7 for shift in 1e-7 * np.eye(10)]
    found = jax.jit(jax.grad(lambda w: qk.lstsq(A, b, weights=w, bounds=(-0.05, 1)).x.sum()))(weights)
    assert relative_error(found, np.array(slopes)) < 1e-4


@pytest.mark.slow
def test_a_solver_keeps_its_weights_penalty_and_bounds():
    rng = np.random.default_rng(3)
    A, b, weights = rng.standard_normal((10, 4)), rng.standard_normal(10), np.linspace(0, 2, 10)
    solver = pickle.loads(pickle.dumps(qk.Solver(A, damp=0.5, weights=weights, penalty=DIFFERENCES)))
    for factor, damp in ((1, None), (2, 1.5)):
        expected = by_normal_equations(factor * A, b, weights, damp or 0.5, DIFFERENCES)
        assert relative_error(solver.solve(b, A=factor * A, damp=damp).x, expected) < 1e-5
    bounded = qk.Solver(A, damp=0, bounds=(0, None)).solve(b).x
    assert np.allclose(bounded, lsq_linear(A, b, (0, np.inf), method="bvls").x, atol=1e-6)


def test_a_column_that_is_a_sum_of_others_is_named_and_fitted():
    fit = qk.lstsq(SUMMED, SUMMED_B)
    assert fit.converged and np.allclose(fit.x, SUMMED_X, rtol=1e-5, atol=0)
    assert fit.dependent == (1, 2, 3) and "classical sketch" in fit.choices
    assert fit.pilot_steps < 10**6  # so it turned early
    with pytest.warns(qk.ConvergenceWarning):
        assert "sketch" not in str(qk.lstsq(SUMMED, SUMMED_B, precondition=False, max_steps=10**5).choices)
    easy = qk.lstsq([[1, 1, 0], [1, 1, 1], [2, 2, 1], [0, 0, 1]], [1, 2, 3, 4])
    assert easy.method == "linear" and easy.dependent == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "columns", "condition", "is_sketched"),
    [(10_000, 14, 180, True), (10_000, 14, 3, False), (100, 14, 100, False), (100, 14, 1e7, True)],
)
def test_correlated_tables_on_both_sides_of_the_turn(rows, columns, condition, is_sketched):
    A, b = correlated(rows, columns, condition)
    fit = qk.lstsq(A, b)
    lengths = np.linalg.norm(A, axis=0)
    assert fit.converged and relative_error(fit.x, np.linalg.lstsq(A / lengths, b)[0] / lengths) < 1e-5
    assert ("sketch" in str(fit.choices)) == is_sketched and fit.dependent is None
    assert not is_sketched or fit.steps + fit.pilot_steps < 10**6  # so it turned early


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS, st.integers(0, 4), st.booleans(), st.sampled_from([0, 1e-9, 0.1]), st.booleans())
def test_a_sketch_gives_the_answer_nearest_the_start(seed, rank, is_complex, damp, has_start):
    rng = np.random.default_rng(seed)
    A = draw(rng, (12, rank), is_complex) @ draw(rng, (rank, 4), is_complex) * [1, 100, 0.01, 1]
    b, x0 = draw(rng, 12, is_complex), rng.standard_normal(4) if has_start else None
    left, values, right = np.linalg.svd(A, full_matrices=False)
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    expected = right.conj().T @ (values / (values**2 + damp**2) * (left.conj().T @ b))
    if has_start and not damp:
        expected = expected + x0 - right.conj().T @ right @ x0
    fit = qk.lstsq(A, b, damp=damp, x0=x0, precondition="sketch", seed=seed)
    assert "classical sketch" in fit.choices
    assert fit.converged and np.linalg.norm(fit.x - expected) <= 1e-5 * np.linalg.norm(expected) + 1e-12


@pytest.mark.parametrize("unlucky_draws", [1, 99])
def test_a_sketch_that_loses_rank_gives_no_wrong_fit(unlucky_draws, monkeypatch):
    mixing, draws = sketch._mixing, []

    def unlucky(shape, rng):
        draws.append(mixing(shape, rng).toarray())
        return draws[-1] * (np.arange(len(draws[-1]))[:, None] < (2 if len(draws) <= unlucky_draws else 99))

    monkeypatch.setattr(sketch, "_mixing", unlucky)
    if unlucky_draws == 1:
        assert np.allclose(qk.lstsq(SUMMED, SUMMED_B, precondition="sketch").x, SUMMED_X, rtol=1e-5, atol=0)
        return
    with pytest.warns(qk.ConvergenceWarning):
        assert not qk.lstsq(SUMMED, SUMMED_B, precondition="sketch", max_steps=10**5).converged


@pytest.mark.slow
def test_with_the_kernel_broken_no_path_converges(monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._steps.tables.Table.step", lambda table, spreads, state, *_: state)
    jax.clear_caches()
    A, b = np.vander(np.linspace(-1, 1, 8), 3), np.linspace(1, 3, 8) ** 2
    try:
        for solver, matrix, target, options in [
            (qk.solve, A, b, {"discrepancy": 0.1}),
            (qk.solve, A, b, {"discrepancy": 0.1, "bounds": (0, None)}),
            (qk.solve, A, b, {"bounds": (0, None)}),
            (qk.solve, A, b, {"precondition": "sketch"}),
            (qk.lstsq, A, b, {"bounds": (0, 3)}),
            (qk.lstsq, A, b, {"weights": b, "penalty": np.eye(3), "damp": 0.1}),
            (qk.lstsq, A, b, {"precondition": "sketch"}),
            (qk.lstsq, SUMMED, SUMMED_B, {}),
        ]:
            with pytest.warns(qk.ConvergenceWarning):
                run = solver(matrix, target, max_steps=10**4, **options)
            assert not run.converged and np.linalg.norm(matrix @ run.x - target) > 0.3 * np.linalg.norm(
                target
            )
    finally:
        jax.clear_caches()


def test_bad_input():
    A, b = np.vander(np.arange(6.0), 3), np.ones(6)
    for options, message in [
        ({"weights": [1, 1, -2, 1, 1, 1]}, r"weights\[2\] is -2"),
        ({"weights": [1, 1]}, "weights has shape"),
        ({"weights": 1j * b}, "must be real"),
        ({"penalty": np.eye(4)}, "penalty has 4 columns, but A has 3"),
        ({"penalty": [1, 2, 3]}, "penalty must be a matrix"),
        ({"bounds": (0, 1), "steps": 5}, "several circuits"),
        ({"bounds": (0, 1), "penalty": 1j * np.eye(3)}, "bounds need a real"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            qk.lstsq(A, b, **options)
    with pytest.raises(ValueError, match="needs a tall A"):
        qk.lstsq(A.T, b[:3], precondition="sketch")
    with pytest.raises(ValueError, match="Pass a damp too"):
        qk.Solver(A, weights=b)
