"""Single rows, lifted. Row j is [a_j, −c·s_j], where s_j sums the entries of b that its equation takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import jax
import numpy as np
import pennylane as qml
import scipy.sparse
from scipy.sparse import csr_array

from ..._gates import named
from ..._gates.base import Operator, unqueued, zeros
from ..._gates.circuit import Circuit, relabelled
from ..._gates.controlled import inverted
from ..._gates.shallow import joined
from ..._problem.matrix import check_matrix
from ..._support.arrays import Array, Scalar, padded, positive_or, real_if_possible, wires_for
from ..._support.caching import cached_property
from ..._support.precision import eager_double
from ..._support.progress import watched
from ...preparation import Auto, Row, RowCircuit
from ...preparation._guard import guarded_gates
from ..base import Steps
from ..levels.stacked_kernel import long_rows
from ..sequence import Count, Step, count
from ..step import NO_SPREAD, Layout, angles_of, turn_flag
from ..tables import Table
from .lifted import InnerSequence, Lifted, Pass, inner_sweep

_RESERVOIR = "reservoir"  # its label beside a row's own wires


class LiftedRows(Lifted):
    """`order` has the rows of a sweep. `sides` has the s_j, or is None if each takes its own entry."""

    def __init__(
        self, plain: Steps, rows: int, order: np.ndarray, sides: csr_array | None, recipe: dict[str, object]
    ) -> None:
        matrix = plain.matrix
        super().__init__(
            plain, rows, 4 * int((matrix.unit != 0).sum()) if matrix.is_written else rows, recipe
        )
        self._order = order[plain.norms[order] > 0]
        self._sides = sides
        self._width = max(plain.matrix.num_wires, wires_for(rows))

    def _lifted(self, coupling: float) -> csr_array:
        """The unit rows, with y's columns after the whole of x's register."""
        matrix = self.plain.matrix
        sides = scipy.sparse.eye_array(self.rows) if self._sides is None else self._sides
        right = csr_array(scipy.sparse.diags_array(-coupling / positive_or(matrix.norms, 1.0)) @ sides)
        left = csr_array(matrix.unit, copy=True)
        left.resize(matrix.shape[0], 2**self._width)
        return csr_array(check_matrix(scipy.sparse.hstack([left, right])).unit)

    def pass_for(self, coupling: float) -> Pass:
        table = long_rows(self._lifted(coupling)).without_gradient().placed()
        order = self._order.astype(np.uint32)

        def sweep(x: Array, y: Array, relaxation: float, backward: bool) -> tuple[Array, Array]:
            z = np.concatenate([padded(x, 2**self._width), y]).astype(np.result_type(x, y))
            blocks = np.tile(np.array([1 - relaxation, 0, 0, 1], z.dtype), (len(order), 1))
            with eager_double():
                z = np.asarray(_swept(table, z, order[::-1] if backward else order, blocks))
            return z[: len(x)], z[2**self._width :]

        return sweep

    def inner(self, coupling: float) -> InnerSequence:
        if self._sides is None:
            circuit = partial(self._beside_its_entry, coupling)
        else:
            circuit = partial(self._prepared_whole, self._lifted(coupling))
        return _RowSequence(inner_sweep(self._order), self._width, 0, False, circuit=cache(unqueued(circuit)))

    def _beside_its_entry(self, coupling: float, row: int) -> RowCircuit:
        """The row's own circuit where the reservoir is 0, and where it is 1 the row's number.

        Wire 0 is the reservoir, the register follows, and then the work wires.
        """
        matrix = self.plain.matrix
        circuit = self.plain.circuits[row]
        first = 1 + self._width - matrix.num_wires
        labels = {wire: first + wire for wire in range(matrix.num_wires + circuit.work_wires)}
        guarded = relabelled(guarded_gates(circuit, _RESERVOIR), {**labels, _RESERVOIR: 0})
        number = [qml.CNOT([0, self._width - bit]) for bit in range(self._width) if row >> bit & 1]
        share = qml.RY(-2 * np.arctan2(coupling, matrix.norms[row]), 0)
        return RowCircuit([share, *guarded, *number], circuit.work_wires, circuit.error)

    def _prepared_whole(self, lifted: csr_array, row: int) -> RowCircuit:
        span = slice(*lifted.indptr[row : row + 2])
        values = real_if_possible(lifted.data[span].conj())
        return Auto().prepare(Row(lifted.indices[span].astype(np.int64), values, 1 + self._width))


@jax.jit
def _swept(table: Table, z: Array, rows: Array, blocks: Array) -> Array:
    return table.run((z, 0 * z[0]), rows, blocks, NO_SPREAD)[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class _RowSequence(InnerSequence):
    """Each step is W†, the flag's turn, and W. `circuit` gives the W of a row."""

    circuit: Callable[[int], RowCircuit]

    @cached_property
    def pool(self) -> int:
        """A helper for the turn's many controls, and the rows' work wires."""
        rows = watched(np.unique(self.sweep.rows).tolist(), "Preparing", " rows")
        return 1 + max((self.circuit(row).work_wires for row in rows), default=0)

    @unqueued
    def steps(self, layout: Layout) -> list[Operator]:
        steps = []
        for row, angles in zip(self.sweep.rows.tolist(), angles_of(self.sweep.turns), strict=True):
            circuit = self.circuit(row)
            wires = [layout.reservoir, *layout.system, *layout.pool[1 : 1 + circuit.work_wires]]
            prepare = Circuit(relabelled(circuit.operations, dict(enumerate(wires))), wires, "W")
            gates = [prepare.adjoint(), *self._turn(angles.flag, circuit.work_wires, layout), prepare]
            steps.append(named.Step(*gates[::-1], title=f"Step(row {row})"))
        return steps

    def _turn(self, angle: Scalar, work_wires: int, layout: Layout) -> list[Operator]:
        helper, *work = layout.pool
        controls = [*zeros([layout.reservoir, *layout.system, *work[:work_wires]]), *layout.only_where]
        join, few = joined(controls, helper)
        return [*join, *turn_flag(angle, few, layout.flag, ()), *inverted(join)]

    def on(self, layout: Layout) -> Callable[[int], Step]:
        raise NotImplementedError  # it runs only inside a whole circuit

    @cached_property
    @unqueued
    def step_count(self) -> Count:
        layout = self.layout(list(range(self.width)))
        circuits = [self.circuit(row) for row in self.sweep.rows.tolist()]
        work_wires = Counter(circuit.work_wires for circuit in circuits)
        turns = [(self._turn(0.0, wires, layout), times) for wires, times in work_wires.items()]
        return count([*turns, *((list(circuit.operations), 2) for circuit in circuits)], 2 * len(circuits))
