"""Long regression tables at the defaults, beside NumPy: python scripts/tables.py [--rows N]

They run from short to long in one process, so the peak memory after each is that table's.
"""

import argparse
import resource

import numpy as np
from common import header, row, timed

import qkaczmarz_pl as qk


def correlated(rows, columns, condition):
    """An intercept, and columns with their own means and units. Once scaled, κ is about `condition`."""
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((columns - 1, columns - 1)))[0]
    table = rng.standard_normal((rows, columns - 1)) * np.geomspace(1, 1 / condition, columns - 1) @ turn
    table = (table + rng.standard_normal(columns - 1)) * 10 ** rng.uniform(-1, 2, columns - 1)
    A = np.column_stack([np.ones(rows), table])
    return A, A @ rng.standard_normal(columns) + rng.standard_normal(rows)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="also fit a table with this many rows")
    most = parser.parse_args().rows
    qk.lstsq(*correlated(20, 2, 1))  # which imports and starts JAX
    idle = peak_gigabytes()
    header("table, κ = 180", "steps", "error", "seconds", "NumPy's seconds", "GB beyond the imports")
    for rows, columns in [(10_000, 10), (10_000, 14), (100_000, 10), *([(most, 10)] if most else [])]:
        A, b = correlated(rows, columns, 180)
        fit, seconds = timed(qk.lstsq, A, b, progress=False)
        (expected, *_), numpy_seconds = timed(np.linalg.lstsq, A, b)
        assert fit.converged and "sketch" in fit.choices
        error = np.linalg.norm(fit.x - expected) / np.linalg.norm(expected)
        row(f"{rows:,} × {columns}", fit.steps, error, seconds, numpy_seconds, peak_gigabytes() - idle)
