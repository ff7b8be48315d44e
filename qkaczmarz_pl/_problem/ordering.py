"""Which row each step uses, and with what relaxation."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._support import checks
from .._support.arrays import Array, fused, is_traced, namespace
from .._support.limits import MAX_STEPS

Order = str | np.ndarray  # a name, or row indices
# An order draws a block of positions among the nonzero rows, given their norms and a count of sweeps.
_Draw = Callable[[np.random.Generator, np.ndarray, int], np.ndarray]


def _shuffled(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return rng.permuted(np.tile(np.arange(len(norms)), (sweeps, 1)), axis=1).ravel()


def _cyclic(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return np.tile(np.arange(len(norms)), sweeps)


def _uniform(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    return rng.integers(len(norms), size=sweeps * len(norms))


def _random(rng: np.random.Generator, norms: np.ndarray, sweeps: int) -> np.ndarray:
    weights = (norms / norms.max()) ** 2
    return rng.choice(len(norms), size=sweeps * len(norms), p=weights / weights.sum())


ORDERS: dict[str, _Draw] = {"shuffled": _shuffled, "cyclic": _cyclic, "uniform": _uniform, "random": _random}
NAMED_ORDERS = [*ORDERS, "blocks", "multilevel", "simultaneous"]  # the last three name a kind of step

# Rows are drawn in blocks of a fixed size, so a short run is a prefix of a long one with the same seed.
_BLOCK = 4096
_DRAWING = threading.Lock()  # since threads that share a Solver share its stream


class RowStream:
    """An endless sequence of row indices, drawn as far as it is needed."""

    def __init__(self, order: Order, norms: np.ndarray, seed: int) -> None:
        if isinstance(order, str) and norms.any():
            self._draw, self._rows = ORDERS[order], np.flatnonzero(norms).astype(np.int32)
        else:
            self._draw, self._rows = _cyclic, np.zeros(1, np.int32) if isinstance(order, str) else order
        self._norms, self._rng = norms[self._rows], np.random.default_rng(seed)
        self._drawn, self.repeats = np.zeros(0, np.int32), self._draw is _cyclic

    def __getitem__(self, steps: slice) -> np.ndarray:
        with _DRAWING:
            if steps.stop > len(self._drawn):
                self._draw_up_to(steps.stop)
            return self._drawn[steps]

    def _draw_up_to(self, stop: int) -> None:
        sweeps = -(-_BLOCK // len(self._rows))
        missing = max(stop - len(self._drawn), len(self._drawn) // 4)
        count = -(-missing // (sweeps * len(self._rows)))
        blocks = [self._rows[self._draw(self._rng, self._norms, sweeps)] for _ in range(count)]
        self._drawn = np.concatenate([self._drawn, *blocks])


@dataclass(frozen=True, eq=False)
class Schedule:
    """The checked rows and relaxation. `steps` is None for a run that goes on until `tol`.

    Attributes:
        slots: How many relaxations there are, if they are not one number.
        shortest: The steps of the method's shortest circuit. Longer ones follow every `stride` steps.
        sweep: If the method repeats one sweep, its steps.
        refusal: Why the method cannot take this order or relaxation, if it cannot.
    """

    rows: RowStream | Array
    seed: int
    steps: int | None
    relaxation: Array
    slots: int | None
    shortest: int = 0
    stride: int = 1
    sweep: int = 0
    refusal: str = ""

    def take(self, start: int, stop: int) -> tuple[Array, Array]:
        """The row and λ of each of the steps in a range."""
        if self.relaxation.ndim:
            return self.rows[start:stop], self.relaxation[start:stop]
        return self.rows[start:stop], namespace(self.relaxation).full(stop - start, self.relaxation)

    def round_up(self, steps: int) -> int:
        """The length of the shortest circuit with at least this many steps."""
        return max(steps, self.shortest) + min(self.shortest - steps, 0) % self.stride


def step_by_step(
    norms: np.ndarray, order: Order, relaxation: Array, steps: int | None, seed: int
) -> Schedule:
    """Without `steps`, a sequence of rows or of relaxations sets their number."""
    if steps is None:
        steps = len(order) if not isinstance(order, str) else len(relaxation) if relaxation.ndim else None
    schedule = Schedule(RowStream(order, norms, seed), seed, steps, relaxation, steps)
    if relaxation.ndim and len(relaxation) != steps:
        found = f"relaxation has length {len(relaxation)}, but there are {steps} steps."
        return replace(schedule, refusal=f"{found} Pass one number, or one for each step.")
    return schedule


def round_trips(norms: np.ndarray, order: Order, relaxation: Array, steps: int | None, seed: int) -> Schedule:
    """For a method that runs one sweep forward and backward, an odd number of times each."""
    refusal = ""
    if isinstance(order, str) and order not in ("shuffled", "cyclic"):
        refusal = (
            f"order={order!r} draws new rows all the time, but this method repeats one sweep. "
            "Use 'shuffled', 'cyclic' or a sequence of rows."
        )
    elif relaxation.ndim and len(relaxation) != len(norms):
        refusal = (
            f"relaxation has length {len(relaxation)}, but there are {len(norms)} rows. "
            "For this method pass one number, or one for each row."
        )
    count = max(1, np.count_nonzero(norms))
    rows = RowStream(order, norms, seed)[:count] if isinstance(order, str) else order
    stream, size = RowStream(np.concatenate([rows, rows[::-1]]), norms, seed), len(rows)
    schedule = Schedule(stream, seed, None, relaxation, len(norms), 2 * size, 4 * size, size, refusal)
    return schedule if steps is None else replace(schedule, steps=schedule.round_up(steps))


def check_relaxation(relaxation: object) -> Array:
    """λ in (0, 2), and 1 for None. A traced λ cannot be refused, so outside that range it becomes NaN."""
    values = checks.array("relaxation", 1.0 if relaxation is None else relaxation)
    if np.iscomplexobj(values) or values.ndim > 1 or values.size == 0:
        raise ValueError(
            f"relaxation must be one real number or one for each step, not {values.dtype} values of "
            f"shape {values.shape}."
        )
    if is_traced(values):
        return _nan_unless_inside(values)
    inside = _is_inside(values)
    if not inside.all():
        raise ValueError(
            f"relaxation must lie strictly between 0 and 2, where the iteration converges, "
            f"not {values[~inside].ravel()[0]}. The usual choice is 1."
        )
    return values


def _is_inside(relaxation: Array) -> Array:
    return (relaxation > 0) & (relaxation < 2)


@fused
def _nan_unless_inside(relaxation: Array) -> Array:
    """A product, not a selection, so that the gradient is NaN too."""
    return relaxation * namespace(relaxation).where(_is_inside(relaxation).all(), 1.0, np.nan)


def check_order(order: object) -> Order:
    if is_traced(order):
        raise TypeError("order is traced by JAX, but it shapes the circuit. To vary the order, use sweep().")
    if isinstance(order, str) or np.asarray(order).ndim == 0:
        return checks.option("order", order, NAMED_ORDERS, ", or a sequence of row indices")
    rows = np.array(order)
    if rows.ndim != 1 or rows.size == 0 or rows.dtype.kind not in "iu":
        raise ValueError(
            f"order must be a flat, non-empty sequence of integer row indices, not {rows.dtype} values of "
            f"shape {rows.shape}."
        )
    checks.integer("len(order)", len(rows), 1, MAX_STEPS)
    return rows


def check_rows(rows: np.ndarray, count: int) -> None:
    """Refuse an order that names a row which the system lacks."""
    outside = (rows < 0) | (rows >= count)
    if outside.any():
        raise ValueError(f"order has the row index {rows[outside][0]}, out of range: use 0 to {count - 1}.")
