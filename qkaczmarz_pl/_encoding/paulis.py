"""A sum of Pauli words: its product with a vector, and its circuit as a linear combination of unitaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
import pennylane as qml
import scipy.sparse

from .._gates.base import Controls, Operator, Wire, unqueued
from .._gates.controlled import inverted
from .._gates.states import tree_state
from .._gates.unary import for_each_value
from .._support import checks
from .._support.arrays import (
    Array,
    Scalar,
    is_traced,
    magnitude,
    namespace,
    padded,
    real_if_possible,
    wires_for,
)

Word = tuple[tuple[int, str], ...]  # the place and the letter of each factor. Place 0 is the highest bit

_SIGNS = np.array([[1.0], [-1.0]])
_MOST_TABLED = 2**20  # entries of a sparse matrix for the kernel, which a jitted run holds as constants


class SparseRows(NamedTuple):
    """A sparse matrix with equally many places in each row: `values[k, i]` lies at (i, `columns[k, i]`)."""

    values: Array
    columns: Array

    def __matmul__(self, x: Array) -> Array:
        return (self.values * namespace(self.columns, x).asarray(x)[self.columns]).sum(axis=0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PauliSum:
    """Σ coefficients[k]·words[k] on `num_wires` wires. The coefficients may be complex, and traced."""

    coefficients: Array
    words: tuple[Word, ...] = field(metadata={"static": True})
    num_wires: int = field(metadata={"static": True})

    @property
    def alpha(self) -> Scalar:
        return magnitude(self.coefficients).sum()

    def adjoint(self) -> PauliSum:
        return replace(self, coefficients=self.coefficients.conj())

    def scaled(self, factor: Scalar) -> PauliSum:
        return replace(self, coefficients=factor * self.coefficients)

    def sentence(self) -> qml.pauli.PauliSentence:
        """The same sum in PennyLane's terms, on wires 0, 1, …."""
        words = (qml.pauli.PauliWord(dict(word)) for word in self.words)
        return qml.pauli.PauliSentence(dict(zip(words, self.coefficients, strict=True)))

    @property
    def least_singular_value(self) -> float:
        """A lower bound, which is 0 unless one word outweighs all the others."""
        sizes = np.abs(self.coefficients)
        return max(0.0, float(2 * sizes.max() - sizes.sum()))

    @property
    def _weights(self) -> Array:
        """Those of the real matrices X·Z that stand for each Y = i·X·Z."""
        phases = np.array([1j ** sum(letter == "Y" for _, letter in word) for word in self.words])
        return real_if_possible(self.coefficients * (phases if phases.imag.round().any() else phases.real))

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self._weights)

    def __matmul__(self, x: Array) -> Array:
        """Word by word, with no matrix."""
        total = 0 * x
        for weight, word in zip(self._weights, self.words, strict=True):
            image = x
            for place, letter in word:
                image = image.reshape(2**place, 2, -1)
                if letter != "X":
                    image = image * _SIGNS
                if letter != "Z":
                    image = image[:, ::-1]
            total = total + weight * image.reshape(x.shape)
        return total

    def for_products(self) -> SparseRows | PauliSum:
        """The sum as one sparse matrix, if that is small. The coefficients must be concrete.

        Words that flip the same bits share their places, so a product takes one pass for all of them.
        """
        flips = sorted({self._mask(word, "XY") for word in self.words})
        size = 2**self.num_wires
        if size * len(flips) > _MOST_TABLED:
            return self
        weights = self._weights
        columns = (np.array(flips)[:, None] ^ np.arange(size)).astype(np.int32)
        values = np.zeros(columns.shape, np.result_type(weights, float))
        for weight, word in zip(weights, self.words, strict=True):
            group = flips.index(self._mask(word, "XY"))
            values[group] += weight * self._signs(word, columns[group])
        return SparseRows(values, columns)

    def _signs(self, word: Word, columns: np.ndarray) -> np.ndarray:
        """The sign of the word's real matrix X·Z in each of these columns."""
        return np.where(np.bitwise_count(columns & self._mask(word, "ZY")) % 2, -1.0, 1.0)

    def tocsr(self) -> scipy.sparse.csr_array:
        size = 2**self.num_wires
        remedy = "Use encode, which writes out no matrix."
        checks.size("A, written out,", size * len({self._mask(word, "XY") for word in self.words}), remedy)
        columns = np.arange(size)
        total = scipy.sparse.csr_array((size, size))
        for weight, word in zip(np.asarray(self._weights), self.words, strict=True):
            signs = self._signs(word, columns)
            places = columns ^ self._mask(word, "XY"), columns
            total = total + scipy.sparse.csr_array((weight * signs, places), shape=(size, size))
        return total

    def _mask(self, word: Word, letters: str) -> int:
        return sum(1 << (self.num_wires - 1 - place) for place, letter in word if letter in letters)

    @property
    def index_wires(self) -> int:
        """Those that number the words. The circuit takes as many clean wires besides."""
        return max(1, wires_for(len(self.words)))

    @unqueued
    def gates(self, wires: Sequence[Wire], above: Controls = ()) -> list[Operator]:
        """The sum over alpha, on the clean wires, the index and the system in this order.

        Where the one control `above` does not fire, the gates do nothing.
        """
        width = self.index_wires
        clean, index, system = wires[:width], wires[width : 2 * width], wires[2 * width :]
        xp = namespace(self.coefficients)
        is_concrete = not is_traced(self.coefficients)
        phases = xp.angle(self.coefficients)

        def apply_word(number: int, flag: Wire) -> list[Operator]:
            gates = [] if is_concrete and not phases[number] else [qml.PhaseShift(phases[number], flag)]
            for place, letter in self.words[number]:
                gates += _controlled_letter(letter, flag, system[place])
            return gates

        sizes = padded(xp.sqrt(xp.abs(self.coefficients) / self.alpha), 2**width)
        prepare = tree_state(sizes, index, slack=is_concrete)
        select = for_each_value(apply_word, len(self.words), index, clean, above)
        return [*prepare, *select, *inverted(prepare)]


def _controlled_letter(letter: str, control: Wire, target: Wire) -> list[Operator]:
    """One CNOT, in the basis in which the letter is X."""
    basis = {"X": [], "Y": [qml.PhaseShift(-np.pi / 2, target)], "Z": [qml.H(target)]}[letter]
    return [*basis, qml.CNOT([control, target]), *inverted(basis)]


def pauli_sum(operator: object, wire_order: Sequence[Wire] | None) -> PauliSum:
    """The words of a PennyLane operator. The first of `wire_order` is the highest bit of an index."""
    sentence = getattr(operator, "pauli_rep", None)
    if sentence is None:
        raise TypeError(
            f"Expected a sum of Pauli words, not {operator!r}. Write it as one with qml.pauli_decompose, "
            "or encode its matrix with algebra.from_matrix."
        )
    used = list(operator.wires)  # type: ignore[attr-defined]
    wires = used if wire_order is None else list(wire_order)
    missing = [wire for wire in used if wire not in wires]
    if missing or len(set(wires)) != len(wires) or not wires:
        raise ValueError(f"wire_order must name each of the operator's wires {used} once, but it is {wires}.")
    terms = {word: value for word, value in sentence.items() if is_traced(value) or value != 0}
    if not terms:
        raise ValueError("This operator is zero, so it has no word to encode.")
    words = tuple(
        tuple(sorted((wires.index(wire), letter) for wire, letter in word.items())) for word in terms
    )
    return PauliSum(real_if_possible(checks.array("A", list(terms.values()))), words, len(wires))
