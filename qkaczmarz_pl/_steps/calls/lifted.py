"""A sweep of rows or of levels, lifted from A·x = b to A·x = c·y. Its rows are those of [A, −c·I]."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._encoding.node import Wires
from ..._gates.base import Controls, Operator
from ..._problem.ordering import Order
from ..._problem.system import System
from ..._support.arrays import Array, Scalar, norm, positive_or
from ..._support.caching import cached_property
from ..base import Steps
from ..projection import block_projections
from ..sequence import Count, Sequence
from ..step import Layout, State, Sweep
from .sequence import Body
from .steps import Calls

_MOST_STRETCH = 1e5  # a point source on a line of 1,024 narrows the gap 400 times

# From x, y, λ and whether to go backward: x and y after a sweep.
Pass = Callable[[Array, Array, float, bool], tuple[Array, Array]]


class Lifted(Calls):
    """`plain` are the steps that it lifts. `recipe` has the arguments of `encode` that ask for those."""

    def __init__(self, plain: Steps, rows: int, work: int, recipe: dict[str, object]) -> None:
        super().__init__(plain.matrix, rows, work, None)
        self._plain = plain
        self._recipe = recipe
        self.circuits = plain.circuits
        self.work = work

    @property
    def plain(self) -> Steps:
        return self._plain

    @abstractmethod
    def pass_for(self, coupling: float) -> Pass:
        """The kernel of a sweep on A·x = coupling·y."""

    @abstractmethod
    def inner(self, coupling: float) -> InnerSequence:
        """Its gates, at λ = 1."""

    @cached_property
    def kernel(self) -> _Kernel:
        return _Kernel(self)

    def body(self, coupling: Scalar) -> Body:
        return _Body(self.inner(float(coupling)))

    def named(self, order: Order) -> Order:
        return self._recipe["order"]  # type: ignore[return-value]

    def arguments(self, system: System) -> dict[str, object]:
        return {**self._recipe, "b": self.b_argument(system)}

    def describe(self) -> str:
        return f"{self.plain.describe() or 'rows'}, with b as a circuit"

    def stretch(self, beta: Array, tau: Scalar) -> Scalar:
        return _MOST_STRETCH


class _Kernel:
    count = 1
    is_slow_to_compile = False

    def __init__(self, steps: Lifted) -> None:
        self._steps = steps
        self.work = steps.work
        self.is_complex = steps.matrix.is_complex

    def arranged(self, spread: Array) -> tuple[Array, Pass]:
        """b/α_b, and the sweep."""
        b = np.asarray(self._steps.over_tau(spread))
        coupling = float(norm(b)) * self._steps.excess
        return b / positive_or(coupling, 1.0), self._steps.pass_for(coupling)

    def for_trace(self, spread: Array) -> tuple[Array, Pass]:
        return self.arranged(spread)

    def sweep(
        self, state: State, relaxations: Array, spreads: tuple[Array, Pass], backward: bool = False
    ) -> State:
        """What U_b puts outside b's own post-selection meets no step, and comes back whole."""
        x, t = state
        column, sweep = spreads
        x, y = sweep(x, t * column, float(relaxations[0]), backward)
        return x, np.asarray(t + np.vdot(column, y - t * column))


@dataclass(frozen=True, eq=False, kw_only=True)
class InnerSequence(Sequence):
    """The steps inside one sweep, with a flag and a counter of their own."""

    only_where: Controls = ()

    def layout(self, wires: Wires) -> Layout:
        return replace(super().layout(wires), only_where=self.only_where)


def inner_sweep(rows: np.ndarray, relaxation: float = 1.0) -> Sweep:
    return block_projections(np.zeros(0), rows, np.full(len(rows), relaxation), 1.0)


@dataclass(frozen=True, eq=False)
class _Body:
    inner: InnerSequence

    @property
    def num_flags(self) -> int:
        return self.inner.levels + 1

    @property
    def num_work(self) -> int:
        return self.inner.pool

    @property
    def num_register(self) -> int:
        return self.inner.num_system

    def _at(self, relaxation: Scalar, only_where: Controls) -> InnerSequence:
        sweep = inner_sweep(np.asarray(self.inner.sweep.rows), float(relaxation))
        return replace(self.inner, sweep=sweep, only_where=only_where)

    def gates(self, relaxation: Scalar, wires: Wires, only_where: Controls) -> list[Operator]:
        return self._at(relaxation, only_where).counted(wires)

    def count(self, only_where: Controls) -> Count:
        inner = self._at(1.0, only_where) if only_where else self.inner
        steps = inner.step_count
        checks = inner.check_count
        return Count(steps.tally + checks.tally, steps.depth + checks.depth)

    def sample(self, relaxation: Scalar) -> list[Operator]:
        return self._at(relaxation, []).sample()
