"""Gates as arrays, applied by one compiled loop. XLA then compiles one gate, and not each of them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._support.arrays import Array, ArrayLike, Scalar, is_traced, namespace, padded
from .base import Controls, Operator, Wire, unqueued
from .controlled import split_controls
from .multiplexer import Multiplexer
from .splitter import Splitter
from .unitary import Unitary

_MAX_SAVED = 2**22  # amplitudes
_O, _I, _ONE = np.zeros((2, 2)), np.eye(2), np.diag([0, 1])
# A gate with angle θ is F + C·cos(fθ) + S·sin(fθ). The entries are f and (F, C, S).
_FORMS: dict[str, tuple[float, tuple[ArrayLike, ...]]] = {
    "Lookup": (0.0, (_O, _O, _O)),
    "PauliX": (0.0, ([[0, 1], [1, 0]], _O, _O)),
    "Hadamard": (0.0, (np.array([[1, 1], [1, -1]]) / np.sqrt(2), _O, _O)),
    "RY": (0.5, (_O, _I, [[0, -1], [1, 0]])),
    "RZ": (0.5, (_O, _I, np.diag([-1j, 1j]))),
    "PhaseShift": (1.0, (_I - _ONE, _ONE, 1j * _ONE)),
    "GlobalPhase": (1.0, (_O, _I, -1j * _I)),
}
_KINDS = {name: kind for kind, name in enumerate(_FORMS)}
_RATES = np.array([rate for rate, _ in _FORMS.values()])
_TERMS = np.array([terms for _, terms in _FORMS.values()], complex)


class Gates(NamedTuple):
    """One-qubit gates under controls. A multiplexer of known gates is one entry, which looks its gate up.

    Attributes:
        angles: Arrays that, laid end to end, hold each gate's angle at its entry of `places`.
        masks: For each gate the bit masks of its target, its controls and their values. If there are
            `blocks`, then also where its own start, and the wires that choose among them, lowest first.
        blocks: The matrices to look up. The first is zero, and serves the gates that look up nothing.
    """

    kinds: Array
    angles: list[Scalar]
    places: Array
    masks: Array
    blocks: Array | None

    @property
    def matrices(self) -> Array:
        xp = namespace(*self.angles)
        return _matrices(self.kinds, xp.concatenate([xp.ravel(part) for part in self.angles])[self.places])


class _Entry(NamedTuple):
    name: str
    target: Sequence[Wire]  # a global phase has none
    controls: Controls = ()
    angles: Scalar = 0.0
    place: int = 0  # of its own angle among traced ones
    lookup: Multiplexer | Splitter | None = None


@unqueued
def tabulate(primitives: Sequence[Operator], wires: Sequence[Wire]) -> Gates:
    """The primitives, for a state whose highest bit is the first wire."""
    bit = {wire: 1 << place for place, wire in enumerate(reversed(wires))}
    entries = [entry for primitive in primitives for entry in _entries(primitive)]
    # What recurs is stored once. So a traced angle enters the graph once, too.
    traced = {id(entry.angles): entry.angles for entry in entries if is_traced(entry.angles)}
    known = np.array([0.0 if id(entry.angles) in traced else entry.angles for entry in entries], float)
    starts = dict(zip(traced, np.cumsum([len(known), *map(np.size, traced.values())]), strict=False))
    lookups = {id(entry.lookup): entry.lookup for entry in entries if entry.lookup is not None}
    blocks = [_O[None], *map(_blocks, lookups.values())]
    offsets = dict(zip(lookups, np.cumsum([len(part) for part in blocks]), strict=False))
    masks = np.zeros((len(entries), 3 + max((len(op.wires) for op in lookups.values()), default=0)), np.int32)
    for own, (_, target, controls, *_, lookup) in zip(masks, entries, strict=True):
        own[:3] = [sum(bit[wire] for wire in target), sum(bit[wire] for wire, _ in controls), 0]
        own[2] = sum(bit[wire] * value for wire, value in controls)
        if lookup is not None:
            own[3 : 3 + len(lookup.wires)] = [offsets[id(lookup)], *(bit[w] for w in lookup.wires[-2::-1])]
    return Gates(
        np.array([_KINDS[entry.name] for entry in entries], np.int32),
        [known, *traced.values()],
        np.array(
            [starts.get(id(entry.angles), k) + entry.place for k, entry in enumerate(entries)], np.int32
        ),
        masks,
        np.concatenate(blocks, dtype=complex) if lookups else None,
    )


def apply_gates(state: Array, matrices: Array, masks: Array, inverse: bool = False) -> jax.Array:
    """Apply gates that look up nothing, or their inverse, to a flat state."""
    matrices = matrices.conj().swapaxes(1, 2) if inverse else matrices
    step = jax.checkpoint(partial(_apply_gate, None))
    return jax.lax.scan(step, jnp.asarray(state), (matrices, masks), reverse=inverse)[0]


@jax.jit
def evolve(state: Array, gates: Gates) -> jax.Array:
    """Apply the gates to a state of any shape."""
    matrices, masks, count = gates.matrices, gates.masks, len(gates.masks)
    flat = jnp.ravel(state).astype(matrices.dtype)
    step = jax.checkpoint(partial(_apply_gate, gates.blocks), prevent_cse=False)
    if count * len(flat) > _MAX_SAVED:
        # A gradient keeps the state before each step. In stretches of √G gates, it keeps only 2√G.
        length = math.isqrt(count)
        count += -count % length
        masks = jnp.asarray(padded(masks, count)).at[len(masks) :, 2].set(1)  # the added gates never fire
        matrices, masks = (a.reshape(-1, length, *a.shape[1:]) for a in (padded(matrices, count), masks))
        step = jax.checkpoint(partial(jax.lax.scan, step), prevent_cse=False)
    return jax.lax.scan(step, flat, (matrices, masks))[0].reshape(state.shape)


def _entries(op: Operator) -> Iterator[_Entry]:
    if isinstance(op, Unitary):
        for gate in op.decomposition():
            yield from _entries(gate)
    elif isinstance(op, Splitter):
        yield _Entry("Lookup", op.wires[-1:], lookup=op)
    elif isinstance(op, Multiplexer):
        *controls, target = op.wires
        cz = _Entry("PhaseShift", [target], [(controls[0], 1)], np.pi)
        yield from [cz] * (op.slack == "before")
        if is_traced(op.data):
            for index, values in enumerate(np.ndindex((2,) * len(controls))):
                yield _Entry(
                    f"R{op.axis}", [target], list(zip(controls, values, strict=True)), op.data[0], index
                )
        else:
            yield _Entry("Lookup", [target], lookup=op)
        yield from [cz] * (op.slack == "after")
    else:
        gate, fires = split_controls(op)
        yield _Entry(gate.name, [] if isinstance(gate, qml.GlobalPhase) else gate.wires, fires, *gate.data)


def _blocks(op: Multiplexer | Splitter) -> Array:
    return op.blocks if isinstance(op, Splitter) else _matrices(_KINDS[f"R{op.axis}"], np.asarray(op.data[0]))


def _matrices(kinds: Array | int, angles: Array) -> Array:
    xp = namespace(kinds, angles)
    # Copies, since JAX remembers the type that it gave an array, even after a change of its precision.
    turns = (xp.asarray(_RATES.copy())[kinds] * angles)[:, None, None]
    fixed, cos, sin = xp.moveaxis(xp.asarray(_TERMS.copy())[kinds], -3, 0)
    return fixed + cos * xp.cos(turns) + sin * xp.sin(turns)


def _apply_gate(blocks: Array | None, state: jax.Array, gate: tuple[Array, Array]) -> tuple[jax.Array, None]:
    matrix, (target, controls, values, *lookup) = gate
    index = jnp.arange(len(state), dtype=jnp.int32)
    is_one = index & target != 0
    own, other = jnp.where(is_one, matrix[1, 1], matrix[0, 0]), jnp.where(is_one, matrix[1, 0], matrix[0, 1])
    if blocks is not None:
        place = lookup[0] + sum(jnp.where(index & wire, 1 << k, 0) for k, wire in enumerate(lookup[1:]))
        entries = jnp.ravel(blocks).at
        own += entries[4 * place + 3 * is_one].get(mode="promise_in_bounds")
        other += entries[4 * place + 1 + is_one].get(mode="promise_in_bounds")
    partner = state.at[index ^ target].get(unique_indices=True, mode="promise_in_bounds")
    return jnp.where(index & controls == values, own * state + other * partner, state), None
