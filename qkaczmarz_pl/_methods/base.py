"""What a method is, and what it is given to work with."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from .._encoding.node import Node
from .._gates.devices import DeviceLike
from .._problem.ordering import Schedule, check_schedule
from .._problem.system import System
from .._steps.base import Steps
from .._steps.step import State, Sweep
from .._support.arrays import Array, Scalar
from ..preparation._rows import RowCircuits
from .probes import column_probes


class Carried(Protocol):
    """A named tuple of the values that pass from one round trip, a sweep and its adjoint, to the next."""

    @property
    def now(self) -> Array:
        """A kept state as one vector, with t last."""

    @property
    def left(self) -> Scalar:
        """How many round trips are still to come."""


Carry = TypeVar("Carry", bound=Carried)
# One round trip. Its first argument takes a vector through the sweep, or backward through it.
Body = Callable[[Callable[[Array, bool], Array], Carry], Carry]


class Runner(Protocol):
    """Applies steps to the kept state. A step on a zero row changes nothing."""

    segment: int  # the most concrete steps in one call of `advance`
    work: int  # the time of a step, in amplitudes touched

    def dtype(self, like: Array) -> np.dtype:
        """The type of the amplitudes, for a system of the type of `like`."""

    def advance(self, sweep: Sweep, state: State, spacing: int) -> State:
        """The states after every `spacing` steps and at the end, stacked. Any value may be traced."""

    def repeat(self, sweep: Sweep, body: Body[Carry], carry: Carry) -> Carry:
        """Take round trips while any are left, with no gradient. A sweep's adjoint is its reverse."""

    def record(self, sweep: Sweep, body: Body[Carry], carry: Carry, counts: Sequence[int]) -> Carry:
        """For traced values: take each count of round trips in turn, and stack what is carried after each."""


class Simulator(Protocol):
    """Where a method's steps run."""

    device: DeviceLike
    units: Steps

    @property
    def runner(self) -> Runner:
        """The user's row circuits on the user's device."""

    @property
    def pilot(self) -> Runner:
        """The fastest exact runner, for the runs that only estimate a parameter."""

    def pilot_for(self, units: Steps) -> Runner:
        """The same for another matrix."""


class Option(NamedTuple):
    """An argument that only some methods take. `hint` is for whoever passes it to another."""

    check: Callable[[object], float]
    hint: str = "Leave it out."


@dataclass(frozen=True, eq=False)
class Job:
    """One system for a method to run. `options` holds those of its own that were given."""

    system: System
    circuits: RowCircuits
    schedule: Schedule
    simulator: Simulator
    tol: float = 1e-8
    options: Mapping[str, Scalar] = field(default_factory=dict)
    work_wires: int = 0  # clean ones, for wide controls
    for_readout: bool = False  # whether the reservoir must keep enough to serve as a phase reference


class Signal(NamedTuple):
    """How to read x from counts of the kept state |0⟩_r|ξ⟩ + t|1⟩_r|0⟩.

    Attributes:
        unit: x = origin + unit · ξ/t, or with an `offset`, origin + unit · ξ/(1 + offset · |t|) for a real t
            of that sign.
        t: The reservoir's amplitude, or None if it has to be measured too.
        kept: The chance that a shot survives the post-selection without noise. It only words an error.
        state: (ξ, t), if a noiseless run has given it.
        share: The share of the shots in which the circuit runs. The rest serve only as the reference.
    """

    unit: float
    t: float | None
    kept: float
    state: State | None = None
    share: float = 1.0
    offset: float = 0.0
    origin: Scalar = 0.0


class Convergence(NamedTuple):
    """What is known of a system before it is run, to predict a method's cost.

    Attributes:
        rows, columns: Its nonzero rows, and the smaller of that and its columns.
        rate: The least share of the squared error that a step on a random row removes.
        shrink: The least share that a sweep removes.
    """

    rows: int
    columns: int
    rate: float
    shrink: float

    def plain_steps(self, error: float) -> float:
        """The steps of the plain iteration. A sweep's bound is the better one, but for very tall systems."""
        sweeps = math.ceil(2 * math.log(error) / math.log1p(-self.shrink)) if self.shrink < 1 else 1
        return min(sweeps * self.rows, -2 * math.log(error) / self.rate)


class Iteration(ABC):
    """A run that has taken `done` steps: all that the loop sees of a method."""

    name: ClassVar[str]

    def __init__(self, job: Job) -> None:
        self.job, self.system, self.schedule, self.done = job, job.system, job.schedule, 0
        self.units = job.simulator.units
        self.pilot_steps: Scalar = 0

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

    def is_futile(self, budget: int) -> bool | None:
        """Whether the run cannot reach `tol` within the budget. None leaves that to its trend."""
        return None

    def caveat(self) -> str:
        """A cause of non-convergence that the system alone does not show, if there is one."""
        if (error := self.job.circuits.error()) < self.job.tol / 100:
            return ""
        return f"The likely cause: rows are prepared with errors up to {error:.2g}. Raise tol."


class Method(Iteration):
    """The class is a method, and an instance is one run of it."""

    options: ClassVar[Mapping[str, Option]] = {}
    takes_blocks: ClassVar[bool] = False  # whether its steps are projections, which `order="blocks"` needs
    takes_traced_rows: ClassVar[bool] = True  # whether it runs on the kernel, which can differentiate A
    needs_entries: ClassVar[bool] = False  # whether even `encode` wants rows that are circuits written out
    probes = staticmethod(column_probes)
    check_schedule = staticmethod(check_schedule)  # a method may give those arguments a meaning of its own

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

    def estimates(self) -> dict[str, Scalar]:
        """The options that pilot runs would find, so that a second run can be given them."""
        return {}

    def loss(self) -> Scalar:
        """What the tuner lowers: the residual after the schedule's steps."""
        return self.system.residuals(self.advance([self.schedule.steps or 0])[-1])[0]

    def gated_steps(self, steps: int) -> tuple[np.ndarray, Array]:
        """The rows and relaxations of the steps that get gates: those on a zero row change nothing."""
        rows, relaxations = self.schedule.take(0, steps)
        live = np.flatnonzero(self.units.norms[rows])
        return np.asarray(rows)[live], relaxations if len(live) == steps else relaxations[live]
