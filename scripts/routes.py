"""The circuit that each entry point takes by default: python scripts/routes.py FILE [--against FILE]

It records the method, the steps, the CNOTs and x, over entry points × kinds of A × kinds of b. With
--against, it prints the cells that differ from an earlier record.
"""

import argparse
import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pennylane as qml
import scipy.sparse

import qkaczmarz_pl as qk
from qkaczmarz_pl import algebra

TOL = 1e-3
WORDS = 3 * qml.I(0) + qml.Z(0) @ qml.Z(1) + 0.5 * qml.X(2)
BAND = 3 * np.eye(8) - np.eye(8, k=1) - 0.5 * np.eye(8, k=-1)
KINDS_OF_A = {
    "dense": BAND,
    "sparse rod": scipy.sparse.csr_array(qk.Stencil([-1, 2, -1], 8).tocsr()),
    "stencil": qk.Stencil([-1, 2.5, -1], 8),
    "operator": WORDS,
    "words": algebra.from_operator(WORDS),
    "circuit rows": qk.CircuitRows(
        [[qml.BasisState(np.array([k >> 2, k >> 1 & 1, k & 1]), range(3)), qml.RY(0.3, 0)] for k in range(8)],
        np.ones(8),
        3,
    ),
}
KINDS_OF_B = {
    "array": np.arange(1.0, 9),
    "number": 1,
    "circuit": algebra.from_circuit([qml.RY(1.2, wire) for wire in range(3)], num_wires=3),
    "source": qk.Source(np.cos),
}
C = np.ones(8)
ENTRY_POINTS = {
    "solve": lambda A, b: qk.solve(A, b, tol=TOL),
    "solve, auto": lambda A, b: qk.solve(A, b, tol=TOL, method="auto"),
    "solve, steps": lambda A, b: qk.solve(A, b, steps=20),
    "solve, gap": lambda A, b: qk.solve(A, b, tol=TOL, gap=0.005),
    "solve, shots": lambda A, b: qk.solve(A, b, tol=0.3, shots=10**6),
    "lstsq": lambda A, b: qk.lstsq(A, b, tol=TOL),
    "Solver.solve": lambda A, b: qk.Solver(A, tol=TOL).solve(b),
    "encode": lambda A, b: qk.encode(A, b, tol=TOL),
    "encode, accelerated": lambda A, b: qk.encode(A, b, tol=TOL, method="accelerated"),
    "encode, auto": lambda A, b: qk.encode(A, b, tol=TOL, method="auto"),
    "Solver.encode": lambda A, b: qk.Solver(A, tol=TOL).encode(b),
    "overlap": lambda A, b: qk.overlap(A, b, C, tol=TOL),
    "overlap, shots": lambda A, b: qk.overlap(A, b, C, tol=TOL, shots=10**4),
    "overlap, error": lambda A, b: qk.overlap(A, b, C, tol=TOL, error=0.3, simulation="kernel"),
    "expval, error": lambda A, b: qk.expval(A, b, qml.Z(0), tol=TOL, error=1.0, simulation="kernel"),
    "estimate_calls": lambda A, b: qk.estimate_calls(A, b, C, tol=TOL, error=0.3),
}


def figures(result):
    if isinstance(result, qk.Solution):
        x = np.real(result.x).round(7).tolist()
        return {"method": result.method, "steps": result.steps, "cnots": result.resources().cnots, "x": x}
    if isinstance(result, qk.BlockEncoding):
        title = repr(result).split(", shape")[0].removeprefix("BlockEncoding(")
        return {"circuit": title, "cnots": result.resources().cnots, "alpha": round(result.alpha, 7)}
    value = round(np.real(getattr(result, "value", 0.0)), 7)
    return {"value": value, "calls": result.calls, "cnots": result.cnots}


def cell(entry_point, A, b):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            found = figures(entry_point(A, b))
        except (ValueError, TypeError):
            return "refused"
    has_failed = any(warning.category is qk.ConvergenceWarning for warning in heard)
    return found | ({"failed": True} if has_failed else {})


def record():
    cells = {}
    for call, kind_of_A, kind_of_b in product(ENTRY_POINTS, KINDS_OF_A, KINDS_OF_B):
        if kind_of_A == "stencil" or kind_of_b in ("array", "circuit"):
            arguments = KINDS_OF_A[kind_of_A], KINDS_OF_B[kind_of_b]
            cells[f"{call} | {kind_of_A} | {kind_of_b}"] = cell(ENTRY_POINTS[call], *arguments)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--against", type=Path)
    paths = parser.parse_args()
    now = record()
    paths.file.write_text(json.dumps(now, indent=0))
    if paths.against:
        before = json.loads(paths.against.read_text())
        changed = [name for name in now if now[name] != before.get(name)]
        for name in changed:
            print(f"{name}: {before.get(name)} -> {now[name]}")
        print(f"{len(changed)} of {len(now)} cells differ")
