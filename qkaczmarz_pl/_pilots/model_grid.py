"""The pilot of a large grid: small grids measure τ and the gap, and the stencil's symbol scales them up."""

import math
from typing import cast

import numpy as np

from .._problem.stencil import Stencil, grid_frequencies, symbol
from .._simulation.simulator import Simulator
from .._steps.base import Steps
from .._support.arrays import Array, Scalar, is_traced
from .._support.caching import cached_property
from .._support.limits import DEFAULT_MAX_STEPS, MAX_STEPS, simulable_wires
from .pilot import Pilot

LARGEST_MODEL = 4096  # points up to which a grid is its own pilot, in about a second
_SIDES = {1: 256, 2: 32, 3: 16}  # of the larger model, by the number of axes
_SAFETY = 0.85  # on the gap, since one that is too large spoils the filter


def make_pilot(
    simulator: Simulator, beta: Array, rows: Array, relaxations: Array, budget: int
) -> "Pilot | ModelPilot":
    """A large grid is modelled where it can be, even if it could run, so that `solve` and `encode` agree."""
    steps, matrix = simulator.steps, simulator.steps.matrix
    is_large = matrix.shape[1] > LARGEST_MODEL and not is_traced(beta, rows, relaxations)
    if matrix.stencil and is_large and (value := steps.constant(beta)) is not None:
        model = ModelPilot(steps, matrix.stencil, value, rows, relaxations)
        if model.is_sound:
            return model
    if matrix.unit is None or matrix.num_wires + 2 > simulable_wires():
        raise ValueError(
            f"A is too wide to simulate: the circuit takes over {matrix.num_wires + 2} qubits, and no "
            "smaller system stands for it. So tau and gap are unknown. Pass both to encode, and no x0."
        )
    return Pilot(simulator, rows, relaxations, min(budget, steps.budget * MAX_STEPS // DEFAULT_MAX_STEPS))


class ModelPilot:
    """The gap goes with the square of the symbol's least magnitude, and x with b over its lowest wave's."""

    def __init__(
        self, steps: Steps, stencil: Stencil, value: complex, rows: Array, relaxations: Array
    ) -> None:
        self._stencil, self._value, self._pilots, self._grids = stencil, value, [], []
        most = max(_SIDES[len(stencil.grid)], 8 * max(stencil.weights.shape))
        for side in (2 ** (most.bit_length() - 1), 2 ** (most.bit_length() - 2)):
            small = steps.on_grid([min(side, own) for own in stencil.grid])
            self._pilots.append(Pilot(Simulator(small), rows, relaxations, MAX_STEPS))
            self._grids.append((cast(Stencil, small.matrix.stencil), small.matrix.norms))

    @property
    def steps(self) -> Scalar:
        return sum(pilot.steps for pilot in self._pilots)

    @cached_property
    def is_sound(self) -> bool:
        """Whether the law holds between the two models, and the symbol has no zero between its ends."""
        larger, smaller = (
            float(p.bare_shrink) / _least(grid) ** 2
            for p, (grid, _) in zip(self._pilots, self._grids, strict=True)
        )
        sizes = abs(symbol(self._stencil, grid_frequencies(self._stencil, 64)))
        corners = abs(symbol(self._stencil, [np.array([0, np.pi])] * len(self._stencil.grid)))
        is_plain = sizes.min() > 0.02 * sizes.max() or corners.min() <= sizes.min() * (1 + 1e-9) + 1e-15
        return bool(is_plain and 0.7 < larger / smaller < 2 and _lowest(self._stencil) > 0)

    @property
    def bare_shrink(self) -> Scalar:
        return self._scaled(self._pilots[0].bare_shrink)

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        return self._scaled(self._pilots[0].shrink_with(self._beta, tau / self._growth))

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        return self._growth * self._pilots[0].norm(self._beta, scale, self._pilots[0].bare_shrink)

    @property
    def _beta(self) -> np.ndarray:
        return self._value / self._grids[0][1]

    @property
    def _growth(self) -> float:
        small = self._grids[0][0]
        return math.sqrt(self._stencil.shape[0] / small.shape[0]) * _lowest(small) / _lowest(self._stencil)

    def _scaled(self, shrink: Scalar) -> Scalar:
        return _SAFETY * shrink * min(1.0, _least(self._stencil) / _least(self._grids[0][0])) ** 2


def _least(stencil: Stencil) -> float:
    """The least magnitude of the symbol, but for the exact zeros of a singular periodic stencil."""
    sizes = abs(symbol(stencil, grid_frequencies(stencil, 64))).ravel()
    floor = 8 * np.finfo(float).eps * abs(stencil.weights).sum()
    is_singular = stencil.periodic and (sizes > floor).any()
    return float(sizes[sizes > floor].min() if is_singular else max(floor, sizes.min()))


def _lowest(stencil: Stencil) -> float:
    return float(abs(symbol(stencil, [own[:1] for own in grid_frequencies(stencil, 64)])).item())
