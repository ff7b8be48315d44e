"""A study over seeds, λ and right-hand sides in one compiled call: python scripts/sweep.py

To share it between two CPU devices, set JAX_NUM_CPU_DEVICES=2.
"""

import jax
import numpy as np
from common import header, row, timed

import qkaczmarz_pl as qk

if __name__ == "__main__":
    A = qk.problems.gaussian(32, 16).A
    B = A @ np.random.default_rng(2).standard_normal((16, 8))
    relaxations = np.linspace(0.6, 1.8, 7)
    runs, seconds = timed(qk.sweep, A, B, steps=400, seeds=range(32), relaxations=relaxations)
    print(f"{runs.residual.size:,} runs on {jax.device_count()} device(s): {seconds:.1f} s")
    header("λ", "median residual", "mean success probability")
    for i, relaxation in enumerate(relaxations):
        row(relaxation, np.median(runs.residual[:, i]), runs.success_probability[:, i].mean())
