"""Choose what runs a method's steps: the compiled scan, or the gates on another device."""

from dataclasses import dataclass

import numpy as np

from .._gates.devices import DeviceLike, open_device, refuse_catalyst
from .._methods.base import Runner
from .._problem.matrix import Matrix
from .._steps.base import Steps
from .._steps.tables import exact_table, gate_table
from .._support.arrays import Array
from .._support.caching import cached_property
from .._support.limits import check_width
from ..preparation._rows import RowCircuits
from .gates import GateRunner
from .scan import Scan, is_scan_device

_TOO_WIDE = (
    "Use a smaller system, or a preparation with fewer work wires, such as prep='sparse'. "
    "encode(..., steps=...).resources() counts a circuit without running it."
)


@dataclass(eq=False)
class Simulator:
    """The runners of one matrix, made when first needed. `rows` are those that a run may use, if known."""

    units: Steps
    circuits: RowCircuits
    device: DeviceLike
    rows: Array | None = None

    @property
    def matrix(self) -> Matrix:
        return self.units.matrix

    @cached_property
    def runner(self) -> Runner:
        units, num_system = self.units, self.matrix.num_wires
        check_width(num_system + 2, _TOO_WIDE)
        if self.circuits.is_exact and is_scan_device(self.device):
            return self.pilot
        used = np.flatnonzero(units.norms)
        used = used if self.rows is None else np.intersect1d(self.rows, used)
        pool = units.sequence(
            units.projections(np.zeros(self.matrix.shape[0]), used, np.ones(len(used)), 1.0)
        ).pool
        check_width(num_system + 2 + pool, _TOO_WIDE)
        if is_scan_device(self.device):
            return Scan(gate_table(self.matrix, self.circuits, used), units)
        return GateRunner(units, pool, open_device(self.device, num_system + 2 + pool, _TOO_WIDE))

    @cached_property
    def pilot(self) -> Runner:
        return self.pilot_for(self.units)

    def pilot_for(self, units: Steps) -> Runner:
        refuse_catalyst()
        check_width(units.matrix.num_wires + 2, _TOO_WIDE)
        return Scan(exact_table(units), units)
