"""Kaczmarz's own iterates, with the right-hand side fed in from a reservoir."""

from __future__ import annotations

import pennylane as qml

from .._gates.base import Operator, Wire
from .._gates.multiplexer import one_branch
from .._support.arrays import Array, namespace, squared
from .step import Method, Turns


class Linear(Method):
    """Step k leaks w_k = β_k √(λ_k/(2 − λ_k)) from t, which leaves t_(k+1)² = t_k² − |w_k|²."""

    spends = True

    def turns(self, beta: Array, relaxation: Array, reference: Array) -> tuple[Turns, Array]:
        xp = namespace(beta, relaxation, reference)
        leaks = beta * xp.sqrt(relaxation / (2 - relaxation))
        to_come = xp.concatenate([xp.cumsum(squared(leaks)[::-1])[::-1], xp.zeros(1)])
        t = xp.sqrt(reference**2 + to_come)
        return Turns(relaxation, t[1:] / t[:-1], leaks / t[:-1]), to_come[0]

    def mixers(
        self, cos: Array, sin: Array, flag: Wire, reservoir: Wire
    ) -> tuple[list[Operator], list[Operator]]:
        # A Givens rotation from |f=0, r=1⟩ to |f=1, r=0⟩, for a flag that starts in |0⟩.
        angle = 2 * namespace(cos, sin).arctan2(sin, cos)
        return [one_branch(angle, [(reservoir, 1)], flag, "Y", "before"), qml.CNOT([flag, reservoir])], []

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        returned = namespace(relaxation).sqrt(relaxation * (2 - relaxation))
        return 1 - relaxation, returned * sin, 0 * cos, cos

    def iterate(self, x: Array, t: Array, reference: Array) -> Array:
        return x
