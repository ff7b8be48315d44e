"""Discard the flag coherently, with ⌈log₂(T + 1)⌉ wires and a few CNOTs a step on average.

Two circuits that share their ancillas multiply if, between them, a fresh wire is set unless those
ancillas are all 0. Pairing steps, then pairs of steps and so on, the check after step k sets the wire
whose level is the number of trailing zeros of k, and looks at the flag and the levels below. The
wires end all in |0⟩ only if the flag was 0 after every step. Wide checks are rare, as carries are.
"""

from collections.abc import Sequence

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire, zeros
from .step import Layout, turn_flag


def level_after(step: int) -> int:
    """The level of the check after a step, counted from 1."""
    return (step & -step).bit_length() - 1


def checks_at(level: int, steps: int) -> int:
    """How many of the steps are followed by a check at this level."""
    return ((steps >> level) + 1) // 2


def check(level: int, counter: Sequence[Wire], layout: Layout) -> list[Operator]:
    """Set the level's wire unless the flag and the lower levels are all 0. The lowest level is the last."""
    wire, below = counter[-1 - level], counter[len(counter) - level :]
    if not below:
        return [qml.CNOT([layout.flag, wire])]
    return [qml.RY(np.pi, wire), *turn_flag(-np.pi, zeros([*below, layout.flag]), wire, layout.clean)]
