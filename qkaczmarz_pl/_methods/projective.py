"""Kaczmarz on the homogeneous system [A, −b/τ] z = 0, whose success probability does not fall with T."""

from functools import cached_property, partial
from types import MappingProxyType

import numpy as np
import pennylane as qml

from .._gates.base import Operator, Wire
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, namespace, squared
from .base import Option
from .linear import norm_guess
from .step import Turns
from .stepwise import Stepwise


class Projective(Stepwise):
    """t is one more unknown. A step shrinks the direction (τ, −conj β) of (⟨â|x⟩, t) by 1 − λ."""

    name = "projective"
    is_affine = False
    options = MappingProxyType({"tau": Option(partial(checks.real, "tau"))})

    @cached_property
    def reference(self) -> Scalar:
        """τ."""
        tau, scale = self.job.options.get("tau"), self.system.scale
        if tau is None:
            return norm_guess(self.job)
        if not is_traced(scale) and abs(np.log10(tau) - np.log10(scale)) > 100:
            raise ValueError(f"tau={tau:g} is far from the norm of x, near {scale:.1g}. Leave it out.")
        return tau / scale

    def turns(self, beta: Array, relaxation: Array) -> tuple[Turns, Scalar]:
        length = namespace(beta, self.reference).sqrt(self.reference**2 + squared(beta))
        return Turns(relaxation, self.reference / length, -beta / length), 0.0

    def mixers(
        self, cos: Scalar, sin: Scalar, flag: Wire, reservoir: Wire
    ) -> tuple[list[Operator], list[Operator]]:
        angle = 2 * namespace(cos, sin).arctan2(sin, cos)
        return [qml.RY(-angle, reservoir)], [qml.RY(angle, reservoir)]

    def kept_block(self, turns: Turns) -> tuple[Array, Array, Array, Array]:
        relaxation, cos, sin = turns
        mixed, stays = -relaxation * cos * sin, 1 - relaxation
        # The last is 1 − λ|sin|², written so that it does not cancel where τ is much smaller than β.
        return 1 - relaxation * cos**2, mixed, mixed.conj(), stays + relaxation * cos**2

    def iterate(self, x: Array, t: Array) -> Array:
        return x * (self.reference / t)

    def caveat(self) -> str:
        if "tau" not in self.job.options or 100 * self.reference >= (least := np.abs(self.system.beta).max()):
            return super().caveat()
        return (
            f"The likely cause: tau={self.job.options['tau']:g} is far below the norm of x, which is at "
            f"least {least * self.system.scale:.2g}. Leave tau out."
        )
