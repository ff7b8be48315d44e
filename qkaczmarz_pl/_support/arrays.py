"""Array helpers that serve NumPy arrays and JAX tracers alike."""

from __future__ import annotations

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy array, a JAX array or a tracer. The three share no useful static type.
Array: TypeAlias = Any


def is_traced(*values: Any) -> bool:
    """Whether any of the values is under a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(values))


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value needs it, else NumPy, which is faster on the host and always 64-bit."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def constant(value: Array) -> Array:
    """The value, hidden from differentiation."""
    return jax.lax.stop_gradient(value) if isinstance(value, jax.Array) else value


def squared(value: Array) -> Array:
    """|value|², with a derivative at zero."""
    return (value * value.conj()).real


def positive_or(value: Array, fallback: Array) -> Array:
    """`fallback` where the non-negative `value` is zero. NaN stays NaN."""
    return namespace(value, fallback).where(value == 0, fallback, value)


def norm(value: Array) -> Array:
    """The 2-norm along the last axis. It neither overflows nor has a NaN derivative at zero."""
    xp = namespace(value)
    largest = constant(xp.max(xp.abs(value), axis=-1))
    total = squared(value / positive_or(largest, 1.0)[..., None]).sum(axis=-1)
    return largest * xp.sqrt(positive_or(total, 1.0))


def padded(vector: Array, length: int) -> Array:
    """The vector with zeros after it, up to `length`."""
    xp = namespace(vector)
    return xp.concatenate([vector, xp.zeros(length - vector.shape[0], vector.dtype)])


def wires_for(size: int) -> int:
    """⌈log₂ size⌉."""
    return (int(size) - 1).bit_length()
