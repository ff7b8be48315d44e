"""`expval`, `overlap` and `solve` as JAX functions of angles and coefficients, against a dense JAX model."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings, strategies as st

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

pytestmark = pytest.mark.usefixtures("x64")
WORDS = [qml.I(0), qml.Z(0) @ qml.Z(1), qml.X(0), qml.X(1)]
COEFFICIENTS = np.array([3, 1.01, 0.5, 0.3])
A = qml.Hamiltonian(COEFFICIENTS, WORDS)
GRADIENT = np.array([-0.042007, -0.026222, -0.025820, 0.000260, 0.016233])  # in θ = 0.7, and then in those
GATES = {
    "RX": lambda angle, wires: qml.RX(angle, wires[0]),
    "RY": lambda angle, wires: qml.RY(angle, wires[1]),
    "Phase": lambda angle, wires: qml.PhaseShift(angle, wires[0]),
    "CRY": lambda angle, wires: qml.CRY(angle, wires),
    "Rot": lambda angle, wires: qml.Rot(0.3, angle, -angle, wires[1]),
    "IsingXX": lambda angle, wires: qml.IsingXX(angle, wires),
}


def bell(angle):
    return algebra.from_circuit([qml.RY(angle, 0), qml.CNOT([0, 1])], num_wires=2)


def magnetisation(angle, coefficients, **options):
    return qk.expval(qml.Hamiltonian(coefficients, WORDS), bell(angle), qml.Z(0), **options).value


def dense(coefficients, words, wires=(0, 1)):
    return sum(c * qml.matrix(word, wire_order=wires) for c, word in zip(coefficients, words, strict=True))


def state(gates):
    start = jnp.eye(4, dtype=complex)[0]
    return reduce(lambda vector, gate: qml.matrix(gate, wire_order=[0, 1]) @ vector, gates, start)


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def distance(found, expected):
    return np.linalg.norm(flat(found) - flat(expected)) / np.linalg.norm(flat(expected))


@pytest.mark.quick
@pytest.mark.slow
def test_the_gradient_in_an_angle_and_in_coefficients():
    np.testing.assert_allclose(flat(jax.grad(magnetisation, (0, 1))(0.7, COEFFICIENTS)), GRADIENT, atol=1e-6)


@pytest.mark.slow
def test_qml_grad_a_solver_and_a_batch():
    trainable = qml.numpy.array(0.7), qml.numpy.array(COEFFICIENTS)
    solver = qk.Solver(A)

    def by_words(angle, coefficients, **options):
        words = algebra.from_operator(qml.Hamiltonian(coefficients, WORDS))
        return qk.expval(words, bell(angle), qml.Z(0), **options).value

    def by_solver(angle, coefficients):
        return solver.expval(bell(angle), qml.Z(0), A=qml.Hamiltonian(coefficients, WORDS))

    np.testing.assert_allclose(flat(qml.grad(by_words)(*trainable)), GRADIENT, atol=1e-6)
    assert distance(qml.grad(by_words)(*trainable, shots=10**6), GRADIENT) < 0.05
    among_numbers = qml.grad(lambda field: magnetisation(0.7, [3, 1.01, 0.5, field]))(qml.numpy.array(0.3))
    assert np.isclose(among_numbers, GRADIENT[-1], atol=1e-6)
    slope = jax.grad(lambda *inputs: by_solver(*inputs).value, (0, 1))
    np.testing.assert_allclose(flat(jax.jit(slope)(0.7, COEFFICIENTS)), GRADIENT, atol=1e-6)
    angles = np.array([0.1, 0.7])
    batch = jax.jit(jax.vmap(by_solver, (0, None)))(angles, COEFFICIENTS)
    assert isinstance(batch, qk.Estimate) and not batch.stderr.any()
    np.testing.assert_allclose(batch.value, [magnetisation(t, COEFFICIENTS) for t in angles], rtol=1e-6)


@st.composite
def programs(choose):
    """Each gate takes one of two angles, so that with three gates some angle is used twice."""
    names = choose(st.lists(st.sampled_from(sorted(GATES)), min_size=3, max_size=3))
    letters = choose(st.lists(st.sampled_from(["XI", "ZZ", "YI", "IY", "XY", "IZ"]), min_size=2, max_size=3))
    return names, letters, choose(st.booleans()), choose(st.integers(0, 999))


def gates_of(names, angles):
    return [qml.H(0), *(GATES[name](angles[k % 2], [0, 1]) for k, name in enumerate(names))]


def words_of(letters, labels):
    places = dict(zip(labels, range(2), strict=True))
    return [qml.Identity(labels), *(qml.pauli.string_to_pauli_word(word, places) for word in letters)]


def inputs_of(letters, is_complex, seed):
    """One coefficient is exactly zero, and must keep its gradient."""
    rng = np.random.default_rng(seed)
    coefficients = rng.uniform(-0.6, 0.6, (len(letters), 2)) @ np.array([1, 1j if is_complex else 0])
    coefficients[0] = 0
    return rng.uniform(-2, 2, 2), np.append(2.5, coefficients), np.array([0.7, -0.4])


def numbers(names, letters, labels, as_words, **options):
    """Our mean and overlap, and the same from matrices. b's wires 0 and 1 are places, whatever A's labels."""
    words = words_of(letters, labels)
    observed = [qml.Z(labels[1]), qml.X(labels[0]) @ qml.Y(labels[1])]

    def ours(angles, coefficients, weights):
        operator = qml.Hamiltonian(coefficients, words)
        operator = algebra.from_operator(operator) if as_words else operator
        b = algebra.from_circuit(gates_of(names, angles), num_wires=2, norm=1.5)
        c = algebra.from_circuit(gates_of(names[::-1], 2 * angles), num_wires=2)
        mean = qk.expval(operator, b, qml.Hamiltonian(weights, observed), **options).value
        return mean + jnp.real((1 + 0.5j) * qk.overlap(operator, b, c, **options).value)

    def model(angles, coefficients, weights):
        x = jnp.linalg.solve(dense(coefficients, words, labels), 1.5 * state(gates_of(names, angles)))
        mean = jnp.vdot(x, dense(weights, observed, labels) @ x).real
        return mean + jnp.real((1 + 0.5j) * jnp.vdot(state(gates_of(names[::-1], 2 * angles)), x))

    return jax.value_and_grad(ours, (0, 1, 2)), jax.value_and_grad(model, (0, 1, 2))


@pytest.mark.slow
@settings(max_examples=10)
@given(programs(), st.sampled_from([(0, 1), ("a", "b")]), st.booleans())
def test_exact_gradients_are_those_of_a_dense_model(program, labels, as_words):
    names, letters, is_complex, seed = program
    ours, model = numbers(names, letters, labels, as_words)
    inputs = inputs_of(letters, is_complex, seed)
    assert distance(ours(*inputs), model(*inputs)) < 1e-5


@pytest.mark.slow
@settings(max_examples=6)
@given(programs(), st.sampled_from([(0, 1), ("a", "b")]), st.booleans())
def test_measured_gradients_are_those_of_a_dense_model(program, labels, as_words):
    """With so many shots, any wrong weight or shift stands out of the noise."""
    names, letters, is_complex, seed = program
    ours, model = numbers(names, letters, labels, as_words, shots=10**11)
    inputs = inputs_of(letters, is_complex, seed)
    assert distance(jax.jit(ours)(*inputs), model(*inputs)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-5), ({"shots": 10**11}, 1e-3)])
def test_wires_go_by_label_in_a_traced_circuit_too(options, tolerance):
    words = [qml.Identity([1, 0]), qml.X(1), qml.Z(0) @ qml.Z(1)]

    def ours(angle, coefficients):
        operator = algebra.from_operator(qml.Hamiltonian(coefficients, words))
        b = algebra.from_circuit([qml.RY(angle, 0)], num_wires=2)
        return qk.expval(operator, b, qml.Z(0), **options).value

    def model(angle, coefficients):
        x = jnp.linalg.solve(dense(coefficients, words), state([qml.RY(angle, 0)]))
        return jnp.vdot(x, dense([1], [qml.Z(0)]) @ x).real

    inputs = 0.4, np.array([3, 0.5, 1.0])
    with pytest.warns(UserWarning, match="by label"):
        assert distance(jax.grad(ours, (0, 1))(*inputs), jax.grad(model, (0, 1))(*inputs)) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-5), ({"shots": 10**10}, 2e-3)])
def test_a_chained_solve_and_a_sum_of_circuits(options, tolerance):
    inner, outer = np.array([[2.0, 0.5], [-0.3, 1.5]]), np.array([[3.0, 1], [0, 2]])

    def ours(angle, shift, weight):
        b = algebra.from_circuit([qml.RY(angle, 0)], num_wires=1) + weight * algebra.from_state([1, 2])
        first = shift * qml.I(0) + qml.pauli_decompose(inner, check_hermitian=False)
        chained = qk.encode(first, b, method="auto")
        return qk.expval(outer, chained, qml.X(0), **options).value

    def model(angle, shift, weight):
        b = jnp.array([jnp.cos(angle / 2), jnp.sin(angle / 2)]) + weight * jnp.array([1, 2])
        x = jnp.linalg.solve(outer, jnp.linalg.solve(inner + shift * jnp.eye(2), b))
        return 2 * x[0] * x[1]

    inputs = 0.7, 0.2, 0.5
    found, expected = (jax.grad(function, (0, 1, 2))(*inputs) for function in (ours, model))
    np.testing.assert_allclose(flat(found), flat(expected), atol=tolerance * np.linalg.norm(flat(expected)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "tolerance"), [({}, 1e-5), ({"shots": 10**11}, 1e-3), ({"error": 1e-5}, 1e-3)]
)
def test_gradients_in_arrays_of_any_size(options, tolerance):
    weights, b, c = np.array([-1, 3, -0.5]), np.array([1.0, 0, 2]), np.array([1, 2j, -1])
    matrix = np.array([[1.0, 0.5], [0.5, -2]])

    def ours(weights, b, c, matrix):
        line = qk.Stencil(weights, 3)
        observable = qml.Hermitian(matrix + matrix.T, 1)
        return qk.overlap(line, b, c, **options).value.imag + qk.expval(line, b, observable, **options).value

    def model(weights, b, c, matrix):
        x = jnp.linalg.solve(sum(weights[k] * np.eye(3, k=k - 1) for k in range(3)), b)
        whole = jnp.append(x, 0)
        return jnp.vdot(c, x).imag + whole @ jnp.kron(np.eye(2), matrix + matrix.T) @ whole

    found, expected = (jax.grad(function, range(4))(weights, b, c, matrix) for function in (ours, model))
    assert distance(found, expected) < tolerance


@pytest.mark.slow
def test_a_spectral_function_is_one_vmap_and_solve_follows_angles(callbacks):
    energies = np.linspace(1, 5, 7)

    def green(energy):
        return qk.overlap((energy + 0.2j) * qml.I(0) - A, bell(0.3), bell(0.3)).value

    b, matrix = state([qml.RY(0.3, 0), qml.CNOT([0, 1])]), dense(COEFFICIENTS, WORDS)
    expected = [b @ np.linalg.solve((energy + 0.2j) * np.eye(4) - matrix, b) for energy in energies]
    assert distance(jax.jit(jax.vmap(green))(energies), np.array(expected)) < 1e-6 and not callbacks
    found = jax.jit(jax.hessian(lambda angle: qk.solve(A, bell(angle)).x))(0.3)
    assert distance(found, -np.linalg.solve(matrix, b) / 4) < 1e-6 and not np.iscomplexobj(found)


@pytest.mark.slow
def test_gradients_from_shots_are_unbiased_and_their_spread_falls():
    def over_seeds(shots):
        slope = jax.grad(lambda seed, *inputs: magnetisation(*inputs, shots=shots, seed=seed), (1, 2))
        of_angle, of_coefficients = jax.vmap(slope, (0, None, None))(np.arange(40), 0.7, COEFFICIENTS)
        return np.column_stack([of_angle, of_coefficients])

    few, many = over_seeds(10**4), over_seeds(10**6)
    assert len(np.unique(many[:, 0])) == 40
    assert np.linalg.norm(many - GRADIENT, axis=1).max() < 0.05 * np.linalg.norm(GRADIENT)
    for gradients in (few, many):
        assert (abs(gradients.mean(axis=0) - GRADIENT) < 3.5 * gradients.std(axis=0) / 40**0.5).all()
    assert 8 < np.linalg.norm(few.std(axis=0)) / np.linalg.norm(many.std(axis=0)) < 12.5


def test_a_traced_number_is_the_eager_one_with_the_same_seed():
    for seed in (3, jax.random.key(5)):
        eager = magnetisation(0.7, COEFFICIENTS, shots=1000, seed=seed)
        assert eager == jax.jit(lambda seed: magnetisation(0.7, COEFFICIENTS, shots=1000, seed=seed))(seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "numbers_measured"),
    [
        (lambda t, **more: qk.expval(A, bell(t), qml.Z(0), **more), 2),
        (
            lambda t, **more: qk.expval(
                A, algebra.from_circuit(gates_of(["CRY"], [t]), num_wires=2), qml.Z(0), **more
            ),
            4,
        ),
        (lambda t, **more: qk.expval(A + t * qml.Z(1), bell(0.3), qml.Z(0), **more), 1),
        (lambda t, **more: qk.expval(A, bell(0.3), t * qml.Z(0), **more), 1),
        (lambda t, **more: qk.expval(A, t * bell(0.3), qml.Z(0), **more), 2),
        (lambda t, **more: qk.overlap(A, bell(t), bell(0.3), **more), 2),
        (lambda t, **more: qk.overlap(A, bell(0.3), bell(t), **more), 2),
        (lambda t, **more: qk.overlap(A + t * qml.Z(1), bell(0.3), bell(0.3), **more), 1),
    ],
)
def test_each_kind_of_derivative_takes_the_circuits_that_the_manual_says(number, numbers_measured):
    of_value, of_both = qk.Tracker(), qk.Tracker()
    number(0.7, shots=10**6, tracker=of_value)
    jax.value_and_grad(lambda t: number(t, shots=10**6, tracker=of_both).value)(0.7)
    for name in ("circuits", "shots"):
        assert of_both.totals[name] == (1 + numbers_measured) * of_value.totals[name] > 0


@pytest.mark.slow
def test_on_a_device_every_derivative_is_that_devices():
    def number(angle, shift, **options):
        b = algebra.from_circuit([qml.RY(angle, 0)], num_wires=1)
        return qk.overlap(shift * qml.I(0) + 0.3 * qml.X(0), b, b, tol=1e-3, **options).value

    device, tracker = qml.device("lightning.qubit", seed=0), qk.Tracker()
    with qml.Tracker(device) as own:
        found = jax.grad(number, (0, 1))(0.7, 2.0, shots=10**5, device=device, tracker=tracker)
    assert distance(found, jax.grad(number, (0, 1))(0.7, 2.0)) < 0.05
    assert (own.totals["executions"], own.totals["shots"]) == (
        tracker.totals["circuits"],
        tracker.totals["shots"],
    )


class Kick(qml.operation.Operation):
    num_params = 3

    @staticmethod
    def compute_decomposition(*angles, wires):
        return [qml.Rot(*angles, wires[0]), qml.CNOT(wires)]


@pytest.mark.slow
def test_what_cannot_be_measured_says_why():
    def of_matrix(angle, **options):
        gate = qml.QubitUnitary(qml.matrix(qml.RY(angle, 0)), 0)
        return qk.expval(A, algebra.from_circuit([gate], num_wires=2), qml.Z(0), **options).value

    with pytest.raises(TypeError, match=r"QubitUnitary has no shift rule.*qml.Rot"):
        jax.grad(of_matrix)(0.7, shots=100)
    with pytest.raises(TypeError, match=r"Kick has no shift rule.*qml.Rot"):
        jax.grad(
            lambda t: (
                qk.expval(
                    A, algebra.from_unitary(Kick(t, 0.1, 0.2, [0, 1])) @ bell(0.1), qml.Z(0), shots=9
                ).value
            )
        )(0.7)
    with pytest.raises(TypeError, match=r"first derivatives only.*leave out shots"):
        jax.hessian(magnetisation)(0.7, COEFFICIENTS, shots=1000)
    with pytest.raises(TypeError, match=r"decide which gates.*RY"):
        jax.jit(lambda bits: qk.expval(A, qml.BasisState(bits, [0, 1]), qml.Z(0), shots=9))(np.array([1, 0]))
    with pytest.raises(TypeError, match=r"shots is traced.*shapes the circuit"):
        jax.jit(lambda shots: magnetisation(0.7, COEFFICIENTS, shots=shots))(100)
    with pytest.raises(TypeError, match=r"must run to tol.*raise tol"):
        jax.grad(magnetisation)(0.7, COEFFICIENTS, shots=100, steps=8)
    with pytest.raises(ValueError, match=r"no gates yet.*Pass steps"):
        jax.jit(lambda angle: qk.encode(A, bell(angle)).alpha)(0.7)
    with pytest.warns(qk.ConvergenceWarning, match="square A of full rank"):
        assert np.isnan(
            jax.grad(lambda A: qk.overlap(A, [1], [1, 0], shots=999).value)(np.ones((1, 2)))
        ).all()


@pytest.mark.slow
def test_an_observable_that_is_not_hermitian_is_nan_in_a_trace():
    mean = jax.vmap(lambda weight: qk.expval(A, [1, 0, 0, 0], weight * qml.Z(0)).value)
    sound, skew = mean(np.array([1, 1j]))
    assert np.isclose(sound, qk.expval(A, [1, 0, 0, 0], qml.Z(0)).value) and np.isnan(skew)
