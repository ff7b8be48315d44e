"""Classical logic at logarithmic depth, on scratch wires that start in |0⟩. Undo it with `inverted`."""

from collections.abc import Iterator, Sequence

import numpy as np
import pennylane as qml

from .base import Controls, Operator, Wire
from .controlled import FEW_CONTROLS, controlled
from .multiplexer import one_branch


def fan_out(wire: Wire, count: int, scratch: Iterator[Wire]) -> tuple[list[Operator], list[Wire]]:
    """Gates after which `count` wires hold the bit of `wire`, and those wires, itself first."""
    gates, copies = [], [wire]
    while len(copies) < count:
        for source in copies[: count - len(copies)]:
            copies.append(next(scratch))
            gates.append(qml.CNOT([source, copies[-1]]))
    return gates, copies


def parity(wires: Sequence[Wire]) -> list[Operator]:
    """Gates that leave the parity of the wires on the first."""
    gates = []
    while len(wires) > 1:
        gates += [qml.CNOT([odd, even]) for even, odd in zip(wires[0::2], wires[1::2], strict=False)]
        wires = wires[0::2]
    return gates


def conjunction(controls: Controls, scratch: Iterator[Wire]) -> tuple[list[Operator], Controls]:
    """Gates that reduce the controls to at most two, and those. It takes len(controls) − 2 scratch wires."""
    gates, pending = [], list(controls)
    while len(pending) > 2:
        wire = next(scratch)
        gates.append(controlled(qml.RY(np.pi, wire), pending[:2]))
        pending = [*pending[2:], (wire, 1)]
    return gates, pending


def narrowed(controls: Controls, clean: Sequence[Wire]) -> tuple[list[Operator], Controls]:
    """Gates that join controls on clean wires while that saves CNOTs, and the controls that are left.

    A join and its inverse take 6 CNOTs, where a control of a wide rotation takes 16.
    """
    gates, pending = [], list(controls)
    for wire in clean[: max(0, len(controls) - 3)]:
        gates.append(toggle(pending[:2], wire))
        pending = [*pending[2:], (wire, 1)]
    return gates, pending


def toggle(controls: Controls, target: Wire) -> Operator:
    """A Toffoli in 3 CNOTs, up to signs that its inverse takes back."""
    return one_branch(np.pi, controls, target, "Y", "before")


def joined(controls: Controls, helper: Wire) -> tuple[list[Operator], Controls]:
    """Gates that reduce many controls to two with one clean wire, at 3 CNOTs each, and those two.

    Once a pair is joined, its wires have known values wherever that result is true. So they can hold the
    next results (Khattar and Gidney, arXiv:2407.17966).
    """
    if len(controls) <= FEW_CONTROLS:
        return [], controls
    gates, results, spare, pending, (wire, value) = [], [], [], list(controls), (helper, 0)
    while len(pending) > 1:
        first, second, *pending = pending
        gates.append(toggle([first, second], wire))
        results.append((wire, 1 - value))
        spare.append(first)
        wire, value = second
    results += pending
    while len(results) > 2:
        *results, first, second = results
        wire, value = spare[len(results) - 1]
        gates.append(toggle([first, second], wire))
        results.append((wire, 1 - value))
    return gates, results
