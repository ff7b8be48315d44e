"""Block encodings of given things: unitaries, matrices, vectors and numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued
from .._gates.circuit import lower, relabelled
from .._gates.counting import Tally, depth
from .._gates.multiplexer import multiplexer
from .._gates.sparse_state import sparse_state
from .._gates.states import tree_state
from .._gates.stock import LoweredBlockEncode
from .._gates.unitary import Synthesis, Unitary
from .._support.arrays import (
    Array,
    Scalar,
    constant,
    is_traced,
    namespace,
    norm,
    padded,
    real_if_possible,
    wires_for,
)
from .._support.limits import MAX_UNITARY_WIRES
from .node import Node
from .paulis import PauliSum

# A tight encoding has no derivative where its value is zero. A traced value gets this much room instead.
SLACK = 2**-26.5
_SPARSE_ENTRY_CNOTS = 1.5  # fewer than a sparse entry ever costs, where an amplitude of a tree costs 1


def leaf(
    gates: Sequence[Operator], num_wires: int, shape: tuple[int, int], alpha: Scalar, title: str
) -> Node:
    """The node of operators on wires 0 to num_wires − 1."""
    primitives = lower(gates)
    bound = None if any(isinstance(gate, Unitary) for gate in primitives) else depth(primitives)
    return Node(
        alpha,
        shape,
        num_wires,
        lambda wires: relabelled(primitives, dict(enumerate(wires))),
        Tally.of(primitives),
        title,
        depth=bound,
        sample=lambda: primitives,
    )


@unqueued
def zero(shape: tuple[int, int]) -> Node:
    """The zero matrix, with alpha = 0. Compositions drop it."""
    return replace(leaf([qml.X(0)], 1 + wires_for(max(shape)), shape, 0.0, "0"), is_zero=True)


@unqueued
def scalar(value: Array) -> Node:
    """A number, as a rotation of one wire."""
    if not is_traced(value) and value == 0:
        return zero((1, 1))
    xp = namespace(value)
    vanishes = value == 0
    safe, small = xp.where(vanishes, 1.0, value), xp.where(vanishes, value, 0.0) / SLACK
    size = xp.where(vanishes, SLACK, abs(safe))[()]
    # At a traced zero, the corner of RX(b) RY(π − a) is (a − ib)/2 to first order, which has a derivative.
    if not np.iscomplexobj(value):
        gates = [qml.RY(np.pi * (vanishes + 2 * (safe < 0)) - 2 * small, 0)]
    else:
        gates = [qml.RZ(-2 * xp.angle(safe), 0)]
        if is_traced(value):
            gates += [qml.RY(np.pi * vanishes - 2 * small.real, 0), qml.RX(-2 * small.imag, 0)]
    return _block_encode(gates, 1, (1, 1), size, "scalar")


@unqueued
def column(vector: Array) -> Node:
    """A vector, as a state. If it is traced, its angles have no derivative where an entry is zero."""
    size, width = norm(vector), max(1, wires_for(len(vector)))
    if not is_traced(size) and size == 0:
        return zero((len(vector), 1))
    gates = tree_state(padded(vector / constant(size), 2**width), range(width), slack=False)
    return leaf(gates, width, (len(vector), 1), size, "state")


@unqueued
def prepared(vector: np.ndarray) -> Node:
    """A concrete vector, by the cheaper of a tree and a sparse preparation. Zero gets any state."""
    width = max(1, wires_for(len(vector)))
    size = float(norm(vector))
    unit = vector / size if size else np.eye(1, len(vector))[0]
    indices = np.flatnonzero(unit)
    ways = []
    if len(indices) * _SPARSE_ENTRY_CNOTS < 2**width:
        ways.append(sparse_state(indices, unit[indices], width))
    if not ways or Tally.of(ways[0]).cost().cnots > 2**width:
        ways.append(tree_state(padded(unit, 2**width), range(width)))
    gates = min(ways, key=lambda way: Tally.of(way).cost().cnots)
    return leaf(gates, width, (len(vector), 1), size, "state")


@unqueued
def combination_of_words(paulis: PauliSum) -> Node:
    width = 2 * paulis.index_wires + paulis.num_wires
    side = 2**paulis.num_wires
    return replace(leaf(paulis.gates(range(width)), width, (side, side), paulis.alpha, "LCU"), paulis=paulis)


@unqueued
def unitary(matrix: np.ndarray) -> Node:
    """A unitary of any size, continued by the identity."""
    width = _register(matrix)
    full = np.eye(2**width, dtype=complex)
    full[: len(matrix), : len(matrix)] = matrix
    return leaf([Unitary(range(width), Synthesis(full))], width, (len(matrix), len(matrix)), 1.0, "U")


@unqueued
def by_svd(matrix: np.ndarray) -> Node:
    """A matrix with alpha equal to its norm: V†, a rotation of an ancilla by each singular value, and U."""
    width, shape = _register(matrix), (matrix.shape[0], matrix.shape[1])
    left, values, right = np.linalg.svd(_square(real_if_possible(matrix), width))
    # Rounding picks the singular vectors' signs, and more if values repeat, so no CNOT is saved on how they
    # look. But on two wires every real rotation takes only two.
    least = 3 if np.iscomplexobj(left) else 2
    for factor in (left.T, right) if width == least == 2 else ():
        sign = np.sign(np.linalg.det(factor))
        factor[-1], values[-1] = sign * factor[-1], sign * values[-1]
    system = range(1, width + 1)
    shrink = multiplexer(2 * np.arccos(values / values[0]), [*system, 0])
    gates = [Unitary(system, Synthesis(right, least)), shrink, Unitary(system, Synthesis(left, least))]
    return _block_encode(gates, width + 1, shape, values[0], "A")


@unqueued
def by_block_encode(matrix: np.ndarray) -> Node:
    """A matrix by `qml.BlockEncode`, scaled so that it does not rescale by itself."""
    width, shape = _register(matrix), (matrix.shape[0], matrix.shape[1])
    largest = abs(matrix).max()
    square = _square(matrix / largest, width)
    grams = (square @ square.conj().T, square.conj().T @ square)
    # The margin keeps 1 − σ² away from zero, where its square root would lose half the digits.
    bound = 1.001 * np.sqrt(max(np.linalg.norm(gram, np.inf) for gram in grams))
    gate = qml.BlockEncode(square / bound, range(width + 1))
    alpha = largest * bound * max(1.0, float(gate.hyperparameters["norm"]))
    return _block_encode([gate], width + 1, shape, alpha, "A")


def _block_encode(
    gates: Sequence[Operator], num_wires: int, shape: tuple[int, int], alpha: Scalar, title: str
) -> Node:
    node = leaf(gates, num_wires, shape, alpha, title)
    return replace(node, build=lambda wires: [LoweredBlockEncode(node.build(wires), wires, "BlockEncode")])


def _register(matrix: np.ndarray) -> int:
    width = max(1, wires_for(max(matrix.shape)))
    if width > MAX_UNITARY_WIRES:
        raise ValueError(
            f"A dense encoding of a matrix of shape {matrix.shape} is past the limit of "
            f"{2**MAX_UNITARY_WIRES} rows and columns. Use solve or encode, which take one row at a time."
        )
    return width


def _square(matrix: np.ndarray, width: int) -> np.ndarray:
    return np.pad(matrix, [(0, 2**width - length) for length in matrix.shape])
