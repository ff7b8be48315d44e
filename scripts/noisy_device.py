"""Short circuits under the calibrated noise of IBM's Marrakesh: python scripts/noisy_device.py

Needs the `qiskit` extra. The device is simulated: no real hardware is used.
"""

import warnings

import numpy as np
import pennylane as qml
from common import header, row, timed
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import qkaczmarz_pl as qk

SHOTS, TOL = 10_000, 1e-3
MAX_STEPS = 256  # over all rounds, each of which takes the simulator 10 s or more


class Marrakesh(AerSimulator):
    """It notes the two-qubit gates of each routed circuit."""

    def run(self, circuits, **options):
        listed = circuits if isinstance(circuits, list) else [circuits]
        GATES.extend(circuit.num_nonlocal_gates() for circuit in listed)
        return super().run(circuits, **options)


GATES = []

if __name__ == "__main__":
    backend = Marrakesh.from_backend(FakeMarrakesh(), seed_simulator=0)
    header(
        "size", "b", "max_cnots", "rounds", "shots", "routed two-qubit gates", "error", "ended by", "seconds"
    )
    for size, name, b, max_cnots in [
        (4, "ones", np.ones(4), 70),
        (4, "1, 2, 3, 4", np.arange(1.0, 5), 70),
        (4, "1, −2, 0, 1", np.array([1.0, -2, 0, 1]), 70),
        (8, "ones", np.ones(8), 150),
    ]:
        A = qk.problems.tridiagonal(size, 1, -1 / 3).A
        device = qml.device(
            "qiskit.remote",
            wires=9 if size > 4 else 7,
            backend=backend,
            seed_transpiler=0,
            optimization_level=2,
        )
        GATES.clear()
        with warnings.catch_warnings(action="ignore", category=qk.ConvergenceWarning):
            solution, seconds = timed(
                qk.solve, A, b, max_cnots=max_cnots, shots=SHOTS, tol=TOL, max_steps=MAX_STEPS, device=device
            )
        x = np.linalg.solve(A, b)
        error = float(np.linalg.norm(solution.x - x) / np.linalg.norm(x))
        end = "tol" if solution.converged else "max_steps" if solution.steps >= MAX_STEPS else "no progress"
        row(size, name, max_cnots, solution.rounds, solution.shots, max(GATES), error, end, round(seconds))
