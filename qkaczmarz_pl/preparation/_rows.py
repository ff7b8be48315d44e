"""The circuits of a matrix's rows: made by a preparation, or given by the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pennylane.devices.qubit import apply_operation

from .._gates.base import Operator, unqueued
from .._gates.circuit import check_parameters, expand
from .._gates.controlled import ControlledGate, controlled, split_controls
from .._gates.counting import Tally
from .._gates.multiplexer import Multiplexer
from .._problem.matrix import Matrix, WrittenMatrix
from .._support import checks
from .._support.arrays import ArrayLike, imaginary, real_if_possible
from .._support.limits import check_width
from .._support.progress import watched
from . import _NAMED, Auto, Preparation, Row, RowCircuit, Sparse, SparseLogDepth, Tree
from ._tree import blank_tree

EXACT = Tree, Auto, Sparse, SparseLogDepth
_MAX_CHECK_WORK = 2**27  # gates × amplitudes, for simulating a user's preparation


@dataclass(frozen=True, eq=False, init=False)
class CircuitRows:
    """A matrix with 2^num_wires columns whose row j is `norms[j]` times the state of `circuits[j]`.

    `encode` and `resources()` then work for any width. `solve` also simulates each row once, to
    measure the residual. The argument `prep` does not apply.

    Args:
        circuits: For each row, a list of PennyLane operators on wires 0 to num_wires − 1, or a
            `RowCircuit` if it needs work wires.
        norms: The positive norm of each row.
        num_wires: q.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> ones = [qml.Hadamard(wire) for wire in range(40)]
    >>> A = qk.CircuitRows([ones, [*ones, qml.Z(0)]], norms=[2**20, 2**20], num_wires=40)
    >>> qk.encode(A, [1, 2], steps=2).resources().qubits
    44
    """

    circuits: tuple[RowCircuit, ...]
    norms: np.ndarray
    num_wires: int

    def __init__(
        self, circuits: Sequence[RowCircuit | Sequence[Operator]], norms: ArrayLike, num_wires: int
    ) -> None:
        width = checks.integer("num_wires", num_wires, 1, 1000)
        rows = tuple(map(_checked_row, circuits))
        checks.matrix_shape("A", (len(rows), 1))
        norms = checks.vector("norms", norms, len(rows), "rows")
        if np.iscomplexobj(norms) or not (norms > 0).all():
            raise ValueError(f"norms must be positive, not {norms}. Put signs and phases in the circuits.")
        for index, circuit in enumerate(rows):
            _check_wires(circuit, width, index)
        object.__setattr__(self, "circuits", rows)
        object.__setattr__(self, "norms", norms)
        object.__setattr__(self, "num_wires", width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.circuits), 2**self.num_wires


class RowCircuits:
    """For each row j the circuit of conj(a_j)/‖a_j‖, made when first needed.

    `origin` is the preparation that makes them, or the user's rows if those are circuits already. They
    then `are_given`, and an array of the rows may not exist.
    """

    def __init__(
        self, make: Callable[[int], RowCircuit], origin: Preparation | CircuitRows, are_given: bool = False
    ) -> None:
        self._make = unqueued(make)
        self.origin = origin
        self.are_given = are_given
        self._made: dict[int, RowCircuit] = {}

    @property
    def is_exact(self) -> bool:
        """Whether they are known to be exact for any row, so that the tree's kernel stands for them."""
        return type(self.origin) in EXACT

    def __getitem__(self, index: int) -> RowCircuit:
        if index not in self._made:
            self._made[index] = self._make(int(index))
        return self._made[index]

    def census(self, rows: np.ndarray) -> tuple[list[RowCircuit], np.ndarray]:
        """Circuits with the gates of the steps' rows, angles aside, and each step's place among them."""
        distinct, places = np.unique(rows, return_inverse=True)
        return [self[row] for row in watched(distinct.tolist(), "Preparing", " rows")], places

    def error(self) -> float:
        """The largest error among the circuits made so far."""
        return max((circuit.error for circuit in self._made.values()), default=0.0)


class Trees(RowCircuits):
    """The default circuits, whose gates depend only on whether a row is real."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(partial(_prepare, Tree(), matrix), Tree())
        self._matrix = matrix

    def census(self, rows: np.ndarray) -> tuple[list[RowCircuit], np.ndarray]:
        matrix = self._matrix
        is_complex = imaginary(matrix.unit).sum(axis=1)[rows] > 0 if matrix.is_complex else rows < 0
        kinds = [kind for kind in (False, True) if (is_complex == kind).any()]
        return [blank_tree(matrix.num_wires, kind) for kind in kinds], is_complex * (len(kinds) - 1)


def row_circuits(matrix: Matrix, prep: object, given: CircuitRows | None = None) -> RowCircuits:
    """Check `prep`, which is the tree if it is None, and apply it unless the circuits are `given`."""
    way = check_prep(prep)
    if given is None:
        return Trees(matrix) if type(way) is Tree else RowCircuits(partial(_prepare, way, matrix), way)
    return RowCircuits(lambda index: _conjugate(given.circuits[index]), given, are_given=True)


def check_prep(prep: object) -> Preparation:
    if prep is None or isinstance(prep, Preparation):
        return prep or Tree()
    return _NAMED[checks.option("prep", prep, _NAMED, ", or a Preparation object")]()


def _prepare(prep: Preparation, matrix: Matrix, index: int) -> RowCircuit:
    columns, values = matrix.row(index)
    row, name = Row(columns, real_if_possible(values.conj()), matrix.num_wires), type(prep).__name__
    try:
        circuit = prep.prepare(row)
    except ValueError as error:
        raise ValueError(f"{name} cannot prepare row {index} of A. {error}") from error
    if type(prep) in _NAMED.values():
        return circuit
    if not isinstance(circuit, RowCircuit):
        raise TypeError(f"{name}.prepare must return a RowCircuit, not {type(circuit).__name__}.")
    _check_wires(circuit, row.num_wires, index)
    gates = max(Tally.of(circuit.operations).primitives, 32)
    if gates << (row.num_wires + circuit.work_wires) <= _MAX_CHECK_WORK:
        state = _simulate(circuit, row.num_wires)
        state[row.indices, 0] -= row.values
        distance = np.linalg.norm(state)
        if not distance <= circuit.error + 1e-7:
            raise ValueError(
                f"{name} does not make row {index} of A: its state is off by {distance:.2g}, and it declares "
                f"an error of {circuit.error:g}. Check the signs, the global phase, that wire 0 is the "
                "highest bit, and that work wires end in |0⟩."
            )
    return circuit


def _checked_row(given: RowCircuit | Sequence[Operator]) -> RowCircuit:
    gates = list(given.operations if isinstance(given, RowCircuit) else given)
    for gate in gates:
        check_parameters(gate)
    return given if isinstance(given, RowCircuit) else RowCircuit(gates)


def _check_wires(circuit: RowCircuit, num_wires: int, index: int) -> None:
    allowed = range(num_wires + circuit.work_wires)
    for gate in circuit.operations:
        stray = [wire for wire in gate.wires if wire not in allowed]
        if stray:
            raise ValueError(
                f"The circuit of row {index} acts on wire {stray[0]!r}. Use wires 0 to {allowed[-1]}, "
                "or declare more in RowCircuit(work_wires=...)."
            )


@unqueued
def _simulate(circuit: RowCircuit, num_wires: int) -> np.ndarray:
    """The circuit's state, indexed by the system's value and then the work wires'."""
    state = np.zeros((2,) * (num_wires + circuit.work_wires), complex)
    state.flat[0] = 1
    for gate in circuit.operations:
        state = apply_operation(gate, state)
    return np.array(state.reshape(2**num_wires, -1))


def written_out(A: CircuitRows) -> Matrix:
    """The rows as an array, by simulating each."""
    remedy = "Use encode(..., steps=...).resources() for the cost of a circuit that is too wide to run."
    check_width(A.num_wires + 2 + max(circuit.work_wires for circuit in A.circuits), remedy)
    checks.size("A, written out,", A.shape[0] * A.shape[1])
    unit = np.array([_simulate(circuit, A.num_wires)[:, 0] for circuit in A.circuits])
    lost = abs(np.linalg.norm(unit, axis=1) - 1)
    if lost.max() > 1e-9:
        raise ValueError(f"The circuit of row {np.argmax(lost)} must return its work wires to |0⟩.")
    is_complex = bool(np.linalg.norm(unit.imag, axis=1).max() > 1e-13)
    return WrittenMatrix(A.norms, A.shape, is_complex, unit if is_complex else unit.real.copy())


def _conjugate(circuit: RowCircuit) -> RowCircuit:
    gates = expand(circuit.operations, keep=(ControlledGate, Multiplexer))
    return replace(circuit, operations=list(_conjugated(gates)))


def _conjugated(primitives: Iterable[Operator]) -> Iterable[Operator]:
    """Each primitive is either real, or diagonal, and then its conjugate is its inverse."""
    for primitive in primitives:
        gate, controls = split_controls(primitive)
        diagonal = gate.name in ("RZ", "PhaseShift", "GlobalPhase") or getattr(gate, "axis", "") == "Z"
        yield controlled(gate.adjoint(), controls) if diagonal else primitive
