"""Stopping at the noise, and clipping, against LSQR and a plain loop."""

import pickle

import jax
import numpy as np
import pytest
from reference import state_of
from scipy.sparse.linalg import lsqr

import qkaczmarz_pl as qk


def noisy_scan(size, share, seed=0):
    A, clean, image = qk.problems.shepp_logan(size)
    noise = np.random.default_rng(seed).standard_normal(len(clean))
    noise *= share * np.linalg.norm(clean) / np.linalg.norm(noise)
    return A, clean + noise, image, np.linalg.norm(noise)


def noisy_table(rows=12, columns=3, share=0.05, seed=0):
    rng = np.random.default_rng(seed)
    A, noise = rng.standard_normal((rows, columns)), share * rng.standard_normal(rows)
    return A, A @ np.linspace(0, 2, columns) + noise, np.linalg.norm(noise)


def by_loop(A, b, rows, relaxation, sweep, low=-np.inf):
    x = np.zeros(A.shape[1])
    for count, row in enumerate(rows, 1):
        x = x + relaxation * (b[row] - A[row] @ x) / (A[row] @ A[row]) * A[row]
        if count % sweep == 0 or count == len(rows):
            x = np.maximum(x, low)
    return x


@pytest.mark.parametrize("share", [0.01, 0.03])
@pytest.mark.parametrize("size", [32, pytest.param(64, marks=pytest.mark.slow)])
def test_a_scan_is_as_good_as_lsqr_at_its_best(size, share):
    A, b, image, noise = noisy_scan(size, share)
    assert not np.diff(A.indptr).all()  # some rays miss
    peer = min(np.linalg.norm(lsqr(A, b, iter_lim=count)[0] - image) for count in range(1, 40))
    for bounds, ratio in ((None, 1.3), ((0, None), 1.0)):
        run = qk.solve(A, b, discrepancy=noise, bounds=bounds)
        assert np.linalg.norm(run.x - image) <= ratio * peer
        assert run.converged and run.stopped == "discrepancy" and run.error is None
        assert run.residual == pytest.approx(np.linalg.norm(A @ run.x - b) / np.linalg.norm(b))
        assert run.residual * np.linalg.norm(b) <= 1.02 * noise < run.history[:-1].min() * np.linalg.norm(b)
    assert run.x.min() == 0


@pytest.mark.parametrize("low", [-np.inf, 0.0])
def test_x_is_that_of_a_plain_loop_and_of_the_gates(low):
    A, b, noise = noisy_table()
    bounds = None if low < 0 else (low, None)
    run = qk.solve(A, b, discrepancy=3 * noise, bounds=bounds, relaxation=0.5)
    assert np.allclose(run.x, by_loop(A, b, run.rows, 0.5, 12, low))
    circuits = run.encodings()
    assert len(circuits) == run.rounds == (1 if bounds is None else run.steps // 12)
    assert np.allclose(run.decode([state_of([part.op()], part.num_wires) for part in circuits]), run.x)


def test_bounds_with_a_fixed_length_and_to_tol():
    A, b, _ = noisy_table()
    fixed = qk.solve(A, b, bounds=(0.5, None), steps=30, x0=np.zeros(3))
    assert fixed.stopped == "steps" and fixed.steps == 30 and fixed.x.min() >= 0.5
    assert np.allclose(qk.solve(A, b, bounds=(0, None), steps=30).x, by_loop(A, b, fixed.rows, 1, 12, 0))
    wide = np.array([[1.0, 1, 1], [1, -1, 0]])
    run = qk.solve(wide, [1, 0.8], bounds=(0, 1))  # whose answer of least norm is not within them
    assert (
        run.stopped == "tol" and run.error < 1e-5 and run.x.min() >= 0 and np.allclose(wide @ run.x, [1, 0.8])
    )
    with pytest.warns(qk.ConvergenceWarning, match="No x within the bounds"):
        assert not qk.solve(wide, [1, 2], bounds=(0, 1)).converged


@pytest.mark.parametrize("seed", range(8))
def test_the_true_noise_is_reached_on_a_short_table(seed):
    A, b, noise = noisy_table(20, 6, seed=seed)
    assert qk.solve(A, b, discrepancy=noise, seed=seed).converged


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_level_that_no_x_reaches_ends_soon_and_its_remedy_works(bounds):
    A, b, _, noise = noisy_scan(32, 0.03)
    with pytest.warns(qk.ConvergenceWarning, match="levelled off") as heard:
        run = qk.solve(A, b, discrepancy=noise / 10, bounds=bounds)
    level = np.linalg.norm(A @ run.x - b)
    assert not run.converged and run.stopped == "levelled off" and len(run.history) < 400
    assert f"{level:.4g}" in str(heard[0].message) and run.residual == pytest.approx(run.history.min())
    advised = float(str(heard[0].message).split("discrepancy=")[-1].split()[0])
    assert qk.solve(A, b, discrepancy=advised, bounds=bounds).converged


def test_other_ways_to_run_it():
    A, b, noise = noisy_table()
    options = {"discrepancy": 2 * noise, "bounds": (0, None)}
    x = qk.solve(A, b, **options).x
    solver = pickle.loads(pickle.dumps(qk.Solver(A, **options)))
    assert np.array_equal(solver.solve(b).x, x) and "discrepancy=" in repr(solver)
    assert np.allclose(solver.solve(np.column_stack([b, b])).x.T, x)
    assert np.allclose(jax.jit(lambda b: solver.solve(b).x)(b), x, atol=1e-5)
    for more in ({"method": "projective"}, {"shots": 10**6}, {"x0": np.ones(3)}):
        assert np.linalg.norm(A @ qk.solve(A, b, **options, **more).x - b) <= 1.02 * 2 * noise
    assert np.linalg.norm(1j * A @ qk.solve(1j * A, b, discrepancy=2 * noise).x - b) <= 1.02 * 2 * noise
    assert qk.solve(A, b, discrepancy=1e3).steps == qk.solve(A, b, discrepancy=1e3, bounds=(0, 1)).steps == 0
    assert qk.solve(qk.Stencil([1, 4, 1], 8), 1, discrepancy=0).stopped == "tol"
    with pytest.warns(qk.ConvergenceWarning, match="Raise max_steps"):
        assert qk.solve(A, b, discrepancy=noise, max_steps=15).steps <= 15


def test_bad_input():
    A, b, _ = noisy_table()
    for options, message in [
        ({"discrepancy": -1}, "discrepancy must be zero or positive"),
        ({"bounds": (1, 0)}, "low bound, 1, is above"),
        ({"bounds": ([0, 2, 0], 1)}, r"low bound of x\[1\]"),
        ({"bounds": ([0, 0], None)}, "2 entries, but A has 3 columns"),
        ({"bounds": 0}, "must be a pair"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": (0, 1), "x0": [1j, 0, 0]}, "bounds need a real"),
        ({"discrepancy": 1, "steps": 5}, "finds the length"),
        ({"discrepancy": 1, "method": "accelerated"}, "plain sweeps"),
        ({"discrepancy": 1, "precondition": "scale"}, "plain sweeps"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            qk.solve(A, b, **options)
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda b: qk.solve(A, b, discrepancy=1.0).x[0])(b)
