"""The quantum Shannon decomposition (Shende, Bullock and Markov, quant-ph/0406176) of a unitary.

PennyLane has the same one, but takes each two-qubit block by itself. Here they are one array.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pennylane as qml
import scipy.linalg

from .base import Operator, cnot
from .multiplexer import Multiplexer

# In this basis a product of one-qubit gates is real, and exp(i(aXX + bYY + cZZ)) is diagonal.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_QUARTER = np.diag(np.exp([0.25j * np.pi, -0.25j * np.pi]))  # RZ(−π/2)


def shannon(matrix: np.ndarray, special: Callable[[np.ndarray, list[int]], list[Operator]]) -> list[Operator]:
    """Primitives for a unitary on wires 0, 1, …, up to a phase.

    `special` makes the gates of a two-qubit block that needs fewer than three CNOTs. If there are
    several, the matrix has a structure that can save rotations too, and `special` gets all of it.
    """
    wires = list(range(len(matrix).bit_length() - 1))
    parts = list(_split(matrix, wires))
    blocks = _MAGIC.conj().T @ np.array(parts[::2]) @ _MAGIC
    blocks /= np.linalg.det(blocks)[:, None, None] ** 0.25
    is_generic = abs((blocks**2).sum(axis=(1, 2)).imag) > 1e-13
    if (~is_generic).sum() > 1:
        return special(matrix, wires)
    gates: list[Operator] = []
    for k, angles in enumerate(_angles(blocks).tolist()):
        gates += _block(angles, *wires[-2:]) if is_generic[k] else special(parts[2 * k], wires[-2:])
        gates += parts[2 * k + 1 : 2 * k + 2]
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


def _angles(blocks: np.ndarray) -> np.ndarray:
    """The 15 angles of each block, from K D Pᵀ with real K and P (Vatan and Williams, quant-ph/0308006)."""
    square = blocks.mT @ blocks
    p = _real_eigenvectors(square)
    p[:, :, 0] *= np.linalg.det(p)[:, None]
    phases = np.angle((p * (square @ p)).sum(axis=1)) / 2
    phases[:, 0] -= phases.sum(axis=1)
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


def _block(angles: list[float], high: int, low: int) -> list[Operator]:
    kinds, wires = [qml.RZ, qml.RY, qml.RZ] * 4, ([high] * 3 + [low] * 3) * 2
    ends = [kind(angle, wire) for kind, angle, wire in zip(kinds, angles, wires, strict=False)]
    zz, xx, yy = angles[12:]
    up, down = cnot(low, high), cnot(high, low)
    return [*ends[:6], up, qml.RZ(zz, high), qml.RY(xx, low), down, qml.RY(yy, low), up, *ends[6:]]
