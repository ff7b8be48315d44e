"""b and A as circuits. Whole circuits run gate by gate, against NumPy and against their kernels."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from reference import assert_counts, state_of, system

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

H = 3 * qml.I(0) + qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0) + (0.4 - 0.2j) * qml.Y(1)
BELL = algebra.from_circuit([qml.RY(1.0, 0), qml.CNOT([0, 1]), qml.RX(0.4, 1)], num_wires=2, norm=3)
POST_SELECTED = algebra.from_matrix(np.diag([1, 0.7, 0.9, 0.8])) @ BELL
SQUARE = system(4, 4)[0] + 4 * np.eye(4)
TALL = system(4, 2)[0]
PLANE = [[0, -1, 0], [-1, 6, -1], [0, -1, 0]]


def hadamards(wires, norm=1.0):
    return algebra.from_circuit([qml.H(wire) for wire in range(wires)], num_wires=wires, norm=norm)


def tilted(wires):
    return algebra.from_circuit([qml.RY(1.5 - 0.6 / 2**wire, wire) for wire in range(wires)], num_wires=wires)


def dense(value):
    if isinstance(value, qk.BlockEncoding):
        return np.squeeze(value.matrix("lightning.qubit"))
    if isinstance(value, qml.StatePrep | qml.BasisState):
        return state_of([value], len(value.wires))
    if isinstance(value, qk.Stencil):
        return value.tocsr().toarray()
    return qml.matrix(value) if isinstance(value, qml.operation.Operator) else np.asarray(value)


def answer(A, b):
    A = dense(A)
    return np.linalg.lstsq(A, dense(b)[: len(A)])[0]


def distance(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def read(encoding, device="lightning.qubit"):
    return encoding._node.read(state_of([encoding.op()], encoding.num_wires, device))


CASES = {
    "words": (H, BELL, {"order": "simultaneous"}),
    "words, a post-selected b": (algebra.from_operator(H), POST_SELECTED, {}),
    "words, an array": (H, np.arange(4.0), {"order": "simultaneous"}),
    "an encoding": (algebra.from_matrix(SQUARE), qml.BasisState([1, 0], [1, 0]), {}),
    "a wide encoding": (algebra.from_matrix(TALL.T), qml.StatePrep([0.6, -0.8], 0), {}),
    "a tall encoding": (TALL, algebra.from_state(TALL @ [1, 2]), {"order": "simultaneous"}),
    "rows": (SQUARE, BELL, {}),
    "rows, a post-selected b": (SQUARE + 1j * np.eye(4), POST_SELECTED, {"order": "cyclic"}),
    "tall rows": (TALL, algebra.from_state(TALL @ [1, 2]), {"prep": "sparse"}),
    "three rows": (SQUARE[:3], qml.StatePrep([0.6, 0, 0.8j, 0], [0, 1]), {}),
    "levels of a matrix": (SQUARE, BELL, {"restrictions": [[[1, 1, 0, 0], [0, 0, 1, 1]]]}),
    "a line": (qk.Stencil([-1, 2, -1], 8), tilted(3), {"order": "multilevel"}),
}
LARGE = {
    "a longer line": (qk.Stencil([-1, 2.1, -0.9], 32), tilted(5), {}),
    "a line, a post-selected b": (qk.Stencil([-1, 3, -1], 8), algebra.kron(POST_SELECTED, tilted(1)), {}),
    "a plane": (qk.Stencil(PLANE, (8, 4)), tilted(5), {}),
}
ALL = [*CASES, *(pytest.param(name, marks=pytest.mark.slow) for name in LARGE)]


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("method", "steps"), [("projective", 2), ("accelerated", 6)])
def test_the_gates_equal_the_kernel(name, method, steps):
    A, b, options = (CASES | LARGE)[name]
    options = {"method": method, "steps": steps, "relaxation": 1.3, **options}
    solution = qk.solve(A, b, **options)
    encoding = qk.encode(A, b, **options)
    state = state_of([encoding.op()], encoding.num_wires)
    assert distance(encoding._node.read(state), solution.x) < 1e-9
    assert np.linalg.norm(state[: len(solution.x)]) ** 2 == pytest.approx(solution.success_probability)
    assert solution.encodings()[0].resources() == encoding.resources()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("method", ["projective", "accelerated", None])
def test_the_kernel_gives_x(name, method):
    A, b, options = (CASES | LARGE)[name]
    solution = qk.solve(A, b, method=method, **options)
    assert solution.converged and distance(solution.x, answer(A, b)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("name", ["words", "rows", "a line"])
def test_whole_circuits_reach_their_tol(name, device):
    A, b, options = CASES[name]
    encoding = qk.encode(A, b, tol=1e-2, **options)
    assert distance(read(encoding, device), answer(A, b)) < 1e-2
    if device == "lightning.qubit":
        assert_counts(encoding)
        cnots = sum(line.startswith("cx ") for line in encoding.to_openqasm().splitlines())
        assert cnots == pickle.loads(pickle.dumps(encoding)).resources().cnots


@pytest.mark.parametrize("name", ["words, a post-selected b", "a tall encoding", "levels of a matrix"])
def test_the_counts_of_the_projective_method(name):
    A, b, options = CASES[name]
    assert_counts(qk.encode(A, b, method="projective", steps=3, **options))


@pytest.mark.slow
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_two_solves_in_a_chain_keep_norm_and_sign(device):
    A = np.array([[-3.0, 0.5], [0.2, -2]])
    first = qk.encode(A, [1, 2], method="accelerated", tol=1e-3, tau=0.8)  # a τ that is 25% off
    second = qk.encode(A, -2 * first, tol=1e-2)
    assert distance(read(second, device), -2 * np.linalg.solve(A @ A, [1, 2])) < 1e-2
    assert_counts(second)


@pytest.mark.parametrize("method", ["linear", "projective", "accelerated"])
def test_a_long_chain_by_its_kernels(method):
    A = qk.Stencil([-1, 3, -1], 8)
    field, exact = qk.encode(A, np.arange(8.0), method=method, tol=1e-6), np.arange(8.0)
    for _ in range(2):
        field = qk.encode(A, field, tol=1e-6)
    exact = np.linalg.solve(np.linalg.matrix_power(dense(A), 4), exact)
    assert distance(qk.solve(A, field).x, exact) < 1e-4


def ising(spins, shift):
    couplings = [qml.Z(k) @ qml.Z(k + 1) for k in range(spins - 1)]
    return qml.sum(*couplings, *(0.5 * qml.X(k) for k in range(spins)), shift * qml.I(0))


def test_encode_reads_no_amplitude_when_tau_and_gap_are_given(monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._operators.prepared.Prepared._amplitudes", None)
    for A in (algebra.from_operator(ising(40, 80)), qk.Stencil([-1, 3, -1], 2**40)):
        first, second = (qk.encode(A, b, tau=0.01, gap=0.05, tol=1e-3) for b in (hadamards(40), tilted(40)))
        assert first.shape == (2**40, 1) and first.resources().qubits == second.resources().qubits < 64
    monkeypatch.undo()
    given = {"method": "accelerated", "tau": 0.6, "gap": 0.1, "steps": 6}
    blind = qk.encode(SQUARE, POST_SELECTED, **given)
    assert distance(read(blind), qk.solve(SQUARE, POST_SELECTED, **given).x) < 1e-9


def test_the_bounds_that_the_error_advises_will_do():
    with pytest.raises(ValueError, match=r"pass tau and gap.*σ = 21 and α = 139, so gap=0.011 will do"):
        qk.encode(ising(40, 80), hadamards(40), order="simultaneous")
    least, alpha = 10 - 8, 10 + 8  # of six spins
    b = qml.BasisState([0] * 6, range(6))
    options = {"order": "simultaneous", "tau": 1 / alpha, "gap": least**2 / (2 * alpha**2)}
    steps = qk.encode(ising(6, 10), b, tol=1e-3, **options).__reduce__()[1][2]["steps"]
    solution = qk.solve(ising(6, 10), b, method="accelerated", steps=steps, **options)
    assert distance(solution.x, answer(ising(6, 10), b)) < 1e-3


@pytest.mark.parametrize("most_tabled", [0, 2**20])
def test_words_as_one_sparse_matrix_or_one_by_one_equal_their_gates(monkeypatch, x64, most_tabled):
    monkeypatch.setattr("qkaczmarz_pl._encoding.paulis._MOST_TABLED", most_tabled)
    A = H + 0.3j * qml.Y(0) @ qml.X(1) - 0.2 * qml.X(0) @ qml.Y(1) + 0.6 * qml.Y(0) @ qml.Z(1)
    b = dense(BELL)
    options = {"method": "accelerated", "order": "simultaneous", "steps": 6, "tau": 1.0, "gap": 0.1}
    by_gates = read(qk.encode(A, b, **options))
    assert distance(qk.solve(A, b, **options).x, by_gates) < 1e-9
    assert distance(jax.jit(lambda b: qk.solve(A, b, **options).x)(b), by_gates) < 1e-9
    assert distance(qk.solve(A, b, order="simultaneous").x, answer(A, b)) < 1e-6


def test_pilots_write_out_no_large_matrix(monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._encoding.paulis.PauliSum.tocsr", None)
    monkeypatch.setattr("qkaczmarz_pl._encoding.paulis._MOST_TABLED", 2**10)
    b = qml.BasisState([0] * 8, range(8))
    tau = qk.encode(ising(8, 12), b, order="simultaneous", tol=1e-3).alpha
    assert tau == pytest.approx(np.linalg.norm(answer(ising(8, 12), b)), rel=0.05)


def test_a_start_a_solver_shots_and_another_device():
    exact = answer(H, BELL)
    for method in ("projective", "accelerated"):
        options = {"method": method, "order": "simultaneous", "x0": np.ones(4), "steps": 2}
        b = dense(BELL)
        assert distance(read(qk.encode(H, b, **options)), qk.solve(H, b, **options).x) < 1e-9
    solver = qk.Solver(algebra.from_operator(H), tol=1e-4)
    assert distance(solver.solve(BELL).x, exact) < 1e-3
    assert distance(solver.solve(BELL, A=2 * H).x, exact / 2) < 1e-3
    assert distance(pickle.loads(pickle.dumps(solver)).solve(BELL).x, exact) < 1e-3
    alone = qk.encode(H, BELL, method="auto", order="simultaneous", tol=1e-4)
    assert solver.encode(BELL).resources() == alone.resources()
    options = {"method": "accelerated", "order": "simultaneous", "steps": 6}
    solution = qk.solve(H, BELL, device="lightning.qubit", **options)
    assert solution.simulation == "gates" and distance(solution.x, qk.solve(H, BELL, **options).x) < 1e-9
    circuit = solution.encodings()[0]
    assert distance(solution.decode([1j * state_of([circuit.op()], circuit.num_wires)]), solution.x) < 1e-9
    counted = qk.solve(SQUARE, BELL, method="accelerated", shots=10**7, tol=1e-2)
    assert distance(counted.x, answer(SQUARE, BELL)) < 2e-2


@pytest.mark.slow
def test_the_relaxation_and_the_coefficients_have_gradients(x64):
    def words(field):
        return qml.dot([3.0, 1.0, field], [qml.I(0), qml.Z(0) @ qml.Z(1), qml.X(0)])

    run = {"method": "accelerated", "order": "simultaneous", "steps": 6, "tau": 1.0, "gap": 0.1}

    def by_kernel(values):
        return qk.solve(words(values[0]), BELL, relaxation=values[1], **run).x[0].real

    def by_gates(values):
        encoding = qk.encode(words(values[0]), BELL, relaxation=values[1], **run)

        @qml.qnode(qml.device("default.qubit", wires=encoding.num_wires))
        def circuit():
            encoding.op()
            return qml.state()

        return encoding._node.read(circuit())[0].real

    at = np.array([-0.5, 1.2])
    expected = [(by_kernel(at + shift) - by_kernel(at - shift)) / 2e-6 for shift in 1e-6 * np.eye(2)]
    assert np.allclose(jax.jit(jax.grad(by_kernel))(at), expected, atol=1e-6)
    assert np.allclose(jax.grad(by_gates)(at), expected, atol=1e-6)
    ours = jax.jit(jax.grad(lambda field: qk.solve(words(field), BELL, order="simultaneous").x[0].real))(0.5)
    fixed, varied, b = dense(words(0.0)), dense(words(1.0)) - dense(words(0.0)), dense(BELL)
    exact = jax.grad(lambda field: jnp.linalg.solve(fixed + field * varied, b)[0].real)(0.5)
    assert float(ours) == pytest.approx(float(exact), rel=1e-5)


def test_the_error_of_an_encoding_is_carried():
    A = np.diag([1.0, 0.5])
    rough = algebra.invert(algebra.from_matrix(A), error=1e-2)
    b = rough @ algebra.from_state([1, 2])
    for arguments, exact in (((rough, [1, 2]), A @ [1, 2]), ((A, b), np.linalg.solve(A @ A, [1, 2]))):
        with pytest.warns(qk.ConvergenceWarning, match="errors of the encodings"):
            solution = qk.solve(*arguments)
        assert 1e-5 < distance(solution.x, exact) <= solution.error < 0.2
        assert qk.solve(*arguments, tol=1e-3).converged  # the remedy
        assert qk.encode(*arguments, tol=1e-6).error >= np.linalg.norm(solution.x - exact)


def test_bad_input():
    started = qk.encode(SQUARE, np.ones(4), x0=np.ones(4), method="accelerated")
    for call, message in [
        (lambda: qk.solve(SQUARE, hadamards(3)), "8 entries on 3 wires, but A has 4 rows, which take 2"),
        (lambda: qk.solve(SQUARE, qml.BasisState([1], 0)), "on 1 wires"),
        (lambda: qk.solve(SQUARE[:3], hadamards(2)), "amplitudes past the first 3"),
        (lambda: qk.solve(SQUARE, algebra.from_matrix(SQUARE)), "4 columns, but must have one"),
        (lambda: qk.encode(SQUARE, BELL, method="linear"), "needs its entries"),
        (lambda: qk.encode(SQUARE, BELL, x0=np.ones(4)), "x0 needs its entries"),
        (lambda: qk.solve(SQUARE, started), "x − x0"),
        (lambda: qk.solve(H, BELL, order="simultaneous", method="linear"), "needs method="),
        (lambda: qk.lstsq(algebra.from_operator(H), BELL), "all its rows at once"),
        (lambda: qk.solve(algebra.from_operator(H), BELL, order="cyclic"), "all its rows at once"),
        (lambda: qk.solve(algebra.from_operator(ising(40, 80)), hadamards(40)), "encode"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
