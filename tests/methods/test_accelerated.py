"""The accelerated method's gates, its recurrence and a dense polynomial of the sweep agree."""

import jax
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, strategies as st
from reference import assert_counts, close, draw, filtered, gates_of, runs, state_of, sweep_block, system

import qkaczmarz_pl as qk
from qkaczmarz_pl._api.checking import check_options
from qkaczmarz_pl._api.stages import set_up_circuit

FAST = {"method": "accelerated"}


def gap_of(A, b, tau, order, relaxation=1.0):
    values = np.linalg.svd(sweep_block(A, b, tau, order, relaxation), compute_uv=False)
    return 1 - values[values < 1 - 1e-13][0]


@pytest.mark.quick
@given(runs(max_steps=5), st.sampled_from([1, 3, 5]), st.sampled_from(["tree", "sparse"]))
@pytest.mark.slow
def test_gates_recurrence_and_polynomial_agree(run, trips, prep):
    A, b, options = run
    order, x0, m = options["order"], options["x0"], A.shape[1]
    start, relaxation = np.zeros(m) if x0 is None else x0, np.resize(options["relaxation"], len(A))
    K = filtered(sweep_block(A, b - A @ start, 1.7, order, relaxation), 0.2, 2 * trips)
    steps = 2 * trips * len(order)
    options = {
        **options,
        **FAST,
        "relaxation": relaxation,
        "tau": 1.7,
        "gap": 0.2,
        "steps": steps,
        "prep": prep,
    }
    encoding = qk.encode(A, b, **options)
    state = state_of(gates_of(encoding.op()), encoding.num_wires)
    close(state[np.r_[:m, 2 ** len(encoding.system_wires)]], K)
    assert_counts(encoding)
    for device in ("default.qubit", "lightning.qubit"):
        solution = qk.solve(A, b, device=device, **options)
        close((solution.x - start) * (1 + K[-1]), 1.7 * K[:-1])
        close(solution.success_probability, np.linalg.norm(K[:-1]) ** 2)
        assert (solution.steps, solution.pilot_steps) == (steps, 0)


@pytest.mark.parametrize(
    "options", [{"prep": "mottonen"}, {"prep": "auto"}, {"prep": "sparse-log-depth"}, {"work_wires": 2}]
)
def test_every_exact_preparation(options):
    A, b = system(5, 2 if options.get("prep") == "sparse-log-depth" else 9, is_complex=True)
    K = filtered(sweep_block(A, b, 2.0, range(5)), 0.3, 6)
    encoding = qk.encode(A, b, tau=2.0, gap=0.3, order="cyclic", steps=30, **FAST, **options)
    close(state_of(gates_of(encoding.op()), encoding.num_wires)[: len(K) - 1], K[:-1])
    assert_counts(encoding)


@given(st.integers(1, 8), st.integers(1, 8), st.integers(1, 8), st.booleans(), st.booleans())
@pytest.mark.slow
def test_any_system_gives_the_solution_nearest_the_start(n, m, rank, is_complex, has_start):
    rng = np.random.default_rng([n, m, rank])
    A = draw(rng, (n, rank), is_complex) @ draw(rng, (rank, m), is_complex)
    b, x0 = A @ draw(rng, m, is_complex), draw(rng, m) * has_start
    solution = qk.solve(A, b, x0=x0 if has_start else None, **FAST)
    assert solution.converged and solution.success_probability > 0.99 and solution.pilot_steps > 0
    close(solution.x, x0 + np.linalg.lstsq(A, b - A @ x0, rcond=1e-10)[0], 1e-5)
    again = qk.solve(A, b, x0=x0 if has_start else None, steps=solution.steps, **FAST)
    close(again.x, solution.x)


@pytest.mark.parametrize(("asked", "taken"), [(0, 6), (6, 6), (7, 18), (18, 18), (19, 30)])
def test_steps_are_rounded_up_to_an_odd_number_of_round_trips(asked, taken):
    solution = qk.solve(*system(3, 2), steps=asked, order=[2, 0, 1], **FAST)
    assert solution.steps == solution.history_steps[-1] == taken
    assert solution.rows.tolist() == [2, 0, 1, 1, 0, 2] * (taken // 6)


@pytest.mark.parametrize("is_tuned", [False, True])
@pytest.mark.slow
def test_poisson_on_64_points_takes_the_sweeps_of_its_true_gap(is_tuned):
    A, b = qk.problems.tridiagonal(64).A, np.ones(64)
    options = {"relaxation": 1.9, "order": "cyclic", **FAST} if is_tuned else FAST
    x, solution = np.linalg.solve(A, b), qk.solve(A, b, **options)
    assert solution.converged and solution.success_probability > 0.99
    close(solution.x / np.linalg.norm(x), x / np.linalg.norm(x), 1e-7)
    gap = gap_of(A, b, np.linalg.norm(x), solution.rows[:64], options.get("relaxation", 1.0))
    ideal = qk.solve(A, b, tau=np.linalg.norm(x), gap=gap, **options)
    assert solution.steps <= 1.15 * ideal.steps


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("order", ["cyclic", "shuffled"])
def test_the_gap_is_found_to_a_tenth_and_errs_low(order, seed):
    A, b = system(16, 16, seed=seed)
    plan = set_up_circuit(A, check_options(order=order, **FAST)).plan
    run = plan.begin(plan.make_system(b, None))
    found = run.estimates()
    assert 0.9 < found["gap"] / gap_of(A, b, found["tau"], run.schedule.rows[:16]) <= 1
    assert found["tau"] == pytest.approx(np.linalg.norm(np.linalg.solve(A, b)), rel=0.05)


@pytest.mark.slow
def test_the_projective_method_finds_tau_where_its_short_run_is_poor():
    A, b = qk.problems.tridiagonal(16).A, np.ones(16)
    solution = qk.solve(A, b, method="projective", tol=1e-4)
    assert solution.success_probability > 0.24 and solution.pilot_steps > 64
    traced = jax.jit(lambda b: qk.solve(A, b, method="projective", steps=500))(b)
    assert traced.success_probability == pytest.approx(
        qk.solve(A, b, method="projective", steps=500).success_probability, rel=1e-5
    )


@pytest.mark.slow
def test_least_squares_overlap_and_sweep():
    A, b = system(6, 3)[0], np.arange(6.0)
    close(qk.lstsq(A, b, **FAST).x, np.linalg.lstsq(A, b)[0], 1e-6)
    b = A @ [1, -2, 3]
    close(qk.overlap(A, b, [1, 1, 1], **FAST).value, 2, 1e-6)
    relaxations = [np.ones(6), np.linspace(0.8, 1.4, 6)]
    many = qk.sweep(A, b, steps=30, seeds=[1, 2], relaxations=relaxations, **FAST)
    for i, j in np.ndindex(2, 2):
        one = qk.solve(A, b, steps=30, seed=1 + i, relaxation=relaxations[j], **FAST)
        for field in ("x", "rows", "history", "success_probability", "pilot_steps"):
            close(getattr(many, field)[i, j, 0], getattr(one, field))


@pytest.mark.quick
@pytest.mark.slow
def test_gradients_match_finite_differences(x64):
    A, b = system(3, 3)
    point = np.concatenate([b, [0.5, 0, -1], [0.8, 1.0, 1.3]])

    def solve(v, **options):
        return qk.solve(A, v[:3], x0=v[3:6], relaxation=v[6:], steps=18, **FAST, **options).x

    expected = [(solve(point + h) - solve(point - h)) / 2e-6 for h in 1e-6 * np.eye(9)]
    close(jax.jit(jax.jacrev(solve))(point), np.transpose(expected), 1e-6)
    close(
        jax.jit(lambda v: solve(v, device="lightning.qubit", tau=2, gap=0.1))(point),
        solve(point, tau=2, gap=0.1),
    )


@pytest.mark.slow
def test_gradient_in_32_bit_mode_and_in_a_qnode():
    A, b = system(2, 2)
    options = {"steps": 12, "tau": 1.0, "gap": 0.3, **FAST}

    def chance(relaxation):
        return qk.solve(A, b, relaxation=relaxation, **options).success_probability

    @qml.qnode(qml.device("lightning.qubit", wires=4))
    def circuit(relaxation):
        qk.encode(A, b, relaxation=relaxation, **options).op()
        return qml.expval(qml.Projector([0] * 3, range(3)))

    slope = (chance(0.7 + 1e-6) - chance(0.7 - 1e-6)) / 2e-6
    assert jax.grad(chance)(0.7) == pytest.approx(slope, rel=1e-5)
    assert jax.grad(circuit)(0.7) == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("tau", [None, 0.5])
@pytest.mark.parametrize("is_complex", [False, True])
def test_readout_is_exact_in_the_limit_and_calibrated(is_complex, tau):
    A, b = system(2, 2, is_complex, seed=2)
    options = {"order": "cyclic", "steps": 12, "x0": [1.0, 3.0], "gap": 0.3, "tau": tau or 9.0, **FAST}
    exact = qk.solve(A, b, **options)
    mixed = qk.solve(A, b, device="default.mixed", **options)
    close([*mixed.x, mixed.success_probability], [*exact.x, exact.success_probability])
    close(qk.overlap(A, b, [1, 2], device="default.mixed", **options).value, exact.x @ [1, 2])
    tries = [qk.solve(A, b, shots=10**5, seed=seed, **options) for seed in range(100)]
    z = np.array([(run.x - exact.x) / run.stderr for run in tries])
    assert np.sqrt(np.mean(abs(z) ** 2)) == pytest.approx(1, abs=0.15)


def test_with_shots_tau_leaves_a_phase_reference():
    A, b = system(4, 3)
    solution = qk.solve(A, b, shots=10**7, tol=0.01, **FAST)
    assert solution.converged and solution.success_probability == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_tuning_lowers_the_sweeps_at_every_length():
    A, b, _ = qk.problems.gaussian(16, 8)
    tuning = qk.tune_relaxation(A, **FAST)
    order = qk.solve(A, b, steps=1, **FAST).rows[:16]
    gaps = [gap_of(A, 0 * b, 1.0, order, relaxation) for relaxation in (1.0, tuning.relaxation)]
    close(tuning.losses[[0, -1]], 1 / np.arccosh(1 / (1 - np.array(gaps))), 1e-6)
    for tol in (1e-4, 1e-10):
        plain, tuned = (qk.solve(A, b, tol=tol, relaxation=r, **FAST) for r in (1.0, tuning.relaxation))
        assert tuned.steps < 0.9 * plain.steps


def test_a_run_that_cannot_converge_says_why():
    A = qk.problems.tridiagonal(16).A
    cases = [
        ((A, np.ones(16)), {"gap": 0.1}, "gap=0.1 is too large"),
        ((system(12, 4)[0], np.arange(12)), {}, "inconsistent"),
        ((system(12, 4)[0], np.arange(12)), {"gap": 0.1}, "inconsistent"),
        (([[1], [1]], [1, -1]), {}, "inconsistent"),
        ((A, np.ones(16)), {"max_steps": 1000}, "all that max_steps allows.*needs about"),
        ((A, np.ones(16)), {"max_steps": 5}, "all that max_steps allows"),
        ((A, np.ones(16)), {"gap": 1e-15}, "With gap=1e-15 the filter needs"),
    ]
    for problem, options, message in cases:
        with pytest.warns(qk.ConvergenceWarning, match=message):
            solution = qk.solve(*problem, **FAST, **options)
        assert not solution.converged and solution.steps <= options.get("max_steps", 10**5)


def test_refusals():
    A, b = system(3, 2)
    wide = qk.CircuitRows([[qml.H(0)], [qml.H(39)]], [1, 1], 40)
    cases = [
        *(
            (lambda g=g: qk.solve(A, b, gap=g, **FAST), "gap must be positive and less than 1")
            for g in (0, 1, -2)
        ),
        (lambda: qk.solve(A, b, gap=0.1, method="projective"), "gap belongs to method='accelerated'"),
        (lambda: qk.solve(A, b, amplify=True, **FAST), "amplify belongs to method='recursive'"),
        (lambda: qk.solve(A, b, order="random", **FAST), "repeats one sweep"),
        (lambda: qk.solve(A, b, relaxation=[1, 1], **FAST), "one for each row"),
        (lambda: qk.encode(A, b, **FAST).resources(measured=True), "measured form"),
        (lambda: qk.encode(A, b, **FAST).to_openqasm(measured=True), "measured form"),
        (lambda: qk.encode(wide, [1, 1], steps=4, **FAST), "Pass both"),
    ]
    for action, message in cases:
        with pytest.raises(ValueError, match=message):
            action()
    assert qk.encode(wide, [1, 1], steps=4, tau=1, gap=0.1, **FAST).num_wires == 43
