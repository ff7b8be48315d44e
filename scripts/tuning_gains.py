"""What tuning λ gains on right-hand sides that it has not seen: python scripts/tuning_gains.py

The order is cyclic. The residual is the root mean square over 200 vectors b = Ax with x standard normal.
"""

import math

import numpy as np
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
