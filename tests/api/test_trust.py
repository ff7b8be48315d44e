"""A converged x is right at every size, and what cannot be confirmed is flagged with its cause."""

import warnings

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings, strategies as st
from reference import close, exact_fit, relative_error

import qkaczmarz_pl as qk
from qkaczmarz_pl._problem import spectrum

# On both sides of: a quick SVD (406), choosing by rows (1,000), and any SVD (2,048).
SIZES = [400, 410, 990, 1010, 2040, 2060]


def quietly(solver, *args, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        solution = solver(*args, **options)
    assert "steps" in options or solution.converged != any(w.category is qk.ConvergenceWarning for w in heard)
    return solution


def hidden(size, delta, seed=None):
    """The identity, or a well-conditioned matrix, around a block that b barely touches."""
    rng = np.random.default_rng(seed)
    rest = scipy.sparse.eye_array(size - 2)
    if seed is not None:
        rest = rest + 0.1 * scipy.sparse.random_array(rest.shape, density=2 / size, rng=rng)
    order = np.arange(size) if seed is None else rng.permutation(size)
    A = scipy.sparse.block_diag([[[1, 1], [1, 1 + delta]], rest], "csr")[order][:, order]
    x = np.append([5, -3], np.ones(size - 2))[order]
    return scipy.sparse.csr_array(A), A @ x, x


def test_a_block_that_b_barely_touches_is_seen_past_the_size_of_an_svd():
    A, b, x = hidden(2060, 1e-7)
    with pytest.warns(qk.ConvergenceWarning, match="ill-conditioned"):
        solution = qk.solve(A, b, order="shuffled")
    assert not solution.converged and not solution.certified
    assert solution.error > relative_error(solution.x, x) > 0.1
    assert relative_error(qk.solve(A, b).x, x) < 1e-7  # a level holds the difference of the two rows


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES)
@settings(max_examples=4)
@given(
    exponent=st.floats(-10, -3),
    seed=st.integers(0, 99),
    options=st.sampled_from([{}, {"method": "auto"}, {"method": "accelerated"}, {"steps": 60_000}]),
)
def test_no_converged_x_is_wrong_on_either_side_of_a_threshold(size, exponent, seed, options):
    A, b, x = hidden(size, 10**exponent, seed)
    solution = quietly(qk.solve, A, b, max_steps=10**6, **options)
    assert not solution.converged or relative_error(solution.x, x) < 1e-4
    A, b, x = hidden(size, 1.0, seed)  # the same with nothing hidden, which must be solved
    solution = quietly(
        qk.solve, A, b, max_steps=10**6, **({"steps": 300 * size} if "steps" in options else options)
    )
    assert solution.converged and relative_error(solution.x, x) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("size", [200, 740, 760, 2060])  # the augmented system has twice as many rows
def test_no_converged_fit_is_wrong_either(size):
    A, b, x = hidden(size, 1e-7, 0)
    for options in ({}, {"method": "auto"}):
        solution = quietly(qk.lstsq, A, b, max_steps=10**6, **options)
        assert not solution.converged or relative_error(solution.x, x) < 1e-4
    A, b, x = hidden(size, 1.0, 0)
    for options in ({}, {"method": "auto"}):
        solution = qk.lstsq(A, b, **options)
        assert solution.converged and relative_error(solution.x, x) < 1e-5


@pytest.mark.parametrize("size", [410, *(pytest.param(size, marks=pytest.mark.slow) for size in (400, 2060))])
@pytest.mark.parametrize(("delta", "is_right"), [(1e-9, False), (3.0, True)])
def test_fixed_steps_heed_the_error_at_every_size_also_under_jit(size, delta, is_right):
    (A, b, _), options = hidden(size, delta), {"steps": 200 * size, "order": "cyclic"}
    eager = qk.solve(A, b, **options)
    traced = jax.jit(lambda r: qk.solve(A, b, relaxation=r, **options))(1.0)
    assert eager.residual < 1e-8 and eager.converged == traced.converged == is_right
    assert eager.certified == traced.certified == (size == 400)


@pytest.mark.parametrize("size", [410, 2060])
@pytest.mark.parametrize("delta", [0.0, 1.0], ids=["singular", "regular"])
def test_well_conditioned_systems_still_converge(size, delta):
    A, b, x = hidden(size, delta, 1)
    solution = qk.solve(A, b)
    assert solution.converged and solution.certified == (size < 2048)
    close(solution.x, x if delta else np.ones(size), 1e-5)


@settings(max_examples=15)
@given(st.integers(2, 40), st.integers(2, 40), st.integers(0, 3), st.floats(0, 9), st.booleans())
def test_the_estimate_finds_the_extreme_singular_values(n, m, lost, decades, is_complex):
    rng = np.random.default_rng(n * m)
    values = np.append(np.geomspace(1, 0.1, max(1, min(n, m) - lost - 1)), 10**-decades)
    left, right = (
        np.linalg.qr(
            rng.standard_normal((k, len(values)))
            * (1 + 1j * is_complex * rng.random((k, 1)) if is_complex else 1)
        )[0]
        for k in (n, m)
    )
    found = spectrum.estimate(left * values @ right.conj().T, spectrum.KRYLOV_WORK)
    assert found.is_settled and found.rank is None
    assert found[:2] == pytest.approx((values.min(), 1), rel=0.1)


def test_an_estimate_that_does_not_settle_confirms_nothing(monkeypatch):
    for module, name in (
        ("spectrum", "_MAX_SVD_WORK"),
        ("spectrum", "KRYLOV_WORK"),
        ("scaling", "LONG_KRYLOV_WORK"),
    ):
        monkeypatch.setattr(f"qkaczmarz_pl._problem.{module}.{name}", 0)  # which leaves 50 iterations
    A, b, _ = qk.problems.tridiagonal(100, 2.1)
    with pytest.warns(qk.ConvergenceWarning, match="did not settle"):
        solution = qk.solve(A, b)
    assert solution.residual < 1e-8 and solution.error == np.inf


@pytest.mark.parametrize("x0", [None, [5, -5]])
@pytest.mark.parametrize("second", [1, 2])
@pytest.mark.parametrize(
    "options", [{}, {"method": "auto"}, {"method": "accelerated"}, {"precondition": [[1, 0], [1, 3]]}]
)
def test_a_damp_too_small_to_be_felt(x0, second, options):
    A, b = 1e9 * np.outer([1, 1, 2], [1, second]), [1e9, 2e9, 2e9]
    solution = quietly(qk.lstsq, A, b, damp=1e-6, x0=x0, **options)
    assert solution.converged or options.get("method") == "accelerated" or "precondition" in options
    assert not solution.converged or relative_error(solution.x, exact_fit(A, b, 1e-6)) < 1e-5


def test_a_lost_damp_is_named():
    with pytest.warns(qk.ConvergenceWarning, match="damp=1e-06 is lost.*Leave x0 out"):
        qk.lstsq(1e9 * np.ones((3, 2)), [1e9, 2e9, 2e9], damp=1e-6, x0=[5, -5], method="accelerated")


@pytest.mark.parametrize("method", [None, "auto", "accelerated"])
@pytest.mark.parametrize("power", [10, 25, 35, 45])
def test_a_large_x0_leaves_its_rounding_in_the_null_space(method, power):
    A = np.array([[1, 2, 3], [2, -1, 1]])
    solution = quietly(qk.solve, A, [1, 1], x0=2.0**power * A[0], method=method)
    assert solution.error >= relative_error(solution.x, np.linalg.pinv(A) @ [1, 1])
    assert solution.converged or power > 10


def test_a_large_x0_is_named():
    with pytest.warns(qk.ConvergenceWarning, match="x0 is so much larger"):
        qk.solve([[1, 2, 3], [2, -1, 1]], [1, 1], x0=2.0**45 * np.array([1, 2, 3]))


@pytest.mark.quick
def test_under_jit_the_verdict_uses_the_spectrum_of_a_concrete_matrix(x64):
    A, b = np.array([[1e9, 1], [1e9, -1]]), np.array([1e9 + 3, 1e9 - 3])
    solution = jax.jit(lambda b: qk.solve(A, b, steps=50))(b)
    assert solution.residual < 1e-8 and not solution.converged and solution.certified
    assert not qk.sweep(A, b, steps=50).converged.any()
    assert not jax.jit(lambda A: qk.solve(A, b, steps=50))(A).certified
    assert jax.jit(lambda b: qk.solve([[2, 1], [1, 3]], b, steps=90))(b).converged


def test_wires_that_are_out_of_order_are_named():
    first, second, b = 2 * qml.Z(1) + 0.5 * qml.X(0), 0.5 * qml.X(0) + 2 * qml.Z(1), [1, 2, 3, 4]
    with pytest.warns(UserWarning, match=r"wires \[1, 0\].*wire_order=\[0, 1\]") as heard:
        close(qk.solve(first, b).x, np.linalg.solve(qml.matrix(first), b), 1e-6)
    assert [w.filename for w in heard] == [__file__]
    close(qk.solve(qml.matrix(first, wire_order=[0, 1]), b).x, qk.solve(second, b).x, 1e-6)


@pytest.mark.filterwarnings("ignore:A acts on the wires")
@pytest.mark.parametrize("power", [2, 3, -1, 0.5])
def test_a_power_of_an_operator(power):
    operator = (qml.X(1) + 3 * qml.Z(0)) ** power
    close(qk.solve(operator, [1, 2, 3, 4]).x, np.linalg.solve(qml.matrix(operator), [1, 2, 3, 4]), 1e-6)


@pytest.mark.parametrize("method", [None, "auto", "projective", "accelerated"])
def test_several_columns_in_a_given_order(method):
    A, b = [[2, 1], [1, 3]], np.array([[3, 1], [5, 0]])
    each = [qk.solve(A, own, method=method, order=[1, 0]).x for own in b.T]
    close(qk.solve(A, b, method=method, order=[1, 0]).x, np.transpose(each), 1e-7)


def state_error(stencil, **options):
    """That of the circuit from `encode`, by running the kernel with its steps, τ and gap."""
    found = qk.encode(stencil, 1, tol=1e-3, **options).__reduce__()[1][2]
    options |= {name: found[name] for name in ("steps", "tau", "gap")}
    x, exact = (
        qk.solve(stencil, 1, **options).x,
        scipy.sparse.linalg.spsolve(stencil.tocsr(), np.ones(stencil.shape[0])),
    )
    return np.linalg.norm(x / np.linalg.norm(x) - exact / np.linalg.norm(exact))


@pytest.mark.slow
@pytest.mark.parametrize("grid", [(8192,), (128, 128)])
@pytest.mark.parametrize("wind", [0, 1])
@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_a_large_grid_meets_its_tol_or_is_refused(grid, wind, seed):
    rng, weights = np.random.default_rng(seed), np.zeros([3] * len(grid))
    for axis in range(len(grid)):
        line = rng.uniform(0.3, 1) * np.array([-1, 2, -1]) + wind * 10 ** rng.uniform(-2, 1) * np.array(
            [-1, 1, 0]
        )
        weights[tuple(slice(None) if other == axis else 1 for other in range(len(grid)))] += line
    weights[(1,) * len(grid)] += rng.choice([1, 1, -1]) * 10 ** rng.uniform(-3.5, 0)
    try:
        assert state_error(qk.Stencil(weights, grid), method="accelerated") <= 1e-3
    except ValueError as error:
        assert "Pass both" in str(error)


@pytest.mark.parametrize(
    ("weights", "grid", "options"),
    [
        ([-1, 1.02, 0], 8192, {}),
        ([-1, 2.3, -0.8], 8192, {"tau": 3000.0}),
        ([-1, 2.3, -1], 8192, {"method": "projective", "relaxation": 0.3}),
        pytest.param([[0, -2, 0], [-1.5, 5.5, -1], [0, -1, 0]], (128, 128), {}, marks=pytest.mark.slow),
    ],
)
def test_large_grids_that_must_be_met(weights, grid, options):
    assert state_error(qk.Stencil(weights, grid), **{"method": "accelerated"} | options) <= 1e-3


@pytest.mark.parametrize(
    ("weights", "grid", "cause"),
    [
        pytest.param([-1, 0.9995, 0], 8192, "too ill-conditioned", marks=pytest.mark.slow),
        ([-1, 0.9, 0], 8192, "singular"),
        ([-1, 1, 0], 2**40, "no smaller grid stands for this equation"),
    ],
)
def test_large_grids_that_have_no_estimate(weights, grid, cause):
    with pytest.raises(ValueError, match=f"{cause}.*Pass both"):
        qk.encode(qk.Stencil(weights, grid), 1, method="accelerated", tol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "tol": 1e-4},
        {"method": "accelerated", "steps": 56, "precondition": [[1, 1, 0], [0, 1, 1], [1, 1, 1.5]]},
        {"method": "projective", "steps": 40, "precondition": [[1, -1, 0], [0, 1, -1], [1, 0, 1]]},
    ],
)
def test_two_stderr_cover_the_noiseless_x(options):
    A = np.array([[3.0, 1, -1], [1, -4, 2], [0, 1, 5], [2, 2, 1]])
    b, options = A @ [1, 2, 3], options | {"order": "cyclic"}
    noiseless = qk.solve(A, b, **options | {"tol": 1e-10}).x
    runs = [qk.solve(A, b, shots=10**4, seed=seed, **options) for seed in range(200)]
    scores = np.array([(run.x - noiseless) / run.stderr for run in runs])
    assert 0.92 < (abs(scores) < 2).mean() < 0.98 and scores.std(axis=0) == pytest.approx(1, abs=0.17)
