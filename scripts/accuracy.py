"""Accuracy on public data, and of the paper's recursion: python scripts/accuracy.py [--data DIR]"""

import json
import warnings

import numpy as np
import scipy.io
from common import DATA_HELP, arguments, header, real_system, row, timed

import qkaczmarz_pl as qk

MATRICES = ["ash219", "ash958", "cage5", "Trefethen_20", "n3c4-b4", "lp_afiro", "GD98_a", "bcsstk01"]


def outcome(solver, A, b, expected, **options):
    solution, seconds = timed(solver, A, b, **options)
    return solution, [
        "yes" if solution.converged else "no",
        solution.steps,
        abs(solution.x - expected).max(),
        seconds,
    ]


def consistent(data):
    header("solve", "converged", "steps", "largest error", "seconds", "success", "projective's success")
    for name in MATRICES:
        A, b = real_system(data, name)
        solution, cells = outcome(qk.solve, A, b, np.linalg.lstsq(A, b)[0])
        row(
            name,
            *cells,
            solution.success_probability,
            qk.solve(A, b, method="projective").success_probability,
        )


def least_squares(data):
    header("lstsq", "converged", "steps", "largest error", "seconds", "residual")
    cases = {}
    for name, fit in json.loads((data / "regression" / "coefficients.json").read_text()).items():
        table = qk.files.read_system(data / "regression" / f"{name}.csv")
        cases[name] = np.column_stack([np.ones(len(table.b)), table.A]), table.b, fit["published"]
    for name, b in (
        ("ash219", np.random.default_rng(0).standard_normal(219)),
        ("well1033", scipy.io.mmread(data / "matrices" / "well1033_rhs1.mtx", spmatrix=False).ravel()),
    ):
        A = real_system(data, name)[0]
        cases[name] = A, b, np.linalg.lstsq(A, b)[0]
    for name, case in cases.items():
        solution, cells = outcome(qk.lstsq, *case)
        row(name, *cells, solution.residual)


def recursion():
    header("recursive, on lightning.qubit", "qubits", "CNOTs", "success", "largest error", "seconds")
    for m, steps, amplify in ((2, 6, False), (4, 4, False), (2, 2, False), (2, 2, 1e-3), (2, 2, 1e-6)):
        A, b, _ = qk.problems.gaussian(m + 1, m)
        run = {"steps": steps, "x0": np.ones(m), "order": "cyclic"}
        expected, options = (
            qk.classical_kaczmarz(A, b, **run).x,
            {"method": "recursive", "amplify": amplify, **run},
        )
        solution, cells = outcome(qk.solve, A, b, expected, device="lightning.qubit", **options)
        cost, name = qk.encode(A, b, **options).resources(), f", step 5 at {amplify:g}" if amplify else ""
        row(f"m = {m}, T = {steps}{name}", cost.qubits, cost.cnots, solution.success_probability, *cells[2:])
    cost, seconds = timed(lambda: qk.encode(A, b, method="recursive", steps=100).resources())
    row("m = 2, T = 100, only counted", cost.qubits, cost.cnots, None, None, seconds)


def shots():
    header("shots, Gaussian 16×8, 200 seeds", "RMS error", "within two stderr")
    A, b, _ = qk.problems.gaussian(16, 8)
    options = {"method": "projective", "steps": 100, "order": "cyclic"}
    exact = qk.solve(A, b, **options).x
    for count in (10**3, 10**5, 10**7):
        runs = [qk.solve(A, b, shots=count, seed=seed, **options) for seed in range(200)]
        errors, bars = np.array([run.x - exact for run in runs]), np.array([run.stderr for run in runs])
        row(count, np.sqrt(np.mean(errors**2)), f"{np.mean(abs(errors) < 2 * bars):.1%}")


if __name__ == "__main__":
    data = arguments(__doc__, data=(None, DATA_HELP)).data
    warnings.simplefilter("ignore", qk.ConvergenceWarning)  # the tables show it
    recursion()
    shots()
    if data:
        consistent(data)
        least_squares(data)
