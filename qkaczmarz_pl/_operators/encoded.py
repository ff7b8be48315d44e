"""A as a block encoding: any circuit, or a sum of Pauli words. It takes all its rows in one step."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import jax
import numpy as np

from .._encoding.block_encoding import BlockEncoding, node_of
from .._encoding.paulis import PauliSum
from .._encoding.realness import has_real_gates
from .._problem.matrix import Matrix, UnwrittenMatrix, check_entries
from .._steps import Steps
from .._steps.calls.simultaneous import Oracle, Product, Simultaneous
from .._support import checks
from .._support.arrays import Array, Entries, Scalar, dense, is_traced
from .._support.caching import cached_property
from .._support.limits import simulable_wires
from ..algebra import from_operator
from ..preparation import Preparation
from .base import Demand, LinearMap

_ROUNDING = 1e-13  # of alpha: what a simulation of the gates leaves where they give 0
_MAX_SIMULATED_SIDE = 2**12  # columns, each of which takes a run of the circuit


class _Encoding(LinearMap):
    has_columns = False
    is_encoding = True

    @property
    @abstractmethod
    def alpha(self) -> Scalar: ...

    @abstractmethod
    def _oracle(self) -> Oracle: ...

    @abstractmethod
    def _products(self) -> tuple[Product, Product]: ...

    def rows(self, prep: str | Preparation | None) -> Steps:
        return self.steps_on(self.matrix)

    def steps_on(self, matrix: Matrix) -> Steps:
        return Simultaneous(matrix, self._oracle, self._products, self.alpha, self.argument)

    def offered(self, rows: Steps) -> list[Steps]:
        return [rows]

    def for_circuit(self, demand: Demand) -> LinearMap:
        """The kernel needs only products, so nothing is written out unless a start needs its residual."""
        if demand.has_start:
            return self
        return _Outline(self, has_shared_norm=not demand.needs_entries)

    def advice(self) -> str:
        """How to bound τ and the gap with no pilot."""
        return (
            "Let α be A's alpha, and σ a bound below its singular values. For Pauli words, α is the sum of "
            "the coefficients' sizes, and σ the largest size less all the others. Then ‖b‖/α ≤ ‖x‖ ≤ ‖b‖/σ, "
            "so take tau from between those. The gap is at least λσ²/(α² + ‖b‖²/tau²), which is at least "
            "λσ²/(2α²)."
        )


@dataclass(frozen=True, eq=False)
class Encoded(_Encoding):
    """Its entries are known, or else come from one run of the circuit for each column."""

    encoding: BlockEncoding
    known: Entries | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.encoding.shape

    @property
    def alpha(self) -> Scalar:
        return self.encoding.alpha

    @property
    def error(self) -> float:
        return float(self.encoding.error)

    @property
    def can_be_written(self) -> bool:
        return max(self.shape) <= _MAX_SIMULATED_SIDE and self.encoding.num_wires <= simulable_wires()

    @property
    def is_complex(self) -> bool:
        if self.known is None and not self.can_be_written:
            return not has_real_gates(node_of(self.encoding))
        return np.iscomplexobj(self.entries)

    @cached_property
    def entries(self) -> Entries:
        if self.known is not None:
            return self.known
        if not self.can_be_written:
            raise ValueError(
                f"A is an encoding of shape {self.shape} on {self.encoding.num_wires} wires, too large to "
                "simulate column by column. Use encode with tau, gap and a circuit for b, which runs nothing."
            )
        block = np.asarray(self.encoding.matrix("lightning.qubit"))
        checks.finite("A", block)
        floor = _ROUNDING * self.alpha
        real, imaginary = (np.where(abs(part) > floor, part, 0) for part in (block.real, block.imag))
        return real + 1j * imaginary if imaginary.any() else real

    def adjoint(self) -> LinearMap:
        return Encoded(self.encoding.adjoint(), self.entries.conj().T)

    def argument(self) -> BlockEncoding:
        return self.encoding

    @property
    def contents(self) -> None:
        return None

    def _oracle(self) -> Oracle:
        return Oracle.of(node_of(self.encoding))

    def _products(self) -> tuple[Product, Product]:
        return self._pair

    @cached_property
    def _pair(self) -> tuple[Product, Product]:
        entries = dense(self.entries)
        return entries, entries.conj().T


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Words(_Encoding):
    paulis: PauliSum

    @property
    def shape(self) -> tuple[int, int]:
        return 2**self.paulis.num_wires, 2**self.paulis.num_wires

    @property
    def alpha(self) -> Scalar:
        return self.paulis.alpha

    @property
    def can_be_written(self) -> bool:
        return self.paulis.num_wires + 2 <= simulable_wires()

    @cached_property
    def entries(self) -> Entries:
        return check_entries(self.paulis.tocsr())

    @property
    def is_complex(self) -> bool:
        return self.paulis.is_complex

    def adjoint(self) -> LinearMap:
        return Words(self.paulis.adjoint())

    def argument(self) -> BlockEncoding:
        return from_operator(self.paulis.sentence(), range(self.paulis.num_wires))

    def __matmul__(self, x: Array) -> Array:
        return self.paulis @ x

    def as_array(self) -> Array:
        return jax.vmap(self.paulis.__matmul__, 1, 1)(np.eye(self.shape[1]))

    @property
    def contents(self) -> PauliSum:
        return self.paulis

    def least_singular_value(self) -> float:
        return super().least_singular_value() if self.can_be_written else self.paulis.least_singular_value

    def _oracle(self) -> Oracle:
        return Oracle.of_words(self.paulis)

    def _products(self) -> tuple[Product, Product]:
        return (self.paulis, self.paulis.adjoint()) if is_traced(self) else self._concrete_products

    @cached_property
    def _concrete_products(self) -> tuple[Product, Product]:
        concrete = jax.tree.map(np.asarray, self.paulis)
        return concrete.for_products(), concrete.adjoint().for_products()

    def advice(self) -> str:
        least = self.paulis.least_singular_value
        if not least:
            return super().advice()
        gap = least**2 / (2 * float(self.alpha) ** 2)
        return f"{super().advice()} Here σ = {least:.4g} and α = {self.alpha:.4g}, so gap={gap:.2g} will do."


@dataclass(frozen=True, eq=False)
class _Outline(LinearMap):
    """An encoding whose rows are not written out. alpha, which bounds their norms, stands for each."""

    whole: _Encoding
    has_shared_norm: bool

    has_columns = False
    is_encoding = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole.shape

    @cached_property
    def entries(self) -> Entries:
        return self.whole.entries

    def adjoint(self) -> LinearMap:
        return self.whole.adjoint()

    def argument(self) -> object:
        return self.whole.argument()

    @cached_property
    def matrix(self) -> Matrix:
        if self.has_shared_norm:
            return UnwrittenMatrix(np.ones(1), self.shape, False)
        if not self.whole.can_be_written:
            raise ValueError(
                f"A has {self.shape[1]:,} columns, too many for a pilot run. So pass tau and gap, and b as a "
                f"circuit. {self.whole.advice()}"
            )
        norm = 1.0 if is_traced(self.whole.alpha) else self.whole.alpha
        return UnwrittenMatrix(np.full(self.shape[0], norm), self.shape, self.whole.is_complex)

    def rows(self, prep: str | Preparation | None) -> Steps:
        return self.whole.steps_on(self.matrix)


def encoded(encoding: BlockEncoding) -> LinearMap:
    node = node_of(encoding)
    if node.paulis is not None:
        return Words(node.paulis)
    if is_traced(node.alpha) or node.is_zero:
        raise TypeError(
            "An encoding as A must be concrete and not zero, unless it is a sum of Pauli words. Pass a "
            "traced A as an array, or make it with algebra.from_operator."
        )
    is_of_solver = encoding._node.calibrator is not None
    return Encoded(1.0 * encoding if is_of_solver else encoding)  # a multiple has the true factor
