"""The step of the projective and accelerated methods: a projection for the system [A, −b/τ] z = 0."""

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire
from .._support.arrays import Array, Scalar, fused, namespace, squared
from .step import StepKind, Sweep, Turns


class Projection(StepKind):
    """t is one more unknown. A step shrinks the direction (τ, −conj β) of (⟨â|x⟩, t) by 1 − λ."""

    def mixers(self, angle: Scalar, flag: Wire, reservoir: Wire) -> tuple[list[Operator], list[Operator]]:
        return [qml.RY(-angle, reservoir)], [qml.RY(angle, reservoir)]

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        mixed, stays = -relaxation * cos * sin, 1 - relaxation
        # The last is 1 − λ|sin|², written so that it does not cancel where τ is much smaller than β.
        return 1 - relaxation * cos**2, mixed, mixed.conj(), stays + relaxation * cos**2


class BlockProjection(Projection):
    """The same for a colour. Its kernel takes β/τ for all the rows, and from the block only 1 − λ."""

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        return 1 - turns.relaxation, turns.sin, turns.sin, 1 + turns.sin


@fused
def projection_turns(beta: Array, relaxation: Array, tau: Scalar) -> Turns:
    length = namespace(beta, tau).sqrt(tau**2 + squared(beta))
    return Turns(relaxation, tau / length, -beta / length)


def chosen(beta: Array, rows: Array) -> Array:
    """β for each step. What is concrete stays in NumPy: XLA would fold it too, but takes seconds."""
    return namespace(beta, rows).asarray(beta)[rows]


def block_projections(beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
    blank = np.zeros(len(rows))
    return Sweep(BlockProjection(), rows, Turns(relaxations, blank, blank), beta / tau)
