"""The gates around a sweep that holds nothing of b.

The reservoir's half of the state is widened from one amplitude t to a vector y. U_b makes y = t·b/α_b, the
sweep works on A·x = c·y with c = α_b/τ, and U_b† takes y back. What is then post-selected is (x, t) again.

U_b has no control, so between sweeps the other half holds U_b†·x. One controlled call at the end mends that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
import pennylane as qml

from ..._encoding.node import Node, Wires, tail
from ..._gates import named
from ..._gates.base import Controls, Operator, Wire, unqueued, zeros
from ..._gates.circuit import Circuit, lower
from ..._gates.controlled import controlled, controlled_phase, inverted
from ..._gates.counting import Tally
from ..._gates.shallow import joined
from ..._support.arrays import Scalar, is_traced
from ..._support.caching import cached_property
from ..sequence import Count, Sequence, Step, count
from ..step import Layout


class Body(Protocol):
    """A sweep on A·x = c·y. Its wires are those that are post-selected on 0, the reservoir, and the rest."""

    @property
    def num_flags(self) -> int: ...

    @property
    def num_work(self) -> int:
        """The wires between the reservoir and the register. They start and end in |0⟩."""

    @property
    def num_register(self) -> int: ...

    def gates(self, relaxation: Scalar, wires: Wires, only_where: Controls) -> list[Operator]: ...

    def count(self, only_where: Controls) -> Count: ...

    def sample(self, relaxation: Scalar) -> list[Operator]: ...


class _Wires(NamedTuple):
    """A step's pool and system, by their jobs. `mark` is empty unless b is post-selected."""

    helper: Wire
    mark: Wires
    flags: Wires
    work: Wires
    ancillas: Wires  # of U_b
    register: Wires


@dataclass(frozen=True, eq=False)
class CallSequence(Sequence):
    """Each step is a whole sweep. An open one leaves its post-selection to `phase`."""

    body: Body
    source: Node

    @property
    def _num_ancillas(self) -> int:
        return self.source.num_wires - self.source.out_wires

    @property
    def pool(self) -> int:
        body = self.body
        marks = min(1, self._num_ancillas)
        return (
            1
            + marks
            + body.num_flags
            + body.num_work
            + self._num_ancillas
            + body.num_register
            - self.num_system
        )

    def _wires(self, layout: Layout) -> _Wires:
        helper, *rest = [*layout.pool, *layout.system]
        parts = []
        for size in (min(1, self._num_ancillas), self.body.num_flags, self.body.num_work, self._num_ancillas):
            parts.append(rest[:size])
            rest = rest[size:]
        mark, flags, work, ancillas = parts
        return _Wires(helper, mark, flags, work, ancillas, rest)

    def _source_wires(self, wires: _Wires) -> Wires:
        return [*wires.ancillas, *tail(wires.register, self.source.out_wires)]

    @unqueued
    def steps(self, layout: Layout) -> list[Operator]:
        wires = self._wires(layout)
        prepare = self.source.on(self._source_wires(wires))
        unprepare = prepare.adjoint()
        marking = self._marking(wires)
        body_wires = [*wires.flags, layout.reservoir, *wires.work, *wires.register]

        def step(relaxation: Scalar) -> Operator:
            body = self.body.gates(relaxation, body_wires, zeros(wires.mark))
            gates = [prepare, *marking, *body, *inverted(marking), unprepare, *self._check(layout)]
            return named.Step(*gates[::-1], title="Step(all rows)")

        relaxations = self.sweep.turns.relaxation
        return list(
            map(step, relaxations) if is_traced(relaxations) else map(cache(step), relaxations.tolist())
        )

    def on(self, layout: Layout) -> Callable[[int], Step]:
        raise NotImplementedError  # the steps share one frame, so none runs by itself

    def ending(self, layout: Layout) -> list[Operator]:
        return []

    @unqueued
    def edge(self, layout: Layout) -> list[Operator]:
        wires = self._source_wires(self._wires(layout))
        gates = lower([self.source.on(wires)], [(layout.reservoir, 0)])
        return [Circuit(gates, [layout.reservoir, *wires], "Restore")] if gates else []

    @property
    def edge_tally(self) -> Tally:
        return self.source.tally.controlled(1)

    def phase(self, angle: Scalar, wires: Wires) -> list[Operator]:
        layout = self.layout(wires)
        return self._where_selected(layout, lambda controls: controlled_phase(angle, controls))

    def phase_wires(self, wires: Wires) -> Wires:
        return wires

    def _check(self, layout: Layout) -> list[Operator]:
        """Raise the flag on all that is not post-selected."""
        if self.is_open:
            return []
        back = self._where_selected(
            layout, lambda controls: [controlled(qml.RY(-np.pi, layout.flag), controls)]
        )
        return [qml.RY(np.pi, layout.flag), *back]

    def _where_selected(self, layout: Layout, act: Callable[[Controls], list[Operator]]) -> list[Operator]:
        """Gates that act on x's half, and on the one amplitude t of the other half."""
        wires = self._wires(layout)
        on_x = zeros([*wires.flags, layout.reservoir])
        on_t = [*zeros([*wires.flags, *wires.ancillas, *wires.register]), (layout.reservoir, 1)]
        gates = []
        for controls in (on_x, on_t):
            join, few = joined(controls, wires.helper)
            gates += [*join, *act(few), *inverted(join)]
        return gates

    def _marking(self, wires: _Wires) -> list[Operator]:
        """Raise the mark where b's own post-selection has failed. The sweep leaves that part alone."""
        if not wires.mark:
            return []
        (mark,) = wires.mark
        join, controls = joined(zeros(wires.ancillas), wires.helper)
        return [qml.RY(np.pi, mark), *join, controlled(qml.RY(-np.pi, mark), controls), *inverted(join)]

    @cached_property
    @unqueued
    def step_count(self) -> Count:
        layout = self.layout(list(range(self.width)))
        wires = self._wires(layout)
        around = count([(self._marking(wires), 2), (self._check(layout), 1)])
        body = self.body.count([("mark", 0)] * len(wires.mark))
        source = self.source
        source_depth = source.tally.cost().depth if source.depth is None else source.depth
        tally = around.tally + body.tally + source.tally * 2
        steps = len(self.sweep.rows)
        return Count(tally * steps, (around.depth + body.depth + 2 * source_depth) * steps)

    def sample(self) -> list[Operator]:
        """One sweep's, or b's if that has most of the gates."""
        if not len(self.sweep.rows):
            return []
        is_mostly_b = 2 * self.source.tally.primitives > self.body.count([]).tally.primitives
        if is_mostly_b and self.source.sample is not None:
            return list(self.source.sample())
        return self.body.sample(self.sweep.turns.relaxation[0])
