"""The time that qjit takes to compile `apply`, by the circuit's length: python scripts/benchmark_catalyst.py

Catalyst pins an older JAX, so this needs an environment of its own. It exits with 1 if the target is missed.
"""

import sys
from functools import partial

import pennylane as qml
from ratios import passes, report, warm

import qkaczmarz_pl as qk


def first_call(sweeps):
    A, b, _ = qk.problems.tridiagonal(4)
    encoding = qk.encode(A, b, method="accelerated", steps=4 * sweeps, tau=5.0, gap=0.01)

    @qml.qnode(qml.device("lightning.qubit", wires=encoding.num_wires))
    def circuit():
        encoding.apply()
        return qml.state()

    return qml.qjit(circuit)()


def compile_times():
    few, many = warm(partial(first_call, 10), partial(first_call, 202), repeats=2)
    report(f"compiling apply() under qjit, 202 sweeps / 10 sweeps ({few:.2g} s)", many / few, at_most=2)


if __name__ == "__main__":
    sys.exit(not passes(compile_times))
