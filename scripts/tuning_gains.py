"""What tuning λ gains on right-hand sides that it has not seen: python scripts/tuning_gains.py

The order is cyclic. The residual is the root mean square over 200 vectors b = Ax with x standard normal.
"""

import math
from functools import partial

import numpy as np
import pennylane as qml
from common import header, row, timed

import qkaczmarz_pl as qk


def judge(A, B, steps, relaxation):
    runs = qk.sweep(A, B, steps=steps, order="cyclic", relaxations=[relaxation])
    cnots = qk.encode(A, B[:, 0], steps=steps, order="cyclic").resources().cnots
    return [steps, math.sqrt(np.mean(runs.residual**2)), cnots, float(runs.success_probability.mean())]


def steps_to_reach(A, B, residual, start):
    """The least steps with λ = 1, to about 1%."""
    longest = 2 * start
    while True:
        runs = qk.sweep(A, B, steps=longest, order="cyclic")
        reached = np.sqrt(np.mean(runs.history[0, 0] ** 2, axis=0)) <= residual
        if reached.any():
            return int(runs.history_steps[np.argmax(reached)])
        longest *= 2


def accelerated(A, B, residual):
    """The untuned accelerated circuit that reaches that residual, as the same kind of row."""
    run = {"method": "accelerated", "order": "cyclic"}
    steps = 2 * len(A)
    while math.sqrt(np.mean((runs := qk.sweep(A, B, steps=steps, **run)).residual ** 2)) > residual:
        steps += 4 * len(A)
    cnots = qk.encode(A, B[:, 0], steps=steps, **run).resources().cnots
    return [steps, math.sqrt(np.mean(runs.residual**2)), cnots, float(runs.success_probability.mean())]


def on_levels():
    """The sweeps to a residual of 1e-6, for a random b."""
    header("levels", "sweeps at λ = 1", "one tuned λ", "sweeps", "sweeps with a λ for each step")
    line, plane = qk.problems.poisson(256).A, qk.problems.poisson((16, 16)).A
    for name, A in (("line of 256", line), ("the same as a matrix", line.tocsr()), ("plane 16×16", plane)):
        run = {"method": "accelerated", "order": "multilevel"}
        one, each = (
            qk.tune_relaxation(A, per_step=each, iterations=60, **run).relaxation for each in (False, True)
        )
        b = np.random.default_rng(0).standard_normal(256)
        steps = [qk.solve(A, b, relaxation=value, tol=1e-6, **run).steps for value in (1.0, one, each)]
        sweeps = [count // len(each) for count in steps]
        row(name, sweeps[0], float(one), *sweeps[1:])


def smooth_rod(seed, strength):
    """A, and the largest conductivity over the least. Its logarithm is a sum of three random waves."""
    rng = np.random.default_rng(seed)
    waves = np.sin(np.pi * np.outer(np.linspace(0, 1, 33), [1, 2, 3]) + rng.uniform(0, 2 * np.pi, 3))
    links = np.exp(waves @ rng.normal(0, strength, 3))
    A = np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    return A, links.max() / links.min()


def for_families():
    """The sweeps on four unseen rods over those of the best single λ for them, in three draws of a family."""
    header("contrast", "b = Ax, x random", "b = 1")
    run = {"method": "accelerated", "order": "cyclic"}
    x = np.random.default_rng(0).standard_normal(32)

    def share(rods, side, tuning):
        def steps(relaxation):
            return sum(qk.solve(A, side(A), relaxation=relaxation, **run).steps for A in rods)

        return f"{steps(tuning) / min(map(steps, np.arange(1.76, 1.95, 0.02))):.2f}"

    for strength in (0.05, 0.1, 0.25):
        rods, contrasts = zip(*(smooth_rod(seed, strength) for seed in range(30)), strict=True)
        of_random, of_ones = [], []
        for first in (0, 10, 20):
            seen, unseen = rods[first : first + 6], rods[first + 6 : first + 10]
            of_random.append(share(unseen, lambda A: A @ x, qk.tune_relaxation(seen, **run)))
            of_ones.append(share(unseen, lambda A: np.ones(32), qk.tune_relaxation(seen, np.ones(32), **run)))
        row(f"{np.median(contrasts):.1f}", ", ".join(of_random), ", ".join(of_ones))


def under_noise():
    """The residual on default.mixed, where each CNOT's target is depolarised with that chance."""
    header("chance", "λ", "at λ = 1", "tuned without noise", "tuned under it", "tuning s")
    A, b, _ = qk.problems.tridiagonal(4, 1, -1 / 3)
    run = {"method": "linear", "steps": 6, "order": "cyclic"}
    for chance in (0.003, 0.02):
        model = qml.NoiseModel(
            {qml.noise.op_eq(qml.CNOT): lambda op, p=chance, **_: qml.DepolarizingChannel(p, op.wires[1])}
        )
        for label, per_step in (("one value", False), ("per step", True)):
            tune = partial(qk.tune_relaxation, A, b, per_step=per_step, iterations=60, **run)
            noisy, seconds = timed(tune, noise_model=model)
            residuals = [
                qk.solve(A, b, relaxation=value, device="default.mixed", noise_model=model, **run).residual
                for value in (1.0, tune().relaxation, noisy.relaxation)
            ]
            row(chance, label, *residuals, round(seconds))


if __name__ == "__main__":
    header("system", "λ", "steps", "residual", "CNOTs", "success", "tuning s")
    for name, A, steps in (
        ("tridiagonal(−1, 2, −1), 8", qk.problems.tridiagonal(8).A, 320),
        ("Gaussian 32×16", qk.problems.gaussian(32, 16).A, 96),
    ):
        B = A @ np.random.default_rng(9).standard_normal((A.shape[1], 200))
        row(name, "1", *judge(A, B, steps, 1.0), None)
        for label, options in (
            ("one value", {"per_step": False}),
            ("per step, success_weight=1", {"success_weight": 1.0}),
            ("per step", {}),
        ):
            tuning, seconds = timed(qk.tune_relaxation, A, steps=steps, order="cyclic", **options)
            result = judge(A, B, steps, tuning.relaxation)
            row("", label, *result, seconds)
        row("", "1, to the same residual", *judge(A, B, steps_to_reach(A, B, result[1], steps), 1.0), None)
        row("", "1, accelerated, to that residual", *accelerated(A, B, result[1]), None)
    on_levels()
    for_families()
    under_noise()
