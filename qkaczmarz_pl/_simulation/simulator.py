"""Choose what runs a method's steps: the compiled scan, or the gates on another device."""

from dataclasses import dataclass

import numpy as np

from .._gates.devices import DeviceLike, open_device, refuse_catalyst
from .._steps.base import Steps
from .._steps.rows.kernel import gate_table
from .._steps.tables import Table
from .._support.arrays import Array
from .._support.caching import cached_property
from .._support.limits import check_width
from .direct import Direct
from .gates import GateRunner
from .runner import Runner
from .scan import Scan, is_scan_device

_EXACT = 1e-12  # an error of a row's circuit that is only rounding
TOO_WIDE = (
    "Use a smaller system, or a preparation with fewer work wires, such as prep='sparse'. "
    "encode(..., steps=...).resources() counts a circuit without running it."
)


@dataclass(eq=False)
class Simulator:
    """The runners of some steps, made when first needed. `rows` are those that a run may use, if known.

    With `is_exact` the steps' own kernel stands for their circuits.
    """

    steps: Steps
    device: DeviceLike = "default.qubit"
    is_exact: bool = True
    rows: Array | None = None

    @property
    def name(self) -> str:
        return "kernel" if is_scan_device(self.device) else "sweeps"

    @cached_property
    def runner(self) -> Runner:
        """The user's row circuits on the user's device."""
        steps, matrix = self.steps, self.steps.matrix
        check_width(matrix.num_wires + 2, TOO_WIDE)
        if self.is_exact and is_scan_device(self.device):
            return self.pilot
        if steps.runs_whole:  # a sweep that calls b's circuit has no table of gates, only its own kernel
            _check_rows_are_exact(steps)
            return self.pilot
        used = np.flatnonzero(steps.norms)
        used = used if self.rows is None else np.intersect1d(self.rows, used)
        blank = steps.projections(np.zeros(matrix.shape[0]), used, np.ones(len(used)), 1.0)
        pool = steps.sequence(blank).pool
        check_width(width := matrix.num_wires + 2 + pool, TOO_WIDE)
        if not is_scan_device(self.device):
            return GateRunner(steps, pool, open_device(self.device, width, TOO_WIDE))
        return Scan(gate_table(matrix, steps.circuits, used).placed(), steps)

    @cached_property
    def pilot(self) -> Runner:
        """The fastest exact runner, for the runs that only estimate a parameter."""
        refuse_catalyst()
        check_width(self.steps.matrix.num_wires + 2, TOO_WIDE)
        kernel = self.steps.kernel
        return Scan(kernel, self.steps) if isinstance(kernel, Table) else Direct(kernel)


def _check_rows_are_exact(steps: Steps) -> None:
    steps.circuits.census(steps.plain.matrix.active_rows)  # which makes each row's circuit
    if steps.circuits.error() > _EXACT:
        raise ValueError(
            "Steps that call b's circuit have no kernel for rows that are prepared approximately. Use an "
            "exact prep, or pass b as an array."
        )
