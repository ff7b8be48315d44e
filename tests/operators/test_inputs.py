"""What users bring: gradients in A, several right-hand sides, and other libraries' types."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pennylane as qml
import pytest
import scipy.sparse.linalg
from jax.experimental.sparse import BCOO
from reference import run_on_two_processes

import qkaczmarz_pl as qk

A = np.array([[3.0, 0.0, 1.0], [0.0, 2.0, 0.0], [1.0, -1.0, 4.0]])  # with zeros, and an empty branch
B = np.array([1.0, -2.0, 0.5])
TALL, Y = np.array([[1.0, 0], [1, 1], [1, 2], [1, 4]]), np.array([1.0, 2, 2, 5])
WEIGHTS = np.array([0.3, -1.0, 0.7])


def differences(function, point, step=1e-6):
    units = np.eye(np.size(point)).reshape(-1, *np.shape(point))
    slopes = [(function(point + step * e) - function(point - step * e)) / (2 * step) for e in units]
    return np.reshape(slopes, np.shape(point))


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 7},
        {"steps": 7, "method": "projective", "tau": 1.0},
        {"steps": 12, "method": "accelerated", "tau": 1.0, "gap": 0.2},
    ],
)
@pytest.mark.slow
def test_the_gradient_in_a_matches_differences_of_concrete_runs(x64, options):
    def loss(A):
        return WEIGHTS @ qk.solve(A, B, **options).x

    value, gradient = jax.jit(jax.value_and_grad(loss))(A)
    assert value == pytest.approx(loss(A), abs=1e-12)
    np.testing.assert_allclose(gradient, differences(loss, A), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["projective", "accelerated"])
def test_a_traced_a_finds_its_own_tau_and_gap(x64, method):
    def exact(A):
        return WEIGHTS @ np.linalg.solve(A, B)

    gradient = jax.jit(jax.grad(lambda A: WEIGHTS @ qk.solve(A, B, steps=400, method=method).x))(A)
    np.testing.assert_allclose(gradient, differences(exact, A), atol=1e-6)


@pytest.mark.slow
def test_vmap_over_complex_matrices_and_a_gradient_in_bcoo_in_32_bit_mode():
    stack = np.stack([A, A.T + 1j * np.eye(3)])
    xs = jax.vmap(lambda A: qk.solve(A, B, steps=200).x)(jnp.asarray(stack))
    np.testing.assert_allclose(xs, np.linalg.solve(stack, B), atol=1e-6)
    sparse = BCOO.fromdense(A)

    def loss(data):
        return WEIGHTS @ qk.solve(BCOO((data, sparse.indices), shape=A.shape), B, steps=7).x

    expected = differences(lambda A: WEIGHTS @ qk.solve(A, B, steps=7).x, A)[A != 0]
    np.testing.assert_allclose(jax.grad(loss)(sparse.data), expected, atol=1e-6)


@pytest.mark.parametrize(("matrix", "damp"), [(TALL, 0.5), (TALL.T, 0.5), (TALL, 0.0)])
@pytest.mark.slow
def test_gradients_of_lstsq_in_a_and_damp(x64, matrix, damp):
    def loss(A, damp):
        return qk.lstsq(A, Y[: len(A)], damp=damp, steps=30).x.sum()

    in_a = jax.jit(jax.grad(lambda A: loss(A, damp)))(matrix)
    np.testing.assert_allclose(in_a, differences(lambda A: loss(A, damp), matrix), atol=1e-6)
    if damp:
        in_damp = jax.jit(jax.grad(lambda damp: loss(matrix, damp)))(damp)
        assert in_damp == pytest.approx(differences(lambda damp: loss(matrix, damp), damp), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 2, "method": "auto"}, "needs a concrete A"),
        ({"steps": 2, "method": "recursive"}, "needs a concrete A"),
        ({"steps": 2, "order": "random"}, "needs a concrete A"),
        ({"steps": 2, "device": "lightning.qubit"}, "needs a concrete A"),
    ],
)
def test_what_a_traced_a_cannot_do_is_refused(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jax.jit(lambda A: qk.solve(A, B, **options).x)(A)


@pytest.mark.slow
def test_qml_grad_matches_differences():
    def loss(shift, relaxation):
        solution = qk.solve(A + shift * np.eye(3), B, steps=7, relaxation=relaxation)
        return qml.math.dot(solution.x, WEIGHTS) + solution.residual

    in_shift, in_relaxation = qml.grad(loss)(qml.numpy.array(0.1), qml.numpy.array(1.2))
    assert in_shift == pytest.approx(differences(lambda s: loss(s, 1.2), 0.1), abs=1e-7)
    assert in_relaxation == pytest.approx(differences(lambda r: loss(0.1, r), 1.2), abs=1e-7)


@pytest.mark.slow
def test_several_right_hand_sides(compilations):
    targets = np.column_stack([B, np.zeros(3), [1e6, 0, 0], [0, 1, 1]])
    for method in (None, "accelerated", "auto"):
        solution = qk.solve(A, targets, method=method)
        np.testing.assert_allclose(solution.x, np.linalg.solve(A, targets), rtol=1e-5, atol=1e-2)
        np.testing.assert_allclose(solution.x[:, 3], np.linalg.solve(A, targets[:, 3]), atol=1e-6)
        assert solution.converged is True and solution.success_probability.shape == (4,)
    fixed = qk.solve(A, targets, steps=5, x0=B)
    one_by_one = np.column_stack([qk.solve(A, b, steps=5, x0=B).x for b in targets.T])
    np.testing.assert_allclose(fixed.x, one_by_one, rtol=1e-12, atol=1e-12)
    assert [encoding.resources() for encoding in fixed.encodings()][3] == qk.encode(
        A, targets[:, 3], steps=5, x0=B
    ).resources()
    traced = jax.jit(lambda b: qk.solve(A, b, steps=5, x0=B))(targets)
    np.testing.assert_allclose(traced.x, one_by_one, rtol=1e-5, atol=1e-6)
    compilations.clear()
    qk.solve(A.copy(), 2 * targets, steps=5, x0=-B)
    assert not compilations
    assert not np.allclose(qk.solve(A.T, targets, steps=5, x0=B).x, fixed.x)


@pytest.mark.slow
def test_columns_in_lstsq_and_a_column_that_fails():
    targets = np.column_stack([TALL @ [1, 2], Y])
    np.testing.assert_allclose(qk.lstsq(TALL, targets).x, np.linalg.lstsq(TALL, targets)[0], atol=1e-6)
    with pytest.warns(qk.ConvergenceWarning, match=r"Columns \[1\] of b failed"):
        assert not qk.solve(TALL, targets).converged


@pytest.mark.quick
@pytest.mark.parametrize("convert", [BCOO.fromdense, scipy.sparse.linalg.aslinearoperator, pd.DataFrame])
def test_each_matrix_type_gives_the_x_of_its_dense_twin(convert):
    np.testing.assert_allclose(qk.solve(convert(A), pd.Series(B), steps=9).x, qk.solve(A, B, steps=9).x)


def test_a_sum_of_pauli_words_is_its_matrix():
    operator = 2 * qml.I(0) @ qml.I(1) + 0.5 * qml.X(0) @ qml.Y(1) - 0.3 * qml.Z(1)
    np.testing.assert_allclose(qk.solve(operator, Y).x, np.linalg.solve(operator.matrix(), Y), atol=1e-6)


def test_a_torch_tensor_is_data():
    torch = pytest.importorskip("torch")
    np.testing.assert_allclose(qk.solve(torch.tensor(A), torch.tensor(B)).x, qk.solve(A, B).x)
    with pytest.raises(TypeError, match="detach"):
        qk.solve(A, torch.tensor(B, requires_grad=True))


def test_a_jax_key_seeds_and_a_device_brings_its_shots():
    first, again, other = (qk.solve(A, B, steps=30, seed=jax.random.key(k)).rows for k in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PennyLane deprecates shots on a device
        device = qml.device("default.qubit", shots=10**5, seed=1)
    solution = qk.solve(A, B, method="projective", steps=40, device=device)
    assert (abs(solution.x - np.linalg.solve(A, B)) < 5 * solution.stderr).all()


@pytest.mark.parametrize(
    "optimizer",
    [optax.lookahead(optax.adam(0.1), 3, 0.5), optax.MultiSteps(optax.adam(0.1), 2), optax.lbfgs()],
)
@pytest.mark.slow
def test_the_tuner_takes_wrapped_optimisers(optimizer, caplog):
    tuning = qk.tune_relaxation(A, steps=4, iterations=20, optimizer=optimizer)
    assert "`fast`" not in caplog.text
    assert tuning.losses[-1] < 0.9 * tuning.losses[0]


def test_the_tuner_refuses_an_optimiser_that_needs_more():
    def update(updates, state, params, *, hessian, **_):
        return updates, state

    optimizer = optax.GradientTransformationExtraArgs(lambda _: (), update)
    with pytest.raises(TypeError, match=r"needs more than.*hessian"):
        qk.tune_relaxation(A, steps=4, optimizer=optimizer)


def test_new_devices_and_repeated_sweeps_compile_nothing(compilations):
    qk.solve(A, B, steps=9, device=qml.device("default.qubit"))
    qk.sweep(A, B, steps=9, seeds=[0, 1])
    compilations.clear()
    held = len(jax.live_arrays())
    for _ in range(100):
        qk.solve(A, B, steps=9, device=qml.device("default.qubit"))
    runs = qk.sweep(A, 2 * B, steps=9, seeds=[2, 3], relaxations=[1.3])
    assert not compilations and len(jax.live_arrays()) <= held + 10
    np.testing.assert_allclose(runs.x[1, 0, 0], qk.solve(A, 2 * B, steps=9, seed=3, relaxation=1.3).x)


def solve_and_simulate(k):
    matrix, target = qk.problems.gaussian(5 + k % 3, 3, seed=k)[:2]
    device = "lightning.qubit" if k % 2 else "default.qubit"
    return qk.solve(matrix, target, steps=6, device=device).x, qk.encode(matrix, target, steps=3).matrix()


def one_of_five_calls(k):
    """Different calls take their locks in different orders."""
    calls = [
        lambda: qk.solve(A, B, steps=3, shots=1000, seed=k).x,
        lambda: qk.solve(A, B, steps=2, device="default.mixed", seed=k).x,
        lambda: qk.solve(A, B, method="auto", seed=k).x,
        lambda: qk.encode(A, B, steps=3, seed=k).to_openqasm(),
        lambda: qk.encode(A, B, steps=3, seed=k).resources(exact_depth=True).depth,
    ]
    return [calls[k % len(calls)]()]


@pytest.mark.slow
@pytest.mark.parametrize(("work", "jobs"), [(solve_and_simulate, 8), (one_of_five_calls, 20)])
def test_eight_threads_give_the_results_of_one(work, jobs):
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(work, range(jobs), timeout=200))
    for k, results in enumerate(together):
        for found, expected in zip(results, work(k), strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
def test_no_deprecation_warning_reaches_the_user():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        assert jax.grad(lambda b: qk.solve(A[:2], b, steps=3).x[0])(B[:2]).any()


@pytest.mark.slow
def test_encodings_pickle_as_they_were_made():
    matrix = A.copy()
    column = qk.encode(matrix, B, steps=6, method="accelerated", work_wires=1)
    mixed = (2 * qk.algebra.from_matrix(matrix).adjoint() @ column - qk.algebra.from_state(B)) / 3
    matrix[:] = 1
    for encoding in (column, mixed):
        stored = pickle.loads(pickle.dumps(encoding))
        assert stored.resources() == encoding.resources()
        np.testing.assert_allclose(
            stored.matrix("lightning.qubit"), encoding.matrix("lightning.qubit"), atol=1e-12
        )


@pytest.mark.slow
def test_sweep_on_two_processes(tmp_path):
    program = f"""
import numpy as np, qkaczmarz_pl as qk
assert len(jax.devices()) == 2 * len(jax.local_devices())
x = qk.sweep({A.tolist()}, {B.tolist()}, steps=9, seeds=range(3)).x
np.save({str(tmp_path)!r} + "/" + sys.argv[1], x)
"""
    run_on_two_processes(program, timeout=200)
    expected = [qk.solve(A, B, steps=9, seed=seed).x for seed in range(3)]
    for k in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"{k}.npy")[:, 0, 0], expected, atol=1e-12)


def test_columns_of_a_fixed_run_are_judged_and_scheduled_as_one_column_is():
    matrix, b = [[1e9, 1], [1e9, -1]], np.array([1e9 + 3, 1e9 - 3])  # [1, 0] has a tiny residual
    both = qk.solve(matrix, np.column_stack([b, b]), steps=4)
    assert both.residual < 1e-8 and both.converged is False and both.error is None
    scheduled = qk.solve(A, np.column_stack([B, -B]), relaxation=[1.0, 1.2, 0.8, 1.1])
    np.testing.assert_allclose(-scheduled.x[:, 1], qk.solve(A, B, relaxation=[1.0, 1.2, 0.8, 1.1]).x)
