"""Other quantum solvers, from the same gate primitives as ours, so that their counts can stand side by side.

Each is given ‖x‖ and the spectrum exactly, and is as short as the error allows on a dense model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.sparse
import scipy.sparse.linalg

import qkaczmarz_pl as qk
from qkaczmarz_pl._encoding.block_encoding import node_of
from qkaczmarz_pl._encoding.leaves import leaf
from qkaczmarz_pl._encoding.node import Node
from qkaczmarz_pl._encoding.polynomials import inverse_series, peak
from qkaczmarz_pl._encoding.transform import inverse
from qkaczmarz_pl._gates.base import zeros
from qkaczmarz_pl._gates.circuit import Circuit, lower, relabelled
from qkaczmarz_pl._gates.controlled import (
    FEW_CONTROLS,
    controlled,
    controlled_phase,
    inverted,
    split_controls,
)
from qkaczmarz_pl._gates.counting import Tally
from qkaczmarz_pl._gates.multiplexer import Multiplexer, one_branch
from qkaczmarz_pl._gates.sparse_state import sparse_state
from qkaczmarz_pl._gates.states import subtrees, tree_state
from qkaczmarz_pl._gates.unary import for_each_value
from qkaczmarz_pl._steps.filter import filter_phases

MAX_DENSE_WIRES = 20  # past which a dense tree has no chance


class Oracle(NamedTuple):
    """Gates that take x on `columns`, all else 0, to A x/alpha on `rows`, all else 0."""

    gates: list
    alpha: float
    wires: list
    columns: list
    rows: list
    clean: Sequence = ()  # wires that start and end in |0⟩


class Peer(NamedTuple):
    encoding: qk.BlockEncoding
    success: float


def bits(size):
    return max(1, (size - 1).bit_length())


def pad(values, *sizes):
    return np.pad(values, [(0, size - own) for size, own in zip(sizes, values.shape, strict=True)])


def by_svd(A):
    """The least alpha, ‖A‖. It takes more classical work than solving the system does."""
    node = node_of(qk.algebra.from_matrix(A))
    wires = list(range(node.num_wires))
    return Oracle(node.build(wires), node.alpha, wires, wires[1:], wires[1:])


def by_words(encoding):
    """The linear combination of unitaries that `from_operator` makes."""
    node = node_of(encoding)
    wires, clean = list(range(node.num_wires)), node.paulis.index_wires
    system = wires[-node.in_wires :]
    return Oracle(node.build(wires), node.alpha, wires[clean:], system, system, wires[:clean])


def qsvt(encoding, A, b, x, target):
    """Inversion on that encoding, for b = |0…0⟩, with the loosest polynomial that is good enough."""
    values, vectors = np.linalg.eigh(A)
    least = abs(values).min()
    for error in target * 1.3 ** np.arange(12, -3, -1):
        series = inverse_series(least / encoding.alpha, error)
        series = 0.99 * series / peak(series)
        column = vectors @ (np.polynomial.chebyshev.chebval(values / encoding.alpha, series) * (b @ vectors))
        if np.linalg.norm(column / np.linalg.norm(column) - x / np.linalg.norm(x)) <= target:
            break
    return Peer(qk.BlockEncoding(inverse(node_of(encoding), least, error)[0]), column @ column)


def by_rows(A):
    """alpha = ‖A‖_F, from our own row preparations, chosen by a register of row numbers.

    It gets the cheaper of dense trees in one multiplexer, and sparse rows one after another.
    """
    A, rows, columns = scipy.sparse.csr_array(A), bits(A.shape[0]), bits(A.shape[1])
    wires, lengths = list(range(rows + columns)), pad(scipy.sparse.linalg.norm(A, axis=1), 2**rows)
    clean = [f"node {level}" for level in range(rows)]
    each = in_turn(A, wires[:rows], clean, wires[rows:])
    ways = [([*tree_state(lengths, wires[:rows]), *inverted(each)], clean)]
    if len(wires) <= MAX_DENSE_WIRES:
        trees, roots = subtrees(pad(A.toarray(), 2**rows, 2**columns), wires)
        ways.append(([*tree_state(roots, wires[:rows]), *inverted(trees)], []))
    gates, clean = min(ways, key=lambda way: Tally.of(way[0]).cost().cnots)
    return Oracle(gates, np.linalg.norm(lengths), wires, wires[rows:], wires[:rows], clean)


def in_turn(A, index, clean, system):
    """Each row's sparse preparation where `index` names it."""

    def prepare(number, flag):
        row = A[[number]].sorted_indices()
        if not row.nnz:
            return []
        gates = sparse_state(row.indices.astype(np.int64), row.data / np.linalg.norm(row.data), len(system))
        return [switched(gate, flag) for gate in relabelled(gates, dict(enumerate(system)))]

    return for_each_value(prepare, A.shape[0], index, clean)


def switched(gate, flag):
    """A gate of a real sparse preparation, under a flag. Its target starts in |0⟩, which saves a CNOT."""
    if isinstance(gate, qml.GlobalPhase):
        return qml.PhaseShift(-gate.data[0], flag)
    if isinstance(gate, Multiplexer | qml.RY):
        angles = np.ravel(gate.data[0])
        return Multiplexer(np.append(0 * angles, angles), [flag, *gate.wires], "Y", "before")
    base, controls = split_controls(gate)
    if len(controls) < FEW_CONTROLS:
        return one_branch(base.data[0], [(flag, 1), *controls], base.wires[0], "Y", "before")
    return controlled(base, [(flag, 1), *controls])


def reflection_on_rows(A, b, x, target):
    """On the rows as they are, or brought to one length as ours are, whichever is cheaper."""
    lengths = np.linalg.norm(A, axis=1)
    forms = [(A, b), (A[lengths > 0] / lengths[lengths > 0, None], b[lengths > 0] / lengths[lengths > 0])]
    return min((reflection(by_rows(own), own, side, x, target) for own, side in forms), key=cost)


def cost(peer):
    return round(peer.encoding.resources().cnots / peer.success**0.5)


def by_shifts(weights, size):
    """A constant tridiagonal matrix as three shifts in the Fourier basis. One more wire cuts the ring."""
    before, centre, after = weights
    register = list(range(2, 3 + bits(size)))
    amplitudes = np.array([centre, before, after, 0.0])
    fourier, turns = [], []
    for i, wire in enumerate(register):
        fourier.append(qml.H(wire))
        for k, other in enumerate(register[i + 1 :], 1):
            fourier.append(controlled(qml.PhaseShift(np.pi / 2**k, wire), [(other, 1)]))
        angle = 2 * np.pi / 2 ** (len(register) - i)
        turns += [
            controlled(qml.PhaseShift(sign * angle, wire), [(select, 1)])
            for select, sign in ((1, 1), (0, -1))
        ]
    sizes = np.sqrt(abs(amplitudes))
    gates = [*tree_state(sizes * np.sign(amplitudes), [0, 1]), *fourier, *turns, *inverted(fourier)]
    gates += inverted(tree_state(sizes, [0, 1]))
    return Oracle(gates, abs(amplitudes).sum(), [0, 1, *register], register[1:], register[1:])


def reflection_model(A, b, x, alpha, target):
    """The start vector, the filter's width, its fewest round trips and their success, on a dense matrix."""
    values = np.linalg.svd(A, compute_uv=False)
    rank = np.linalg.matrix_rank(A)
    start = np.eye(A.shape[1])[0] if rank == A.shape[1] else A[0] / np.linalg.norm(A[0])
    goal = np.concatenate([b, np.linalg.norm(x) * (A @ start)])
    doubled = np.kron(np.eye(2), A)
    _, found, right = np.linalg.svd(doubled - np.outer(goal, goal @ doubled) / (goal @ goal))
    shrink, found = (values[rank - 1] / alpha) ** 2, pad(found, len(right)) / alpha
    shrink = min(shrink, 1 - 1e-6)  # nearer to 1, the model loses its digits
    along, angles = (
        right[:, len(x) :] @ start,
        np.arccosh(np.sqrt(np.maximum(0, 1 - found**2) / (1 - shrink)) + 0j),
    )
    for trips in range(1, 10**6, 2):
        f = np.cosh(trips * angles).real / np.cosh(trips * np.arctanh(shrink**0.5))
        kept = (right.T @ ((2 * f**2 - 1) * along))[: len(x)]
        if np.linalg.norm(kept / np.linalg.norm(kept) - x / np.linalg.norm(x)) <= target:
            return start, shrink, trips, kept @ kept
    raise ValueError("The filter does not reach the target.")


def kernel_reflection(oracle, b, image, start, shrink, trips, success):
    """Dalzell's solver, arXiv:2406.12086: reflect |1⟩|start⟩ about the kernel of (1 − |g⟩⟨g|)(1 ⊗ A).

    g is b on top of `image` = ‖x‖·A·start, so that kernel holds (x, ‖x‖·start). The wires "spare" and "half"
    come on top of the oracle's. b may be a pair: one number, and the size of a constant right-hand side.
    """
    rows, columns = oracle.rows, oracle.columns
    if not isinstance(b, tuple) and np.count_nonzero(b) + np.count_nonzero(image) < len(b) / 2:
        goal = np.concatenate([pad(v, 2 ** len(rows)) for v in (b, image)])
        places = np.flatnonzero(goal)
        gates = sparse_state(places, goal[places] / np.linalg.norm(goal), 1 + len(rows))
        dense_load = tree_state(goal, ["half", *rows])
        sparse_load = relabelled(gates, dict(enumerate(["half", *rows])))
        load = min(dense_load, sparse_load, key=lambda gates: Tally.of(gates).cost().cnots)
    elif isinstance(b, tuple):  # the image has two entries then
        split = 2 * np.arctan2(np.linalg.norm(image), b[0] * b[1] ** 0.5)
        load = [qml.RY(split, "half"), *(controlled(qml.H(wire), [("half", 0)]) for wire in rows)]
        load.append(controlled(qml.RY(2 * np.arctan2(image[1], image[0]), rows[-1]), [("half", 1)]))
    else:
        load = tree_state(np.concatenate([pad(v, 2 ** len(rows)) for v in (b, image)]), ["half", *rows])
    call = lower([*oracle.gates, *inverted(load)])
    first = [] if start is None or start[0] == 1 else tree_state(pad(start, 2 ** len(columns)), columns)
    first = [qml.X("half"), *first, qml.GlobalPhase(np.pi)]

    def phase(angle, wires):
        both = controlled_phase(angle, zeros(wires)), [controlled(qml.RZ(-2 * angle, "spare"), zeros(wires))]
        return min(both, key=lambda gates: Tally.of(gates).cost().cnots)

    def between(k, angle):
        """After a call, what counts as kept is all that the block does not hold."""
        if k % 2:
            return phase(angle, [wire for wire in oracle.wires if wire not in columns])
        others = [wire for wire in oracle.wires if wire not in rows]
        return [*phase(-angle, others), *phase(angle, ["half", *oracle.wires]), qml.GlobalPhase(-angle)]

    order = [
        "spare",
        *oracle.clean,
        *(wire for wire in oracle.wires if wire not in columns),
        "half",
        *columns,
    ]

    def build(wires):
        turns, forward = filter_phases(trips, shrink) + np.pi, Circuit(call, order[1:], "A")
        calls, gates = (forward, forward.adjoint()), list(first)
        for k, angle in enumerate([*turns, np.pi, *-turns[::-1]]):
            gates += [calls[k % 2], *between(k, angle)]
        return relabelled([*gates, calls[1]], dict(zip(order, wires, strict=True)))

    tally = Tally.of(first) + Tally.of(call) * (2 * trips)
    tally += Tally.of(between(0, 1.0)) * trips + Tally.of(between(1, 1.0)) * (trips - 1)
    node = Node(1.0, (2 ** len(columns), 1), len(order), build, tally, "Reflection")
    return Peer(qk.BlockEncoding(node), success)


def reflection(oracle, A, b, x, target):
    start, *filter_ = reflection_model(A, b, x, oracle.alpha, target)
    is_constant = (b == b[0]).all() and np.count_nonzero(A @ start) <= 2 and len(b) == 2 ** len(oracle.rows)
    given = (b[0], len(b)) if is_constant else b
    return kernel_reflection(oracle, given, np.linalg.norm(x) * (A @ start), start, *filter_)


def hhl(A, b, x, target, most_bits=20):
    """Harrow, Hassidim and Lloyd, from `qml.QFT` and `qml.DiagonalQubitUnitary`, or None past `most_bits`.

    Like the dense encoding, it gets the SVD for free: phase estimation runs on the singular values.
    """
    width = bits(max(A.shape))
    left, values, right = np.linalg.svd(pad(A, 2**width, 2**width))
    along, is_live = left.T @ pad(b, 2**width), values > 1e-12 * values[0]
    least = values[is_live][-1]
    for count in range(2, most_bits + 1):
        ticks, span = np.arange(2**count), values[0] * (4 / 3)
        read = np.minimum(1, least / span * 2**count / np.maximum(ticks, 1e-9))
        gains = [
            abs(np.fft.fft(np.exp(2j * np.pi * ticks * v / span))) ** 2 @ read / 4**count for v in values
        ]
        kept = (right.T @ (along * gains))[: len(x)] / np.linalg.norm(b)
        if np.linalg.norm(kept / np.linalg.norm(kept) - x / np.linalg.norm(x)) <= target:
            break
    else:
        return None
    clock, system = list(range(1, count + 1)), list(range(count + 1, count + 1 + width))
    estimate = [qml.H(wire) for wire in clock]
    for power, wire in enumerate(reversed(clock)):
        turns = np.exp(2j * np.pi * 2**power * np.concatenate([0 * values, values]) / span)
        estimate.append(qml.DiagonalQubitUnitary(turns, [wire, *system]))
    estimate = lower([*estimate, qml.adjoint(qml.QFT(clock))])
    gates = [*tree_state(along, system), *estimate, Multiplexer(2 * np.arccos(read), [*clock, 0])]
    gates += [*inverted(estimate), qml.QubitUnitary(right.T, system)]
    return Peer(qk.BlockEncoding(leaf(gates, system[-1] + 1, (len(x), 1), 1.0, "HHL")), kept @ kept)
