"""`Tracker`: the quantum cost of all the circuits that a program has run."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NAMES = "circuits", "steps", "pilot_steps", "cnots", "shots"


class Tracker:
    """A running total of the circuits of all calls that get it as `tracker=`, with their gradients.

    Under `jax.jit` it counts as the code runs, so wait for the results before you read it.

    >>> import qkaczmarz_pl as qk
    >>> tracker = qk.Tracker()
    >>> solution = qk.solve([[2, 1], [1, 3]], [3, 5], method="auto", tracker=tracker)
    >>> tracker.totals["circuits"], tracker.totals["cnots"] == solution.resources().cnots
    (1, True)
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._totals = dict.fromkeys(_NAMES, 0)

    @property
    def totals(self) -> dict[str, int]:
        """The `circuits` so far, with their `steps`, `cnots` and `shots`, and the `pilot_steps`.

        Each circuit's steps and CNOTs count once, whatever its shots. Each measurement setting is a circuit.
        """
        with self._lock:
            return dict(self._totals)

    def reset(self) -> None:
        """Set every total to zero."""
        with self._lock:
            self._totals = dict.fromkeys(_NAMES, 0)

    def _add(self, counts: dict[str, int]) -> None:
        with self._lock:
            for name, count in counts.items():
                self._totals[name] += int(count)

    def __getstate__(self) -> dict[str, int]:
        return self.totals

    def __setstate__(self, totals: dict[str, int]) -> None:
        Tracker.__init__(self)
        self._add(totals)

    def __repr__(self) -> str:
        return f"Tracker({', '.join(f'{name}={count:_}' for name, count in self.totals.items())})"


_active: ContextVar[tuple[Tracker, ...]] = ContextVar("trackers", default=())


def active_trackers() -> tuple[Tracker, ...]:
    """Those of the call that is running. Code that JAX runs later must keep them, and enter them again."""
    return _active.get()


@contextmanager
def tracking(*trackers: Tracker | None) -> Iterator[None]:
    """Let these trackers, and no others, count the circuits that run inside."""
    for tracker in trackers:
        check_tracker(tracker)
    token = _active.set(tuple(dict.fromkeys(tracker for tracker in trackers if tracker is not None)))
    try:
        yield
    finally:
        _active.reset(token)


def check_tracker(tracker: object) -> Tracker | None:
    if tracker is None or isinstance(tracker, Tracker):
        return tracker
    kind = type(tracker)
    raise TypeError(
        f"tracker must be this package's, and not a {kind.__module__}.{kind.__name__}. Pass qk.Tracker()."
    )


def record(**counts: int) -> None:
    """Add to the totals of the active trackers."""
    for tracker in _active.get():
        tracker._add(counts)
