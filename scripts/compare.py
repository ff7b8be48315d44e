"""Our methods beside QSVT inversion and the classical iteration: python scripts/compare.py [--data DIR]

Each method gets the shortest circuit, on a grid 3% apart, whose normalised x is within 1e-3.
The cost is CNOTs/√(success probability), which is how amplitude amplification scales.
"""

import math

import jax
import numpy as np
from common import DATA_HELP, arguments, header, real_system, row, timed

import qkaczmarz_pl as qk

TARGET = 1e-3


def error(x, exact):
    return float(np.linalg.norm(x / np.linalg.norm(x) - exact / np.linalg.norm(exact))) if x.any() else 1.0


def shortest(solver, A, b, exact, **options):
    steps = 1
    # Every exact preparation gives the same iterates, and the default one is the quickest to simulate.
    quick = {name: value for name, value in options.items() if name != "prep"}
    while error((found := solver(A, b, steps=steps, **quick)).x, exact) > TARGET:
        steps = math.ceil(1.03 * found.steps)
    return {**options, "steps": found.steps}


def cost(A, b, options):
    return qk.encode(A, b, **options).resources().cnots / qk.solve(A, b, **options).success_probability ** 0.5


def tuned(A, b, exact, plain):
    """The cheapest of several orders, single values of λ, and values of τ around its estimate."""
    estimate = qk.encode(A, b, **plain).alpha
    grid = [
        {"method": "projective", "order": order, "relaxation": relaxation, "tau": factor * estimate}
        for order in ("shuffled", "cyclic")
        for relaxation in (1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6)
        for factor in (0.7, 1.0, 1.4)
    ]
    found = [shortest(qk.solve, A, b, exact, prep=plain["prep"], **options) for options in grid]
    return min(found, key=lambda options: cost(A, b, options))


def report(name, method, solver, encoder, A, b, exact, options):
    jax.clear_caches()
    (solution, cold), (_, warm) = timed(solver, A, b, **options), timed(solver, A, b, **options)
    counts = [None] * 4
    if encoder is not None:
        used, chance = encoder(A, b, **options).resources(), solution.success_probability
        counts = [used.qubits, used.cnots, chance, round(used.cnots / chance**0.5)]
    row(name, method, solution.steps, error(solution.x, exact), *counts, cold, warm)


def compare(name, A, b):
    exact = np.linalg.lstsq(A, b)[0]
    prep = "tree" if A.all() else "auto"
    classical = shortest(qk.classical_kaczmarz, A, b, exact)
    report(name, "classical", qk.classical_kaczmarz, None, A, b, exact, classical)
    for method in ("accelerated", "linear", "projective"):
        options = shortest(qk.solve, A, b, exact, method=method, prep=prep)
        report("", method, qk.solve, qk.encode, A, b, exact, options)
    if A.shape[1] <= 16 and options["steps"] < 10_000:
        report("", "projective, tuned", qk.solve, qk.encode, A, b, exact, tuned(A, b, exact, options))
    if classical["steps"] <= 100:
        used = qk.encode(A, b, method="recursive", **classical).resources()
        row("", "recursive, counted", classical["steps"], None, used.qubits, used.cnots, *[None] * 4)
    # QSVT's tol is a worst case. It gets the same favour: the loosest one that is good enough here.
    tol = next(
        t
        for t in TARGET * 1.3 ** np.arange(12, -3, -1)
        if error(qk.qsvt_solve(A, b, tol=t).x, exact) <= TARGET
    )
    report("", "QSVT", qk.qsvt_solve, qk.qsvt_encode, A, b, exact, {"tol": tol})


if __name__ == "__main__":
    data = arguments(__doc__, data=(None, DATA_HELP)).data
    header("system", "method", "steps", "error", "qubits", "CNOTs", "success", "cost", "cold s", "warm s")
    for shape in ((16, 8), (128, 64), (16, 16)):
        compare(f"Gaussian {shape[0]}×{shape[1]}", *qk.problems.gaussian(*shape)[:2])
    for size in (4, 16):
        compare(f"tridiagonal {size}", qk.problems.tridiagonal(size, 1, -1 / 3).A, np.ones(size))
    for name in ("n3c4-b4", "cage5", "ash219") if data else ():
        compare(name, *real_system(data, name))
