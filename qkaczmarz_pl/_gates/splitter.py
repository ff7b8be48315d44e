"""A multiplexer of complex one-qubit gates with the CNOTs of a real one.

It follows Bergholm et al., quant-ph/0410066: such a multiplexer takes 2^k − 1 CNOTs if it may be off by a
diagonal gate. On a target in |0⟩ that is one phase for each value of the controls, which the caller absorbs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.devices.qubit import apply_operation

from .._support.arrays import Array
from .._support.caching import cached_property
from .base import Decomposed, Operator, Wire, apply_to_pairs, cnot
from .controlled import inverted

_Z = np.diag([1.0, -1.0])


@dataclass(frozen=True, eq=False, repr=False)
class Slots:
    """2^k gates RZ(twist) RY(turn). Between two of them stands a Z that fires where one control is 0."""

    turns: np.ndarray
    twists: np.ndarray

    def __eq__(self, other: object) -> bool:
        own = self.turns, self.twists
        return isinstance(other, Slots) and np.array_equal(own, [other.turns, other.twists])

    def __hash__(self) -> int:
        return hash(self.turns.tobytes() + self.twists.tobytes())

    def __repr__(self) -> str:
        return f"Slots({hash(self):x})"  # PennyLane hashes an operator by the text of its hyperparameters

    @cached_property
    def blocks(self) -> np.ndarray:
        """The product of all the gates, for each value of the controls."""
        blocks = _gates(self.turns, self.twists)[:, None]
        while len(blocks) > 1:
            first, second = blocks[0::2], blocks[1::2]
            blocks = np.concatenate([second @ _Z @ first, second @ first], axis=1)
        return blocks[0]

    @property
    def first_block(self) -> np.ndarray:
        """`blocks[0]`, without the others."""
        blocks = _gates(self.turns, self.twists)
        while len(blocks) > 1:
            blocks = blocks[1::2] @ _Z @ blocks[0::2]
        return blocks[0]


class Splitter(Decomposed, qml.operation.Operation):
    """The slots' gates on the last wire, or their inverse."""

    num_params, title = 0, "MuxU"

    def __init__(self, wires: Sequence[Wire], slots: Slots, inverse: bool = False) -> None:
        self._hyperparameters = {"slots": slots, "inverse": inverse}
        super().__init__(wires=wires)

    @property
    def on_zeros(self) -> np.ndarray:
        """The target's state, if all the wires start in |0⟩."""
        block = self.hyperparameters["slots"].first_block
        return block[0].conj() if self.hyperparameters["inverse"] else block[:, 0]

    @property
    def blocks(self) -> np.ndarray:
        """The target's gate, for each value of the controls."""
        return _blocks(**self.hyperparameters)

    def adjoint(self) -> Splitter:
        return Splitter(self.wires, self.hyperparameters["slots"], not self.hyperparameters["inverse"])

    @staticmethod
    def compute_matrix(slots: Slots, inverse: bool) -> np.ndarray:
        return scipy.linalg.block_diag(*_blocks(slots, inverse))

    @staticmethod
    def parts(wires: Sequence[Wire], slots: Slots, inverse: bool) -> list[Operator]:
        return _decompose(list(wires), slots, inverse)


def splitter(states: np.ndarray, wires: Sequence[Wire]) -> tuple[Splitter, np.ndarray]:
    """A gate that turns the last wire from |0⟩ into `states[i]` over `phases[i]`, and those phase factors."""
    zero, one = states.T
    found: list[tuple[float, float]] = []
    diagonals = _demultiplex(np.array([[zero, -one.conj()], [one, zero.conj()]]).transpose(2, 0, 1), found)
    return Splitter(wires, Slots(*np.array(found[::-1]).T)), diagonals[:, 0]


@apply_operation.register(Splitter)
def _apply(
    op: Splitter, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    (a, b), (c, d) = qml.math.convert_like(op.blocks.transpose(1, 2, 0), state)
    axes = [wire + is_state_batched for wire in op.wires]
    return apply_to_pairs(state, axes, lambda zero, one: (a * zero + b * one, c * zero + d * one))


def _demultiplex(gates: np.ndarray, found: list[tuple[float, float]]) -> np.ndarray:
    """Append the slots of a multiplexer, last first. Return the diagonals that it applies before them."""
    if len(gates) == 1:
        zero, one = gates[0, :, 0]
        turn, twist = 2 * np.arctan2(abs(one), abs(zero)), np.angle(one) - np.angle(zero)
        found.append((turn, twist))
        return (_gates(turn, twist).conj() * gates[0]).sum(axis=0)[None]
    # Write the halves as v Z u D and v u. Then on†·off·D† = u† Z u, and D is what makes it a reflection.
    off, on = np.split(gates, 2)
    mixed = _dagger(on) @ off
    first = np.exp(1j * np.angle(mixed[:, 0, 0]))
    diagonal = np.stack([first, -np.linalg.det(mixed) / first], axis=1)
    cos, sin = 1 + abs(mixed[:, 0, 0]), mixed[:, 1, 0] / first
    u = (np.array([[cos, sin.conj()], [-sin, cos]]) / np.hypot(cos, abs(sin))).transpose(2, 0, 1)
    passed = _demultiplex(on @ _dagger(u), found)
    rest = _demultiplex(passed[:, :, None] * u, found)
    rest /= abs(rest)
    return np.concatenate([rest * diagonal / abs(diagonal), rest])


def _decompose(wires: list[Wire], slots: Slots, inverse: bool) -> list[Operator]:
    """H, CNOT and RY(−π/2) make the Z between two slots, and that RY joins the next slot's."""
    *controls, target = wires
    gates = []
    for i, (turn, twist) in enumerate(zip(slots.turns, slots.twists, strict=True)):
        gates += [qml.H(target), cnot(controls[-(i & -i).bit_length()], target)] if i else []
        gates += [qml.RY(turn - np.pi / 2 * (i > 0), target), qml.RZ(twist, target)]
    return inverted(gates) if inverse else gates


def _gates(turns: np.ndarray, twists: np.ndarray) -> np.ndarray:
    cos, sin, phase = np.cos(turns / 2), np.sin(turns / 2), np.exp(0.5j * twists)
    return np.moveaxis(np.array([[cos / phase, -sin / phase], [sin * phase, cos * phase]]), (0, 1), (-2, -1))


def _blocks(slots: Slots, inverse: bool) -> np.ndarray:
    return _dagger(slots.blocks) if inverse else slots.blocks


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
