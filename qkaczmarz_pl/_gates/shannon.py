"""The quantum Shannon decomposition (Shende, Bullock and Markov, quant-ph/0406176) of a unitary.

PennyLane has the same one, but its count depends on which two-qubit blocks look special. Where a matrix has
repeated eigenvalues, rounding decides that. Here every block of a wider unitary takes three CNOTs.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pennylane as qml
import scipy.linalg

from .base import Operator, cnot
from .multiplexer import Multiplexer

# In this basis a product of one-qubit gates is real, and exp(i(aXX + bYY + cZZ)) is diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_PAULIS = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])  # the diagonals of XX, YY and ZZ there
_QUARTER = np.diag(np.exp([0.25j * np.pi, -0.25j * np.pi]))  # RZ(−π/2)
_NEGLIGIBLE = 1e-12  # an angle far above rounding error, and within the accuracy that is checked


def shannon(matrix: np.ndarray, least: int = 0) -> list[Operator]:
    """Primitives for a unitary on wires 0, 1, …, up to a phase.

    On two wires they have the fewest CNOTs that will do, but no fewer than `least`.
    """
    wires = list(range(len(matrix).bit_length() - 1))
    if len(wires) == 1:
        return _rotations(_euler(matrix[None])[0], 0)
    if len(wires) == 2 and (gates := _short_block(matrix, least)):
        return gates
    parts, gates = list(_split(matrix, wires)), []
    for k, angles in enumerate(_angles(np.array(parts[::2])).tolist()):
        gates += [*_block(angles, *wires[-2:]), *parts[2 * k + 1 : 2 * k + 2]]
    return gates


def _split(matrix: np.ndarray, wires: list[int]) -> Iterator[np.ndarray | Operator]:
    """Blocks on the last two wires, with a multiplexer between each and the next."""
    if len(wires) == 2:
        yield matrix
        return
    half, order = len(matrix) // 2, [*wires[1:], wires[0]]

    def either(off: np.ndarray, on: np.ndarray) -> Iterator[np.ndarray | Operator]:
        """`off` = V D W and `on` = V D† W, as the first wire chooses."""
        triangle, v = scipy.linalg.schur(off @ on.conj().T, "complex")
        phases = np.angle(triangle.diagonal())
        yield from _split(np.exp(0.5j * phases)[:, None] * (v.conj().T @ on), wires[1:])
        yield Multiplexer(-phases, order, "Z")
        yield from _split(v, wires[1:])

    after, turns, before = scipy.linalg.cossin(matrix, half, half, separate=True)
    yield from either(*before)
    yield Multiplexer(2 * turns, order, slack="after")  # saves a CNOT, and the next factor undoes its CZ
    yield from either(after[0], after[1] * np.repeat([1, -1], half // 2))


def _canonical(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block as K D Pᵀ with real K and P (Vatan and Williams, quant-ph/0308006): it, P and D's phases."""
    blocks = _MAGIC.conj().T @ matrices @ _MAGIC
    blocks /= np.linalg.det(blocks)[:, None, None] ** 0.25
    square = blocks.mT @ blocks
    p = _real_eigenvectors(square)
    p[:, :, 0] *= np.linalg.det(p)[:, None]
    phases = np.angle((p * (square @ p)).sum(axis=1)) / 2
    phases[:, 0] -= phases.sum(axis=1)
    return blocks, p, phases


def _short_block(matrix: np.ndarray, least: int) -> list[Operator] | None:
    """A two-qubit unitary in fewer than three CNOTs, which needs one of a, b and c to vanish."""
    _, (p,), (phases,) = _canonical(matrix[None])
    orders = np.array([(0, *rest) for rest in permutations((1, 2, 3))])
    # A quarter turn of XX, YY or ZZ is a product of one-qubit gates.
    turns = (phases[orders] @ _PAULIS.T / 4 + np.pi / 4) % (np.pi / 2) - np.pi / 4
    best = np.argmin(abs(turns) @ [2, 3, 1])
    (xx, yy, zz), p = turns[best], p[:, orders[best]]
    p[:, 0] *= np.linalg.det(p)
    if least > 2 or abs(yy) > _NEGLIGIBLE:
        return None
    if not least and abs(zz) < _NEGLIGIBLE:
        return _local(matrix)
    if least < 2 and max(abs(xx), np.pi / 4 - abs(zz)) < _NEGLIGIBLE:
        core, frame = [cnot(0, 1)], np.kron(np.eye(2), qml.H.compute_matrix())
    else:
        core = [cnot(0, 1), qml.RY(-2 * xx, 0), qml.RZ(-2 * zz, 1), cnot(0, 1)]
        frame = np.diag([1, 1, 1j, 1j])
    first = frame @ _MAGIC @ p.T @ _MAGIC.conj().T
    so_far = qml.matrix(qml.tape.QuantumScript(core), wire_order=[0, 1]) @ first
    return [*_local(first), *core, *_local(matrix @ so_far.conj().T)]


def _angles(matrices: np.ndarray) -> np.ndarray:
    """The 15 angles of each block."""
    blocks, p, phases = _canonical(matrices)
    k = blocks @ p * np.exp(-1j * phases)[:, None]
    first, last = (_factors(_MAGIC @ real @ _MAGIC.conj().T) for real in (p.mT, k))
    middle = phases @ np.array([[-1, -1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1]]).T / 2
    middle += np.array([1, -1, 1]) * np.pi / 2
    eulers = map(_euler, [first[0], _QUARTER @ first[1], last[0] @ _QUARTER.conj(), last[1]])
    return np.hstack([*eulers, middle])


def _real_eigenvectors(squares: np.ndarray) -> np.ndarray:
    """Those of symmetric unitaries, from a mixture of their real and imaginary parts, which commute.

    Each of the six pairs of eigenvalues blurs in one mixture. So of seven mixtures, one is clear of them all.
    """
    turns = np.exp(1j * np.pi * np.arange(7) / 7)[:, None, None, None]
    tried = np.linalg.eigh((turns * squares).real)[1]
    misses = abs(np.triu(tried.mT @ squares @ tried, 1)).max(axis=(2, 3))
    return tried[misses.argmin(axis=0), np.arange(len(squares))]


def _factors(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b, up to phases, for each a ⊗ b."""
    left, _, right = np.linalg.svd(products.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4))
    return left[:, :, 0].reshape(-1, 2, 2), right[:, 0].reshape(-1, 2, 2)


def _euler(gates: np.ndarray) -> np.ndarray:
    """The angles of RZ, RY and RZ, in the order in which they act."""
    cos, sin = gates[:, :, 0].T / np.sqrt(np.linalg.det(gates))
    turn = 2 * np.arctan2(abs(sin), abs(cos))
    return np.stack([-np.angle(cos) - np.angle(sin), turn, np.angle(sin) - np.angle(cos)], axis=1)


def _rotations(angles: np.ndarray | list[float], wire: int) -> list[Operator]:
    return [kind(angle, wire) for kind, angle in zip((qml.RZ, qml.RY, qml.RZ), angles, strict=True)]


def _local(product: np.ndarray) -> list[Operator]:
    high, low = (_euler(factor)[0] for factor in _factors(product))
    return _rotations(high, 0) + _rotations(low, 1)


def _block(angles: list[float], high: int, low: int) -> list[Operator]:
    ends = [gate for k in range(4) for gate in _rotations(angles[3 * k : 3 * k + 3], (high, low)[k % 2])]
    zz, xx, yy = angles[12:]
    up, down = cnot(low, high), cnot(high, low)
    return [*ends[:6], up, qml.RZ(zz, high), qml.RY(xx, low), down, qml.RY(yy, low), up, *ends[6:]]
