"""Steps in a row: their gates, with and without the counter, and their cost."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._encoding.node import Wires
from .._gates.base import Operator, unqueued, zeros
from .._gates.circuit import lower
from .._gates.controlled import controlled_phase, inverted
from .._gates.counting import Pattern, Tally, depth, pattern_of
from .._gates.shallow import narrowed
from .._support.arrays import Array, Scalar, is_traced, padded
from .._support.caching import cached_property
from .._support.limits import MAX_SAMPLED_ROTATIONS
from . import counter
from .step import Angles, Layout, StepKind, Sweep

_SAMPLED_STEPS = 96  # whose angles stand for all, and which hold a whole sweep of levels
FEWER_STEPS = "Take fewer steps. solve with device='default.qubit' runs any number, one at a time."


def check_angles(beta: Array, x0: Array | None) -> None:
    if is_traced(x0) or (is_traced(beta) and np.iscomplexobj(beta)):
        raise TypeError(
            "encode turns x0 and the phases of b into angles, which have no derivative at zero. "
            "Keep x0 and a complex b concrete here, or differentiate solve instead."
        )


class Step(Protocol):
    """The gates of a whole step, on its own."""

    @property
    def unprepare(self) -> Operator: ...
    @property
    def prepare(self) -> Operator: ...
    def core(self, kind: StepKind, angles: Angles) -> list[Operator]: ...


class Count(NamedTuple):
    """A tally, and a bound on the depth."""

    tally: Tally
    depth: int


def count(parts: Iterable[tuple[list[Operator], int]], row_calls: int = 0) -> Count:
    """The count of lists of operators, each with its repetitions."""
    patterns: Counter[Pattern] = Counter()
    layers = 0
    for operators, times in parts:
        primitives = lower(operators)
        for pattern, number in Counter(map(pattern_of, primitives)).items():
            patterns[pattern] += number * int(times)
        layers += depth(primitives) * int(times)
    return Count(Tally.of_patterns(patterns, int(row_calls)), layers)


@dataclass(frozen=True, eq=False)
class Sequence(ABC):
    """The steps of a sweep, none of which is on a zero row.

    An `is_open` sequence lacks the first W† and the last W, which cancel against its own inverse. It leaves
    the last flag unchecked, so "kept" then means that the flag is 0 too.
    """

    sweep: Sweep
    num_system: int
    num_clean: int
    is_open: bool

    @property
    @abstractmethod
    def pool(self) -> int:
        """The work wires of a step."""

    @abstractmethod
    def steps(self, layout: Layout) -> list[Operator]:
        """One operator for each step."""

    @abstractmethod
    def on(self, layout: Layout) -> Callable[[int], Step]:
        """The gates of each step by itself, by its number."""

    def ending(self, layout: Layout) -> list[Operator]:
        """What must follow the inverse of an open sequence, for the system wires to hold x."""
        return [self.on(layout)(row).prepare for row in self.sweep.rows[:1].tolist()]

    def edge(self, layout: Layout) -> list[Operator]:
        """If the steps hold x in a frame that they never leave: the gates from that frame to x itself."""
        return []

    @property
    def edge_tally(self) -> Tally:
        return Tally()

    def phase(self, angle: Scalar, wires: Wires) -> list[Operator]:
        """The factor e^(i·angle) on the post-selected part of an open sequence's state."""
        join, controls = narrowed(zeros(wires[: self.levels + 1]), self.layout(wires).clean[:-1])
        return [*join, *controlled_phase(angle, controls), *inverted(join)]

    def phase_wires(self, wires: Wires) -> Wires:
        return wires[: self.levels + 2 + self.num_clean]

    @cached_property
    @abstractmethod
    def step_count(self) -> Count: ...

    def error(self, alpha: Scalar, reach: Scalar) -> Scalar:
        """What approximate rows can do to x."""
        return 0.0

    def placed(self, x: Array) -> Array:
        """x as the first step expects it, on the last wires."""
        return padded(x, 2**self.num_system)

    @property
    def width(self) -> int:
        """The wires of a step."""
        return 2 + self.num_clean + self.pool + self.num_system

    @property
    def levels(self) -> int:
        """The wires of the counter, which come first."""
        return self.checked.bit_length()

    @property
    def checked(self) -> int:
        """The steps that a check follows."""
        return max(0, len(self.sweep.rows) - self.is_open)

    def layout(self, wires: Wires) -> Layout:
        """A step's wires, which are the last of these."""
        return Layout.of(wires[-self.width :], self.num_system, self.num_clean)

    @unqueued
    def counted(self, wires: Wires) -> list[Operator]:
        """The steps, with the counter's checks between them."""
        layout, operators = self.layout(wires), []
        checks = [counter.check(level, wires[: self.levels], layout) for level in range(self.levels)]
        for k, step in enumerate(self.steps(layout), 1):
            operators += [step, *(checks[counter.level_after(k)] if k <= self.checked else [])]
        return operators

    def sample(self) -> list[Operator]:
        """Some of the steps with their checks, as `Node.sample`. They come from all over the sweep."""
        total = len(self.sweep.rows)
        each = self.step_count.tally.cost().rotations // max(1, total) + 1
        count = min(total, _SAMPLED_STEPS, MAX_SAMPLED_ROTATIONS // each)
        if not count:
            return []
        part = replace(self, sweep=self.sweep.only(self._sampled(count)))
        return part.counted(list(range(part.levels + part.width)))

    def _sampled(self, count: int) -> np.ndarray:
        return np.linspace(0, len(self.sweep.rows) - 1, count).round().astype(int)

    @cached_property
    @unqueued
    def check_count(self) -> Count:
        layout, levels = self.layout(list(range(self.levels + self.width))), range(self.levels)
        return count((counter.check(i, levels, layout), counter.checks_at(i, self.checked)) for i in levels)
