"""Iterative amplitude estimation (Grinko and others, arXiv:1912.05559), with the sign.

A Hadamard test turns the real part a of ⟨0|V|0⟩ into the chance sin²θ = (1 + a)/2 that its wire is 0. After
k rounds of Grover's iteration that chance is sin²((2k + 1)θ), which tells θ that many times more finely.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.special

from .._encoding.node import Node, Switched, Wires
from .._gates.base import Operator, Wire, unqueued, zeros
from .._gates.circuit import Circuit, lower
from .._gates.controlled import controlled, controlled_phase
from .._gates.counting import Tally

_SHOTS = 48  # in a batch: about the fewest that let the number of rounds double at once

Draw = Callable[[int, int], int]  # from the rounds and the shots, how many of those gave 0


class Interval(NamedTuple):
    """An estimate of a, the half-width of its confidence interval, and the runs of V or its inverse."""

    value: float
    margin: float
    calls: int


def estimate(draw: Draw, error: float, risk: float) -> Interval:
    """a to within `error`, but for a chance of `risk`."""
    low, high = 0.0, 0.5  # bounds on 2θ, in turns
    scale = 1  # 2k + 1
    hits = shots = calls = 0
    share = risk / max(1, math.ceil(math.log2(1 / error)))
    while (margin := (math.cos(2 * math.pi * low) - math.cos(2 * math.pi * high)) / 2) > error:
        if (longer := _next_scale(low, high, scale, error)) > scale:
            scale, hits, shots = longer, 0, 0
        hits, shots, calls = hits + draw(scale // 2, _SHOTS), shots + _SHOTS, calls + scale * _SHOTS
        chances = _clopper_pearson(hits, shots, share)
        half, angles = math.floor(scale * (low + high)), np.arccos(1 - 2 * chances) / (2 * np.pi)
        first, second = ((half + 1) / 2 - angles[::-1] if half % 2 else half / 2 + angles) / scale
        low, high = float(first), float(second)
    return Interval(-(math.cos(2 * math.pi * low) + math.cos(2 * math.pi * high)) / 2, margin, calls)


def _clopper_pearson(hits: int, shots: int, risk: float) -> np.ndarray:
    low = scipy.special.betaincinv(hits, shots - hits + 1, risk / 2) if hits else 0.0
    return np.array(
        [low, scipy.special.betaincinv(hits + 1, shots - hits, 1 - risk / 2) if hits < shots else 1.0]
    )


def _next_scale(low: float, high: float, scale: int, error: float) -> int:
    """The largest odd factor, at least twice the last, that keeps the interval within one half turn."""
    most = int(min(0.5 / (high - low), max(2 * scale + 1, 1 / error)))
    for first in range(most - 1 + most % 2, 2 * scale - 1, -2048):
        scales = np.arange(first, max(first - 2048, 2 * scale - 1), -2)
        if len(fits := scales[np.floor(2 * scales * low + 1e-12) + 1 >= 2 * scales * high - 1e-12]):
            return int(fits[0])
    return scale


def by_law(part: float, rng: np.random.Generator) -> Draw:
    """The counts that those circuits give for this a."""
    angle = math.acos(-np.clip(part, -1, 1)) / 2
    return lambda rounds, shots: int(rng.binomial(shots, math.sin((2 * rounds + 1) * angle) ** 2))


def switched(node: Node) -> Switched:
    """The node's circuit under one control. By default every gate gets it."""

    def build(wires: Wires, control: Wire) -> list[Operator]:
        return [qml.ctrl(node.on(wires), control)]

    return node.switched or Switched(build, node.tally.controlled(1))


def projected(node: Node, column: Node, places: Sequence[int]) -> Node:
    """The number ⟨column|node⟩, as a circuit. The column's entries are on the node's wires at `places`."""
    extra = column.num_wires - len(places)
    first = switched(node)

    def undo(wires: Wires) -> Operator:
        return column.on([*wires[:extra], *(wires[extra + place] for place in places)]).adjoint()

    def build_switched(wires: Wires, control: Wire) -> list[Operator]:
        return [*first.build(wires[extra:], control), qml.ctrl(undo(wires), control)]

    return Node(
        1.0,
        (1, 1),
        extra + node.num_wires,
        lambda wires: [node.on(wires), undo(wires)],
        node.tally + column.tally,
        "V",
        sample=node.sample,
        switched=Switched(build_switched, first.tally + column.tally.controlled(1)),
    )


@unqueued
def sandwiched(node: Node, matrix: Node, places: Sequence[int], width: int) -> Node:
    """The number ⟨node|matrix|node⟩, as a circuit. `width` wires hold x, and the matrix acts on `places`.

    The node's circuit and its inverse cancel, so a control need reach only what is between them.
    """
    extra = 1 + matrix.num_wires - len(places)

    def marking(wires: Wires) -> list[Operator]:
        """Raise the first wire where the node's own post-selection has failed."""
        ancillas = zeros(wires[extra : len(wires) - width])
        return [qml.RY(np.pi, wires[0]), controlled(qml.RY(-np.pi, wires[0]), ancillas)]

    def build(wires: Wires, control: Wire | None = None) -> list[Operator]:
        state = node.on(wires)
        middle = [*marking(wires), matrix.on([*wires[1:extra], *(wires[extra + place] for place in places)])]
        return [state, *(middle if control is None else lower(middle, [(control, 1)])), state.adjoint()]

    num_wires = extra + node.num_wires
    between = matrix.tally + Tally.of(marking(list(range(num_wires))))
    under_control = Switched(build, node.tally * 2 + between.controlled(1))
    tally = node.tally * 2 + between
    return Node(1.0, (1, 1), num_wires, build, tally, "V", sample=node.sample, switched=under_control)


@unqueued
def grover(number: Node, is_imaginary: bool, rounds: int) -> Node:
    """The Hadamard test of a circuit's first amplitude, with that many rounds. Its wire is the last."""
    test = number.num_wires
    inner = switched(number)
    turn = [qml.PhaseShift(-np.pi / 2, test)] * is_imaginary
    between = [qml.PhaseShift(np.pi, test)], controlled_phase(np.pi, zeros(range(test + 1)))

    def build(wires: Wires) -> list[Operator]:
        once = Circuit([qml.H(test), *inner.build(wires[:-1], test), *turn, qml.H(test)], wires, "Test")
        return [once, *[*between[0], once.adjoint(), *between[1], once] * rounds]

    once = inner.tally + Tally.of([qml.H(test), *turn, qml.H(test)])
    tally = once * (2 * rounds + 1) + Tally.of(between[0] + between[1]) * rounds
    advice = "Allow a larger error, or leave out simulation and device to draw the counts from the amplitude."
    return Node(1.0, (2, 1), test + 1, build, tally, "Grover", advice=advice, sample=number.sample)
