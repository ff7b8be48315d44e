"""Permutations of a register's index. The first wire is its highest bit."""

from collections.abc import Sequence

import numpy as np
import pennylane as qml

from .base import Controls, Operator, Wire
from .controlled import controlled, inverted
from .shallow import joined, toggle


def add(
    amount: int, wires: Sequence[Wire], clean: Sequence[Wire] = (), controls: Controls = ()
) -> list[Operator]:
    """Add a constant, modulo the register's size, where the controls fire.

    On n wires that takes 2n(n − 1) CNOTs in the Fourier basis. With n − 2 clean wires, adding ±1 takes 7n.
    """
    if not (amount := amount % 2 ** len(wires)):
        return []
    if amount % 2 == 0:
        return add(amount // 2, wires[:-1], clean, controls)
    if amount in (1, 2 ** len(wires) - 1) and not controls and len(clean) >= len(wires) - 2:
        return _increment(wires, clean) if amount == 1 else inverted(_increment(wires, clean))
    fourier = []
    for i, wire in enumerate(wires):
        fourier.append(qml.H(wire))
        for k, other in enumerate(wires[i + 1 :], 1):
            fourier.append(controlled(qml.PhaseShift(np.pi / 2**k, wire), [(other, 1)]))
    periods = [2 ** (len(wires) - i) for i in range(len(wires))]
    turns = [
        qml.PhaseShift(2 * np.pi * (amount % p / p), wire) for p, wire in zip(periods, wires, strict=True)
    ]
    return [*fourier, *(controlled(turn, controls) for turn in turns), *inverted(fourier)]


def rotate(amount: int, modulus: int, wires: Sequence[Wire], clean: Sequence[Wire] = ()) -> list[Operator]:
    """Add a small constant, modulo a number, to the indices below that number."""
    size, gates = 2 ** len(wires), []
    for k in range(1, amount + 1) if modulus < size else ():
        gates += _exchange(modulus - k, size - k, wires)  # those that wrap go to the register's end
    return gates + add(amount, wires, clean)


def compact(length: int, outer: Sequence[Wire], wires: Sequence[Wire]) -> list[Operator]:
    """Close the gaps between runs of `length` indices, one for each value of the `outer` wires.

    `wires` are the bits below those. Neighbouring groups of runs join in turn: the lower group moves
    up to the upper one, and both move down.
    """
    gates, lower = [], list(wires)
    for level, wire in enumerate(reversed(outer)):
        gap = (2 ** len(wires) - length) << level
        gates += add(gap, lower, controls=[(wire, 0)]) + add(-gap, [wire, *lower])
        lower.insert(0, wire)
    return gates


def increment(wires: Sequence[Wire], clean: Sequence[Wire]) -> list[Operator]:
    """Add 1 in 7 to 18 CNOTs a bit, with two or more clean wires. One that was not clean is restored too.

    The upper bits change only where the lower ones are all 1, so there those can hold the carries.
    """
    if len(clean) >= len(wires) - 2:
        return _increment(wires, clean)
    cut = min(len(wires) // 2, len(wires) - len(clean) - 2)
    bits, lower, (switch, helper) = list(reversed(wires[:cut])), wires[cut:], clean[:2]
    join, controls = joined([(wire, 1) for wire in lower], helper)
    flipped = {gate.wires[-1] for gate in join}
    join.append(toggle(controls, switch))
    carries = [(bits[0], 1), *((wire, int(wire in flipped)) for wire in lower[: max(0, cut - 2)])]
    joins = [toggle([carries[k - 1], (bits[k], 1)], carries[k][0]) for k in range(1, len(carries))]
    gates = [*join, *joins]
    for k in range(cut - 1, 0, -1):
        gates += [
            controlled(qml.X(bits[k]), [(switch, 1), carries[k - 1]]),
            *inverted(joins[max(0, k - 2) : k - 1]),
        ]
    return [*gates, qml.CNOT([switch, bits[0]]), *inverted(join), *increment(lower, clean)]


def _increment(wires: Sequence[Wire], clean: Sequence[Wire]) -> list[Operator]:
    """Each clean wire holds a carry. They are used and cleared from the top down."""
    bits = list(reversed(wires))
    carries = [bits[0], *clean[: max(0, len(bits) - 2)]]
    joins = [toggle([(carries[k - 1], 1), (bits[k], 1)], carries[k]) for k in range(1, len(carries))]
    gates = list(joins)
    for k in range(len(bits) - 1, 0, -1):
        gates += [qml.CNOT([carries[k - 1], bits[k]]), *inverted(joins[max(0, k - 2) : k - 1])]
    return [*gates, qml.X(bits[0])]


def _exchange(first: int, second: int, wires: Sequence[Wire]) -> list[Operator]:
    """Swap two indices. CNOTs first make them differ in one bit."""
    bit = {wire: 1 << place for place, wire in enumerate(reversed(wires))}
    pivot, *others = [wire for wire in wires if (first ^ second) & bit[wire]]
    still = second if first & bit[pivot] else first
    frame = [qml.CNOT([pivot, wire]) for wire in others]
    controls = [(w, int(still & bit[w] > 0)) for w in wires if w != pivot]
    return [*frame, controlled(qml.X(pivot), controls), *frame]
