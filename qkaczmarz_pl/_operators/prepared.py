"""b as a circuit that prepares it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._encoding import leaves
from .._encoding.block_encoding import BlockEncoding, Pending, node_of
from .._encoding.calls import is_open
from .._encoding.feasibility import open_for
from .._encoding.labels import Labels
from .._encoding.node import Node
from .._encoding.realness import has_real_gates
from .._gates.base import Operator, quietly, unqueued
from .._gates.devices import run_whole
from .._steps.calls.steps import CalledCircuit
from .._support import checks
from .._support.arrays import EPSILON, Array, is_traced, norm, wires_for
from .._support.caching import cached_property
from ..algebra import _reordered
from .expressions import evaluated, reordered
from .right_hand_side import RightHandSide, Vector
from .wires import places_of

_ROUNDING = 1e-12  # of a state: what a simulation of its gates leaves where they give 0
_ROUNDINGS = 100  # that the same leaves in single precision
_QUICK_ENTRIES = 2**12  # up to which a state is simulated only to see whether it is real


@dataclass(frozen=True, eq=False)
class Prepared(RightHandSide):
    """A circuit for `length` entries. `argument` is the user's `name`, with places for its wires."""

    node: Node
    argument: object
    name: str
    length: int

    def _amplitudes(self) -> Array:
        """A solver's circuit is run by its kernel, and any other gate by gate."""
        node = self.node
        if node.simulate is not None:
            return node.simulate()
        try:
            device = open_for(node, "lightning.qubit")
        except ValueError as error:
            remedy = "Use encode with tau and gap, which runs nothing."
            raise ValueError(f"{self.name}'s state is needed here. {error} {remedy}") from None
        with quietly():
            state = run_whole(node.on(list(range(node.num_wires))), device)
        return state[: node.shape[0]]

    @cached_property
    def entries(self) -> Array:
        if isinstance(self.argument, BlockEncoding) and is_open(self.argument):
            return _first(evaluated(self.argument).matrix, self.length)
        amplitudes = self._amplitudes()
        checks.finite(f"The state of {self.name}", np.asarray(amplitudes))
        size = norm(amplitudes)
        if size < _ROUNDING:
            raise ValueError(f"The circuit of {self.name} prepares zero: its post-selection never succeeds.")
        if len(amplitudes) > self.length and norm(amplitudes[self.length :]) > _ROUNDING:
            raise ValueError(
                f"The circuit of {self.name} has amplitudes past the first {self.length}, where A has no "
                "place for them. Prepare zeros there."
            )
        values = amplitudes[: self.length] * self.node.alpha
        values = np.where(np.abs(values) > EPSILON * norm(values), values, 0)
        return values if norm(values.imag) > _ROUNDING * norm(values) else values.real

    @property
    def circuit(self) -> Node:
        return self.node

    @property
    def error(self) -> float:
        return float(self.node.error)

    @cached_property
    def is_complex(self) -> bool:
        if self.length <= _QUICK_ENTRIES:
            with suppress(ValueError):  # its ancillas may be too many to simulate
                return np.iscomplexobj(self.entries)
        return not has_real_gates(self.node)

    def for_jax(self) -> RightHandSide:
        return Vector(self.entries, self.error) if is_open(self.argument) else self

    def as_argument(self, given: object) -> object:
        return self.argument

    def called(self, reads_amplitudes: bool) -> CalledCircuit:
        excess = float(self.circuit.alpha / norm(self.entries)) if reads_amplitudes else 1.0
        return CalledCircuit(self.circuit, self.argument, excess)


def as_prepared(
    name: str, value: object, length: int, counted: str, labels: Labels | None
) -> RightHandSide | None:
    """The value as a checked circuit, if it is one, with its wires in the order of A's `labels`.

    It stands for one entry for each `counted` thing. A circuit whose gates or whose norm cannot be known in a
    trace stands for its traced entries.
    """
    if isinstance(value, Pending) or (isinstance(value, BlockEncoding) and is_traced(value.alpha)):
        return _traced_entries(name, value, length, counted, labels)
    if isinstance(value, qml.StatePrep | qml.BasisState):
        qml.QueuingManager.remove(value)
        value = _on_places(name, value, labels)
        node = _state_of(name, value)
    elif isinstance(value, BlockEncoding):
        _check_holds_x(name, value)
        value = _in_order(name, value, labels)
        node = node_of(value)
    else:
        return None
    _check_shape(name, node.shape, length, counted)
    if node.is_zero:
        raise ValueError(f"The circuit of {name} must be concrete and not zero. Pass {name} as an array.")
    return Prepared(node, value, name, length)


def _check_shape(name: str, shape: tuple[int, ...], length: int, counted: str) -> None:
    rows, columns = shape
    if columns != 1:
        raise ValueError(
            f"{name} is an encoding with {columns} columns, but must have one. For its first column, "
            f"multiply it by a state: {name} @ algebra.from_state([1, 0, ...])."
        )
    if not length <= rows <= max(2, 2 ** wires_for(length)):
        raise ValueError(
            f"{name} is a circuit for {rows:,} entries on {wires_for(rows)} wires, but A has "
            f"{length:,} {counted}, which take {max(1, wires_for(length))}. Prepare it on that many."
        )


def _traced_entries(
    name: str, encoding: BlockEncoding, length: int, counted: str, labels: Labels | None
) -> Vector:
    column, own_labels = evaluated(encoding)
    _check_shape(name, column.shape, length, counted)
    places = _new_places(name, own_labels, column.shape, labels)
    return Vector(_first(column if places is None else reordered(column, places), length))


def _first(column: Array, length: int) -> Array:
    """The entries that A has places for. Any others cannot be refused in a trace, so they make all NaN."""
    values = column[:, 0]
    if len(values) == length:
        return values
    rounding = max(_ROUNDING, _ROUNDINGS * float(jnp.finfo(values.dtype).eps))
    return jnp.where(norm(values[length:]) <= rounding * norm(values), 1.0, np.nan) * values[:length]


def _check_holds_x(name: str, encoding: BlockEncoding) -> None:
    reference = encoding._node.reference
    if reference is not None and np.any(reference.origin):
        raise ValueError(f"{name} is a circuit that holds x − x0, and not x. Encode it without x0.")


def _in_order(name: str, encoding: BlockEncoding, labels: Labels | None) -> BlockEncoding:
    places = _new_places(name, encoding._node.labels, encoding.shape, labels)
    return encoding if places is None else _reordered(encoding, places)


def _new_places(
    name: str, given: Labels | None, shape: tuple[int, ...], labels: Labels | None
) -> list[int] | None:
    """Where a column's wires must move, if at all. Without A's labels, they count in the order they have."""
    if given is None or labels is None or len(given.wires) != len(labels.wires) or shape[1] != 1:
        return None
    in_turn = list(range(len(given.wires)))
    places = places_of(name, given.wires, in_turn, labels) if given.are_binding else in_turn
    assert places is not None
    is_plain = places == in_turn == list(given.wires)
    return None if is_plain or shape[0] != 2 ** len(places) else places


@unqueued
def _on_places(name: str, operator: Operator, labels: Labels | None) -> Operator:
    """Without A's labels, the wires 0, 1, … are those places, and any others count in the order given."""
    wires = list(operator.wires)
    in_turn = list(range(len(wires)))
    by_place = [int(wire) for wire in wires] if set(wires) == set(in_turn) else in_turn
    is_whole = labels is not None and len(labels.wires) == len(wires)
    places = places_of(name, wires, by_place, labels if is_whole else None)
    assert places is not None
    return operator.map_wires(dict(zip(wires, places, strict=True)))


def _state_of(name: str, operator: qml.StatePrep | qml.BasisState) -> Node:
    """The column of an operator whose wires are places."""
    places = list(operator.wires)
    if is_traced(operator.data) and isinstance(operator, qml.BasisState):
        raise TypeError(
            f"The bits of {name} are traced by JAX, but they decide which gates its circuit has. Pass "
            f"{name} as an array, or as algebra.from_circuit of RY(π·bit) on each wire."
        )
    if is_traced(operator.data):
        raise TypeError(f"The circuit of {name} is traced by JAX. Pass a traced {name} as an array.")
    with quietly():
        if isinstance(operator, qml.BasisState):
            flips = [qml.X(place) for place, bit in zip(places, operator.data[0], strict=True) if bit]
            return leaves.leaf(flips, len(places), (2 ** len(places), 1), 1.0, "state")
        values = checks.vector(name, operator.data[0].T, 2 ** len(places), "amplitudes")
    amplitudes = np.asarray(values).reshape((2,) * len(places)).transpose(np.argsort(places)).ravel()
    return replace(leaves.prepared(amplitudes), simulate=lambda: amplitudes / norm(amplitudes))
