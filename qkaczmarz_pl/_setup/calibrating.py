"""The true factor and the whole error of a solver's circuit: from a run of its kernel, or predicted."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._encoding.node import Calibration, Node, Reference
from .._methods import Linear
from .._methods.base import Method, Prediction
from .._operators import LinearMap, RightHandSide
from .._problem.system import System
from .._running.loop import iterate
from .._running.plan import Plan
from .._support.arrays import Array, is_traced, norm
from .._support.caching import cached_property
from .inherited import inherited_error

_QUICK_COLUMNS = 2**16  # up to which the kernel of an A that was not written out takes only seconds
_PILOT_DOUBT = 0.1  # of ‖x‖: the pilots of a huge grid are trusted once they agree to within this


def calibrating(
    A: LinearMap, b: RightHandSide, run: Method, steps: int, runnable: Callable[[], tuple[Plan, System]]
) -> Node:
    """The run's circuit, able to calibrate itself. `runnable` gives what its kernel runs on."""
    with np.errstate(over="ignore"):
        node = run.encode(steps)
    if not is_traced(node.alpha) and np.isinf(node.alpha) and run.has_kernel:
        raise ValueError("b and A differ so much in scale that ‖x‖ does not fit a double. Rescale b.")
    calibrator = KernelCalibrator(A, b, run, steps, node, runnable)
    start = run.system.reduction.origin
    if node.reference is not None and start is not None and len(start) == node.shape[0] and start.any():
        node = replace(node, reference=node.reference._replace(origin=start))  # the system is that of x − x0
    return replace(node, calibrator=calibrator)


@dataclass(frozen=True, eq=False)
class KernelCalibrator:
    """It serves the circuit `node`, which takes that many `steps` of the `run`."""

    A: LinearMap
    b: RightHandSide
    run: Method
    steps: int
    node: Node
    runnable: Callable[[], tuple[Plan, System]]

    def quickly(self) -> Calibration:
        matrix = self.run.system.matrix
        if not matrix.is_written and matrix.shape[1] > _QUICK_COLUMNS:
            return self._predicted
        return self.thoroughly()

    def thoroughly(self) -> Calibration:
        with suppress(ValueError):
            return self.by_run()
        return self._predicted

    def predicted(self) -> Calibration:
        return self._predicted

    def by_run(self) -> Calibration:
        if self._is_traced:
            raise ValueError("A circuit with traced angles cannot be run for its norm. Encode it eagerly.")
        return self._simulated

    @property
    def _is_traced(self) -> bool:
        return is_traced(self.A, self.node.alpha, self.run.system.beta, self.run.schedule.relaxation)

    @cached_property
    def _simulated(self) -> Calibration:
        run, amplitudes, t = self._kernel_run()
        if self.run.steps.load_error and self.run.steps.can_run:
            amplitudes, t = self._with_its_own_loads()
        system = run.system
        unit, offset, origin = self.node.reference or Reference(self.node.alpha)
        reference = 1.0 if self.node.reference is None else complex(offset + t)
        if not abs(reference) > 0:  # the state has vanished, as it may on an inconsistent system
            return Calibration(1.0, 0.0, math.inf, amplitudes)
        column = unit * amplitudes / reference
        size = float(norm(column))
        distance = _distance_to_answer(run, system.unknowns((origin + column) / system.scale))
        if not self.run.system.matrix.is_written and distance > self.run.tol * size:
            distance = min(distance, self._predicted_distance)  # a large κ leaves the residual's bound loose
        gain = complex(unit / self.node.alpha / reference) if self.node.alpha else 1.0
        return Calibration(gain, size, self._whole_error(distance, gain, size), amplitudes)

    def _kernel_run(self) -> tuple[Method, Array, Array]:
        """The finished run, the amplitudes that hold x, and that of the reservoir."""
        plan, system = self.runnable()
        has_kernel = self.run.has_kernel
        plan = replace(
            plan,
            method=plan.method if has_kernel else Linear,  # the recursion has the linear method's iterates
            given=self.run.estimates(),
        ).with_options(steps=self.steps, device="default.qubit", simulation=None, tol=0.0)
        run = plan.begin(system)
        signal = run.signal(lambda: iterate(run, plan.stopping, None))
        assert signal.state is not None
        amplitudes, t = signal.state
        amplitudes = amplitudes[: system.matrix.shape[1]]
        if not has_kernel and self.node.alpha:
            assert signal.t is not None
            amplitudes = amplitudes * (signal.unit / signal.t) * (system.scale / self.node.alpha)
        return run, amplitudes, t

    def _with_its_own_loads(self) -> tuple[Array, Array]:
        """The amplitudes of steps that load only a part of b, where the run above has taken all of it."""
        run = replace(self.run, given=self.run.estimates())
        state = run.signal(lambda: run.advance([run.schedule.round_up(self.steps)])).state
        assert state is not None
        return state[0][: self.node.shape[0]], state[1]

    @cached_property
    def _predicted(self) -> Calibration:
        """Without pilots, τ is taken for ‖x‖, and nothing is known of the error."""
        reference = self.node.reference
        if reference is None:
            return Calibration(1.0, 0.0, math.inf)
        gain = 1 / self.run.reference_at(1.0)
        distance = self._predicted_distance
        if not math.isfinite(distance):
            return Calibration(gain, 0.0, math.inf)
        size = self._predicted_size
        gain = float(reference.unit / self.node.alpha) / self.run.reference_at(size / float(reference.unit))
        return Calibration(gain, size, self._whole_error(distance + 2 * _PILOT_DOUBT * size, gain, size))

    @property
    def _predicted_size(self) -> float:
        return self._prediction.size * float(self.run.system.scale)

    @cached_property
    def _prediction(self) -> Prediction:
        return self.run.prediction(self.steps)

    @cached_property
    def _predicted_distance(self) -> float:
        """What the filter leaves is read against the reference too, so a small reference magnifies it."""
        if self._is_traced or self.node.reference is None:
            return math.inf
        try:
            size = self._predicted_size
        except ValueError:
            return math.inf
        reference = self.run.reference_at(size / float(self.node.reference.unit))
        return (1 + _PILOT_DOUBT) * size * self._prediction.leftover / reference

    def _whole_error(self, distance: float, gain: complex, size: float) -> float:
        """From the iterate's distance to x: with inexact gates, encodings and loads, and a missing x0."""
        origins = [self.run.system.reduction.origin, self.node.reference and self.node.reference.origin]
        starts = sum(float(norm(np.ravel(origin))) for origin in origins if origin is not None)
        of_gates = abs(gain) * float(self.node.error) + self.run.steps.load_error * size
        return distance + starts + of_gates + inherited_error(self.A, self.b, size)


def _distance_to_answer(run: Method, iterate: Array) -> float:
    """A bound in the user's units. An answer of zero has its error measured against the start."""
    system = run.system
    relative = float(run.error(iterate, 0.0))
    start = system.given_x0
    yardstick = system.answer(iterate) if start is None or np.any(system.given_b) else start
    return relative * float(norm(yardstick)) if math.isfinite(relative) else math.inf
