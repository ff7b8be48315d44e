"""Landweber's step on all rows at once, from a block encoding of A: z ← z − λ·M†M·z for M = [A, −b/τ]/α."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pennylane as qml

from ..._encoding.compose import on_one_register
from ..._encoding.node import Node, Wires
from ..._encoding.paulis import PauliSum
from ..._gates.base import Controls, Operator, Wire, unqueued, zeros
from ..._gates.circuit import Circuit, lower
from ..._gates.controlled import inverted
from ..._gates.counting import Tally
from ..._gates.shallow import joined
from ..._problem.matrix import Matrix
from ..._problem.ordering import Order
from ..._problem.system import System
from ..._support.arrays import Array, Scalar, namespace, norm, padded, squared
from ..._support.caching import cached_property
from ..._support.limits import MAX_SAMPLED_ROTATIONS
from ..sequence import Count, count
from ..step import State, turn_flag
from .sequence import Body
from .steps import Calls

_WORK_PER_UNKNOWN = 64  # a guess at the words of a Hamiltonian, twice over


class Product(Protocol):
    def __matmul__(self, x: Array, /) -> Array: ...


class Oracle(NamedTuple):
    """A's circuit under a control that fires at 0. Its wires are clean ones, ancillas and the register."""

    alpha: Scalar
    num_clean: int
    num_ancillas: int
    num_register: int
    gates: Callable[[Wires, Wire], list[Operator]]
    tally: Tally

    @staticmethod
    def of_words(paulis: PauliSum) -> Oracle:
        """The control joins the tree of the unary iteration, so it costs next to nothing."""
        width = paulis.index_wires

        def gates(wires: Wires, control: Wire) -> list[Operator]:
            return paulis.gates(wires, [(control, 0)])

        tally = Tally.of(gates(list(range(2 * width + paulis.num_wires)), -1))
        return Oracle(paulis.alpha, width, width, paulis.num_wires, gates, tally)

    @staticmethod
    def of(node: Node) -> Oracle:
        square = on_one_register(node)

        def gates(wires: Wires, control: Wire) -> list[Operator]:
            return lower([square.on(wires)], [(control, 0)])

        ancillas = square.num_wires - square.in_wires
        return Oracle(node.alpha, 0, ancillas, square.in_wires, gates, square.tally.controlled(1))


class Simultaneous(Calls):
    """`products` gives A and Aᴴ for the kernel. `argument` gives A as `encode` takes it."""

    def __init__(
        self,
        matrix: Matrix,
        oracle: Callable[[], Oracle],
        products: Callable[[], tuple[Product, Product]],
        alpha: Scalar,
        argument: Callable[[], object],
    ) -> None:
        super().__init__(matrix, matrix.shape[0], _WORK_PER_UNKNOWN * matrix.shape[1], None)
        self.alpha = alpha
        self.products = products
        self._oracle = oracle
        self._argument = argument

    @property
    def can_run(self) -> bool:
        return len(self.matrix.norms) == self.rows

    @cached_property
    def kernel(self) -> _Kernel:
        return _Kernel(self)

    def body(self, coupling: Scalar) -> Body:
        return _Body(self._oracle(), coupling)

    def named(self, order: Order) -> Order:
        return "simultaneous"

    def arguments(self, system: System) -> dict[str, object]:
        return {"A": self._argument(), "b": self.b_argument(system)}

    def describe(self) -> str:
        return "simultaneous order"

    def stretch(self, beta: Array, tau: Scalar) -> Scalar:
        return 4 * (1 + squared(self.over_tau(beta / tau)).sum() * (self.excess / self.alpha) ** 2)

    def bounds(self, beta: Array) -> tuple[Scalar, Scalar]:
        least = norm(self.over_tau(beta)) / self.alpha
        return least, least


class _Spread(NamedTuple):
    """All that may be traced: A, Aᴴ, b/τ and α²."""

    A: Product
    adjoint: Product
    b: Array
    alpha_squared: Scalar


class _Kernel:
    count = 1
    is_slow_to_compile = False

    def __init__(self, steps: Simultaneous) -> None:
        self._steps = steps
        self.work = _WORK_PER_UNKNOWN * steps.matrix.shape[1]
        self.is_complex = steps.matrix.is_complex

    def arranged(self, spread: Array) -> _Spread:
        steps = self._steps
        b = steps.over_tau(spread)
        return _Spread(*steps.products(), b, steps.alpha**2 + squared(b).sum() * steps.excess**2)

    def for_trace(self, spread: Array) -> _Spread:
        return self.arranged(spread)

    def sweep(self, state: State, relaxations: Array, spreads: _Spread, backward: bool = False) -> State:
        """It is its own adjoint."""
        x, t = state
        A, adjoint, b, alpha_squared = spreads
        misfit = (A @ x[: self._steps.matrix.shape[1]] - t * b) * (relaxations[0] / alpha_squared)
        xp = namespace(misfit)
        return x - padded(adjoint @ misfit, len(x)), xp.asarray(t + xp.vdot(b, misfit))


@dataclass(frozen=True, eq=False)
class _Body:
    """M's circuit, the flag's turn where its ancillas are 0, and M's circuit undone.

    M's circuit is A's on x's half, and then a turn of the reservoir that adds the halves up.
    """

    oracle: Oracle
    coupling: Scalar

    @property
    def num_flags(self) -> int:
        return 1 + self.oracle.num_ancillas

    @property
    def num_work(self) -> int:
        return max(1, self.oracle.num_clean)

    @property
    def num_register(self) -> int:
        return self.oracle.num_register

    @unqueued
    def gates(self, relaxation: Scalar, wires: Wires, only_where: Controls) -> list[Operator]:
        _, *ancillas = wires[: self.num_flags]
        reservoir, *rest = wires[self.num_flags :]
        inner = [*rest[: self.oracle.num_clean], *ancillas, *rest[self.num_work :]]
        call = Circuit(self.oracle.gates(inner, reservoir), [reservoir, *inner], "A")
        return [call, *self._core(relaxation, wires, only_where), call.adjoint()]

    def _core(self, relaxation: Scalar, wires: Wires, only_where: Controls) -> list[Operator]:
        flag, *ancillas, reservoir, helper = wires[: self.num_flags + 2]
        xp = namespace(relaxation, self.coupling, self.oracle.alpha)
        mix = qml.RY(2 * xp.arctan2(self.coupling, self.oracle.alpha), reservoir)
        join, controls = joined([*zeros([reservoir, *ancillas]), *only_where], helper)
        turn = turn_flag(-2 * xp.arccos(1 - relaxation), controls, flag, ())
        return [mix, *join, *turn, *inverted(join), mix.adjoint()]

    @unqueued
    def count(self, only_where: Controls) -> Count:
        core = count([(self._core(1.0, list(range(self.num_flags + 2)), only_where), 1)])
        calls = self.oracle.tally * 2
        return Count(core.tally + calls, core.depth + calls.cost().depth)

    def sample(self, relaxation: Scalar) -> list[Operator]:
        if self.oracle.tally.cost().rotations > MAX_SAMPLED_ROTATIONS:
            return []
        return self.gates(relaxation, list(range(self.num_flags + 1 + self.num_work + self.num_register)), [])
