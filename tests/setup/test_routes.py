"""One route: "auto" means the same everywhere, defaults give way to it, and every remedy works."""

import pickle
import re
import warnings

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse.linalg
from reference import ROOT, close, column_of, relative_error, state_of, system

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra
from qkaczmarz_pl._setup.routes import DEFAULTS

LINE = [-1, 2, -1]
M, X = np.array([[2.0, 1], [1, 3]]), np.array([0.8, 1.4])
ROD = qk.Stencil(LINE, 16).tocsr().toarray()
WORDS = 3 * qml.I(0) + qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(1)
STATE = algebra.from_circuit([qml.RY(1.2, 0), qml.RY(0.4, 1)], num_wires=2)
BAND = 3 * np.eye(4) - np.eye(4, k=1) - 0.5 * np.eye(4, k=-1)
SYSTEMS = {
    "dense": (BAND, np.arange(4.0)),
    "dense, circuit": (BAND, STATE),
    "stencil": (qk.Stencil([-1, 3, -1], 4), 1),
    "stencil, circuit": (qk.Stencil([-1, 3, -1], 4), STATE),
    "words": (algebra.from_operator(WORDS), np.arange(4.0)),
    "words, circuit": (algebra.from_operator(WORDS), STATE),
}


def cnots(result):
    return result.resources().cnots


def answer(A, b):
    if isinstance(A, qk.BlockEncoding):
        A = qml.matrix(WORDS).real
    A = A.tocsr().toarray() if isinstance(A, qk.Stencil) else A
    return np.linalg.solve(A, column_of(b).real if b is STATE else b * np.ones(len(A)))


def decoded(encoding):
    return encoding.decode(state_of([encoding.op()], encoding.num_wires))


def test_the_manuals_table_is_the_one_in_the_code():
    page = (ROOT / "docs" / "reference" / "defaults.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)` \| (.*) \| `(.*)` \| ?(.*?) ?\|$", page, re.MULTILINE)
    values = [repr(row.value).replace("'", '"') for row in DEFAULTS]
    assert listed == [
        (row.option, row.when, value, "yes" * row.gives_way)
        for row, value in zip(DEFAULTS, values, strict=True)
    ]


@pytest.mark.parametrize("name", SYSTEMS)
def test_auto_is_one_circuit_in_encode_and_in_a_solver(name):
    A, b = SYSTEMS[name]
    encoding = qk.encode(A, b, method="auto", tol=1e-3)
    assert relative_error(decoded(encoding), answer(A, b)) < 3e-3
    assert relative_error(column_of(encoding), answer(A, b)) < 3e-3
    for other in (qk.Solver(A, tol=1e-3).encode(b), pickle.loads(pickle.dumps(encoding))):
        assert (cnots(other), other.alpha) == (cnots(encoding), pytest.approx(encoding.alpha))
    assert cnots(encoding) <= 1.3 * cnots(qk.encode(A, b, method="accelerated", tol=1e-3))


@pytest.mark.parametrize("name", ["dense", "stencil, circuit", "words"])
def test_a_solver_gives_numbers_and_their_cost(name):
    A, b = SYSTEMS[name]
    solver, x, c = qk.Solver(A, tol=1e-3), answer(A, b), np.array([1.0, 2, 0, -1])
    mean = x @ (np.array([1, 1, -1, -1]) * x)
    assert solver.overlap(b, c).value == pytest.approx(c @ x, abs=1e-2)
    assert solver.expval(b, qml.Z(0)).value == pytest.approx(mean, abs=1e-2)
    for found, exact in (
        (solver.overlap(b, c, shots=10**4), c @ x),
        (solver.expval(b, qml.Z(0), shots=10**4), mean),
    ):
        assert found.simulation == "shots" and abs(found.value - exact) < 4 * found.stderr
    assert solver.expval(b, qml.Z(0), error=0.02).value == pytest.approx(mean, abs=0.02)
    estimate, cost = solver.overlap(b, c, error=0.01), solver.estimate_calls(b, c, error=0.01)
    assert estimate.value == pytest.approx(c @ x, abs=0.01)
    assert estimate == qk.overlap(A, b, c, error=0.01, method="auto", tol=1e-3)
    assert cost == qk.estimate_calls(A, b, c, error=0.01, method="auto", tol=1e-3)
    assert estimate.cnots / 1.5 < cost.cnots < 4 * estimate.cnots


def test_a_solvers_numbers_take_new_entries_and_a_fit():
    solver = qk.Solver(M, tol=1e-4)
    assert solver.overlap([3, 5], [1, 1], A=2 * M).value == pytest.approx(1.1, abs=1e-3)
    assert solver.expval([3, 5], qml.Z(0), A=2 * M, error=0.01).value == pytest.approx(-0.33, abs=0.01)
    A, b = np.array([[1.0, 0], [1, 1], [1, 2]]), [1, 2, 2]
    fit = qk.Solver(A, damp=0, weights=[1, 1, 4], tol=1e-4)
    x = np.linalg.lstsq(A * [[1], [1], [2]], [1, 2, 4])[0]
    assert fit.overlap(b, [1, 1], error=0.01).value == pytest.approx(x.sum(), abs=0.01)
    close(decoded(fit.encode(b))[:2], x, 1e-3)
    with pytest.raises(ValueError, match="Leave out damp and precondition, or shots and error"):
        fit.expval(b, qml.Z(0), shots=100)
    assert fit.expval(b, qml.Z(0)).value == pytest.approx(x[0] ** 2 - x[1] ** 2, abs=1e-3)
    bounded = qk.Solver(A, damp=0, bounds=(0, 1))
    with pytest.raises(ValueError, match=r"solve\(b\).encodings"):
        bounded.overlap(b, [1, 1], error=0.1)
    assert bounded.solve(b).encodings() and bounded.overlap(b, [1, 0]).value == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "b"),
    [(2**13, 1), (2**13, qk.Source(points={2000: 1})), (2**12, qk.Source(points={1000: 1})), (2**40, 1)],
)
def test_a_long_line_gets_its_levels_with_no_keyword(points, b):
    line = qk.Stencil(LINE, points)
    best = cnots(qk.encode(line, b, order="multilevel", tol=1e-2))
    assert cnots(qk.encode(line, b, tol=1e-2)) == cnots(qk.Solver(line, tol=1e-2).encode(b)) <= best


@pytest.mark.slow
def test_a_side_that_is_no_power_of_two_gets_the_levels_of_its_matrix():
    line, source = qk.Stencil(LINE, 300), qk.Source(points={100: 1})
    best = cnots(qk.encode(line, source, order="multilevel", tol=1e-2))
    assert cnots(qk.encode(line, source, method="auto", tol=1e-2)) <= 1.3 * best


def test_a_short_step_in_time_gets_blocks_where_they_are_cheaper():
    line = qk.Stencil([-1, 30, -1], 2**30)
    named = [cnots(qk.encode(line, 1, order=order, tol=1e-2)) for order in ("blocks", "multilevel")]
    assert cnots(qk.encode(line, 1, method="auto", tol=1e-2)) == min(named)


def test_the_rod_gets_the_best_circuit_that_can_be_named():
    named = [
        qk.solve(ROD, np.ones(16), method="accelerated", order=order) for order in ("blocks", "multilevel")
    ]
    assert cnots(qk.solve(ROD, np.ones(16), method="auto")) <= 1.3 * min(map(cnots, named))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "b", "options"),
    [
        (64, 1, {}),
        (64, 1, {"method": "accelerated", "order": "multilevel", "tol": 0.1}),
        (2**13, 1, {}),
        (2**13, qk.Source(points={2000: 1}), {"tol": 1e-2}),
    ],
)
def test_estimate_calls_prices_the_circuit_that_overlap_runs(points, b, options):
    line = qk.Stencil(LINE, points)
    entries = np.ones(points) if b == 1 else np.eye(1, points, 2000)[0]
    mean = scipy.sparse.linalg.spsolve(line.tocsr().tocsc(), entries).mean()
    estimate = qk.overlap(line, b, 1 / points, error=mean / 100, **options)
    cost = qk.estimate_calls(line, b, 1 / points, error=mean / 100, **options)
    assert estimate.value == pytest.approx(mean, rel=0.01)
    assert cost.cnots / cost.calls == pytest.approx(estimate.cnots / estimate.calls, rel=0.02)
    assert estimate.calls / 1.5 < cost.calls < 3 * estimate.calls


@pytest.mark.parametrize("option", [{"gap": 0.05}, {"tau": 1.5}])
def test_tau_and_gap_mean_the_same_everywhere(option):
    solution = qk.solve(M, [3, 5], **option)
    close(solution.x, X, 1e-6)
    assert solution.steps == qk.solve(M, [3, 5], method="auto", **option).steps
    close(qk.Solver(M, **option).solve([3, 5]).x, X, 1e-6)
    close(decoded(qk.encode(M, [3, 5], **option)), X, 1e-6)
    assert qk.overlap(M, [3, 5], [1, 1], **option).value == pytest.approx(2.2)
    close(qk.sweep(M, [3, 5], steps=200, **option).x.ravel(), X, 1e-6)


def test_auto_says_if_its_amplitudes_leave_the_start_out():
    for options in ({"method": "auto"}, {"max_steps": 200}):
        with pytest.warns(UserWarning, match="x − x0"):
            encoding = qk.encode(ROD[:4, :4], np.ones(4), x0=np.ones(4), tol=1e-3, **options)
        close(column_of(encoding), [1, 2, 2, 1], 2e-2)
        close(decoded(encoding), [2, 3, 3, 2], 2e-2)
    close(column_of(qk.encode(M, [3, 5], x0=[1, 1], method="linear", tol=1e-4)), X, 1e-3)


@pytest.mark.slow
def test_a_study_takes_the_method_that_auto_would():
    A, b = system(4, 4)
    assert qk.sweep(A, b, steps=400, method="auto").method == "accelerated"
    assert qk.tune_relaxation(A, method="auto", iterations=2).relaxation.shape == (4,)


def test_only_the_linear_default_advises_auto():
    for result in (qk.solve(M, [3, 5]), qk.lstsq(M, [3, 5]), qk.encode(M, [3, 5])):
        assert repr(result).count('"auto" is usually far cheaper') == 1
    assert "far cheaper" in qk.solve(M, [3, 5])._repr_html_()
    for method in ("linear", "auto"):
        assert "cheaper" not in repr(qk.solve(M, [3, 5], method=method)) + repr(
            qk.encode(M, [3, 5], method=method)
        )


def test_expval_takes_a_start_a_preconditioner_and_the_recursion():
    assert qk.expval(M, [3, 5], qml.Z(0), x0=[1, 1], precondition="scale").value == pytest.approx(-1.32)
    for option in ({"x0": [1, 1]}, {"precondition": "scale"}):
        with pytest.raises(ValueError, match="or shots and error"):
            qk.expval(M, [3, 5], qml.Z(0), shots=100, **option)
    run = {"method": "recursive", "steps": 1, "order": "cyclic", "amplify": 1e-2}
    found = qk.expval(M, [3, 5], qml.Z(0), shots=10**5, **run)
    assert abs(found.value - 1.08) < 4 * found.stderr + 0.03


ENTRY_POINTS = {
    "solve": lambda b, **options: qk.solve(ROD, b, **options),
    "encode": lambda b, **options: qk.encode(ROD, b, **options),
    "overlap": lambda b, **options: qk.overlap(ROD, b, b, error=50, simulation="kernel", **options),
    "overlap from shots": lambda b, **options: qk.overlap(ROD, b, b, shots=1000, **options),
    "expval": lambda b, **options: qk.expval(ROD, b, qml.Z(0), error=200, simulation="kernel", **options),
    "estimate_calls": lambda b, **options: qk.estimate_calls(ROD, b, b, error=50, **options),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_each_remedy_works_in_the_entry_point_that_names_it(name):
    def run(**options):
        return ENTRY_POINTS[name](np.ones(16), **({"tol": 1e-4, "max_steps": 5000} | options))

    def first_warning(**options):
        with pytest.warns(qk.ConvergenceWarning) as heard:
            run(**options)
        return str(heard[0].message)

    assert re.search(r"Use method='auto'.*raise tol or max_steps", first_warning(method="linear"))
    run(method="auto")
    run(method="linear", max_steps=None)
    run()  # a default that fails gives way
    of_auto = first_warning(method="auto", max_steps=100)
    assert "max_steps" in of_auto and "method='auto'" not in of_auto
    assert "Leave gap out" in first_warning(method="accelerated", gap=0.5)
    run(method="accelerated", max_steps=None)
    with pytest.raises(ValueError, match="belongs to method='accelerated'"):
        run(method="linear", gap=0.01)


@pytest.mark.slow
def test_a_circuit_that_would_be_too_long_names_remedies_that_work():
    line = qk.Stencil(LINE, 2**16)
    for call in (
        qk.encode,
        lambda *system, **options: qk.estimate_calls(*system, 1e-9, error=1e9, **options),
    ):
        with pytest.raises(ValueError, match=r"would take about .* use method='auto', with order left out"):
            call(line, 1, order="blocks", method="accelerated")
        call(line, 1, method="auto", tol=1e-2)


def test_a_default_from_shots_gives_way_before_it_spends_any():
    solution = qk.solve(ROD, np.ones(16), shots=10**6, tol=1e-2, max_steps=4000)
    assert (
        solution.method == "accelerated"
        and relative_error(solution.x, np.linalg.solve(ROD, np.ones(16))) < 1e-2
    )


def test_one_circuit_that_cannot_reach_tol_points_to_a_solver():
    A = np.array([[1e9, 1], [1e9, -1]])
    with pytest.warns(qk.ConvergenceWarning, match="Solver's solve"):
        qk.encode(A, A @ [1, 3], method="auto")
    close(qk.Solver(A).solve(A @ [1, 3]).x, [1, 3], 1e-5)


def test_rows_as_circuits_can_call_the_circuit_of_b():
    rows = qk.CircuitRows([[qml.RY(0.3, 0)], [qml.RY(2.0, 0)]], [1, 2], 1)
    A = np.array([[np.cos(0.15), np.sin(0.15)], [2 * np.cos(1), 2 * np.sin(1)]])
    b, x = qml.BasisState([1], 0), np.linalg.solve(A, [0, 1])
    close(qk.solve(rows, b, method="accelerated").x, x, 1e-6)
    close(decoded(qk.encode(A, b, prep="mottonen", tol=1e-4)), x, 1e-3)
    close(qk.solve(A, b, method="accelerated", prep="mottonen").x, x, 1e-6)


def test_every_outer_iteration_keeps_its_x_when_a_round_fails(monkeypatch):
    from qkaczmarz_pl._running.plan import Plan

    finish, calls = Plan.finish, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) % 2 == 0:
            raise ConnectionError("The device is offline.")
        return finish(*arguments)

    monkeypatch.setattr(Plan, "finish", failing)
    for call in (lambda: qk.lstsq(M, [3, 5], bounds=(0, 1)), lambda: qk.solve(M, [3, 5], discrepancy=1e-3)):
        with warnings.catch_warnings(), pytest.raises(ConnectionError) as caught:
            call()
        assert np.linalg.norm(M @ caught.value.x - [3, 5]) < np.linalg.norm([3, 5])
