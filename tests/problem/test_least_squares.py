"""`lstsq` agrees with NumPy and with published regressions."""

import json

import jax
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st
from reference import DATA, close, draw, needs_data, real_system

import qkaczmarz_pl as qk
from qkaczmarz_pl._problem import spectrum


def ridge(A, b, damp):
    return np.linalg.lstsq(
        np.vstack([A, damp * np.eye(A.shape[1])]), np.append(b, np.zeros(A.shape[1])), 1e-10
    )[0]


@given(
    st.integers(1, 7), st.integers(1, 5), st.integers(1, 5), st.booleans(), st.sampled_from([0, 0, 0.5, 3])
)
@pytest.mark.parametrize("method", ["linear", "projective"])
def test_any_shape_rank_and_damping(method, n, m, rank, is_complex, damp):
    rng, rank = np.random.default_rng([n, m, rank]), min(n, m, rank)
    left, right = (np.linalg.qr(draw(rng, (size, rank), is_complex))[0] for size in (n, m))
    A, b = left @ right.T * rng.uniform(1, 4, m), draw(rng, n, is_complex)
    solution = qk.lstsq(A, b, damp=damp, method=method)
    assert solution.converged and solution.x.dtype == A.dtype and 0 < solution.success_probability < 1
    close(solution.x, ridge(A, b, damp), 1e-6)
    gradient = A.conj().T @ (b - A @ solution.x) - damp**2 * solution.x
    close(solution.residual, np.linalg.norm(gradient) / np.linalg.norm(A.conj().T @ b), 1e-13)


def test_degenerate_input():
    close(qk.lstsq([[1, 0], [0, 0], [1, 0]], [1, 5, 2]).x, [1.5, 0], 1e-7)
    for A, b in [([[1], [1]], [1, -1]), ([[1], [1]], [0, 0]), ([[0, 0]], [1]), ([[0.1], [0.3]], [0.3, -0.1])]:
        solution = qk.lstsq(A, b)
        assert solution.converged
        close(solution.x, 0, 1e-7)
    close(qk.lstsq([[1, 1], [1, 1]], [1, 3], x0=[3, -3]).x, [4, -2], 1e-7)
    close(qk.lstsq([[1, 1]], [3], damp=1, x0=[5, -5]).x, [1, 1], 1e-7)


@pytest.mark.parametrize("units", [[1e150, 1e150], [1e-150, 1e-150], [1e9, 1e-9], [1e-150, 1e150]])
def test_columns_in_any_units(units):
    A, b = draw(np.random.default_rng(0), (6, 2)), np.arange(6.0)
    close(qk.lstsq(A * units, b).x * units, np.linalg.lstsq(A, b)[0], 1e-6)


def test_large_sparse_input_stays_sparse(monkeypatch):
    A, rng = qk.problems.sparse(300, 40, 3).A, np.random.default_rng(2)
    b, dense = rng.standard_normal(300), A.toarray()
    monkeypatch.setattr(spectrum, "_MAX_SVD_ENTRIES", 0)
    monkeypatch.setattr("qkaczmarz_pl._steps.rows.kernel._MAX_PRECOMPUTED", 0)
    monkeypatch.delattr(scipy.sparse._compressed._cs_matrix, "toarray")
    close(qk.lstsq(A, b).x, np.linalg.lstsq(dense, b)[0], 1e-6)
    values = np.linalg.svd(dense, compute_uv=False)
    assert spectrum.spectrum(A)[:2] == pytest.approx((values[-1], values[0]), rel=0.2)


def test_is_a_jax_function_of_b(x64):
    A = draw(np.random.default_rng(0), (5, 2))
    close(
        jax.jit(jax.jacrev(lambda b: qk.lstsq(A, b, steps=2000).x))(np.arange(5.0)), np.linalg.pinv(A), 1e-8
    )


def test_with_shots():
    A, b = [[1, 0], [1, 1], [1, -1]], [1, 2, 1]
    solution = qk.lstsq(A, b, method="projective", shots=10**7, tol=0.02)
    assert solution.converged and (abs(solution.x - np.linalg.lstsq(A, b)[0]) < 4 * solution.stderr).all()
    assert solution.stderr.max() < 0.01


def regression(name):
    table = np.loadtxt(DATA / "regression" / f"{name}.csv", delimiter=",", skiprows=1)
    return np.column_stack([np.ones(len(table)), table[:, :-1]]), table[:, -1]


@needs_data
@pytest.mark.parametrize("name", ["norris", "stackloss"])
def test_published_coefficients(name):
    published = json.loads((DATA / "regression" / "coefficients.json").read_text())[name]["published"]
    x = qk.lstsq(*regression(name)).x
    close(x, published, 1e-5)
    np.testing.assert_allclose(x, published, rtol=1e-5)


@needs_data
def test_ash219_with_a_random_right_hand_side():
    A, b = real_system("ash219")[0], np.random.default_rng(0).standard_normal(219)
    close(qk.lstsq(A, b).x, np.linalg.lstsq(A.toarray(), b)[0], 1e-5)


@needs_data
def test_the_plain_iteration_gives_up_on_longley():
    with pytest.warns(qk.ConvergenceWarning, match="ill-conditioned"):
        assert not qk.lstsq(*regression("longley"), method="linear").converged
