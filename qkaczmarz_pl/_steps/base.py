"""What every kind of step gives: its equations, its kernel and its gates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from copy import copy
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._problem.matrix import Matrix, WrittenMatrix
from .._problem.ordering import Order
from .._problem.patterned import Patterned
from .._problem.stencil import Stencil
from .._problem.system import System
from .._support.arrays import Array, Scalar, namespace, norm, positive_or, real_if_possible, squared
from .._support.caching import cached_property
from ..preparation import Preparation
from ..preparation._rows import RowCircuits
from .sequence import Sequence
from .step import Sweep
from .tables import SweepKernel, Table

_MOST_STRETCH = 1e6  # past it, τ is so far below ‖x‖ that no run would end


class Refilled(NamedTuple):
    """Steps on traced entries, whose β is b over `norms`. They are those entries' only if they `hold`."""

    steps: Steps
    norms: Array
    hold: Array | bool


class Steps(ABC):
    """The steps on a matrix, as a schedule's `rows` number them. One whose norm is 0 changes nothing.

    Attributes:
        orders: The named orders that they can take. The first is the default.
        can_leak: Whether the reservoir can feed b into them, as in the linear method. All can project.
        patience: How many a run takes, at the least, before its trend counts.
        best_gain: By how much their sweep, at its best λ, can beat the bound for random rows.
        budget: The default `max_steps`, and `refined_budget` that for all the rounds of a refinement.
        prep: The preparation that made `circuits`, or None if the user left that open.
        runs_whole: Whether a device must take the whole circuit, since its steps share one frame.
        load_error: The share of ‖x‖ by which x may move, where they load only a part of b.
        stencil: If they repeat across a grid, its stencil.
    """

    orders: ClassVar[tuple[str, ...]] = ("cyclic",)
    can_leak: ClassVar[bool] = False
    runs_whole: ClassVar[bool] = False
    patience: ClassVar[int] = 0
    best_gain: ClassVar[float] = 100
    matrix: Matrix
    norms: np.ndarray
    circuits: RowCircuits
    budget: int
    refined_budget: int
    prep: str | Preparation | None = None
    load_error: float = 0.0
    stencil: Stencil | None = None

    @property
    def kind(self) -> Hashable:
        """What they share with the same steps on other entries."""
        return type(self)

    @property
    def count(self) -> int:
        """The steps of a sweep."""
        return max(1, int(np.count_nonzero(self.norms)))

    @abstractmethod
    def projections(self, beta: Array, rows: Array, relaxations: Array, tau: Scalar) -> Sweep:
        """These steps, each as the projection onto its equations in [A, −b/τ] z = 0."""

    @cached_property
    @abstractmethod
    def kernel(self) -> Table | SweepKernel:
        """What applies exact steps quickly."""

    @abstractmethod
    def sequence(self, sweep: Sweep, num_clean: int = 0, is_open: bool = False) -> Sequence:
        """The gates of steps."""

    @abstractmethod
    def named(self, order: Order) -> Order:
        """The argument `order` that asks for these steps in this order."""

    @abstractmethod
    def arguments(self, system: System) -> dict[str, object]:
        """The A, b and `prep` from which `encode` makes these steps again."""

    def level_entries(self) -> list[int]:
        """The stored entries of each level, if there are levels and those are written out."""
        return []

    def describe(self) -> str | None:
        """What was chosen in making these steps, in words."""
        return None

    def mean_cnots(self, beta: Array, rows: np.ndarray) -> float:
        """Those of a projection, with its share of the counter. `rows` are a sample of the steps."""
        sequence = self.sequence(self.projections(real_if_possible(beta), rows, np.ones(len(rows)), 1.0))
        return (sequence.step_count.tally + sequence.check_count.tally).cost().cnots / len(rows)

    def bounds(self, beta: Array) -> tuple[Scalar, Scalar]:
        """The largest β of a step, which ‖x‖ cannot be below, and the norm of them all."""
        return namespace(beta).abs(beta).max(), norm(beta)

    def stretch(self, beta: Array, tau: Scalar) -> Scalar:
        """About the largest factor by which b can narrow the gap."""
        return namespace(beta, tau).minimum(4 * (1 + squared(beta).max() / tau**2), _MOST_STRETCH)

    @property
    def can_run(self) -> bool:
        """Whether the kernel has all that it needs of A."""
        return self.matrix.is_written

    @property
    def plain(self) -> Steps:
        """The steps that would load b's entries, where these call its circuit. Their pilots find τ."""
        return self

    def within(self, rows: int) -> np.ndarray:
        """Which steps take only the matrix's first rows. Steps that mix the rows count as all alike."""
        return np.ones(len(self.norms), bool)

    def with_room(self, room: csr_array) -> Steps:
        """The same steps, with a kernel whose shape holds any entries in these places."""
        return self

    def compiled(self) -> Steps:
        """The same steps, with a kernel that never calls back to the host."""
        return self

    def can_refill(self, pattern: csr_array) -> bool:
        """Whether `refilled` takes entries in these places."""
        return False

    def refilled(self, entries: Patterned) -> Refilled:
        """The same steps on entries that JAX traces. Only their kernel is theirs, and not their gates."""
        norms = entries.row_norms()
        unit = entries.with_rows_times(1 / positive_or(norms, 1.0))
        numbered = WrittenMatrix(np.ones(entries.shape[0]), entries.shape, False, entries.numbered())
        return Refilled(self.with_kernel(self.table_of(numbered).filled(unit.values)), norms, True)

    def table_of(self, matrix: Matrix) -> Table:
        """The kernel of these steps on another matrix, if that is a table."""
        raise NotImplementedError

    def with_kernel(self, kernel: Table | SweepKernel) -> Steps:
        steps = copy(self)
        steps.kernel = kernel
        return steps

    def cheapest(self) -> Steps:
        """The same steps, with the cheapest gates wherever the user left those open."""
        return self

    def on_grid(self, grid: list[int]) -> Steps:
        """The same steps on another grid, wherever `constant` finds a b."""
        raise NotImplementedError

    def constant(self, beta: Array) -> complex | None:
        """b, if it is one number and these steps repeat across a grid."""
        return None
