"""`Solver`: one set-up, many solves, and new entries on its pattern."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st
from reference import ROOT, state_of, system

import qkaczmarz_pl as qk

PACKAGE = ROOT / "qkaczmarz_pl"
SMOOTH = np.exp(0.3 * np.sin(np.linspace(0, 5, 65)))


def rod(conductances):
    inner = -conductances[1:-1]
    diagonal = conductances[1:] + conductances[:-1]
    return scipy.sparse.diags_array([inner, diagonal, inner], offsets=[-1, 0, 1], format="csr")


def array_of(A):
    if isinstance(A, qk.Stencil):
        A = A.tocsr()
    return A.toarray() if scipy.sparse.issparse(A) else np.asarray(A)


def error_of(solution, A, b):
    x = np.linalg.lstsq(array_of(A), b)[0]
    return np.linalg.norm(solution.x - x) / np.linalg.norm(x)


def random_b(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


@pytest.fixture
def set_ups(monkeypatch):
    """A list that gains an entry whenever a circuit is chosen."""
    from qkaczmarz_pl._setup.choosing import choice

    events, kinds_of_step = [], choice.kinds_of_step
    monkeypatch.setattr(choice, "kinds_of_step", lambda plan: events.append(1) or kinds_of_step(plan))
    return events


MATRICES = {
    "dense": lambda: system(8, 8)[0],
    "badly scaled": lambda: system(8, 8)[0] * np.logspace(-4, 4, 8),
    "wide": lambda: system(3, 7)[0],
    "complex": lambda: system(6, 6)[0] + 1j * system(6, 6, seed=1)[0],
    "rod": lambda: rod(SMOOTH),
    "stencil": lambda: qk.problems.poisson((8, 8)).A,
}


@pytest.mark.quick
@pytest.mark.parametrize("name", MATRICES)
def test_it_chooses_once_and_solves_for_any_b(name, set_ups):
    A = MATRICES[name]()
    solver = qk.Solver(A)
    for b in (random_b(A.shape[0]), np.ones(A.shape[0]), np.eye(A.shape[0])[1] * 1j):
        solution = solver.solve(b)
        assert solution.converged and error_of(solution, A, b) <= max(solution.error, 1e-12) <= 1e-5
    assert len(set_ups) == 1
    assert not solver.solve(np.zeros(A.shape[0])).x.any()


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([2, 5]), st.sampled_from([2, 5]), st.sampled_from([0.0, 0.3]), st.integers(0, 99))
def test_a_fit_takes_new_entries_and_a_new_damp(rows, columns, damp, seed):
    rng = np.random.default_rng(seed)
    A, other = rng.standard_normal((2, rows, columns))
    b = rng.standard_normal(rows)
    solver = qk.Solver(A, damp=damp)
    for entries, weight, changes in [(A, damp, {}), (other, damp, {"A": other}), (A, 2.0, {"damp": 2.0})]:
        solution = solver.solve(b, **changes)
        stacked = np.vstack([entries, weight * np.eye(columns)])
        assert solution.converged and error_of(solution, stacked, np.append(b, np.zeros(columns))) < 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {"method": "linear", "steps": 30},
        {"method": "projective", "order": "cyclic", "relaxation": 1.2},
        {"method": "accelerated", "precondition": "scale"},
        {"method": "linear", "steps": 8, "shots": 1000, "seed": 3},
    ],
)
def test_a_named_method_gives_what_solve_gives(options):
    A, b = system(6, 4)
    x0 = random_b(4)
    solver = qk.Solver(A, **options)
    for start in (None, x0):
        ours, single = solver.solve(b, x0=start), qk.solve(A, b, x0=start, **options)
        assert ours.steps == single.steps and np.array_equal(ours.x, single.x)


def test_several_columns_a_start_and_short_rounds():
    A = qk.problems.tridiagonal(4, 1, -1 / 3).A
    B = random_b((4, 3))
    assert error_of(qk.Solver(A).solve(B, x0=np.ones(4)), A, B) < 1e-5
    short = qk.Solver(A, max_cnots=70, tol=1e-3)
    for changes in ({}, {"A": A + 0.2 * np.eye(4)}):
        solution = short.solve(B[:, 0], **changes)
        assert solution.converged and error_of(solution, changes.get("A", A), B[:, 0]) < 1e-3
        assert max(circuit.resources().cnots for circuit in solution.encodings()) <= 70


def with_stored_zeros():
    """Its pattern has five entries in a row, of which one is filled."""
    columns = (np.arange(200)[:, None] + [0, 7, 31, 90, 141]) % 200
    values = np.tile([4.0, 0, 0, 0, 0], 200)
    A = scipy.sparse.csr_array((values, columns.ravel(), 5 * np.arange(201)))
    filled = A.copy()
    filled.data += 0.3 * random_b(1000)
    return A, filled


@pytest.mark.parametrize(
    ("A", "other", "options"),
    [
        (rod(np.ones(65)), rod(SMOOTH), {"order": "multilevel"}),
        (rod(np.ones(65)), rod(SMOOTH), {"order": "multilevel", "method": "accelerated"}),
        (rod(np.ones(65)), rod(SMOOTH), {}),
        (rod(np.ones(17)), rod(SMOOTH[:17]), {"order": "blocks"}),
        (*with_stored_zeros(), {"method": "linear"}),
        (MATRICES["badly scaled"](), MATRICES["badly scaled"]() * (1 + 0.01 * random_b((8, 8))), {}),
        (qk.Stencil([-1, 2, -1], 64), qk.Stencil([-1.5, 3, -1.5], 64), {}),
    ],
)
def test_new_entries_take_no_new_choice_and_compile_nothing(A, other, options, compilations, set_ups):
    b = random_b(A.shape[0])
    solver = qk.Solver(A, **options)
    first = solver.solve(b)
    compilations.clear()
    set_ups.clear()
    solution = solver.solve(b, A=other)
    assert not compilations and not set_ups
    assert solution.converged and error_of(solution, other, b) <= max(solution.error, 1e-12)
    assert np.array_equal(solver.solve(b).x, first.x)


@pytest.mark.slow
def test_it_sets_up_again_when_its_levels_stop_working(set_ups):
    solver = qk.Solver(rod(np.ones(257)))
    b = random_b(256)
    rough = np.exp(random_b(257, seed=1))
    solution = solver.solve(b, A=rod(rough))
    assert len(set_ups) == 2 and solution.converged and error_of(solution, rod(rough), b) < 1e-5
    assert solver.solve(b, A=rod(1.01 * rough)).converged and len(set_ups) == 2


def test_the_error_belongs_to_the_new_entries():
    """The residual alone would pass an x that the old, well-conditioned entries call right."""
    A = np.eye(3) + 0.1
    solver = qk.Solver(A, tol=1e-4)
    other = A.copy()
    other[2] = other[1] + [0, 0, 1e-5]
    b = other @ [1.0, 2, 3]
    solution = solver.solve(b, A=other)
    assert solution.converged and error_of(solution, other, b) <= solution.error <= 0.1
    other[2] = other[1]
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent"):
        assert not solver.solve([1, 2, 3], A=other).converged


def test_bad_input_leaves_it_usable():
    A = rod(np.ones(9))
    solver = qk.Solver(A)
    b = np.ones(8)
    off = A.tolil()
    off[1, 5] = 0.5
    for arguments, message in [
        ({"b": np.ones(7)}, r"b has shape \(7,\), but A has 8 rows"),
        ({"b": b, "A": np.eye(9)}, r"shape \(9, 9\), but this Solver was set up for \(8, 8\)"),
        ({"b": b, "A": off}, r"A\[1, 5\] is not zero, but lies off the pattern"),
        ({"b": b, "A": off.toarray()}, r"A\[1, 5\] is not zero, but lies off the pattern"),
        ({"b": b, "A": A * np.nan}, "must be finite"),
        ({"b": b, "damp": -1}, "damp must be zero or positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            solver.solve(**arguments)
        assert error_of(solver.solve(b), A, b) < 1e-6
    assert error_of(qk.Solver(off).solve(b, A=A), A, b) < 1e-6  # the remedy
    with pytest.raises(ValueError, match=r"A\[0, 2\] is not zero"):
        qk.Solver(qk.Stencil([-1, 2, -1], 8)).solve(b, A=qk.Stencil([0, -1, 3, -1, 0.5], 8))
    with pytest.raises(TypeError, match="x0 belongs to each b"):
        qk.Solver(A, x0=b)
    with pytest.raises(TypeError, match="no option 'tolerance'"):
        qk.Solver(A, tolerance=1)
    with pytest.raises(TypeError, match="set up from concrete values"):
        jax.jit(lambda A: qk.Solver(A).solve(b).x)(A.toarray())


@pytest.mark.slow
def test_it_copies_its_arguments_and_pickles():
    A, P = rod(SMOOTH), np.diag(SMOOTH[1:])
    b = random_b(64)
    for options in ({}, {"precondition": P, "order": "blocks"}, {"precondition": "scale", "damp": 1.0}):
        changed = A.copy()
        solver = qk.Solver(changed, **options)
        x = solver.solve(b).x
        changed.data[:] = 1
        assert np.array_equal(solver.solve(b).x, x)
        assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(b).x, x)
    stored_zeros, filled = with_stored_zeros()
    copy = pickle.loads(pickle.dumps(qk.Solver(stored_zeros, method="linear")))
    assert copy.solve(np.ones(200), A=filled).converged


@pytest.mark.parametrize("options", [{}, {"method": "linear", "order": "shuffled"}])
def test_threads_may_share_it(options):
    A = system(12, 12)[0] + 6 * np.eye(12)
    columns = list(random_b((16, 12)))
    alone = [qk.Solver(A, **options).solve(b).x for b in columns[:3]]
    solver = qk.Solver(A, **options)
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(solver.solve, columns))
        updated = list(pool.map(lambda k: solver.solve(columns[k], A=A + k * np.eye(12)), range(8)))
    assert all(np.array_equal(x, solution.x) for x, solution in zip(alone, shared, strict=False))
    assert all(error_of(solution, A, b) < 1e-6 for solution, b in zip(shared, columns, strict=True))
    assert all(error_of(updated[k], A + k * np.eye(12), columns[k]) < 1e-6 for k in range(8))


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (np.array([[2.0, 1], [1, 3]]), {}),
        (np.array([[2.0, 0.1], [1, 0.4]]), {}),  # which `solve` scales
        (np.array([[2.0, 1], [1, 3]]), {"damp": 0.5}),
        (np.array([[2.0, 1], [1, 3]]), {"method": "linear", "shots": 100}),
        (qk.Stencil([-1, 4, -1], 4), {}),
    ],
)
def test_its_circuit_holds_x(A, options):
    b = np.arange(1.0, A.shape[0] + 1)
    circuit = qk.Solver(A, tol=1e-3, **options).encode(b)
    size, dense = A.shape[1], array_of(A)
    x = np.linalg.solve(dense.T @ dense + options.get("damp", 0) ** 2 * np.eye(size), dense.T @ b)
    held = state_of([circuit.op()], circuit.num_wires)[:size].real
    assert np.allclose(held / np.linalg.norm(held), x / np.linalg.norm(x), atol=1e-2)
    assert pickle.loads(pickle.dumps(circuit)).resources() == circuit.resources()


@pytest.mark.slow
def test_a_huge_grid_can_be_encoded_but_not_solved():
    A = qk.Stencil([-1, 2, -1], 2**40)
    solver = qk.Solver(A, tol=1e-3)
    circuit = solver.encode(1)
    assert circuit.resources() == qk.encode(A, 1, order="multilevel", tol=1e-3).resources()
    assert pickle.loads(pickle.dumps(circuit)).alpha == circuit.alpha and "only encode" in repr(solver)
    with pytest.raises(ValueError, match="too large to write out"):
        solver.solve(1)


@pytest.mark.slow
def test_its_table_says_what_a_run_takes():
    A = rod(np.ones(257))
    solver = qk.Solver(A)
    table = dict(line.strip().split("  ", 1) for line in repr(solver).splitlines()[1:])
    table = {name: value.strip() for name, value in table.items()}
    solution = solver.solve(random_b(256))
    assert table["scaling"] == "none" and table["entries by level"].startswith(f"{A.nnz},")
    assert float(table["gap"]) == pytest.approx(solution.gap, rel=1e-2) and "16 values" in table["τ"]
    assert int(table["CNOTs"].replace(",", "")) == pytest.approx(solution.resources().cnots, rel=0.25)
    assert table["CNOTs"] in solver._repr_html_()
    assert f"{solution.resources().cnots:,}" in solution.resources()._repr_html_()
    assert "<td" in solution._repr_html_() and solution.choices in solution._repr_html_()


@pytest.mark.parametrize("method", ["linear", "projective", "recursive", "accelerated", "auto"])
def test_every_method_has_a_table(method):
    assert "gap" in repr(qk.Solver([[2, 1], [1, 3]], method=method, steps=4))


def test_tau_and_gap_are_ready_for_encode():
    A, b = system(4, 4)
    solution = qk.solve(A, b, method="accelerated", tol=1e-3)
    assert solution.tau == pytest.approx(np.linalg.norm(np.linalg.solve(A, b)), rel=0.05)
    circuit = qk.encode(A, b, method="accelerated", steps=solution.steps, tau=solution.tau, gap=solution.gap)
    assert circuit.to_openqasm() == solution.encodings()[0].to_openqasm()
    traced = jax.jit(lambda b: qk.solve(A, b, method="accelerated", steps=solution.steps))(b)
    assert (traced.tau, traced.gap) == pytest.approx((solution.tau, solution.gap), rel=1e-6)
    projective, linear = (qk.solve(A, b, method=name, steps=9) for name in ("projective", "linear"))
    assert projective.tau > 0 and projective.gap is None and linear.tau is None and linear.gap is None


def test_operators_are_named_for_what_they_are():
    def names(operator):
        return {part.name for part in operator.decomposition()}

    def first(operator, name):
        return next(part for part in operator.decomposition() if part.name == name)

    rows = qk.encode([[2, 1], [1, 3]], [3, 5], method="accelerated", steps=12).op()
    levels = qk.encode(qk.Stencil([-1, 2, -1], 16), 1, order="multilevel", steps=1).op()
    assert rows.name == "Encoding" and names(first(rows, "Filter")) == {"Sweep", "Phase"}
    assert "Step" in names(first(first(rows, "Filter"), "Sweep"))
    assert "Level" in names(first(first(levels, "Filter"), "Sweep"))
    drawn = qml.drawer.tape_text(qml.tape.QuantumScript(rows.decomposition()))
    assert "Filter" in drawn and "Reflect" in drawn and "Filter†" in drawn


def test_a_warning_of_the_set_up_names_the_users_line():
    with pytest.warns(UserWarning, match="block steps") as caught:
        qk.Solver(qk.Stencil([-1, 4, -1], 4), prep="tree")
    assert [warning.filename for warning in caught] == [__file__]
