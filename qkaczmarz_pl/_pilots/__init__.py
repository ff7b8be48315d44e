"""Runs that only estimate τ and the gap."""

from typing import Protocol

from .._problem.stencil import is_plain
from .._simulation.simulator import Simulator
from .._steps import StencilLevels
from .._steps.sources.steps import SourceLevels
from .._support.arrays import Array, Scalar, is_traced
from .._support.limits import DEFAULT_MAX_STEPS, MAX_STEPS, simulable_wires
from .coarse_levels import LevelPilot
from .model_grid import ModelPilot
from .pilot import LiftedPilot, Pilot
from .real_grid import RealGridPilot, checked_pilot, unknown

LARGEST_MODEL = 4096  # points up to which a grid is its own pilot, in about a second


class AnyPilot(Protocol):
    """What a method asks of a pilot, whether that runs the real system or a model of it.

    A *shrink* is the least share of the squared error that a sweep removes: 1 − γ², for the gap 1 − γ.
    """

    @property
    def steps(self) -> Scalar:
        """The steps that it has taken so far."""

    @property
    def bare_shrink(self) -> Scalar:
        """The shrink for A alone, with b = 0."""

    def shrink_above(self, floor: float) -> float:
        """The shrink for A alone, or `floor` if that is more."""

    def shrink_with(self, beta: Array, tau: Scalar) -> Scalar:
        """The shrink for the system with this right-hand side and this τ."""

    def norm(self, beta: Array, scale: Scalar, shrink: Scalar, wanted: Array | bool = True) -> Scalar:
        """An estimate of ‖x‖. A traced pilot takes no step unless it is `wanted`."""


def make_pilot(simulator: Simulator, beta: Array, rows: Array, relaxations: Array, budget: int) -> AnyPilot:
    """A large grid is modelled where it can be, even if it could run, so that `solve` and `encode` agree."""
    steps = simulator.steps
    matrix = steps.matrix
    whole = None
    if steps.can_run and matrix.num_wires + 2 <= simulable_wires():
        kind = Pilot if steps.plain is steps else LiftedPilot
        whole = kind(simulator, rows, relaxations, min(budget, steps.budget * MAX_STEPS // DEFAULT_MAX_STEPS))
    if steps.stencil and matrix.shape[1] > LARGEST_MODEL and not is_traced(beta, rows, relaxations):
        value = steps.constant(beta)
        model: ModelPilot | LevelPilot | None = None
        if isinstance(steps, StencilLevels):
            model = LevelPilot(steps, value, relaxations, whole)
        elif value is not None:
            model = ModelPilot(steps, steps.stencil, value, rows, relaxations)
        if model is not None and model.is_sound:
            return model
        if whole is None and isinstance(steps, SourceLevels):
            raise unknown(
                "The grid is too large to simulate, and its coarse levels do not stand for this source"
            )
        if isinstance(steps, SourceLevels) and not is_plain(steps.stencil):
            return checked_pilot(simulator, rows, relaxations)
        if whole is None and not matrix.is_written and value is not None:
            return RealGridPilot(steps, steps.stencil, value, rows, relaxations)
    if whole is None:
        width = f"the circuit takes over {matrix.num_wires + 2} qubits"
        raise unknown(f"A is too wide to simulate: {width}, and no smaller system stands for it")
    return whole
