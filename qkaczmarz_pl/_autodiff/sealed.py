"""Code that JAX's transformations see as one operation, and that XLA sees whole.

Such code is traced only when a program is compiled. It then runs in 64 bits whatever JAX's mode, and it need
not know how its batch is spread over devices.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from .._support.arrays import Array, is_traced
from .._support.precision import double

Flat = Callable[..., Sequence[Array]]
Rule = Callable[..., Any]  # JAX gives its rules no types
# For each `vmap` around an operation, from the outermost on: which operands have its axis, as their first.
Batches = tuple[tuple[bool, ...], ...]

_FEW_MEMBERS = 32  # of a batch outside jit. The host solves them in a second, and compiling takes several

_sealed = Primitive("qkaczmarz_sealed")
_sealed.multiple_results = True


def sealed(function: Flat, results: Sequence[jax.ShapeDtypeStruct], *args: Array) -> list[Array]:
    """`function(*args)`, whose results have these shapes. It has no derivative."""
    if not is_traced(args):
        return list(function(*args))
    blanks = [alongside(jnp.zeros(result.shape, result.dtype), args) for result in results]
    return list(_sealed.bind(*blanks, *args, function=function, count=len(blanks), batches=()))


def alongside(array: Array, others: Sequence[Array]) -> Array:
    """The same array, but in every batch and on every device where one of the others is."""
    one = jnp.ones((), bool)
    for other in others:
        one = one | jnp.any(other != other)
    return array * one


def mapped(function: Rule, batches: Batches) -> Rule:
    """A function of one member's operands, as a function of all the batches."""
    for has_axis in reversed(batches):
        function = jax.vmap(function, [0 if flag else None for flag in has_axis])
    return function


def register(primitive: Primitive, evaluate: Rule, shapes: Rule, leading: Callable[..., int]) -> None:
    """Let JAX run, compile and batch a primitive.

    Args:
        evaluate: Its value for one member of a batch.
        shapes: The types of its results, from those of its operands.
        leading: From its parameters, how many of its first operands always have every batch axis.
    """

    def of_all(*args: Array, batches: Batches, **parameters: Any) -> Any:
        with double():
            return mapped(lambda *member: evaluate(*member, **parameters), batches)(*args)

    def run(*args: Array, **parameters: Any) -> Any:
        if any(jax.typeof(arg).sharding.mesh.explicit_axes for arg in args):
            return jax.jit(partial(primitive.bind, **parameters))(*args)
        batches = parameters["batches"]
        is_on_one_device = all(len(jnp.asarray(arg).devices()) == 1 for arg in args)
        if batches and is_on_one_device and 0 < math.prod(args[0].shape[: len(batches)]) <= _FEW_MEMBERS:
            return _in_turn(partial(run, **(parameters | {"batches": batches[1:]})), batches[0], args)
        return of_all(*args, **parameters)

    def lower(context: Any, *args: Any, **parameters: Any) -> Any:
        with double(), _placed_by_xla():
            plain = context.replace(avals_in=_plain(context.avals_in), avals_out=_plain(context.avals_out))
            return mlir.lower_fun(of_all, primitive.multiple_results)(plain, *args, **parameters)

    def batch(args: Sequence[Array], axes: Sequence[int | None], *, batches: Batches, **others: Any) -> Any:
        pairs = list(zip(args, axes, strict=True))
        size = next(arg.shape[axis] for arg, axis in pairs if axis is not None)
        count = leading(**others)
        moved = [batching.bdim_at_front(arg, axis, size) for arg, axis in pairs[:count]]
        moved += [arg if axis is None else jnp.moveaxis(arg, axis, 0) for arg, axis in pairs[count:]]
        has_axis = tuple(place < count or axis is not None for place, axis in enumerate(axes))
        found = primitive.bind(*moved, batches=(has_axis, *batches), **others)
        return found, [0] * len(found) if primitive.multiple_results else 0

    primitive.def_impl(run)
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, lower)
    batching.primitive_batchers[primitive] = batch


def _in_turn(function: Rule, has_axis: Sequence[bool], args: Sequence[Array]) -> Any:
    """What `vmap` would give, from one concrete member after another."""
    members = [
        function(*(arg[number] if flag else arg for arg, flag in zip(args, has_axis, strict=True)))
        for number in range(len(args[0]))
    ]
    with double():
        return jax.tree.map(lambda *parts: jnp.stack(parts), *members)


def _placed_by_xla() -> AbstractContextManager[object]:
    """On a mesh's explicit axes, an array that names no place would be copied to every device."""
    mesh = jax.sharding.get_abstract_mesh()
    if not (mesh.explicit_axes and hasattr(jax.sharding, "use_abstract_mesh")):  # which JAX 0.7.1 lacks
        return nullcontext()
    automatic = dict.fromkeys(mesh.explicit_axes, jax.sharding.AxisType.Auto)
    return jax.sharding.use_abstract_mesh(mesh.update_axis_types(automatic))


def _plain(types: Sequence[Any]) -> list[Any]:
    """Without their placement, which XLA works out for all that lies between the operands and the results."""
    return [jax.core.ShapedArray(like.shape, like.dtype) for like in types]


register(
    _sealed,
    lambda *args, function, count: function(*args[count:]),
    lambda *types, count, **_: list(types[:count]),
    lambda count, **_: count,
)
