"""The conditions that a stencil sets its bumps at the walls."""

from fractions import Fraction

import numpy as np

from ..._problem.stencil import Stencil
from ..._problem.walls import NEUMANN, PERIODIC
from ..._support.arrays import imaginary
from .splines import Wall


def _reaching_out(stencil: Stencil, axis: int) -> np.ndarray:
    """The weights on the low side of an axis, and those on its high side."""
    weights = np.moveaxis(stencil.weights, axis, 0)
    sides = weights[[0, -1]].reshape(2, -1)
    return sides if len(weights) > 1 else 0 * sides


def _ratio(stencil: Stencil, axis: int) -> np.ndarray:
    """Those weights' largest pair, turned to be real where it can be."""
    sides = _reaching_out(stencil, axis)
    pair = sides[:, np.argmax(abs(sides).sum(axis=0))]
    return pair / np.sign(pair[np.argmax(abs(pair))]) if pair.any() else np.ones(2)


def has_condition(stencil: Stencil, axis: int) -> bool:
    """At an insulated wall one condition must serve all the weights, so both sides' must be in proportion."""
    if NEUMANN not in stencil.boundary[axis]:
        return True
    low_side, high_side = _reaching_out(stencil, axis)
    low, high = _ratio(stencil, axis)
    return not imaginary(np.array([low, high])).any() and bool((low_side * high == high_side * low).all())


def walls_of(stencil: Stencil, axis: int) -> tuple[Wall, Wall] | None:
    names = stencil.boundary[axis]
    if PERIODIC in names:
        return None
    low, high = (Fraction(weight.real) for weight in _ratio(stencil, axis))
    insulated = Wall(high, low, is_insulated=True), Wall(low, high, is_insulated=True)
    return (insulated[0] if names[0] == NEUMANN else Wall(), insulated[1] if names[1] == NEUMANN else Wall())
