"""The description of a block encoding from which its circuit and its cost both follow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from .._gates.base import Operator, Wire
from .._gates.circuit import Circuit
from .._gates.counting import Tally
from .._support.arrays import Array, Scalar, wires_for
from .labels import Labels
from .paulis import PauliSum

Wires = list[Wire]  # labels, or positions


@dataclass(frozen=True, eq=False)
class Measured:
    """The same block from a narrower circuit, whose first wire is measured after each stage but the first."""

    num_wires: int
    tally: Tally
    depth: int
    stages: Callable[[Wires], list[list[Operator]]]


class Switched(NamedTuple):
    """A circuit under one control, in fewer gates than controlling each would take."""

    build: Callable[[Wires, Wire], Sequence[Operator]]
    tally: Tally


class Calibration(NamedTuple):
    """How alpha times the block of a solver's circuit stands to the x that solves the system.

    Attributes:
        gain: The factor that gives the block its true norm and phase.
        size: The norm of the column, with that factor.
        error: A bound on the distance from that column to x.
        amplitudes: Those that hold x, if the circuit's kernel was run. If not, the rest is predicted.
    """

    gain: complex
    size: float
    error: float
    amplitudes: Array | None = None

    @property
    def error_at_alpha(self) -> float:
        """A bound on the distance to x from alpha times the block, without the gain."""
        return self.error + abs(1 - 1 / self.gain) * self.size


class Calibrator(Protocol):
    """What a solver's circuit can find out about itself. Nothing runs until it is asked."""

    def quickly(self) -> Calibration:
        """From a run of the kernel if that takes only seconds, and else predicted."""

    def thoroughly(self) -> Calibration:
        """From a run of the kernel if that fits in memory, and else predicted."""

    def predicted(self) -> Calibration:
        """From the pilots alone."""

    def by_run(self) -> Calibration:
        """From a run of the kernel. It raises `ValueError` if that is too large."""


class Reference(NamedTuple):
    unit: Scalar
    offset: float = 0.0
    origin: Scalar = 0.0


@dataclass(frozen=True, eq=False)
class Node:
    """A unitary U with alpha · ⟨i|U|j⟩ = M[i, j] to within `error`, for M of the given shape.

    So the indices are on the last wires, and the others are ancillas in |0⟩. Where a side of M is
    shorter than its register, the block is padded with zeros.

    Attributes:
        build: Makes the operators on given wires. It is not called until a circuit is needed.
        depth: A tighter bound than the tally's, if one is known.
        scaled: If M is a multiple of another node's, that factor and that node.
        reservoir: The position of the reservoir wire, if the circuit has one.
        reference: If a column is read against that wire's amplitude t: x = origin + unit·ξ/(offset + t).
        advice: What to do instead if the circuit is too large to build.
        remark: A line to print with it.
        sample: Makes a part whose angles are typical of the circuit, if it has one that is quick to build.
        paulis: If M is a sum of Pauli words, those.
        labels: Those of the wires that carry the indices, if it was made from PennyLane operators.
        simulate: Gives a column's amplitudes without running gates. It raises `ValueError` if too large.
        calibrator: For a solver's circuit, finds the true factor and the whole error. `error` then holds
            only what approximate gates add.
        looped: Queues the same gates on given wires, with what repeats in a loop.
    """

    alpha: Scalar
    shape: tuple[int, int]
    num_wires: int
    build: Callable[[Wires], Sequence[Operator]]
    tally: Tally
    title: str
    error: Scalar = 0.0
    is_zero: bool = False
    depth: int | None = None
    scaled: tuple[Scalar, Node] | None = None
    measured: Measured | None = None
    reservoir: int | None = None
    reference: Reference | None = None
    row_error: float = 0.0
    advice: str = ""
    remark: str = ""
    sample: Callable[[], Sequence[Operator]] | None = None
    switched: Switched | None = None
    paulis: PauliSum | None = None
    labels: Labels | None = None
    simulate: Callable[[], Array] | None = None
    calibrator: Calibrator | None = None
    looped: Callable[[Wires], None] | None = None

    def derived(self) -> Node:
        """A copy without the shortcuts that hold for this very circuit only, to make another from."""
        return replace(
            self,
            remark="",
            scaled=None,
            measured=None,
            reservoir=None,
            reference=None,
            switched=None,
            paulis=None,
            simulate=None,
            calibrator=None,
            looped=None,
        )

    @property
    def out_wires(self) -> int:
        return wires_for(self.shape[0])

    @property
    def in_wires(self) -> int:
        return wires_for(self.shape[1])

    def read(self, state: Array) -> Array:
        """The column that the circuit stands for, from its final state. Leading axes pass through."""
        held = state[..., : self.shape[0]]
        if self.reference is None:
            return self.alpha * held
        unit, offset, origin = self.reference
        return origin + unit * held / (offset + self.reservoir_amplitude(state)[..., None])

    def reservoir_amplitude(self, state: Array) -> Array:
        """t, the amplitude of the state in which only the reservoir is 1."""
        assert self.reservoir is not None
        return state[..., 2 ** (self.num_wires - 1 - self.reservoir)]

    def on(self, wires: Wires) -> Operator:
        """The circuit on the last of the wires."""
        last = tail(wires, self.num_wires)
        return Circuit(self.build(last), last, self.title)


def head(wires: Wires, tail: int) -> Wires:
    """All but the last `tail` wires."""
    return wires[: len(wires) - tail]


def tail(wires: Wires, count: int) -> Wires:
    """The last `count` wires."""
    return wires[len(wires) - count :]


def sample_of(*nodes: Node) -> Callable[[], Sequence[Operator]] | None:
    """The sample that a composition inherits."""
    return max(nodes, key=lambda node: node.tally.primitives).sample


def advice_of(*nodes: Node) -> str:
    """The advice that a composition inherits."""
    return next((node.advice for node in nodes if node.advice), "")
