"""The circuits are made of PennyLane's own parts, and work with its tools."""

import jax
import numpy as np
import pennylane as qml
import pytest
import qiskit.qasm2
import qiskit.qasm3
from qiskit.quantum_info import Statevector

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

A, B = np.array([[2.0, 1, 0, -1], [1, 3, 1, 0], [0, -1, 2, 1]]), np.array([3.0, 5, 1])
STATE = np.array([0.5, -0.1j, 0, 0.7, 0.2, 0, -0.3, 0.4])


def walk(operator):
    """The operator and everything that it is made of."""
    yield operator
    inner = getattr(operator, "base", None)
    if inner is not None:
        yield inner
    if len(operator.wires) > 1 and operator.has_decomposition:
        for part in operator.decomposition():
            yield from walk(part)


@pytest.mark.parametrize(
    ("make", "kinds"),
    [
        (lambda: qk.encode(A, B, steps=1), [qml.ops.Prod, qk.TreeStatePrep]),
        (lambda: qk.encode(A, B, steps=2, prep="sparse"), [qml.ops.Prod, qk.SparseStatePrep]),
        (lambda: qk.encode(A, B, steps=1, prep="mottonen"), [qml.MottonenStatePreparation]),
        (lambda: qk.encode(A, B, steps=2, method="recursive"), [qml.ops.Prod, qml.Select]),
        (lambda: algebra.invert(algebra.from_matrix(A[:2, :2]), error=0.1), [qml.QSVT, qml.BlockEncode]),
    ],
)
def test_the_decomposition_shows_pennylane_operators(make, kinds):
    operator = make().op()
    found = list(walk(operator))
    assert [kind for kind in kinds if not any(isinstance(part, kind) for part in found)] == []


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize(
    ("make", "differentiates"),
    [
        (lambda: qk.TreeStatePrep(STATE + 0.05, range(3)), True),
        (lambda: qk.SparseStatePrep([3.0, -4.0], [1, 6], range(3)), True),
        (lambda: qk.encode(A, B, steps=2).op(), False),
        (lambda: qk.encode(A[:2, :2], B[:2], steps=4, method="accelerated").op(), False),
        (lambda: algebra.invert(algebra.from_matrix(A[:2, :2]), error=0.1).op(), False),
        # Shifting each of a circuit's angles takes long, so these are the smallest of their kinds.
        pytest.param(lambda: qk.encode(A[:2, :2], B[:2], steps=1).op(), True, marks=pytest.mark.slow),
        pytest.param(
            lambda: (algebra.from_state(B) - algebra.from_state(-B[::-1])).op(), True, marks=pytest.mark.slow
        ),
    ],
)
def test_public_operators_are_valid(make, differentiates):
    captures = jax.__version__ == "0.7.1"  # the only JAX on which PennyLane captures programs
    qml.ops.functions.assert_valid(make(), skip_differentiation=not differentiates, skip_capture=not captures)


@pytest.mark.parametrize("values", [[3.0, -4.0, 1.0], [3.0, -4.0j, 1.0]])
def test_a_sparse_template_has_a_gradient_though_its_other_amplitudes_are_zero(x64, values):
    @qml.qnode(qml.device("default.qubit"))
    def circuit(scale):
        qml.X(3)
        qk.SparseStatePrep(np.array(values) + scale * np.array([1, 0, 2]), [0, 1, 6], range(3))
        return qml.expval(qml.X(2) + qml.Z(0))

    differences = (circuit(0.5 + 1e-6) - circuit(0.5 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jit(jax.grad(circuit))(0.5), differences, atol=1e-8)


@pytest.mark.quick
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("is_first", [True, False])
def test_templates_prepare_their_state_in_any_qnode(device, is_first):
    places = np.flatnonzero(STATE)

    @qml.qnode(qml.device(device, wires=4))
    def circuit(is_sparse):
        if not is_first:
            qml.X(0)
        qk.SparseStatePrep(STATE[places], places, [1, 2, 3]) if is_sparse else qk.TreeStatePrep(
            STATE, [1, 2, 3]
        )
        return qml.state()

    for is_sparse in (False, True):
        half = circuit(is_sparse).reshape(2, 8)[0 if is_first else 1]
        np.testing.assert_allclose(half, STATE / np.linalg.norm(STATE), atol=1e-12)


def test_graph_decomposition_and_specs_find_the_declared_cnots():
    encoding = qk.encode(A, B, steps=3)
    gates = {"CNOT", "RY", "RZ", "PauliX", "Hadamard", "GlobalPhase", "PhaseShift"}

    @qml.transforms.decompose(gate_set=gates)
    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        encoding.op()
        return qml.state()

    assert qml.specs(circuit)().resources.gate_types["CNOT"] == encoding.resources().cnots
    qml.decomposition.enable_graph()
    try:
        assert qml.specs(circuit)().resources.gate_types["CNOT"] == encoding.resources().cnots
    finally:
        qml.decomposition.disable_graph()


@pytest.mark.parametrize(
    "make",
    [
        lambda: qk.encode(A, B, steps=3),
        lambda: qk.encode(A, 1j * B, steps=6, method="accelerated"),
        lambda: qk.encode(A, B, steps=2, method="recursive"),
        lambda: algebra.invert(algebra.from_matrix(A[:2, :2]), error=0.1),
    ],
)
def test_the_estimator_finds_the_declared_cnots(make):
    encoding, gates = make(), {"CNOT", "RY", "RZ", "X", "Hadamard", "PhaseShift", "GlobalPhase"}
    found = qml.estimator.estimate(encoding.op, gate_set=gates)()
    assert found.gate_counts["CNOT"] == encoding.resources().cnots


def test_openqasm_3_is_the_same_circuit():
    encoding = qk.encode(A, -1j * B, steps=3)
    state = Statevector(qiskit.qasm3.loads(encoding.to_openqasm(version=3)).reverse_bits()).data
    np.testing.assert_allclose(encoding.alpha * state[:4], qk.solve(A, -1j * B, steps=3).x, atol=1e-12)
    two = qiskit.qasm2.loads(encoding.to_openqasm(measured=True)).count_ops()
    three = qiskit.qasm3.loads(encoding.to_openqasm(measured=True, version=3)).count_ops()
    assert (three["measure"], three["cx"]) == (3, two["cx"])


@pytest.mark.quick
def test_catalyst_runs_a_circuit_and_solve_says_why_it_cannot():
    pytest.importorskip("catalyst")
    encoding = qk.encode(A, B, steps=2)

    @qml.qjit
    @qml.qnode(qml.device("lightning.qubit", wires=encoding.num_wires))
    def circuit():
        encoding.op()
        return qml.state()

    np.testing.assert_allclose(encoding.alpha * circuit()[:4], qk.solve(A, B, steps=2).x, atol=1e-10)
    with pytest.raises(TypeError, match="qjit"):
        qml.qjit(lambda b: qk.solve(A, b, steps=2).x)(B)
