"""Calls that could mislead: each gives the right value, or says what is wrong."""

import json
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import example, given, settings, strategies as st
from reference import close, relative_error, state_of, system

import qkaczmarz_pl as qk

A2, B2 = [[2, 1], [1, 3]], [3, 5]


def second_difference(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


def final_states(solution):
    return [state_of([encoding.op()], encoding.num_wires) for encoding in solution.encodings()]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "accelerated", "tol": 1e-3},
        {"method": "accelerated", "steps": 6, "x0": [1, -1]},
        {"method": "accelerated", "tol": 1e-3, "tau": 0.3},
        {"method": "linear", "steps": 3},
        {"method": "projective", "steps": 3},
        {"method": "recursive", "steps": 2},
    ],
    ids=str,
)
def test_decode_recovers_any_global_phase(options, is_complex):
    solution = qk.solve(*system(3, 2, is_complex), **options)
    states = final_states(solution)
    for angle in (0, 3 * np.pi / 4, np.pi, -1):
        close(solution.decode(np.exp(1j * angle) * state for state in states), solution.x, 1e-9)


def test_decode_takes_the_phase_from_the_residual_where_the_reference_vanishes():
    x = np.array([0.6, 0.8j])
    solution = qk.solve(A2, A2 @ x, method="accelerated", tau=1.0)
    close(solution.decode([-1j * state for state in final_states(solution)]), x, 1e-7)
    inverse = qk.qsvt_solve(A2, A2 @ x, tol=1e-2)
    close(inverse.decode([-1j * state for state in final_states(inverse)]), inverse.x, 1e-9)


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated"])
def test_decode_warns_of_states_that_do_not_fit(method):
    solution = qk.solve(A2, B2, method=method, tol=1e-3)
    (state,) = final_states(solution)
    reversed_wires = state.reshape([2] * solution.resources().qubits).T.ravel()
    for wrong in (0 * state, reversed_wires):
        with pytest.warns(UserWarning, match="do not fit the system"):
            solution.decode([wrong])


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated", None])
def test_an_overlap_is_within_its_error_whatever_tol_is(method):
    ones = np.ones(4)
    found = qk.overlap(second_difference(4), ones, ones, error=1e-3, tol=1e-2, method=method)
    assert abs(found.value - 10) < 1e-3
    assert found.simulation == "formula" and "formula" in repr(found)


def test_an_overlap_of_fixed_length_warns_with_both_errors():
    with pytest.warns(qk.ConvergenceWarning, match=r"off by \d.*error=0.001"):
        qk.overlap(second_difference(4), np.ones(4), np.ones(4), error=1e-3, steps=20)


def test_too_fine_an_error_is_refused_before_any_run(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="finer than doubles") as caught:
        patch.setattr("qkaczmarz_pl._simulation.scan.Scan.__init__", None)
        qk.overlap(A2, B2, [1, 1], error=1e-14)
    advised = float(str(caught.value).split()[-3])
    assert abs(qk.overlap(A2, B2, [1, 1], error=advised).value - 2.2) < advised


def insulated(size):
    A = second_difference(size)
    A[0, 0] = A[-1, -1] = 1
    return A


@settings(max_examples=8)
@given(
    size=st.sampled_from([4, 8, 32]),
    misfit=st.sampled_from([1e-6, 1e-2, 15.5]),
    method=st.sampled_from(["accelerated", "projective", "linear", "auto"]),
)
@example(size=32, misfit=1e-6, method="auto")
@pytest.mark.slow
def test_no_error_is_certified_and_false_on_an_inconsistent_singular_system(size, misfit, method):
    A, b = insulated(size), np.arange(size) - (size - 1) / 2 + misfit
    with pytest.warns(qk.ConvergenceWarning):
        solution = qk.solve(scipy.sparse.csr_array(A), b, method=method, max_steps=200_000)
    assert not solution.error < relative_error(solution.x, np.linalg.pinv(A) @ b)


def test_a_null_space_that_swamps_x_is_in_its_error():
    A, b = insulated(32), np.arange(32.0)
    with pytest.warns(qk.ConvergenceWarning):
        solution = qk.solve(scipy.sparse.csr_array(A), b, method="accelerated", max_steps=2_000_000)
    assert solution.error >= relative_error(solution.x, np.linalg.pinv(A) @ b) > 1
    consistent = qk.solve(A, b - b.mean(), method="accelerated")
    assert relative_error(consistent.x, np.linalg.pinv(A) @ b) <= consistent.error < 1e-5


NOISE_ROW = [[1, 0], [0, 1], [1e-15, 0]], [1, 1, 0.01]


@pytest.mark.parametrize(
    "call",
    [
        lambda A, b: qk.solve(A, b, steps=30, relaxation=0.25),
        lambda A, b: qk.solve(A, np.c_[b, b], steps=30, relaxation=0.25),
        lambda A, b: qk.solve(A, b, steps=30, relaxation=0.25, precondition="scale"),
        lambda A, b: qk.classical_kaczmarz(A, b, steps=30, relaxation=0.25),
        lambda A, b: qk.sweep(A, b, steps=30, relaxations=[0.25]),
        lambda A, b: qk.overlap(A, b, [1, 1], steps=30, relaxation=0.25),
    ],
)
def test_a_fixed_run_that_ends_far_worse_names_the_row(call):
    with pytest.warns(qk.ConvergenceWarning, match="Row 2 of A has the length 1e-15"):
        call(*NOISE_ROW)
    close(qk.lstsq(*NOISE_ROW).x, [1, 1], 1e-6)


def test_an_operator_for_b_keeps_its_columns_and_warns():
    A, operator = second_difference(4), qml.H(0) @ qml.H(1)
    with pytest.warns(UserWarning, match="the state that it prepares") as heard:
        x = qk.solve(A, operator).x
    assert len(heard) == 1
    close(A @ x, qml.matrix(operator), 1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "accelerated"}, {"method": "projective", "steps": 900}])
def test_complex_levels_of_a_real_system_give_a_real_x(options):
    A, R = second_difference(4), np.kron(np.eye(2), [[1, 1j]])
    x = qk.solve(A, np.ones(4), restrictions=[R], **options).x
    assert x.dtype == float
    close(x, [2, 3, 3, 2], 1e-5)
    assert qk.solve(A2, B2, precondition=[[1, 1j], [0, 1]], method=options.get("method")).x.dtype == float


@pytest.mark.slow
def test_what_turns_off_a_stencils_own_steps_is_named():
    A, run = qk.Stencil([-1, 3, -1], 16), {"method": "accelerated", "tol": 1e-3}
    with pytest.warns(UserWarning, match="Passing prep turns off"):
        rows = qk.encode(A, 1, prep="tree", **run).resources()
    assert rows == qk.encode(A, 1, prep="tree", order="shuffled", **run).resources()
    assert rows.cnots > qk.encode(A, 1, **run).resources().cnots
    with pytest.warns(UserWarning, match="Passing precondition turns off"):
        qk.solve(A, 1, precondition=False, **run)
    with pytest.warns(UserWarning, match="written out row by row"):
        qk.encode(A, 1, prep="sparse", order="multilevel", steps=1)


def with_a_hub(size):
    A = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    A[7, :] = A[:, [7]] = 1e-3
    A[7, 7] = 3
    return A.tocsr()


@pytest.mark.slow
def test_a_hub_leaves_the_levels_sparse():
    A, b = with_a_hub(3000), np.ones(3000)
    solution = qk.solve(A, b, order="multilevel")
    assert relative_error(solution.x, scipy.sparse.linalg.spsolve(A, b)) < 1e-6
    assert float(solution.choices.split(" times")[0].split()[-1]) < 10


def test_restrictions_that_would_fill_a_level_are_left_out():
    A = with_a_hub(3000)
    R = scipy.sparse.eye_array(3000).tolil()[::2]
    R[:, [7]] = 1
    with pytest.warns(UserWarning, match=r"restrictions\[0\] would make a level"):
        solution = qk.solve(A, np.ones(3000), restrictions=[R], method="projective", tau=50.0, steps=10)
    assert "no levels" in solution.choices


@pytest.mark.parametrize(
    "call",
    [
        lambda A: qk.solve(A, [1], method="auto"),
        lambda A: qk.solve(A, [1], precondition="scale"),
        lambda A: qk.lstsq(A, [1]),
        lambda A: qk.lstsq(A, [1], method="auto", damp=1.0),
        lambda A: qk.encode(A, [1], order="multilevel", steps=1),
        lambda A: qk.tune_relaxation(A, steps=2),
    ],
)
def test_a_matrix_that_is_too_wide_is_refused_before_anything_is_allocated(call):
    A = scipy.sparse.csr_array(([1.0], [5], [0, 1]), shape=(1, 2**29))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="takes 31 qubits"):
            call(A)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_pyamg_prints_nothing_into_the_json(tmp_path):
    A = qk.problems.poisson((8, 8)).A.tocsr().toarray() - 2 * np.eye(64)
    np.savetxt(tmp_path / "a.txt", np.c_[A, A @ np.ones(64)])
    words = ["solve", tmp_path / "a.txt", "--order", "multilevel", "--json"]
    result = subprocess.run([sys.executable, "-m", "qkaczmarz_pl", *words], capture_output=True, text=True)
    assert len(json.loads(result.stdout)["x"]) == 64


def test_advice_on_a_huge_grid_fits_the_case():
    with pytest.raises(ValueError, match=r"weights have shape \(5,\).*order='blocks'"):
        qk.encode(qk.Stencil([1, -4, 7, -4, 1], 2**30), 1, order="multilevel")
    point = scipy.sparse.coo_array(([1.0], ([3], [0])), shape=(2**30, 1))
    with pytest.raises(ValueError, match="b must be one number"):
        qk.encode(qk.Stencil([-1, 2, -1], 2**30), point, order="multilevel")


@pytest.mark.parametrize("size", [1e-300, 1e300])
@pytest.mark.parametrize("order", ["multilevel", pytest.param("blocks", marks=pytest.mark.slow)])
def test_the_size_of_the_weights_changes_no_circuit(size, order):
    def circuit(factor):
        return qk.encode(qk.Stencil(factor * np.array([-1, 3, -1]), 2**30), factor, order=order, tol=1e-3)

    assert circuit(size).resources().cnots == circuit(1.0).resources().cnots
    assert circuit(size).alpha == pytest.approx(2**15, rel=0.05)


def test_a_norm_past_a_double_is_named():
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="does not fit a double"):
        qk.encode(qk.Stencil(1e-300 * np.array([-1, 2, -1]), 2**30), 1, order="multilevel", tol=1e-3)


@pytest.mark.slow
def test_blocks_and_levels_take_the_accelerated_method_by_themselves():
    A = qk.Stencil([-1, 2, -1], 16)
    for order in ("blocks", "multilevel"):
        named = qk.encode(A, 1, order=order, method="accelerated", tol=1e-3)
        assert qk.encode(A, 1, order=order, tol=1e-3).resources() == named.resources()
        assert qk.sweep(A, np.ones(16), steps=8, order=order).method == "accelerated"
