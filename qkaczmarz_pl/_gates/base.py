"""What the operators of this package have in common."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache, wraps
from operator import is_not
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pennylane as qml
from pennylane.estimator.resource_mapping import _map_to_resource_op

from .._support.arrays import Array

Operator: TypeAlias = qml.operation.Operator
Wire: TypeAlias = Hashable
# Control wires, each with the value on which it fires.
Controls: TypeAlias = Sequence[tuple[Wire, int]]

_F = TypeVar("_F", bound=Callable[..., object])


# PennyLane's recording context belongs to the process, not to a thread. A QNode holds this lock while it
# records, so whoever makes operators must hold it too. Take it before JAX compiles, or threads can deadlock.
RECORDING = qml.queuing.AnnotatedQueue._lock
_depth = 0


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the operators made here out of any QNode that is recording, in this thread or another."""
    global _depth
    with (
        RECORDING,
        qml.QueuingManager.stop_recording(),
        qml.capture.pause() if qml.capture.enabled() else nullcontext(),
        warnings.catch_warnings() if not _depth else nullcontext(),
    ):
        if not _depth:  # PennyLane 0.45 calls what JAX has deprecated, and the user can do nothing about it
            warnings.filterwarnings("ignore", r"jax\.core\.\w+ is deprecated", DeprecationWarning)
        _depth += 1
        try:
            yield
        finally:
            _depth -= 1


def unqueued(function: _F) -> _F:
    """Run a function `quietly`."""

    @wraps(function)
    def wrapper(*args: object, **kwargs: object) -> object:
        with RECORDING, nullcontext() if _depth and not qml.QueuingManager.recording() else quietly():
            return function(*args, **kwargs)

    return cast(_F, wrapper)


def queued(operators: Sequence[Operator]) -> list[Operator]:
    """Put the operators in the recording QNode, if there is one, as a decomposition must."""
    with RECORDING:
        if qml.QueuingManager.recording():
            for operator in operators:
                qml.apply(operator)
    return list(operators)


@lru_cache(maxsize=2**14, typed=True)
@unqueued
def cnot(control: Wire, target: Wire) -> Operator:
    """Most gates are CNOTs, and building one takes longer than a small simulator needs to apply it."""
    return qml.CNOT([control, target])


class Decomposed:
    """Gives an operator one decomposition, for PennyLane's old and graph-based systems alike.

    `parts` takes what `compute_decomposition` does. An operator keeps its result, since steps share it.
    """

    name: str
    title = ""  # by which it is drawn, if not by its name
    data: tuple[Array, ...]
    wires: qml.wires.Wires
    hyperparameters: dict[str, Any]
    has_decomposition = True
    resource_keys = frozenset({"parts"})

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if issubclass(cls, qml.operation.Operator):

            @qml.register_resources(lambda parts: parts)
            def rule(*data: Array, wires: Sequence[Wire], **hyperparameters: Any) -> None:
                cls.compute_decomposition(*data, wires=wires, **hyperparameters)

            qml.add_decomps(cls, rule)
            # `qml.estimator` would count a subclass as the stock operator, and not by its own gates.
            _map_to_resource_op.register(cls, _map_to_resource_op.dispatch(object))

    @staticmethod
    def parts(*args: Any, **kwargs: Any) -> Sequence[Operator]:
        raise NotImplementedError

    @classmethod
    def compute_decomposition(
        cls, *data: Array, wires: Sequence[Wire], **hyperparameters: Any
    ) -> list[Operator]:
        with quietly():
            parts = cls.parts(*data, wires=wires, **hyperparameters)
        return queued(parts)

    def decomposition(self) -> list[Operator]:
        # A copy may have been given other wires or data, and a tracer must not outlive its trace.
        wires, data, parts = vars(self).get("_kept", (None, (), ()))
        if wires is not self.wires or any(map(is_not, data, self.data)):
            with quietly():
                parts = self.parts(*self.data, wires=self.wires, **self.hyperparameters)
            if all(isinstance(value, np.ndarray | np.generic | float) for value in self.data):
                vars(self)["_kept"] = self.wires, self.data, parts
        return queued(parts)

    @property
    def resource_params(self) -> dict[str, object]:
        with quietly():
            parts = Counter(qml.resource_rep(type(op), **op.resource_params) for op in self.decomposition())
        return {"parts": dict(parts)}

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return base_label or self.title or self.name

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}


def zeros(wires: Iterable[Wire]) -> list[tuple[Wire, int]]:
    """The controls that fire when all the wires are 0."""
    return [(wire, 0) for wire in wires]


def apply_to_pairs(
    state: Array, axes: Sequence[int], act: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Transform a state tensor by its target wire's 0 and 1 halves.

    `axes` lists the controls, then the target. The halves' last axis runs over the controls' values.
    """
    order = [axis for axis in range(qml.math.ndim(state)) if axis not in axes] + list(axes)
    moved = qml.math.transpose(state, order)
    pairs = qml.math.reshape(moved, (-1, 2 ** (len(axes) - 1), 2))
    result = qml.math.reshape(qml.math.stack(act(pairs[..., 0], pairs[..., 1]), axis=-1), moved.shape)
    return qml.math.transpose(result, sorted(range(len(order)), key=order.__getitem__))
