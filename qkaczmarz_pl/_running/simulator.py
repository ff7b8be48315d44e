"""Choose what runs a method's steps: the compiled scan, or the gates on another device."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._gates.devices import DeviceLike, open_device
from .._methods.base import Runner
from .._methods.step import pool_size
from .._problem.matrix import Matrix
from .._support.arrays import Array
from .._support.limits import check_width
from ..preparation._rows import RowCircuits
from .gates import GateRunner
from .scan import Scan, is_scan_device
from .tables import gate_table, tree_table

_TOO_WIDE = (
    "Use a smaller system, or a preparation with fewer work wires, such as prep='sparse'. "
    "encode(..., steps=...).resources() counts a circuit without running it."
)


@dataclass(eq=False)
class Simulator:
    """The runners of one matrix, made when first needed. `rows` are those that a run may use, if known."""

    matrix: Matrix
    circuits: RowCircuits
    device: DeviceLike
    rows: Array | None = None

    @cached_property
    def runner(self) -> Runner:
        matrix, num_system = self.matrix, self.matrix.num_wires
        used, width = matrix.active_rows, num_system + 2
        check_width(width, _TOO_WIDE)
        if self.circuits.is_exact and is_scan_device(self.device):
            return (
                self.pilot if isinstance(self.device, str) else Scan(tree_table(matrix), matrix, self.device)
            )
        used = used if self.rows is None else np.intersect1d(self.rows, used)
        for circuit in self.circuits.census(used)[0]:
            width = max(width, num_system + 2 + pool_size(circuit, num_system))
            check_width(width, _TOO_WIDE)
        if is_scan_device(self.device):
            return Scan(gate_table(matrix, self.circuits, used), matrix, self.device)
        return GateRunner(matrix, self.circuits, width, open_device(self.device, width, _TOO_WIDE))

    @cached_property
    def pilot(self) -> Runner:
        check_width(self.matrix.num_wires + 2, _TOO_WIDE)
        return Scan(tree_table(self.matrix), self.matrix, "default.qubit")
