"""Steps that each work in a frame of their own, and shift there from their neighbour's."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._gates import named
from .._gates.base import Operator, unqueued
from .._support.caching import cached_property
from .sequence import Count, Sequence, Step, count
from .step import Angles, Layout, angles_of


class ShiftedStep(Step, Protocol):
    """`unmake` and `make` stand around the core, and `leave` returns from the frame."""

    def shift_from(self, earlier: Any) -> list[Operator]: ...  # a step of its own class, or None
    @property
    def unmake(self) -> list[Operator]: ...
    @property
    def make(self) -> list[Operator]: ...
    @property
    def leave(self) -> list[Operator]: ...


class ShiftedSequence(Sequence):
    @abstractmethod
    def on(self, layout: Layout) -> Callable[[int], ShiftedStep]: ...

    @unqueued
    def steps(self, layout: Layout) -> list[Operator]:
        colours, on = self.sweep.rows.tolist(), self.on(layout)
        result = []
        for k, (colour, angles) in enumerate(zip(colours, angles_of(self.sweep.turns), strict=True)):
            earlier = on(colours[k - 1]) if k else None
            gates = self._gates(on(colour), earlier, k == len(colours) - 1, angles)
            result.append(self._boxed(gates, colour))
        return result

    def _boxed(self, gates: list[Operator], colour: int) -> Operator:
        """One step's gates, which act in this order, as one operator."""
        return named.Step(*gates[::-1], title=f"Step(colour {colour})")

    @cached_property
    @unqueued
    def step_count(self) -> Count:
        colours, on = np.asarray(self.sweep.rows, np.int64), self.on(self.layout(list(range(self.width))))
        base, is_last = colours.max(initial=0) + 2, np.arange(len(colours)) == len(colours) - 1
        pairs = base * colours + np.append(0, colours + 1)[:-1]
        keys, times = np.unique(2 * pairs + is_last, return_counts=True)
        parts = []
        for key, repeats in zip(keys.tolist(), times, strict=True):
            colour, earlier = divmod(key // 2, int(base))
            before = on(earlier - 1) if earlier else None
            parts.append((self._gates(on(colour), before, key % 2 == 1, Angles(0.0, 0.0)), repeats))
        return count(parts, 2 * self.checked)

    def _sampled(self, count: int) -> np.ndarray:
        """Neighbours, since the shift between two steps depends on both."""
        return np.arange(count)

    def _gates(
        self, step: ShiftedStep, earlier: ShiftedStep | None, is_last: bool, angles: Angles
    ) -> list[Operator]:
        gates = [] if self.is_open and earlier is None else [*step.shift_from(earlier), *step.unmake]
        gates += step.core(self.sweep.kind, angles)
        return gates if self.is_open and is_last else [*gates, *step.make, *(step.leave if is_last else [])]
