"""A `Tracker` counts every circuit: against `resources()`, and against a device's own count."""

import pickle

import jax
import numpy as np
import pennylane as qml
import pytest

import qkaczmarz_pl as qk

A = np.array([[2.0, 1, 0], [1, 3, 1], [0, -1, 4]])
B = np.array([3.0, 5, 1])


def cost_of(solution):
    return {
        "circuits": len(solution.encodings()),
        "steps": solution.steps,
        "pilot_steps": solution.pilot_steps,
        "cnots": solution.resources().cnots,
        "shots": 0,
    }


@pytest.mark.parametrize(
    "call",
    [
        lambda **more: qk.solve(A, B, **more),
        lambda **more: qk.solve(A, B, method="auto", tol=1e-13, **more),
        lambda **more: qk.lstsq(A[:, :2], B, damp=0.1, method="auto", **more),
        lambda **more: qk.solve(A, B, discrepancy=1.0, **more),
        lambda **more: qk.Solver(A, **more).solve(B),
        lambda **more: qk.Solver(A).solve(B, A=A + 1, **more),
        lambda **more: qk.qsvt_solve(A[:2, :2], B[:2], tol=0.1, **more),
    ],
)
def test_an_eager_call_counts_its_resources(call):
    tracker = qk.Tracker()
    solution = call(tracker=tracker)
    assert tracker.totals == cost_of(solution) and solution.steps


def test_totals_add_up_and_are_reset_and_stored():
    own, of_call = qk.Tracker(), qk.Tracker()
    solver = qk.Solver(A, tracker=own)
    once = cost_of(solver.solve(B))
    solver.overlap(B, B, tracker=of_call)
    solver.expval(B, qml.Z(0), tracker=own)
    pickle.loads(pickle.dumps(solver)).solve(B)
    qk.solve(A, B)
    assert of_call.totals == once == pickle.loads(pickle.dumps(of_call)).totals
    assert own.totals == {name: 3 * count for name, count in once.items()}
    own.reset()
    assert not any(own.totals.values())
    with pytest.raises(TypeError, match=r"pennylane.*Pass qk.Tracker\(\)"):
        qk.solve(A, B, tracker=qml.Tracker())


@pytest.mark.slow
@pytest.mark.parametrize("has_new_entries", [False, True])
def test_a_jitted_gradient_counts_its_adjoint_solves(has_new_entries, x64):
    symmetric = np.cos(np.outer(range(16), range(16))) + 8 * np.eye(16)
    ones = np.ones(16)
    tracker = qk.Tracker()
    solver = qk.Solver(
        symmetric, order="cyclic", relaxation=1.2, prep="tree", precondition=False, tracker=tracker
    )

    def solved(matrix, b):
        return solver.solve(b, A=matrix if has_new_entries else None)

    solution = jax.block_until_ready(jax.jit(solved)(symmetric, ones))
    forward = tracker.totals
    steps = int(solution.history_steps[-1])
    same = qk.encode(symmetric, ones, method="accelerated", order="cyclic", relaxation=1.2, steps=steps)
    expected = {"circuits": 1, "steps": steps, "pilot_steps": solution.pilot_steps, "shots": 0}
    assert forward == expected | {"cnots": same.resources().cnots}
    gradient = jax.jit(jax.vmap(jax.grad(lambda *inputs: (solved(*inputs).x ** 2).sum(), (0, 1)), (None, 0)))
    for calls in (1, 2):
        jax.block_until_ready(gradient(symmetric, np.stack([ones, 2 * ones, 0 * ones])))
        assert tracker.totals["circuits"] == 1 + 4 * calls
    assert tracker.totals["cnots"] > 8 * forward["cnots"]


@pytest.mark.slow
def test_a_fixed_length_a_sweep_and_a_tuning_count_each_run():
    once = cost_of(qk.solve(A, B, steps=12, order="cyclic", relaxation=1.3))
    tracker = qk.Tracker()

    def residual(relaxation):
        return qk.solve(A, B, steps=12, order="cyclic", relaxation=relaxation, tracker=tracker).residual

    jax.block_until_ready(jax.jit(jax.vmap(jax.grad(residual)))(np.array([0.7, 1.3])))
    assert tracker.totals == {name: 2 * count for name, count in once.items()}
    qk.sweep(A, B, steps=12, order="cyclic", relaxations=[0.7, 1.3], seeds=[0, 1], tracker=tracker)
    assert tracker.totals == {name: 6 * count for name, count in once.items()}
    qk.tune_relaxation(A, B, steps=12, order="cyclic", iterations=3, tracker=tracker)
    assert tracker.totals == {name: 10 * count for name, count in once.items()}


@pytest.mark.slow
def test_lineax_counts_its_solves():
    lx = pytest.importorskip("lineax")
    tracker = qk.Tracker()
    operator = lx.MatrixLinearOperator(jax.numpy.asarray(A))
    found = lx.linear_solve(operator, jax.numpy.asarray(B), qk.for_lineax(tracker=tracker))
    assert found.stats["num_steps"].item() == tracker.totals["steps"] > 0


def counted_by(device, call):
    tracker = qk.Tracker()
    with qml.Tracker(device) as own:
        jax.block_until_ready(call(device=device, tracker=tracker))
    cnots = sum(resources.gate_types.get("CNOT", 0) for resources in own.history["resources"])
    return tracker.totals, {
        "circuits": own.totals["executions"],
        "shots": own.totals["shots"],
        "cnots": cnots,
    }


@pytest.mark.parametrize(
    "call",
    [
        lambda **more: qk.solve(A[:2, :2], B[:2], method="projective", steps=4, shots=1_000_100, **more).x,
        lambda **more: qk.expval(A[:2, :2], B[:2], qml.X(0) + qml.Z(0), steps=4, shots=500, **more).value,
        pytest.param(
            lambda **more: jax.jit(
                jax.grad(lambda b: (qk.solve(A[:2, :2], b, shots=5000, tol=0.05, **more).x ** 2).sum())
            )(B[:2]),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_shots_are_counted_as_the_device_counts_them(call):
    ours, own = counted_by(qml.device("default.qubit", seed=1), call)
    assert {name: ours[name] for name in own} == own and ours["circuits"] > 1 and ours["steps"]


def test_drawn_shots_and_amplitude_estimation_count_as_if_they_ran():
    def measured(**more):
        return qk.overlap(A, B, [1, 1, 0], method="projective", steps=6, shots=1000, **more).value

    drawn = qk.Tracker()
    measured(tracker=drawn)
    assert drawn.totals == counted_by(qml.device("default.qubit", seed=1), measured)[0]
    tracker = qk.Tracker()
    estimate = qk.overlap(A, B, [1, 1, 0], method="accelerated", steps=30, error=1.0, tracker=tracker)
    shots_of_each = tracker.totals["shots"] // tracker.totals["circuits"]
    assert shots_of_each * tracker.totals["steps"] == 30 * estimate.calls
