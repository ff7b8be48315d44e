"""The Chebyshev filter of a sweep: its phases, and the recurrence by which it is simulated.

V is the post-selected block of a sweep, and γ its largest singular value below 1. `shrink` is 1 − γ², the
least share of its squared norm that a sweep takes from a state outside the kernel. The filter of L round
trips is f(σ) = T_L(σ/γ)/T_L(1/γ), and the circuit keeps K = (2f² − 1)|r⟩. See docs/theory/filter.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array, Scalar, namespace


class Filter(NamedTuple):
    """After k sweeps, `now` is T_k(σ/γ)|r⟩/T_k(1/γ), `before` the same for k − 1, and `ripple` 1/T_k(1/γ).

    `weight` is 2T_(k−1)/(γ T_k) at 1/γ, or 0 at the start.
    """

    now: Array
    before: Array
    weight: Scalar
    ripple: Scalar
    shrink: Scalar
    left: Scalar

    def kept(self) -> tuple[Array, Array]:
        """K_x and 1 + K_r, because 2 T_L² = T_2L + 1. Leading axes pass through."""
        ripple = namespace(self.ripple).asarray(self.ripple)[..., None]
        return 2 * self.now[..., :-1] / (1 + ripple), 2 * (self.now[..., -1:] + ripple) / (1 + ripple)


def start_filter(size: int, dtype: np.dtype, shrink: Scalar, trips: Scalar) -> Filter:
    """|r⟩, on a register of this size."""
    start = np.eye(1, size + 1, size, dtype)[0]
    return Filter(start, start, np.float64(0), np.float64(1), shrink + np.float64(0), trips + np.float64(0))


def filter_trip(sweep: Callable[[Array, bool], Array], state: Filter) -> Filter:
    now, before, weight, ripple, shrink, left = state
    xp = namespace(now, weight)
    for backward in (False, True):
        mix = 1 / (1 - (1 - shrink) * weight / 4)
        now, before = before + mix * (sweep(now, backward) - before), now
        weight = xp.where(weight == 0, 2.0, mix)
        ripple = ripple * xp.sqrt(1 - shrink) * weight / 2
    return Filter(now, before, weight, ripple, shrink, left - 1)


def trips_for(error: Scalar, shrink: Scalar) -> Scalar:
    """The round trips after which 2f² is at most `error` outside the kernel."""
    xp = namespace(shrink)
    return xp.log(8 / error) / (2 * xp.arctanh(xp.sqrt(shrink)))


def leftover_after(trips: int, shrink: Scalar) -> Scalar:
    """The most that 2f² is outside the kernel, after that many round trips."""
    xp = namespace(shrink)
    return 8 * xp.exp(-2 * trips * xp.arctanh(xp.sqrt(shrink)))


def filter_phases(trips: int, shrink: Scalar) -> Array:
    """The phases between the L calls of F (Yoder, Low and Chuang, arXiv:1409.3305)."""
    xp = namespace(shrink)
    return 2 * xp.arctan(xp.sqrt(shrink) * np.tan(np.pi * np.arange(1, trips) / trips))


def shrink_of(gap: Scalar) -> Scalar:
    """1 − γ² from 1 − γ. It stays below 1, where the filter has no meaning."""
    return namespace(gap).minimum(gap * (2 - gap), 1 - 2**-52)


def gap_of(shrink: Scalar) -> Scalar:
    return shrink / (1 + namespace(shrink).sqrt(1 - shrink))
