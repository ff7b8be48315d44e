"""What the scripts share: Markdown tables, timing and the optional public data."""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.io

DATA_HELP = "a folder with matrices/*.mtx and regression/*.csv, as in docs/reference/measurements.md"


def arguments(description, **options):
    """Parse --name options, each given as (default, help)."""
    parser = argparse.ArgumentParser(description=description)
    for name, (default, text) in options.items():
        parser.add_argument(f"--{name}", type=Path, default=default, help=text)
    return parser.parse_args()


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print(f"| {' | '.join(map(_cell, cells))} |", flush=True)


def timed(function, *args, **options):
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def real_system(data, name):
    """A matrix of the public data, with b = Ax for a standard normal x."""
    A = scipy.io.mmread(data / "matrices" / f"{name}.mtx", spmatrix=False).toarray()
    return A, A @ np.random.default_rng(0).standard_normal(A.shape[1])


def conditioned(size, condition, seed):
    """(A, b, x) for a square A with random singular vectors, and singular values from 1 to 1/condition."""
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.standard_normal((2, size, size)))[0]
    A, x = left * np.geomspace(1, 1 / condition, size) @ right, rng.standard_normal(size)
    return A, A @ x, x


def _cell(value):
    if isinstance(value, int | np.integer):
        return f"{value:,}" if value < 10**12 else f"{value:.1e}"
    return "–" if value is None else f"{value:.2g}" if isinstance(value, float) else str(value)
