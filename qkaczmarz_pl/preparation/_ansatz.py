"""Any small row, by a shallow circuit that is trained to make it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qml

from .._gates.base import Operator
from .._support.arrays import Array, squared
from .._support.precision import eager_double
from ._base import Preparation, Row, RowCircuit, check_settings, within

_RESTARTS = 8  # since a fit may end in a local minimum
_MAX_WIRES = 12  # past which training on amplitudes takes minutes


@dataclass(frozen=True)
class Ansatz(Preparation):
    """`prep="ansatz"`: layers of rotations and CNOT chains, after Nakaji et al., trained with Adam.

    The loss is the distance between the simulated amplitudes and the row, so signs and phases are kept.
    Each layer has q − 1 CNOTs.

    Args:
        layers: The number of CNOT chains.
        tol: The largest error of a row, in the 2-norm.
        iterations: The optimiser's steps, from each of several starting points.
        seed: Draws those starting points.
    """

    layers: int = 4
    tol: float = 1e-3
    iterations: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        check_settings(self, layers=0, iterations=1, seed=0)

    def prepare(self, row: Row) -> RowCircuit:
        if row.num_wires > _MAX_WIRES:
            raise ValueError(
                f"Training simulates the row, which is limited to {_MAX_WIRES} wires, not {row.num_wires}. "
                "Use prep='truncated' or 'auto'."
            )
        shape = (_RESTARTS, self.layers + 1, row.num_wires, 1 + np.iscomplexobj(row.values))
        starts = np.random.default_rng(self.seed).uniform(-np.pi, np.pi, shape)
        with eager_double():
            angles, state = map(np.asarray, _train(starts, row.dense(), self.iterations))
        complaint = f"The trained ansatz of {self.layers} layers does not reach it"
        remedy = "Raise layers, iterations or tol, or use prep='tree'."
        error = within(self.tol, state, row, complaint, remedy)
        return RowCircuit(_layers(angles), error=error)


def _layers(angles: Array) -> list[Operator]:
    """In each layer a CNOT chain, but for the first, and then RY on every wire, with RZ for a complex row."""
    layers, width, kinds = angles.shape
    gates = []
    for layer in range(layers):
        gates += [qml.CNOT([wire, wire + 1]) for wire in range(width - 1) if layer]
        for wire in range(width):
            gates += [(qml.RY, qml.RZ)[kind](angles[layer, wire, kind], wire) for kind in range(kinds)]
    return gates


@partial(jax.jit, static_argnames="iterations")
def _train(starts: Array, target: Array, iterations: int) -> tuple[Array, Array]:
    """The best angles over all the starts, and the state that they make."""

    @qml.qnode(qml.device("default.qubit", wires=starts.shape[2], seed=0), interface="jax")
    def state(angles: Array) -> Array:
        _layers(angles)
        return qml.state()

    def loss(angles: Array) -> Array:
        return squared(state(angles) - target).sum()

    optimizer = optax.adam(optax.cosine_decay_schedule(0.15, iterations), b2=0.99)

    def update(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        angles, memory = carry
        losses, gradients = jax.vmap(jax.value_and_grad(loss))(angles)
        change, memory = optimizer.update(gradients, memory)
        return (angles + change, memory), losses

    (angles, _), losses = jax.lax.scan(update, (starts, optimizer.init(starts)), length=iterations)
    best = angles[jnp.argmin(losses[-1])]
    return best, state(best)
