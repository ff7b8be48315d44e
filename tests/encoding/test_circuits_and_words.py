"""`from_circuit` and `from_operator`, against dense matrices."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, strategies as st
from reference import assert_counts

from qkaczmarz_pl import algebra

LABELS = ["a", 5, 0]


@st.composite
def sums(choose):
    words = choose(st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=1, max_size=6, unique=True))
    weights = [choose(st.sampled_from([1, -0.5, 2j, 0.3 - 1j])) for _ in words]
    places = dict(zip(LABELS, range(3), strict=True))
    return qml.dot(weights, [qml.pauli.string_to_pauli_word(word, places) for word in words])


@given(sums(), st.permutations(LABELS))
def test_a_sum_of_words_is_its_matrix(operator, order):
    encoding = algebra.from_operator(operator, order)
    expected = qml.matrix(operator, wire_order=order)
    assert np.allclose(encoding.matrix("lightning.qubit"), expected)
    paulis = ((1 + 1j) * encoding).adjoint()._node.paulis
    expected, x = (1 - 1j) * expected.conj().T, np.arange(8.0)
    assert np.allclose(paulis.tocsr().toarray(), expected) and np.allclose(paulis @ x, expected @ x)


def test_the_controls_cost_a_constant_for_each_word():
    for spins in (12, 48):
        chain = qml.dot([1] * spins, [qml.Z(k) @ qml.Z((k + 1) % spins) for k in range(spins)])
        assert algebra.from_operator(chain).resources().cnots < 13 * spins
    assert_counts(algebra.from_operator(qml.X(0) - qml.Y(1) + 2 * qml.Z(0) @ qml.Z(1)))


def test_a_circuit_is_its_column_and_pickles():
    gates = [qml.RX(0.3, 1), qml.CRY(0.7, [1, 0]), qml.T(0)]
    column = 2 * qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1, 2])[:, :1]
    encoding = pickle.loads(pickle.dumps(algebra.from_circuit(gates, num_wires=3, norm=2)))
    assert np.allclose(encoding.matrix(), column)


def test_bad_input():
    for gates, message in [
        ([qml.H(0), qml.expval(qml.Z(0))], "holds a measurement"),
        ([qml.measure(0)], "holds a measurement"),
        (qml.tape.make_qscript(lambda: qml.measure(0))().operations, "holds a measurement"),
        ([qml.BitFlip(0.1, 0)], "holds a channel"),
        ([qml.H(2)], "acts on wire 2"),
        ([np.eye(2)], "must be PennyLane operators"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            algebra.from_circuit(gates, num_wires=2)
    with pytest.raises(TypeError, match="pauli_decompose"):
        algebra.from_operator(qml.Hermitian(np.eye(2), 0))
    with pytest.raises(ValueError, match="wire_order must name"):
        algebra.from_operator(qml.X(0) + qml.X(1), [0])
