"""The kinds of b: a vector, one number for every row, several columns, or a circuit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import jax
import numpy as np

from .._encoding.node import Node
from .._steps.calls.steps import Source
from .._support.arrays import Array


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

    def source(self, reads_amplitudes: bool) -> Source:
        """That circuit, as steps call it."""
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Vector(RightHandSide):
    values: Array

    @property
    def entries(self) -> Array:
        return self.values


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Constant(RightHandSide):
    """It may be far longer than any array."""

    value: Array
    length: int = field(metadata={"static": True})

    @property
    def entries(self) -> Array:
        return self.value * np.ones(self.length)

    @property
    def shared_entry(self) -> Array:
        return self.value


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
