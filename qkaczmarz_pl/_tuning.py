"""What the tuner returns. Stored pickles name this module."""

from dataclasses import dataclass

import jax

from ._support.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of `tune_relaxation`.

    Attributes:
        relaxation: The best λ found, as one number or one for each step or row. Use it with the same
            `order` and `seed`, and if it has one for each step, the same `steps`.
        losses: The loss at each iteration. The first is that of λ = 1, and the last that of `relaxation`.
    """

    relaxation: Array
    losses: Array
