"""Coarse equations for sparse matrices: order="multilevel" and restrictions."""

import json
import re
import warnings

import jax
import numpy as np
import pyamg
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings, strategies as st
from reference import (
    assert_counts,
    close,
    column_of,
    homogeneous,
    needs_data,
    real_system,
    relative_error,
    system,
)
from scipy.sparse.linalg import spsolve

import qkaczmarz_pl as qk
from qkaczmarz_pl._cli.main import main

LEVELS = {"method": "accelerated", "order": "multilevel"}


def plane(*sides):
    return sp.csr_array(pyamg.gallery.poisson(sides))


def walled(side, conductance=None):
    """The five-point Laplacian with no flow through its edges."""
    slope, same = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    G = sp.vstack([sp.kron(slope, same), sp.kron(same, slope)], "csr")
    weights = np.ones(G.shape[0]) if conductance is None else 2 / (abs(G) @ (1 / conductance))
    return sp.csr_array(G.T @ sp.diags_array(weights) @ G)


def singular(side=51):
    b = np.random.default_rng(0).standard_normal(side**2)
    A, b = walled(side), b - b.mean()
    x = np.append(0, spsolve(A[1:, 1:], b[1:]))
    return A, b, x - x.mean()


def held(side, by_penalty):
    line = np.arange(side**2) // side
    is_held, values = 1.0 * (line % (side - 1) == 0), 1.0 * (line == 0)
    inside = walled(side, None if by_penalty else np.where(line // 4 % 2, 1e4, 1.0))
    exact = sp.csr_array(sp.diags_array(1 - is_held) @ inside + sp.diags_array(is_held))
    x = spsolve(exact, values)
    return (
        (sp.csr_array(inside + sp.diags_array(1e30 * is_held)), 1e30 * values, x)
        if by_penalty
        else (exact, values, x)
    )


def bus():
    A, b = real_system("494_bus")
    return A, b, np.linalg.solve(A.toarray(), b)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [singular, lambda: held(49, True), lambda: held(32, False), pytest.param(bus, marks=needs_data)],
    ids=["singular", "penalty", "bands", "494_bus"],
)
def test_the_default_solves_meshes_and_networks(make):
    A, b, x = make()
    solution = qk.solve(A, b)
    assert solution.converged and relative_error(solution.x, x) < 1e-5
    assert re.search(r"\d+ levels with [\d.]+ times the entries", solution.choices)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gain"), [("airfoil", 4), ("knot", 25), ("plane", 8)])
def test_levels_cut_the_cnots(name, gain):
    A = plane(32, 32) if name == "plane" else pyamg.gallery.load_example(name)["A"]
    b, options = np.ones(A.shape[0]), {"method": "accelerated", "tol": 1e-3}
    plain = min(qk.encode(A, b, prep=prep, **options).resources().cnots for prep in ("tree", "auto"))
    assert gain * qk.encode(A, b, order="multilevel", **options).resources().cnots < plain


@pytest.mark.slow
def test_the_sweeps_hardly_grow_with_the_mesh():
    runs = [qk.solve(plane(side, side), np.ones(side**2), **LEVELS) for side in (32, 256)]
    small, large = (run.steps / (run.rows.max() + 1) for run in runs)
    assert all(run.converged for run in runs) and large <= 2 * small


def stretched():
    widths = 1.25 ** np.arange(25)
    line = sp.diags_array(
        [-1 / widths[1:-1], 1 / widths[:-1] + 1 / widths[1:], -1 / widths[1:-1]], offsets=[-1, 0, 1]
    )
    mass = sp.diags_array((widths[:-1] + widths[1:]) / 2)
    return sp.kron(line, mass) + sp.kron(mass, line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "A",
    [
        stretched(),
        plane(9, 9, 9),
        plane(24, 24)
        + sp.kron(sp.eye_array(24), sp.diags_array([-2.0, 2.0], offsets=[-1, 0], shape=(24, 24))),
        plane(24, 24) - (0.3 + 0.1j) * sp.eye_array(576),
        -1e-200 * plane(20, 20),
    ],
    ids=["stretched", "cube", "convection", "complex shift", "negative and tiny"],
)
def test_other_equations(A):
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    solution = qk.solve(A, A @ x, order="multilevel")
    assert solution.converged and "levels with" in solution.choices and relative_error(solution.x, x) < 1e-5


@pytest.mark.slow
def test_levels_do_not_hide_a_nearly_singular_block():
    A = sp.block_diag([plane(48, 48), [[1, 1], [1, 1 + 1e-8]]], "csr")
    x = np.append(np.ones(48**2), [5, -3])
    with warnings.catch_warnings(action="ignore", category=qk.ConvergenceWarning):
        solution = qk.solve(A, A @ x)
    assert not solution.converged or relative_error(solution.x, x) < 1e-5
    regular = sp.block_diag([plane(48, 48), [[1, 1], [1, 2]]], "csr")
    solution = qk.solve(regular, regular @ x)
    assert solution.converged and relative_error(solution.x, x) < 1e-5


@pytest.mark.slow
def test_a_warning_says_that_levels_were_tried():
    with pytest.warns(qk.ConvergenceWarning, match="Levels were tried, and are not enough"):
        qk.solve(plane(24, 24), np.ones(576), max_steps=5000)


@settings(max_examples=6)
@given(st.integers(2, 5), st.integers(2, 40), st.booleans(), st.integers(0, 99))
def test_own_levels_are_more_rows_for_a_plain_loop(n, m, is_complex, seed):
    (A, b), rng = system(n, m, is_complex, seed), np.random.default_rng(seed)
    first, second = rng.standard_normal((2, n)), sp.csr_array(rng.standard_normal((1, 2)))
    left = np.vstack([np.eye(n), first, second @ first])
    z = homogeneous(left @ A, left @ b, 2.0, np.arange(12) % len(left), 1.3)
    options = {"method": "projective", "restrictions": [first, second], "tau": 2.0, "steps": 12}
    close(qk.solve(A, b, relaxation=1.3, **options).x, 2 * z[:-1] / z[-1])
    close(jax.jit(lambda r: qk.solve(A, b, relaxation=r, **options).x)(1.3), 2 * z[:-1] / z[-1], 1e-4)


LINE = plane(8)


def test_the_gates_equal_the_kernel():
    options, b = LEVELS | {"steps": 60}, np.arange(8.0)
    kernel, encoding = qk.solve(LINE, b, **options), qk.encode(LINE, b, **options)
    assert "levels with" in kernel.choices and encoding.resources() == kernel.resources()
    close(qk.solve(LINE, b, simulation="gates", device="lightning.qubit", **options).x, kernel.x, 1e-9)
    column = column_of(encoding)
    close(column / np.linalg.norm(column), kernel.x / np.linalg.norm(kernel.x))
    assert_counts(encoding)
    assert encoding.to_openqasm().count("\ncx ") == encoding.resources().cnots


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_with_the_kernel_broken_nothing_converges(monkeypatch):
    monkeypatch.setattr(
        "qkaczmarz_pl._steps.levels.stacked_kernel.LongRows.conjugate",
        lambda _, row, x, middle: x + 0 * middle(x[0]),
    )
    jax.clear_caches()
    try:
        for method in (None, "projective", "accelerated"):
            with pytest.warns(qk.ConvergenceWarning):
                assert not qk.solve(
                    LINE, np.ones(8), order="multilevel", method=method, max_steps=10**4
                ).converged
    finally:
        jax.clear_caches()


@pytest.mark.slow
def test_gradients_in_b_and_the_relaxation(x64):
    A, b, c = plane(9, 9), np.cos(np.arange(81.0)), np.sin(np.arange(81.0))

    def value(b, relaxation):
        return qk.solve(A, b, relaxation=relaxation, steps=500, tau=30.0, gap=0.2, **LEVELS).x @ c

    in_b, in_relaxation = jax.jit(jax.grad(value, (0, 1)))(b, 1.2)
    assert in_b @ c == pytest.approx((value(b + 1e-5 * c, 1.2) - value(b - 1e-5 * c, 1.2)) / 2e-5, rel=1e-6)
    assert in_relaxation == pytest.approx((value(b, 1.2 + 1e-5) - value(b, 1.2 - 1e-5)) / 2e-5, rel=1e-5)


@pytest.mark.slow
def test_columns_a_start_shots_sweeps_and_tuning():
    b = np.c_[np.ones(8), np.arange(8)]
    x = np.linalg.solve(LINE.toarray(), b)
    close(qk.solve(LINE, b, x0=np.ones(8), **LEVELS).x, x, 1e-5)
    measured = qk.solve(LINE, b[:, 0], shots=10**5, steps=200, **LEVELS)
    assert (abs(measured.x - x[:, 0]) < 4 * measured.stderr).all() and measured.stderr.max() < 0.5
    close(qk.sweep(LINE, b, steps=400, **LEVELS).x[0, 0].T, x, 1e-5)
    losses = qk.tune_relaxation(LINE, iterations=20, **LEVELS).losses
    assert losses[-1] < losses[0]


@pytest.mark.slow
def test_an_inconsistent_system_is_flagged_and_lstsq_fits_it():
    A, b, x = singular(12)
    for method in (None, "accelerated"):
        with pytest.warns(qk.ConvergenceWarning, match="inconsistent"):
            qk.solve(A, b + 1, order="multilevel", method=method)
    close(qk.lstsq(A, b + 1, order="multilevel").x, x, 1e-6)
    tall, sums = system(9, 3)[0], np.kron(np.eye(3), np.ones(3))
    close(qk.lstsq(tall, np.arange(9), restrictions=[sums]).x, np.linalg.lstsq(tall, np.arange(9))[0], 1e-6)


def test_the_input_is_left_alone_and_runs_repeat():
    A = sp.csr_matrix(plane(6, 6))
    A.indices[:3], A.data[:3], A.has_sorted_indices = A.indices[2::-1].copy(), A.data[2::-1].copy(), False
    before, state = A.indices.copy(), np.random.get_state()[1].copy()
    first, second = (qk.solve(A, np.ones(36), **LEVELS) for _ in range(2))
    assert first.converged and (first.x == second.x).all()
    assert (A.indices == before).all() and (np.random.get_state()[1] == state).all()


@pytest.mark.parametrize("A", [np.diag([1.0, 2, 3, 4]), system(5, 3)[0]], ids=["diagonal", "tall"])
def test_without_levels_it_says_so_and_sweeps_the_rows(A):
    with pytest.warns(UserWarning, match="No levels were found"):
        solution = qk.solve(A, A.sum(axis=1), **LEVELS)
    assert "no levels" in solution.choices
    close(solution.x, 1, 1e-6)


def test_a_warning_says_that_levels_were_not_tried():
    with pytest.warns(qk.ConvergenceWarning, match="Levels were not tried: A does not look like a mesh"):
        qk.solve([[1, 1], [1, 1 + 1e-9]], [1, 2], method="auto", precondition=False)


def test_a_system_that_gains_nothing_builds_no_levels(monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._setup.choosing.levels.hierarchies", None)
    A = plane(8, 8) + 2 * sp.eye_array(64)
    with warnings.catch_warnings(action="error"):
        assert qk.solve(A, np.ones(64), method="auto").converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"restrictions": [np.ones((8, 2))]}, r"restrictions\[0\] has shape \(8, 2\), but A has 8 rows.*P.T"),
        ({"restrictions": [np.ones((2, 8)), np.ones((1, 3))]}, r"but restrictions\[0\] has 2 rows"),
        ({"restrictions": [np.full((1, 8), np.nan)]}, r"restrictions\[0\]\[0, 0\] is nan"),
        ({"restrictions": np.ones((2, 8))}, "must be a list of matrices"),
        ({"restrictions": [], "order": "cyclic"}, "the levels of order='multilevel'"),
        ({"order": "multilevel", "method": "linear"}, "needs method='projective' or 'accelerated'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qk.solve(LINE, np.ones(8), **options)


def test_the_command_line(tmp_path, capsys):
    scipy.io.mmwrite(tmp_path / "a.mtx", sp.hstack([LINE, np.ones((8, 1))]))
    assert main(["solve", str(tmp_path / "a.mtx"), "--order", "multilevel", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert "levels with" in report["choices"] and report["cnots"] > 0
    close(LINE @ report["x"], 1, 1e-6)
