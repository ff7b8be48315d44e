"""Calls from JAX code back to NumPy code on the host."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from .arrays import Array, ArrayLike, is_traced


def call_host(
    function: Callable[..., Sequence[ArrayLike]], results: Sequence[jax.ShapeDtypeStruct], *args: Array
) -> list[Array]:
    """Call a NumPy `function` from JAX code: at once if nothing is traced, and else when that code runs.

    A batch crosses in one call, and the host takes its members in turn. Values cross as 32-bit words,
    because the thread that runs the callback may be in 32-bit mode and would round them.
    """

    def typed(*values: np.ndarray) -> list[np.ndarray]:
        with jax.core.eval_context():
            found = function(*values)
        return [np.asarray(value, result.dtype) for value, result in zip(found, results, strict=True)]

    if not is_traced(args):
        return [jnp.asarray(value) for value in typed(*map(np.asarray, args))]
    arrays = [jnp.asarray(arg) for arg in args]
    inputs = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
    lengths = [result.size * result.dtype.itemsize // 4 for result in results]

    def host(*words: Array) -> list[np.ndarray]:
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in words))
        given = [np.broadcast_to(part, (*batch, part.shape[-1])) for part in words]
        found = [np.empty((*batch, length), np.uint32) for length in lengths]
        for member in np.ndindex(batch):
            pairs = zip(given, inputs, strict=True)
            values = [np.array(part[member]).view(like.dtype).reshape(like.shape) for part, like in pairs]
            for whole, value in zip(found, typed(*values), strict=True):
                whole[member] = value.flatten().view(np.uint32)
        return found

    shapes = [jax.ShapeDtypeStruct((length,), np.uint32) for length in lengths]
    words = jax.pure_callback(host, shapes, *map(_to_words, arrays), vmap_method="expand_dims")
    return list(map(_from_words, words, results))


def call_host_where(
    is_needed: Array, function: Callable[..., Sequence[ArrayLike]], otherwise: Sequence[Array], *args: Array
) -> list[Array]:
    """The host's results where they are needed, and `otherwise` elsewhere.

    A batch goes to the host only if some member needs it, and the function then sees only those members.
    """
    results = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in otherwise]
    if not is_traced(is_needed, args):
        return call_host(function, results, *args) if is_needed else list(otherwise)

    def of_member(flag: np.ndarray, *values: np.ndarray) -> Sequence[ArrayLike]:
        return function(*values) if flag else [np.zeros(result.shape) for result in results]

    def from_host() -> list[Array]:
        found = call_host(of_member, results, jnp.asarray(is_needed, np.float32), *args)
        return [jnp.where(is_needed, new, old) for new, old in zip(found, otherwise, strict=True)]

    chosen: list[Array] = jax.lax.cond(_in_any_member(is_needed), from_host, lambda: list(otherwise))
    return chosen


@custom_vmap
def _in_any_member(flags: Array) -> Array:
    """One truth value for a whole batch. With one for each member, `vmap` would run both sides of a cond."""
    return jnp.any(flags)


@_in_any_member.def_vmap
def _over_batch(_size: int, _are_batched: Sequence[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_member(flags), False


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
