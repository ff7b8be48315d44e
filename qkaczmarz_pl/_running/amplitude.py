"""Iterative amplitude estimation (Grinko and others, arXiv:1912.05559), with the sign.

A Hadamard test turns the real part a of ⟨0|V|0⟩ into the chance sin²θ = (1 + a)/2 that its wire is 0. After
k rounds of Grover's iteration that chance is sin²((2k + 1)θ), which tells θ that many times more finely.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.special

from .._encoding.node import Node, Wires
from .._gates.base import Operator, unqueued, zeros
from .._gates.circuit import Circuit
from .._gates.controlled import controlled_phase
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
    low, high, scale, hits, shots, calls = 0.0, 0.5, 1, 0, 0, 0  # 2θ in turns, and 2k + 1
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


@unqueued
def grover(node: Node, after: list[Operator], is_imaginary: bool, rounds: int) -> Node:
    """The Hadamard test of a node's circuit and then `after`, with that many rounds. Its wire is the last."""
    test = node.num_wires
    turn = [qml.PhaseShift(-np.pi / 2, test)] * is_imaginary
    between = [qml.PhaseShift(np.pi, test)], controlled_phase(np.pi, zeros(range(test + 1)))

    def build(wires: Wires) -> list[Operator]:
        inner = Circuit([node.on(wires[:-1]), *after], wires[:-1], "V")
        once = Circuit([qml.H(test), qml.ctrl(inner, test), *turn, qml.H(test)], wires, "Test")
        return [once, *[*between[0], once.adjoint(), *between[1], once] * rounds]

    once = (node.tally + Tally.of(after)).controlled(1) + Tally.of([qml.H(test), *turn, qml.H(test)])
    tally = once * (2 * rounds + 1) + Tally.of(between[0] + between[1]) * rounds
    advice = "Allow a larger error, or leave out simulation and device to draw the counts from the amplitude."
    return Node(1.0, (2, 1), test + 1, build, tally, "Grover", advice=advice)
