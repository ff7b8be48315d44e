"""A rotation whose angle is chosen by control wires."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._support.arrays import Array, Scalar
from .base import Controls, Decomposed, Operator, Wire, apply_to_pairs, cnot


class Multiplexer(Decomposed, qml.operation.Operation):
    """RY or RZ by `angles[i]` on the last wire, where the other wires spell i.

    It takes 2^k CNOTs for k controls. Unlike `qml.SelectPauliRot`, it never skips a small angle, and
    an RY can save one CNOT by `slack`: an extra CZ between the first control and the target, "before"
    or "after" the rotations. That CZ does nothing where the target is 0.
    """

    num_params = 1
    ndim_params = (1,)
    grad_method = None

    def __init__(
        self, angles: Array, wires: Sequence[Wire], axis: str = "Y", slack: str | None = None
    ) -> None:
        self._hyperparameters = {"axis": axis, "slack": slack}
        self.title = f"MuxR{axis}"
        super().__init__(angles, wires=wires)

    @property
    def axis(self) -> str:
        return self.hyperparameters["axis"]

    @property
    def slack(self) -> str | None:
        return self.hyperparameters["slack"]

    def adjoint(self) -> Multiplexer:
        slack = {"before": "after", "after": "before", None: None}[self.slack]
        return Multiplexer(-self.data[0], self.wires, self.axis, slack)

    @staticmethod
    def compute_matrix(angles: Array, axis: str, slack: str | None) -> Array:
        size = 2 * len(angles)
        basis = qml.math.convert_like(np.eye(size, dtype=complex).reshape(size, -1, 2), angles)
        images = qml.math.stack(_act(angles, axis, slack, basis[..., 0], basis[..., 1]), axis=-1)
        return qml.math.transpose(qml.math.reshape(images, (size, size)))

    @staticmethod
    def parts(angles: Array, wires: Sequence[Wire], axis: str, slack: str | None) -> list[Operator]:
        return _gray_code(angles, list(wires), axis, slack)


def multiplexer(angles: Array, wires: Sequence[Wire], axis: str = "Y", slack: str | None = None) -> Operator:
    """A `Multiplexer`, or a plain rotation if there is no control."""
    if len(wires) == 1:
        return (qml.RY if axis == "Y" else qml.RZ)(angles[0], wires[0])
    return Multiplexer(angles, wires, axis, slack)


def one_branch(
    angle: Scalar, controls: Controls, target: Wire, axis: str, slack: str | None = None
) -> Operator:
    """A controlled rotation, as the multiplexer that turns for one value of the controls."""
    chosen = np.zeros(2 ** len(controls))
    chosen[sum(value << place for place, (_, value) in enumerate(reversed(controls)))] = 1
    wires = [*(wire for wire, _ in controls), target]
    return multiplexer(angle * qml.math.convert_like(chosen, angle), wires, axis, slack)


@apply_operation.register(Multiplexer)
def _apply(
    op: Multiplexer, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    axes = [wire + is_state_batched for wire in op.wires]
    return apply_to_pairs(state, axes, lambda zero, one: _act(op.data[0], op.axis, op.slack, zero, one))


def _act(angles: Array, axis: str, slack: str | None, zero: Array, one: Array) -> tuple[Array, Array]:
    if qml.math.get_interface(angles) == "numpy":
        angles = qml.math.convert_like(angles, zero)
    else:
        zero, one = qml.math.convert_like(zero, angles), qml.math.convert_like(one, angles)
    cos, sin = qml.math.cos(angles / 2), qml.math.sin(angles / 2)
    if axis == "Z":
        return (cos - 1j * sin) * zero, (cos + 1j * sin) * one
    cz = qml.math.convert_like(np.repeat([1.0, -1.0], len(angles) // 2), angles)
    one = cz * one if slack == "before" else one
    zero, one = cos * zero - sin * one, sin * zero + cos * one
    return zero, cz * one if slack == "after" else one


def walsh(angles: Array) -> Array:
    """The angles of the plain rotations that make a multiplexer."""
    size, xp = len(angles), np if type(angles) is np.ndarray else qml.math
    for _ in range(size.bit_length() - 1):
        low, high = angles[: size // 2], angles[size // 2 :]
        angles = xp.reshape(xp.stack([low + high, low - high], axis=-1), (size,)) / 2
    return angles


def _gray_code(angles: Array, wires: list[Wire], axis: str, slack: str | None) -> list[Operator]:
    """Rotations by the Walsh–Hadamard transform of the angles, between CNOTs in Gray-code order."""
    *controls, target = wires
    size, angles = 2 ** len(controls), walsh(angles)
    turns = [angles[i ^ (i >> 1)] for i in range(size)]
    links = [controls[-(i & -i).bit_length()] for i in range(1, size)]
    if slack == "before":
        turns, links = turns[::-1], links[::-1]
    if slack:
        # Quarter turns at the ends make every CNOT a CZ. The one that would close the code is left out.
        turns[0], turns[-1] = turns[0] + np.pi / 2, turns[-1] - np.pi / 2
    else:
        links.append(controls[0])
    gates = []
    for i, turn in enumerate(turns):
        gates.append((qml.RY if axis == "Y" else qml.RZ)(turn, target))
        gates.extend(cnot(link, target) for link in links[i : i + 1])
    return gates
