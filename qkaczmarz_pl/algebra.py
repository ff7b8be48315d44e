"""The algebra of block encodings: the appendix of the paper, one function for each lemma.

Products, sums and multiples are the operators `@`, `+`, `-` and `*` of `BlockEncoding`.

>>> import numpy as np
>>> from qkaczmarz_pl import algebra
>>> A, b = algebra.from_matrix([[2, 1], [0, 1]]), algebra.from_state([3, 4])
>>> (A @ b - 2 * b).matrix().real.round(6)
array([[ 4.],
       [-4.]])
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pennylane as qml
from pennylane.wires import Wires, WiresLike

from ._encoding import compose, leaves, transform
from ._encoding.block_encoding import BlockEncoding, node_of, number, rebuildable
from ._encoding.labels import Labels
from ._encoding.node import Node
from ._encoding.paulis import pauli_sum
from ._encoding.polynomials import check_error
from ._gates.base import Operator, Wire
from ._gates.circuit import check_parameters, check_unitary, relabelled
from ._support import arrays, checks
from ._support.arrays import ArrayLike, Scalar
from ._support.foreign import qubit_operator

__all__ = [
    "amplify",
    "amplify_amplitude",
    "from_circuit",
    "from_matrix",
    "from_operator",
    "from_scalar",
    "from_state",
    "from_unitary",
    "invert",
    "kron",
    "linear_combination",
]

# Operators × amplitudes × columns, up to which a stated bound is checked against a simulation.
_CHEAP_WORK = 2**27
_MAX_WIRES = 1000  # past which 2^wires is no double
_MAX_ROUNDS = 10**9  # past which the angle that they multiply has too few digits


@rebuildable
def from_unitary(
    unitary: Operator | ArrayLike, *, ancillas: WiresLike | None = None, alpha: float = 1.0
) -> BlockEncoding:
    """Encode a PennyLane operator or a unitary matrix exactly, or one of its blocks.

    Args:
        ancillas: Wires of an operator. The encoded matrix is then the block in which they are all 0, on the
            other wires in the operator's order.
        alpha: The factor from that block to the matrix.

    >>> import pennylane as qml
    >>> block = qml.BlockEncode([[0.2, 0.1], [0.1, 0.3]], wires=[0, 1])
    >>> from_unitary(block, ancillas=[0], alpha=10).matrix().real.round(6)
    array([[2., 1.],
           [1., 3.]])
    """
    factor = checks.real("alpha", alpha)
    if isinstance(unitary, qml.operation.Operator):
        qml.QueuingManager.remove(unitary)
        check_parameters(unitary)
        check_unitary(unitary)
        marked = _checked_ancillas(unitary, ancillas)
        system = [wire for wire in unitary.wires if wire not in marked]
        gates = relabelled([unitary], {wire: place for place, wire in enumerate(marked + system)})
        side = 2 ** len(system)
        node = leaves.leaf(gates, max(1, len(unitary.wires)), (side, side), factor, "U")
        return BlockEncoding(replace(node, labels=Labels(tuple(system))))
    if ancillas is not None:
        raise TypeError("ancillas are wires, which a matrix lacks. Pass qml.QubitUnitary(matrix, wires).")
    matrix = checks.dense_matrix("unitary", unitary)
    rows, columns = matrix.shape
    if rows != columns or abs(matrix @ matrix.conj().T - np.eye(rows)).max() > 1e-12:
        raise ValueError(f"This matrix of shape {matrix.shape} is not unitary to 1e-12. Use from_matrix.")
    return BlockEncoding(replace(leaves.unitary(matrix), alpha=factor))


def _checked_ancillas(operator: Operator, ancillas: WiresLike | None) -> list[Wire]:
    marked: list[Wire] = [] if ancillas is None else Wires(ancillas).tolist()
    if marked and not set(marked) < set(operator.wires):
        raise ValueError(
            f"ancillas must be some of the operator's wires {operator.wires.tolist()}, and not all of "
            f"them, but it is {marked}."
        )
    return marked


@rebuildable
def from_matrix(matrix: ArrayLike, *, synthesis: str = "svd") -> BlockEncoding:
    """Encode any matrix, with one ancilla.

    With `synthesis="svd"`, alpha is the spectral norm. With "pennylane" the circuit is
    `qml.BlockEncode`, which needs a larger alpha and about twice the CNOTs.
    """
    ways = {"svd": leaves.by_svd, "pennylane": leaves.by_block_encode}
    way = ways[checks.option("synthesis", synthesis, ways)]
    values = checks.dense_matrix("matrix", matrix)
    return BlockEncoding(way(values) if values.any() else leaves.zero((values.shape[0], values.shape[1])))


@rebuildable
def from_state(vector: ArrayLike) -> BlockEncoding:
    """Encode a vector of any length and norm as a column, with alpha equal to that norm.

    A traced vector takes one more wire, so that it has a derivative where entries are zero.
    """
    values = checks.array("vector", vector)
    if values.size == 0 or values.shape not in ((values.size,), (values.size, 1)):
        raise ValueError(f"vector must be flat or a column, and not empty, but its shape is {values.shape}.")
    values = values.reshape(-1)
    if not arrays.is_traced(values):
        return BlockEncoding(leaves.column(values))
    # Half of the digits: a smaller shift would be lost in rounding, and a larger one costs alpha.
    shift = np.finfo(values.dtype).eps ** 0.5 * arrays.constant(arrays.positive_or(arrays.norm(values), 1.0))
    ones = np.ones(len(values))
    return BlockEncoding(leaves.column(values + shift)) - shift * BlockEncoding(leaves.column(ones))


@rebuildable
def from_circuit(ops: Operator | Sequence[Operator], *, num_wires: int, norm: float = 1.0) -> BlockEncoding:
    """Encode the state that some gates make from |0…0⟩, times `norm`, as a column.

    The gates act on the wires 0 to `num_wires` − 1, and wire 0 is the highest bit.

    >>> import pennylane as qml
    >>> from_circuit([qml.H(0), qml.CNOT([0, 1])], num_wires=2, norm=2**0.5).matrix().real.round(6).ravel()
    array([1., 0., 0., 1.])
    """
    width = checks.integer("num_wires", num_wires, 1, _MAX_WIRES)
    operators = list(ops) if isinstance(ops, Iterable) and not hasattr(ops, "wires") else [ops]
    for operator in operators:
        _check_gate(operator, width)
        qml.QueuingManager.remove(operator)
    node = leaves.leaf(operators, width, (2**width, 1), checks.real("norm", norm), "U")
    return BlockEncoding(replace(node, labels=Labels(tuple(range(width)))))


def _check_gate(operator: Operator, num_wires: int) -> None:
    is_measurement = isinstance(
        operator, qml.measurements.MeasurementProcess | qml.measurements.MeasurementValue
    )
    if is_measurement or "Measure" in type(operator).__name__ or isinstance(operator, qml.ops.Conditional):
        raise TypeError(f"The circuit holds a measurement, {operator!r}. It must be unitary: leave that out.")
    if isinstance(operator, qml.operation.Channel):
        raise TypeError(f"The circuit holds a channel, {operator!r}. It must be unitary: use a noise_model.")
    if not isinstance(operator, qml.operation.Operator):
        raise TypeError(f"ops must be PennyLane operators, not {operator!r}. Pass a list of them.")
    check_parameters(operator)
    stray = [wire for wire in operator.wires if wire not in range(num_wires)]
    if stray:
        raise ValueError(f"{operator.name} acts on wire {stray[0]!r}. Use wires 0 to {num_wires - 1}.")


@rebuildable
def from_operator(op: Operator, wire_order: Sequence[Wire] | None = None) -> BlockEncoding:
    """Encode a sum of Pauli words as a linear combination of unitaries. No matrix is written out.

    alpha is the sum of the coefficients' sizes. They may be complex, and traced by JAX.

    Args:
        wire_order: The wires, from the highest bit of an index on. By default as in `qml.matrix`, and a
            solver then matches b and an observable to the wires by their labels. With a `wire_order`, it
            matches them by the places 0, 1, … in that order.

    >>> import pennylane as qml
    >>> from_operator(2 * qml.Z("a") + qml.X("a")).matrix().real.round(6)
    array([[ 2.,  1.],
           [ 1., -2.]])
    """
    op = qubit_operator(op)
    if isinstance(op, qml.operation.Operator):
        qml.QueuingManager.remove(op)
    node = leaves.combination_of_words(pauli_sum(op, wire_order))
    labels = Labels(tuple(op.wires)) if wire_order is None else Labels(tuple(wire_order), are_binding=False)
    return BlockEncoding(replace(node, labels=labels))


@rebuildable
def _reordered(column: BlockEncoding, places: Sequence[int]) -> BlockEncoding:
    """The column with its k-th wire at `places[k]`, and no labels. Stored pickles name this function."""
    return BlockEncoding(compose.reordered(node_of(column), places))


@rebuildable
def _labelled(encoding: BlockEncoding, wires: Sequence[Wire]) -> BlockEncoding:
    """The same circuit, with these labels for the wires of its indices. Stored pickles name this function."""
    return BlockEncoding(replace(encoding._node, labels=Labels(tuple(wires))))


@rebuildable
def from_scalar(value: Scalar | complex) -> BlockEncoding:
    """Encode a number as a 1×1 matrix, with alpha equal to its magnitude."""
    return BlockEncoding(leaves.scalar(number("value", value)))


@rebuildable
def kron(first: BlockEncoding, *others: BlockEncoding) -> BlockEncoding:
    """Encode the tensor product of encodings, in the order of `numpy.kron`."""
    return BlockEncoding(reduce(compose.kron, map(node_of, (first, *others))))


@rebuildable
def linear_combination(
    weights: Sequence[Scalar | complex], encodings: Sequence[BlockEncoding]
) -> BlockEncoding:
    """Encode a sum of encoded matrices, with real or complex weights.

    alpha is the sum of each weight's size times its alpha. The sum takes ⌈log₂ terms⌉ more wires.
    """
    if len(weights) != len(encodings) or not len(weights):
        raise ValueError(f"Pass one weight for each encoding, not {len(weights)} for {len(encodings)}.")
    factors = [number("weight", weight) for weight in weights]
    return BlockEncoding(compose.combination(factors, [node_of(encoding) for encoding in encodings]))


@rebuildable
def amplify(
    encoding: BlockEncoding,
    gain: float,
    *,
    margin: float = 0.2,
    error: float = 1e-6,
    norm: float | None = None,
) -> BlockEncoding:
    """Encode the same matrix with alpha divided by `gain`, by uniform singular value amplification.

    Args:
        gain: The factor, above 1, by which the block grows.
        margin: How far below 1 the singular values of the amplified block must stay.
        error: The relative error of each singular value.
        norm: A bound on the matrix's spectral norm. Without one, the circuit is simulated to find it.
            A bound is checked where that is cheap, and otherwise trusted.
    """
    node = _concrete(encoding)
    gain, margin = checks.real("gain", gain), checks.real("margin", margin, below=1)
    if gain <= 1:
        raise ValueError(
            f"gain must be more than 1, not {gain:g}. To scale the matrix, multiply the encoding."
        )
    values = _singular_values(node, "norm", norm)
    size = checks.real("norm", norm) + _known_error(node) if values is None else values[0]
    if gain * size > (1 - margin) * node.alpha * (1 + 1e-12):
        raise ValueError(
            f"A gain of {gain:g} would push the singular value {size / node.alpha:.4g} of the block past "
            f"1 − margin = {1 - margin:g}. The largest gain is {(1 - margin) * node.alpha / size:.4g}."
        )
    return BlockEncoding(transform.amplified(node, gain, margin, check_error("error", error), size))


@rebuildable
def invert(encoding: BlockEncoding, *, error: float = 1e-6, smallest: float | None = None) -> BlockEncoding:
    """Encode the inverse by QSVT, or the pseudo-inverse of a rectangular or singular matrix.

    Args:
        error: The relative error of each inverted singular value.
        smallest: A lower bound on the nonzero singular values. Without one, the circuit is simulated
            to find it. A bound is checked where that is cheap, and otherwise trusted.
    """
    node = _concrete(encoding)
    values = _singular_values(node, "smallest", smallest)
    least = None if smallest is None else checks.real("smallest", smallest) - _known_error(node)
    if values is not None:
        values = values[values > max(_known_error(node), 1e-13 * node.alpha)]
        if not len(values):
            raise ValueError("This matrix is zero to within its error, so it has no inverse.")
        if least is not None and least > values[-1] * (1 + 1e-9):
            raise ValueError(f"smallest is {smallest:g}, but there is a singular value of {values[-1]:.4g}.")
        least = values[-1] if least is None else least
    if least is None or not 0 < least <= node.alpha * (1 + 1e-9):
        raise ValueError(f"smallest must lie between the error {node.error:g} and alpha = {node.alpha:g}.")
    return BlockEncoding(transform.inverse(node, least, check_error("error", error))[0])


@rebuildable
def amplify_amplitude(
    encoding: BlockEncoding, probability: float | None = None, *, rounds: int | None = None
) -> BlockEncoding:
    """Raise the success probability of a column, such as that of `encode`, by amplitude amplification.

    Each round runs the circuit twice more. alpha is updated, so the column keeps its norm and sign.

    Args:
        probability: The success probability before amplification, such as a `Solution`'s. Without it,
            the circuit is simulated to find it. It is checked where that is cheap. Otherwise it is
            trusted, and the new alpha is only as accurate as it is.
        rounds: By default, the number that brings the success probability closest to 1.
    """
    node = _concrete(encoding)
    if node.shape[1] != 1:
        raise ValueError(f"Amplitude amplification needs a column, not shape {node.shape}. Use amplify.")
    values = _singular_values(node, "probability", probability)
    found = None if values is None else min(1.0, (values[0] / node.alpha) ** 2)
    stated = None if probability is None else checks.real("probability", probability, below=1 + 1e-9)
    if found is not None and stated is not None and abs(stated - found) > 0.1 * found:
        raise ValueError(f"probability is {stated:g}, but this circuit's is {found:.4g}. Leave it out.")
    chance = min(1.0, stated or 0.0) if found is None else found
    if chance < 1e-24:
        raise ValueError("This column is zero, so there is no amplitude to amplify.")
    angle = math.asin(math.sqrt(chance))
    count = round(math.pi / (4 * angle) - 0.5) if rounds is None else rounds
    count = checks.integer("rounds", count, 0, _MAX_ROUNDS)
    if abs(math.sin((2 * count + 1) * angle)) < 1e-6 * angle:
        raise ValueError(
            f"{count} rounds overshoot, and take the success probability to 0. Leave out rounds."
        )
    return BlockEncoding(transform.amplitude_amplified(node, chance, count))


def _concrete(encoding: BlockEncoding) -> Node:
    node = node_of(encoding)
    if arrays.is_traced(node.alpha):
        raise TypeError("The phase angles depend on alpha, which is traced here. Do this outside jax.jit.")
    if node.is_zero:
        raise ValueError("This matrix is zero, so it cannot be amplified or inverted.")
    return node


def _known_error(node: Node) -> float:
    """Where nothing is known of the error, a bound that the user states is taken as one on the block."""
    return float(node.error) if math.isfinite(node.error) else 0.0


def _singular_values(node: Node, name: str, stated: float | None) -> np.ndarray | None:
    """The singular values of alpha · block, or None if the user's statement has to stand in for them."""
    work = (node.tally.primitives * node.shape[1]) << max(node.num_wires, 10)
    if stated is not None and work > _CHEAP_WORK:
        return None
    try:
        block = BlockEncoding(node).matrix()
    except ValueError as error:
        raise ValueError(f"Pass {name}=..., since it cannot be found by simulation. {error}") from None
    return np.linalg.svd(block, compute_uv=False)
