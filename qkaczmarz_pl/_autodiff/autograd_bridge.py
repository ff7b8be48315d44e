"""`qml.grad` of a solver. Autograd sees the results as primitives, whose gradients come from JAX."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval, isbox

from .._encoding.calls import built, leaves_with_ancestors, opened
from .._gates.base import quietly
from .._running.readout import Estimate
from .._solution import Solution
from .._support.arrays import Array
from .._support.precision import eager_double

_Result = TypeVar("_Result", Solution, Estimate)
_OUTPUTS = "x", "residual", "history", "success_probability", "value"


def call(solver: Callable[..., _Result], **inputs: Any) -> _Result:
    """`solver(**inputs)`, also if Autograd follows some values in the inputs. Autograd has no types."""
    tree = opened(inputs)
    boxes = [leaf for leaf in jax.tree.leaves(tree) if isbox(leaf)]
    if not boxes:
        return solver(**inputs)
    if any(isbox(box._value) for box in boxes):
        raise TypeError("qml.grad gives first derivatives of this solver only. Use jax.hessian for more.")

    def outputs(*values: Array) -> tuple[dict[str, Array], _Result]:
        remaining = iter(values)
        leaves = [
            next(remaining) if isbox(leaf) else _beside_tracers(leaf, ancestors)
            for leaf, ancestors in leaves_with_ancestors(tree)
        ]
        with quietly():
            traced = jax.tree.unflatten(jax.tree.structure(tree), leaves)
        result = solver(**built(traced))
        return {name: getattr(result, name) for name in _OUTPUTS if hasattr(result, name)}, result

    with eager_double():
        values = [np.asarray(getval(box)) + np.float64(0) for box in boxes]
        results, pull, found = jax.vjp(outputs, *values, has_aux=True)

    def follow(name: str) -> Any:
        def pulled(places: list[int], cotangent: np.ndarray) -> tuple[np.ndarray, ...]:
            given = np.asarray(cotangent)
            cotangents = jax.tree.map(np.zeros_like, results)
            cotangents[name] = cotangents[name] + (given if np.iscomplexobj(results[name]) else given.real)
            with eager_double():
                gradients = pull(cotangents)
            return tuple(np.asarray(gradients[place]) for place in places)

        result = primitive(lambda *_: np.asarray(results[name]))
        defvjp_argnums(result, lambda places, *_: lambda cotangent: pulled(places, cotangent))
        return result(*boxes)

    followed = {name: follow(name) for name in results}
    found = jax.device_get(found)
    if isinstance(found, Estimate):
        return cast(_Result, found._with_value(followed["value"]))
    return cast(_Result, replace(found, **followed))


def _beside_tracers(leaf: object, ancestors: Sequence[object]) -> object:
    """A Hamiltonian may list plain numbers beside Autograd's, but beside JAX's they must be JAX arrays."""
    sums = [node for node in ancestors if isinstance(node, qml.Hamiltonian)]
    return jnp.asarray(leaf) if any(map(isbox, jax.tree.leaves(sums))) else leaf
