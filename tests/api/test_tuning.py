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
