"""A run to `tol` as one XLA program: it is right, and only a member that fails goes to the host."""

import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st
from jax.experimental.sparse import BCOO
from reference import DATA, draw, needs_data

import qkaczmarz_pl as qk
from qkaczmarz_pl._operators import check_operator
from qkaczmarz_pl._problem.patterned import Patterned
from qkaczmarz_pl._setup.updating import for_entries
from qkaczmarz_pl._simulation.simulator import Simulator
from qkaczmarz_pl._steps.filter import filter_trip, start_filter

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
PLANE = np.array([[0, -1, 0], [-1, 4.0, -1], [0, -1, 0]])
INSULATED = [("dirichlet", "neumann")]


@pytest.fixture(autouse=True)
def fresh_numbers():
    """So that a test draws the same ones, whatever ran before it."""
    RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state


def written(A):
    if isinstance(A, qml.operation.Operator):
        return qml.matrix(A)
    return np.asarray(
        A.tocsr().todense() if hasattr(A, "tocsr") else A.todense() if isinstance(A, BCOO) else A
    )


def pseudoinverse(A, damp=None):
    A = written(A)
    return np.linalg.pinv(np.vstack([A, (damp or 0) * np.eye(A.shape[1])]))[:, : len(A)]


def distance(found, expected):
    size = np.abs(expected).max()
    return np.linalg.norm((found - expected) / size) / np.linalg.norm(expected / size)


def run(function, *arguments):
    """The results of the jitted function, and the messages of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = jax.device_get(jax.jit(function)(*arguments))
    return results, [str(warning.message) for warning in caught if warning.category is qk.ConvergenceWarning]


def band(size, weights):
    return scipy.sparse.diags_array(weights, offsets=[-1, 0, 1], shape=(size, size))


@pytest.mark.quick
@pytest.mark.slow
def test_a_batch_that_converges_calls_no_host(callbacks):
    A = draw(RNG, (4, 4)) + 4 * np.eye(4)
    solver, targets = qk.Solver(A), draw(RNG, (5, 4))
    gradient, messages = run(jax.grad(lambda B: (jax.vmap(solver.solve)(B).x ** 2).sum() / 2), targets)
    inverse = np.linalg.inv(A)
    assert distance(gradient, targets @ inverse.T @ inverse) < 1e-7
    assert not callbacks and not messages


CASES = {
    "tall rows": (lambda: draw(RNG, (300, 6)), lambda: draw(RNG, (300, 6)), None, "order"),
    "wide rows": (lambda: draw(RNG, (5, 12)), lambda: draw(RNG, (5, 12)), None, "order"),
    "a ridge fit": (lambda: draw(RNG, (30, 4), True), lambda: 3 * draw(RNG, (30, 4), True), 0.3, "order"),
    "blocks": (
        lambda: band(1200, [-1.0, 4, -2]),
        lambda: BCOO.from_scipy_sparse(band(1200, [-1.5, 5, -1])),
        None,
        "blocks",
    ),
    "levels of a matrix": (
        lambda: band(100, [-1.0, 2, -1]),
        lambda: BCOO.from_scipy_sparse(band(100, [-3.0, 6.001, -3])),
        None,
        "times the entries",
    ),
    "levels of a line": (
        lambda: qk.Stencil([-1, 2, -1], 64, boundary=INSULATED),
        lambda: qk.Stencil([-2, 4.01, -2], 64, boundary=INSULATED),
        None,
        "in a window",
    ),
    "levels of a plane": (
        lambda: qk.Stencil(PLANE, (16, 8)),
        lambda: qk.Stencil(PLANE * [[1, 2, 1], [1.1, 1.5, 0.9], [1, 2, 1]], (16, 8)),
        None,
        "in a window",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_step_with_its_own_entries_and_with_new_ones(name, callbacks):
    first, new, damp, choice = CASES[name]
    first, new = first(), new()
    solver = qk.Solver(first, damp=damp)
    rows, columns = first.shape
    x = draw(RNG, columns)
    targets = [draw(RNG, rows) if damp else written(A) @ x for A in (first, new)]
    assert choice in solver.solve(targets[0]).choices

    def both(own_b, new_b, A):
        solutions = solver.solve(own_b), solver.solve(new_b, A=A)
        return solutions[1].x.real.sum(), solutions

    (pulled, solutions), messages = run(jax.grad(both, 1, has_aux=True), *targets, new)
    assert not callbacks and not messages
    for solution, A, b in zip(solutions, (first, new), targets, strict=True):
        assert solution.converged and solution.history_steps[-1] > 0
        assert distance(solution.x, pseudoinverse(A, damp) @ b) <= solution.error <= 1e-5
    assert distance(pulled, pseudoinverse(new, damp).sum(axis=0).real) < 1e-6


@pytest.mark.slow
def test_concrete_entries_need_no_solver_and_no_full_rank(callbacks):
    words = 3 * qml.I(0) + qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(0)
    singular = draw(RNG, (5, 2)) @ draw(RNG, (2, 4))
    x, x0 = draw(RNG, (2, 4))

    def both(x):
        return qk.solve(words, qml.matrix(words) @ x, order="simultaneous"), qk.solve(
            singular, singular @ x, x0=x0
        )

    (by_words, nearest), messages = run(both, x)
    assert distance(by_words.x, x) < 1e-7
    assert distance(nearest.x, x0 + np.linalg.pinv(singular) @ singular @ (x - x0)) < 1e-7
    assert not callbacks and not messages


@pytest.mark.slow
def test_the_gradient_of_a_fit_in_its_entries_and_its_damp_calls_no_host(callbacks):
    A, b = draw(RNG, (7, 3)), draw(RNG, 7)

    def expected(A, damp):
        return jnp.linalg.solve(A.T @ A + damp**2 * jnp.eye(3), A.T @ b).sum()

    found, _ = run(jax.grad(lambda A, damp: qk.lstsq(A, b, damp=damp).x.sum(), (0, 1)), A, 0.3)
    for ours, theirs in zip(found, jax.grad(expected, (0, 1))(A, 0.3), strict=True):
        assert distance(ours, np.asarray(theirs)) < 1e-6
    assert not callbacks


@pytest.mark.slow
def test_columns_and_lineax_call_no_host(callbacks):
    lx = pytest.importorskip("lineax")
    A, B = draw(RNG, (3, 3)) + 3 * np.eye(3), draw(RNG, (3, 40))
    columns, _ = run(lambda B: qk.solve(A, B), B)
    assert columns.converged and distance(columns.x, np.linalg.solve(A, B)) <= columns.error
    x, _ = run(lambda A: lx.linear_solve(lx.MatrixLinearOperator(A), B[:, 0], qk.for_lineax()).value, A)
    assert distance(x, np.linalg.solve(A, B[:, 0])) < 1e-7 and not callbacks


@pytest.mark.slow
def test_members_may_be_zero_far_apart_or_without_a_solution(callbacks):
    A = np.array([[1.0, 1], [1, -1], [0, 1]])
    answers = np.array([[0, 0], [1e-30, 2e-30], [3e30, 1e30], [1, 1.0]])
    targets = answers @ A.T
    targets[3, 2] = 5
    solver = qk.Solver(A)

    def loss(b):
        solution = solver.solve(b)
        return solution.x[0], solution

    (gradients, solutions), messages = run(jax.vmap(jax.grad(loss, has_aux=True)), targets)
    assert solutions.converged.tolist() == [True, True, True, False]
    np.testing.assert_allclose(solutions.x[:3], answers[:3], rtol=1e-7)
    np.testing.assert_allclose(gradients[:3], np.tile(np.linalg.pinv(A)[0], (3, 1)), atol=1e-7)
    assert np.isnan(gradients[3]).all()
    assert len(callbacks) == 1 and len(messages) == 1 and "inconsistent" in messages[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_traced", [False, True])
def test_a_broken_kernel_fails_the_compiled_run_too(is_traced, monkeypatch):
    A, b = np.array([[2.0, 1], [0, 3]]), np.array([1.0, 2])
    solver = qk.Solver(A)
    function = jax.jit(lambda A, b: solver.solve(b, A=A if is_traced else None))
    assert function(A, b).converged
    monkeypatch.setattr("qkaczmarz_pl._steps.tables.Table.step", lambda table, spreads, state, *_: state)
    jax.clear_caches()
    try:
        solution, messages = run(function, A, b)
    finally:
        jax.clear_caches()
    assert not solution.converged and messages


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"shots": 10_000, "tol": 1e-2}, {"bounds": (0, None), "tol": 1e-4}, {"discrepancy": 1e-3}]
)
def test_what_stays_on_the_host_crosses_once_for_a_batch(options, callbacks):
    A, answers = np.array([[2.0, 1], [0, 3]]), RNG.uniform(1, 2, (2, 3, 2))
    solutions, _ = run(jax.vmap(jax.vmap(lambda b: qk.solve(A, b, **options))), answers @ A.T)
    np.testing.assert_allclose(solutions.x, answers, atol=0.05)
    assert len(callbacks) == 1


@jax.jit
def solved_with_gradients(A, b):
    """One program for each shape, which all the examples share."""

    def loss(A, b):
        solution = qk.solve(A, b) if A.shape[0] <= A.shape[1] else qk.lstsq(A, b)
        return solution.x[0].real, solution

    return jax.grad(loss, (0, 1), has_aux=True)(A, b)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from([(3, 3, False), (3, 3, True), (5, 2, False), (2, 4, False)]),
    st.sampled_from([0, 3, 12]),
    st.sampled_from([-100, 0, 100]),
    st.integers(0, 999),
)
def test_badly_scaled_systems_agree_with_the_eager_solver_and_with_jax(kind, spread, exponent, seed):
    rows, columns, is_complex = kind
    rng = np.random.default_rng(seed)
    even = draw(rng, (rows, columns), is_complex) + 2 * np.eye(rows, columns)
    even_b = draw(rng, rows, is_complex)
    # Only scales that leave the answer alone, so that the reference can be found without them.
    of_rows = 10.0 ** (exponent + rng.uniform(-spread, spread, rows) * (rows <= columns))
    of_columns = 10.0 ** (rng.uniform(-spread, spread, columns) / 4 * (rows >= columns))
    A, b = of_rows[:, None] * even * of_columns, of_rows * even_b

    def reference(even, even_b):
        return jnp.linalg.pinv(even) @ even_b / of_columns

    (of_A, of_b), solution = jax.device_get(solved_with_gradients(A, b))
    eager = qk.solve(A, b, method="auto") if rows <= columns else qk.lstsq(A, b, method="auto")
    assert solution.converged and eager.converged
    assert distance(solution.x, np.asarray(reference(even, even_b))) <= solution.error + 1e-13 <= 1e-5
    assert distance(solution.x, eager.x) <= solution.error + eager.error + 1e-13
    expected = jax.grad(lambda *inputs: reference(*inputs)[0].real, (0, 1))(even, even_b)
    assert distance(of_rows[:, None] * of_A * of_columns, np.asarray(expected[0])) < 1e-4
    assert distance(of_rows * of_b, np.asarray(expected[1])) < 1e-4


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("is_traced", [False, True])
def test_the_published_faults(is_traced):
    for case in json.loads((DATA / "faults.json").read_text()):
        A = np.array(case["A"]["re"]) + 1j * np.array(case["A"]["im"]) if case["x"] is None else case["A"]
        A, b = np.array(A) + 0.0, np.array(case["b"], float)

        def call(traced, b, case=case, A=A):
            return getattr(qk, case["call"])(traced if is_traced else A, b, **case["options"])

        solution, messages = run(call, A, b)
        assert solution.converged == (case["expect"] != "flagged") == (not messages), case["id"]
        assert not solution.converged or distance(solution.x, np.array(case["x"])) < 1e-5, case["id"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [64, 65])
def test_a_hidden_direction_on_both_sides_of_the_limit_for_an_svd(size, callbacks):
    """A residual cannot show x's part along a singular vector whose value is near zero."""
    left, right = (np.linalg.qr(draw(RNG, (size, size)))[0] for _ in range(2))
    x = draw(RNG, size)
    function = jax.jit(lambda A, b: qk.solve(A, b, max_steps=10**6))
    for least in (0.05, 1e-5, 1e-9, 0.0):
        A = left * np.append(np.linspace(1, 2, size - 1), least) @ right.T
        with warnings.catch_warnings(record=True, action="always") as caught:
            solution = jax.device_get(function(A, A @ x))
        expected = x if least else x - right[:, -1] * (right[:, -1] @ x)
        assert distance(solution.x, expected) <= solution.error <= 1e-5 if solution.converged else caught
        assert solution.converged or least in (1e-5, 1e-9)
        assert bool(callbacks) == (least < 0.05)


@pytest.mark.slow
def test_new_entries_that_the_circuit_does_not_fit_go_to_the_host(callbacks):
    solver = qk.Solver(qk.Stencil([-1, 2, -1], 64, boundary=INSULATED))
    drifting = qk.Stencil([-1.2, 2, -0.8], 64, boundary=INSULATED)  # whose bumps differ at that wall
    solution, _ = run(lambda A: solver.solve(1.0, A=A), drifting)
    assert distance(solution.x, np.linalg.solve(written(drifting), np.ones(64))) <= solution.error <= 1e-5
    assert len(callbacks) == 1


@pytest.mark.slow
def test_32_bit_mode_keeps_its_accuracy_and_its_warnings(callbacks):
    jax.config.update("jax_enable_x64", False)
    A = np.array([[1, 1], [1, 1.01]], np.float32)
    function = jax.jit(lambda A, b: qk.solve(A, b))
    b = np.array([1, 2], np.float32)
    solution, _ = run(function, A, b)
    assert solution.x.dtype == np.float32 and not callbacks
    assert distance(solution.x, np.linalg.solve(A.astype(float), b)) <= solution.error < 1e-6
    solution, messages = run(function, 1e-30 * A, 1e30 * b)
    assert not solution.converged and "do not fit float32" in messages[0]


def test_outside_jit_a_small_batch_compiles_no_solver(monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._autodiff.implicit.attempted", None)
    matrices, targets = draw(RNG, (2, 2, 2)) + 3 * np.eye(2), draw(RNG, (3, 2))
    over_both = jax.vmap(jax.vmap(lambda A, b: qk.solve(A, b).x, (None, 0)), (0, None))
    expected = np.linalg.solve(matrices, targets.T[None]).swapaxes(1, 2)
    assert distance(over_both(matrices, targets), expected) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][2] is None])
def test_a_refilled_kernel_is_the_one_that_is_held_equal_to_the_gates(name):
    """Refinement would mend a sweep that is a little off, so one short filter is compared by itself."""
    first, new, _, _ = CASES[name]
    setup = qk.Solver(first(), precondition=False)._setup
    plan = setup.chosen.plan
    entries = check_operator(new())
    steps = for_entries(plan, entries, entries.problem(None)).steps
    matrix = scipy.sparse.coo_array(scipy.sparse.diags_array(steps.matrix.norms) @ steps.matrix.unit)
    b = draw(RNG, matrix.shape[0])
    rows = np.flatnonzero(steps.norms)

    def filtered(steps, norms):
        sweep = steps.projections(b / norms, rows, np.full(len(rows), 1.3), 5.0)
        start = start_filter(2**steps.matrix.num_wires, np.dtype(float), 0.1, 2)
        return Simulator(steps).pilot.repeat(sweep, filter_trip, start).now

    @jax.jit
    def refilled(values):
        found = plan.steps.refilled(Patterned.of([(values, matrix.row, matrix.col)], matrix.shape))
        return filtered(found.steps, found.norms), found.hold

    state, holds = refilled(matrix.data)
    assert holds and distance(state, filtered(steps, steps.matrix.norms)) < 1e-10
