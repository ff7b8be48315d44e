"""A differential equation in time, as one linear system."""

from __future__ import annotations

from .._operators import check_operator
from .._operators.door import OperatorLike
from .._operators.evolution import Interval, interval_system
from .._problem.source import Source
from .._support import checks
from .._support.arrays import ArrayLike, Scalar

_MOST_TIMES = 2**60  # as for any side of a grid


def evolution(
    L: OperatorLike,
    start: ArrayLike | Source,
    *,
    duration: Scalar,
    times: int,
    source: ArrayLike | Source = 0,
) -> Interval:
    """Pose u′ = −L·u + source as one system (A, b), whose x holds u at every instant.

    The steps are backward Euler's, with Δt = duration/times. So `x.reshape(times, -1)[n]` is u at the time
    (n + 1)·Δt. JAX may trace L, `start`, `duration` and `source`.

    Args:
        L: In your own units, so with its factor 1/h² if it is a second difference. A `Stencil` with one or
            two axes gives a `Stencil` and a `Source` on a grid whose first axis is time. It may be huge.
            Any other square matrix or PennyLane operator gives a sparse matrix and an array.
        start: u at the time 0: one number, an array, or with a `Stencil` a `Source` without walls.
        duration: The length of the interval.
        times: The number of steps. A power of two gives a `Stencil` its cheapest circuit.
        source: The same kinds as `start`. It holds at all times, and so do its walls.

    >>> import qkaczmarz_pl as qk
    >>> A, b = qk.evolution([[1.0]], 8, duration=3, times=3)
    >>> qk.solve(A, b).x.round(4)
    array([4., 2., 1.])
    """
    count = checks.integer("times", times, 1, _MOST_TIMES)
    step = checks.traceable_real("duration", duration) / count
    return interval_system(check_operator(L), start, source, step, count)
