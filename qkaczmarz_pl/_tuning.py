"""What the tuner returns. Stored pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass, field

import jax

from ._support.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of `tune_relaxation`.

    Attributes:
        relaxation: The best λ found, as one number or one for each step or row. It holds for the method, the
            `order`, the `seed` and the `steps` that it was tuned for. Pass the whole `Tuning` as the
            `relaxation` of a `Solver` or of `solve`, and those come with it.
        losses: The loss at each iteration. The first is that of λ = 1, and the last that of `relaxation`.
    """

    relaxation: Array
    losses: Array
    _circuit: tuple[tuple[str, object], ...] = field(default=(), repr=False, metadata={"static": True})
