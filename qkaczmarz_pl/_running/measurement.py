"""Runs whose answer comes from measurement: shots, or the probabilities of a noisy device."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._gates.devices import device_name, is_mixed, open_device
from .._problem.ordering import Schedule
from .._problem.system import System
from .._solution import Solution, warn_not_converged
from .._support import checks
from .._support.arrays import squared
from .plan import Program
from .readout import Source, device_sampler, read_vector, simulated_sampler
from .runs import recursion_rows, run_concrete
from .stopping import Stopping


@dataclass(frozen=True)
class Measurement:
    """`shots` for each measurement setting, or None for exact probabilities, and the noise to add."""

    shots: int | None
    noise_model: Any


def check_measurement(device: Any, shots: Any, noise_model: Any) -> Measurement | None:
    """None if the answer can be read from amplitudes."""
    shots = None if shots is None else checks.integer("shots", shots, 1, 2**62)
    if noise_model is not None:
        if not hasattr(noise_model, "model_map"):
            raise TypeError(f"noise_model must be a qml.NoiseModel, not {type(noise_model).__name__}.")
        if not is_mixed(device):
            raise ValueError(f"{device_name(device)} cannot simulate noise. Pass device='default.mixed'.")
    return Measurement(shots, noise_model) if shots is not None or is_mixed(device) else None


def make_source(
    program: Program,
    system: System,
    schedule: Schedule,
    stopping: Stopping,
    how: Measurement,
    progress: bool | None,
) -> tuple[Source, np.ndarray, bool]:
    """The circuit to measure, its rows, and whether its noiseless iterate is within `tol`.

    A noiseless simulated run comes first. It finds the number of steps if that is not given. Only for
    the device name "default.qubit" does it also supply the state to sample.
    """
    program, seed, num_system = replace(program, for_readout=True), schedule.seed, system.matrix.num_wires
    if program.is_recursive:
        rows = recursion_rows(program, system, schedule, stopping)
        node = program.encode(system, rows, schedule.relaxations(0, len(rows)))
        sampler = device_sampler(node, num_system, program.device, how.shots, seed, how.noise_model)
        unit = node.alpha / system.scale
        return Source(*sampler, how.shots, unit, t=math.sqrt(0.5), kept=0.5, share=0.5), rows, True

    if isinstance(program.device, str):
        open_device(program.device, num_system + 2, "Use a smaller system.")  # refuse a bad name at once
    # Aim below tol, to leave room for the error of the shots.
    aim = stopping if schedule.steps is not None else replace(stopping, tol=stopping.tol / 2)
    ideal, run = run_concrete(replace(program, device="default.qubit"), system, schedule, aim, progress)
    assert run is not None
    alpha = math.sqrt(run.alpha_squared)
    x, t = run.state[0] / alpha, complex(run.state[1]) / alpha
    if program.device == "default.qubit" and how.shots is not None:
        sampler = simulated_sampler(x, t, how.shots, seed)
    else:
        node = program.encode(system, ideal.rows, schedule.relaxations(0, ideal.steps))
        sampler = device_sampler(node, num_system, program.device, how.shots, seed, how.noise_model)
    known = run.reference / alpha if program.method.spends else None
    kept = abs(t) ** 2 + (squared(x).sum() if program.method.spends else 0.0)
    return Source(*sampler, how.shots, run.reference, known, kept), ideal.rows, ideal.converged


def run_measured(
    program: Program,
    system: System,
    schedule: Schedule,
    stopping: Stopping,
    how: Measurement,
    progress: bool | None,
) -> Solution:
    """The solution as estimated from counts. It has converged only if its error bars allow that."""
    source, rows, ideal_converged = make_source(program, system, schedule, stopping, how, progress)
    (values, errors), success = read_vector(source, system.is_complex)
    x, errors = system.unknowns(values), system.unknowns(errors)
    residual, strict = system.residuals(x)
    supported = max(float(strict), 2 * system.noise_floor(errors))
    converged = supported <= stopping.tol
    if schedule.steps is None and ideal_converged and not converged:
        warn_not_converged(_explain(supported, stopping.tol, how))
    share = squared(system.wanted(x)).sum() / total if (total := squared(x).sum()) else 1.0
    return Solution(
        x=system.answer(x),
        converged=converged,
        steps=len(rows),
        rows=rows,
        residual=float(residual),
        history=np.array([system.residuals(system.start)[0], residual]),
        history_steps=np.array([0, len(rows)]),
        success_probability=float(success * share),
        stderr=None if how.shots is None else system.answer(errors),
    )


def _explain(supported: float, tol: float, how: Measurement) -> str:
    start = f"Did not converge: the measurements support a residual of {supported:.2g}, above tol={tol:g}."
    if how.shots is None:
        return f"{start} The circuit converges without noise. Raise tol, or lower the noise."
    needed = how.shots * (supported / tol) ** 2
    return f"{start} Without gate noise, that would take about {needed:.1g} shots. Raise shots or tol."
