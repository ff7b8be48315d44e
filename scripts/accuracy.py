"""Accuracy on public data, and of the paper's recursion: python scripts/accuracy.py [--data DIR]"""

import json
import re
import warnings

import numpy as np
import scipy.sparse
from common import DATA_HELP, arguments, header, real_system, row, timed

import qkaczmarz_pl as qk

MATRICES = ["ash219", "ash958", "cage5", "Trefethen_20", "n3c4-b4", "lp_afiro", "GD98_a", "bcsstk01"]
MATRICES += ["LFAT5", "impcol_a", "lp_share1b", "494_bus"]
DEGREES = {"NoInt1": None, "Pontius": 2, "Wampler1": 5, "Wampler3": 5, "Wampler5": 5, "Filip": 10}


def table(solver, cases):
    header(solver.__name__, "converged", "method", "steps", "estimated error", "true error", "seconds")
    for name, (A, b, expected) in cases.items():
        run, seconds = timed(solver, A, b)
        error = np.linalg.norm(run.x - expected) / np.linalg.norm(expected)
        row(name, "yes" if run.converged else "no", run.method, run.steps, run.error, error, seconds)


def consistent(data):
    systems = {name: real_system(data, name) for name in MATRICES}
    cases = {name: (A, b, np.linalg.lstsq(A, b)[0]) for name, (A, b) in systems.items()}
    A, b, x = qk.problems.poisson(64)
    table(qk.solve, cases | {"Poisson 64, as a matrix": (A.tocsr(), b, x)})


def least_squares(data):
    cases, folder = {}, data / "regression"
    for name, fit in json.loads((folder / "coefficients.json").read_text()).items():
        system = qk.files.read_system(folder / f"{name}.csv", intercept=True)
        cases[name] = system.A, system.b, fit["published"]
    for name, degree in DEGREES.items():
        system = qk.files.read_system(path := folder / f"{name}.dat", degree=degree)
        certified = re.findall(r"^\s+B\d+\s+(\S+)", path.read_text(), re.MULTILINE)
        cases[name] = system.A, system.b, np.array(certified, float)
    systems = {
        name: qk.files.read_system(folder / name, intercept=True) for name in ("iris.csv", "diabetes.tab.txt")
    }
    systems["well1033"] = qk.files.read_system(
        *(data / "matrices" / f"well1033{s}.mtx" for s in ("", "_rhs1"))
    )
    for name, system in systems.items():
        A = scipy.sparse.csr_array(system.A).toarray()
        cases[name.partition(".")[0]] = A, system.b, np.linalg.lstsq(A, system.b)[0]
    table(qk.lstsq, cases)


def recursion():
    header("recursive, on lightning.qubit", "qubits", "CNOTs", "success", "largest error", "seconds")
    for m, steps, amplify in ((2, 6, False), (4, 4, False), (2, 2, False), (2, 2, 1e-3), (2, 2, 1e-6)):
        A, b, _ = qk.problems.gaussian(m + 1, m)
        run = {"steps": steps, "x0": np.ones(m), "order": "cyclic"}
        expected, options = (
            qk.classical_kaczmarz(A, b, **run).x,
            {"method": "recursive", "amplify": amplify, **run},
        )
        solution, seconds = timed(qk.solve, A, b, device="lightning.qubit", **options)
        cost, name = qk.encode(A, b, **options).resources(), f", step 5 at {amplify:g}" if amplify else ""
        row(
            f"m = {m}, T = {steps}{name}",
            cost.qubits,
            cost.cnots,
            solution.success_probability,
            abs(solution.x - expected).max(),
            seconds,
        )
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


def refinement():
    """A round measures in two settings. One circuit's error falls like 1/√shots, from its run at 10⁷."""
    header(
        "auto, Gaussian 16×8, 10,000 shots", "rounds", "shots in all", "true error", "shots for one circuit"
    )
    A, b, x = qk.problems.gaussian(16, 8)
    run = qk.solve(A, b, method="auto", shots=10_000, tol=1e-6)
    rounds, error = len(run.encodings()), np.linalg.norm(run.x - x)
    single = qk.solve(A, b, method=run.method, shots=10**7, steps=2000)
    needed = 2e7 * (np.linalg.norm(single.stderr) / error) ** 2
    row(run.method, rounds, 2 * 10_000 * rounds, error / np.linalg.norm(x), needed)


if __name__ == "__main__":
    data = arguments(__doc__, data=(None, DATA_HELP)).data
    warnings.simplefilter("ignore", qk.ConvergenceWarning)  # the tables show it
    recursion()
    shots()
    refinement()
    if data:
        consistent(data)
        least_squares(data)
