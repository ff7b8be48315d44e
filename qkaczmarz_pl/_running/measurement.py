"""Runs whose answer comes from measurement: shots, or the probabilities of a noisy device."""

from dataclasses import dataclass, replace

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike, device_name, is_mixed
from .._methods.base import Method
from .._solution import Solution, warn_not_converged
from .._support import checks
from .._support.arrays import squared
from .loop import Outcome, conclude, solution_of
from .readout import Source, device_sampler, read_vector, simulated_sampler
from .stopping import Stopping


@dataclass(frozen=True)
class Measurement:
    """The device, its `shots` for each setting or None for exact probabilities, and the noise to add."""

    device: DeviceLike
    shots: int | None
    noise_model: qml.NoiseModel | None


def check_measurement(device: DeviceLike, shots: object, noise_model: object) -> Measurement | None:
    """None if the answer can be read from amplitudes."""
    count = None if shots is None else checks.integer("shots", shots, 1, 2**62)
    name = device_name(device)
    if noise_model is not None:
        if not hasattr(noise_model, "model_map"):
            raise TypeError(f"noise_model must be a qml.NoiseModel, not {type(noise_model).__name__}.")
        if not is_mixed(device):
            raise ValueError(f"{name} cannot simulate noise. Pass device='default.mixed'.")
    return Measurement(device, count, noise_model) if count is not None or is_mixed(device) else None


def make_source(
    run: Method, how: Measurement, stopping: Stopping, progress: bool | None
) -> tuple[Source, bool]:
    """The circuit to measure, and whether its noiseless iterate is within `tol`.

    A noiseless simulated run finds the number of steps if that is not given. Only for the device name
    "default.qubit" does it also supply the state to sample.
    """
    # Aim below tol, to leave room for the error of the shots.
    aim = stopping if run.schedule.steps is not None else replace(stopping, tol=stopping.tol / 2)
    ideal: list[Solution] = []
    signal, seed = run.signal(lambda: ideal.append(solution_of(run, aim, progress))), run.schedule.seed
    if how.device == "default.qubit" and how.shots is not None and signal.state is not None:
        sampler = simulated_sampler(signal.state, how.shots, seed)
    else:
        node, num_system = run.encode(run.done), run.system.matrix.num_wires
        sampler = device_sampler(node, num_system, how.device, how.shots, seed, how.noise_model)
    return Source(*sampler, how.shots, signal), all(solution.converged for solution in ideal)


def run_measured(run: Method, how: Measurement, stopping: Stopping, progress: bool | None) -> Solution:
    """The solution as estimated from counts. It has converged only if its error bars allow that."""
    (source, ideal_converged), system = make_source(run, how, stopping, progress), run.system
    (values, errors), success = read_vector(source, system.is_complex)
    x, errors = source.signal.origin + system.unknowns(values), system.unknowns(errors)
    history, strict = system.residuals(np.stack([system.start, x]))
    supported = np.maximum(strict[-1], 2 * system.noise_floor(errors))
    if run.schedule.steps is None and ideal_converged and not supported <= stopping.tol:
        warn_not_converged(_explain(float(supported), stopping.tol, how))
    held = system.unknowns(values)
    share = squared(system.wanted(held)).sum() / total if (total := squared(held).sum()) else 1.0
    outcome = Outcome(system.answer(x), history, supported, success * share, run.pilot_steps)
    solution = conclude(outcome, [0, run.done], run.schedule.rows[: run.done], stopping.tol)
    return replace(solution, stderr=None if how.shots is None else system.answer(errors))


def _explain(supported: float, tol: float, how: Measurement) -> str:
    start = f"Did not converge: the measurements support a residual of {supported:.2g}, above tol={tol:g}."
    if how.shots is None:
        return f"{start} The circuit converges without noise. Raise tol, or lower the noise."
    needed = how.shots * (supported / tol) ** 2
    return f"{start} Without gate noise, that would take about {needed:.1g} shots. Raise shots or tol."
