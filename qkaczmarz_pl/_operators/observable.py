"""An observable on the wires of x: its product, its circuit, and the settings in which it is measured."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._encoding import leaves
from .._encoding.labels import Labels
from .._encoding.node import Node
from .._encoding.paulis import PauliSum, Word, pauli_sum
from .._gates.base import Operator, Wire, unqueued
from .._gates.circuit import lower
from .._support.arrays import Array, Entries, dense, is_traced, padded
from .._support.foreign import qubit_operator
from .._support.limits import MAX_UNITARY_WIRES
from .wires import Places, places_of

_HERMITIAN = 1e-12  # of its size: the rounding by which an observable may differ from its adjoint


class Setting(NamedTuple):
    """Gates on x's wires, and the value of each outcome after them."""

    gates: list[Operator]
    values: np.ndarray


class Observable(ABC):
    """It acts on x's `width` wires, of which place 0 is the highest bit."""

    width: int

    @abstractmethod
    def __matmul__(self, x: Array) -> Array: ...

    @property
    @abstractmethod
    def bound(self) -> float:
        """At least its norm."""

    @abstractmethod
    def encoded(self) -> tuple[Node, list[int]]:
        """Its block encoding, and the places that it acts on."""

    @abstractmethod
    def settings(self, system: Sequence[Wire]) -> list[Setting]:
        """Their means add up to its own."""

    def mean(self, x: Array) -> float:
        """⟨x|O|x⟩."""
        whole = padded(x, 2**self.width)
        return float(np.vdot(whole, self @ whole).real)


@dataclass(frozen=True, eq=False)
class _Words(Observable):
    paulis: PauliSum
    width: int

    def __matmul__(self, x: Array) -> Array:
        return self.paulis @ x

    @property
    def bound(self) -> float:
        return float(self.paulis.alpha)

    def encoded(self) -> tuple[Node, list[int]]:
        return leaves.combination_of_words(self.paulis), list(range(self.width))

    @unqueued
    def settings(self, system: Sequence[Wire]) -> list[Setting]:
        """Words that agree on every wire that they share take one setting."""
        groups: list[tuple[dict[int, str], list[tuple[Word, float]]]] = []
        for word, coefficient in zip(self.paulis.words, self.paulis.coefficients.real.tolist(), strict=True):
            fitting = (
                group for group in groups if all(group[0].get(k, letter) == letter for k, letter in word)
            )
            letters, terms = next(fitting, None) or ({}, [])
            if not terms:
                groups.append((letters, terms))
            letters.update(word)
            terms.append((word, coefficient))
        return [Setting(_to_z(letters, system), self._values(terms)) for letters, terms in groups]

    def _values(self, terms: Sequence[tuple[Word, float]]) -> np.ndarray:
        words = tuple(tuple((place, "Z") for place, _ in word) for word, _ in terms)
        diagonal = PauliSum(np.array([coefficient for _, coefficient in terms]), words, self.width)
        return np.asarray(diagonal @ np.ones(2**self.width))


def _to_z(letters: dict[int, str], system: Sequence[Wire]) -> list[Operator]:
    """The gates after which each wire's letter is measured as Z."""
    gates = []
    for place, letter in letters.items():
        if letter == "Y":
            gates.append(qml.PhaseShift(-np.pi / 2, system[place]))
        if letter != "Z":
            gates.append(qml.H(system[place]))
    return gates


@dataclass(frozen=True, eq=False)
class _Matrix(Observable):
    matrix: Entries
    places: list[int]
    width: int

    def __matmul__(self, x: Array) -> Array:
        front = range(len(self.places))
        moved = np.moveaxis(np.reshape(x, (2,) * self.width), self.places, front)
        image = self.matrix @ moved.reshape(2 ** len(self.places), -1)
        return np.moveaxis(image.reshape(moved.shape), front, self.places).ravel()

    @property
    def bound(self) -> float:
        return float(abs(self.matrix).sum(axis=0).max())

    def _written(self) -> np.ndarray:
        if len(self.places) > MAX_UNITARY_WIRES:
            raise ValueError(
                f"The observable acts on {len(self.places)} wires and is no sum of Pauli words, so its gates "
                "cannot be made. Write it as such a sum, or leave out shots and error."
            )
        return dense(self.matrix)

    def encoded(self) -> tuple[Node, list[int]]:
        return leaves.by_svd(self._written()), self.places

    @unqueued
    def settings(self, system: Sequence[Wire]) -> list[Setting]:
        values, vectors = np.linalg.eigh(self._written())
        gates = lower([qml.QubitUnitary(vectors.conj().T, [system[place] for place in self.places])])
        diagonal = _Matrix(np.diag(values), self.places, self.width)
        return [Setting(gates, np.asarray(diagonal @ np.ones(2**self.width)))]


def check_observable(observable: object, width: int, labels: Labels | None) -> Observable:
    """The observable on the places of x, whose wires have these labels, if any."""
    observable = qubit_operator(observable)
    if not isinstance(observable, qml.operation.Operator):
        raise TypeError(
            f"observable must be a PennyLane operator, such as qml.Z(0), not {type(observable).__name__}. "
            "For a matrix, pass qml.Hermitian(matrix, wires)."
        )
    if is_traced(observable):
        raise TypeError("expval cannot be traced. Under JAX, take the mean yourself, from solve(A, b).x.")
    qml.QueuingManager.remove(observable)
    return _checked(_on_places(observable, width, labels), width)


def _checked(observable: Operator, width: int) -> Observable:
    wires = list(observable.wires)
    found: Observable
    if observable.pauli_rep is not None:
        paulis = pauli_sum(observable, range(width))
        found = _Words(paulis, width)
        skew = np.abs(paulis.coefficients.imag).sum()
    else:
        is_sparse = isinstance(observable, qml.SparseHamiltonian)
        matrix = observable.sparse_matrix() if is_sparse else np.asarray(qml.matrix(observable))
        if not np.isfinite(abs(matrix).max()):
            raise ValueError("The observable's matrix holds NaN or infinity. It must be finite.")
        found = _Matrix(matrix, [int(wire) for wire in wires], width)
        skew = abs(matrix - matrix.conj().T).max()
    if not found.bound or skew > _HERMITIAN * found.bound:
        raise ValueError("The observable must be Hermitian, and not zero. Measure its two parts one by one.")
    return found


@unqueued
def _on_places(observable: Operator, width: int, labels: Labels | None) -> Operator:
    wires = list(observable.wires)

    def moved(places: Places) -> Operator:
        return observable.map_wires(dict(zip(wires, places, strict=True)))

    def differ(first: Places, second: Places) -> bool:
        """A word such as Z(0) @ Z(1) may be the same either way."""
        if observable.pauli_rep is None:
            return first != second
        return bool(moved(first).pauli_rep != moved(second).pauli_rep)

    stray = [wire for wire in wires if wire not in range(width)]
    places = places_of("the observable", wires, None if stray else list(map(int, wires)), labels, differ)
    if places is not None:
        return moved(places)
    if labels is None:
        raise ValueError(
            f"The observable acts on wire {stray[0]!r}, which x lacks. x has the wires 0 to {width - 1}, and "
            "wire 0 is the highest bit of an index."
        )
    raise ValueError(
        f"The observable acts on the wires {wires}, but x has those of A, which are {list(labels.wires)}. "
        "Use only those labels."
    )
