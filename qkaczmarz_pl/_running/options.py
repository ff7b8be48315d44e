"""A call's options, as one frozen object."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike, is_mixed
from .._methods import METHODS, Accelerated, Linear, Projective
from .._methods.base import Method
from .._problem.fits.bounds import Bounds
from .._problem.ordering import Order
from .._simulation.scan import is_scan_device
from .._support.arrays import Entries, Scalar
from ..preparation import Preparation
from .measurement import Measurement

METHOD_OPTIONS = {name: option for method in METHODS for name, option in method.options.items()}

# The options that make a run noiseless, and read it from the kernel's amplitudes.
NOISELESS: dict[str, Any] = {
    "shots": None,
    "noise_model": None,
    "device": "default.qubit",
    "simulation": None,
}


@dataclass(frozen=True, eq=False)
class Options:
    """What a call asks for beside A, b and x0, after `check_options`. What it leaves open is None.

    Only `damp` and `relaxation` may be traced. `_api/arguments.py` explains each.
    """

    damp: Scalar | None = None  # None for a system that is solved as it stands
    method: str | None = None
    prep: str | Preparation | None = None
    order: Order | None = None
    restrictions: Sequence[Entries] | None = None
    relaxation: Scalar | None = None
    tol: float = 1e-8
    steps: int | None = None
    max_steps: int | None = None
    seed: int = 0
    device: DeviceLike = "default.qubit"
    shots: int | None = None
    progress: bool | None = None
    tau: float | None = None
    gap: float | None = None
    amplify: float | None = None
    noise_model: qml.NoiseModel | None = None
    precondition: Entries | bool | str | None = None  # True for "scale"
    simulation: str | None = None
    max_cnots: int | None = None
    work_wires: int = 0
    discrepancy: float | None = None
    bounds: Bounds | None = None

    def names_order(self, name: str) -> bool:
        return isinstance(self.order, str) and self.order == name

    @property
    def is_auto(self) -> bool:
        return self.method == "auto"

    @property
    def wants_levels(self) -> bool:
        return self.restrictions is not None or self.names_order("multilevel")

    @property
    def wants_projections(self) -> bool:
        """Whether the steps are of a kind that can only project."""
        return self.wants_levels or self.names_order("blocks") or self.names_order("simultaneous")

    @property
    def wants_preconditioner(self) -> bool:
        return self.precondition is not None and self.precondition is not False

    @property
    def wants_sketch(self) -> bool:
        return isinstance(self.precondition, str)

    @property
    def has_precondition_matrix(self) -> bool:
        return not isinstance(self.precondition, bool | str | None)

    @property
    def reads_x_between_circuits(self) -> bool:
        """Whether each circuit depends on the x so far, in sweeps or in a fit within bounds."""
        return self.discrepancy is not None or self.bounds is not None

    @property
    def looks_after_sweeps(self) -> bool:
        """Whether x is looked at after each sweep, to stop at the noise or to be clipped."""
        return self.discrepancy is not None or (self.bounds is not None and self.damp is None)

    @property
    def method_options(self) -> dict[str, Scalar]:
        """Those that were given, of the options that only some methods take."""
        return {name: getattr(self, name) for name in METHOD_OPTIONS if getattr(self, name) is not None}

    @property
    def first_method(self) -> type[Method]:
        """The method that is named. If none is, one that takes the other options, to start a choice from."""
        for method in METHODS:
            if method.name == self.method:
                return method
        if self.gap is not None:
            return Accelerated
        if self.tau is not None and (self.is_auto or not self.wants_projections):
            return Projective
        return Accelerated if self.wants_projections else Linear

    @property
    def fixes_length(self) -> bool:
        """Whether the circuit's length is given, and not found by running until `tol`."""
        if self.steps is not None:
            return True
        has_sequence = isinstance(self.order, np.ndarray) or bool(getattr(self.relaxation, "ndim", 0))
        return has_sequence and not self.first_method.repeats_sweep

    @property
    def can_be_compiled(self) -> bool:
        """Whether a run to `tol` is plain refinement on the kernel, which needs nothing of the host."""
        is_plain = self.is_auto and self.max_cnots is None and self.tau is None
        is_kernel = self.measurement is None and self.simulation != "gates" and is_scan_device(self.device)
        return is_plain and is_kernel and not self.reads_x_between_circuits

    @property
    def measurement(self) -> Measurement | None:
        """None if the answer is read from amplitudes."""
        if self.shots is None and not is_mixed(self.device):
            return None
        return Measurement(self.device, self.shots, self.noise_model, self.simulation == "gates")
