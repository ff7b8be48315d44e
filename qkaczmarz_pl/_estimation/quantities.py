"""The numbers of x that can be estimated. Each is one amplitude over a power of the reference, scaled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._encoding.node import Node, Reference
from .._operators import RightHandSide, Vector
from .._operators.observable import Observable
from .._operators.states import norm_of, state_of
from .._problem.system import System
from .._running.amplitude import projected, sandwiched
from .._support.arrays import Array
from .._support.caching import cached_property

Inherited = Callable[[float], float]  # from the norm of x, how far the errors of encodings can move it


class Formula(NamedTuple):
    """value = constant + gain·a/(offset + t)^power, where a is the first amplitude of `circuit`."""

    circuit: Node
    gain: float
    constant: complex
    is_complex: bool


class Quantity(ABC):
    power: ClassVar[int]  # also the runs of the solver's circuit in one of the formula's

    @abstractmethod
    def formula(self, system: System, node: Node) -> Formula:
        """For the solver's circuit on that system."""

    @abstractmethod
    def amplitude(self, system: System, held: Array) -> complex:
        """a, from the amplitudes that hold x."""

    @abstractmethod
    def value(self, x: Array) -> complex:
        """The number itself, for an x in the user's unknowns."""

    @abstractmethod
    def bias(self, size: float, distance: float) -> float:
        """By how much the value can be off, for an x of that norm which is off by `distance`."""

    @abstractmethod
    def sensitivity(self, size: float) -> float:
        """A bound on the change of the value over the relative change of x, for an x of that norm."""

    def most_bias(self, size: float, relative_error: float, inherited: float = 0.0) -> float:
        """The same, from the error of the circuit's x and the distance that it inherits from encodings."""
        if not math.isfinite(relative_error + inherited):
            return math.inf
        return self.bias(size, size * relative_error + inherited)


@dataclass(frozen=True, eq=False)
class Overlap(Quantity):
    """⟨c|x⟩. Unless the system's unknowns are changed ones, c is prepared in its own way."""

    c: RightHandSide
    length: int

    power = 1

    def _column(self, system: System) -> RightHandSide:
        return (
            Vector(system.functional(self.c.entries)[0] / system.scale) if system.changes_unknowns else self.c
        )

    def formula(self, system: System, node: Node) -> Formula:
        c = self._column(system)
        state = state_of(c, system.matrix.shape[1])
        unit, _, origin = node.reference or Reference(node.alpha)
        constant = 0j
        if system.reduction.origin is not None or np.any(origin):
            vector, offset = system.functional(self.c.entries)
            constant = complex(offset + (vector.conj() * origin).sum() / system.scale)
        places = range(node.num_wires - state.out_wires, node.num_wires)
        is_complex = system.is_complex or c.is_complex
        return Formula(projected(node, state, places), float(unit * state.alpha), constant, is_complex)

    def amplitude(self, system: System, held: Array) -> complex:
        c = self._column(system)
        return complex(np.vdot(c.entries, held) / norm_of(c, system.matrix.shape[1]))

    def value(self, x: Array) -> complex:
        return complex(np.vdot(self.c.entries, x))

    def bias(self, size: float, distance: float) -> float:
        return norm_of(self.c, self.length) * distance + self.c.error * size

    def sensitivity(self, size: float) -> float:
        return norm_of(self.c, self.length) * size


@dataclass(frozen=True, eq=False)
class Mean(Quantity):
    """⟨x|O|x⟩, for a system whose unknowns are the user's."""

    observable: Observable

    power = 2

    @cached_property
    def _encoded(self) -> tuple[Node, list[int]]:
        return self.observable.encoded()

    def formula(self, system: System, node: Node) -> Formula:
        matrix, places = self._encoded
        width = self.observable.width
        circuit = sandwiched(node, matrix, [node.num_wires - width + place for place in places], width)
        unit = node.alpha if node.reference is None else node.reference.unit
        return Formula(circuit, float(unit**2 * matrix.alpha), 0j, False)

    def amplitude(self, system: System, held: Array) -> complex:
        matrix, _ = self._encoded
        return complex(self.observable.mean(held) / matrix.alpha)

    def value(self, x: Array) -> complex:
        return complex(self.observable.mean(x))

    def bias(self, size: float, distance: float) -> float:
        return self.observable.bound * distance * (2 * size + distance)

    def sensitivity(self, size: float) -> float:
        return self.bias(size, size)
