"""What one step takes: a row of A, or a colour of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from .._gates.base import Operator
from .._problem.matrix import Matrix
from .._support.arrays import Array, Scalar, is_traced, namespace
from .._support.limits import DEFAULT_MAX_STEPS
from ..preparation._rows import RowCircuits
from .block_step import BlockSequence, BlockStep
from .colouring import Colouring
from .projection import BlockProjection, Projection, projection_turns
from .row_sequence import RowSequence
from .sequence import Sequence
from .step import Angles, Layout, RowStep, StepKind, Sweep, Turns

_DEFAULT_WORK = 2**33  # entries of A that block steps may touch, unless that is less than the sweeps below
_DEFAULT_SWEEPS = 400


class Step(Protocol):
    """The gates of a whole step, on its own."""

    @property
    def unprepare(self) -> Operator: ...
    @property
    def prepare(self) -> Operator: ...
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]: ...


class Steps(ABC):
    """The things that a schedule's `rows` number. A step on one whose norm is 0 changes nothing."""

    matrix: Matrix
    norms: np.ndarray
    colouring: Colouring | None = None
    default_budget: int = DEFAULT_MAX_STEPS

    @property
    def count(self) -> int:
        """The steps of a sweep."""
        return max(1, int(np.count_nonzero(self.norms)))

    @abstractmethod
    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        """The projective steps on these."""

    @abstractmethod
    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        """The gates of steps."""

    @abstractmethod
    def step(self, row: int, spread: Array | None, layout: Layout) -> Step:
        """The gates of one step."""


class Rows(Steps):
    def __init__(self, matrix: Matrix, circuits: RowCircuits) -> None:
        self.matrix, self._circuits = matrix, circuits
        self.norms = np.ones(matrix.shape[0]) if is_traced(matrix.norms) else matrix.norms

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        return Sweep(Projection(), rows, projection_turns(chosen(beta, rows), relaxations, tau))

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        return RowSequence(sweep, self.matrix.num_wires, num_clean, is_open, self._circuits)

    def step(self, row: int, spread: Array | None, layout: Layout) -> Step:
        return RowStep(self._circuits[row], layout)


class Colours(Steps):
    colouring: Colouring

    def __init__(self, colouring: Colouring) -> None:
        self.colouring, self.matrix = colouring, colouring.matrix
        if colouring.is_regular:
            self.norms = np.ones(colouring.count)
        else:
            self.norms = np.array([len(rows) > 0 for rows in colouring.members], float)
        entries = 1 if self.matrix.unit is None else max(1, len(self.matrix.unit.nonzero()[0]))
        sweeps = max(_DEFAULT_SWEEPS, _DEFAULT_WORK // entries)
        self.default_budget = min(DEFAULT_MAX_STEPS, sweeps * colouring.count)

    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        blank = np.zeros(len(rows))
        return Sweep(BlockProjection(), rows, Turns(relaxations, blank, blank), beta / tau)

    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        if is_traced(sweep.spread):
            raise TypeError(
                "Block steps turn b into angles, which have no derivative at zero. Keep b concrete in "
                "encode, or differentiate solve instead."
            )
        return BlockSequence(sweep, self.matrix.num_wires, num_clean, is_open, self.colouring)

    def step(self, row: int, spread: Array | None, layout: Layout) -> Step:
        return BlockStep(self.colouring, row, np.asarray(spread), layout)


def chosen(beta: Array, rows: Array) -> Array:
    """β for each step. What is concrete stays in NumPy: XLA would fold it too, but takes seconds."""
    return namespace(beta, rows).asarray(beta)[rows]
