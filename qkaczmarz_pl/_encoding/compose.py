"""Adjoints, products, tensor products and linear combinations of block encodings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued, zeros
from .._gates.circuit import lower
from .._gates.controlled import controlled, inverted
from .._gates.counting import Tally
from .._gates.states import tree_state
from .._gates.stock import LoweredSelect, Product
from .._support.arrays import (
    Array,
    Scalar,
    is_traced,
    magnitude,
    namespace,
    padded,
    real_if_possible,
    wires_for,
)
from .labels import shared_labels
from .leaves import unitary, zero
from .node import Node, Wires, advice_of, head, sample_of, tail


def adjoint(a: Node) -> Node:
    """A†."""
    return replace(
        a.derived(),
        shape=a.shape[::-1],
        build=lambda wires: [qml.adjoint(a.on(wires))],
        title=f"{a.title}†",
        paulis=a.paulis and a.paulis.adjoint(),
    )


def product(a: Node, b: Node) -> Node:
    """A·B. The two share only the wires of the inner index, so that B's ancillas stay untouched."""
    if a.shape[1] != b.shape[0]:
        raise ValueError(
            f"Cannot multiply shapes {a.shape} and {b.shape}: {a.shape[1]} columns meet {b.shape[0]} rows. "
            "Take the adjoint of one operand, or use kron."
        )
    wires: Wires = list(range(a.num_wires + b.num_wires - a.in_wires))
    a_wires, b_wires = tail(wires, a.num_wires), head(wires, a.num_wires) + tail(wires, a.in_wires)
    shape = a.shape[0], b.shape[1]
    result = _pair(a, a_wires, b, b_wires, tail(b_wires, b.in_wires), shape, "product")
    return replace(result, labels=shared_labels([a.labels, b.labels], wires_for(max(shape))))


def kron(a: Node, b: Node) -> Node:
    """A ⊗ B, in the index order of `numpy.kron`."""
    wires: Wires = list(range(a.num_wires + b.num_wires))
    a_out, b_out = tail(head(wires, b.out_wires), a.out_wires), tail(wires, b.out_wires)
    ancillas = head(wires, a.out_wires + b.out_wires)
    split = a.num_wires - a.out_wires
    a_wires, b_wires = ancillas[:split] + a_out, ancillas[split:] + b_out
    inputs = tail(a_wires, a.in_wires) + tail(b_wires, b.in_wires)
    # Each index of A starts a whole register of B's. Where B does not fill it, a permutation closes the gaps.
    rows, columns = (_used(a.shape[side], b.shape[side]) for side in (0, 1))
    result = _pair(a, a_wires, b, b_wires, inputs, (rows[-1] + 1, columns[-1] + 1), "kron")
    if isinstance(rows, list):
        result = product(_selection(rows), result)
    if isinstance(columns, list):
        result = product(result, adjoint(_selection(columns)))
    return result


@unqueued
def scale(factor: Scalar, a: Node) -> Node:
    """factor · A. Its magnitude goes into alpha, and its phase into the circuit."""
    if a.is_zero or (not is_traced(factor) and factor == 0):
        return zero(a.shape)
    if a.scaled is not None:
        factor, a = factor * a.scaled[0], a.scaled[1]
    positive = not is_traced(factor) and np.angle(factor) == 0
    phase = [] if positive else [qml.GlobalPhase(-namespace(factor).angle(factor))]
    simulate = a.simulate

    def turned() -> Array:
        assert simulate is not None
        return simulate() * factor / magnitude(factor)

    return replace(
        a.derived(),
        paulis=a.paulis and a.paulis.scaled(factor),
        simulate=simulate and turned,
        alpha=magnitude(factor) * a.alpha,
        error=magnitude(factor) * a.error,
        build=lambda wires: [*a.build(wires), *phase],
        tally=a.tally + Tally.of(phase),
        scaled=(factor, a),
    )


@unqueued
def combination(weights: Sequence[Scalar], nodes: Sequence[Node]) -> Node:
    """Σ w_i A_i, with alpha = Σ |w_i| α_i. Only one term acts at a time, so all share their ancillas."""
    if len({node.shape for node in nodes}) > 1:
        shapes = " and ".join(str(node.shape) for node in nodes)
        raise ValueError(f"Cannot add the shapes {shapes}. All terms of a sum need the same shape.")
    scaled = [scale(weight, node) for weight, node in zip(weights, nodes, strict=True)]
    scaled = [term for term in scaled if not term.is_zero]
    if len(scaled) < 2:
        return scaled[0] if scaled else zero(nodes[0].shape)
    factors, terms = zip(*(term.scaled for term in scaled if term.scaled), strict=True)
    xp = namespace(*factors, *(term.alpha for term in scaled))
    alphas, width = xp.asarray([term.alpha for term in scaled]), wires_for(len(terms))
    sizes = padded(xp.sqrt(alphas / alphas.sum()), 2**width)
    signs = padded(xp.asarray([factor / magnitude(factor) for factor in factors]), 2**width)

    def build(wires: Wires) -> list[Operator]:
        select = LoweredSelect([term.on(wires) for term in terms], wires[:width])
        prepare, plain = (tree_state(state, wires[:width], slack=False) for state in (signs * sizes, sizes))
        return [*prepare, select, *inverted(plain)]

    mixers = _mixer_tally(width, np.iscomplexobj(real_if_possible(signs))) + _mixer_tally(width, False)
    return Node(
        alphas.sum(),
        nodes[0].shape,
        width + max(term.num_wires for term in terms),
        build,
        sum((term.tally for term in terms), Tally()).controlled(width) + mixers,
        "sum",
        error=sum(term.error for term in scaled),
        row_error=max(term.row_error for term in terms),
        advice=advice_of(*terms),
        labels=shared_labels([node.labels for node in nodes], wires_for(max(nodes[0].shape))),
        sample=None
        if (part := sample_of(*terms)) is None
        else lambda: lower(part(), zeros(range(-width, 0))),
    )


def reordered(a: Node, places: Sequence[int]) -> Node:
    """A column whose k-th wire is moved to `places[k]`. It starts from |0…0⟩, so that takes no gate."""
    width = len(places)
    simulate = a.simulate

    def build(wires: Wires) -> Sequence[Operator]:
        register = tail(wires, width)
        return a.build([*head(wires, width), *(register[place] for place in places)])

    def moved() -> Array:
        assert simulate is not None
        return np.moveaxis(np.reshape(simulate(), (2,) * width), range(width), places).ravel()

    return replace(a.derived(), build=build, simulate=simulate and moved, labels=None)


@unqueued
def on_one_register(a: Node) -> Node:
    """The same matrix with zeros up to a square whose side is a power of two, and at least 2.

    Where one side has fewer wires, a new ancilla is raised unless the wires that it lacks are 0.
    """
    width = max(1, a.in_wires, a.out_wires)
    square = 2**width, 2**width
    if a.in_wires == a.out_wires == width:
        return replace(a, shape=square)

    def checks(wires: Wires) -> tuple[list[Operator], list[Operator]]:
        register = tail(wires, width)
        found = []
        for ancilla, used in ((wires[0], a.in_wires), (wires[1], a.out_wires)):
            unused = zeros(head(register, used))
            found.append(
                [qml.RY(np.pi, ancilla), controlled(qml.RY(-np.pi, ancilla), unused)] if unused else []
            )
        return found[0], found[1]

    def build(wires: Wires) -> list[Operator]:
        before, after = checks(wires)
        return [*before, a.on(wires), *after]

    wires: Wires = list(range(2 + max(a.num_wires, width)))
    tally = a.tally + Tally.of(gate for gates in checks(wires) for gate in gates)
    return replace(a.derived(), shape=square, num_wires=len(wires), build=build, tally=tally, depth=None)


@cache
def _mixer_tally(width: int, is_complex: bool) -> Tally:
    return Tally.of(tree_state(np.full(2**width, 1j if is_complex else 1.0), range(width), slack=False))


@unqueued
def _pair(
    a: Node, a_wires: Wires, b: Node, b_wires: Wires, inputs: Wires, shape: tuple[int, int], title: str
) -> Node:
    """B and then A, on the given positions. Swaps first bring the input from the last wires to `inputs`."""
    if a.is_zero or b.is_zero:
        return zero(shape)
    positions: Wires = list(range(len({*a_wires, *b_wires})))
    swaps, places = [], tail(positions, len(inputs))
    for bit, goal in enumerate(inputs):
        if (place := places[bit]) != goal:
            swaps.append((place, goal))
            places = [{place: goal, goal: place}.get(p, p) for p in places]

    def build(wires: Wires) -> list[Operator]:
        label = dict(zip(positions, wires, strict=True))
        both = Product(a.on([label[p] for p in a_wires]), b.on([label[p] for p in b_wires]))
        return [*(qml.SWAP([label[p] for p in pair]) for pair in swaps), both]

    return Node(
        a.alpha * b.alpha,
        shape,
        len(positions),
        build,
        a.tally + b.tally + Tally.of(lower(qml.SWAP(pair) for pair in swaps)),
        title,
        error=_error_of_product(a, b),
        row_error=max(a.row_error, b.row_error),
        advice=advice_of(a, b),
        sample=sample_of(a, b),
    )


def _error_of_product(a: Node, b: Node) -> Scalar:
    """An exact factor adds nothing, even beside one whose error is infinite."""
    errors = [node.error for node in (a, b) if is_traced(node.error) or node.error]
    of_both = errors[0] * errors[1] if len(errors) == 2 else 0.0
    return a.alpha * b.error + b.alpha * a.error + of_both


def _used(outer: int, inner: int) -> Sequence[int]:
    """The positions of a Kronecker index whose inner part has a whole register: a list if they have gaps."""
    register = 2 ** wires_for(inner)
    if inner == register or outer == 1:
        return range(outer * inner)
    return [i * register + j for i in range(outer) for j in range(inner)]


def _selection(positions: Sequence[int]) -> Node:
    """A permutation that moves the positions to the front.

    It is not zero in its padding, so it may only meet an operand that is zero at all other positions.
    """
    size = 2 ** wires_for(positions[-1] + 1)
    order = [*positions, *sorted(set(range(size)) - set(positions))]
    return replace(unitary(np.eye(size)[order]), shape=(len(positions), positions[-1] + 1))
