"""Kaczmarz on the homogeneous system [A, −b/τ] z = 0, whose success probability does not fall with T."""

from __future__ import annotations

import pennylane as qml

from .._gates.base import Operator, Wire
from .._support.arrays import Array, namespace, squared
from .step import Method, Turns


class Projective(Method):
    """t is one more unknown. A step shrinks the direction (τ, −conj β) of (⟨â|x⟩, t) by 1 − λ."""

    spends = False

    def turns(self, beta: Array, relaxation: Array, reference: Array) -> tuple[Turns, Array]:
        length = namespace(beta, reference).sqrt(reference**2 + squared(beta))
        return Turns(relaxation, reference / length, -beta / length), 0.0

    def mixers(
        self, cos: Array, sin: Array, flag: Wire, reservoir: Wire
    ) -> tuple[list[Operator], list[Operator]]:
        angle = 2 * namespace(cos, sin).arctan2(sin, cos)
        return [qml.RY(-angle, reservoir)], [qml.RY(angle, reservoir)]

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        mixed, stays = -relaxation * cos * sin, 1 - relaxation
        # The last is 1 − λ|sin|², written so that it does not cancel where τ is much smaller than β.
        return 1 - relaxation * cos**2, mixed, mixed.conj(), stays + relaxation * cos**2

    def iterate(self, x: Array, t: Array, reference: Array) -> Array:
        return x * (reference / t)
