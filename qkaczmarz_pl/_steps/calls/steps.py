"""What the steps that call circuits share. To a method, each whole sweep of theirs is one step."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ..._encoding.leaves import prepared
from ..._encoding.node import Node
from ..._problem.matrix import Matrix
from ..._problem.system import System
from ..._support.arrays import Array, Scalar, is_traced, norm
from ...preparation._rows import Trees
from ..base import Steps
from ..blocks.steps import default_budget
from ..projection import block_projections
from ..sequence import Sequence
from ..step import Sweep
from .sequence import Body, CallSequence

_LEAST_WORK = 2**16  # the fixed time of a sweep in NumPy, in entries


class CalledCircuit(NamedTuple):
    """b's circuit.

    Attributes:
        argument: What the user passed as b.
        excess: α_b/‖b‖, which is above 1 if b is post-selected. Where b's amplitudes are not read, it is 1,
            and the system holds only α_b.
    """

    node: Node
    argument: object
    excess: float


class Calls(Steps):
    """`rows` is the length of b. Without a `source`, b is an array, and a circuit is made from it."""

    runs_whole = True
    best_gain = np.inf

    def __init__(self, matrix: Matrix, rows: int, work: int, source: CalledCircuit | None) -> None:
        self.matrix = matrix
        self.rows = rows
        self.source = source
        self.norms = np.ones(1)
        self.circuits = Trees(matrix)
        self.budget = self.refined_budget = default_budget(max(work, _LEAST_WORK), 1)

    @property
    def excess(self) -> float:
        return 1.0 if self.source is None else self.source.excess

    def calling(self, source: CalledCircuit, matrix: Matrix) -> Self:
        """The same steps for this circuit of b, on a system with this matrix."""
        steps = copy(self)
        steps.source = source
        steps.matrix = matrix
        vars(steps).pop("kernel", None)  # which is made anew
        return steps

    def over_tau(self, spread: Array) -> Array:
        """b/τ, from β/τ."""
        return (spread * self.matrix.norms)[: self.rows]

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        return block_projections(beta, rows, relaxations, tau)

    @abstractmethod
    def body(self, coupling: Scalar) -> Body:
        """The gates of a sweep on A·x = coupling·y."""

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        b = self.over_tau(sweep.spread)
        if self.source is None and is_traced(b):
            raise TypeError(
                "These steps turn an array b into angles, which needs b, tau and A concrete. Give b as a "
                "circuit, such as algebra.from_state(b), or differentiate solve instead."
            )
        node = prepared(np.asarray(b)) if self.source is None else self.source.node
        body = self.body(norm(b) * self.excess)
        return CallSequence(sweep, self.matrix.num_wires, num_clean, is_open, body, node)

    def b_argument(self, system: System) -> object:
        return self.over_tau(system.beta * system.scale) if self.source is None else self.source.argument

    def mean_cnots(self, beta: Array, rows: np.ndarray) -> float:
        return super().mean_cnots(beta, np.zeros(1, int))

    def bounds(self, beta: Array) -> tuple[Scalar, Scalar]:
        return self.plain.bounds(beta) if self.plain is not self else super().bounds(beta)
