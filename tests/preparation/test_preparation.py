"""One suite for every named preparation, then what each one promises."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, strategies as st
from reference import (
    assert_counts,
    close,
    column_of,
    draw,
    gates_of,
    homogeneous,
    kaczmarz,
    needs_data,
    real_system,
    sparse_state,
    state_of,
    system,
)

import qkaczmarz_pl as qk
from qkaczmarz_pl import preparation
from qkaczmarz_pl._gates.circuit import Circuit
from qkaczmarz_pl.preparation import _NAMED, Preparation, Row, RowCircuit
from qkaczmarz_pl.preparation._guard import guarded_gates

every_preparation = pytest.mark.parametrize("name", _NAMED)
real_and_complex = pytest.mark.parametrize("is_complex", [False, True], ids=["signed", "complex"])
ANY_ROW = ["tree", "mottonen", "sparse", "sparse-log-depth", "auto"]


def rows_for(name, is_complex, q=2):
    """Three rows that the preparation can make. One that is not named here must make any row."""
    rng = np.random.default_rng(3)
    if name == "product":
        return np.array([reduce(np.kron, draw(rng, (q, 2), is_complex)) for _ in range(3)])
    if name == "polynomial":
        rows = rng.standard_normal((3, 3)) @ np.vander(np.linspace(-1, 1, 2**q), 3).T
        return rows * draw(rng, (3, 1), is_complex)
    rows = draw(rng, (3, 2**q), is_complex)
    return rows * [np.arange(2**q) % 3 != k for k in range(3)]


def as_row(vector):
    (indices,) = np.nonzero(vector)
    return Row(indices, vector[indices] / np.linalg.norm(vector), len(vector).bit_length() - 1)


def check_circuit(circuit, row):
    """The state with its phase and clean work wires, the adjoint, and the controlled and guarded forms."""
    weights = {wire: 1 << (row.num_wires - 1 - wire) for wire in range(row.num_wires)} | {
        "c": 1 << row.num_wires
    }

    def run(*operators):
        """The amplitudes, by the value of the wire c and then of the system. No work wire may be 1."""
        amplitudes = np.zeros((2, 2**row.num_wires), complex)
        for ones, value in sparse_state(gates_of(*operators)).items():
            if abs(value) > 1e-10:
                assert ones <= weights.keys()
                amplitudes.flat[sum(weights[wire] for wire in ones)] = value
        return amplitudes

    state, zero = run(*circuit.operations)[0], np.eye(1, 2**row.num_wires)[0]
    assert np.linalg.norm(state - row.dense()) <= circuit.error + 1e-10
    close(run(*circuit.operations, *map(qml.adjoint, reversed(circuit.operations)))[0], zero)
    whole = Circuit(circuit.operations, range(row.num_wires + circuit.work_wires), "Row")
    close(run(qml.H("c"), qml.ctrl(whole, "c")) * 2**0.5, [zero, state])
    close(run(qml.H("c"), *guarded_gates(circuit, "c")) * 2**0.5, [state, zero])


@every_preparation
@real_and_complex
@pytest.mark.slow
def test_states(name, is_complex):
    for q in (1, 2, 3)[: 2 if name == "ansatz" else 3]:
        row = as_row(rows_for(name, is_complex, q)[2])
        check_circuit(_NAMED[name]().prepare(row), row)


@given(st.integers(1, 5), st.integers(1, 32), st.booleans(), st.integers(0, 99))
@pytest.mark.parametrize("name", ANY_ROW)
def test_states_of_any_sparsity(name, q, entries, is_complex, seed):
    rng, vector = np.random.default_rng(seed), np.zeros(2**q, complex if is_complex else float)
    entries = min(entries, 2**q, 6 if name == "sparse-log-depth" else 32)
    vector[rng.choice(2**q, entries, replace=False)] = draw(rng, entries, is_complex)
    circuit = _NAMED[name]().prepare(as_row(vector))
    assert circuit.error < 1e-13
    check_circuit(circuit, as_row(vector))


@every_preparation
@real_and_complex
@pytest.mark.parametrize("method", ["linear", "projective", "recursive"])
@pytest.mark.slow
def test_iterates_and_counts(name, is_complex, method):
    wide = method == "recursive" and name in ("sparse-log-depth", "polynomial")
    A, b = rows_for(name, is_complex, 1 if wide else 2), draw(np.random.default_rng(0), 3, is_complex)
    run = {"order": [2, 0] if method == "recursive" else [2, 0, 1], "relaxation": 1.3}
    options = {"prep": name, "method": method, "tau": 2.0 if method == "projective" else None, **run}
    z = homogeneous(A, b, 2.0, **run) if method == "projective" else np.append(kaczmarz(A, b, **run), 2.0)
    encoding = qk.encode(A, b, **options)
    column = column_of(encoding, decomposed=True)
    assert np.linalg.norm(column - z[:-1]) <= encoding.error + 1e-10
    assert_counts(encoding)
    for device in ("default.qubit", "lightning.qubit"):
        solution = qk.solve(A, b, device=device, **options)
        assert np.linalg.norm(solution.x - 2 * z[:-1] / z[-1]) <= 20 * encoding.error + 1e-10
        close(solution.success_probability, np.linalg.norm(column / encoding.alpha) ** 2)
        assert np.iscomplexobj(solution.x) == is_complex


@pytest.mark.parametrize("name", ANY_ROW)
def test_solves_to_tolerance_with_uneven_width(name):
    A = np.array([[2.0, 0, -1], [0, -3, 0], [0, 1, 2], [0, 0, 0]])
    close(qk.solve(A, A @ [1, 2, 3], prep=name, x0=[1, 0, -1]).x, [1, 2, 3], 1e-6)


def sparse_row(q, entries, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)
    columns = np.sort(rng.choice(2**q, entries, replace=False))
    return scipy.sparse.csr_array((draw(rng, entries, is_complex), columns, [0, entries]), (1, 2**q))


def test_log_depth_steps_too_wide_for_a_state_vector():
    first = sparse_row(10, 7, is_complex=True).toarray()[0]
    second = np.roll(first, 1) + first * (abs(first) > 1)
    first[0] = 0.5  # an index of all zeros, which the guard has to tell from the reservoir
    A, b = np.array([first, second]), [1.0, -2.0]
    encoding = qk.encode(A, b, order=[0, 1], prep="sparse-log-depth", relaxation=0.8)
    assert encoding.num_wires > 50
    x = np.zeros(2**10, complex)
    for ones, amplitude in sparse_state(gates_of(encoding.op())).items():
        if ones <= set(encoding.system_wires):
            x[sum(1 << (encoding.num_wires - 1 - wire) for wire in ones)] = encoding.alpha * amplitude
    close(x, kaczmarz(A, b, [0, 1], 0.8))
    with pytest.raises(ValueError, match=r"qubits.*fewer work wires"):
        qk.solve(A, b, prep="sparse-log-depth", device="lightning.qubit")
    close(qk.solve(A, b, order=[0, 1], prep="sparse-log-depth", relaxation=0.8).x, x)


@pytest.mark.slow
def test_depth_grows_like_the_logarithm_of_the_sparsity():
    few, many = (qk.encode(sparse_row(16, s), [1], steps=1, prep="sparse-log-depth") for s in (8, 64))
    assert many.resources(exact_depth=True).depth <= 2 * few.resources(exact_depth=True).depth
    assert many.resources().depth <= 2 * few.resources().depth


def cnots(A, prep, steps):
    return qk.encode(A, np.ones(A.shape[0]), prep=prep, steps=steps).resources().cnots


def test_sparse_rows_are_cheap_and_never_made_dense():
    A = qk.problems.sparse(20, 4096, 4).A
    assert cnots(A, "auto", 20) <= cnots(A, "sparse", 20) <= cnots(A, "tree", 20) / 20
    assert cnots(sparse_row(50, 4), "auto", 1) < 1500
    with pytest.raises(ValueError, match="prep='sparse'"):
        cnots(sparse_row(50, 4), "tree", 1)


@needs_data
@pytest.mark.slow
def test_sparse_on_ash958():
    A, b = real_system("ash958")
    assert cnots(A, "sparse", 958) <= cnots(A, "tree", 958) / 4
    close(qk.solve(A, b, prep="sparse").x, np.linalg.lstsq(A.toarray(), b)[0], 1e-5)


@given(st.integers(1, 6), st.floats(0.05, 1), st.booleans(), st.integers(0, 99))
def test_auto_has_the_fewest_cnots(q, density, is_complex, seed):
    A = sparse_row(q, max(1, int(density * 2**q)), seed, is_complex)
    assert cnots(A, "auto", 1) <= min(cnots(A, name, 1) for name in ANY_ROW[:-1])


@pytest.mark.parametrize(
    "vector",
    [
        scipy.linalg.hadamard(64)[37] * -1.0,
        np.exp(2j * np.pi * 11 * np.arange(64) / 64),
        0.9 ** np.arange(64),
        -np.eye(64)[8],
    ],
    ids=["walsh", "fourier", "exponential", "basis"],
)
def test_product_rows_need_no_cnot(vector):
    circuit = preparation.Product().prepare(as_row(vector))
    check_circuit(circuit, as_row(vector))
    assert "CNOT" not in {gate.name for gate in gates_of(*circuit.operations)}
    assert cnots(vector[None], "auto", 1) == cnots(vector[None], "product", 1)


def product_rows(q, rank=4):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (rank, q))
    circuits = [[qml.RY(angle, wire) for wire, angle in enumerate(row)] for row in angles]
    return qk.CircuitRows(circuits, np.arange(1.0, rank + 1), q)


def test_rows_given_as_circuits():
    circuits = [[qml.H(0), qml.CRX(0.7, [0, 1]), qml.T(1)], [qml.RY(1.0, 1), qml.S(1), qml.GlobalPhase(0.3)]]
    dense = np.array([norm * state_of(gates, 2) for norm, gates in zip([2, 0.5], circuits, strict=True)])
    A, b = qk.CircuitRows(circuits, [2, 0.5], 2), [1, -1j]
    close(column_of(qk.encode(A, b, order=[0, 1, 0]), decomposed=True), kaczmarz(dense, b, [0, 1, 0]))
    for method in ("linear", "projective"):
        close(qk.solve(A, b, method=method).x, np.linalg.lstsq(dense, b)[0], 1e-6)
    small, huge = (qk.encode(product_rows(q), np.ones(4), steps=100).resources() for q in (20, 40))
    assert huge.qubits == 40 + 2 + 7 and huge.cnots <= 3 * small.cnots
    with pytest.raises(ValueError, match=r"42 qubits.*resources"):
        qk.solve(product_rows(40), np.ones(4))


@pytest.mark.parametrize("method", ["linear", "projective"])
def test_encode_and_solve_agree_on_rows_given_as_circuits(method):
    A, b, options = product_rows(3), [1, -2, 3, 0], {"steps": 9, "method": method}
    encoding, solution = qk.encode(A, b, **options), qk.solve(A, b, **options)
    close(np.linalg.norm(column_of(encoding) / encoding.alpha) ** 2, solution.success_probability)


def test_wide_product_system_gate_by_gate():
    A = product_rows(14)
    dense = np.array(
        [norm * state_of(c.operations, 14).real for norm, c in zip(A.norms, A.circuits, strict=True)]
    )
    solution = qk.solve(dense, [1, -2, 3, 4], prep="product", device="lightning.qubit")
    close(solution.x, np.linalg.lstsq(dense, [1, -2, 3, 4])[0], 1e-6)


def test_approximate_rows_report_their_error_and_the_true_residual():
    t = np.linspace(0, 1, 256)
    A, b, prep = (
        np.array([np.exp(-8 * (t - 0.3) ** 2), np.cos(5 * t)]),
        [1, 2],
        preparation.TruncatedTree(tol=0.03),
    )
    cost = qk.encode(A, b, steps=2, prep=prep).resources()
    assert 0.005 < cost.preparation_error <= 0.03 and cost.cnots < cnots(A, "tree", 2) / 2
    with pytest.warns(qk.ConvergenceWarning, match="prepared with errors"):
        solution = qk.solve(A, b, prep=prep)
    assert solution.residual == pytest.approx(np.linalg.norm(A @ solution.x - b) / np.linalg.norm(b))
    assert qk.solve(A, b, prep=prep, tol=1e-2).converged


@pytest.mark.parametrize("coefficients", [[1], [-1, 0], [1, -0.3, 0.2, 0.1], [8, 0, -8, 0, 1]])
@pytest.mark.slow
def test_polynomial_rows_cost_about_the_logarithm_of_their_length(coefficients):
    rows = [as_row(np.polyval(coefficients, np.linspace(-1, 1, 2**q))) for q in (7, 14)]
    short, long = (preparation.Polynomial().prepare(row) for row in rows)
    state = state_of(short.operations, [7, 8, *range(7)])
    assert np.linalg.norm(state - np.pad(rows[0].dense(), (0, 3 * 2**7))) <= 1e-6
    assert long.error <= 1e-6 and len(long.operations) < 3 * len(short.operations)


class Custom(Preparation):
    def __init__(self, make):
        self.make = make

    def prepare(self, row):
        return self.make(row)


def test_a_users_preparation_with_a_work_wire():
    def through_a_work_wire(row):
        return RowCircuit(
            [qml.StatePrep(row.dense(), [0, 2]), qml.SWAP([1, 2]), qml.CZ([2, 0])], work_wires=1
        )

    A, b = system(3, 4, is_complex=True)
    encoding = qk.encode(A, b, order=[0, 1, 2], prep=Custom(through_a_work_wire))
    close(column_of(encoding, decomposed=True), kaczmarz(A, b, [0, 1, 2]))
    close(qk.solve(A, b, prep=Custom(through_a_work_wire)).x, np.linalg.lstsq(A, b)[0], 1e-6)


@pytest.mark.parametrize("entry_point", [qk.solve, qk.encode])
@pytest.mark.parametrize(
    ("prep", "message"),
    [
        ("product", "row . of A. It is not a tensor product"),
        (preparation.Polynomial(degree=2), "not a real polynomial of degree 2"),
        (preparation.TruncatedTree(max_levels=1), "not smooth enough"),
        (preparation.Ansatz(layers=0, iterations=50), "does not reach it: it is off by"),
        (Custom(lambda row: RowCircuit([qml.StatePrep(-row.dense(), range(3))])), "does not make row"),
        (
            Custom(lambda row: RowCircuit([qml.StatePrep(row.dense(), range(3)), qml.H(3)], 1)),
            "does not make row",
        ),
        (Custom(lambda row: RowCircuit([qml.H("aux")])), "acts on wire 'aux'"),
        (Custom(lambda row: RowCircuit([qml.BitFlip(0.1, 0)])), "not a unitary"),
        (Custom(lambda row: [qml.H(0)]), "must return a RowCircuit"),
    ],
)
def test_refusals(entry_point, prep, message):
    with pytest.raises((ValueError, TypeError), match=message):
        entry_point(*system(2, 8), prep=prep, steps=2)


@given(st.integers(1, 6), st.floats(0.05, 1), st.integers(0, 99))
@pytest.mark.parametrize("name", ["tree", "sparse"])
def test_a_complex_row_has_the_cnots_of_a_real_one(name, q, density, seed):
    real, complex_ = (sparse_row(q, max(1, int(density * 2**q)), seed, kind) for kind in (False, True))
    assert cnots(complex_, name, 1) <= cnots(real, name, 1)
