"""Double precision for our own JAX code, whatever the user's `jax_enable_x64` says."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .arrays import Array, is_traced

_Flat = Callable[..., Sequence[Array]]

# It left jax.experimental in JAX 0.8.
_enable_x64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]


@contextmanager
def double() -> Iterator[None]:
    """Trace or compute in 64 bits."""
    with _enable_x64(True):
        yield


@contextmanager
def eager_double() -> Iterator[None]:
    """Compute at once and in 64 bits, even when called from inside a user's `jax.jit`."""
    with jax.core.eval_context(), _enable_x64(True):
        yield


def in_double(function: Callable[..., Any], *args: object) -> Sequence[Array]:
    """Call `function` in 64 bits on arguments of which some are traced.

    If JAX is in 32-bit mode, the results are rounded to 32 bits at the very end. A context manager
    cannot do this: JAX transposes and lowers a function after the call has returned, and would then
    truncate it. So the call becomes a primitive whose every rule enters 64-bit mode again.
    """
    if jax.dtypes.canonicalize_dtype(np.float64) == np.float64:
        return function(*args)
    leaves, tree = jax.tree.flatten(args)
    traced = [is_traced(leaf) for leaf in leaves]

    def rounded(*values: Array) -> list[Array]:
        results = function(*jax.tree.unflatten(tree, _merge(traced, values, leaves)))
        return [jnp.asarray(r, jnp.complex64 if jnp.iscomplexobj(r) else jnp.float32) for r in results]

    return _double.bind(*(jnp.asarray(arg) * 1.0 for arg in leaves if is_traced(arg)), function=rounded)


def _merge(mask: Sequence[bool], new: Sequence[Any], old: Sequence[Any]) -> list[Any]:
    """`old`, with the masked places filled from `new` in order."""
    replacements = iter(new)
    return [next(replacements) if masked else value for masked, value in zip(mask, old, strict=True)]


def _evaluate(*args: Array, function: _Flat) -> Sequence[Array]:
    with _enable_x64(True):
        return function(*args)


def _shapes(*avals: Any, function: _Flat) -> list[Any]:
    with _enable_x64(True):
        results = jax.eval_shape(function, *(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in avals))
    return [jax.core.ShapedArray(result.shape, result.dtype) for result in results]


def _lower(context: Any, *args: Any, function: _Flat) -> Any:
    with _enable_x64(True):
        return mlir.lower_fun(function, multiple_results=True)(context, *args)


def _batch(args: Sequence[Array], axes: Sequence[int | None], *, function: _Flat) -> Any:
    results = _double.bind(*args, function=jax.vmap(function, tuple(axes)))
    return results, [0] * len(results)


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], *, function: _Flat) -> Any:
    def pushed(*args: Array) -> Sequence[Array]:
        return jax.jvp(function, args[: len(primals)], args[len(primals) :])[1]

    dense = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return _double.bind(*primals, function=function), _double.bind(*primals, *dense, function=pushed)


def _transpose(cotangents: Sequence[Array], *args: Any, function: _Flat) -> list[Any]:
    linear = [ad.is_undefined_primal(arg) for arg in args]
    known = [not flag for flag in linear]
    shapes = [jax.ShapeDtypeStruct(a.aval.shape, a.aval.dtype) for a in args if ad.is_undefined_primal(a)]
    blank = [None] * len(args)

    def pulled(*values: Array) -> list[Array]:
        fixed = _merge(known, values, blank)
        transposed = jax.linear_transpose(lambda *v: list(function(*_merge(linear, v, fixed))), *shapes)
        return list(transposed(list(values[sum(known) :])))

    inputs = [arg for arg in args if not ad.is_undefined_primal(arg)]
    dense = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    return _merge(linear, _double.bind(*inputs, *dense, function=pulled), blank)


_double = Primitive("qkaczmarz_double")
_double.multiple_results = True
_double.def_impl(_evaluate)
_double.def_abstract_eval(_shapes)
mlir.register_lowering(_double, _lower)
batching.primitive_batchers[_double] = _batch
ad.primitive_jvps[_double] = _jvp
ad.primitive_transposes[_double] = _transpose
