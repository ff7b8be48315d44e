"""Methods that repeat one step, and differ only in how it drives the reservoir."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._encoding.node import Node
from .._support.arrays import Array, Scalar, is_traced, namespace, padded, squared
from .base import Method, Runner, Signal
from .sequence import encode_steps
from .step import State, StepKind, Turns

_FADED = 1e-6


class Stepwise(Method, StepKind):
    """The kept state is (|0⟩_r|x⟩ + t|1⟩_r|0⟩)/alpha, and t starts at `reference`.

    A circuit's reservoir is also sized for all that its steps spend. A run need not know its length, so
    it tops the reservoir up for each stretch. That leaves the same amplitudes, but for alpha.
    """

    @cached_property
    @abstractmethod
    def reference(self) -> Scalar:
        """A number in the scale of x, in the system's units. It depends on neither schedule nor device."""

    @abstractmethod
    def turns(self, beta: Array, relaxation: Array) -> tuple[Turns, Scalar]:
        """The turns of steps with these right-hand sides and relaxations, and how much of t² they spend."""

    @abstractmethod
    def iterate(self, x: Array, t: Array) -> Array:
        """The iterate that the kept state stands for."""

    def topped_up(self, t: Array, spent: Scalar) -> Array:
        """t, made ready for steps that spend this much."""
        return t

    @cached_property
    def runner(self) -> Runner:
        return self.job.simulator.runner

    @property
    def segment(self) -> int:
        return self.runner.segment

    @cached_property
    def kept(self) -> tuple[State, Scalar]:
        """(x, t) and alpha², after the steps so far."""
        x, t = padded(self.system.start, 2**self.system.matrix.num_wires), self.reference
        return (x, namespace(t).asarray(t)), squared(x).sum() + t**2

    def advance(self, stops: Sequence[int]) -> Array:
        rows, relaxations = self.schedule.take(self.done, stops[-1])
        # What is concrete stays in NumPy. XLA would fold it too, but takes seconds over a long sum.
        beta = namespace(self.system.beta, rows).asarray(self.system.beta)[rows]
        turns, spent = self.turns(beta, relaxations)
        (x, t), alpha_squared = self.kept
        xs, ts = self.runner.advance(self, (x, self.topped_up(t, spent)), rows, turns, stops[0] - self.done)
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

    def encode(self, steps: int) -> Node:
        rows, relaxations = self.gated_steps(steps)
        turns, spent = self.turns(self.system.beta[rows], relaxations)
        return encode_steps(self, self.system, self.job.circuits, rows, turns, self.reference**2 + spent)

    def signal(self, rehearse: Callable[[], object]) -> Signal:
        rehearse()
        (x, t), alpha = self.kept[0], math.sqrt(self.kept[1])
        return Signal(float(self.reference), None, float(squared(t / alpha)), (x / alpha, t / alpha))
