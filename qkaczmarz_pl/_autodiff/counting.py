"""The count of a run of fixed length under JAX, for the active trackers."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._operators import RightHandSide, Vector
from .._setup.setup import Setup
from .._solution import Solution
from .._support.arrays import Array, is_traced
from .._support.callbacks import call_host
from . import fits
from .family import Family, Template, traced_leaves
from .sealed import sealed


def counted(solution: Solution, setup: Setup, b: RightHandSide, x0: Array | None) -> Solution:
    """The same solution of fixed length. As its code runs, the host repeats the run to count its gates."""
    options = setup.options
    family = Family(setup.A, options.damp, fits.own_setups(options))
    others: list[Any] = [b.entries if is_traced(b) else None, x0, options.relaxation]
    of_others = Template(others)
    fixed_options = replace(options, damp=None, relaxation=None)  # the host may keep no tracer
    concrete_b = None if is_traced(b) else b

    def count(*values: np.ndarray) -> list[float]:
        with suppress(ValueError):  # for values that are refused, which take no circuit
            A, damp = family.checked(values[: family.count])
            entries, start, relaxation = of_others.filled(
                [value + np.float64(0) for value in values[family.count :]]
            )
            repeated = Setup(A, replace(fixed_options, damp=damp, relaxation=relaxation))
            repeated.solve(concrete_b or Vector(entries), start)
        return [1.0]

    result = [jax.ShapeDtypeStruct((), np.float32)]
    values = jax.lax.stop_gradient(traced_leaves(setup.A, options.damp, others))
    (one,) = sealed(partial(call_host, family.tracked(count), result), result, *values)
    # The results depend on the count, so that XLA keeps it exactly where it keeps the run.
    names = "x", "residual", "history", "success_probability"
    return replace(solution, **{name: one * getattr(solution, name) for name in names})
