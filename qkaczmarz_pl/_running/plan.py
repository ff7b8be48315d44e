"""A method bound to a matrix and a device: the step from checked input to circuits and their runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._encoding.block_encoding import BlockEncoding
from .._encoding.feasibility import open_for
from .._encoding.node import Node
from .._gates.devices import device_name, open_device
from .._methods import STEPWISE
from .._methods.recursive import encode_recursion
from .._methods.sequence import encode_steps
from .._methods.step import Method, pool_size
from .._problem.matrix import Matrix
from .._problem.ordering import RowStream
from .._problem.system import System
from .._support import checks
from .._support.arrays import Array, is_traced, namespace, norm, padded, positive_or, squared
from .._support.limits import check_width
from .._support.precision import on_host
from ..preparation._rows import RowCircuits
from .gates import GateRunner, no_gradient
from .scan import Scan, State, is_scan_device
from .tables import gate_table, tree_table

METHODS = (*STEPWISE, "recursive")

_FADED = 1e-6
_PILOT_SWEEPS = 4
_MAX_PILOT_WORK = 2**28  # steps × amplitudes
_TOO_WIDE = (
    "Use a smaller system, or a preparation with fewer work wires, such as prep='sparse'. "
    "encode(..., steps=...).resources() counts a circuit without running it."
)


@dataclass(frozen=True, eq=False)
class Program:
    """Everything about a run but b, x0 and the schedule, which may be traced.

    Attributes:
        tau: The projective method's τ in the user's units, or None to estimate it.
        amplify: The error allowed to the recursion's step 5, or None to leave that step out.
        for_readout: Whether the reservoir should keep enough to serve as a phase reference.
    """

    matrix: Matrix
    circuits: RowCircuits
    method_name: str
    device: Any = "default.qubit"
    tau: float | None = None
    amplify: float | None = None
    for_readout: bool = False

    @property
    def is_recursive(self) -> bool:
        return self.method_name not in STEPWISE

    @property
    def method(self) -> Method:
        return STEPWISE[self.method_name]

    def reference(self, system: System) -> Array:
        """The spare or τ, in the system's units. It depends on neither the schedule nor the device."""
        if self.tau is not None:
            if not is_traced(system.scale) and abs(np.log10(self.tau) - np.log10(system.scale)) > 100:
                raise ValueError(
                    f"tau={self.tau:g} is far from the norm of x, near {system.scale:.1g}. Leave it out."
                )
            return self.tau / system.scale
        xp = namespace(system.beta, system.x0)
        if self.method.spends and not self.for_readout:
            return 0.1 * xp.sqrt(positive_or(squared(system.beta).mean(), 1.0))
        # With a start as large as τ that points away from x, the projective limit could vanish.
        start = 0.0 if system.x0 is None else squared(system.x0).sum()
        # No |β| exceeds ‖x‖, which saves a pilot that missed the rows that matter.
        estimate = xp.maximum(self._squared_norm(system), squared(system.beta).max())
        return xp.sqrt(positive_or(estimate + 2 * start, 1.0))

    def encode(self, system: System, rows: np.ndarray, relaxations: Array) -> Node:
        """The whole circuit. A step on a zero row changes nothing, and gets no gates."""
        live = np.flatnonzero(self.matrix.norms[rows])
        if len(live) < len(rows):
            rows, relaxations = rows[live], relaxations[live]
        if self.is_recursive:
            return encode_recursion(system, self.circuits, rows, relaxations, self.amplify)
        return encode_steps(self.method, system, self.circuits, rows, relaxations, self.reference(system))

    def runner(self, rows: np.ndarray | None) -> Any:
        """What runs steps on the given rows, or on any row for None. The recursion has none."""
        if self.is_recursive:
            return None
        num_system = self.matrix.num_wires
        check_width(num_system + 2, _TOO_WIDE)
        used, width = self.matrix.active_rows, num_system + 2
        if not self.circuits.is_tree:
            used = used if rows is None else np.intersect1d(rows, used)
            for row in used:
                width = max(width, num_system + 2 + pool_size(self.circuits[row], num_system))
                check_width(width, _TOO_WIDE)
        if not is_scan_device(self.device):
            return GateRunner(self.circuits, num_system, width, open_device(self.device, width, _TOO_WIDE))
        table = self._tree_table if self.circuits.is_tree else gate_table(self.matrix, self.circuits, used)
        return Scan(table, self.device)

    def evaluate(
        self, runner: Any, system: System, rows: Array, relaxations: Array, spacing: int
    ) -> tuple[Array, Array]:
        """The iterates after every `spacing` steps and at the end, and the success probability.

        This is a JAX function of the system and the relaxations. The recursion gives only its last iterate.
        """
        if self.is_recursive:
            x, alpha = self._recurse(system, rows, relaxations)
            return x[None], success_probability(system, x, positive_or(alpha, 1.0) ** 2)
        reference = self.reference(system)
        # What is concrete stays in NumPy. XLA would fold it too, but takes seconds over a long sum.
        beta = namespace(system.beta, rows).asarray(system.beta)[rows]
        turns, spent = self.method.turns(beta, relaxations, reference)
        x, t = start_state(system), jnp.sqrt(reference**2 + spent)
        alpha_squared = squared(x).sum() + t**2
        if len(rows):
            live = None if is_traced(rows) or self.matrix.norms[rows].all() else self.matrix.norms[rows] > 0
            xs, ts = runner.trajectory(self.method, (x, t), rows, turns, live, spacing)
        else:
            xs, ts = x[None], t[None]
        iterates = system.unknowns(self.method.iterate(xs, ts[:, None], reference))
        return iterates, success_probability(system, xs[-1], alpha_squared)

    @cached_property
    def _tree_table(self) -> Any:
        return tree_table(self.matrix)

    def _squared_norm(self, system: System) -> Array:
        """An estimate of ‖x‖² from a few sweeps of the linear circuit, or from b if those would be slow."""
        active = len(self.matrix.active_rows)
        steps = max(32, _PILOT_SWEEPS * min(active, 4 * self.matrix.shape[1]))
        if self.circuits.are_given or not active or steps << self.matrix.num_wires > _MAX_PILOT_WORK:
            return squared(system.beta).sum() * min(1.0, self.matrix.shape[1] / max(1, active))
        pilot, scan = Program(self.matrix, self.circuits, "linear"), Scan(self._tree_table, "default.qubit")
        rows, from_zero = RowStream("shuffled", self.matrix.norms, 0).take(steps), replace(system, x0=None)
        if is_traced(system.beta):
            return squared(pilot.evaluate(scan, from_zero, rows, np.ones(steps), steps)[0]).sum()
        run = Run(pilot, scan, from_zero)
        for start in range(0, steps, scan.segment):
            segment = rows[start : start + scan.segment]
            x = run.advance(segment, np.ones(len(segment)))
        return squared(x).sum()

    def _recurse(self, system: System, rows: np.ndarray, relaxations: Array) -> tuple[Array, Array]:
        """The recursion's iterate and alpha, in the system's units."""

        def run(beta: Array, relaxations: Array, x0: Array | None = None) -> Array:
            encoding = BlockEncoding(
                self.encode(replace(system, beta=beta, x0=x0, scale=1.0), rows, relaxations)
            )
            x = encoding.matrix(self.device)[:, 0]
            return namespace(x, encoding.alpha).append(x, encoding.alpha)

        inputs = [system.beta, relaxations, *([] if system.x0 is None else [system.x0])]
        if device_name(self.device) == "default.qubit" or not is_traced(inputs):
            result = run(*inputs)
        else:
            # Refuse a recursion that is too large now, and not from inside the callback.
            device = open_for(self.encode(system, rows, relaxations), self.device)
            result = on_host(run, self.matrix.shape[1] + 1, no_gradient(device), *map(jnp.asarray, inputs))
        return system.unknowns(result[:-1]), result[-1].real


class Run:
    """A concrete run whose length need not be known in advance.

    The reservoir of a linear circuit is sized for all its steps. Here it is topped up for each segment
    instead. That leaves the same amplitudes, times a factor that `alpha_squared` tracks.
    """

    def __init__(self, program: Program, runner: Any, system: System) -> None:
        self._method, self._runner, self._system = program.method, runner, system
        self.reference = program.reference(system)
        self.state: State = (start_state(system), np.float64(self.reference))
        self.alpha_squared = norm(self.state[0]) ** 2 + self.reference**2

    def advance(self, rows: np.ndarray, relaxations: np.ndarray) -> np.ndarray:
        """Take the steps, and return the iterate."""
        turns, spent = self._method.turns(self._system.beta[rows], relaxations, self.reference)
        x, t = self.state
        t = np.sqrt(self.reference**2 + spent) if self._method.spends else t
        self.alpha_squared += spent
        x, t = self._runner.advance(self._method, (x, t), rows, turns)
        # On an inconsistent system the projective state fades. Keep it clear of underflow, unless it is gone.
        with np.errstate(all="ignore"):
            if 0 < (size := max(abs(x).max(), abs(t))) < _FADED * self.reference:
                x, t, self.alpha_squared = x / size, t / size, self.alpha_squared / size**2
            self.state = x, t
            iterate = self._system.unknowns(self._method.iterate(x, t, self.reference))
        return iterate if np.isfinite(iterate).all() else np.full_like(iterate, np.nan)


def start_state(system: System) -> Array:
    """x0 on the whole system register."""
    return padded(system.start, 2**system.matrix.num_wires)


def success_probability(system: System, kept: Array, alpha_squared: Array) -> Array:
    """The chance of the outcome that yields |x⟩, from alpha times the kept amplitudes."""
    return squared(system.wanted(kept)).sum() / alpha_squared


def check_program(
    matrix: Matrix, circuits: RowCircuits, method: Any, device: Any, tau: Any = None, amplify: Any = False
) -> Program:
    """Check the method and the options that belong to one method."""
    method = checks.option("method", method, METHODS)
    device_name(device)
    if tau is not None and method != "projective":
        raise ValueError(f"tau belongs to method='projective', not {method!r}. Leave it out.")
    tau = None if tau is None else checks.real("tau", tau)
    if isinstance(amplify, bool):
        amplify = 1e-6 if amplify else None
    else:
        amplify = checks.real("amplify", amplify, below=1)
    if amplify is not None and method != "recursive":
        raise ValueError(
            f"amplify is step 5 of method='recursive', not {method!r}. "
            "To amplify the final post-selection of any method, use algebra.amplify_amplitude."
        )
    return Program(matrix, circuits, method, device, tau, amplify)
