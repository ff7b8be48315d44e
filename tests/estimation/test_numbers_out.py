"""`expval`, `overlap` on circuits, and what a call costs."""

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from reference import system

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

A = system(4, 4)[0] + 4 * np.eye(4)
B = np.array([1.0, -2, 3, 0.5])
WORDS = qml.Z(0) @ qml.X(1) - 0.5 * qml.Y(0) @ qml.Y(1) + 0.3 * qml.Z(0) + 2 * qml.I(0)
OBSERVABLES = {
    "words": WORDS,
    "Hermitian": qml.Hermitian([[1, 2 - 1j], [2 + 1j, -1]], 1),
    "projector": qml.Projector([1, 0], [1, 0]),
    "sparse": qml.SparseHamiltonian(scipy.sparse.csr_matrix(np.diag([1.0, 2, 3, 4])), [1, 0]),
    "product": qml.H(0) @ qml.Z(1),
}


def mean(observable, x):
    return np.vdot(x, qml.matrix(observable, wire_order=[0, 1]) @ x).real


@pytest.mark.parametrize("name", OBSERVABLES)
def test_any_observable_in_three_ways(name):
    observable, b = OBSERVABLES[name], B + 1j * B[::-1]
    exact = mean(observable, np.linalg.solve(A, b))
    assert qk.expval(A, b, observable) == pytest.approx((exact, 0), abs=1e-6)
    value, stderr = qk.expval(A, b, observable, shots=10**7)
    assert abs(value - exact) < 4 * stderr < 0.05
    estimate = qk.expval(A, b, observable, error=1e-3)
    assert abs(estimate.value - exact) < 1e-3 and isinstance(estimate.value, float)
    assert estimate.simulation == "formula" and estimate.cnots > estimate.calls > 1000


@pytest.mark.parametrize(
    ("function", "last", "exact"), [(qk.overlap, np.ones(4), 10), (qk.expval, qml.X(1), 24)]
)
@pytest.mark.parametrize("method", ["linear", "accelerated"])
def test_shots_warn_of_a_bias_that_their_error_bar_hides(function, last, exact, method):
    rod = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)  # so x is [2, 3, 3, 2]
    options = {"shots": 10**9, "method": method}
    with pytest.warns(qk.ConvergenceWarning, match="which stderr=.* leaves out. Lower tol"):
        value, stderr = function(rod, np.ones(4), last, tol=0.1, **options)
    assert abs(value - exact) > 10 * stderr
    value, stderr = function(rod, np.ones(4), last, tol=1e-6, **options)
    assert abs(value - exact) < 4 * stderr < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linear", "projective", "accelerated"])
def test_the_error_bars_cover_as_often_as_they_claim(method):
    exact = mean(WORDS, np.linalg.solve(A, B))
    options = {"method": method, "order": "cyclic", "tol": 1e-6}
    values, errors = np.array([qk.expval(A, B, WORDS, shots=10**5, seed=s, **options) for s in range(200)]).T
    scores = (values - exact) / errors
    assert 0.85 < scores.std() < 1.15 and 0.91 <= np.mean(abs(scores) < 2) <= 0.99
    runs = [qk.expval(A, B, WORDS, error=0.01, seed=s, simulation="kernel", **options) for s in range(60)]
    values, errors = np.array(runs).T
    assert np.mean(abs(values - exact) < 0.01) >= 0.95 and np.mean(abs(values - exact) < 2 * errors) >= 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The circuit's own x")
def test_the_gates_of_every_round_give_the_circuits_own_value():
    small, b = np.array([[2.0, 1], [1, 3]]), qml.StatePrep([0.6, -0.8], 0)
    c = algebra.from_matrix([[1, 0.5], [0, 1]]) @ algebra.from_state([1, 1])  # which is post-selected
    options = {"method": "accelerated", "steps": 1, "device": "lightning.qubit"}
    for function, last in ((qk.expval, qml.X(0) - 2 * qml.Z(0)), (qk.overlap, c)):
        exact = function(small, b, last, **options).value
        estimate = function(small, b, last, error=0.2 * abs(exact), **options)
        assert estimate.simulation == "shots" and abs(estimate.value - exact) < 0.2 * abs(exact)
    noiseless = qk.expval(small, [1, 2], qml.X(0), method="linear", steps=3, device="default.mixed")
    assert noiseless.value == pytest.approx(
        qk.expval(small, [1, 2], qml.X(0), method="linear", steps=3).value
    )


def test_circuits_for_a_b_and_c():
    H = 3 * qml.I(0) + qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0)
    b = algebra.from_circuit([qml.RY(1.0, 0), qml.CNOT([0, 1])], num_wires=2, norm=2)
    c = algebra.from_circuit([qml.H(0), qml.RX(0.5, 1)], num_wires=2, norm=3)
    x = np.linalg.solve(qml.matrix(H), b.matrix()[:, 0])
    exact = np.vdot(c.matrix()[:, 0], x)
    for options in ({}, {"error": 1e-3}, {"shots": 10**9}):
        assert abs(qk.overlap(algebra.from_operator(H), b, c, **options).value - exact) < 1e-3
        assert abs(qk.expval(H, b, WORDS, order="simultaneous", **options).value - mean(WORDS, x)) < 1e-3


def test_a_call_costs_about_one_circuit():
    line, options = qk.Stencil([-1, 2, -1], 64), {"method": "accelerated", "order": "multilevel", "tol": 1e-3}
    options["steps"] = qk.solve(line, 1, **options).steps
    estimate = qk.overlap(line, 1, 1 / 64, error=30, **options)
    assert 1 < estimate.cnots / estimate.calls / qk.encode(line, 1, **options).resources().cnots <= 1.3


def test_estimate_calls_foretells_overlap():
    x = np.linalg.solve(A, B)
    options = {"error": 1e-3, "method": "accelerated", "order": "cyclic"}
    cost = qk.estimate_calls(A, B, x, **options)
    runs = [qk.overlap(A, B, x, seed=seed, simulation="kernel", **options) for seed in range(8)]
    others = [qk.overlap(A, B, x[::-1], seed=seed, simulation="kernel", **options) for seed in range(8)]
    means = [np.mean([run.calls for run in group]) for group in (runs, others)]
    assert cost.calls == pytest.approx(max(means), rel=0.2) and cost.calls > min(means)
    assert cost.cnots / cost.calls == pytest.approx(runs[0].cnots / runs[0].calls, rel=0.05)
    assert cost.cnots < cost.t_count(1e-2) < cost.t_count(1e-6)
    chain = qml.sum(*(qml.Z(k) @ qml.Z(k + 1) for k in range(39)), 80 * qml.I(0))
    up = qml.BasisState([0] * 40, range(40))
    assert qk.estimate_calls(chain, up, up, error=1e-4, order="simultaneous", tau=0.01, gap=0.05).qubits > 40


def test_bad_input():
    for observable, options, message in [
        (qml.Z(2), {}, "wire 2, which x lacks"),
        (qml.Z("a"), {}, "wire 'a', which x lacks"),
        (1j * qml.Z(0), {}, "must be Hermitian"),
        (qml.RX(0.3, 0), {}, "must be Hermitian"),
        (np.eye(4), {}, "qml.Hermitian"),
        (qml.Z(0), {"shots": 10, "error": 0.1}, "only one of them"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            qk.expval(A, B, observable, **options)
