"""Which row each step uses, and with what relaxation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import checks
from .._support.arrays import Array, is_traced, namespace
from .._support.limits import MAX_STEPS

# An order draws a block of positions among the nonzero rows, given their norms and a count of sweeps.
_Order = Callable[[np.random.Generator, np.ndarray, int], np.ndarray]


def _shuffled(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return rng.permuted(np.tile(np.arange(len(norms)), (sweeps, 1)), axis=1).ravel()


def _cyclic(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return np.tile(np.arange(len(norms)), sweeps)


def _uniform(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return rng.integers(len(norms), size=sweeps * len(norms))


def _random(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    weights = (norms / norms.max()) ** 2
    return rng.choice(len(norms), size=sweeps * len(norms), p=weights / weights.sum())


ORDERS: dict[str, _Order] = {"shuffled": _shuffled, "cyclic": _cyclic, "uniform": _uniform, "random": _random}

# Rows are drawn in blocks of a fixed size, so a short run is a prefix of a long one with the same seed.
_BLOCK = 4096


class RowStream:
    """An endless sequence of row indices."""

    def __init__(self, order: str | np.ndarray, norms: np.ndarray, seed: int) -> None:
        if isinstance(order, str) and norms.any():
            self._draw, self._rows = ORDERS[order], np.flatnonzero(norms).astype(np.int32)
        else:
            self._draw, self._rows = _cyclic, np.zeros(1, np.int32) if isinstance(order, str) else order
        self._norms = norms[self._rows]
        self._rng = np.random.default_rng(seed)
        self._pending = np.zeros(0, np.int32)

    def take(self, count: int) -> np.ndarray:
        """The next `count` indices."""
        blocks, have = [self._pending], len(self._pending)
        while have < count:
            blocks.append(self._rows[self._draw(self._rng, self._norms, -(-_BLOCK // len(self._rows)))])
            have += len(blocks[-1])
        rows = np.concatenate(blocks) if len(blocks) > 1 else self._pending
        self._pending = rows[count:]
        return rows[:count]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The checked row order and relaxation. `steps` is None for a run that goes on until `tol`."""

    order: str | np.ndarray
    norms: np.ndarray
    seed: int
    steps: int | None
    relaxation: Array

    def stream(self) -> RowStream:
        return RowStream(self.order, self.norms, self.seed)

    def rows(self) -> np.ndarray:
        """Every step's row, for a fixed number of steps."""
        assert self.steps is not None
        return self.stream().take(self.steps)

    def relaxations(self, start: int, stop: int) -> Array:
        """λ for each of the steps in a range."""
        if self.relaxation.ndim:
            return self.relaxation[start:stop]
        return namespace(self.relaxation).full(stop - start, self.relaxation)


def check_schedule(norms: np.ndarray, order: Any, relaxation: Any, steps: Any, seed: Any) -> Schedule:
    """Check the arguments. Without `steps`, a sequence of rows or of relaxations sets their number."""
    seed = checks.integer("seed", seed, 0)
    steps = None if steps is None else checks.integer("steps", steps, 0, MAX_STEPS)
    order = _check_order(order, len(norms))
    relaxation = check_relaxation(relaxation)
    if steps is None and not isinstance(order, str):
        steps = len(order)
    if relaxation.ndim:
        steps = len(relaxation) if steps is None else steps
        if len(relaxation) != steps:
            raise ValueError(
                f"relaxation has length {len(relaxation)}, but there are {steps} steps. "
                "Pass one number, or one for each step."
            )
    return Schedule(order, norms, seed, steps, relaxation)


def check_relaxation(relaxation: Any) -> Array:
    """λ in (0, 2). A traced λ cannot be refused, so outside that range it becomes NaN."""
    values = checks.array("relaxation", relaxation)
    if np.iscomplexobj(values) or values.ndim > 1 or values.size == 0:
        raise ValueError(
            f"relaxation must be one real number or one for each step, not {values.dtype} values of "
            f"shape {values.shape}."
        )
    inside = (values > 0) & (values < 2)
    if is_traced(values):
        # A product, not a selection, so that the gradient is NaN too.
        return values * namespace(values).where(inside.all(), 1.0, np.nan)
    if not inside.all():
        raise ValueError(
            f"relaxation must lie strictly between 0 and 2, where the iteration converges, "
            f"not {values[~inside].flat[0]}. The usual choice is 1."
        )
    return values


def _check_order(order: Any, count: int) -> str | np.ndarray:
    if is_traced(order):
        raise TypeError("order is traced by JAX, but it shapes the circuit. To vary the order, use sweep().")
    if isinstance(order, str) or np.ndim(order) == 0:
        return checks.option("order", order, ORDERS, ", or a sequence of row indices")
    rows = np.asarray(order)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError(
            f"order must be a flat, non-empty sequence of integer row indices, not {rows.dtype} values of "
            f"shape {rows.shape}."
        )
    checks.integer("len(order)", len(rows), 1, MAX_STEPS)
    outside = (rows < 0) | (rows >= count)
    if outside.any():
        raise ValueError(f"order has the row index {rows[outside][0]}, out of range: use 0 to {count - 1}.")
    return rows.astype(np.int32)
