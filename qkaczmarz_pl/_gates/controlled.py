"""One-qubit gates with many controls, at a cost linear in their number for rotations."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation
from pennylane.ops.functions import bind_new_parameters

from .._support.arrays import Array, Scalar
from .._support.caching import cached_property
from .base import Controls, Decomposed, Operator, Wire, apply_to_pairs, unqueued
from .multiplexer import one_branch

# Up to this many controls, a multiplexer is the cheapest controlled rotation.
FEW_CONTROLS = 4


class Controlled(Decomposed, qml.ops.ControlledOp):
    """A controlled operator that stays of its own class, where PennyLane's would turn into a stock one."""

    label = qml.ops.ControlledOp.label
    wires = cached_property(qml.ops.Controlled.wires.fget)  # the stock one joins them at every call

    def __new__(cls, *_args: object, **_kwargs: object) -> Self:
        return object.__new__(cls)

    def map_wires(self, wire_map: dict[Wire, Wire]) -> Self:
        wires = [wire_map.get(wire, wire) for wire in self.control_wires]
        return type(self)(unqueued(self.base.map_wires)(wire_map), wires, self.control_values)

    def adjoint(self) -> Self:
        return type(self)(unqueued(self.base.adjoint)(), self.control_wires, self.control_values)


class ControlledGate(Controlled):
    """A controlled X, Hadamard, RY, RZ or PhaseShift.

    Lightning applies it natively. It differs from `qml.ctrl` in its decomposition, which takes about
    16 CNOTs for each control of a rotation, and in that `default.qubit` builds no matrix for it.
    """

    @staticmethod
    def parts(
        *_: Array, base: Operator, control_wires: Sequence[Wire], control_values: Sequence[bool], **__: object
    ) -> list[Operator]:
        return _decompose(base, list(zip(control_wires, map(int, control_values), strict=True)))


def controls_of(op: qml.ops.Controlled) -> Controls:
    return list(zip(op.control_wires, map(int, op.control_values), strict=True))


def split_controls(primitive: Operator) -> tuple[Operator, Controls]:
    """A primitive's uncontrolled gate and its controls."""
    is_controlled = isinstance(primitive, ControlledGate | qml.CNOT)
    return (primitive.base, controls_of(primitive)) if is_controlled else (primitive, [])


def controlled(gate: Operator, controls: Controls) -> Operator:
    """A one-qubit primitive under the controls."""
    if not controls:
        return gate
    wires, values = zip(*controls, strict=True)
    if gate.name == "PauliX" and values == (1,):
        return qml.CNOT([wires[0], gate.wires[0]])
    return ControlledGate(gate, list(wires), list(values))


def controlled_phase(angle: Scalar, controls: Controls) -> list[Operator]:
    """The factor e^(i·angle) where the controls fire."""
    if not controls:
        return [qml.GlobalPhase(-angle)]
    *others, (wire, value) = controls
    flip = [] if value else [qml.X(wire)]
    return [*flip, controlled(qml.PhaseShift(angle, wire), others), *flip]


@unqueued
def inverted(primitives: Sequence[Operator]) -> list[Operator]:
    """The inverse of a sequence of primitives."""
    return [gate.adjoint() for gate in reversed(primitives)]


@bind_new_parameters.register(ControlledGate)
def _bind(op: ControlledGate, params: Sequence[Array]) -> ControlledGate:
    return ControlledGate(bind_new_parameters(op.base, params), op.control_wires, op.control_values)


@apply_operation.register(ControlledGate)
def _apply(
    op: ControlledGate, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    matrix = op.base.matrix()
    fires = np.arange(2 ** len(op.control_wires)) == int("".join(str(v) for _, v in controls_of(op)), 2)
    if qml.math.get_interface(matrix) == "numpy":
        matrix = qml.math.convert_like(matrix, state)
    state, fires = qml.math.convert_like(state, matrix), qml.math.convert_like(fires, matrix)

    def act(zero: Array, one: Array) -> tuple[Array, Array]:
        new_zero = qml.math.where(fires, matrix[0, 0] * zero + matrix[0, 1] * one, zero)
        return new_zero, qml.math.where(fires, matrix[1, 0] * zero + matrix[1, 1] * one, one)

    return apply_to_pairs(state, [wire + is_state_batched for wire in op.wires], act)


def _decompose(gate: Operator, controls: Controls) -> list[Operator]:
    (target,) = gate.wires
    if gate.name in ("RY", "RZ"):
        return _rotation(gate.data[0], gate.name[1], controls, target)
    if gate.name == "PhaseShift":
        return _rotation(gate.data[0], "Z", controls, target) + controlled_phase(gate.data[0] / 2, controls)
    if gate.name == "Hadamard":
        return [qml.RY(np.pi / 4, target), controlled(qml.X(target), controls), qml.RY(-np.pi / 4, target)]
    if len(controls) > 1:
        return [qml.H(target), controlled(qml.PhaseShift(np.pi, target), controls), qml.H(target)]
    ((wire, value),) = controls
    return [qml.CNOT([wire, target]), *([] if value else [qml.X(target)])]


def _rotation(angle: Scalar, axis: str, controls: Controls, target: Wire) -> list[Operator]:
    """Four quarter turns, which add up only if both halves of the controls flip the target between them."""
    if len(controls) <= FEW_CONTROLS:
        return [one_branch(angle, controls, target, axis)]
    wires = [wire for wire, _ in controls]
    first, second = wires[: len(wires) // 2], wires[len(wires) // 2 :]
    flips = [_flip(first, target, second), _flip(second, target, first)]
    gates = []
    for sign, flip in zip((1, -1, 1, -1), [*flips, *map(inverted, flips)], strict=True):
        gates += [qml.RY(sign * angle / 4, target), *flip]
    frame = [qml.X(wire) for wire, value in controls if not value]
    if axis == "Z":
        frame += [qml.H(target), qml.RZ(np.pi / 2, target)]
    return [*frame, *gates, *inverted(frame)]


def _flip(controls: Sequence[Wire], target: Wire, borrowed: Sequence[Wire]) -> list[Operator]:
    """Z on the target where all controls are 1, up to a phase that depends only on the other wires."""
    if len(controls) <= FEW_CONTROLS:
        return [one_branch(np.pi, [(wire, 1) for wire in controls], target, "Z")]
    ladder = _toggle(controls[:-1], borrowed)
    top = one_branch(np.pi, [(controls[-1], 1), (borrowed[len(controls) - 3], 1)], target, "Z")
    return [top, *ladder, top.adjoint(), *inverted(ladder)]


def _toggle(controls: Sequence[Wire], borrowed: Sequence[Wire]) -> list[Operator]:
    """Toggle `borrowed[len(controls) - 2]` by the AND of the controls, up to phases and the wires below it.

    This is a ladder of relative-phase Toffolis. Each rung stands before and after the rungs below it,
    so the inner halves of the two copies cancel.
    """
    gates: list[Operator] = []
    for below, control, wire in zip([controls[0], *borrowed], controls[1:], borrowed, strict=False):
        half = [qml.RY(np.pi / 4, wire), qml.CNOT([control, wire]), qml.RY(np.pi / 4, wire)]
        link = qml.CNOT([below, wire])
        gates = [*half, *([link, *gates, link] if gates else [link]), *inverted(half)]
    return gates
