"""Checks on single arguments. Each error names the argument, its value and the remedy."""

import math
from collections.abc import Collection
from numbers import Integral, Number
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .arrays import Array, Scalar, is_traced
from .foreign import plain
from .limits import MAX_ENTRIES

_SPARSE_REMEDY = "Pass a smaller problem, a SciPy sparse matrix, or rows as circuits (CircuitRows)."


def option(name: str, value: object, valid: Collection[str], alternative: str = "") -> str:
    """One of the `valid` names."""
    if not isinstance(value, str) or value not in valid:
        choices = ", ".join(map(repr, valid))
        raise ValueError(f"Unknown {name} {value!r}. Choose one of {choices}{alternative}.")
    return value


def integer(name: str, value: object, least: int, most: int | None = None) -> int:
    """A concrete whole number in a range."""
    if is_traced(value):
        raise TypeError(f"{name} is traced by JAX, but it shapes the circuit. Pass a Python integer.")
    whole = np.asarray(value).item() if getattr(value, "shape", None) == () else value
    if isinstance(whole, bool) or not isinstance(whole, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(whole) < least:
        raise ValueError(f"{name} must be at least {least}, not {whole}.")
    if most is not None and int(whole) > most:
        raise ValueError(f"{name}={whole:,} is past the limit of {most:,}. Pass a smaller {name}.")
    return int(whole)


def real(name: str, value: object, *, zero: bool = False, below: float = math.inf) -> float:
    """A concrete real number that is positive, or also zero, and less than `below`."""
    if is_traced(value):
        raise TypeError(f"{name} is traced by JAX, but must be concrete. Pass a Python number.")
    number = np.asarray(plain(name, value))
    if number.shape != () or number.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one real number, not {value!r}.")
    if not (0 < number < below or (zero and number == 0)):
        lower = "zero or positive" if zero else "positive"
        upper = "finite" if below == math.inf else f"less than {below:g}"
        raise ValueError(f"{name} must be {lower} and {upper}, not {value}.")
    return float(number)


def traceable_real(name: str, value: object, *, zero: bool = False) -> Scalar:
    """The same, or one real number that JAX traces, whose value cannot be checked."""
    if not isinstance(value, jax.core.Tracer):
        return real(name, value, zero=zero)
    if value.shape or jnp.iscomplexobj(value):
        raise TypeError(f"{name} must be one real number, not {value.dtype} values of shape {value.shape}.")
    return cast(Array, value)


def size(name: str, entries: int, remedy: str = "Use a smaller problem.") -> None:
    """Refuse an array that is past the size limit."""
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{name} is too large: it needs {entries:,} stored entries, and the limit is {MAX_ENTRIES:,}. "
            f"{remedy}"
        )


def finite(name: str, values: np.ndarray) -> None:
    """Refuse NaN and infinity, naming the first."""
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise not_finite(name, place, values[place])


def not_finite(name: str, place: tuple[int, ...], value: object) -> ValueError:
    """The error for one NaN or infinite entry."""
    entry = f"{name}[{', '.join(map(str, place))}]" if place else name
    return ValueError(f"{entry} is {value}, but must be finite. Remove or replace NaN and infinity.")


def seed(value: object) -> int:
    """A whole number, or a concrete JAX key as the number that its bits spell."""
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    if (is_key or getattr(value, "dtype", None) == np.uint32) and not is_traced(value):
        with jax.core.eval_context():
            words = np.asarray(jax.random.key_data(cast(jax.Array, value)) if is_key else value)
        if words.shape in ((2,), (4,)):
            return int.from_bytes(words.astype(">u4").tobytes())
    return integer("seed", value, 0)


def array(name: str, value: object) -> Array:
    """A finite float64 or complex128 copy of the value. A tracer's values cannot be checked."""
    value = plain(name, value)
    if is_traced(value):
        traced = jnp.asarray(value)
        return traced.astype(complex if jnp.iscomplexobj(traced) else float)
    if isinstance(value, scipy.sparse.sparray | scipy.sparse.spmatrix):
        if math.prod(value.shape) > MAX_ENTRIES:
            raise ValueError(
                f"{name} is sparse, but is needed in full: that takes {math.prod(value.shape):,} entries, "
                f"and the limit is {MAX_ENTRIES:,}. Use a smaller problem."
            )
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them, or drop their rows.")
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length. Give them one length.") from None
    size(name, values.size, _SPARSE_REMEDY if name == "A" else "Use a smaller problem.")
    if values.dtype == object and all(isinstance(entry, Number | np.bool_) for entry in values.flat):
        is_complex = any(isinstance(entry, complex) for entry in values.flat)
    elif values.dtype.kind in "biufc" or jnp.issubdtype(values.dtype, jnp.floating):
        is_complex = values.dtype.kind == "c"
    else:
        found = {"U": "text", "S": "text"}.get(values.dtype.kind, f"{values.dtype} values")
        raise TypeError(f"{name} must hold numbers, but this {type(value).__name__} holds {found}.")
    try:
        with np.errstate(over="ignore"):
            values = values.astype(complex if is_complex else float)
    except OverflowError:
        raise ValueError(f"{name} has an entry too large for a double. Rescale it.") from None
    finite(name, values)
    return values


def vector(name: str, value: object, length: int, counted: str) -> Array:
    """A flat vector or a column, as a flat vector with one entry for each `counted` thing."""
    values = array(name, value)
    if values.shape not in ((length,), (length, 1)) and not (length == 1 and values.shape == ()):
        raise ValueError(
            f"{name} has shape {values.shape}, but A has {length} {counted}. "
            f"Pass a {name} of shape ({length},) or ({length}, 1)."
        )
    return values.reshape(length)


def dense_matrix(name: str, value: object) -> np.ndarray:
    """A concrete, non-empty, two-dimensional array."""
    if is_traced(value):
        raise not_concrete(name)
    values = array(name, value)
    matrix_shape(name, values.shape)
    return np.asarray(values)


def not_concrete(name: str) -> TypeError:
    """The error for a traced matrix that gates are to hold."""
    return TypeError(
        f"{name} is traced by JAX, but it is compiled into the gates and must be concrete: there is no "
        f"gradient in {name} here. Close over {name}, or differentiate solve or lstsq."
    )


def matrix_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape that is not that of a non-empty matrix."""
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}. It needs at least one row and one column.")
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix, but its shape is {shape}. Write one row as [[1, 2]].")
