"""The tree and the sparse preparation as PennyLane templates, for any QNode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pennylane as qml
from pennylane.wires import WiresLike

from .._gates.base import Decomposed, Operator, Wire, quietly
from .._gates.circuit import relabelled
from .._gates.sparse_state import sparse_state
from .._gates.states import is_concrete, tree_state
from .._support.arrays import Array, ArrayLike


class TreeStatePrep(Decomposed, qml.operation.StatePrepBase):
    """Prepare any state on q wires, real or complex, in 2^q − q − 1 CNOTs. The global phase is kept.

    The state may be differentiated where no amplitude is zero. Then complex phases cost more CNOTs.

    Args:
        state: 2^q amplitudes, which are normalised here.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> @qml.qnode(qml.device("lightning.qubit", wires=2))
    ... def circuit():
    ...     qk.TreeStatePrep([0, 3, 0, -4], wires=[0, 1])
    ...     return qml.probs()
    >>> circuit().round(2)
    array([0.  , 0.36, 0.  , 0.64])
    """

    num_params = 1
    ndim_params = (1,)

    def __init__(self, state: ArrayLike, wires: WiresLike) -> None:
        values, size = _vector(state), 2 ** len(qml.wires.Wires(wires))
        if qml.math.shape(values) != (size,):
            raise ValueError(f"state has shape {qml.math.shape(values)}, but these wires hold ({size},).")
        super().__init__(values, wires=wires)

    def state_vector(self, wire_order: WiresLike | None = None) -> Array:
        return _on_wires(_normalised(self.data[0]), self.wires, wire_order)

    @staticmethod
    def parts(state: Array, wires: Sequence[Wire]) -> list[Operator]:
        is_real = "complex" not in str(state.dtype)
        return tree_state(_normalised(state), list(wires), slack=is_real or is_concrete(state))


class SparseStatePrep(Decomposed, qml.operation.StatePrepBase):
    """Prepare a state with s nonzero amplitudes in at most s·q controlled rotations, with no work wire.

    Values that are traced or differentiated take the gates of `TreeStatePrep`.

    Args:
        values: The amplitudes, which are normalised here.
        indices: Their distinct positions. The first wire is the highest bit.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     qk.SparseStatePrep([3, -4], [1, 3], wires=[0, 1])
    ...     return qml.probs()
    >>> circuit().round(2)
    array([0.  , 0.36, 0.  , 0.64])
    """

    num_params = 1
    ndim_params = (1,)

    def __init__(self, values: ArrayLike, indices: Sequence[int] | np.ndarray, wires: WiresLike) -> None:
        own, places, width = _vector(values), np.asarray(indices), len(qml.wires.Wires(wires))
        if places.dtype.kind not in "iu" or places.ndim != 1 or qml.math.shape(own) != places.shape:
            raise ValueError(f"indices must be whole numbers, one for each value, not {indices!r}.")
        if len(set(places.tolist())) < len(places) or places.min() < 0 or int(places.max()) >> width:
            raise ValueError(f"indices must be distinct, and from 0 to 2^{width} − 1, not {indices!r}.")
        self._hyperparameters = {"indices": tuple(places.tolist())}
        super().__init__(own, wires=wires)

    def state_vector(self, wire_order: WiresLike | None = None) -> Array:
        state = _scattered(self.data[0], self.hyperparameters["indices"], len(self.wires))
        return _on_wires(_normalised(state), self.wires, wire_order)

    @staticmethod
    def parts(values: Array, wires: Sequence[Wire], indices: Sequence[int]) -> list[Operator]:
        if not is_concrete(values):
            # An empty branch has no angle to differentiate, so it gets an amplitude far below rounding.
            return TreeStatePrep.parts(_scattered(_normalised(values), indices, len(wires), 1e-18), wires)
        order, labels = np.argsort(indices), dict(enumerate(wires))
        amplitudes = np.asarray(_normalised(values))[order]
        gates = sparse_state(np.array(indices, np.int64)[order], amplitudes, len(wires))
        return gates if list(wires) == list(labels) else relabelled(gates, labels)


def _vector(values: ArrayLike) -> Array:
    is_list = isinstance(values, list | tuple) and len(values)
    vector = cast(Array, qml.math.stack(values) if is_list else values)
    return np.asarray(vector) * 1.0 if qml.math.get_interface(vector) == "numpy" else vector


def _normalised(state: Array) -> Array:
    size = qml.math.sqrt(qml.math.sum(qml.math.real(state * qml.math.conj(state))))
    if is_concrete(state) and not 0 < size < np.inf:
        raise ValueError(f"A state of norm {size} cannot be prepared. Pass finite amplitudes, not all zero.")
    return state / size


def _scattered(values: Array, indices: Sequence[int], width: int, others: float = 0.0) -> Array:
    places = np.full(2**width, len(indices))
    places[list(indices)] = np.arange(len(indices))
    return qml.math.concatenate([values, qml.math.convert_like(np.full(1, others), values)])[places]


def _on_wires(state: Array, wires: WiresLike, wire_order: WiresLike | None) -> Array:
    with quietly():
        return qml.StatePrep(state, wires, validate_norm=False).state_vector(wire_order)
