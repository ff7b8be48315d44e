"""PennyLane's own block encodings as A, and the looped form of a solver's circuit."""

import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
from reference import column_of

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

WORDS = [qml.I("a"), qml.Z("a") @ qml.Z("b"), qml.Y("b")]
COEFFICIENTS = np.array([3.0, -1, 0.5])
SUM = qml.Hamiltonian(COEFFICIENTS, WORDS)
SMALL = np.array([[0.5, 0.1], [0.2, -0.3]])
B = np.arange(1.0, 5)


@pytest.mark.parametrize("template", [qml.PrepSelPrep, qml.Qubitization])
def test_a_combination_of_unitaries_stands_for_its_sum(template):
    operator = template(SUM, control=["c", "d"])
    expected = np.linalg.solve(qml.matrix(SUM), B)
    np.testing.assert_allclose(qk.solve(operator, B).x, expected, atol=1e-6)
    mean = pickle.loads(pickle.dumps(qk.Solver(operator))).expval(B, qml.Z("b")).value
    assert np.isclose(mean, abs(expected) ** 2 @ [1, -1, 1, -1])


@pytest.mark.slow
def test_traced_templates_have_gradients(x64):
    def by_words(coefficients):
        return (
            qk.solve(qml.PrepSelPrep(qml.Hamiltonian(coefficients, WORDS), control=["c", "d"]), B).x[0].real
        )

    def dense(coefficients):
        return jax.numpy.linalg.solve(qml.matrix(qml.Hamiltonian(coefficients, WORDS)), B + 0j)[0].real

    np.testing.assert_allclose(jax.grad(by_words)(COEFFICIENTS), jax.grad(dense)(COEFFICIENTS), atol=1e-6)
    found = jax.grad(lambda matrix: qk.solve(qml.FABLE(matrix, range(3)), B[:2]).x[0])(SMALL)
    np.testing.assert_allclose(
        found, jax.grad(lambda M: jax.numpy.linalg.solve(M, B[:2])[0])(SMALL), atol=1e-5
    )


def test_the_gates_of_fable_solve_for_its_matrix():
    encoding = qk.encode(qml.FABLE(SMALL, wires=range(3)), B[:2], tol=1e-2)
    np.testing.assert_allclose(column_of(encoding), np.linalg.solve(SMALL, B[:2]), atol=0.3)


def test_a_bare_block_encode_is_its_unitary_and_the_remedy_works():
    operator = qml.BlockEncode(4 * SMALL, wires=[0, 1])
    with pytest.warns(UserWarning, match=r"whole unitary.*from_unitary"):
        x = qk.solve(operator, B).x
    np.testing.assert_allclose(x, np.linalg.solve(qml.matrix(operator), B), atol=1e-6)
    alpha = max(1, operator.hyperparameters["norm"])
    block = algebra.from_unitary(operator, ancillas=operator.wires[:1], alpha=alpha)
    np.testing.assert_allclose(qk.solve(block, B[:2]).x, np.linalg.solve(4 * SMALL, B[:2]), atol=1e-6)


def test_ancillas_may_be_any_wires_but_not_all():
    gate = qml.prod(qml.CRY(1.0, ["x", "y"]), qml.H("x"))
    expected = 2 * qml.matrix(gate, wire_order=["y", "x"])[:2, :2]
    np.testing.assert_allclose(
        algebra.from_unitary(gate, ancillas="y", alpha=2).matrix(), expected, atol=1e-12
    )
    for ancillas in (["x", "y"], ["z"]):
        with pytest.raises(ValueError, match="some of the operator's wires"):
            algebra.from_unitary(gate, ancillas=ancillas)
    with pytest.raises(TypeError, match="QubitUnitary"):
        algebra.from_unitary(np.eye(2), ancillas=[0])


def final_state(encoding, queue):
    wires = [f"w{k}" for k in range(encoding.num_wires)]

    @qml.qnode(qml.device("lightning.qubit", wires=wires))
    def circuit():
        queue(wires)
        return qml.state()

    return circuit


CIRCUITS = [
    lambda: qk.encode(SMALL + 0.1j, B[:2], method="accelerated", steps=20),
    lambda: qk.encode(SMALL, B[:2], method="accelerated", steps=1),
    lambda: qk.encode(qk.Stencil([-1, 2, -1], 8), 1, order="multilevel", tol=0.1),
    lambda: qk.encode(algebra.from_operator(SUM), qml.BasisState([1, 0], ["a", "b"]), tol=0.1),
    lambda: qk.encode(SMALL, B[:2], steps=3),
    lambda: -qk.encode(SMALL, B[:2], method="accelerated", steps=12),
]


@pytest.mark.parametrize("make", CIRCUITS)
def test_apply_gives_the_state_of_op(make):
    encoding = make()
    expected = final_state(encoding, encoding.op)()
    np.testing.assert_allclose(final_state(encoding, encoding.apply)(), expected, atol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize("make", CIRCUITS[:4])
def test_under_catalyst_apply_gives_the_state_of_op(make, x64):
    pytest.importorskip("catalyst")
    encoding = make()

    @qml.qjit
    @qml.qnode(qml.device("lightning.qubit", wires=encoding.num_wires))
    def compiled():
        encoding.apply()
        return qml.state()

    np.testing.assert_allclose(compiled(), final_state(encoding, encoding.op)(), atol=1e-10)


@pytest.mark.quick
def test_under_catalyst_the_program_does_not_grow_with_the_sweeps(x64):
    pytest.importorskip("catalyst")

    def lines(sweeps):
        encoding = qk.encode(SMALL, B[:2], method="accelerated", steps=2 * sweeps, tau=5.0, gap=0.01)
        device = qml.device("lightning.qubit", wires=encoding.num_wires)
        circuit = qml.QNode(lambda: (encoding.apply(), qml.state())[1], device)
        return len(qml.qjit(circuit, target="mlir").mlir.splitlines())

    assert lines(202) <= 1.05 * lines(10)
