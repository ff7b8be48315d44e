"""Time and memory of the default on large meshes, beside pyamg: python scripts/levels.py

Each case runs in a new process, so our time includes compiling. pyamg's includes building its levels.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyamg
from common import header, row, timed

import qkaczmarz_pl as qk

CASES = [((81, 81), True), ((256, 256), True), ((1024, 1024), False), ((64, 64, 64), False)]


def measure(shape, is_matrix):
    stencil, matrix = qk.problems.poisson(shape).A, pyamg.gallery.poisson(shape, format="csr")
    b = np.random.default_rng(0).standard_normal(matrix.shape[0])
    solution, seconds = timed(qk.solve, matrix if is_matrix else stencil, b)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

    def classical(levels):
        return levels(matrix).solve(b, tol=1e-8, accel="cg")

    runs = [timed(classical, own) for own in (pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver)]
    assert solution.converged and np.linalg.norm(solution.x - runs[0][0]) < 1e-5 * np.linalg.norm(solution.x)
    return f"{seconds:.1f}", peak, *(f"{seconds / own:.1f}" for _, own in runs)


if __name__ == "__main__":
    header("Poisson, random b", "seconds", "peak GB", "over Ruge–Stüben", "over smoothed aggregation")
    for shape, is_matrix in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            name = f"{'×'.join(map(str, shape))}, as a {'matrix' if is_matrix else 'stencil'}"
            row(name, *pool.submit(measure, shape, is_matrix).result())
