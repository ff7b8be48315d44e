"""Inputs that could make the set-up or a count run away: python scripts/limits.py

Each case runs in a process of its own, which may map 8 GB. The table has its time and its peak memory.
"""

import resource
import subprocess
import sys
from functools import partial

import numpy as np
import pennylane as qml
import scipy.sparse
from common import header, row, timed

import qkaczmarz_pl as qk

ADDRESS_SPACE = 8 * 2**30  # JAX maps several GB that it never touches


def hub(size):
    A = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    A[7, :] = A[:, [7]] = 1e-3
    A[7, 7] = 3
    return f"converged: {qk.solve(A.tocsr(), np.ones(size), order='multilevel').converged}"


def too_wide():
    try:
        qk.solve(scipy.sparse.csr_array(([1.0], [5], [0, 1]), shape=(1, 2**29)), [1], method="auto")
    except ValueError:
        return "refused"
    return "solved"


def ising_rows(spins=12):
    couplings = [qml.Z(k) @ qml.Z(k + 1) for k in range(spins - 1)]
    A = qml.sum(*couplings, *(0.5 * qml.X(k) for k in range(spins)), 16 * qml.I(0))
    circuit = qk.encode(A, np.eye(1, 2**spins)[0], method="accelerated", prep="sparse", tol=1e-3)
    return f"{circuit.resources().cnots:,} CNOTs"


CASES = {
    **{f"levels, a hub of {size:,}": partial(hub, size) for size in (3000, 10_000, 30_000)},
    "a sparse 1×2²⁹ matrix": too_wide,
    "counting the 4,096 sparse rows of 12 spins": ising_rows,
}

if __name__ == "__main__" and len(sys.argv) > 1:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    outcome, seconds = timed(CASES[sys.argv[1]])
    row(sys.argv[1], outcome, round(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
elif __name__ == "__main__":
    header("case", "outcome", "seconds", "GB")
    for name in CASES:
        subprocess.run([sys.executable, __file__, name], check=True, timeout=600)
