"""Methods that repeat one step, and differ only in how it drives the reservoir."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import pennylane as qml

from .._encoding.node import Measured, Node, Reference, Wires
from .._gates.base import Operator, unqueued
from .._gates.controlled import inverted
from .._gates.states import tree_state
from .._steps.sequence import FEWER_STEPS, check_angles, count
from .._steps.step import Layout, State, Sweep
from .._support.arrays import (
    Array,
    Scalar,
    fused,
    is_traced,
    namespace,
    norm,
    padded,
    real_if_possible,
    squared,
    wires_for,
)
from .._support.caching import cached_property
from ..preparation._guard import guard_each_gate
from .base import Method, Signal

_FADED = 1e-6  # of the reference: a state so small is rescaled, long before it could underflow


class Stepwise(Method):
    """The post-selected state is (|0⟩_r|x⟩ + t|1⟩_r|0⟩)/alpha, and t starts at `reference`.

    A circuit's reservoir is also sized for all that its steps spend. A run need not know its length, so
    it tops the reservoir up for each stretch. That leaves the same amplitudes, but for alpha.
    """

    @cached_property
    @abstractmethod
    def reference(self) -> Scalar:
        """A number in the scale of x, in the system's units. It depends on neither schedule nor device."""

    @abstractmethod
    def sweep(self, beta: Array, rows: Array, relaxations: Array) -> tuple[Sweep, Scalar]:
        """The steps on these rows, and how much of t² they spend."""

    @abstractmethod
    def iterate(self, x: Array, t: Array) -> Array:
        """The iterate that the post-selected state stands for."""

    def reading(self) -> Reference | None:
        """How x is read against the reservoir, unless alpha alone gives it."""
        return None

    def topped_up(self, t: Array, spent: Scalar) -> Array:
        """t, made ready for steps that spend this much."""
        return t

    @property
    def segment(self) -> int:
        return self.simulator.runner.segment

    @cached_property
    def kept(self) -> tuple[State, Scalar]:
        """(x, t) and alpha², after the steps so far."""
        x, t = padded(self.system.start, 2**self.system.matrix.num_wires), self.reference
        return (x, namespace(t).asarray(t)), squared(x).sum() + t**2

    def advance(self, stops: list[int]) -> Array:
        rows, relaxations = self.schedule.take(self.done, stops[-1])
        sweep, spent = self.sweep(self.system.beta, rows, relaxations)
        (x, t), alpha_squared = self.kept
        xs, ts = self.simulator.runner.advance(sweep, (x, self.topped_up(t, spent)), stops[0] - self.done)
        self.kept, self.done = ((xs[-1], ts[-1]), alpha_squared + spent), stops[-1]
        if is_traced(xs):
            return self.system.unknowns(self.iterate(xs, ts[:, None]))
        with np.errstate(all="ignore"):
            # On an inconsistent system the state may fade. Keep it clear of underflow, unless it is gone.
            if 0 < (size := max(abs(xs[-1]).max(), abs(ts[-1]))) < _FADED * self.reference:
                self.kept = (xs[-1] / size, ts[-1] / size), self.kept[1] / size**2
            iterates = self.system.unknowns(self.iterate(xs, ts[:, None]))
        return iterates if np.isfinite(iterates).all() else np.full_like(iterates, np.nan)

    def success_probability(self) -> Scalar:
        (x, _), alpha_squared = self.kept
        return squared(self.system.wanted(x)).sum() / alpha_squared

    @unqueued
    def encode(self, steps: int) -> Node:
        system, (rows, relaxations) = self.system, self.gated_steps(steps)
        check_angles(system.beta, system.x0)
        sweep, spent = self.sweep(real_if_possible(system.beta), rows, relaxations)
        sequence = self.steps.sequence(sweep, self.work_wires)
        start = 0.0 if system.x0 is None else norm(system.x0)
        alpha, scaled, loaded = _loading(start, self.reference, spent, system.scale)

        edges = (1 if system.x0 is None else 2) if len(rows) else 0  # a start from zero is in every frame

        def load(layout: Layout) -> list[Operator]:
            """(|0⟩_r|x0⟩ + t|1⟩_r|0⟩)/alpha."""
            if system.x0 is None or not system.x0.any():
                return [qml.X(layout.reservoir)]
            register = sequence.placed(system.x0)
            state = tree_state(register, layout.wires[-wires_for(len(register)) :])
            return [qml.RY(loaded, layout.reservoir), *guard_each_gate(state, layout.reservoir)]

        def stages(wires: Wires) -> list[list[Operator]]:
            layout = sequence.layout(wires)
            steps = [[step] for step in sequence.steps(layout)]
            for step in steps[-1:]:
                step += sequence.edge(layout)
            return [begin(layout), *steps]

        def begin(layout: Layout) -> list[Operator]:
            return [*load(layout), *(inverted(sequence.edge(layout)) if edges == 2 else [])]

        def build(wires: Wires) -> list[Operator]:
            layout = sequence.layout(wires)
            return [*begin(layout), *sequence.counted(wires), *(sequence.edge(layout) if edges else [])]

        loading = count([(load(sequence.layout(list(range(sequence.width)))), 1)])
        around = sequence.edge_tally * edges
        tally = loading.tally + sequence.step_count.tally + around
        layers = loading.depth + sequence.step_count.depth + around.cost().depth
        return Node(
            scaled,
            (system.matrix.shape[1], 1),
            sequence.levels + sequence.width,
            build,
            tally + sequence.check_count.tally,
            f"Kaczmarz(T={len(rows)})",
            error=sequence.error(alpha, sweep.kind.reach(system.beta, rows)) * system.scale,
            depth=layers + sequence.check_count.depth,
            measured=Measured(sequence.width, tally, layers, stages),
            reservoir=sequence.levels + 1,
            reference=self.reading(),
            row_error=self.steps.circuits.error(),
            advice=FEWER_STEPS,
            sample=sequence.sample,
        )

    def signal(self, rehearse: Callable[[], object]) -> Signal:
        rehearse()
        (x, t), alpha_squared = self.kept
        alpha = namespace(alpha_squared).sqrt(alpha_squared)
        return Signal(self.reference, None, squared(t / alpha), (x / alpha, t / alpha))


@fused
def _loading(start: Scalar, reference: Scalar, spent: Scalar, scale: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """alpha in the system's units and in the user's, and the angle that shares it between x0 and t."""
    xp = namespace(start, reference, spent, scale)
    t = xp.sqrt(reference**2 + spent)
    alpha = xp.sqrt(start**2 + t**2)
    return alpha, alpha * scale, 2 * xp.arctan2(t, start)
