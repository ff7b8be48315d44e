"""`solve` is an ordinary JAX function, and `op()` is differentiable in a user's QNode."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from reference import close, column_of, kaczmarz, system

import qkaczmarz_pl as qk
from qkaczmarz_pl._steps.rows import kernel as tables

METHODS = ["linear", "projective", "recursive"]
A = np.array([[2.0, 0.0, 1.0], [0.0, -1.0, 0.0], [1.0, 3.0, -2.0]])
GENERIC = {
    "b": np.array([1.0, -2.0, 0.5]),
    "x0": np.array([0.3, 1.5, -0.7]),
    "relaxation": np.array([0.7, 1.4]),
}
# λ = 1, a last row with b_j = 0, and a whole branch of x0's tree that is zero.
KINKS = {"b": np.array([1.0, 0.0, 0.0]), "x0": np.array([0.0, 0.0, 2.0]), "relaxation": np.ones(2)}
ZEROS = {"b": np.zeros(3), "x0": np.zeros(3), "relaxation": np.ones(2)}


def differences(function, point, step=1e-5):
    """Central differences in every entry of a dict of arrays."""

    def column(name, shift):
        return function({**point, name: point[name] + shift}) - function({**point, name: point[name] - shift})

    return {
        name: np.stack([column(name, shift) / (2 * step) for shift in step * np.eye(len(value))], axis=-1)
        for name, value in point.items()
    }


@pytest.mark.quick
@pytest.mark.parametrize("point", [GENERIC, KINKS], ids=["generic", "kinks"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_jacobians_match_finite_differences(x64, method, point):
    def outputs(inputs, xp=np):
        solution = qk.solve(A, order=[0, 2], method=method, **inputs)
        return xp.append(solution.x, solution.success_probability)

    # The recursion's alpha has |β| in it, so at β = 0 only x is smooth there.
    smooth = slice(3 if method == "recursive" and point is KINKS else 4)
    expected = differences(outputs, point)
    for jacobian in (jax.jacfwd, jax.jacrev):
        found = jax.jit(jacobian(lambda inputs: outputs(inputs, jnp)))(point)
        for name in point:
            assert np.isfinite(found[name]).all()
            close(found[name][smooth], expected[name][smooth], 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_gradient_where_b_and_x0_are_all_zero(x64, method):
    def outputs(inputs):
        solution = qk.solve(
            A, order=[0, 2], method=method, tau=1.0 if method == "projective" else None, **inputs
        )
        return solution.x, solution.success_probability + solution.residual

    found, others = jax.jit(jax.jacrev(outputs))(ZEROS)
    expected = differences(lambda inputs: kaczmarz(A, order=[0, 2], **inputs), ZEROS)
    for name in ZEROS:
        close(found[name], expected[name], 1e-6)
        assert np.isfinite(others[name]).all()


@pytest.mark.parametrize("method", ["linear", "recursive"])
def test_complex_gradient_at_zero_entries(x64, method):
    matrix = A + 1j * A.T
    point = {"re": np.array([1.0, 0.0, 0.0]), "im": np.array([0.5, 0.0, 0.0])}
    found = jax.jit(
        jax.jacfwd(lambda p: qk.solve(matrix, p["re"] + 1j * p["im"], order=[0, 2], method=method).x)
    )
    expected = differences(lambda p: kaczmarz(matrix, p["re"] + 1j * p["im"], [0, 2]), point)
    for name, jacobian in found(point).items():
        close(jacobian, expected[name], 1e-6)


@pytest.mark.parametrize("prep", ["tree", "sparse", "in-step"])
@pytest.mark.slow
def test_gradient_of_a_long_run_with_zero_rows(x64, monkeypatch, prep):
    monkeypatch.setattr(tables, "_MAX_PRECOMPUTED", 0 if prep == "in-step" else 2**23)
    matrix, b = np.vstack([A, np.zeros(3)]), np.append(GENERIC["b"], 0)
    order, point = np.arange(203) % 4, {"relaxation": np.array([0.05])}
    options = {"order": order, "prep": prep.replace("in-step", "tree")}
    found = jax.jacrev(lambda r: qk.solve(scipy.sparse.csr_array(matrix), b, relaxation=r, **options).x)(0.05)
    expected = differences(lambda p: kaczmarz(matrix, b, order, p["relaxation"][0]), point, 1e-7)
    close(found, expected["relaxation"][:, 0], 1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["linear", "projective"])
@pytest.mark.slow
def test_jit_and_vmap_give_the_concrete_solution(x64, method):
    matrix, b = system(5, 3)

    def solve(b, relaxation, x0):
        return qk.solve(matrix, b, relaxation=relaxation, x0=x0, steps=257, method=method)

    inputs = (np.array([b, -2 * b]), np.array([0.05, 1.3]), np.array([[1.0, 0, 2], [0, 0, 0]]))
    batch = jax.jit(jax.vmap(solve))(*inputs)
    assert batch.steps == 257 and batch.converged.tolist() == [False, True]
    for i in range(2):
        concrete = solve(*(values[i] for values in inputs))
        for found, expected in zip(jax.tree.leaves(batch), jax.tree.leaves(concrete), strict=True):
            close(np.asarray(found[i], float), np.asarray(expected, float))


@pytest.mark.quick
@pytest.mark.slow
def test_32_bit_mode_still_computes_in_double():
    matrix, b = system(6, 4)

    def solve(relaxation):
        return qk.solve(matrix, b, relaxation=relaxation, steps=3000)

    solution = jax.jit(solve)(1.0)
    assert solution.x.dtype == jnp.float32 and solution.residual < 1e-12 and solution.converged

    def loss(relaxation):
        return qk.solve(matrix, b, relaxation=relaxation, steps=12).x.sum()

    slope, bend = (
        (loss(0.5 + 1e-6) - loss(0.5 - 1e-6)) / 2e-6,
        (loss(0.5001) - 2 * loss(0.5) + loss(0.4999)) / 1e-8,
    )
    batched = jax.vmap(jax.grad(loss))(jnp.full(2, 0.5))[1]
    for found in (jax.grad(loss)(0.5), jax.jit(jax.grad(loss))(0.5), jax.jacfwd(loss)(0.5), batched):
        assert found == pytest.approx(slope, rel=1e-6)
    assert jax.hessian(loss)(0.5) == pytest.approx(bend, rel=1e-5)
    assert jax.jit(lambda scale: scale * loss(0.5))(1.0) == pytest.approx(loss(0.5), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_other_devices_jit_but_refuse_a_gradient(method):
    def solve(relaxation, device="lightning.qubit"):
        return qk.solve(A, GENERIC["b"], relaxation=relaxation, steps=2, device=device, method=method).x

    close(jax.jit(jax.vmap(solve))(jnp.array([0.5, 1.25]))[1], solve(1.25, "default.qubit"), 1e-6)
    with pytest.raises(ValueError, match="cannot be differentiated"):
        jax.grad(lambda relaxation: solve(relaxation).sum())(1.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("device", "diff_method"),
    [("default.qubit", "backprop"), ("lightning.qubit", "best"), ("default.qubit", "parameter-shift")],
)
@pytest.mark.slow
def test_traced_relaxation_in_a_qnode(x64, method, device, diff_method):
    def encode(relaxation):
        return qk.encode([[2, 1], [1, -3]], [3, 1], order=[0, 1], method=method, relaxation=relaxation)

    width = encode(1.0).num_wires

    @qml.qnode(qml.device(device, wires=width), diff_method=diff_method)
    def expectation(relaxation):
        encode(relaxation).op()
        return qml.expval(
            qml.Projector([0] * width, range(width)) if device == "default.qubit" else observable
        )

    observable = qml.prod(*((qml.I(wire) + qml.Z(wire)) / 2 for wire in range(width)))

    def expected(relaxation):
        return abs(column_of(encode(relaxation))[0] / encode(relaxation).alpha) ** 2

    gradient = jax.jit(jax.grad(expectation))
    for at in (1.0, 0.6):
        close(gradient(at), (expected(at + 1e-5) - expected(at - 1e-5)) / 2e-5, 1e-6)


def test_wide_controls_are_differentiable_on_lightning(x64):
    matrix, b = system(2, 16)

    def expectation(relaxation):
        qk.encode(matrix, b, order=[0, 1], relaxation=relaxation).op()
        return qml.expval(qml.Z(2) @ qml.X(7))

    qnode = qml.QNode(expectation, qml.device("lightning.qubit", wires=8))
    close(jax.jit(jax.grad(qnode))(0.8), (qnode(0.80001) - qnode(0.79999)) / 2e-5, 1e-6)


@pytest.mark.parametrize("method", ["linear", "projective"])
def test_a_traced_relaxation_out_of_range_gives_nan(method):
    def solve(relaxation):
        return qk.solve(A, GENERIC["b"], relaxation=jnp.array([1.0, relaxation, 1.0]), method=method)

    bad = jnp.array([-0.5, 0.0, 2.0, 2.5])
    solution = jax.vmap(jax.jit(solve))(bad)
    assert np.isnan(solution.x).all() and np.isnan(solution.success_probability).all()
    assert not solution.converged.any()
    assert np.isnan(jax.jit(jax.vmap(jax.grad(lambda r: solve(r).x[0])))(bad)).all()


def test_a_traced_b_that_would_be_refused_gives_nan():
    solve = jax.jit(lambda b: qk.solve([[1, 0], [0, 0], [0, 1]], b, order=[0]).x)
    assert (
        np.isnan(solve(jnp.array([1.0, 1, 1]))).all() and np.isnan(solve(jnp.array([1.0, 0, np.inf]))).all()
    )
    close(solve(jnp.array([1, 0, 1])), [1, 0], 1e-6)


def test_what_cannot_be_traced_says_so():
    b = GENERIC["b"]
    cases = [
        (lambda v: qk.solve(A, b, relaxation=v), "steps=None"),
        (lambda v: qk.encode(v * A, b, steps=2), "no gradient in A"),
        (lambda v: qk.solve(A, b, steps=3, relaxation=v * jnp.ones(2)), "length 2, but there are 3 steps"),
        (lambda v: qk.solve(A, b, steps=v.astype(int)), "steps is traced"),
        (lambda v: qk.solve(A, v * b, steps=2, shots=10), "shots"),
        (lambda v: qk.solve(A, v * b[:2], steps=2), "A has 3 rows"),
        (lambda v: qk.solve(A, b, steps=2, method="recursive", amplify=True, relaxation=v), "step 5"),
        (lambda v: qk.solve(A, b, steps=40, method="recursive", relaxation=v), 'method="linear"'),
        (lambda v: qk.encode(A, b, steps=2, x0=v * b), "x0"),
        (lambda v: qk.encode(A, b, relaxation=v), "steps=None"),
        (lambda v: qk.encode(A, b, steps=2, relaxation=v).to_openqasm(), "traced"),
        (lambda v: qk.classical_kaczmarz(A, v * b, steps=2), "cannot be traced"),
    ]
    for function, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            jax.jit(function)(1.0)
