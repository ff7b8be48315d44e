"""The pilot of a large grid: small grids measure τ and the gap, and the stencil's symbol scales them up.

A small grid with the same weights is another equation. It can stand for the large one only where a formula
gives the least singular value of both.
"""

import math
from typing import cast

import numpy as np

from .._problem import dissipation
from .._problem.spectrum import spectrum
from .._problem.stencil import Stencil, is_plain
from .._problem.symbol import grid_frequencies, hull_distance, is_mirrored, symbol
from .._simulation.simulator import Simulator
from .._steps.base import Steps
from .._support.arrays import EPSILON, Array, Scalar
from .._support.caching import cached_property
from .._support.limits import MAX_STEPS
from .pilot import Pilot

_SIDES = {1: 256, 2: 32, 3: 16}  # of the larger model, by the number of axes
_SAFETY = 0.85  # on the gap, since one that is too large spoils the filter
_AGREEING = 0.7, 2  # the range in which the gap over σ² may move from the smaller model to the larger
_FREQUENCIES = 64  # on each axis, at which a symbol is looked at


class ModelPilot:
    """The gap goes with the square of the least singular value, and x with b over the lowest wave's."""

    def __init__(
        self, steps: Steps, stencil: Stencil, value: complex, rows: Array, relaxations: Array
    ) -> None:
        self._stencil, self._value = stencil, value
        most = max(_SIDES[len(stencil.grid)], 8 * max(stencil.weights.shape))
        sides = 2 ** (most.bit_length() - 1), 2 ** (most.bit_length() - 2)
        models = [steps.on_grid([min(side, length) for length in stencil.grid]) for side in sides]
        self._pilots = [Pilot(Simulator(model), rows, relaxations, MAX_STEPS) for model in models]
        self._grids = [cast(Stencil, model.stencil) for model in models]
        self._beta = value / models[0].matrix.norms

    @property
    def steps(self) -> Scalar:
        return sum(pilot.steps for pilot in self._pilots)

    @cached_property
    def is_sound(self) -> bool:
        """Whether there is such a formula, and the law holds between the two models."""
        if len(set(self._stencil.boundary)) > 1:  # periodic on some axes only
            return False
        if not (least_bound(self._stencil) and _lowest(self._stencil) > _floor(self._stencil)):
            return False
        if not all(pilot.is_within_reach for pilot in self._pilots):
            return False
        if self._stencil.periodic:
            return True
        larger, smaller = (
            p.bare_shrink / _least(g) ** 2 for p, g in zip(self._pilots, self._grids, strict=True)
        )
        return bool(_AGREEING[0] < larger / smaller < _AGREEING[1])

    @property
    def bare_shrink(self) -> Scalar:
        return self._scaled(self._pilots[0].bare_shrink)

    def shrink_above(self, floor: float) -> float:
        return max(floor, float(self.bare_shrink))

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        return self._scaled(self._pilots[0].shrink_with(self._beta, tau / self._growth))

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        return self._growth * self._pilots[0].norm(self._beta, scale, self._pilots[0].bare_shrink)

    @property
    def _growth(self) -> float:
        small = self._grids[0]
        return math.sqrt(self._stencil.shape[0] / small.shape[0]) * _lowest(small) / _lowest(self._stencil)

    def _scaled(self, shrink: Scalar) -> Scalar:
        if self._stencil.periodic:  # with one number for b, the state repeats the small grid's exactly
            return _SAFETY * shrink
        return _SAFETY * shrink * min(1.0, least_bound(self._stencil) / _least(self._grids[0])) ** 2


def least_bound(stencil: Stencil) -> float:
    """A lower bound on the singular values that b can reach, or 0 if no formula gives one."""
    if not is_plain(stencil):
        return dissipation.least_bound(stencil)
    if stencil.periodic:
        return _lowest(stencil)
    if not is_mirrored(stencil):
        return hull_distance(stencil)
    # Standing waves give them, but a sample finds the least only if it lies at an end or far from zero.
    values = symbol(stencil, grid_frequencies(stencil, _FREQUENCIES)).ravel()
    ends = symbol(
        stencil, [np.array([axis.min(), axis.max()]) for axis in grid_frequencies(stencil, _FREQUENCIES)]
    )
    is_definite = (values * values.mean().conj()).real.min() > 0
    if is_definite and abs(ends).min() <= abs(values).min() * (1 + 1e-9):
        return float(abs(ends).min())
    return hull_distance(stencil)


def _least(small: Stencil) -> float:
    if is_mirrored(small) and max(small.weights.shape) <= 3 and not small.periodic:
        return float(abs(symbol(small, grid_frequencies(small))).min())
    return spectrum(small.tocsr()).smallest


def _lowest(stencil: Stencil) -> float:
    """What the weights do to the smoothest wave. Without mirror symmetry, that is a constant."""
    waves = [axis[:1] * is_mirrored(stencil) for axis in grid_frequencies(stencil, _FREQUENCIES)]
    return float(abs(symbol(stencil, waves)).item())


def _floor(stencil: Stencil) -> float:
    return 8 * EPSILON * float(abs(stencil.weights).sum())
