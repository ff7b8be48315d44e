"""The steps of one level as a loop, for JAX. Written out one by one, they take many seconds to compile."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._support.arrays import Array, Scalar
from .pyramid import Colour

# For one step: where each kind's windows lie in the state, and the way back from them.
Places = tuple[list[np.ndarray], np.ndarray]


class Stage(NamedTuple):
    """Each array has one entry for each step. Kinds of window are padded with zeros to one shape."""

    places: Array  # [window][place]
    back: Array
    kind_of: Array  # [window]
    rows: Array  # [kind][row][place]
    sides: Array  # the same
    spreads: Array | None = None  # [window][row]

    @staticmethod
    def of(colours: Sequence[Colour], places: Sequence[Places]) -> Stage:
        most_kinds = max(len(colour.kinds) for colour in colours)
        most_rows = max(len(kind.rows) for colour in colours for kind in colour.kinds)
        first = colours[0].kinds[0].rows
        rows, sides = np.zeros((2, len(colours), most_kinds, most_rows, first.shape[1]), first.dtype)
        for step, colour in enumerate(colours):
            for number, kind in enumerate(colour.kinds):
                rows[step, number, : len(kind.rows)] = kind.rows
                sides[step, number, : len(kind.rows)] = kind.sides
        kind_of = [np.repeat(np.arange(len(kinds)), list(map(len, kinds))) for kinds, _ in places]
        return Stage(
            places=np.array([np.concatenate(kinds) for kinds, _ in places], np.int32),
            back=np.array([back for _, back in places], np.int32),
            kind_of=np.array(kind_of, np.int32),
            rows=rows,
            sides=sides,
        )

    def with_b(self, b: Array) -> Stage:
        """With β/τ from the coefficients of b/τ on this level."""
        flat = jnp.ravel(b)

        def spreads(step: Stage) -> Array:
            return (step.sides[step.kind_of] * flat[step.places][:, None]).sum(axis=2)

        return self._replace(spreads=jax.lax.map(spreads, self))

    def run(self, y: Array, t: Scalar, relaxations: Array, backward: bool) -> tuple[Array, Scalar]:
        assert self.spreads is not None
        dtype = jnp.result_type(y, t, self.rows, self.spreads)
        start: tuple[Array, Array] = jnp.asarray(y, dtype).ravel(), jnp.asarray(t, dtype)
        (flat, end), _ = jax.lax.scan(_step, start, (self, relaxations), reverse=backward)
        return flat.reshape(y.shape), end


def _step(state: tuple[Array, Array], inputs: tuple[Stage, Array]) -> tuple[tuple[Array, Array], None]:
    """As `LevelKernel` takes it, but with all kinds of window at once."""
    y, t = state
    step, relaxation = inputs
    assert step.spreads is not None
    windows = y[step.places]
    rows = step.rows[step.kind_of]
    roots = (rows * windows[:, None]).sum(axis=2)
    mean = (t + jnp.vdot(step.spreads, roots)) / (1 + jnp.vdot(step.spreads, step.spreads).real)
    change = relaxation * (mean * step.spreads - roots)
    moved = windows + (rows.conj() * change[:, :, None]).sum(axis=1)
    return (moved.ravel()[step.back], t + relaxation * (mean - t)), None
