"""Bounds on the entries of x."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array, is_traced
from ..._support.foreign import is_boxed, plain

_FORM = "bounds must be a pair (low, high), each None, a real number or one for each unknown"


class Bounds(NamedTuple):
    """Each is one number or one for each unknown, and may be infinite."""

    low: np.ndarray
    high: np.ndarray

    def clip(self, x: Array) -> np.ndarray:
        return np.asarray(np.clip(x, self.low, self.high))

    def check_fits(self, columns: int, is_complex: bool) -> None:
        if is_complex:
            raise ValueError(
                "Complex numbers have no order, so bounds need a real A, b and x0. Leave bounds out, or "
                "write the real and the imaginary parts as unknowns of their own."
            )
        for name, bound in zip(self._fields, self, strict=True):
            if bound.size not in (1, columns):
                raise ValueError(
                    f"The {name} bound has {bound.size} entries, but A has {columns} columns. Pass one "
                    "number, or one for each unknown."
                )


def check_bounds(bounds: object) -> Bounds:
    """A pair, or SciPy's `Bounds`. An array may have any shape, such as that of an image."""
    if is_traced(bounds) or is_boxed(bounds):
        raise TypeError("bounds are traced, but must be concrete. Pass Python or NumPy numbers.")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    pair = list(bounds) if np.iterable(bounds) else []
    if len(pair) != 2:
        raise TypeError(f"{_FORM}, such as (0, None).")
    low = _bound(pair[0], -np.inf)
    high = _bound(pair[1], np.inf)
    if 1 not in (low.size, high.size) and low.size != high.size:
        raise ValueError(f"The low bound has {low.size} entries, and the high one {high.size}. {_FORM}.")
    lows, highs = np.broadcast_arrays(low, high)
    is_empty = (lows > highs) | (lows == np.inf) | (highs == -np.inf)
    if is_empty.any():
        k = int(np.argmax(is_empty))
        where = f" of x[{k}]" if len(lows) > 1 else ""
        raise ValueError(
            f"The low bound{where}, {lows[k]:g}, is above the high one, {highs[k]:g}, or no number lies "
            "between them. Pass bounds=(low, high) with low ≤ high."
        )
    return Bounds(low, high)


def _bound(given: object, absent: float) -> np.ndarray:
    """None, also within a list, is no bound."""
    values = np.array(plain("bounds", given)).ravel()
    if values.dtype == object:
        values = np.array([absent if value is None else value for value in values])
    if values.dtype.kind not in "biuf" or not values.size:
        raise TypeError(f"{_FORM}, not {given!r}.")
    if np.isnan(values).any():
        raise ValueError("A bound is NaN. Pass None or an infinity where there is no bound.")
    return values.astype(float)
