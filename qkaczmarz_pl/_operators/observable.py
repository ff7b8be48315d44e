"""An observable on the wires of x: its product, its circuit, and the settings in which it is measured."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml

from .._encoding import leaves
from .._encoding.labels import Labels
from .._encoding.node import Node
from .._encoding.paulis import PauliSum, Word, pauli_sum
from .._gates.base import Operator, Wire, unqueued
from .._gates.circuit import lower
from .._problem.matrix import times
from .._support.arrays import Array, Entries, Scalar, dense, is_traced, namespace, padded
from .._support.foreign import qubit_operator
from .._support.limits import MAX_UNITARY_WIRES
from .wires import Places, places_of

_HERMITIAN = 1e-12  # of its size: the rounding by which an observable may differ from its adjoint
_ROUNDINGS = 16  # the same, in spacings of a traced observable's own type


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

    @abstractmethod
    def times_x(self) -> "Observable":
        """Its product with X on one more wire, which is the lowest bit."""

    @abstractmethod
    def hermitian_part(self) -> "Observable | None":
        """(O + O†)/2, or None if that is zero."""

    def mean(self, x: Array) -> Scalar:
        """⟨x|O|x⟩. Either may be traced."""
        whole = padded(x, 2**self.width)
        image = self @ whole
        value = namespace(whole, image).vdot(whole, image).real
        return value if isinstance(value, jax.Array) else float(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Words(Observable):
    paulis: PauliSum
    width: int = field(metadata={"static": True})

    def times_x(self) -> Observable:
        words = tuple((*word, (self.width, "X")) for word in self.paulis.words)
        return _Words(PauliSum(self.paulis.coefficients, words, self.width + 1), self.width + 1)

    def hermitian_part(self) -> Observable | None:
        weights = self.paulis.coefficients.real
        words = tuple(word for word, weight in zip(self.paulis.words, weights, strict=True) if weight)
        return _Words(PauliSum(weights[weights != 0], words, self.width), self.width) if words else None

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Matrix(Observable):
    matrix: Entries
    places: tuple[int, ...] = field(metadata={"static": True})
    width: int = field(metadata={"static": True})

    def __matmul__(self, x: Array) -> Array:
        xp = namespace(self.matrix, x)
        front = range(len(self.places))
        moved = xp.moveaxis(xp.reshape(x, (2,) * self.width), self.places, front)
        image = times(self.matrix, moved.reshape(2 ** len(self.places), -1).T).T
        return xp.moveaxis(image.reshape(moved.shape), front, self.places).ravel()

    def times_x(self) -> Observable:
        return _Matrix(np.kron(self._written(), [[0, 1], [1, 0]]), (*self.places, self.width), self.width + 1)

    def hermitian_part(self) -> Observable | None:
        matrix = (self.matrix + self.matrix.conj().T) / 2
        return replace(self, matrix=matrix) if abs(matrix).max() else None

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
        return leaves.by_svd(self._written()), list(self.places)

    @unqueued
    def settings(self, system: Sequence[Wire]) -> list[Setting]:
        values, vectors = np.linalg.eigh(self._written())
        gates = lower([qml.QubitUnitary(vectors.conj().T, [system[place] for place in self.places])])
        diagonal = _Matrix(np.diag(values), self.places, self.width)
        return [Setting(gates, np.asarray(diagonal @ np.ones(2**self.width)))]


def check_observable(observable: object, width: int, labels: Labels | None) -> Observable:
    """The observable on the places of x, whose wires have these labels, if any."""
    if isinstance(observable, Observable):
        return observable
    observable = qubit_operator(observable)
    if not isinstance(observable, qml.operation.Operator):
        raise TypeError(
            f"observable must be a PennyLane operator, such as qml.Z(0), not {type(observable).__name__}. "
            "For a matrix, pass qml.Hermitian(matrix, wires)."
        )
    qml.QueuingManager.remove(observable)
    placed = _on_places(observable, width, labels)
    return _traced(placed, width) if is_traced(placed) else _checked(placed, width)


def _traced(observable: Operator, width: int) -> Observable:
    """It cannot be refused in a trace. So unless it is Hermitian, it is NaN."""
    if observable.pauli_rep is not None:
        paulis = pauli_sum(observable, range(width))
        values = paulis.coefficients
        return _Words(replace(paulis, coefficients=_if_equal(values, values.conj()).real), width)
    matrix = jnp.asarray(qml.matrix(observable))
    return _Matrix(_if_equal(matrix, matrix.conj().T), tuple(map(int, observable.wires)), width)


def _if_equal(values: Array, others: Array) -> Array:
    rounding = max(_HERMITIAN, _ROUNDINGS * float(jnp.finfo(values.dtype).eps))
    is_equal = jnp.abs(values - others).max() <= rounding * jnp.abs(values).max()
    return jnp.where(is_equal, 1.0, np.nan) * values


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
        found = _Matrix(matrix, tuple(map(int, wires)), width)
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
        if observable.pauli_rep is None or is_traced(observable):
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
