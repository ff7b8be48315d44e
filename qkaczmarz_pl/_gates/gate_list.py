"""Gates as arrays, applied by one compiled loop. XLA then compiles one gate, and not each of them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation

from .._support.arrays import Array, ArrayLike, Scalar, is_traced, namespace
from .base import Operator, Wire, unqueued
from .circuit import expand, lower, split_controls
from .controlled import ControlledGate

_O, _I, _ONE = np.zeros((2, 2)), np.eye(2), np.diag([0, 1])
# A gate with angle θ is F + C·cos(fθ) + S·sin(fθ). The entries are f and (F, C, S).
_FORMS: dict[str, tuple[float, tuple[ArrayLike, ...]]] = {
    "PauliX": (0.0, ([[0, 1], [1, 0]], _O, _O)),
    "Hadamard": (0.0, (np.array([[1, 1], [1, -1]]) / np.sqrt(2), _O, _O)),
    "RY": (0.5, (_O, _I, [[0, -1], [1, 0]])),
    "RZ": (0.5, (_O, _I, np.diag([-1j, 1j]))),
    "PhaseShift": (1.0, (_I - _ONE, _ONE, 1j * _ONE)),
    "GlobalPhase": (1.0, (_O, _I, -1j * _I)),
}


@unqueued
def tabulate(operators: Sequence[Operator], wires: Sequence[Wire]) -> tuple[Array, np.ndarray]:
    """Each gate's 2×2 matrix, and the bit masks of its target, its controls and their values."""
    bit = {wire: 1 << place for place, wire in enumerate(reversed(wires))}
    names, angles, masks = [], [], []
    for primitive in expand(lower(operators), keep=(ControlledGate,)):
        gate, controls = split_controls(primitive)
        names.append(gate.name)
        angles.append(gate.data[0] if gate.data else 0.0)
        target = 0 if gate.name == "GlobalPhase" else bit[gate.wires[0]]
        masks.append((target, sum(bit[w] for w, _ in controls), sum(bit[w] * value for w, value in controls)))
    turns = np.array([_FORMS[name][0] for name in names]) * _stacked(angles)
    forms = np.array([_FORMS[name][1] for name in names], complex)
    fixed, cos, sin = forms.reshape(-1, 3, 2, 2).swapaxes(0, 1)
    xp = namespace(turns)
    matrices = fixed + cos * xp.cos(turns)[:, None, None] + sin * xp.sin(turns)[:, None, None]
    return matrices, np.array(masks, np.int32).reshape(-1, 3)


def apply_gates(state: Array, matrices: Array, masks: Array, inverse: bool = False) -> jax.Array:
    """Apply tabulated gates, or their inverse, to a flat state."""
    matrices = matrices.conj().swapaxes(1, 2) if inverse else matrices
    return jax.lax.scan(_apply_gate, jnp.asarray(state), (matrices, masks), reverse=inverse)[0]


class GateList(qml.operation.Operation):
    """Tabulated gates on all the wires of a `default.qubit` run. Only its kernel can apply it."""

    num_params = 1
    ndim_params = (3,)
    has_matrix = True  # so that default.qubit hands it to the kernel whole

    def __init__(self, matrices: Array, masks: np.ndarray, wires: Sequence[Wire]) -> None:
        self._hyperparameters = {"masks": masks}
        super().__init__(matrices, wires=wires)


@apply_operation.register(GateList)
def _apply(
    op: GateList, state: Array, is_state_batched: bool = False, debugger: object = None, **_: object
) -> Array:
    flat = state.reshape(-1).astype(op.data[0].dtype)
    return apply_gates(flat, op.data[0], op.hyperparameters["masks"]).reshape(state.shape)


def _stacked(angles: list[Scalar]) -> Array:
    """The angles as one array. A traced one that recurs enters the graph once."""
    traced = {id(angle): angle for angle in angles if is_traced(angle)}
    known = np.array([0.0 if id(angle) in traced else angle for angle in angles], float)
    if not traced:
        return known
    places = {key: place for place, key in enumerate(traced, 1)}
    chosen = np.array([places.get(id(angle), 0) for angle in angles])
    return known + jnp.stack([0.0, *traced.values()])[chosen]


@jax.checkpoint
def _apply_gate(state: jax.Array, gate: tuple[Array, Array]) -> tuple[jax.Array, None]:
    matrix, (target, controls, values) = gate
    index = jnp.arange(len(state), dtype=jnp.int32)
    partner = state.at[index ^ target].get(unique_indices=True, mode="promise_in_bounds")
    as_zero = matrix[0, 0] * state + matrix[0, 1] * partner
    as_one = matrix[1, 1] * state + matrix[1, 0] * partner
    return jnp.where(index & controls == values, jnp.where(index & target, as_one, as_zero), state), None
