"""x from whole circuits: run here with simulation="gates", or elsewhere and decoded."""

import json
import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from reference import DEVICES, close, exact_fit, kaczmarz, state_of

import qkaczmarz_pl as qk
from qkaczmarz_pl._cli.main import main
from qkaczmarz_pl._simulation import kernel
from qkaczmarz_pl._steps import step

A = np.array([[3.0, 1, -1], [1, -4, 2], [0, 1, 5], [2, 2, 1]])
X = np.array([1.0, -2, 3])
B = A @ X
FIXED = {
    "linear": {"steps": 7},
    "projective": {"steps": 7, "tau": 3.0},
    "accelerated": {"steps": 24, "tau": 3.0, "gap": 0.3},
    "recursive": {"steps": 2},
}


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("method", FIXED)
def test_the_gates_give_the_x_of_the_kernel(method, device):
    options = {"method": method, "x0": [1, 0, 2j], "relaxation": 1.2, **FIXED[method]}
    gates, usual = qk.solve(A, B, simulation="gates", device=device, **options), qk.solve(A, B, **options)
    close(gates.x, usual.x)
    assert gates.success_probability == pytest.approx(usual.success_probability)
    assert (gates.simulation, gates.steps, gates.resources()) == ("gates", usual.steps, usual.resources())


@pytest.mark.parametrize("method", [None, "auto", "linear", "projective", "accelerated"])
def test_each_circuit_is_one_execution(method):
    device = qml.device("lightning.qubit", wires=12)
    with qml.Tracker(device) as tracker:
        solution = qk.solve(A, B, method=method, simulation="gates", device=device)
    assert solution.converged and solution.certified and solution.error < 1e-5
    assert tracker.totals["executions"] == len(solution.encodings())
    close(solution.x, X, 1e-6)


def test_least_squares_stencils_columns_and_overlaps():
    gates = {"simulation": "gates", "device": "lightning.qubit"}
    close(qk.lstsq(A, [1, 2, 3, 4], **gates).x, exact_fit(A, [1, 2, 3, 4]), 1e-6)
    line = qk.Stencil([-1, 3, -1], 6)
    close(line @ qk.solve(line, 1, order="blocks", **gates).x, 1, 1e-7)
    close(qk.solve(A, np.c_[B, 2 * B], method="accelerated", **gates).x, np.c_[X, 2 * X], 1e-6)
    assert qk.overlap(A, B, [1, 1, 0], **gates).value == pytest.approx(-1)
    assert not qk.solve(A, 0 * B, method="accelerated", **gates).x.any()


def test_a_solution_says_what_gave_x():
    def source(**options):
        return qk.solve(A, B, steps=2, **options).simulation

    assert (
        source() == source(simulation="kernel") == "kernel" and source(device="lightning.qubit") == "sweeps"
    )
    assert source(shots=1000) == source(shots=1000, simulation="gates") == "shots"
    assert source(method="recursive") == qk.qsvt_solve(A, B).simulation == "gates"
    assert qk.classical_kaczmarz(A, B).simulation is None


@pytest.mark.quick
@pytest.mark.parametrize("method", ["linear", "accelerated"])
def test_jit_and_the_gradient_in_the_relaxation(method):
    def first(relaxation, **options):
        return qk.solve(A, B, method=method, relaxation=relaxation, **FIXED[method], **options).x[0]

    value, slope = jax.jit(jax.value_and_grad(lambda r: first(r, simulation="gates")))(1.2)
    assert (value, slope) == pytest.approx((first(1.2), (first(1.2001) - first(1.1999)) / 2e-4), abs=1e-4)
    assert jax.jit(lambda r: first(r, simulation="gates", device="lightning.qubit"))(1.2) == pytest.approx(
        value
    )


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated"])
def test_x_comes_from_the_gates_and_from_nothing_else(monkeypatch, method):
    options = {"method": method, "order": "cyclic", **FIXED[method]}
    right = kaczmarz(A, B, np.arange(7) % 4) if method == "linear" else qk.solve(A, B, **options).x
    monkeypatch.setattr(kernel, "run_steps", None)
    monkeypatch.setattr("qkaczmarz_pl._simulation.scan.Scan.__init__", None)
    close(qk.solve(A, B, simulation="gates", **options).x, right)
    turn = step.turn_flag
    monkeypatch.setattr(step, "turn_flag", lambda angle, *rest: turn(angle + 0.3, *rest))
    assert abs(qk.solve(A, B, simulation="gates", **options).x - right).max() > 1e-2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: qk.solve(A, B, steps=10**6, simulation="gates"),
            r"24 qubits and [\d,]+ CNOT.*leave out simulation",
        ),
        (
            lambda: qk.solve(qk.Stencil([-1, 3, -1], 2**20), 1, steps=40, simulation="gates", prep="sparse"),
            "28 qubits",
        ),
        (lambda: qk.solve(A, B, simulation="whole"), "Unknown simulation 'whole'"),
        (
            lambda: qk.solve(A, B, simulation="kernel", device="lightning.qubit"),
            "needs a plain default.qubit",
        ),
        (lambda: qk.solve(A, B, steps=2).decode([]), "a list of 1 state vector, .* got 0 items"),
        (lambda: qk.solve(A, B, steps=2).decode(np.ones(64)), "single state in a list"),
        (lambda: qk.solve(A, B, steps=2).decode([np.ones(4)]), r"shape \(4,\).*all its 64 amplitudes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


LINE = np.c_[np.ones(3), [2000, 2001, 2003]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: qk.solve(A[:2, :2] * [1e6, 1], [1, 2], method="accelerated", precondition="scale"),
        lambda: qk.lstsq(LINE, [1, 2, 2], method="auto", tol=1e-3),
        lambda: qk.lstsq(LINE - [0, 2000], [1, 2, 2], method="projective", steps=20, x0=[1, 1]),
        lambda: qk.lstsq(A[:2], [1, 2], damp=0.5, method="accelerated", x0=[1, 1, 1], tol=1e-2),
        lambda: qk.solve([[2, 1j], [1, 3]], [3, 5], method="auto", tol=1e-14, x0=[1, 1]),
        lambda: qk.solve(A, np.c_[B, A[:, 0]], steps=5),
        lambda: qk.qsvt_solve(A[:2, :2], [1, 2]),
    ],
    ids=["scaled", "intercept", "projective fit", "ridge", "refined", "columns", "qsvt"],
)
def test_states_from_qiskit_decode_to_x(call):
    solution = pickle.loads(pickle.dumps(call()))
    states = [Statevector(qasm2.loads(own.to_openqasm())).reverse_qargs() for own in solution.encodings()]
    np.testing.assert_allclose(solution.decode(states), solution.x, rtol=1e-8)
    assert solution.decode(states).dtype == solution.x.dtype


def test_every_round_counts_in_decode():
    solution = qk.solve(A, B, method="auto", tol=1e-14)
    first, *rest = [state_of([own.op()], own.num_wires) for own in solution.encodings()]
    assert rest and abs(solution.decode([first, *rest]) - X).max() < 1e-13
    assert abs(solution.decode([first, *(0 * own for own in rest)]) - X).max() > 1e-13


def test_the_command_line(tmp_path, capsys):
    np.savetxt(tmp_path / "a.csv", np.c_[A, B], delimiter=",")
    assert main(["solve", str(tmp_path / "a.csv"), "--simulation", "gates", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["simulation"], report["certified"]) == ("gates", True)
    close(report["x"], X, 1e-6)
