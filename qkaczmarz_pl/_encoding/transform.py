"""Transformations of a block encoding's singular values."""

import math
from dataclasses import replace

import numpy as np
import pennylane as qml

from .._gates.base import Operator, unqueued, zeros
from .._gates.circuit import Circuit, lower
from .._gates.controlled import controlled, controlled_phase
from .._gates.counting import Tally
from .._gates.phases import peak, symmetric_phases
from .._gates.stock import LoweredQSVT
from .compose import adjoint
from .node import Node, Wires, head
from .polynomials import gain_series, inverse_series


def amplified(a: Node, gain: float, margin: float, error: float, norm: float) -> Node:
    """The same matrix with alpha/gain. `norm` bounds the norm of what the circuit encodes."""
    node = _qsvt(a, gain_series(gain, margin, error), "amplify")
    return replace(node, alpha=a.alpha / gain, error=a.error + error * norm)


def inverse(a: Node, smallest: float, error: float) -> tuple[Node, int]:
    """The pseudo-inverse and the polynomial's degree. `smallest` bounds the nonzero singular values."""
    series = inverse_series(smallest / float(a.alpha), error)
    height = peak(series) / 0.99
    # Wedin's bound for a perturbation that keeps the rank.
    inherited = 2 * a.error / smallest / (smallest - a.error) if a.error < smallest else math.inf
    node = _qsvt(adjoint(a), series / height, "inverse")
    return replace(node, alpha=height / a.alpha, error=error / smallest + inherited), len(series) - 1


@unqueued
def amplitude_amplified(a: Node, probability: float, rounds: int) -> Node:
    """A column after rounds of Grover's iteration, which turn its amplitude sin θ into sin (2k + 1)θ."""
    angle = math.asin(math.sqrt(probability))
    factor = math.sin((2 * rounds + 1) * angle) / math.sin(angle)

    def reflections(wires: Wires) -> tuple[list[Operator], list[Operator]]:
        ancillas = zeros(head(wires, a.out_wires))
        # RY(2π) = −1 on any other wire is a sign at linear cost.
        kept = [controlled(qml.RY(2 * np.pi, wires[-1]), ancillas)] if a.out_wires else None
        start = controlled_phase(np.pi, zeros(wires))
        return kept or start, start

    # Each round is −U R U† R, and the result must not flip with the sign of the factor either.
    sign = [qml.GlobalPhase(np.pi)] if (rounds % 2 == 1) != (factor < 0) else []

    def build(wires: Wires) -> list[Operator]:
        (kept, start), once = reflections(wires), a.on(wires)
        return [once, *[*kept, qml.adjoint(once), *start, once] * rounds, *sign]

    kept, start = reflections(list(range(a.num_wires)))
    tally = a.tally * (2 * rounds + 1) + Tally.of(kept + start) * rounds + Tally.of(sign)
    between = Tally.of(kept + start).cost().depth * rounds
    depth = None if a.depth is None else a.depth * (2 * rounds + 1) + between
    return replace(_derived(a, "Grover"), alpha=a.alpha / abs(factor), build=build, tally=tally, depth=depth)


@unqueued
def _qsvt(a: Node, series: np.ndarray, title: str) -> Node:
    """An odd polynomial of the block. One more wire runs the phases with both signs, for the real part."""
    phases = symmetric_phases(series)
    # From e^(iθX) signals to reflections, and from −Im to Re.
    degree = len(phases) - 1
    phases -= np.pi / 2
    phases[[0, -1]] += np.pi / 4
    phases[0] += (degree + 1) * np.pi / 2

    def projector(angle: float, wires: Wires, kept: int) -> list[Operator]:
        ancillas = zeros(head(wires[1:], kept))
        return [qml.RZ(2 * angle, wires[0]), controlled(qml.RZ(-4 * angle, wires[0]), ancillas)]

    def build(wires: Wires) -> list[Operator]:
        sides = (a.in_wires, a.out_wires)
        turns = [Circuit(projector(angle, wires, sides[k % 2]), wires, "Π") for k, angle in enumerate(phases)]
        return [qml.H(wires[0]), LoweredQSVT(a.on(wires), turns), qml.H(wires[0])]

    wires: Wires = list(range(a.num_wires + 1))
    turns = Tally.of(lower(projector(0.0, wires, a.in_wires) + projector(0.0, wires, a.out_wires)))
    tally = a.tally * degree + turns * (len(phases) // 2) + Tally.of([qml.H(0)]) * 2
    return replace(_derived(a, title), num_wires=len(wires), build=build, tally=tally)


def _derived(a: Node, title: str) -> Node:
    return replace(a.derived(), title=title, depth=None)
