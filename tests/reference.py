"""Independent references: plain loops, stock PennyLane and public data. Nothing here uses the package."""

import os
import socket
import subprocess
import sys
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import scipy.io
import scipy.sparse.linalg
from hypothesis import strategies as st

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("QKACZMARZ_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data set is absent")
SOLVABLE = ["ash219", "ash958", "cage5", "Trefethen_20", "n3c4-b4", "lp_afiro", "GD98_a"]

DEVICES = ["default.qubit", "lightning.qubit"]
ELEMENTARY = {"CNOT", "RX", "RY", "RZ", "PhaseShift", "Hadamard", "PauliX", "GlobalPhase"}


def real_system(name):
    A = scipy.io.mmread(DATA / "matrices" / f"{name}.mtx", spmatrix=False)
    return A, A @ np.random.default_rng(0).standard_normal(A.shape[1])


def draw(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def system(n, m, is_complex=False, seed=0):
    rng = np.random.default_rng(seed)
    A = draw(rng, (n, m), is_complex)
    return A, A @ draw(rng, m, is_complex)


@st.composite
def runs(choose, max_columns=6, max_steps=6):
    """A system with some zero entries, and the arguments of a short run on it."""
    n, m = choose(st.integers(1, 4)), choose(st.integers(1, max_columns))
    steps, rng = choose(st.integers(1, max_steps)), np.random.default_rng(choose(st.integers(0, 999)))
    A = draw(rng, (n, m), choose(st.booleans())) * (rng.random((n, m)) < 0.75)
    b = draw(rng, n, choose(st.booleans())) * A.any(axis=1) * (rng.random(n) < 0.8)
    x0 = draw(rng, m, choose(st.booleans())) * (rng.random(m) < 0.7) if choose(st.booleans()) else None
    return A, b, {"order": rng.integers(n, size=steps), "relaxation": rng.uniform(0.1, 1.9, steps), "x0": x0}


def kaczmarz(A, b, order, relaxation=1.0, x0=None):
    A, b = np.asarray(A), np.asarray(b)
    x = np.zeros(A.shape[1]) if x0 is None else np.asarray(x0)
    for j, weight in zip(order, np.broadcast_to(relaxation, len(order)), strict=True):
        if A[j].any():
            x = x + weight * (b[j] - A[j] @ x) / np.vdot(A[j], A[j]).real * A[j].conj()
    return x


def homogeneous(A, b, tau, order, relaxation=1.0, x0=None):
    """Kaczmarz on [A, −b/τ] z = 0 from z = (x0, τ)."""
    start = np.append(np.zeros(np.shape(A)[1]) if x0 is None else x0, tau)
    return kaczmarz(np.column_stack([A, -np.asarray(b) / tau]), np.zeros(len(b)), order, relaxation, start)


def gates_of(*operators):
    """The operators as CNOTs and one-qubit gates, by PennyLane's own transform."""
    (tape,), _ = qml.transforms.decompose(qml.tape.QuantumScript(operators), gate_set=ELEMENTARY)
    assert {gate.name for gate in tape.operations} <= ELEMENTARY
    return tape.operations


def state_of(operators, wires, device="lightning.qubit"):
    wires = range(wires) if isinstance(wires, int) else wires
    tape = qml.tape.QuantumScript(operators, [qml.state()])
    return qml.execute([tape], qml.device(device, wires=wires))[0]


def column_of(encoding, device="lightning.qubit", decomposed=False):
    operators = gates_of(encoding.op()) if decomposed else [encoding.op()]
    return encoding.alpha * state_of(operators, encoding.num_wires, device)[: encoding.shape[0]]


def depth_of(gates):
    busy = defaultdict(int)
    for gate in gates:
        if gate.name != "GlobalPhase":
            busy.update(dict.fromkeys(gate.wires, 1 + max(busy[wire] for wire in gate.wires)))
    return max(busy.values(), default=0)


def assert_counts(encoding):
    """The declared cost is that of the emitted gates."""
    gates, declared = gates_of(encoding.op()), encoding.resources()
    names = Counter(gate.name for gate in gates)
    assert declared.cnots == names["CNOT"]
    assert declared.rotations == names["RY"] + names["RZ"] + names["PhaseShift"] + names["RX"]
    assert declared.depth >= depth_of(gates) == encoding.resources(exact_depth=True).depth
    assert declared.qubits == len(encoding.op().wires)


def sparse_state(gates, state=None):
    """Simulate elementary gates on a dict from the set of wires that are 1 to its amplitude."""
    state = {frozenset(): 1.0} if state is None else state
    for gate in gates:
        if gate.name == "GlobalPhase":
            state = {ones: value * np.exp(-1j * gate.data[0]) for ones, value in state.items()}
        elif gate.name == "CNOT":
            control, target = gate.wires
            state = {ones ^ {target} if control in ones else ones: value for ones, value in state.items()}
        else:
            (wire,), matrix, new = gate.wires, gate.matrix(), defaultdict(complex)
            for ones, value in state.items():
                new[ones - {wire}] += matrix[0, int(wire in ones)] * value
                new[ones | {wire}] += matrix[1, int(wire in ones)] * value
            state = {ones: value for ones, value in new.items() if abs(value) > 1e-14}
    return state


def close(actual, expected, tol=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol)


def sweep_block(A, b, tau, order, relaxation=1.0):
    """The matrix of one projective sweep on (x, t)."""
    rows = np.column_stack([A, -np.asarray(b) / tau])
    block, weights = np.eye(rows.shape[1]), np.broadcast_to(relaxation, len(rows))
    for j in order:
        if rows[j].any():
            unit = rows[j] / np.linalg.norm(rows[j])
            block = block - weights[j] * np.outer(unit.conj(), unit @ block)
    return block


def filtered(block, gap, sweeps):
    """K = (2f² − 1)|r⟩ with f = T_L(σ/γ)/T_L(1/γ), from the block's singular values."""
    _, values, right = np.linalg.svd(block)
    chebyshev = np.polynomial.Chebyshev.basis(sweeps // 2)
    f = chebyshev(values / (1 - gap)) / chebyshev(1 / (1 - gap))
    return right.conj().T @ ((2 * f**2 - 1) * right[:, -1])


def exact_fit(A, b, damp=0.0):
    """The least-squares solution for a real A of full column rank, in rational arithmetic."""
    A, b = (np.vectorize(Fraction, otypes=[object])(np.asarray(v, float)) for v in (A, b))
    rows = np.column_stack([A.T @ A + Fraction(damp) ** 2 * np.eye(A.shape[1], dtype=int), A.T @ b])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        for j in set(range(len(rows))) - {i}:
            rows[j] -= rows[j, i] * rows[i]
    return rows[:, -1].astype(float)


def relative_error(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def run_on_two_processes(program, timeout):
    """Run the program in both processes of a distributed JAX on this machine. `sys.argv[1]` is its number."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    start = f"""
import sys, jax
jax.distributed.initialize("{address}", 2, int(sys.argv[1]),
    coordinator_bind_address="{address}", cluster_detection_method="deactivate")
"""
    runs = [subprocess.Popen([sys.executable, "-c", start + program, str(k)]) for k in range(2)]
    try:
        assert [run.wait(timeout) for run in runs] == [0, 0]
    finally:
        for run in runs:
            run.kill()


def stencil_by_loop(weights, grid, boundary, layers=(1,), wall_values=None):
    """A, and what the walls add to b, point by point. A cooled wall is given as its Biot number."""
    weights = np.asarray(weights) + 0.0
    A, b = np.zeros((*grid, *grid), weights.dtype), np.zeros(grid, weights.dtype)

    def conductivity(index):
        index = index % grid[0] if boundary[0][0] == "periodic" else min(max(index, 0), grid[0] - 1)
        return layers[index * len(layers) // grid[0]]

    for point in np.ndindex(grid):
        A[(*point, *point)] += weights.sum()
        for tap in np.ndindex(weights.shape):
            place = [i + k - side // 2 for i, k, side in zip(point, tap, weights.shape, strict=True)]
            weight = weights[tap] * 2 / (1 / conductivity(point[0]) + 1 / conductivity(place[0]))
            A[(*point, *point)] -= weight
            for axis, walls in enumerate(boundary):
                if 0 <= place[axis] < grid[axis]:
                    continue
                side = int(place[axis] >= grid[axis])
                wall, value = walls[side], (wall_values or {}).get((axis, side), 0)
                if not isinstance(wall, str):
                    weight /= 1 + wall / (grid[axis] + 1)
                    value *= wall / (grid[axis] + 1)
                b[point] -= weight * value
                weight *= wall != "dirichlet"
                mirrored = 2 * side * grid[axis] - 1 - place[axis]
                place[axis] = place[axis] % grid[axis] if wall == "periodic" else mirrored
            A[(*point, *place)] += weight
    return A.reshape(b.size, b.size), b.ravel()


def stepped(L, start, duration, times, source=0):
    """Backward Euler, one step after the other."""
    step = duration / times
    solve = scipy.sparse.linalg.factorized(
        scipy.sparse.csc_array(scipy.sparse.eye_array(L.shape[0]) + step * L)
    )
    instants = [start + np.zeros(L.shape[0])]
    for _ in range(times):
        instants.append(solve(instants[-1] + step * source))
    return np.concatenate(instants[1:])
