"""Steps on single rows. Where two neighbours can, they share their widest multiplexer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..._gates import named
from ..._gates.base import Operator, unqueued
from ..._support.arrays import Array, Scalar
from ..._support.caching import cached_property
from ..._support.progress import watched
from ...preparation import RowCircuit
from ...preparation._rows import RowCircuits
from ..sequence import Count, Sequence, count
from ..step import Angles, Layout, RowStep, angles_of, pool_size, tail_wires

# What stands between a step's core and its neighbour's, or the end of the sequence.
_OPEN, _WHOLE, _MERGED = range(3)


@dataclass(frozen=True, eq=False)
class RowSequence(Sequence):
    circuits: RowCircuits

    @cached_property
    def pool(self) -> int:
        return max((pool_size(circuit, self.num_system) for circuit in self._census[0]), default=0)

    @unqueued
    def steps(self, layout: Layout) -> list[Operator]:
        """One operator for each step. A step whose W merges with the next W† leaves it to that step."""
        on_row = self.on(layout)
        junction = cache(lambda earlier, row: on_row(row).junction(on_row(earlier)))
        rows = self.sweep.rows.tolist()
        gaps = self._gaps
        result = []
        for k, (row, angles) in enumerate(zip(rows, angles_of(self.sweep.turns), strict=True)):
            operators = on_row(row).core(self.sweep.kind, angles)
            if gaps[k] != _OPEN:
                operators[:0] = [junction(rows[k - 1], row) if gaps[k] == _MERGED else on_row(row).unprepare]
            if gaps[k + 1] == _WHOLE:
                operators.append(on_row(row).prepare)
            result.append(named.Step(*operators[::-1], title=f"Step(row {row})"))
        return result

    def on(self, layout: Layout) -> Callable[[int], RowStep]:
        return cache(lambda row: RowStep(self.circuits[row], layout))

    @cached_property
    @unqueued
    def step_count(self) -> Count:
        """Steps cost alike if their circuits and their two gaps do. The angles do not matter."""
        circuits, places = self._census
        repeats = np.bincount(9 * places + 3 * self._gaps[:-1] + self._gaps[1:])
        layout = Layout.of_rows(self.num_system, self.pool, self.num_clean)
        on_place = lru_cache(maxsize=1)(lambda place: RowStep(circuits[place], layout))

        def parts() -> Iterator[tuple[list[Operator], int]]:
            for key in watched(np.flatnonzero(repeats).tolist(), "Counting", " rows"):
                place, gaps = divmod(key, 9)
                yield self._like_step(on_place(place), *divmod(gaps, 3)), repeats[key]

        return count(parts(), 2 * self.checked)

    def _like_step(self, step: RowStep, gap_before: int, gap_after: int) -> list[Operator]:
        """Gates that cost what the step does. Those of W in reverse stand for W†, which is slow to make."""
        phase = 0.0 if np.iscomplexobj(self.sweep.turns.sin) else None
        gates = []
        if gap_before == _WHOLE:
            gates += step.gates[::-1]
        elif gap_before == _MERGED:
            gates += [*step.merged_tails(step), *step.head[::-1]]
        gates += step.core(self.sweep.kind, Angles(0.0, 0.0, phase))
        if gap_after == _WHOLE:
            gates += step.gates
        elif gap_after == _MERGED:
            gates += step.head
        return gates

    def error(self, alpha: Scalar, reach: Scalar) -> Scalar:
        """A row that is off by δ moves its step by at most λδ(2‖x‖ + |β|). No later step stretches that."""
        circuits, places = self._census
        errors: Array = np.array([circuit.error for circuit in circuits])
        if not errors.any():
            return 0.0
        return (errors[places] * self.sweep.turns.relaxation * (2 * alpha + reach)).sum()

    @cached_property
    def _census(self) -> tuple[list[RowCircuit], np.ndarray]:
        return self.circuits.census(np.asarray(self.sweep.rows))

    @cached_property
    def _gaps(self) -> np.ndarray:
        """For each step what comes before its core, and what comes after the last."""
        circuits, places = self._census
        names: dict[tuple[object, ...], int] = {(): 0}
        tails = np.array([names.setdefault(tail_wires(c), len(names)) for c in circuits], np.int32)[places]
        gaps = np.full(len(places) + 1, _OPEN if self.is_open else _WHOLE, np.int8)
        gaps[1:-1] = np.where((tails[1:] == tails[:-1]) & (tails[1:] > 0), _MERGED, _WHOLE)
        return gaps
