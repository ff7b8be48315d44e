"""Runs whose answer comes from measurement: shots, or the probabilities of a noisy device."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pennylane as qml

from .._gates.devices import LOCAL_SIMULATORS, DeviceLike, device_name, only_samples
from .._methods.base import Method
from .._problem.covariance import Covariance
from .._support.arrays import namespace, positive_or, squared
from .loop import finish
from .readout import Sampler, device_sampler, read_vector, simulated_sampler
from .stopping import ERROR_FACTOR, Stopping
from .verdict import Iterate, Verdict, error_of, judge, origin_of, with_estimates


@dataclass(frozen=True)
class Measurement:
    """The device, its `shots` for each setting or None for exact probabilities, and the noise to add."""

    device: DeviceLike
    shots: int | None
    noise_model: qml.NoiseModel | None
    runs_gates: bool = False  # even where the shots could be drawn from the kernel's state

    @property
    def simulation(self) -> str:
        return "gates" if self.shots is None else "shots"

    @property
    def is_noisy(self) -> bool:
        return self.noise_model is not None or device_name(self.device) not in LOCAL_SIMULATORS


def check_gives_amplitudes(device: DeviceLike) -> None:
    """For a run that has no shots, and would read the device's state."""
    if only_samples(device):
        raise ValueError(
            f"The {device_name(device)} device gives only counts, and no amplitudes. Pass shots, such as "
            "shots=10_000, with a tol that they can support, such as tol=0.1."
        )


def make_sampler(
    run: Method, how: Measurement, stopping: Stopping, progress: bool | None
) -> tuple[Sampler, Verdict | None]:
    """The circuit to measure, and the verdict on its noiseless iterate.

    A noiseless simulated run finds the number of steps if that is not given. Only for the device name
    "default.qubit" does it also supply the state to sample.
    """
    # Aim below tol, to leave room for the error of the shots.
    aim = stopping if run.schedule.steps is not None else replace(stopping, tol=stopping.tol / 2)
    ideal: list[Verdict] = []
    signal = run.signal(lambda: ideal.append(finish(run, aim, progress)))
    if (
        how.device == "default.qubit"
        and how.shots is not None
        and signal.state is not None
        and not how.runs_gates
    ):
        sample, layout = simulated_sampler(run, signal.state, how.shots)
    else:
        sample, layout = device_sampler(run, how.device, how.shots, how.noise_model)
    return Sampler(sample, layout, how.shots, signal, how.is_noisy), ideal[0] if ideal else None


class Measured(NamedTuple):
    """The numbers of a measured run, where they came from, and the verdict on its noiseless iterate."""

    numbers: Iterate
    errors: Covariance
    sampler: Sampler
    ideal: Verdict | None


def measure(run: Method, how: Measurement, stopping: Stopping, progress: bool | None) -> Measured:
    """Without shots, this is a JAX function of the run's relaxation."""
    system = run.system
    sampler, ideal = make_sampler(run, how, stopping, progress)
    (values, errors), success = read_vector(sampler, system.is_complex)
    errors = errors.first(system.matrix.shape[1])
    held = system.unknowns(values)
    x = sampler.signal.origin + held
    xp = namespace(x)
    history, supported = system.residuals(xp.stack([system.start, x]))
    supported = supported[-1]
    if how.shots is not None:
        supported = np.maximum(supported, 2 * system.noise_floor(errors.stderr))
    total = squared(held).sum()
    share = xp.where(total == 0, 1.0, squared(system.wanted(held)).sum() / positive_or(total, 1.0))
    error = error_of(run, x, supported, stopping, is_fixed=run.schedule.steps is not None)
    numbers = Iterate(system.answer(x), history, supported, success * share, run.pilot_steps, error)
    return Measured(with_estimates(numbers, run), errors, sampler, ideal)


def run_measured(run: Method, how: Measurement, stopping: Stopping, progress: bool | None) -> Verdict:
    """The solution as estimated from counts. It has converged only if its error bars allow that."""
    last, errors, sampler, ideal = measure(run, how, stopping, progress)
    is_fixed = run.schedule.steps is not None

    def explain(verdict: Verdict) -> Verdict:
        reached = max(float(last.strict), float(last.error) / ERROR_FACTOR)
        finding = f"the residual is {last.history[-1]:.2g}, and the measurements support tol={reached:.2g}"
        cause = ideal.cause if ideal and ideal.finding else _remedy(reached / stopping.tol, how)
        return verdict._replace(finding=f"{finding}, not tol={stopping.tol:g}", cause=cause)

    rows = run.schedule.rows[: run.done]
    verdict = judge(
        last, [0, run.done], rows, origin_of(run, how.simulation), stopping, None if is_fixed else explain
    )
    stderr = None if how.shots is None else run.system.spread(errors)
    return verdict._replace(solution=replace(verdict.solution, stderr=stderr, shots=sampler.spent or None))


def _remedy(factor: float, how: Measurement) -> str:
    if how.shots is None:
        return "The circuit converges without noise. Raise tol, or lower the noise."
    return (
        f"Without gate noise, one circuit would take about {how.shots * factor * factor:.1g} shots. "
        "Raise shots or tol, or use method='auto', which needs far fewer over several circuits."
    )
