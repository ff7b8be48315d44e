"""The whole circuit, the scan and a plain loop agree, and the circuit behaves as a PennyLane operator."""

import dataclasses

import jax
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from reference import (
    DEVICES,
    assert_counts,
    close,
    column_of,
    gates_of,
    homogeneous,
    kaczmarz,
    runs,
    state_of,
    system,
)

import qkaczmarz_pl as qk

pytestmark = pytest.mark.quick


@given(runs())
def test_linear_gates_scan_and_loop_agree(run):
    A, b, options = run
    expected, encoding = kaczmarz(A, b, **options), qk.encode(A, b, **options)
    for device in DEVICES:
        close(column_of(encoding, device, decomposed=True), expected)
        close(column_of(encoding, device), expected)
        solution = qk.solve(A, b, device=device, **options)
        close(solution.x, expected)
        close(solution.success_probability, np.linalg.norm(expected / encoding.alpha) ** 2)
    close(qk.classical_kaczmarz(A, b, **options).x, expected)
    assert_counts(encoding)


@given(runs())
def test_projective_gates_scan_and_loop_agree(run):
    A, b, options = run
    z, encoding = homogeneous(A, b, 1.7, **options), qk.encode(A, b, method="projective", tau=1.7, **options)
    for device in DEVICES:
        close(column_of(encoding, device, decomposed=True), z[:-1])
        solution = qk.solve(A, b, method="projective", tau=1.7, device=device, **options)
        close(solution.x * z[-1] / 1.7, z[:-1])
        close(solution.success_probability, np.linalg.norm(z[:-1] / encoding.alpha) ** 2)
    assert_counts(encoding)


@pytest.mark.parametrize("steps", [0, 1, 7, 8, 33, 70])
def test_counter_discards_every_flagged_path(steps):
    A, b = system(3, 2)
    options = {"order": np.arange(steps) % 3, "relaxation": 0.4, "x0": [1.0, -2.0]}
    encoding = qk.encode(A, b, **{**options, "order": "cyclic"}, steps=steps)
    close(column_of(encoding, decomposed=True), kaczmarz(A, b, **options))
    assert encoding.num_wires == 1 + 2 + int(np.ceil(np.log2(steps + 1)))
    assert_counts(encoding)


@pytest.mark.parametrize("m", [16, 64, 256])
def test_cost_of_a_dense_step(m):
    A, b = system(2, m)
    q = int(np.log2(m))
    assert sum(g.name == "CNOT" for g in gates_of(qk.encode(A, b, steps=1).op())) <= 5 * m + 40
    cost = qk.encode(A, b, steps=10**6).resources()
    assert cost.cnots <= (5 * m + 40) * 10**6
    assert (cost.qubits, cost.ancillas, cost.row_preparations) == (q + 22, 22, 2 * 10**6)


@pytest.mark.parametrize(("m", "is_complex"), [(20, True), (64, False)])
def test_wide_step_as_gates(m, is_complex):
    A, b = system(2, m, is_complex)
    encoding = qk.encode(A, b, order=[0, 1, 0], relaxation=1.3)
    close(column_of(encoding, decomposed=True), kaczmarz(A, b, [0, 1, 0], 1.3))
    assert_counts(encoding)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("method", ["linear", "projective", "recursive"])
def test_adjoint_and_control_on_any_labels(method, device):
    A, b = system(2, 3, is_complex=True)
    encoding = qk.encode(
        A, b, steps=2, method=method, relaxation=0.8, x0=None if method == "recursive" else [1, 0, -1]
    )
    labels = ["b", 7, "a", -1, 0, "guard", 3.5, 2, 1][: encoding.num_wires]
    plain = state_of(gates_of(encoding.op()), encoding.num_wires)

    def run(circuit, extra=()):
        @qml.qnode(qml.device(device, wires=[*extra, *labels]))
        def node():
            circuit()
            return qml.state()

        return node()

    zero = np.eye(len(plain))[0]
    close(run(lambda: encoding.op(labels)), plain)
    close(run(lambda: (encoding.op(labels), qml.adjoint(encoding.op(labels)))), zero)
    close(run(lambda: (encoding.op(labels), qml.adjoint(encoding.op)(labels))), zero)
    once = run(lambda: (qml.H("c"), qml.ctrl(encoding.op(labels), "c")), ["c"])
    close(once * 2**0.5, np.concatenate([zero, plain]))
    twice = run(
        lambda: (qml.H("c"), qml.H("d"), qml.ctrl(encoding.op(labels), ["c", "d"], [0, 1])), ["c", "d"]
    )
    close(twice * 2, np.concatenate([zero, plain, zero, zero]))


def test_operator_is_queued_once_and_draws_legibly():
    encoding = qk.encode(*system(2, 2), order=[0, 1])
    with qml.queuing.AnnotatedQueue() as queue:
        qk.solve(*system(2, 2), steps=2, prep="sparse")
        qk.encode(*system(2, 2), steps=2, method="recursive").resources()
        operator = encoding.op()
    assert queue.queue == [operator]
    assert qml.draw(encoding.op)().count("Kaczmarz(T=2)") == encoding.num_wires
    steps = qml.draw(operator.decomposition, max_length=200)()
    assert "Step(row 0)" in steps and "Step(row 1)" in steps and "M0" not in steps


def test_encoding_is_immutable_and_checks_its_wires():
    encoding = qk.encode(*system(3, 3), steps=4)
    assert list(encoding.system_wires) == [5, 6]
    with pytest.raises(dataclasses.FrozenInstanceError):
        encoding.alpha = 1.0
    for wires in ([0, 1], [0] * 7):
        with pytest.raises(ValueError, match="7 distinct wires"):
            encoding.op(wires)
    with pytest.raises(ValueError, match="too large to build"):
        qk.encode(*system(3, 3), steps=10**6).op()


def test_encode_without_steps_takes_those_of_solve():
    A, b = system(4, 2)
    assert qk.encode(A, b).resources().row_preparations == 2 * qk.solve(A, b).steps


def test_the_device_given_runs_the_gates():
    A, b = system(3, 3)
    for device in (qml.device("default.qubit"), qml.device("lightning.qubit", wires=list("abcdef"))):
        with qml.Tracker(device) as tracker:
            solution = qk.solve(A, b, steps=5, device=device)
        close(solution.x, kaczmarz(A, b, solution.rows))
        assert tracker.totals["executions"] == 5
        assert tracker.history["resources"][0].gate_types["CNOT"] >= 10
    close(qk.solve(A, b, steps=5, device=qml.device("default.qubit")).x, solution.x)


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated"])
def test_what_a_dense_step_costs_at_256_columns(method):
    def cost(A, b, **options):
        options |= {"tau": 1.0, "gap": 0.1} if method == "accelerated" else {}
        return qk.encode(A, b, steps=1200, order="cyclic", method=method, **options).resources()

    (A, b), (C, d) = system(8, 256), system(8, 256, is_complex=True)
    assert cost(A, b).cnots <= 500 * 1200 and cost(C, d).cnots <= 700 * 1200
    assert cost(A + 0j, b + 0j, x0=np.ones(256, complex)) == cost(A, b, x0=np.ones(256))
    savings = [cost(A, b, work_wires=count).cnots for count in range(8)]
    assert savings == sorted(savings, reverse=True) and savings[6] < savings[0] - 40 * 1200


@pytest.mark.parametrize("method", ["linear", "projective"])
@pytest.mark.parametrize("prep", ["tree", "sparse"])
@pytest.mark.parametrize("work_wires", [0, 1, 4])
def test_real_and_complex_neighbours_with_work_wires(work_wires, prep, method):
    A, b = system(3, 20, is_complex=True)
    A[:2] = A[:2].real
    order, tau = [0, 1, 1, 2, 2, 0, 1, 0], {"tau": 2.0} if method == "projective" else {}
    encoding = qk.encode(A, b, order=order, method=method, prep=prep, work_wires=work_wires, **tau)
    expected = homogeneous(A, b, 2.0, order)[:-1] if tau else kaczmarz(A, b, order)
    close(column_of(encoding, decomposed=True), expected)
    assert encoding.num_wires == 11 + work_wires
    assert_counts(encoding)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("lengths", [[3, 4, 1, 4], [1] * 7 + [70, 2, 0]], ids=["even", "ragged"])
@pytest.mark.slow
def test_sparse_kernel_matches_the_gates_and_has_a_gradient(x64, lengths, is_complex):
    A, b = system(len(lengths), 100, is_complex)
    A *= [np.random.default_rng(j).permutation(100) < length for j, length in enumerate(lengths)]
    b, order = b * A.any(axis=1), np.arange(14) % len(A)
    solution = qk.solve(A, b, order=order, relaxation=1.3, prep="sparse")
    close(solution.x, column_of(qk.encode(A, b, order=order, relaxation=1.3, prep="sparse"), decomposed=True))
    slope = (kaczmarz(A, b, order, 1.3 + 1e-6) - kaczmarz(A, b, order, 1.3 - 1e-6)).real.sum() / 2e-6
    close(jax.grad(lambda r: qk.solve(A, b, order=order, relaxation=r).x.real.sum())(1.3), slope, 1e-6)
