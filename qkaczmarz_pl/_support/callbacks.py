"""Calls from JAX code back to NumPy code on the host."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, ArrayLike, is_traced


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
