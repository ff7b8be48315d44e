"""State preparation by a tree that is pruned to the nonzero entries."""

import cmath
from functools import lru_cache

import numpy as np
import pennylane as qml

from .._support.arrays import ROUNDING, real_if_possible
from .base import Operator, unqueued
from .controlled import controlled, inverted
from .counting import rotation_cnots
from .multiplexer import multiplexer
from .splitter import splitter


@unqueued
def sparse_state(indices: np.ndarray, values: np.ndarray, num_wires: int) -> list[Operator]:
    """Gates on wires 0, 1, … for the unit vector with these values, at indices in ascending order."""
    values = real_if_possible(values)
    is_complex = np.iscomplexobj(values)
    nodes, masks = indices, branchings(indices, num_wires)
    sizes = abs(values) if is_complex else values
    phases = np.angle(values) if is_complex else np.zeros(len(nodes))
    gates: list[Operator] = []
    for wire in reversed(range(num_wires)):
        parents, first, children = np.unique(nodes >> 1, return_index=True, return_counts=True)
        last, forks, masks = first + children - 1, children == 2, masks[first] >> 1
        turns = np.where(forks, 2 * np.arctan2(sizes[last], sizes[first]), np.pi * (nodes[first] & 1))
        twists = phases[last] - phases[first]
        twists[abs(np.exp(1j * twists) - 1) < ROUNDING] = 0
        level, gained = _level(turns, twists, parents, masks, wire)
        gates[:0] = level
        # An only child hands its sign and phase up to its parent.
        sizes = np.where(forks, np.hypot(sizes[first], sizes[last]), sizes[first])
        nodes, phases = parents, phases[first] - gained
    phase = phases[0] + np.pi * (sizes[0] < 0)
    return [qml.GlobalPhase(-phase), *gates] if phase else gates


def _level(
    turns: np.ndarray, twists: np.ndarray, nodes: np.ndarray, masks: np.ndarray, wire: int
) -> tuple[list[Operator], np.ndarray]:
    """Split each node into (cos, e^(i·twist) sin) of half its turn. Return the phases that this adds too.

    It takes one multiplexer or one gate a node, whichever is cheaper.
    """
    moving, unchanged = np.flatnonzero(turns), np.zeros(len(nodes))
    if not len(moving):
        return [], unchanged
    needed = int(np.bitwise_or.reduce(masks))
    for bit in range(wire):
        if needed >> bit & 1 and _decides(nodes & (needed ^ 1 << bit), turns, twists):
            needed ^= 1 << bit
    separately = sum(rotation_cnots(count) for count in np.bitwise_count(masks[moving]).tolist())
    if separately < 2 ** needed.bit_count() - 1:
        gates = []
        for i in moving:
            frame = [qml.PhaseShift(twists[i], wire)] if twists[i] else []
            turn = _turn(float(turns[i]), wire, int(nodes[i] & masks[i]), int(masks[i]))
            gates += [*inverted(frame), turn, *frame]
        return gates, unchanged
    controls = [control for control, _ in literals(0, needed, wire)]
    slots = np.zeros_like(nodes)
    for control in controls:
        slots = 2 * slots + (nodes >> (wire - 1 - control) & 1)
    angles, phases = np.zeros((2, 2 ** len(controls)))
    angles[slots], phases[slots] = turns, twists
    if not twists.any():
        return [multiplexer(angles, [*controls, wire], "Y", "before")], unchanged
    states = np.stack([np.cos(angles / 2), np.exp(1j * phases) * np.sin(angles / 2)], axis=1)
    gate, factors = splitter(states, [*controls, wire])
    return [gate], -np.angle(factors[slots])


@lru_cache(maxsize=2**14)
def _turn(angle: float, wire: int, node: int, mask: int) -> Operator:
    """Rows of one pattern share most of these, and making one is slow."""
    return controlled(qml.RY(np.float64(angle), wire), literals(node, mask, wire))


def _decides(keys: np.ndarray, turns: np.ndarray, twists: np.ndarray) -> bool:
    """Whether equal keys have equal angles, but for rounding."""
    first: dict[int, tuple[float, float]] = {}
    for key, turn, twist in zip(keys.tolist(), turns.tolist(), twists.tolist(), strict=True):
        first_turn, first_twist = first.setdefault(key, (turn, twist))
        if abs(turn - first_turn) >= ROUNDING:
            return False
        if abs(cmath.exp(1j * twist) - cmath.exp(1j * first_twist)) >= ROUNDING:
            return False
    return True


def branchings(indices: np.ndarray, num_wires: int) -> np.ndarray:
    """For each of the ascending indices, a mask of the bits at which its path from the root meets another's.

    Those bits alone tell the entry from all the others. Those above a level tell its ancestor from
    the other nodes of that level.
    """
    masks = np.zeros_like(indices)
    for bit in range(num_wires):
        nodes = indices >> bit
        places = np.searchsorted(nodes, nodes ^ 1).clip(max=len(nodes) - 1)
        has_sibling = nodes[places] == nodes ^ 1
        masks |= has_sibling.astype(np.int64) << bit
    return masks


def literals(index: int, mask: int, width: int) -> list[tuple[int, int]]:
    """The controls, on wires 0 to width − 1, that test the masked bits of an index."""
    bits = [width - 1 - wire for wire in range(width)]
    return [(wire, int(index) >> bit & 1) for wire, bit in enumerate(bits) if int(mask) >> bit & 1]
