"""alpha times a circuit's block equals the same expression in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from hypothesis import assume, given, settings, strategies as st
from reference import assert_counts, close, column_of, draw, gates_of, state_of, system

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra
from qkaczmarz_pl._encoding.polynomials import gain_series


def block_of(encoding, decomposed=False):
    """The block by stock PennyLane: one run for each basis state."""
    rows, columns = encoding.shape
    operators, width = gates_of(encoding.op()) if decomposed else [encoding.op()], encoding.num_wires
    starts = [qml.StatePrep(np.eye(1, 2**width, j)[0], range(width)) for j in range(columns)]
    device = "lightning.qubit" if decomposed else "default.qubit"
    return (
        encoding.alpha * np.array([state_of([start, *operators], width, device)[:rows] for start in starts]).T
    )


@st.composite
def expressions(choose, shape=None, depth=2):
    """An encoding of the shape, and its value."""
    sizes = st.integers(1, 4)
    rows, columns = shape or (choose(sizes), choose(sizes))
    rng, is_complex = np.random.default_rng(choose(st.integers(0, 999))), choose(st.booleans())
    kinds = ["product", "sum", "kron", "combination", "adjoint", "scale"] if depth else ["leaf"]

    def operand(*shape):
        return choose(expressions(shape, choose(st.integers(0, depth - 1))))

    match choose(st.sampled_from(kinds)):
        case "product":
            inner = choose(sizes)
            (a, A), (b, B) = operand(rows, inner), operand(inner, columns)
            return a @ b, A @ B
        case "sum":
            (a, A), (b, B) = operand(rows, columns), operand(rows, columns)
            return (a + b, A + B) if choose(st.booleans()) else (a - b, A - B)
        case "kron":
            r, c = (choose(st.sampled_from([d for d in (1, 2, 3, 4) if n % d == 0])) for n in (rows, columns))
            (a, A), (b, B) = operand(r, c), operand(rows // r, columns // c)
            return algebra.kron(a, b), np.kron(A, B)
        case "combination":
            terms, weights = [operand(rows, columns) for _ in range(3)], draw(rng, 3, is_complex)
            weights[0] *= choose(st.booleans())
            total = sum(weight * value for weight, (_, value) in zip(weights, terms, strict=True))
            return algebra.linear_combination(weights, [term for term, _ in terms]), total
        case "adjoint":
            a, A = operand(columns, rows)
            return a.adjoint(), A.conj().T
        case "scale":
            (a, A), factor = operand(rows, columns), draw(rng, (), is_complex)
            return -(factor * a) / 2, -factor * A / 2
    value = draw(rng, (rows, columns), is_complex)
    if columns == 1:
        return (algebra.from_scalar(value[0, 0]) if rows == 1 else algebra.from_state(value)), value
    if rows == columns and choose(st.booleans()):
        return algebra.from_unitary(np.linalg.qr(value)[0]), np.linalg.qr(value)[0]
    return algebra.from_matrix(value, synthesis=choose(st.sampled_from(["svd", "pennylane"]))), value


@settings(max_examples=80)
@given(expressions())
def test_random_expressions(expression):
    encoding, value = expression
    assume(encoding.num_wires <= 10)
    assert encoding.shape == value.shape and encoding.error == 0
    close(block_of(encoding), value)


@given(expressions())
@pytest.mark.slow
def test_random_expressions_as_gates(expression):
    encoding, value = expression
    assume(encoding.num_wires <= 10 and encoding.resources().cnots < 2000)
    close(block_of(encoding, decomposed=True), value)
    assert_counts(encoding)


@pytest.mark.parametrize("shapes", [((2, 3), (3, 3)), ((3, 1), (3, 2)), ((1, 3), (3, 1)), ((2, 1), (1, 4))])
def test_kron_of_uneven_shapes_can_be_used_further(shapes):
    rng = np.random.default_rng(0)
    A, B = (draw(rng, shape, True) for shape in shapes)
    both, value = algebra.kron(algebra.from_matrix(A), algebra.from_matrix(B)), np.kron(A, B)
    close(both.matrix(), value)
    close((both.adjoint() @ both).matrix(), value.conj().T @ value)


@given(expressions(depth=1), st.sampled_from([1e-3, 1e-7]))
@pytest.mark.slow
def test_amplify_and_invert_stay_within_their_tracked_error(expression, error):
    encoding, value = expression
    values = np.linalg.svd(value, compute_uv=False)
    values = values[values > 1e-12]
    assume(encoding.num_wires <= 7 and encoding.alpha < 12 * values[-1])
    inverse = algebra.invert(encoding, error=error)
    assert np.linalg.norm(inverse.matrix() - np.linalg.pinv(value, 1e-10), 2) <= inverse.error + 1e-11
    assert inverse.error == pytest.approx(error / values[-1])
    loose = 2 * encoding - encoding
    amplified = algebra.amplify(loose, 2, margin=0.3, error=error)
    assert amplified.alpha == pytest.approx(loose.alpha / 2)
    assert np.linalg.norm(amplified.matrix() - value, 2) <= amplified.error <= 1.001 * error * values[0]


def test_errors_add_up_and_qsvt_decomposes_as_counted():
    A = np.array([[1.0, 0.3], [-0.2j, 0.8]])
    matrix = algebra.from_matrix(A)
    rough = algebra.invert(matrix, error=0.05)
    expression = rough @ matrix - 2 * rough
    actual = np.linalg.norm(block_of(expression, decomposed=True) - (np.eye(2) - 2 * np.linalg.inv(A)), 2)
    assert 1e-4 < actual <= expression.error
    assert_counts(expression)
    twice = algebra.invert(rough, error=1e-3)
    assert np.linalg.norm(twice.matrix() - A, 2) <= twice.error < 0.5


@pytest.mark.parametrize(("margin", "error", "degree"), [(0.5, 1e-3, 5), (0.5, 1e-6, 15), (0.2, 1e-6, 31)])
def test_gain_polynomial_has_near_least_degree(margin, error, degree):
    assert len(gain_series(2.0, margin, error)) - 1 <= degree + 2


def test_operators_zeros_and_alpha():
    gate = qml.prod(qml.CRX(0.4, ["a", "b"]), qml.T("b"), qml.Y("a"))
    close(block_of(algebra.from_unitary(gate), decomposed=True), qml.matrix(gate))
    A, zero = algebra.from_matrix([[3, 0], [0, 1]]), algebra.from_matrix(np.zeros((2, 2)))
    assert (A.alpha, (A @ A).alpha, (A - np.float64(2) * A).alpha, (A + zero).alpha) == (3, 9, 9, 3)
    close(block_of(zero @ A), np.zeros((2, 2)))


def test_refusals():
    A, v = algebra.from_matrix(np.diag([1, 0.5])), algebra.from_state([1, 2, 3])
    cases = [
        (lambda: A @ v, r"\(2, 2\) and \(3, 1\)"),
        (lambda: A + v, "same shape"),
        (lambda: A * A, "Use @"),
        (lambda: A * np.nan, "must be finite"),
        (lambda: A / 0, "by zero"),
        (lambda: algebra.kron(A, np.eye(2)), "Expected a BlockEncoding"),
        (lambda: algebra.from_unitary([[1, 1], [0, 1]]), "not unitary"),
        (lambda: algebra.amplify(A - 0.5 * A, 2.5), "past 1 − margin = 0.8. The largest gain is 2.4"),
        (lambda: algebra.amplify(A, 2, norm=0.1), "past 1 − margin"),
        (lambda: algebra.amplify(A, 0.5), "more than 1"),
        (lambda: algebra.invert(A, smallest=0.9), "singular value of 0.5"),
        (lambda: algebra.invert(A - A), "zero"),
        (lambda: algebra.amplify_amplitude(A), "needs a column"),
        (lambda: algebra.amplify_amplitude(v, 0.3), "this circuit's is 1"),
        (lambda: A.resources(measured=True), "measured form"),
    ]
    for action, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            action()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "linear", "steps": 14, "relaxation": 1.6},
        {"method": "projective", "steps": 4, "tau": 12.0},
        {"method": "recursive", "steps": 2, "x0": [3.0, -4.0], "relaxation": 1.2},
    ],
)
def test_amplitude_amplification_of_every_method(options):
    A, b = [[2, 1], [1, -3]], [3, -2]
    encoding = qk.encode(A, b, order="cyclic", **options)
    before = qk.solve(A, b, order="cyclic", **options).success_probability
    amplified = algebra.amplify_amplitude(encoding, before)
    column = column_of(amplified, decomposed=True)
    assert 0.005 < before < 0.04 and np.linalg.norm(column / amplified.alpha) ** 2 > 0.9
    close(column, encoding.decode(state_of([encoding.op()], encoding.num_wires)))
    assert_counts(amplified)
    for rounds in (0, 1, 2, 14):
        close(column_of(algebra.amplify_amplitude(encoding, rounds=rounds)), column, 1e-9)


@pytest.mark.parametrize(
    ("n", "m", "is_complex"),
    [(1, 1, False), (3, 3, True), (8, 8, False), (3, 5, False), (16, 8, False), (128, 64, False)],
)
def test_qsvt_solve(n, m, is_complex):
    A, b = system(n, m, is_complex)
    solution, expected = qk.qsvt_solve(A, -3 * b, tol=1e-3), np.linalg.lstsq(A, -3 * b)[0]
    assert solution.converged and solution.x.dtype == expected.dtype
    assert np.linalg.norm(solution.x - expected) <= 1e-3 * np.linalg.norm(expected)


def test_qsvt_is_near_optimal_and_made_of_gates():
    A = qk.problems.tridiagonal(4, 1, -1 / 3).A
    solution, encoding = qk.qsvt_solve(A, np.ones(4)), qk.qsvt_encode(A, np.ones(4))
    assert solution.steps <= 27
    column = column_of(encoding, decomposed=True)
    close(column, solution.x)
    close(solution.success_probability, np.linalg.norm(column / encoding.alpha) ** 2)
    assert_counts(encoding)
    assert not qk.qsvt_solve(A, np.zeros(4)).x.any()


@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
@pytest.mark.parametrize("vector", [[0.0, 0, 3, 4], [3.0, 0, 0, 0], [0.0, -2, 0], [0.0, 0]])
@pytest.mark.slow
def test_jacobian_of_a_state_at_zero_amplitudes_in_32_bit_mode(vector):
    jacobian = jax.jacfwd(lambda v: algebra.from_state(v).matrix()[:, 0].real)(jnp.array(vector))
    close(jacobian, np.eye(len(vector)), 2e-3)


@pytest.mark.parametrize(
    "operator",
    [
        qml.QubitUnitary(np.array([[1, 1], [0, 1]]), 0),
        qml.DiagonalQubitUnitary(np.array([1, 2]), 0),
        qml.RZ(0.3j, 0),
        qml.exp(qml.X(0), 0.5),
        qml.Hermitian(np.diag([1, 2]), 0),
        qml.Projector([0], 0),
        2 * qml.X(0),
        qml.X(0) + qml.Z(0),
        qml.ctrl(qml.QubitUnitary(2 * np.eye(2), 0), range(1, 13)),
    ],
    ids=lambda operator: operator.name,
)
def test_an_operator_that_is_not_unitary_is_refused(operator):
    with pytest.raises((ValueError, TypeError), match=r"(not|not a|must be) unitary"):
        algebra.from_unitary(operator)
