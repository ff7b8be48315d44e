"""Double precision for our own JAX code, whatever the user's `jax_enable_x64` says."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .arrays import Array, ArrayLike, is_traced

_Flat = Callable[..., Sequence[Array]]

# It left jax.experimental in JAX 0.8.
_enable_x64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]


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


def call_host(
    function: Callable[..., Sequence[ArrayLike]], results: Sequence[jax.ShapeDtypeStruct], *args: Array
) -> list[Array]:
    """Call a NumPy `function` from JAX code: at once if nothing is traced, and else when that code runs.

    A batch takes its members in turn. Values cross as 32-bit words, because the thread that runs the
    callback may be in 32-bit mode and would round them.
    """

    def typed(*values: np.ndarray) -> list[np.ndarray]:
        with jax.core.eval_context():
            found = function(*values)
        return [np.asarray(value, result.dtype) for value, result in zip(found, results, strict=True)]

    if not is_traced(args):
        return [jnp.asarray(value) for value in typed(*map(np.asarray, args))]
    arrays = [jnp.asarray(arg) for arg in args]
    inputs = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]

    def host(*words: Array) -> list[np.ndarray]:
        values = [
            np.array(part).view(like.dtype).reshape(like.shape)
            for part, like in zip(words, inputs, strict=True)
        ]
        return [value.flatten().view(np.uint32) for value in typed(*values)]

    shapes = [
        jax.ShapeDtypeStruct((result.size * result.dtype.itemsize // 4,), np.uint32) for result in results
    ]
    words = jax.pure_callback(host, shapes, *map(_to_words, arrays), vmap_method="sequential")
    return list(map(_from_words, words, results))


def _to_words(values: jax.Array) -> jax.Array:
    parts = jnp.stack([values.real, values.imag], axis=-1) if jnp.iscomplexobj(values) else values
    return jax.lax.bitcast_convert_type(parts, jnp.uint32).ravel()


def _from_words(words: jax.Array, like: jax.ShapeDtypeStruct) -> jax.Array:
    part_type = np.zeros((), like.dtype).real.dtype
    parts = jax.lax.bitcast_convert_type(
        words.reshape(-1, 2) if part_type.itemsize == 8 else words, part_type
    )
    if like.dtype.kind == "c":
        parts = jax.lax.complex(parts[0::2], parts[1::2])
    return parts.reshape(like.shape)


def on_host(function: Callable[..., Array], size: int, refusal: str, *args: Array) -> Array:
    """The same for a `function` that returns `size` complex numbers, and that no NaN may reach.

    Differentiating the call raises `ValueError(refusal)`.
    """

    def host(*values: np.ndarray) -> list[Array]:
        is_finite = all(np.isfinite(value).all() for value in values)
        return [function(*values) if is_finite else np.full(size, np.nan)]

    @jax.custom_jvp
    def call(*values: Array) -> Array:
        doubles = [jnp.asarray(value, complex if jnp.iscomplexobj(value) else float) for value in values]
        return call_host(host, [jax.ShapeDtypeStruct((size,), np.complex128)], *doubles)[0]

    @call.defjvp
    def refuse(_primals: object, _tangents: object) -> NoReturn:
        raise ValueError(refusal)

    return call(*args)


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
