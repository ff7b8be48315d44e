"""The interface of a row preparation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._gates.base import Operator
from .._gates.circuit import lower
from .._support import checks
from .._support.limits import MAX_DENSE_ROW_WIRES


@dataclass(frozen=True, eq=False)
class Row:
    """A unit vector to prepare, given by its nonzero entries.

    Attributes:
        indices: The positions of the entries, in ascending order. Wire 0 is their highest bit.
        values: The entries. Their squared magnitudes sum to 1.
        num_wires: q. The vector has 2^q positions.
    """

    indices: np.ndarray
    values: np.ndarray
    num_wires: int

    def dense(self) -> np.ndarray:
        """All 2^q amplitudes."""
        if self.num_wires > MAX_DENSE_ROW_WIRES:
            raise ValueError(
                f"A dense row of 2^{self.num_wires} amplitudes is past the limit of 2^{MAX_DENSE_ROW_WIRES}. "
                "Use prep='sparse', or give the rows as circuits with CircuitRows."
            )
        amplitudes = np.zeros(2**self.num_wires, self.values.dtype)
        amplitudes[self.indices] = self.values
        return amplitudes


@dataclass(frozen=True, eq=False)
class RowCircuit:
    """A circuit that turns |0…0⟩ into a row, global phase included.

    Attributes:
        operations: Any unitary PennyLane operators. The row is on wires 0 to q − 1.
        work_wires: How many more wires they use, from q on. These start in |0⟩ and must end in |0⟩.
        error: A bound on the 2-norm of the difference between the prepared state and the row.
    """

    operations: Sequence[Operator]
    work_wires: int = 0
    error: float = 0.0

    def __post_init__(self) -> None:
        checks.integer("work_wires", self.work_wires, 0)
        checks.real("error", self.error, zero=True)
        given = tuple(self.operations)
        object.__setattr__(self, "operations", tuple(lower(given)))
        is_template = len(given) == 1 and given[0] is not next(iter(self.operations), None)
        object.__setattr__(self, "_template", given[0] if is_template else None)


def template_of(circuit: RowCircuit) -> Operator | None:
    """The one template from which a circuit's gates came, if there was one."""
    return vars(circuit).get("_template")


class Preparation(ABC):
    """A way to prepare rows. Implement `prepare`; the solver derives inverses, controls and counts.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> class Stock(qk.preparation.Preparation):
    ...     def prepare(self, row):
    ...         return qk.preparation.RowCircuit([qml.StatePrep(row.dense(), range(row.num_wires))])
    >>> qk.solve([[2, 1], [1, 3]], [3, 5], prep=Stock()).x.round(6)
    array([0.8, 1.4])
    """

    @abstractmethod
    def prepare(self, row: Row) -> RowCircuit:
        """The circuit for one row. Raise `ValueError` for a row that this way cannot prepare."""


def within(tol: float, state: np.ndarray, row: Row, complaint: str, remedy: str) -> float:
    """The distance from a fitted state to its row, which must not exceed `tol`."""
    error = float(np.linalg.norm(state - row.dense()))
    if not error <= tol:
        raise ValueError(f"{complaint}: it is off by {error:.2g}, and tol is {tol:g}. {remedy}")
    return error


def check_settings(preparation: Preparation, **least: int) -> None:
    """Check a preparation's `tol`, and its whole-number settings against their least values."""
    checks.real("tol", vars(preparation)["tol"], below=1)
    for name, bound in least.items():
        if getattr(preparation, name) is not None:
            checks.integer(name, getattr(preparation, name), bound)
