"""A solver's circuit is a block encoding of x: alone to within `error`, and as an operand exactly."""

import math
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse.linalg
from hypothesis import given, settings, strategies as st
from reference import close, column_of, draw, state_of

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

M = np.array([[2.0, 1], [1, 3]])
X = np.array([0.8, 1.4])
ROUNDING = 1e-11


def distance(encoding, x):
    return np.linalg.norm(column_of(encoding) - x)


def final_state(encoding):
    return state_of([encoding.op()], encoding.num_wires)


@st.composite
def circuits(choose):
    """A short solver's circuit on two unknowns, converged or not, and the x that it stands for."""
    rng = np.random.default_rng(choose(st.integers(0, 999)))
    A = 3 * np.eye(2) + draw(rng, (2, 2), choose(st.booleans())) / 2
    entries = draw(rng, 2, choose(st.booleans()))
    method = choose(st.sampled_from(["linear", "projective", "accelerated", "recursive"]))
    options = choose(st.sampled_from([{"tol": 1e-2}, {"tol": 1e-4}, {"steps": 2}]))
    b = entries
    if method == "recursive":
        options = {"steps": 2}
    elif method != "linear":
        options = options | choose(st.sampled_from([{}, {"tau": float(np.linalg.norm(entries))}]))
        b = choose(st.sampled_from([entries, algebra.from_state(entries)]))
    if b is entries and choose(st.booleans()):
        options = options | {"x0": rng.standard_normal(2)}
    return qk.encode(A, b, method=method, **options), np.linalg.solve(A, entries)


@given(circuits())
def test_alpha_times_the_block_is_within_error_of_x(case):
    encoding, x = case
    assert distance(encoding, x) <= encoding.error + ROUNDING
    assert (
        encoding.error
        <= 10 * distance(encoding, x) + 10 * np.linalg.norm(x - encoding.decode(final_state(encoding))) + 1e-6
    )


@settings(max_examples=10)
@given(circuits(), st.sampled_from(["product", "sum", "kron", "multiple", "adjoint"]))
def test_so_is_that_of_a_product_or_a_sum(case, operation):
    encoding, x = case
    v = np.array([1.0, -2])
    combined, expected = {
        "product": lambda: (algebra.from_matrix(M) @ encoding, M @ x),
        "sum": lambda: (encoding - algebra.from_state(v), x - v),
        "kron": lambda: (algebra.kron(encoding, algebra.from_state(v)), np.kron(x, v)),
        "multiple": lambda: (-2j * encoding, -2j * x),
        "adjoint": lambda: (encoding.adjoint() @ algebra.from_state(v), np.vdot(x, v)),
    }[operation]()
    assert distance(combined, expected) <= combined.error + ROUNDING


@pytest.mark.parametrize("options", [{"method": "projective"}, {"method": "accelerated", "tau": 9.0}])
def test_operands_have_the_true_norm(options):
    e = qk.encode(M, [3, 5], **options)
    assert distance(e, X) > 0.5 and e.error == pytest.approx(distance(e, X), rel=1e-5)
    identity, other = algebra.from_matrix(np.eye(2)), algebra.from_state([1, 0])
    assert (identity @ e).error < 1e-6
    close(column_of(identity @ e), X, 1e-6)
    close(column_of(e + other), [1.8, 1.4], 1e-6)
    close(column_of(algebra.amplify_amplitude(e)), X, 1e-6)
    close(qk.solve(M, identity @ e).x, [0.2, 0.4], 1e-6)
    close(qk.solve(e, 2 * X, tol=1e-6).x, [2], 1e-6)


@pytest.mark.slow
def test_an_open_tau_becomes_the_norm_of_x():
    line = qk.Stencil([-1, 2, -1], 64)
    x = np.linalg.solve(line.tocsr().toarray(), np.ones(64))
    encoding = qk.encode(line, 1, order="multilevel", tol=1e-3)
    assert encoding.alpha == pytest.approx(np.linalg.norm(x), rel=1e-4)
    assert distance(encoding, x) < min(encoding.error, 1e-4 * np.linalg.norm(x))
    assert 0 < encoding.error < 1e-2 * np.linalg.norm(x)
    assert pickle.loads(pickle.dumps(encoding)).error == pytest.approx(encoding.error)


def test_a_loose_circuit_passes_its_error_on():
    loose = qk.encode(M, [3, 5], method="projective", tol=1e-2)
    weights = [1.0, 4.0]
    calls = [
        lambda: qk.solve(M, loose),
        lambda: qk.solve(M, loose, bounds=(0, None)),
        lambda: qk.lstsq(M, loose, weights=weights),
        lambda: qk.Solver(M).solve(loose),
        lambda: jax.block_until_ready(jax.jit(lambda A: qk.solve(A, loose))(M)),
    ]
    for call in calls:
        with pytest.warns(qk.ConvergenceWarning, match="errors of the encodings"):
            solution = call()
        off = np.linalg.norm(solution.x - np.array([0.2, 0.4])) / np.linalg.norm(solution.x)
        assert not solution.converged and 1e-3 < off <= solution.error
    assert not qk.solve(M, loose, steps=200).converged
    assert qk.solve(M, loose, tol=1e-2).converged
    with pytest.warns(qk.ConvergenceWarning, match="c is an encoding"):
        qk.overlap(M, [3, 5], loose)
    assert qk.encode(M, loose).error > np.linalg.norm(qk.solve(M, loose, tol=1e-2).x - [0.2, 0.4]) / 2


@pytest.mark.parametrize("options", [{"method": "projective"}, {"method": "accelerated", "tau": 5.0}])
def test_the_header_of_an_export_leads_to_x(options):
    encoding = qk.encode(M, [3, 5], **options)
    header, state = encoding.to_openqasm(), final_state(encoding)
    assert "alpha times" not in header
    close(float(re.search(r"x = (\S+) times those", header)[1]) * state[:2], X, 1e-6)
    unit, offset = re.search(r"x is (\S+) times .* divided by \(?(1?)", header).groups()
    wire = int(re.search(r"only q\[(\d+)\] is 1", header)[1])
    close(float(unit) * state[:2] / (float(offset or 0) + state[len(state) >> (wire + 1)]), X, 1e-6)


@pytest.mark.parametrize("options", [{"order": "cyclic"}, {"restrictions": [np.ones((1, 2))]}])
def test_decode_adds_the_start(options):
    encoding = qk.encode(M, [3, 5], method="accelerated", x0=[5, -3], **options)
    close(encoding.decode(final_state(encoding)), X, 1e-6)
    assert distance(encoding, X) <= encoding.error
    with pytest.raises(ValueError, match="Encode it without x0"):
        qk.solve(M, encoding)


def test_decode_takes_a_batch_and_refuses_a_part_of_a_state():
    encoding = qk.encode(M, [3, 5], method="projective")
    state = final_state(encoding)
    close(encoding.decode([state, 1j * state]), [X, X], 1e-6)
    with pytest.raises(ValueError, match="Pass all its"):
        encoding.decode(state[:2])


@pytest.mark.slow
def test_decode_has_the_gradient_of_x_where_b_is_a_circuit(x64):
    b = algebra.from_circuit([qml.RY(0.7, 0)], num_wires=1)

    def first_entry(field):
        A = algebra.from_operator(3 * qml.I(0) + field * qml.X(0))
        encoding = qk.encode(A, b, tau=0.3, gap=0.2, steps=30)

        @qml.qnode(qml.device("default.qubit", wires=encoding.num_wires))
        def circuit():
            encoding.op()
            return qml.state()

        assert encoding.error == math.inf
        return encoding.decode(circuit())[0].real

    def dense(field):
        return jnp.linalg.solve(jnp.array([[3, field], [field, 3]]), jnp.array([np.cos(0.35), np.sin(0.35)]))[
            0
        ]

    close(jax.value_and_grad(first_entry)(0.5), jax.value_and_grad(dense)(0.5), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [16, 17], ids=["run", "predicted"])
@pytest.mark.parametrize("b", [1, qk.Source(points={999: 1})], ids=["constant", "point"])
def test_the_error_holds_on_both_sides_of_the_size_that_is_run(bits, b):
    line = qk.Stencil([-1, 2, -1], 2**bits)
    entries = np.ones(2**bits) if b == 1 else np.eye(1, 2**bits, 999)[0]
    x = scipy.sparse.linalg.spsolve(line.tocsr().tocsc(), entries)
    encoding = qk.encode(line, b, order="multilevel", tol=1e-3)
    size = np.linalg.norm(x)
    block = x * 2 * encoding.alpha**2 / (encoding.alpha**2 + size**2)  # what an endless filter would leave
    assert np.linalg.norm(block - x) <= encoding.error < (0.05 if bits == 16 else 0.25) * size
    operand = 1 * encoding  # which is always run, if it can be
    assert (
        abs(operand.alpha - (encoding.alpha**2 + size**2) / (2 * encoding.alpha))
        < operand.error
        < 1e-2 * size
    )


def test_the_error_is_infinite_where_nothing_is_known():
    A = algebra.from_operator(50 * qml.I(0) + qml.sum(*map(qml.X, range(40))))
    encoding = qk.encode(A, algebra.from_circuit([], num_wires=40), tau=0.02, gap=0.01, steps=6)
    assert encoding.error == math.inf and "error" not in repr(encoding)
    with pytest.warns(UserWarning, match="norm is taken from its tau"):
        assert (A @ encoding).error == math.inf
