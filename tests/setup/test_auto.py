"""A converged x is right, "auto" gets there on badly scaled systems, and the default turns to it."""

import json
import pickle
import re
import warnings

import jax
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings, strategies as st
from reference import DATA, close, column_of, draw, exact_fit, needs_data, real_system, relative_error, system

import qkaczmarz_pl as qk

TIMES = np.column_stack([np.ones(5), 1e8 + np.arange(5)])
LARGE_COLUMN = [[1e9, 1], [1e9, -1]], [1e9 + 3, 1e9 - 3]
HOURS = np.vander(1.7e9 + 3600 * np.arange(6), 2, True)
FAULTS = {
    "offset line": (qk.lstsq, TIMES, TIMES @ [1, 2], {}),
    "weighted rows": (qk.lstsq, [[1e7, 1e7], [1, 0], [0, 1]], [2e7, 5, -3], {}),
    "uneven ridge": (qk.lstsq, [[1e9, 0], [0, 1]], [1e9, 1], {"damp": 1.0}),
    "large column": (qk.solve, *LARGE_COLUMN, {}),
    "lost intercept": (qk.solve, TIMES - [0, 1e8 - 1e5], 200001 + 2 * np.arange(5), {}),
    "hourly readings": (qk.lstsq, HOURS, [20, 21, 21.5, 23.2, 24, 25.1], {}),
    "subsecond readings": (
        qk.lstsq,
        np.vander(1.75e9 + np.array([0, 0.13, 0.31, 0.47]), 2),
        [4.1, 4.2, 4.4, 4.3],
        {},
    ),
    "close points": (qk.lstsq, np.vander([5.2, 5.25, 5.3]), [0.41, 0.43, 0.42], {}),
    "quintic": (
        qk.lstsq,
        np.vander(np.linspace(0, 1, 21), 6),
        np.cos(4 * np.linspace(0, 1, 21)).round(3),
        {},
    ),
    "mixed sizes": (qk.solve, [[1325, 5245, 4345345], [5, -44343, -40001], [1, 408, 4]], [10, -2, 30], {}),
    "nearly singular": (qk.solve, [[1, 1], [1, 1.000000001]], [2, 2.000000003], {}),
}


def quietly(solver, *problem, **options):
    """The solution, which has warned exactly if it has not converged."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", qk.ConvergenceWarning)
        solution = solver(*problem, **options)
    heard = [str(w.message) for w in heard if w.category is qk.ConvergenceWarning]
    assert len(heard) == (not solution.converged)
    assert all(f"residual is {solution.residual:.2g}" in text or "vanished" in text for text in heard)
    return solution


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.slow
def test_the_default_is_right_and_decides_early(name):
    solver, A, b, options = FAULTS[name]
    solution = solver(A, b, **options)
    assert solution.converged and solution.pilot_steps < 10**6
    assert relative_error(solution.x, exact_fit(A, b, **options)) <= solution.error + 1e-15 <= 1e-5


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated", "classical"])
@pytest.mark.parametrize("name", ["large column", "lost intercept", "nearly singular", "weighted rows"])
def test_a_named_method_is_right_or_flagged(name, method):
    solver, A, b, _ = FAULTS[name]
    if method == "classical":
        solution = quietly(qk.classical_kaczmarz, A, b, max_steps=20_000)
    else:
        solution = quietly(solver, A, b, method=method, max_steps=20_000)
    assert solution.method == method and relative_error(solution.x, exact_fit(A, b)) <= solution.error + 1e-15
    assert not solution.converged or solution.error <= 1e-5


def test_fixed_steps_report_no_error_but_pass_no_wrong_x():
    solution = qk.solve(*LARGE_COLUMN, steps=10)
    assert solution.residual < 1e-8 and solution.error is None and not solution.converged


@needs_data
def test_the_published_faults():
    for case in json.loads((DATA / "faults.json").read_text()):
        A = np.array(case["A"]["re"]) + 1j * np.array(case["A"]["im"]) if case["x"] is None else case["A"]
        solution = quietly(getattr(qk, case["call"]), A, case["b"], **case["options"])
        assert solution.converged == (case["expect"] != "flagged")
        assert not solution.converged or relative_error(solution.x, case["x"]) < 1e-5


def test_the_default_is_the_linear_run_wherever_that_is_right():
    lucky = np.diag([1, 1e-9]) @ [[1, 1], [1, -1]], [1, 0]
    unseen = [[1, 1], [1, 1 + 1e-9]], [2, 2 + (1 + 1e-9 - 1)]  # its residual cannot show that it is right
    for problem in (system(7, 4), system(3, 6, is_complex=True), lucky, unseen):
        solution = qk.solve(*problem)
        plain = qk.solve(*problem, method="linear", steps=solution.steps)
        assert solution.converged and solution.method == "linear" and solution.choices is None
        close(solution.x, plain.x, 1e-12)


def scaled_system(seed):
    """Small whole numbers, so that a tall system stays exactly consistent."""
    rng = np.random.default_rng(seed)
    m = rng.integers(2, 5)
    n, is_fit = m + rng.integers(0, 4), rng.random() < 0.5
    A = rng.integers(-9, 10, (n, m)) + 12 * np.eye(n, m)
    if rng.random() < 0.5:
        A[:, 0] = 1
        A[0, 1] += 40
    A[:, 1:] += (2 ** rng.integers(15, size=m - 1)) * (rng.random(m - 1) < 0.5)
    rows, columns = 2.0 ** rng.integers(-14, 15, n), 2.0 ** rng.integers(-14, 15, m)
    b = rows * (A @ rng.integers(1, 9, m) + is_fit * rng.standard_normal(n))
    return qk.lstsq if is_fit else qk.solve, rows[:, None] * A * columns, b


def converges_rightly(seed):
    solver, A, b = scaled_system(seed)
    solution, exact = quietly(solver, A, b, max_steps=10**6), exact_fit(A, b)
    lengths = np.linalg.norm(A, axis=0)
    errors = relative_error(solution.x, exact), relative_error(lengths * solution.x, lengths * exact)
    assert not solution.converged or max(errors) <= 1e-5
    return solution.converged


@settings(max_examples=10)
@given(st.integers(1000, 10**6))
@pytest.mark.slow
def test_no_scaling_or_shift_gives_a_wrong_converged_x(seed):
    converges_rightly(seed)


@pytest.mark.slow
def test_nine_in_ten_scaled_systems_converge():
    assert sum(map(converges_rightly, range(200))) >= 180


@pytest.mark.parametrize("solver", [qk.solve, qk.lstsq])
@pytest.mark.parametrize(("n", "m", "rank"), [(3, 6, 3), (6, 4, 2), (5, 5, 4)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.slow
def test_auto_gives_the_solution_nearest_the_start(solver, n, m, rank, is_complex):
    rng = np.random.default_rng(n)
    A = draw(rng, (n, rank), is_complex) @ draw(rng, (rank, m)) * 2.0 ** np.arange(m)
    b, x0 = A @ draw(rng, m) + (solver is qk.lstsq) * draw(rng, n), draw(rng, m)
    solution = solver(scipy.sparse.csr_array(A), b, x0=x0, method="auto")
    close(solution.x, x0 + np.linalg.lstsq(A, b - A @ x0, 1e-10)[0], 1e-5)


@pytest.mark.parametrize("damp", [1e-7, 1e-3, 0.3, 30])
@pytest.mark.parametrize("shape", [(8, 4), (3, 5)])
def test_ridge_on_a_rank_deficient_matrix(shape, damp):
    rng = np.random.default_rng(0)
    A, b = rng.integers(-4, 5, (shape[0], 2)) @ rng.integers(-4, 5, (2, shape[1])), draw(rng, shape[0])
    for options in ({}, {"method": "auto", "x0": np.ones(shape[1])}):
        assert relative_error(qk.lstsq(A, b, damp=damp, **options).x, exact_fit(A, b, damp)) < 1e-5


@pytest.mark.slow
def test_degenerate_systems_under_auto():
    for solver in (qk.solve, qk.lstsq):
        assert not solver([[2, 1], [1, 3]], [0, 0], method="auto").x.any()
        assert not solver(np.zeros((2, 2)), [0, 0], method="auto").x.any()
        close(solver([[0, 0, 0], [2, 0, 1e6], [1, 0, 0]], [0, 3, 1], method="auto").x, [1, 0, 1e-6], 1e-8)
        close(solver([[1, 1]], [0], x0=[3, 1], method="auto").x, [1, -1], 1e-6)
        close(
            solver([[1e150, 1e-150], [1e150, -1e-150]], [3, 1], method="auto").x * [1e150, 1e-150],
            [2, 1],
            1e-6,
        )
    close(qk.lstsq([[1], [1]], [1, -1], method="auto").x, 0)


@pytest.mark.slow
def test_auto_keeps_what_the_user_gave_and_says_what_it_chose():
    A, b = qk.problems.tridiagonal(16).A, np.ones(16)
    free = qk.solve(A, b, method="auto")
    assert free.method == "accelerated" and "multilevel order" in repr(free)
    assert re.search(r"cyclic order, λ = 1\.[5-9]", repr(qk.solve(A[:11, :11], b[:11], method="auto")))
    for options in ({"order": "shuffled", "relaxation": 1.0, "prep": "tree"}, {"gap": 1e-4}, {"tau": 100.0}):
        solution = qk.solve(A, b, method="auto", **options)
        close(solution.x, free.x, 1e-4)
        assert "gap" in options or "tau" in options or "shuffled order, λ = 1, prep tree" in solution.choices
    assert qk.solve(*system(9, 3), method="auto", order="uniform").method == "projective"
    assert qk.solve(np.eye(4), np.ones(4), method="auto", order="cyclic").method == "linear"
    plain = qk.solve(A, b, method="accelerated")
    assert free.resources().cnots < plain.resources().cnots / 2


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated", "auto", None])
@pytest.mark.slow
def test_preconditioners(method):
    A, b = LARGE_COLUMN
    for precondition in ("scale", np.diag([1e-9, 1]), scipy.sparse.diags_array([1e-9, 1])):
        close(qk.solve(A, b, method=method, precondition=precondition, tol=1e-9).x, [1, 3], 1e-5)
    close(qk.lstsq(TIMES, TIMES @ [1, 2], method=method, precondition="scale").x, [1, 2], 1e-4)
    assert not quietly(qk.solve, A, b, method=method, precondition=False, max_steps=10**5).converged
    estimate = qk.overlap(
        HOURS[:2], [1, 2], [0, 3600], method=method, precondition="scale", shots=10**6, tol=1e-9
    )
    assert abs(estimate.value - 1) < 4 * estimate.stderr < 0.1


@pytest.mark.parametrize("method", ["linear", "auto"])
@pytest.mark.slow
def test_a_scaled_run_of_fixed_length_is_a_jax_function(x64, method):
    A = np.array([[1, 1e4], [1, 1e4 + 1], [1, 1e4 + 3]])
    fit = jax.jit(jax.jacfwd(lambda b: qk.lstsq(A, b, method=method, precondition="scale", steps=2000).x))
    np.testing.assert_allclose(fit(np.array([1.0, 3, 2])), np.linalg.pinv(A), rtol=1e-6)


def test_refinement_from_shots():
    A, b, x = qk.problems.gaussian(16, 8)
    solution = qk.solve(A, b, method="auto", shots=10_000, tol=1e-6)
    assert solution.converged and 0 < relative_error(solution.x, x) < 1e-5
    assert 3 < len(solution.encodings()) < 12 and solution.stderr.max() < 1e-4
    with pytest.warns(qk.ConvergenceWarning, match="Raise shots"):
        qk.solve(*qk.problems.gaussian(128, 64)[:2], method="auto", shots=40)


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated", "recursive", "auto"])
def test_a_solution_builds_the_circuit_that_gave_it(method):
    A, b = system(2, 3)
    solution = qk.solve(
        A, b, method=method, steps=3, order="random" if method == "linear" else "shuffled", seed=3
    )
    for own in (solution, pickle.loads(pickle.dumps(solution))):
        (encoding,) = own.encodings()
        column = column_of(encoding)
        close(column / np.linalg.norm(column), solution.x / np.linalg.norm(solution.x))
        close(np.linalg.norm(column / encoding.alpha) ** 2, solution.success_probability)
        assert own.resources() == encoding.resources()


def test_the_cost_of_a_fit_is_that_of_its_rounds():
    solution = qk.lstsq(*FAULTS["hourly readings"][1:3])
    costs = [encoding.resources() for encoding in solution.encodings()]
    assert len(costs) > 1 and solution.resources().cnots == sum(cost.cnots for cost in costs)
    assert solution.history_steps[-1] == solution.steps == len(solution.rows)
    assert jax.jit(lambda s: s)(solution).method == solution.method
    for lost in (jax.tree.map(np.asarray, solution), qk.classical_kaczmarz(*system(2, 2))):
        with pytest.raises(ValueError, match="no circuit to show"):
            lost.resources()


def test_a_solution_pickles_even_if_its_preparation_does_not():
    class Local(qk.preparation.Tree):
        pass

    solution = qk.solve(*system(2, 2), prep=Local())
    close(pickle.loads(pickle.dumps(solution)).x, solution.x)


@pytest.mark.slow
def test_warnings_name_the_right_cause():
    beyond = qk.problems.tridiagonal(700).A, np.ones(700)
    cases = [
        (([[1, 1j], [1, 1j]], [1, 2]), {}, "inconsistent"),
        (([[1, 1j], [1, 1j]], [1, 2]), {"method": "auto"}, "inconsistent"),
        ((HOURS, [20, 21, 21.5, 23.2, 24, 25.1]), {}, "inconsistent"),
        ((HOURS, HOURS @ [-4e5, 2.0**-11]), {"method": "linear"}, "ill-conditioned"),
        (
            beyond,
            {"method": "auto", "order": "cyclic", "max_steps": 10**5},
            r"κ is 2e\+05.*about .e\+.. steps.*precondition",
        ),
    ]
    for problem, options, message in cases:
        with pytest.warns(qk.ConvergenceWarning, match=message):
            assert not qk.solve(*problem, **options).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precondition": np.eye(3)}, r"shape \(3, 3\), but A has 2 columns"),
        ({"precondition": [[1, 2], [2, 4]]}, "singular"),
        ({"precondition": [[1, 0], [np.nan, 1]]}, r"precondition\[1, 0\] is nan"),
        ({"precondition": "jacobi"}, "'scale', None, False or a matrix"),
        ({"method": "auto", "amplify": True}, "amplify belongs"),
        ({"method": "auto", "relaxation": 2}, "between 0 and 2"),
    ],
)
def test_refusals(options, message, compilations):
    with pytest.raises(ValueError, match=message):
        qk.solve(*system(2, 2), **options)
    assert not compilations


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", [qk.solve, qk.lstsq])
@pytest.mark.slow
def test_with_the_kernel_broken_no_method_converges(monkeypatch, solver):
    monkeypatch.setattr("qkaczmarz_pl._steps.tables.Table.step", lambda table, spreads, state, *_: state)
    jax.clear_caches()
    try:
        for method in (None, "auto", "linear", "projective", "accelerated"):
            assert not quietly(solver, HOURS[:2], [1, 2], method=method, max_steps=10**4).converged
            assert not quietly(solver, [[2, 1], [1, 3]], [3, 5], method=method, max_steps=10**4).converged
    finally:
        jax.clear_caches()


def nist(name):
    lines = (DATA / "regression" / f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[1]) for line in lines[:60] if re.match(r"\s+B\d+ ", line)]
    y, x = np.loadtxt(lines[60:]).T
    return np.vander(x, len(certified), True), y, certified


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("name", ["bcsstk01", "LFAT5", "impcol_a", "lp_share1b"])
def test_badly_scaled_public_matrices(name):
    A, b = real_system(name)
    assert relative_error(qk.solve(A, b).x, np.linalg.lstsq(A.toarray(), b)[0]) < 1e-5


@needs_data
@pytest.mark.slow
def test_public_regressions():
    for name in ("Pontius", "Wampler1", "Wampler3", "Wampler5", "Filip"):
        A, b, certified = nist(name)
        np.testing.assert_allclose(qk.lstsq(A, b).x, certified, rtol=1e-5)
    for name, delimiter in (("longley.csv", ","), ("diabetes.tab.txt", None)):
        table = np.loadtxt(DATA / "regression" / name, delimiter=delimiter, skiprows=1)
        A, b = np.column_stack([np.ones(len(table)), table[:, :-1]]), table[:, -1]
        np.testing.assert_allclose(qk.lstsq(A, b).x, exact_fit(A, b), rtol=1e-5)
    A, b = real_system("well1033")[0], scipy.io.mmread(DATA / "matrices" / "well1033_rhs1.mtx").ravel()
    assert relative_error(qk.lstsq(A, b).x, np.linalg.lstsq(A @ np.eye(320), b)[0]) < 1e-5
    with pytest.warns(qk.ConvergenceWarning, match="κ is .* steps"):
        qk.lstsq(*nist("Filip")[:2], precondition="scale", method="auto")


def test_a_relaxation_that_it_chose_by_row_does_not_pass_for_one_by_step():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((5, 4)))[0] * rng.uniform(0.7, 1.5, 4) for _ in "LR")
    A, b = left @ right.T, np.cos(np.arange(5.0))
    fit = qk.lstsq(A, b, method="auto")
    assert "by row" in fit.choices and fit.rounds == 1 and np.allclose(fit.x, np.linalg.pinv(A) @ b)


def test_balancing_does_not_run_away_on_a_tall_sparse_matrix():
    A = qk.problems.sparse(400, 200, 5).A  # one of whose columns has a single entry
    solution = qk.solve(A, A @ np.ones(200), method="auto")
    assert solution.converged and relative_error(solution.x, np.ones(200)) < 1e-6
