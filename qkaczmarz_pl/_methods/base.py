"""What a method is, and what it is given to work with."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from .._encoding.node import Node
from .._problem.ordering import Schedule, step_by_step
from .._problem.problem import LinearProblem
from .._problem.system import System
from .._simulation.simulator import Simulator
from .._steps.base import Steps
from .._steps.step import State
from .._support.arrays import EPSILON, Array, Scalar, constant, is_traced, namespace
from .probes import column_probes

MOST_SHRINK = 0.9  # of a projective sweep: the column of b couples even orthogonal rows
_FADED = 1e-3  # a reference amplitude this small comes only from a misfit, or from a τ far below ‖x‖
_ROUNDINGS = 16  # that a sweep leaves in the null space, as a filter magnifies them


class Option(NamedTuple):
    """An argument that only some methods take. `hint` is for whoever passes it to another."""

    check: Callable[[object], float]
    hint: str = "Leave it out."


class Signal(NamedTuple):
    """How to read x from counts of the post-selected state |0⟩_r|ξ⟩ + t|1⟩_r|0⟩.

    Attributes:
        unit: x = origin + unit · ξ/t, or with an `offset`, origin + unit · ξ/(1 + offset · |t|) for a real t
            of that sign.
        t: The reservoir's amplitude, or None if it has to be measured too.
        kept: The chance that a shot survives the post-selection without noise. It only words an error.
        state: (ξ, t), if a noiseless run has given it.
        share: The share of the shots in which the circuit runs. The rest serve only as the reference.
    """

    unit: Scalar
    t: Scalar | None
    kept: Scalar
    state: State | None = None
    share: float = 1.0
    offset: Scalar = 0.0
    origin: Scalar = 0.0


class Prediction(NamedTuple):
    """What pilots predict of a circuit that is not run.

    Attributes:
        size: ‖x‖, in the system's units.
        leftover: The most that the circuit keeps of a state that is orthogonal to the solution.
    """

    size: float
    leftover: float


class Convergence(NamedTuple):
    """What is known of a system before it is run, to predict a method's cost.

    Attributes:
        rows, columns: Its nonzero rows, and the smaller of that and its columns.
        rate: The least share of the squared error that a step on a random row removes. 0 if unknown.
        shrink: The least share that a sweep removes.
    """

    rows: int
    columns: int
    rate: float
    shrink: float

    def plain_steps(self, error: float) -> float:
        """The steps of the plain iteration. A sweep's bound is the better one, but for very tall systems."""
        sweeps = math.ceil(2 * math.log(error) / math.log1p(-self.shrink)) if self.shrink < 1 else 1
        return min(sweeps * self.rows, -2 * math.log(error) / self.rate if self.rate else math.inf)


@dataclass(eq=False)
class Iteration(ABC):
    """A run on one system that has taken `done` steps: all that the loop sees of a method.

    Attributes:
        given: Those of the method's own options that were given.
        work_wires: Clean ones, for wide controls.
        for_readout: Whether the reservoir must keep enough to serve as a phase reference.
    """

    name: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    system: System
    schedule: Schedule
    simulator: Simulator
    tol: float = 1e-8
    given: Mapping[str, Scalar] = field(default_factory=dict)
    work_wires: int = 0
    for_readout: bool = False

    def __post_init__(self) -> None:
        self.steps, self.done = self.simulator.steps, 0
        self.pilot_steps: Scalar = 0

    @property
    def simulation(self) -> str | None:
        """What gives the iterates."""
        return self.simulator.name

    @property
    def segment(self) -> int:
        """How many concrete steps to take between two chances for Ctrl-C."""
        return 2**14

    @abstractmethod
    def advance(self, stops: list[int]) -> Array:
        """Run on to each of these step counts, evenly spaced but for the last, and stack the iterates."""

    def success_probability(self) -> Scalar | None:
        """The chance that the circuit of the steps so far yields |x⟩, if there is a circuit."""
        return None

    def error(self, x: Array, goal: float, is_brief: bool = False) -> Scalar:
        """The relative error of an iterate of this run."""
        return self.system.error(x, goal, is_brief) + self.faded_error(x, self.system.problem)

    def estimates(self) -> dict[str, Scalar]:
        """The options that pilot runs would find, so that a second run can be given them."""
        return {}

    def reference_amplitude(self) -> Scalar:
        """The amplitude that x is read against. It fades where the system is inconsistent."""
        return 1.0

    def faded_error(self, x: Array, problem: LinearProblem | None) -> Scalar:
        """Rounding stays in the null space, where no residual shows it. A faded reference magnifies that."""
        amplitude = self.reference_amplitude()
        if problem is None or not (is_traced(amplitude) or amplitude < _FADED):
            return 0.0
        if problem.is_surely_unique(is_brief=is_traced(amplitude)):
            return 0.0
        xp = namespace(amplitude, x)
        size = xp.maximum(self._held_amplitude(), 1e-300)
        rounding = _ROUNDINGS * EPSILON * max(1.0, self.done / self.steps.count)
        return xp.where(amplitude < _FADED, rounding / size, 0.0)

    def _held_amplitude(self) -> Scalar:
        """The norm of the amplitudes that hold x."""
        chance = self.success_probability()
        return 1.0 if chance is None else constant(namespace(chance).sqrt(chance))

    def is_futile(self, budget: int) -> bool | None:
        """Whether the run cannot reach `tol` within the budget. None leaves that to its trend."""
        return None

    def caveat(self) -> str:
        """A cause of non-convergence that the system alone does not show, if there is one."""
        error = self.steps.circuits.error()
        if error < self.tol / 100:
            return ""
        return f"The likely cause: rows are prepared with errors up to {error:.2g}. Raise tol."


class Method(Iteration):
    """The class is a method, and an instance is one run of it."""

    only_projects: ClassVar[bool] = False  # whether its steps are projections, which every kind can take
    has_kernel: ClassVar[bool] = True  # whether it runs on the kernel, which can differentiate A
    needs_entries: ClassVar[bool] = False  # whether even `encode` wants rows that are circuits written out
    repeats_sweep: ClassVar[bool] = False  # if so, a sequence of rows or of λ does not fix its length
    probes = staticmethod(column_probes)
    schedule_of = staticmethod(step_by_step)  # a method may give those arguments a meaning of its own

    @classmethod
    def takes(cls, steps: Steps) -> bool:
        return cls.only_projects or steps.can_leak

    @abstractmethod
    def encode(self, steps: int) -> Node:
        """The circuit of that many steps."""

    @abstractmethod
    def signal(self, rehearse: Callable[[], object]) -> Signal:
        """How to measure the circuit of `done` steps. `rehearse` takes those steps without noise."""

    @staticmethod
    def predict(convergence: Convergence, error: float) -> tuple[float, float] | None:
        """The steps to a relative error, and the success probability. None keeps "auto" from choosing it."""
        return None

    def predicted_steps(self) -> int:
        """The steps to `tol`, for a circuit that is too wide to find them by running."""
        raise NotImplementedError

    def sharpened(self) -> dict[str, Scalar] | None:
        """After a run to `tol`: the options with which alpha would be the true factor, if it is not yet."""
        return None

    def prediction(self, steps: int) -> Prediction:
        """What the pilots say of the circuit of that many steps. It raises `ValueError` if they cannot."""
        raise ValueError("This method has no pilot that could predict its error.")

    @classmethod
    def reference_at(cls, ratio: float) -> float:
        """The amplitude that x is read against, in a converged circuit whose ‖x‖/τ is this ratio."""
        return 1.0

    def loss(self) -> Scalar:
        """What the tuner lowers: the residual after the schedule's steps."""
        return self.system.residuals(self.advance([self.schedule.steps or 0])[-1])[0]

    def gated_steps(self, steps: int) -> tuple[np.ndarray, Array]:
        """The rows and relaxations of the steps that get gates: those on a zero row change nothing."""
        rows, relaxations = self.schedule.take(0, steps)
        live = np.flatnonzero(self.steps.norms[rows])
        return np.asarray(rows)[live], relaxations if len(live) == steps else relaxations[live]
