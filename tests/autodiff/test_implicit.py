"""Runs to `tol` under JAX: their values, and derivatives that are those of the answer."""

import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st
from jax.experimental.sparse import BCOO
from reference import draw, system

import qkaczmarz_pl as qk

pytestmark = pytest.mark.usefixtures("x64")


def assert_same(ours, expected, tolerance=1e-5):
    ours, expected = jax.tree.leaves(ours), jax.tree.leaves(expected)
    size = max(1e-2, *(np.linalg.norm(np.ravel(leaf)) for leaf in expected))
    for found, wanted in zip(ours, expected, strict=True):
        assert np.linalg.norm(np.ravel(found - wanted)) <= tolerance * size


def nearest(A, b, x0, damp=0.0):
    """The reference: JAX's own pseudoinverse, and its own derivative of that."""
    M = jnp.vstack([A, damp * jnp.eye(A.shape[1])])
    target = jnp.concatenate([b, jnp.zeros(A.shape[1])])
    return x0 + jnp.linalg.pinv(M, rtol=1e-10) @ (target - M @ x0)


def as_kind(kind, A):
    if kind == "dense":
        return A
    places = np.argwhere(np.ones(A.shape))
    return BCOO((A.ravel(), places), shape=A.shape)


def loss_of(x):
    weights = np.arange(1.0, x.size + 1).reshape(x.shape)
    return jnp.sum(jnp.real((1 + 0.5j) * weights * x) + jnp.real(x * x.conj()))


def conditioned(rng, rows, rank, is_complex):
    """Columns that are far from dependent, so that the reference too has its digits."""
    return np.linalg.qr(draw(rng, (rows, rank), is_complex))[0] * rng.uniform(0.7, 1.5, rank)


@st.composite
def problems(choose):
    """A = L·Rᴴ keeps its rank as L and R move."""
    rows, columns = choose(st.sampled_from([(3, 3), (4, 2), (2, 4)]))  # few, since each compiles its kernels
    rank = choose(st.sampled_from([min(rows, columns), max(1, min(rows, columns) - 1)]))
    is_complex = choose(st.booleans())
    rng = np.random.default_rng(choose(st.integers(0, 999)))
    left, right = conditioned(rng, rows, rank, is_complex), conditioned(rng, columns, rank, is_complex)
    b = draw(rng, rows, is_complex) * choose(st.sampled_from([1, 1, 0]))
    x0 = draw(rng, columns, is_complex) * choose(st.sampled_from([1, 0]))
    return left, right, b, x0


@pytest.mark.slow
@settings(max_examples=24, deadline=None, derandomize=True)
@given(problems(), st.sampled_from(["dense", "sparse"]), st.sampled_from([0.0, 0.0, 0.4]), st.booleans())
def test_gradients_of_a_fit_are_those_of_the_pseudoinverse(problem, kind, damp, is_forward):
    def ours(left, right, b, x0, damp):
        return loss_of(qk.lstsq(as_kind(kind, left @ right.conj().T), b, x0=x0, damp=damp).x)

    def expected(left, right, b, x0, damp):
        return loss_of(nearest(left @ right.conj().T, b, x0, damp))

    inputs = (*problem, damp)
    if is_forward:
        tangents = (*(np.cos(3 * value + 1) for value in problem), float(damp > 0))
        assert_same(jax.jvp(ours, inputs, tangents), jax.jvp(expected, inputs, tangents))
    else:
        places = range(5 if damp else 4)
        assert_same(jax.jit(jax.grad(ours, places))(*inputs), jax.jit(jax.grad(expected, places))(*inputs))


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(problems(), st.sampled_from(["dense", "sparse"]))
def test_gradients_of_a_consistent_system(problem, kind):
    left, right, _, x0 = problem
    x = np.sin(np.arange(1.0, len(x0) + 1))

    def loss(solver, left, right, x, x0):
        A = left @ right.conj().T
        return loss_of(solver(A, A @ x, x0))

    ours = jax.grad(loss, range(1, 5))(
        lambda A, b, x0: qk.solve(as_kind(kind, A), b, x0=x0).x, left, right, x, x0
    )
    assert_same(ours, jax.grad(loss, range(1, 5))(nearest, left, right, x, x0))


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(problems(), st.sampled_from([0.0, 0.4]))
def test_second_derivatives(problem, damp):
    left, right, b, x0 = problem

    def loss(solver, t):
        A = (left + t[0] * np.cos(3 * left)) @ (right + t[1] * np.sin(2 * right + 1)).conj().T
        return loss_of(solver(A, b + t[0] * t[1] + t[1], x0 * (1 + t[0]), damp and damp + t[1]))

    def hessian(solver):
        return jax.jit(jax.hessian(lambda t: loss(solver, t)))(np.zeros(2))

    assert_same(hessian(lambda A, b, x0, damp: qk.lstsq(A, b, x0=x0, damp=damp).x), hessian(nearest))


@pytest.mark.quick
@pytest.mark.parametrize("start", ["b is zero", "x0 is the answer"])
@pytest.mark.slow
def test_the_gradient_is_right_where_the_run_takes_no_step(start):
    A = qk.problems.tridiagonal(8).A
    b = np.zeros(8) if start == "b is zero" else np.ones(8)
    x0 = np.linalg.solve(A, b)
    solution = jax.jit(lambda b: qk.solve(A, b, x0=x0))(b)
    assert solution.converged and solution.history_steps[-1] == 0 and solution.steps is None
    assert_same(jax.jit(jax.jacrev(lambda b: qk.solve(A, b, x0=x0).x))(b), np.linalg.inv(A))


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.sampled_from([(8,), (5,), (4, 4), (3, 2)]), st.booleans(), st.booleans(), st.integers(0, 99))
def test_gradients_in_the_weights_of_a_stencil(grid, periodic, is_complex, seed):
    rng = np.random.default_rng(seed)
    weights = 0.3 * draw(rng, (3,) * len(grid), is_complex)
    weights[(1,) * len(grid)] += 3
    b = rng.standard_normal(grid)
    units = np.eye(weights.size).reshape(-1, *weights.shape)
    shifts = np.array([qk.Stencil(unit, grid, periodic=periodic).tocsr().toarray() for unit in units])

    def expected(weights, b):
        return loss_of(jnp.linalg.solve(jnp.tensordot(weights.ravel(), shifts, 1), b.ravel()))

    A = qk.Stencil(weights, grid, periodic=periodic)
    of_stencil, of_b = jax.jit(jax.grad(lambda A, b: loss_of(qk.solve(A, b).x), (0, 1)))(A, b)
    assert (of_stencil.grid, of_stencil.periodic) == (grid, periodic)
    assert_same((of_stencil.weights, of_b), jax.grad(expected, (0, 1))(weights, b))
    assert_same(jax.jit(lambda A, x: A @ x)(A, b).ravel(), A.tocsr() @ b.ravel(), 1e-12)
    stepped = jax.tree.map(lambda weights: jnp.asarray(weights, np.complex64), A)  # as an optimiser leaves it
    assert_same(qk.solve(stepped, b).x, np.linalg.solve(stepped.tocsr().toarray(), b.ravel()))


def rod(conductances):
    """As a BCOO, with the two entries of each point of the diagonal stored apart."""
    size = len(conductances) - 1
    points = np.arange(size)
    rows = np.concatenate([points, points, points[1:], points[:-1]])
    columns = np.concatenate([points, points, points[:-1], points[1:]])
    inner = -conductances[1:-1]
    values = jnp.concatenate([conductances[:-1], conductances[1:], inner, inner])
    return BCOO((values, np.stack([rows, columns], axis=1)), shape=(size, size))


@pytest.mark.slow
def test_a_solver_steps_through_scan_with_one_choice(monkeypatch):
    from qkaczmarz_pl._setup.choosing import choice

    start = np.exp(0.2 * np.sin(np.arange(65) / 9))
    solver = qk.Solver(rod(np.ones(65)))
    monkeypatch.setattr(choice, "kinds_of_step", None)  # a symmetric A needs no second choice either

    def loss(solve, conductances):
        def step(field, _):
            return solve(rod(conductances), 1e-2 * field), field.sum()

        field, sums = jax.lax.scan(step, np.ones(64), length=3)
        return loss_of(field) + sums.sum()

    ours = jax.jit(jax.value_and_grad(lambda k: loss(lambda A, b: solver.solve(b, A=A).x, k)))(start)
    assert_same(
        ours, jax.value_and_grad(lambda k: loss(lambda A, b: jnp.linalg.solve(A.todense(), b), k))(start)
    )


@pytest.mark.slow
def test_a_sparse_matrix_stays_sparse_and_may_have_traced_places():
    size = 30_000  # as an array it would be past the limit on entries
    A = BCOO.from_scipy_sparse(
        scipy.sparse.diags_array([-1.0, 8, -2], offsets=[-1, 0, 1], shape=(size, size))
    )
    A = A.sum_duplicates(nse=A.nse + 2)  # which adds padding
    b = np.cos(np.arange(size))

    def loss(data, indices):
        return qk.solve(BCOO((data, indices), shape=A.shape), b).x.sum()

    gradient = jax.jit(jax.grad(loss))(A.data, A.indices)
    rows, columns = np.asarray(A.indices[:-2]).T
    matrix = scipy.sparse.csc_array((A.data[:-2], (rows, columns)))
    x, u = scipy.sparse.linalg.spsolve(matrix, b), scipy.sparse.linalg.spsolve(matrix.T, np.ones(size))
    assert_same(gradient, np.append(-u[rows] * x[columns], [0, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_a_singular_matrix_on_both_sides_of_the_limit_for_an_svd(is_large, monkeypatch):
    """Its null space turns with t, which a forward derivative that took it for regular would miss."""
    if is_large:
        monkeypatch.setattr("qkaczmarz_pl._problem.spectrum._MAX_SVD_WORK", 0)
    rng = np.random.default_rng(0)
    left, right = conditioned(rng, 5, 4, False), conditioned(rng, 5, 4, False)

    def answer(solver, t):
        A = left @ (right + t * np.cos(5 * right)).T
        return solver(A, A @ np.arange(5.0))

    expected = jax.jvp(lambda t: answer(lambda A, b: nearest(A, b, np.zeros(5)), t), (0.0,), (1.0,))
    for seed in (0, 1):
        assert_same(
            jax.jvp(lambda t, s=seed: answer(lambda A, b: qk.solve(A, b, seed=s).x, t), (0.0,), (1.0,)),
            expected,
        )


@pytest.mark.slow
def test_a_failure_warns_and_touches_only_its_own_member():
    A = np.array([[1.0, 1], [1, 1], [0, 1]])
    targets = np.array([[2.0, 2, 1], [2, 3, 1], [np.nan, 0, 0], [4, 4, 1]])

    def loss(b):
        solution = qk.solve(A, b)
        return solution.x.sum(), solution.converged

    with warnings.catch_warnings(record=True, action="always") as caught:
        gradients, converged = jax.device_get(jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(targets))
    messages = " ".join(
        str(warning.message) for warning in caught if warning.category is qk.ConvergenceWarning
    )
    assert "inconsistent" in messages and "b[0] is nan" in messages
    assert converged.tolist() == [True, False, False, True] and np.isnan(gradients[1:3]).all()
    assert_same(gradients[[0, 3]], np.tile(np.linalg.pinv(A).sum(axis=0), (2, 1)))
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent"):
        assert np.isnan(jax.jvp(lambda A: qk.solve(A, targets[1]).x, (A,), (A,))[1]).all()


def test_entries_off_the_pattern_warn_when_the_code_runs():
    solver = qk.Solver(scipy.sparse.eye_array(3))
    with pytest.warns(qk.ConvergenceWarning, match=r"A\[0, 1\] is not zero"):
        solution = jax.device_get(jax.jit(lambda A: solver.solve(np.ones(3), A=A))(np.eye(3) + 1))
    assert not solution.converged and np.isnan(solution.x).all()


def test_an_answer_that_is_not_the_nearest_has_no_derivative():
    A, P = np.array([[1.0, 1]]), np.diag([1.0, 3])
    with pytest.warns(qk.ConvergenceWarning, match="chosen among them"):
        assert np.isnan(jax.grad(lambda b: qk.solve(A, b, precondition=P).x[0])(np.ones(1))).all()
    square = np.array([[2.0, 1], [0, 3]])
    assert_same(
        jax.jacrev(lambda b: qk.solve(square, b, precondition=P).x)(np.ones(2)), np.linalg.inv(square)
    )


@pytest.mark.slow
def test_no_derivative_comes_from_anything_but_the_kernel(monkeypatch):
    A = np.array([[2.0, 1], [0, 3]])
    _, pull = jax.vjp(lambda b: qk.solve(A, b).x, np.ones(2))
    monkeypatch.setattr("qkaczmarz_pl._steps.tables.Table.step", lambda table, spreads, state, *_: state)
    jax.clear_caches()
    try:
        with pytest.warns(qk.ConvergenceWarning, match="A derivative is NaN"):
            assert np.isnan(pull(np.ones(2))[0]).all()
    finally:
        jax.clear_caches()


def test_a_traced_relaxation_needs_steps():
    with pytest.raises(ValueError, match=r"does not depend on the relaxation.*Pass steps"):
        jax.grad(lambda value: qk.solve(np.eye(2), np.ones(2), relaxation=value).x[0])(1.0)


@pytest.mark.slow
def test_several_columns_and_a_batch_of_matrices():
    A, B = system(3, 3)[0] + 3 * np.eye(3), np.arange(6.0).reshape(3, 2)
    ours = jax.grad(lambda A, B: loss_of(qk.solve(A, B).x), (0, 1))(A, B)
    assert_same(ours, jax.grad(lambda A, B: loss_of(jnp.linalg.solve(A, B)), (0, 1))(A, B))
    batch = np.stack([A, A.T])
    ours = jax.vmap(jax.grad(lambda A: loss_of(qk.solve(A, B[:, 1]).x)))(batch)
    assert_same(ours, jax.vmap(jax.grad(lambda A: loss_of(jnp.linalg.solve(A, B[:, 1]))))(batch))


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"shots": 10_000, "tol": 1e-3}, 1e-2),
        ({"method": "linear"}, 1e-5),
        pytest.param({"device": "lightning.qubit", "tol": 1e-4}, 1e-3, marks=pytest.mark.slow),
        pytest.param({"simulation": "gates", "tol": 1e-4}, 1e-3, marks=pytest.mark.slow),
        pytest.param({"shots": 10_000, "tol": 1e-3, "max_cnots": 70}, 1e-2, marks=pytest.mark.slow),
    ],
)
def test_gradients_from_shots_and_other_devices(options, tolerance):
    A, b = qk.problems.tridiagonal(4, 1, -1 / 3).A, np.arange(1.0, 5)
    ours = jax.jit(jax.grad(lambda A, b: loss_of(qk.solve(A, b, **options).x), (0, 1)))(A, b)
    assert_same(ours, jax.grad(lambda A, b: loss_of(jnp.linalg.solve(A, b)), (0, 1))(A, b), tolerance)


def test_qml_grad():
    A, b = np.array([[2.0, 1], [0, 3]]), np.array([1.0, 2])
    expected = jax.grad(lambda A, b: jnp.linalg.solve(A, b).sum(), (0, 1))(A, b)
    solver = qk.Solver(A)
    for solve in (qk.solve, lambda A, b: solver.solve(b, A=A)):
        ours = qml.grad(lambda A, b, solve=solve: solve(A, b).x.sum())(qml.numpy.array(A), qml.numpy.array(b))
        assert_same([np.asarray(part) for part in ours], expected)


ONE_CORE = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, jax.numpy as jnp, numpy as np, qkaczmarz_pl as qk
A = qk.problems.poisson((64, 64)).A.tocsr()
solver = qk.Solver(A)
b = jnp.cos(jnp.arange(4096.0))
gradient = jax.jit(jax.grad(lambda b: solver.solve(b).x @ b + solver.solve(b * b).x.sum()))(b)
import scipy.sparse.linalg as linalg
b = np.asarray(b, float)
expected = 2 * linalg.spsolve(A, b) + 2 * b * linalg.spsolve(A, np.ones(4096))
assert gradient.dtype == np.float32 and np.linalg.norm(gradient - expected) < 1e-5 * np.linalg.norm(expected)
A = np.array([[2, 1], [1, 3.1]], np.float32)
ours = jax.jit(jax.hessian(lambda A: qk.solve(A, [3, 5]).x[0]))(A)
assert np.allclose(ours, jax.hessian(lambda A: jnp.linalg.solve(A, jnp.array([3.0, 5]))[0])(A), atol=1e-5)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_on_one_core_in_32_bits():
    subprocess.run([sys.executable, "-c", ONE_CORE], check=True, timeout=400)
