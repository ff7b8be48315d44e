"""`solve` on every kind of system and input, and its stopping rule."""

import dataclasses
import json
import subprocess
import sys
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st
from reference import DATA, SOLVABLE, close, column_of, draw, kaczmarz, needs_data, real_system, system

import qkaczmarz_pl as qk
from qkaczmarz_pl._steps.rows import kernel as tables

SMALL, RHS, ANSWER = [[2, 1], [1, 3]], [3, 5], [0.8, 1.4]
ORDERS = ["shuffled", "cyclic", "uniform", "random"]


def with_condition(n, m, singular_values, rng, is_complex=False):
    left, right = (np.linalg.qr(draw(rng, (size, len(singular_values)), is_complex))[0] for size in (n, m))
    return left * singular_values @ right.conj().T


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 9), st.booleans(), st.sampled_from(ORDERS))
@pytest.mark.parametrize("method", ["linear", "projective"])
def test_any_shape_and_rank_gives_the_minimum_norm_solution(method, n, m, rank, is_complex, order):
    rng = np.random.default_rng([n, m, rank])
    A = with_condition(n, m, rng.uniform(1, 4, min(n, m, rank)), rng, is_complex)
    b = A @ draw(rng, m, is_complex)
    solution = qk.solve(A, b, order=order, method=method)
    assert solution.converged and solution.x.dtype == (complex if is_complex else float)
    close(solution.x, np.linalg.lstsq(A, b, rcond=1e-10)[0], 1e-6)
    close(solution.residual, np.linalg.norm(A @ solution.x - b) / np.linalg.norm(b), 1e-14)


@pytest.mark.quick
@pytest.mark.parametrize(
    "convert",
    [
        lambda v: v,
        np.array,
        lambda v: np.array(v, np.float32),
        lambda v: np.array(v, np.uint8),
        lambda v: np.array(v, object) * Fraction(1),
        jnp.array,
        lambda v: jnp.array(v, jnp.bfloat16),
        lambda v: scipy.sparse.coo_matrix(np.reshape(v, (2, -1))),
        lambda v: scipy.sparse.lil_array(np.reshape(v, (2, -1))),
        lambda v: np.asfortranarray(np.reshape(v, (2, -1))),
    ],
)
def test_input_types_give_double_precision(convert):
    solution = qk.solve(convert(SMALL), convert(RHS), tol=1e-13)
    assert solution.x.dtype == np.float64 and solution.x.shape == (2,)
    close(solution.x, ANSWER, 1e-12)


@pytest.mark.parametrize("method", ["linear", "projective"])
@pytest.mark.parametrize("sparse", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("of_A", "of_b"), [(1e150, 1e150), (1e-150, 1e-150), (1e150, 1e-150), (1e-150, 1e150)]
)
def test_extreme_scales(of_A, of_b, sparse, method):
    solution = qk.solve(sparse(of_A * np.array(SMALL)), of_b * np.array(RHS), method=method)
    assert solution.converged and 0 < solution.success_probability < 1
    close(solution.x / (of_b / of_A), ANSWER, 1e-6)


def test_a_tiny_row_counts_as_much_as_a_huge_one():
    weights = np.array([1e150, 1e-150])
    close(qk.solve(weights[:, None] * SMALL, weights * RHS).x, ANSWER, 1e-6)


@pytest.mark.parametrize("method", ["linear", "projective"])
def test_degenerate_systems(method):
    close(qk.solve([[0, 0], [2, 1], [2, 1], [1, 3]], [0, 3, 3, 5], method=method).x, ANSWER, 1e-6)
    close(qk.solve([[-4]], [2], method=method).x, [-0.5], 1e-7)
    for A in (SMALL, np.zeros((2, 2))):
        for steps in (None, 3):
            zero = qk.solve(A, [0, 0], method=method, steps=steps)
            assert zero.converged and zero.success_probability == 0 and not zero.x.any()
    close(qk.solve([[1, 1]], [0], x0=[3, 1], method=method).x, [1, -1], 1e-7)
    close(qk.solve(SMALL, RHS, x0=-np.array(ANSWER), method=method).x, ANSWER, 1e-6)


def test_inputs_are_left_unchanged():
    A = scipy.sparse.csr_array(([1.0, 1.0, 0.0, 1.0, 3.0], [0, 0, 1, 0, 1], [0, 3, 5]))
    dense, b, x0, relaxation = A.toarray(), np.array([3.0, 5.0]), np.ones(2), np.ones(4)
    before = [array.copy() for array in (A.data, A.indices, dense, b, x0, relaxation)]
    for solver in (qk.solve, qk.lstsq, qk.classical_kaczmarz, qk.encode):
        solver(A, b, x0=x0, relaxation=relaxation)
        solver(dense, b, x0=x0, relaxation=relaxation)
    for old, new in zip(before, (A.data, A.indices, dense, b, x0, relaxation), strict=True):
        np.testing.assert_array_equal(old, new)


@pytest.mark.parametrize("order", ORDERS)
def test_orders(order):
    A = np.diag([1.0, 0.0, 2.0, 3.0])
    rows = qk.solve(A, [1, 0, 1, 1], order=order, steps=9000, seed=4).rows
    expected = np.array([1, 0, 4, 9]) / 14 if order == "random" else np.array([1, 0, 1, 1]) / 3
    close(np.bincount(rows) / 9000, expected, 0.02)
    whole_sweeps = (np.sort(rows.reshape(-1, 3)) == [0, 2, 3]).all()
    assert whole_sweeps == (order in ("shuffled", "cyclic"))
    np.testing.assert_array_equal(
        qk.classical_kaczmarz(A, [1, 0, 1, 1], order=order, steps=50, seed=4).rows, rows[:50]
    )
    assert (qk.solve(A, [1, 0, 1, 1], order=order, steps=50).rows == rows[:50]).all() == (order == "cyclic")


def test_a_sequence_of_rows_repeats_or_is_cut():
    assert qk.solve(SMALL, RHS, order=[1, 1, 0], steps=5).rows.tolist() == [1, 1, 0, 1, 1]
    assert qk.solve(SMALL, RHS, order=[1, 1, 0], steps=2).rows.tolist() == [1, 1]


@pytest.mark.parametrize("method", ["linear", "projective"])
def test_rerunning_with_the_steps_found_gives_the_same_result(method):
    A, b = system(6, 6, seed=3)
    first = qk.solve(A, b, method=method, relaxation=1.2, seed=5)
    again = qk.solve(A, b, method=method, relaxation=1.2, seed=5, steps=first.steps)
    close(again.x, first.x, 1e-11)
    assert again.success_probability == pytest.approx(first.success_probability, rel=1e-10)
    assert again.converged and (again.rows == first.rows).all()


def test_history_holds_the_residuals_of_the_iterates():
    A, b = system(6, 4)
    for steps in (None, 250):
        solution = qk.solve(A, b, steps=steps)
        iterates = np.array([kaczmarz(A, b, solution.rows[:k]) for k in solution.history_steps])
        close(solution.history, np.linalg.norm(iterates @ A.T - b, axis=1) / np.linalg.norm(b))
        assert solution.history_steps[-1] == solution.steps


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("spectrum", [[1, 1 / 150], [1] * 7 + [1 / 150], np.geomspace(1, 1 / 150, 12)])
def test_default_budget_covers_a_condition_number_of_150(spectrum, order):
    rng, m = np.random.default_rng(1), len(spectrum)
    A, x = with_condition(m, m, np.array(spectrum), rng), draw(rng, m)
    solution = qk.solve(A, A @ x, order=order)
    assert solution.converged
    close(solution.x, x, 1e-5)


@pytest.mark.parametrize("solver", [partial(qk.solve, method="linear"), qk.classical_kaczmarz])
@pytest.mark.parametrize("order", ["shuffled", "cyclic"])
def test_hopeless_runs_stop_early_and_name_the_cause(solver, order):
    A, b = system(12, 4)
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent.*lstsq") as caught:
        noisy = solver(A, b + 0.1 * draw(np.random.default_rng(7), 12), order=order)
    assert caught[0].filename == __file__
    hard = with_condition(6, 6, np.geomspace(1, 1e-5, 6), np.random.default_rng(0))
    with pytest.warns(qk.ConvergenceWarning, match="ill-conditioned"):
        slow = solver(hard, np.ones(6), order=order)
    assert not noisy.converged and not slow.converged and max(noisy.steps, slow.steps) < 10**6


@pytest.mark.parametrize(
    ("A", "b"), [([[1], [1]], [1, -1]), ([[1], [1], [2]], [1, 2, 0]), (system(12, 4)[0], np.arange(12))]
)
def test_projective_on_an_inconsistent_system(A, b):
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent.*lstsq"):
        solution = qk.solve(A, b, method="projective")
    assert not solution.converged and solution.success_probability < 1e-20


def test_a_fading_projective_state_keeps_its_iterate():
    A, b = system(12, 4)
    b = b + 0.3 * draw(np.random.default_rng(7), 12)
    solution, z = qk.solve(A, b, method="projective", tau=1.0, steps=200_000), np.eye(5)[4]
    for rows in solution.rows.reshape(200, -1):
        z = kaczmarz(np.column_stack([A, -b]), np.zeros(12), rows, x0=z / np.linalg.norm(z))
    close(solution.x, z[:4] / z[4], 1e-8)
    assert solution.success_probability == 0


def test_tau_survives_a_pilot_that_misses_the_row_that_matters():
    A, b = np.tile([1.0, 0.0], (2000, 1)), np.zeros(2000)
    A[777], b[777] = [0, 1], 5
    solution = qk.solve(A, b, method="projective")
    close(solution.x, [0, 5], 1e-6)
    close(solution.success_probability, 0.25, 1e-6)


@pytest.mark.parametrize("tau", [1e-6, 1e-30, 1e-90])
def test_a_tau_far_too_small_is_named_as_the_cause(tau):
    with pytest.warns(qk.ConvergenceWarning, match="tau=.* far below the norm of x"):
        assert not qk.solve(*system(16, 8), method="projective", tau=tau).converged


def test_a_small_tau_loses_no_digits():
    close(qk.solve([[3, 4]], [5], method="projective", tau=1e-7, steps=1).x, [0.6, 0.8], 1e-14)


def test_budget_and_unreachable_tolerance():
    A, b = system(8, 8)
    with pytest.warns(qk.ConvergenceWarning, match="all that max_steps allows"):
        assert qk.solve(A, b, max_steps=30).steps == 30
    with pytest.warns(qk.ConvergenceWarning, match="rounding"):
        assert qk.solve(*system(16, 8), tol=1e-19).steps < 10**6
    assert not qk.solve(A, b, steps=3).converged  # and no warning


@pytest.mark.parametrize("is_complex", [False, True])
def test_rows_worked_out_in_the_step_match_the_loop_and_the_gates(monkeypatch, is_complex):
    monkeypatch.setattr(tables, "_MAX_PRECOMPUTED", 0)
    A, b = system(9, 13, is_complex)
    A *= np.random.default_rng(0).random(A.shape) < 0.3
    b *= A.any(axis=1)
    for given_as in (A, scipy.sparse.csr_array(A)):
        solution = qk.solve(given_as, b, steps=40, relaxation=1.4)
        close(solution.x, kaczmarz(A, b, solution.rows, 1.4))
    close(solution.x, column_of(qk.encode(A, b, steps=40, relaxation=1.4), decomposed=True))


@pytest.mark.quick
def test_a_second_system_of_the_same_shape_compiles_nothing(compilations):
    qk.solve(*system(23, 11, seed=0), steps=5)
    assert compilations
    compilations.clear()
    A, b = system(23, 11, seed=1)
    qk.solve(A, b, steps=10_000, relaxation=1.5, seed=2)
    qk.solve(scipy.sparse.csr_array(A), b, method="projective")
    assert not compilations


def test_solution_is_a_frozen_pytree_that_prints_well():
    solution = qk.solve(SMALL, RHS)
    close(jax.tree.map(lambda leaf: 2 * leaf, solution).x, 2 * solution.x)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.x = None
    assert "x=[0.8, 1.4]" in repr(solution) and len(repr(qk.solve(SMALL, RHS, method="linear"))) < 200


def test_progress_bar_and_interrupt(capsys, monkeypatch):
    qk.solve(SMALL, RHS)
    assert not capsys.readouterr().err
    qk.solve(SMALL, RHS, steps=10, progress=True)
    assert "Kaczmarz" in capsys.readouterr().err
    # Python hears Ctrl-C between compiled calls, so no call may be long.
    lengths, advance = [], qk._simulation.scan.Scan.advance
    monkeypatch.setattr(
        qk._simulation.scan.Scan,
        "advance",
        lambda *args: (lengths.append(len(args[1].rows)), advance(*args))[1],
    )
    qk.solve(SMALL, RHS, steps=10**6)
    assert sum(lengths) == 10**6 and max(lengths) <= 4096


@pytest.mark.quick
def test_using_the_package_changes_no_global_setting():
    script = """
import warnings, jax, numpy as np, pennylane as qml
def settings():
    state = np.random.get_state()
    return (dict(jax.config.values), np.geterr(), np.get_printoptions(), state[1].tolist(), state[2],
            qml.decomposition.enabled_graph(), qml.capture.enabled())
before = settings()
import qkaczmarz_pl as qk
qk.solve([[2, 1], [1, 3]], [3, 5], shots=100, steps=3)
qk.qsvt_solve([[2, 1], [1, 3]], [3, 5])
after = settings()
assert all(after[0][name] == value for name, value in before[0].items()) and after[1:] == before[1:]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("order", ["uniform", "random"])
def test_step_estimate_bounds_the_mean_error(order):
    A, b = system(12, 5)
    steps = qk.estimate_steps(A, tol=1e-2, order=order)
    x = np.linalg.lstsq(A, b)[0]
    errors = [qk.classical_kaczmarz(A, b, steps=steps, order=order, seed=seed).x - x for seed in range(100)]
    assert 1e-4 < np.sqrt(np.mean(np.square(errors)) * 5) / np.linalg.norm(x) < 1e-2


@needs_data
def test_systems_on_which_other_solvers_failed():
    def read(value):
        return (
            np.array(value["re"]) + 1j * np.array(value["im"]) if isinstance(value, dict) else np.array(value)
        )

    for report in json.loads((DATA / "reports.json").read_text()):
        A, b = read(report["A"]), read(report["b"])
        close(qk.solve(A, b).x, np.linalg.lstsq(A, b)[0], 1e-5)


@needs_data
@pytest.mark.parametrize("name", SOLVABLE)
def test_real_matrices(name):
    A, b = real_system(name)
    expected, projective = np.linalg.lstsq(A.toarray(), b)[0], qk.solve(A, b, method="projective")
    close(qk.solve(A, b).x, expected, 1e-5)
    close(projective.x, expected, 1e-5)
    assert projective.success_probability >= 0.2


@needs_data
def test_the_plain_iteration_gives_up_on_bcsstk01():
    with pytest.warns(qk.ConvergenceWarning, match="ill-conditioned"):
        solution = qk.solve(*real_system("bcsstk01"), method="linear")
    assert not solution.converged and solution.steps < 5 * 10**6
