"""Counts from a device: in batches that it accepts, and that are independent of each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from .._support.arrays import Array, is_traced
from .base import Operator, unqueued
from .devices import Device, execute, is_qiskit, tape_for

_MAX_BATCH = 10**6  # a device holds every sample of a batch in memory
_SPREAD = 0.1  # of 1 − Σp²: with outcomes this varied, two large batches never agree by chance
_LARGE_BATCH = 1000


@unqueued
def probabilities(
    circuits: Sequence[Sequence[Operator]],
    num_wires: int,
    device: Device,
    shots: int | None,
    noise_model: qml.NoiseModel | None = None,
) -> Array:
    """For each circuit the share of the shots that gave each outcome, or without shots its probability."""
    tapes = [tape_for(operators, num_wires, device, qml.probs) for operators in circuits]
    if noise_model is not None:
        tapes = qml.add_noise(tapes, noise_model)[0]
    if shots is None and is_traced([operator.data for tape in tapes for operator in tape.operations]):
        return jnp.stack(list(execute(tapes, device, "differentiate it", "backprop")))
    if shots is None:
        return np.array(execute(tapes, device, "run it"), float).reshape(len(tapes), -1)
    batches = batches_of(shots, device)
    copies = [tape.copy(shots=batch) for tape in tapes for batch in batches]
    shares = np.array(_sample(copies, device), float).reshape(len(tapes), len(batches), -1)
    _check_independent(shares, batches, device)
    return np.average(shares, axis=1, weights=batches)


def batches_of(shots: int, device: Device) -> list[int]:
    largest = min(_MAX_BATCH, _max_shots(device) or _MAX_BATCH)
    full, rest = divmod(shots, largest)
    return [largest] * full + ([rest] if rest else [])


def _max_shots(device: Device) -> int | None:
    """The limit that a Qiskit backend declares."""
    backend = getattr(device, "backend", None)
    if hasattr(backend, "configuration"):
        return getattr(backend.configuration(), "max_shots", None)  # type: ignore[union-attr]
    return getattr(backend, "max_shots", None)


def _sample(tapes: Sequence[QuantumScript], device: Device) -> list[Any]:
    """A seeded Qiskit simulator starts every circuit from its seed, so each gets the next one in turn."""
    if not _seeded_options(device):
        # One execution, because a device that was seeded with a JAX key repeats its samples at the next.
        return list(execute(tapes, device, "run it"))
    results: list[Array] = []
    for tape in tapes:
        with _next_seed(device):
            results.extend(execute([tape], device, "run it"))
    return results


def _seeded_options(device: Device) -> list[Any]:
    """Those of a Qiskit device's sets of options that hold a seed. The plug-in has three places for one."""
    if not is_qiskit(device):
        return []
    places = [
        getattr(device, "_kwargs", {}).get("simulator"),
        getattr(device, "run_args", None),
        getattr(device.backend, "options", None),
    ]
    return [options for options in places if options and options.get("seed_simulator") is not None]


@contextmanager
def _next_seed(device: Device) -> Iterator[None]:
    """Stand in a seed that follows from the user's and from the circuits that the device has had so far."""
    places = _seeded_options(device)
    given = [options.get("seed_simulator") for options in places]
    count = vars(device).get("_qkaczmarz_circuits", 0)
    vars(device)["_qkaczmarz_circuits"] = count + 1
    for options, seed in zip(places, given, strict=True):
        if count:
            options["seed_simulator"] = int(np.random.default_rng([seed, count]).integers(1, 2**31))
    try:
        yield
    finally:
        for options, seed in zip(places, given, strict=True):
            options["seed_simulator"] = seed


def _check_independent(shares: np.ndarray, batches: list[int], device: Device) -> None:
    """Refuse batches that repeat each other, since the error bars would count their shots twice."""
    if len(batches) < 2 or batches[1] != batches[0] or batches[0] < _LARGE_BATCH:
        return
    first, second = shares[:, 0], shares[:, 1]
    is_varied = 1 - (first**2).sum(axis=1) > _SPREAD
    is_rich = np.count_nonzero(first, axis=1) > 4
    if (is_varied & is_rich).any() and (first == second).all():
        raise ValueError(
            f"The {device.name} device gave the same samples for two batches of {batches[0]:,} shots, so "
            f"their error would be understated. Leave out its seed, or pass shots={batches[0]} or fewer."
        )
