"""Array helpers that serve NumPy arrays and JAX tracers alike."""

from collections.abc import Callable
from functools import wraps
from types import ModuleType
from typing import TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike as ArrayLike

Array: TypeAlias = np.ndarray | jax.Array  # a tracer is a jax.Array
Scalar: TypeAlias = Array | float
Entries: TypeAlias = np.ndarray | scipy.sparse.sparray  # a concrete matrix, dense or sparse

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-14  # relatively so close, numbers count as equal: no gate count may hang on the last bits

_A = TypeVar("_A", np.ndarray, Array)
_F = TypeVar("_F", bound=Callable[..., object])


def is_traced(*values: object) -> bool:
    """Whether any of the values is under a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(values))


def namespace(*values: object) -> ModuleType:
    """`jax.numpy` if any value needs it, else NumPy, which is faster on the host and always 64-bit."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def fused(function: _F) -> _F:
    """Compile a function of arrays as one piece if any is traced.

    A gradient outside `jax.jit` would otherwise compile each operation by itself, forward and backward.
    """
    jitted = jax.jit(jax.checkpoint(function, prevent_cse=False))  # each saved value would be one more kernel
    return cast(_F, wraps(function)(lambda *arrays: (jitted if is_traced(arrays) else function)(*arrays)))


def constant(value: _A) -> _A:
    """The value, hidden from differentiation."""
    return jax.lax.stop_gradient(value) if isinstance(value, jax.Array) else value


def squared(value: _A) -> _A:
    """|value|², with a derivative at zero."""
    return (value * value.conj()).real


def magnitude(value: Scalar | complex) -> Array:
    return namespace(value).abs(value)


def real_if_possible(values: _A) -> _A:
    """Concrete complex numbers as real ones, if that loses only rounding error. Their gates are cheaper."""
    return values if is_traced(values) or imaginary(values).sum() else values.real


def imaginary(values: Entries) -> Entries:
    """Which entries have an imaginary part that is more than their rounding error."""
    return abs(values.imag) > ROUNDING * abs(values.real)


def dense(matrix: Entries) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def positive_or(value: _A | float, fallback: float) -> _A:
    """`fallback` where the non-negative `value` is zero. NaN stays NaN."""
    return namespace(value, fallback).where(value == 0, fallback, value)


def norm(value: _A) -> _A:
    """The 2-norm along the last axis. It neither overflows nor has a NaN derivative at zero."""
    xp = namespace(value)
    largest = constant(xp.max(xp.abs(value), axis=-1))
    total = squared(value / positive_or(largest, 1.0)[..., None]).sum(axis=-1)
    return largest * xp.sqrt(positive_or(total, 1.0))


def padded(vector: _A, length: int) -> _A:
    """The vector with zeros after it, up to `length`."""
    xp = namespace(vector)
    return xp.concatenate([vector, xp.zeros((length - len(vector), *vector.shape[1:]), vector.dtype)])


def wires_for(size: int) -> int:
    """⌈log₂ size⌉."""
    return (int(size) - 1).bit_length()
