"""Levels across a jump, and time and memory on large meshes beside pyamg: python scripts/levels.py

Each case runs in a new process, so our time includes compiling. pyamg's includes building its levels.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyamg
import scipy.sparse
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


def with_jump(conductivity):
    """Diffusion on any grid, with the harmonic mean of the conductivities on each link."""
    total = 0
    for axis, side in enumerate(conductivity.shape):
        outside = np.moveaxis(conductivity, axis, 0)[[0, *range(side), -1]]
        links = np.moveaxis(2 / (1 / outside[1:] + 1 / outside[:-1]), 0, axis)
        factors = [scipy.sparse.eye_array(own) for own in conductivity.shape]
        factors[axis] = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
        difference = factors[0] if len(factors) == 1 else scipy.sparse.kron(*factors)
        total = total + difference.T @ scipy.sparse.diags_array(links.ravel()) @ difference
    return scipy.sparse.csr_array(total)


def rod(side):
    """Its conductivity jumps from 1 to 10, at a place that is no cell's edge."""
    return with_jump(np.where(np.arange(side) < 0.37 * side, 1.0, 10))


def plate(side):
    """A square in its middle conducts ten times as well."""
    is_inside = abs(np.arange(1, side + 1) / (side + 1) - 0.5) < 0.2
    return with_jump(np.where(np.outer(is_inside, is_inside), 10.0, 1))


def sweeps_of(A):
    """The accelerated method's sweeps on levels, for b = 1 and tol=1e-3, and the solution."""
    solution = qk.solve(A, np.ones(A.shape[0]), tol=1e-3, method="accelerated", order="multilevel")
    return solution.steps // int(solution.rows.max() + 1), solution


if __name__ == "__main__":
    header("a jump of 10:1, as a matrix", "sweeps", "levels")
    for matrix, side in ((rod, 256), (rod, 1024), (rod, 4096), (plate, 24), (plate, 48), (plate, 96)):
        sweeps, solution = sweeps_of(matrix(side))
        row(f"{matrix.__name__}, {side:,} points a side", sweeps, solution.choices.partition(", ")[2])
    header("Poisson, random b", "seconds", "peak GB", "over Ruge–Stüben", "over smoothed aggregation")
    for shape, is_matrix in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            name = f"{'×'.join(map(str, shape))}, as a {'matrix' if is_matrix else 'stencil'}"
            row(name, *pool.submit(measure, shape, is_matrix).result())
