"""A method's whole circuit, run gate by gate on a device, with x read from its final state."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from .._encoding.feasibility import open_for
from .._encoding.node import Node
from .._gates.devices import Device, DeviceLike, device_name, no_gradient, run_whole
from .._problem.reduction import Reduction
from .._problem.system import System
from .._support.arrays import Array, Scalar, is_traced, namespace, squared
from .._support.callbacks import on_host
from .._support.precision import eager_double
from .base import Iteration, Method

_TOO_LARGE = "Take fewer steps, a looser tol or method='auto', or leave out simulation='gates'."


def read_whole(run: Method, steps: int, device: DeviceLike) -> tuple[Array, Scalar]:
    """The iterate after that many steps, and the success probability."""
    system, size = run.system, run.system.matrix.shape[1]
    found = {**run.given, **run.estimates()}
    if "tau" in found:
        found["tau"] = found["tau"] / system.scale
    leaves, tree = jax.tree.flatten((system.beta, system.x0, run.schedule.relaxation, found))

    def circuit(*values: Array) -> Node:
        beta, x0, relaxation, given = jax.tree.unflatten(tree, values)
        unscaled = System(system.matrix, beta, x0, 1.0, None, Reduction(system.matrix.unit))
        return replace(
            run, system=unscaled, schedule=replace(run.schedule, relaxation=relaxation), given=given
        ).encode(steps)

    def amplitudes(*values: Array) -> Array:
        node = circuit(*values)
        opened = _opened(node, device, run)  # first, since that refuses what would take long to build
        state = run_whole(node.on(list(range(node.num_wires))), opened)
        with np.errstate(all="ignore"):
            return namespace(state).concatenate([node.read(state), state[:size]])

    if not is_traced(leaves):
        with eager_double():
            both = amplitudes(*leaves)
    elif device_name(device) == "default.qubit":
        both = amplitudes(*leaves)
    else:
        # A circuit that is too large is refused now, and not from inside the callback.
        stand_ins = [np.full(np.shape(leaf), 0.5) if is_traced(leaf) else leaf for leaf in leaves]
        with eager_double():
            refusal = no_gradient(_opened(circuit(*stand_ins), device, run))
        both = on_host(amplitudes, 2 * size, refusal, *map(jnp.asarray, leaves))
    return system.unknowns(both), squared(system.wanted(both[size:])).sum()


def _opened(node: Node, device: DeviceLike, run: Method) -> Device:
    advised = replace(node, advice=_TOO_LARGE) if run.has_kernel else node
    return open_for(advised, device, as_gates=run.has_kernel and device_name(device) != "default.qubit")


@dataclass(eq=False)
class Whole(Iteration):
    """A run whose one stop is the end of a method's whole circuit."""

    method: Method = field(kw_only=True)

    def advance(self, stops: list[int]) -> Array:
        x, self._probability = read_whole(self.method, stops[-1], self.simulator.device)
        self.done, self.pilot_steps = stops[-1], self.method.pilot_steps
        return x[None]

    def error(self, x: Array, goal: float, is_brief: bool = False) -> Scalar:
        return self.method.error(x, goal, is_brief)

    def estimates(self) -> dict[str, Scalar]:
        return self.method.estimates()

    def success_probability(self) -> Scalar | None:
        return self._probability if self.done else self.method.success_probability()

    @staticmethod
    def of(method: Method, steps: int, device: DeviceLike) -> "Whole":
        schedule = replace(method.schedule, steps=steps, shortest=steps, stride=1)
        return Whole(method.system, schedule, replace(method.simulator, device=device), method=method)
