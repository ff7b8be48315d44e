"""`qml.grad` of a solver. Autograd sees the results as primitives, whose gradients come from JAX."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import autograd
import jax
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval, isbox

from .._solution import Solution
from .._support.arrays import Array
from .._support.foreign import is_boxed
from .._support.precision import eager_double

_OUTPUTS = "x", "residual", "history", "success_probability"


def call(solver: Callable[..., Solution], **inputs: Any) -> Solution:
    """`solver(**inputs)`, also if Autograd follows some of the inputs. Autograd has no types."""
    followed = {name: value for name, value in inputs.items() if is_boxed(value)}
    if not followed:
        return solver(**inputs)
    boxes = {name: value if isbox(value) else autograd.numpy.array(value) for name, value in followed.items()}
    if any(isbox(box._value) for box in boxes.values()):
        raise TypeError("qml.grad gives first derivatives of this solver only. Use jax.hessian for more.")

    def outputs(*values: Array) -> tuple[dict[str, Array], Solution]:
        solution = solver(**(inputs | dict(zip(boxes, values, strict=True))))
        return {name: getattr(solution, name) for name in _OUTPUTS}, solution

    with eager_double():
        values = [np.asarray(getval(box)) + np.float64(0) for box in boxes.values()]
        results, pull, solution = jax.vjp(outputs, *values, has_aux=True)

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
        return result(*boxes.values())

    return replace(jax.device_get(solution), **{name: follow(name) for name in _OUTPUTS})
