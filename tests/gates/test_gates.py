"""Each primitive's kernel, matrix, decomposition and declared cost agree with stock PennyLane."""

from collections import Counter

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.stats
from reference import DEVICES, close, column_of, depth_of, draw, gates_of, state_of

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates.circuit import Circuit, as_gates, lower
from qkaczmarz_pl._gates.counting import Tally
from qkaczmarz_pl._gates.gate_list import apply_gates, evolve, tabulate
from qkaczmarz_pl._gates.multiplexer import Multiplexer
from qkaczmarz_pl._gates.shannon import shannon
from qkaczmarz_pl._gates.splitter import splitter

ANGLES = np.array([0.3, -1.1, 0.0, 2.5])
STATES = np.linalg.qr(draw(np.random.default_rng(0), (4, 2, 1), True))[0][..., 0]
SPLITTER, PHASES = splitter(STATES, [2, 0, 1])
GATES = {
    "RY": qml.RY(0.7, 0),
    "RZ": qml.RZ(-1.3, 0),
    "PhaseShift": qml.PhaseShift(0.4, 0),
    "X": qml.X(0),
    "H": qml.H(0),
    "CNOT": qml.CNOT([1, 0]),
    "GlobalPhase": qml.GlobalPhase(0.9),
    "MuxY": Multiplexer(ANGLES, [2, 1, 0]),
    "MuxZ": Multiplexer(ANGLES, [2, 0, 1], "Z"),
    "MuxBefore": Multiplexer(ANGLES, [1, 2, 0], "Y", "before"),
    "MuxAfter": Multiplexer(ANGLES, [1, 2, 0], "Y", "after"),
    "Splitter": SPLITTER,
    "Joiner": SPLITTER.adjoint(),
    "Unitary": qml.QubitUnitary(scipy.linalg.qr(draw(np.random.default_rng(0), (4, 4), True))[0], [0, 2]),
}


def random_state(num_wires):
    state = draw(np.random.default_rng(num_wires), 2**num_wires, True)
    return state / np.linalg.norm(state)


@pytest.mark.parametrize("count", [0, 1, 2, 4, 5, 11])
@pytest.mark.parametrize("name", GATES)
def test_controlled_primitives(name, count):
    gate, wires = GATES[name], [*range(3, 3 + count), 0, 1, 2]
    values = [i % 3 != 1 for i in range(count)]
    start = random_state(len(wires))
    expected = start.reshape(-1, 8).copy()
    fires = int("0" + "".join(str(int(value)) for value in values), 2)
    expected[fires] = qml.matrix(gate, wire_order=range(3)) @ expected[fires]

    primitives = lower([gate], list(zip(wires, values, strict=False)))
    gates = gates_of(*primitives)
    for operators, device in [(primitives, DEVICES[0]), (primitives, DEVICES[1]), (gates, DEVICES[1])]:
        close(state_of([qml.StatePrep(start, wires), *operators], wires, device), expected.ravel(), 1e-12)
    names = Counter(gate.name for gate in gates)
    for cost in (
        Tally.of(lower([gate])).controlled(count).cost() if name != "Unitary" else None,
        Tally.of(primitives).cost(),
    ):
        if cost is not None:
            assert cost[:2] == (names["CNOT"], names["RY"] + names["RZ"] + names["PhaseShift"])
            assert cost.depth >= depth_of(gates)


@pytest.mark.parametrize("controls", [[], [(3, 1)], [(3, 0), (4, 1)]])
@pytest.mark.parametrize("name", GATES)
def test_tabulated_gates_match_their_decomposition(x64, name, controls):
    primitives, start = lower([GATES[name]], controls), random_state(5)
    expected = state_of([qml.StatePrep(start, range(5)), *gates_of(*primitives)], 5)
    close(evolve(start, tabulate(primitives, range(5))), expected, 1e-12)
    gates = tabulate(as_gates(primitives), range(5))
    close(apply_gates(start, gates.matrices, gates.masks), expected, 1e-12)
    close(apply_gates(expected, gates.matrices, gates.masks, inverse=True), start, 1e-12)


@pytest.mark.parametrize("name", ["MuxY", "MuxZ", "MuxBefore", "MuxAfter"])
def test_tabulated_multiplexers_take_traced_angles(x64, name):
    gate, start = GATES[name], random_state(3)

    def run(angles):
        return evolve(start, tabulate([Multiplexer(angles, gate.wires, gate.axis, gate.slack)], range(3)))

    close(jax.jit(run)(ANGLES), state_of([qml.StatePrep(start, range(3)), *gates_of(gate)], 3), 1e-12)


@pytest.mark.parametrize("axis", "YZ")
def test_multiplexer_is_select_pauli_rot(axis):
    angles = np.random.default_rng(1).uniform(-4, 4, 8)
    stock = qml.matrix(qml.SelectPauliRot(angles, [0, 1, 2], 3, rot_axis=axis))
    close(Multiplexer(angles, range(4), axis).matrix(), stock, 1e-12)


@pytest.mark.parametrize("size", [0, 1e-8, 1e-4, 1e-2, 1])
def test_unitary_near_a_cheaper_one_is_not_rounded(size):
    generator = draw(np.random.default_rng(0), (4, 4))
    unitary = scipy.linalg.expm(size * (generator - generator.T))
    gates = gates_of(*lower([qml.QubitUnitary(unitary, [0, 1])]))
    close(qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1]), unitary, 1e-11)


def test_kernels_take_a_batch_of_states():
    primitives = [GATES["MuxBefore"], *lower([qml.RY(0.3, 1)], [(0, 0), (2, 1)])]
    batch = state_of([qml.RX(np.array([0.2, 0.9]), 2), *primitives], 3, "default.qubit")
    for angle, state in zip([0.2, 0.9], batch, strict=True):
        close(state, state_of([qml.RX(angle, 2), *gates_of(*primitives)], 3))


def test_circuit_takes_new_parameters_and_is_a_pytree():
    circuit = Circuit([qml.RY(0.1, 0), qml.CNOT([0, 1]), *lower([qml.RZ(0.2, 0)], [(1, 1)])], [0, 1], "Pair")
    rebound = qml.ops.functions.bind_new_parameters(circuit, [0.5, 0.6])
    expected = state_of([qml.RY(0.5, 0), qml.CNOT([0, 1]), qml.CRZ(0.6, [1, 0])], 2)
    close(state_of([rebound], 2), expected)
    close(state_of([qml.pytrees.unflatten(*qml.pytrees.flatten(rebound))], 2), expected)


def test_splitter_makes_its_states_with_one_cnot_less_than_it_has_branches():
    gates = gates_of(SPLITTER)
    matrix = qml.matrix(qml.tape.QuantumScript(gates), wire_order=[2, 0, 1])
    close(np.einsum("iji->ij", matrix.reshape(4, 2, 4, 2)[..., 0]) * PHASES[:, None], STATES, 1e-12)
    assert sum(gate.name == "CNOT" for gate in gates) == 3


@pytest.mark.parametrize(
    "matrix",
    [
        scipy.stats.unitary_group.rvs(16, random_state=1),
        scipy.stats.ortho_group.rvs(16, random_state=0),
        np.linalg.svd(2 * np.eye(32) - np.eye(32, k=1) - np.eye(32, k=-1))[0],
        scipy.linalg.hadamard(16) / 4,
        np.roll(np.eye(16), 1, axis=0),
    ],
)
def test_a_large_unitary_takes_the_cnots_of_the_shannon_decomposition(matrix):
    stock = qml.QubitUnitary(matrix + 0j, range(len(matrix).bit_length() - 1))
    gates, start = gates_of(*lower([stock])), random_state(len(stock.wires))
    close(state_of([qml.StatePrep(start, stock.wires), *gates], len(stock.wires)), matrix @ start, 1e-11)
    size = len(matrix)  # Shende, Bullock and Markov, table 1
    assert sum(gate.name == "CNOT" for gate in gates) <= 9 * size**2 // 16 - 3 * size // 2


@pytest.mark.parametrize(("size", "cnots"), [(16, 120 - 5), (32, 528 - 21)])
def test_a_generic_unitary_saves_a_cnot_at_each_split(size, cnots):
    stock = qml.QubitUnitary(
        scipy.stats.unitary_group.rvs(size, random_state=2), range(size.bit_length() - 1)
    )
    assert sum(gate.name == "CNOT" for gate in gates_of(*lower([stock]))) == cnots


@pytest.mark.parametrize("middle", [np.arctan(np.e), *np.pi * np.arange(7) / 7])
def test_a_block_is_exact_wherever_two_eigenvalues_mirror_each_other(middle):
    """Up to one-qubit gates, the block is diagonal in the Bell basis, and its square has these phases."""
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
    phases = np.array([middle + 0.4, middle - 0.4, 0.9, -0.9 - 2 * middle])
    a, b, c, d = scipy.stats.unitary_group.rvs(2, size=4, random_state=0)
    matrix = np.kron(a, b) @ bell.T @ np.diag(np.exp(0.5j * phases)) @ bell @ np.kron(c, d)
    gates = shannon(matrix)
    made = qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1])
    close(made * np.vdot(made, matrix) / 4, matrix, 1e-13)


def moved(values, seed):
    """The values, with each part moved in its last place. Of a complex array, that includes the zeros."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(-1, 2, (2, *np.shape(values))) * np.finfo(float).eps
    return values * (1 + steps[0] + 1j * steps[1] if np.iscomplexobj(values) else 1 + steps[0])


LOCAL = np.kron(*scipy.stats.unitary_group.rvs(2, size=2, random_state=3))


@pytest.mark.parametrize(
    ("matrix", "cnots"),
    [
        (np.eye(4), 0),
        (LOCAL, 0),
        (qml.CNOT.compute_matrix() @ LOCAL, 1),
        (LOCAL @ qml.CZ.compute_matrix(), 1),
        (qml.ISWAP.compute_matrix(), 2),
        (qml.IsingYY.compute_matrix(1e-7) @ LOCAL, 2),
        (scipy.stats.special_ortho_group.rvs(4, random_state=0), 2),
        (qml.SWAP.compute_matrix(), 3),
        (np.roll(np.eye(8), 1, axis=0), 23),
        (scipy.linalg.hadamard(16) / 4, 115),
        (np.linalg.svd(qk.problems.tridiagonal(32).A)[0], 507),
    ],
)
def test_a_unitary_keeps_its_count_when_its_entries_move_in_the_last_place(matrix, cnots):
    for seed in range(8):
        own = moved(matrix + 0j if seed % 2 else matrix, seed)
        assert qk.algebra.from_unitary(own).resources().cnots == cnots
    close(column_of(qk.algebra.from_unitary(own), decomposed=True), own[:, 0], 1e-11)


@pytest.mark.parametrize(
    "matrix",
    [np.eye(4), np.diag([1.0, -2, 3, 4]), np.ones((4, 4)) + 0j, 1j * np.eye(4), qk.problems.tridiagonal(8).A],
)
def test_a_matrix_keeps_its_count_whatever_singular_vectors_rounding_picks(matrix):
    noise = 1e-16 * np.random.default_rng(0).standard_normal((6, *matrix.shape))
    encodings = [qk.algebra.from_matrix(moved(matrix, seed) + own) for seed, own in enumerate(noise)]
    assert {e.resources().cnots for e in encodings} == {qk.algebra.from_matrix(matrix).resources().cnots}
    close(encodings[0].matrix(), matrix)


@pytest.mark.parametrize("prep", ["tree", "sparse", "auto"])
@pytest.mark.parametrize("phase", [1.0, 1 + 0j, 1j, np.tile([1, -1j], 8)])
def test_a_row_keeps_its_count_when_its_entries_move_in_the_last_place(prep, phase):
    A = np.array([np.ones(16), np.arange(16) < 12, np.arange(16) % 4 == 0]) * phase
    counts = [
        qk.encode(own, [1, 2, 3], steps=3, prep=prep).resources().cnots
        for own in (A, *(moved(A, seed) for seed in range(5)))
    ]
    assert len(set(counts)) == 1
