"""The kinds of b: a vector, one number for every row, several columns, a circuit, or a source on a grid."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax
import numpy as np

from .._encoding.node import Node
from .._steps.calls.steps import CalledCircuit
from .._steps.sources.field import Field
from .._support.arrays import Array, norm, positive_or


class RightHandSide(ABC):
    """A checked b."""

    @property
    @abstractmethod
    def entries(self) -> Array:
        """b written out. Several right-hand sides lie one in each row."""

    @property
    def count(self) -> int:
        """How many right-hand sides it holds."""
        return 1

    @property
    def shared_entry(self) -> Array | None:
        """The number that all rows have, if b was given as that one number."""
        return None

    @property
    def circuit(self) -> Node | None:
        """The circuit that prepares b, if b was given as one. Its alpha has b's true norm in it."""
        return None

    @property
    def is_complex(self) -> bool:
        """Whether it may have complex entries. Nothing large is written out to tell."""
        return np.iscomplexobj(self.entries if self.shared_entry is None else self.shared_entry)

    @property
    def error(self) -> float:
        """A bound on the distance between its entries and the b that the user means."""
        return 0.0

    def balance(self) -> tuple[complex, float]:
        """The sum of its entries, and the largest that a b of its norm could have. Of several, the worst."""
        entries = np.atleast_2d(self.entries)
        largest = norm(entries) * entries.shape[1] ** 0.5
        worst = np.argmax(abs(entries.sum(axis=1)) / positive_or(largest, 1.0))
        return entries[worst].sum().item(), float(largest[worst])

    @property
    def field(self) -> Field | None:
        """b as a source on a large grid, if it was given as one."""
        return None

    def for_jax(self) -> "RightHandSide":
        """The same b as a pytree, if JAX traces a part of it."""
        return self

    def as_argument(self, given: object) -> object:
        """What to pass as b beside `LinearMap.argument()`, if this was read from `given`."""
        return given

    def called(self, reads_amplitudes: bool) -> CalledCircuit:
        """The circuit that prepares b, as steps call it."""
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Vector(RightHandSide):
    """`inherited` is the error of the circuit that the values were simulated from, if any."""

    values: Array
    inherited: float = dataclasses.field(default=0.0, metadata={"static": True})

    @property
    def error(self) -> float:
        return self.inherited

    @property
    def entries(self) -> Array:
        return self.values


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Constant(RightHandSide):
    """It may be far longer than any array."""

    value: Array
    length: int = dataclasses.field(metadata={"static": True})

    @property
    def entries(self) -> Array:
        return self.value * np.ones(self.length)

    @property
    def shared_entry(self) -> Array:
        return self.value

    def balance(self) -> tuple[complex, float]:
        total = self.value.item() * self.length
        return total, abs(total)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Columns(RightHandSide):
    values: Array

    @property
    def entries(self) -> Array:
        return self.values.T

    @property
    def count(self) -> int:
        return self.values.shape[1]


@dataclass(frozen=True, eq=False)
class OnGrid(RightHandSide):
    """A `Source` on a grid that may be far too large to write it out on."""

    described: Field

    @property
    def entries(self) -> Array:
        return self.described.entries

    @property
    def is_complex(self) -> bool:
        is_sampled = all(side.bit_count() == 1 for side in self.described.stencil.grid)
        return self.described.is_complex if is_sampled else np.iscomplexobj(self.entries)

    @property
    def field(self) -> Field:
        return self.described

    def balance(self) -> tuple[complex, float]:
        return self.described.balance()
