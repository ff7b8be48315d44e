"""State preparation by a binary tree of multiplexers."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
import pennylane as qml

from .._support.arrays import Array, is_traced, namespace, positive_or, real_if_possible, wires_for
from .base import Operator, Wire, unqueued
from .multiplexer import multiplexer
from .splitter import splitter


def is_concrete(values: Array) -> bool:
    """Whether these are plain numbers: not traced by JAX, and not being differentiated by another library."""
    return not is_traced(values) and not qml.math.requires_grad(values)


def _namespace(values: Array) -> ModuleType:
    return namespace(values) if qml.math.get_interface(values) in ("numpy", "jax") else qml.math


def tree_splits(amplitudes: Array) -> list[tuple[Array, Array]]:
    """For each level from the root, how each node shares its weight between its two children.

    A share is the pair (left, right) of unit length. The signs are all in the last level.
    The last axis holds the amplitudes, and any axes before it are a batch.
    """
    xp = _namespace(amplitudes)
    levels = []
    while amplitudes.shape[-1] > 1:
        left, right = amplitudes[..., 0::2], amplitudes[..., 1::2]
        amplitudes = xp.hypot(left, right)
        size = xp.where(amplitudes == 0, 1.0, amplitudes)
        levels.append((xp.where(amplitudes == 0, 1.0, left / size), right / size))
    return levels[::-1]


@unqueued
def tree_state(amplitudes: Array, wires: Sequence[Wire], slack: bool = True) -> list[Operator]:
    """Gates that turn |0…0⟩ into the normalised amplitudes: 2^q − q − 1 CNOTs, real or complex.

    Without `slack` they are cheaper to control, and may be traced. Then each level costs one more CNOT,
    and phases 2^q − 2 more.
    """
    amplitudes = real_if_possible(np.asarray(amplitudes)) if is_concrete(amplitudes) else amplitudes
    xp, is_complex = _namespace(amplitudes), "complex" in str(amplitudes.dtype)
    if is_complex and slack:
        levels, (root,) = subtrees(np.asarray(amplitudes)[None], wires)
        return [qml.GlobalPhase(-np.angle(root)), *levels]
    gates = []
    for level, (left, right) in enumerate(tree_splits(xp.abs(amplitudes) if is_complex else amplitudes)):
        angles = 2 * xp.arctan2(right, left)
        gates.append(multiplexer(angles, wires[: level + 1], "Y", "before" if slack else None))
    return gates + diagonal(xp.angle(amplitudes), wires) if is_complex else gates


def diagonal(phases: Array, wires: Sequence[Wire]) -> list[Operator]:
    """The factor e^(i·phase) for each value of the wires."""
    gates = []
    for width in range(len(wires), 0, -1):
        gates.append(multiplexer(phases[1::2] - phases[0::2], wires[:width], "Z"))
        phases = (phases[1::2] + phases[0::2]) / 2
    return [*gates, qml.GlobalPhase(-phases[0])]


@unqueued
def subtrees(states: np.ndarray, wires: Sequence[Wire]) -> tuple[list[Operator], np.ndarray]:
    """Gates that turn roots[i]·|i⟩|0…0⟩ into |i⟩ times `states[i]`, for each value i of the first wires.

    Returns the gates and the roots, which hold the norms and whatever phases the gates leave out.
    """
    values: np.ndarray = real_if_possible(states).ravel()
    gates: list[Operator] = []
    while len(values) > len(states):
        own, sizes = wires[: wires_for(len(values))], np.hypot(abs(values[0::2]), abs(values[1::2]))
        if np.iscomplexobj(values):
            pairs = values.reshape(-1, 2) / positive_or(sizes, 1.0)[:, None]
            pairs[sizes == 0] = 1, 0
            gate, phases = splitter(pairs, own)
            sizes = sizes * phases
        else:
            gate = multiplexer(2 * np.arctan2(values[1::2], values[0::2]), own, "Y", "before")
        gates, values = [gate, *gates], sizes
    return gates, values
