"""Tuning pays off on right-hand sides it has not seen, and sweeps equal their single runs."""

import os
import subprocess
import sys

import numpy as np
import optax
import pytest
from reference import close, kaczmarz, system

import qkaczmarz_pl as qk


def rms_residual(A, B, rows, relaxation):
    misfits = [A @ kaczmarz(A, b, rows, relaxation) - b for b in B.T]
    return np.sqrt(np.mean((np.linalg.norm(misfits, axis=1) / np.linalg.norm(B, axis=0)) ** 2))


@pytest.mark.parametrize(
    ("A", "steps", "gain"), [(qk.problems.tridiagonal(8).A, 320, 30), (qk.problems.gaussian(32, 16).A, 96, 5)]
)
def test_tuning_generalises(A, steps, gain):
    tuning = qk.tune_relaxation(A, None, steps=steps, order="cyclic")
    assert tuning.relaxation.shape == (steps,) and (abs(tuning.relaxation - 1) < 1).all()
    unseen, rows = A @ np.random.default_rng(9).standard_normal((A.shape[1], 40)), np.arange(steps) % len(A)
    assert rms_residual(A, unseen, rows, 1.0) >= gain * rms_residual(A, unseen, rows, tuning.relaxation)


@pytest.mark.parametrize("method", ["linear", "projective", "recursive"])
def test_losses_are_the_residuals_of_solve(method):
    A, B = system(3, 2)[0], system(3, 2)[0] @ np.array([[1.0, 0.0, 3.0], [2.0, -1.0, 1.0]])
    options = {"steps": 2 if method == "recursive" else 5, "method": method, "seed": 3}
    tuning = qk.tune_relaxation(A, B, iterations=30, **options)
    for loss, relaxation in [(tuning.losses[0], 1.0), (tuning.losses[-1], tuning.relaxation)]:
        residuals = [qk.solve(A, b, relaxation=relaxation, **options).residual for b in B.T]
        assert loss == pytest.approx(np.sqrt(np.mean(np.square(residuals))), rel=1e-6)
    assert tuning.losses[-1] < tuning.losses[0]


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()])
@pytest.mark.slow
def test_one_relaxation_finds_the_optimum_of_a_grid(optimizer):
    A, b, _ = qk.problems.tridiagonal(4)
    tuning = qk.tune_relaxation(
        A, b, steps=24, per_step=False, order="cyclic", optimizer=optimizer, iterations=80
    )
    best = min(rms_residual(A, b[:, None], np.arange(24) % 4, r) for r in np.linspace(0.9, 1.9, 101))
    assert np.shape(tuning.relaxation) == () and tuning.losses[-1] <= 1.001 * best


def test_success_weight_buys_probability():
    A, b, _ = qk.problems.tridiagonal(4)
    options = {"steps": 40, "order": "cyclic"}
    free, weighted = (qk.tune_relaxation(A, b, per_step=False, success_weight=w, **options) for w in (0, 20))
    chances = [
        qk.solve(A, b, relaxation=t.relaxation, **options).success_probability for t in (free, weighted)
    ]
    assert chances[1] > 2 * chances[0]


def test_a_bad_optimiser_is_never_worse_than_no_tuning(capsys):
    A, b = system(6, 3)
    tuning = qk.tune_relaxation(A, b, steps=12, optimizer=optax.scale(50.0), iterations=5, progress=True)
    assert (tuning.relaxation == 1).all() and tuning.losses[-1] == tuning.losses[0] < tuning.losses[1]
    assert "Tuning" in capsys.readouterr().err


def test_refusals():
    A, b = system(3, 2)
    cases = [
        (
            lambda: qk.tune_relaxation(A, b, steps=3, optimizer=optax.scale(np.nan)),
            "not finite at iteration 1",
        ),
        (lambda: qk.tune_relaxation(A, b, steps=None), "steps must be an integer"),
        (lambda: qk.tune_relaxation(A, b, steps=3, optimizer="adam"), "optax optimiser"),
        (lambda: qk.tune_relaxation(A, np.ones((2, 3)), steps=3), "one in each column"),
        (lambda: qk.sweep(A, b, steps=3, relaxations=[1, 2]), "between 0 and 2"),
        (lambda: qk.sweep(A, b, steps=3, relaxations=[[1, 1]]), "length 2"),
        (lambda: qk.sweep(A, b, steps=3, seeds=4), "sequences"),
        (lambda: qk.sweep(A, b, steps=3, devices=["cpu"]), "jax.devices"),
    ]
    for action, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            action()


@pytest.mark.parametrize(("method", "prep"), [("linear", "tree"), ("projective", "sparse")])
@pytest.mark.slow
def test_sweep_equals_single_runs(method, prep):
    A, b = system(4, 3)
    B, relaxations = np.column_stack([b, A[:, 0]]), np.random.default_rng(0).uniform(0.5, 1.5, (3, 9))
    runs = qk.sweep(A, B, steps=9, seeds=[5, 6], relaxations=relaxations, method=method, prep=prep)
    for i, j, k in np.ndindex(2, 3, 2):
        one = qk.solve(A, B[:, k], seed=5 + i, relaxation=relaxations[j], method=method)
        for field in ("x", "rows", "history", "residual", "success_probability"):
            close(getattr(runs, field)[i, j, k], getattr(one, field))


@pytest.mark.quick
@pytest.mark.slow
def test_sweep_shards_over_two_devices():
    script = """
import jax, numpy as np, qkaczmarz_pl as qk
placed, place = [], jax.make_array_from_callback
jax.make_array_from_callback = lambda *args: (placed.append(place(*args)), placed[-1])[1]
A, b, _ = qk.problems.gaussian(5, 3)
runs = qk.sweep(A, b, steps=20, seeds=range(5))
assert [shard.data.shape[0] for shard in placed[0].addressable_shards] == [3, 3]
for seed in range(5):
    assert abs(runs.x[seed, 0, 0] - qk.classical_kaczmarz(A, b, steps=20, seed=seed).x).max() < 1e-12
"""
    subprocess.run([sys.executable, "-c", script], check=True, env={**os.environ, "JAX_NUM_CPU_DEVICES": "2"})


def smooth_rod(seed, size=32):
    rng = np.random.default_rng(seed)
    waves = np.sin(np.pi * np.outer(np.linspace(0, 1, size + 1), [1, 2, 3]) + rng.uniform(0, 2 * np.pi, 3))
    links = np.exp(waves @ rng.normal(0, 0.05, 3))
    return np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)


def sweeps_per_e(A, relaxation):
    """Those of the filter, from the largest singular value of a sweep that is written out."""
    sweep = np.eye(len(A))
    for row, weight in zip(A, np.broadcast_to(relaxation, len(A)), strict=True):
        sweep -= weight * np.outer(row, row @ sweep) / (row @ row)
    return 1 / np.arctanh(np.sqrt(1 - np.linalg.norm(sweep, 2) ** 2))


@pytest.mark.slow
def test_a_schedule_for_a_family_beats_the_best_single_relaxation_on_other_members():
    run = {"method": "accelerated", "order": "cyclic"}
    x = np.random.default_rng(0).standard_normal(32)
    shares = []
    for first in (0, 10, 20):
        rods = [smooth_rod(seed) for seed in range(first, first + 10)]
        tuning = qk.tune_relaxation(rods[:6], iterations=200, **run)
        singles = {one: sum(sweeps_per_e(A, one) for A in rods[6:]) for one in np.arange(1, 1.99, 0.01)}
        best = min(singles, key=singles.get)
        shares.append(sum(sweeps_per_e(A, tuning.relaxation) for A in rods[6:]) / singles[best])
        A = rods[6]
        solution = qk.Solver(A, relaxation=tuning).solve(A @ x)
        assert np.linalg.norm(solution.x - x) < 1e-5 * np.linalg.norm(x)
        assert solution.steps < qk.solve(A, A @ x, relaxation=best, **run).steps
    assert np.mean(shares) <= 0.85


def test_a_family_has_the_mean_loss_and_its_tuning_brings_its_circuit():
    family = [[[2, 1], [1, 3]], np.array([[3.0, -1], [2, 2]])]
    options = {"steps": 4, "seed": 3, "iterations": 1}
    tuning = qk.tune_relaxation(family, [3, 5], **options)
    each = [qk.tune_relaxation(A, [3, 5], **options).losses[0] for A in family]
    assert np.isclose(tuning.losses[0], np.sqrt(np.prod(each)))
    expected = qk.solve(family[1], [3, 5], relaxation=tuning.relaxation, seed=3)
    np.testing.assert_array_equal(qk.Solver(family[1], relaxation=tuning).solve([3, 5]).x, expected.x)
    np.testing.assert_array_equal(qk.solve(family[1], [3, 5], relaxation=tuning).x, expected.x)
    with pytest.raises(ValueError, match=r"A\[1\] has shape \(3, 3\)"):
        qk.tune_relaxation([np.eye(2), np.eye(3)], steps=4)
