"""A label names a qubit, whatever the order of A's terms. The reference is PennyLane's dense matrices."""

import pickle
import warnings

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, strategies as st
from reference import close, column_of, draw

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

H = 0.5 * qml.X(1) + 3 * qml.I(0) + qml.Z(0)
SORTED = qml.matrix(H, wire_order=[0, 1]).real
AMBIGUOUS = "read by label.*wire_order"


@pytest.mark.parametrize(
    "b",
    [
        qml.BasisState([1, 0], [0, 1]),
        qml.BasisState([0, 1], [1, 0]),
        algebra.from_circuit(qml.X(0), num_wires=2),
    ],
)
def test_terms_in_any_order(b):
    with pytest.warns(UserWarning, match=AMBIGUOUS):
        assert qk.expval(algebra.from_operator(H), b, qml.Z(0)).value == pytest.approx(-0.302222, abs=1e-6)
    remedy = algebra.from_operator(H, wire_order=range(2))
    assert qk.expval(remedy, b, qml.Z(0)).value == pytest.approx(-0.302222, abs=1e-6)


def test_labels_that_are_no_places():
    A = 2 * qml.I(1) + qml.Z(1) + 0.5 * qml.Z(2)
    b = qml.BasisState([1, 0], [1, 2])
    with pytest.warns(UserWarning, match=AMBIGUOUS):
        assert qk.expval(A, b, qml.Z(1)).value == pytest.approx(-4 / 9)
    assert qk.expval(A, b, qml.Z(2)).value == qk.expval(A, b, qml.I(1)).value == pytest.approx(4 / 9)
    named = A.map_wires({1: "a", 2: "b"})
    turned = qml.BasisState([0, 1], ["b", "a"])
    close(qk.solve(named, turned).x, [0, 0, 2 / 3, 0], 1e-7)
    assert qk.expval(named, turned, qml.Z("a"), shots=10**5).value == pytest.approx(-4 / 9, abs=0.02)
    with pytest.raises(ValueError, match=r"those of A, which are \['a', 'b'\]"):
        qk.expval(named, turned, qml.Z("c"))


def test_a_wire_order_keeps_its_places_and_warns():
    A = algebra.from_operator(H, wire_order=[1, 0])
    x = np.linalg.solve(qml.matrix(H), [0, 0, 1, 0]).real
    with pytest.warns(UserWarning, match="read by place"):
        found = qk.expval(A, qml.BasisState([1, 0], [0, 1]), qml.Z(0)).value
    assert found == pytest.approx(x @ (np.array([1, 1, -1, -1]) * x))


@given(
    st.permutations(range(4)),
    st.permutations([0, 1, 2, "a", "b"]),
    st.permutations(range(3)),
    st.sampled_from(["operator", "encoding", "sum", "solver"]),
    st.integers(0, 99),
)
def test_relabelling_and_reordering_change_no_number(term_order, names, wire_order, kind, seed):
    rng = np.random.default_rng(seed)
    terms = [4 * qml.I(0), 0.5 * qml.X(1), qml.Z(2) @ qml.Y(0), 0.7 * qml.Z(1) @ qml.X(2)]
    observable = qml.Z(0) + 0.3 * qml.X(2) @ qml.Z(1)
    b, c = (qml.StatePrep(draw(rng, 8, True), wire_order, normalize=True) for _ in range(2))
    x = np.linalg.solve(qml.matrix(qml.sum(*terms), range(3)), b.state_vector(range(3)).ravel())
    mean = np.vdot(x, qml.matrix(observable, range(3)) @ x).real
    product = np.vdot(c.state_vector(range(3)).ravel(), x)

    labels = dict(zip(range(3), names, strict=False))
    A = qml.sum(*(terms[k] for k in term_order)).map_wires(labels)
    b, c, observable = (operator.map_wires(labels) for operator in (b, c, observable))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A's wires are|A acts on the wires")
        if kind == "solver":
            found = pickle.loads(pickle.dumps(qk.Solver(A))).solve(b).x
            assert np.vdot(c.state_vector(A.wires).ravel(), found) == pytest.approx(product, abs=1e-7)
            return
        if kind != "operator":
            A = algebra.from_operator(A)
        if kind == "sum":
            A = 2 * A - A
        assert qk.expval(A, b, observable).value == pytest.approx(mean, abs=1e-7)
        assert qk.overlap(A, b, c).value == pytest.approx(product, abs=1e-7)


@pytest.mark.filterwarnings("ignore:A's wires are", "ignore:A acts on the wires")
def test_the_gates_of_a_chained_solve_follow_the_labels():
    b = algebra.from_circuit([qml.RY(0.7, 0)], num_wires=2)
    x = np.linalg.solve(SORTED, [np.cos(0.35), 0, np.sin(0.35), 0])
    first = qk.encode(algebra.from_operator(H), b, tol=1e-4)
    close(column_of(1 * first), x.reshape(2, 2).T.ravel(), 1e-3)  # x's entries keep the order of A's terms
    other = 2 * qml.I(0) + qml.X(1) @ qml.Z(0)
    for inner in (
        first,
        qk.Solver(H, tol=1e-4).encode(b),
        qk.Solver(H, tol=1e-4).encode(SORTED[[0, 2, 1, 3]] @ x),
    ):
        second = qk.solve(other, pickle.loads(pickle.dumps(inner)), tol=1e-4)
        close(second.x, np.linalg.solve(qml.matrix(other), x), 1e-3)
    solution = qk.solve(algebra.from_operator(H), b, method="accelerated")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        (circuit,) = pickle.loads(pickle.dumps(solution)).encodings()
    close(column_of(1 * circuit), solution.x, 1e-6)


def test_the_algebra_warns_of_operands_in_two_orders():
    with pytest.warns(UserWarning, match="matched by place"):
        algebra.from_operator(H) + algebra.from_operator(qml.Z(0) @ qml.X(1))
    total = algebra.from_operator(H, [0, 1]) + algebra.from_operator(qml.Z(0) @ qml.X(1))
    close(total.matrix(), SORTED + qml.matrix(qml.Z(0) @ qml.X(1)))
