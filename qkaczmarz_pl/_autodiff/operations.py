"""What M⁺, the misfit 1 − MM⁺ and the rank of M are for one system: from a compiled run, or from the host."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._solution import ConvergenceWarning
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.callbacks import call_host_where
from .._support.warning import warn
from .family import Family
from .misfit import accurate_misfit, compiled_misfit
from .programs import attempted, program_of_inverse, widened_to_double


class Side(NamedTuple):
    """M or its adjoint, as one term of a derivative takes it.

    A term that `is_rare` is zero wherever M has full rank. So only the host has code for it.
    """

    family: Family
    is_adjoint: bool
    is_rare: bool = False

    @property
    def is_tall(self) -> bool:
        return self.family.is_tall(self.is_adjoint)

    @property
    def columns(self) -> int:
        return self.family.stacked_rows if self.is_adjoint else self.family.columns

    def other(self) -> "Side":
        return self._replace(is_adjoint=not self.is_adjoint)

    def rare_unless(self, is_usual: bool) -> "Side":
        return self._replace(is_rare=self.is_rare or not is_usual)


def apply_inverse(vector: Array, *values: Array, side: Side) -> Array:
    """M⁺·vector. A vector that is not finite comes from a failure that has had its warning."""
    family = side.family
    failed = np.full(side.columns, np.nan)

    def on_host(vector: np.ndarray, *concrete: np.ndarray) -> list[np.ndarray]:
        try:
            target = np.asarray(checks.array("b", vector))
            found = family.on_host(concrete).apply_inverse(target, side.is_adjoint, family.is_stacked)
        except ValueError as error:
            warn(f"A derivative is NaN, since its solve was refused: {error}", ConvergenceWarning)
            return [failed]
        return [failed if found is None else found]

    is_finite = jnp.isfinite(vector).all()
    is_needed = is_finite & jnp.any(vector != 0)
    x = jnp.zeros(side.columns, vector.dtype)
    is_compiled = is_traced(vector, values) and not side.is_rare
    program = program_of_inverse(family, side.is_adjoint) if is_compiled else None
    if program is not None:
        run = attempted(program, family, values, vector, None)
        x = jnp.where(is_needed, _like(run.x, vector), x)
        is_needed &= ~run.converged
    x = jnp.where(is_finite, x, np.nan)
    return call_host_where(is_needed, family.tracked(on_host), [x], vector, *values)[0]


def apply_misfit(vector: Array, guess: Array, *values: Array, side: Side) -> Array:
    """(1 − MM⁺)·vector."""
    family = side.family

    def on_host(vector: np.ndarray, guess: np.ndarray, *concrete: np.ndarray) -> list[np.ndarray]:
        with suppress(ValueError):  # for NaN or bad values, of which the solve itself has warned
            target, start = (np.asarray(checks.array("b", part)) for part in (vector, guess))
            system = family.on_host(concrete)
            return [accurate_misfit(system, target, start, side.is_adjoint, family.is_stacked)]
        return [np.full(vector.shape, np.nan)]

    is_finite = jnp.isfinite(vector).all() & jnp.isfinite(guess).all()
    is_needed = is_finite & jnp.any(vector != 0)
    left = jnp.zeros_like(vector)
    is_compiled = is_traced(vector, guess, values) and side.is_tall and not side.is_rare
    program = program_of_inverse(family, side.is_adjoint) if is_compiled else None
    if program is not None and program.matrix is not None:
        A, damp, _ = widened_to_double(family.matrix(values))
        assert A is not None
        found, is_accurate = compiled_misfit(
            program.matrix(A, damp),
            lambda target: attempted(program, family, values, target, None),
            *widened_to_double((vector, guess)),
            family.setups.options.tol,
        )
        left = jnp.where(is_needed, _like(found, vector), left)
        is_needed &= ~is_accurate
    left = jnp.where(is_finite, left, np.nan)
    return call_host_where(is_needed, family.tracked(on_host), [left], vector, guess, *values)[0]


def deficiencies(family: Family, has_full_rank: Array | None, values: Sequence[Array]) -> Array:
    """1 if M lacks full row rank and else 0, and the same for its columns.

    The host is asked unless a compiled run has found full rank. With None, one is made to find that.
    """

    def on_host(*concrete: np.ndarray) -> list[np.ndarray]:
        with suppress(ValueError):  # of which the solve itself has warned
            return [1.0 - np.array(family.on_host(concrete).ranks(family.is_stacked))]
        return [np.zeros(2)]

    if not is_traced(values):
        return jnp.asarray(family.tracked(on_host)(*map(np.asarray, values))[0], np.float32)
    if has_full_rank is None:
        program = program_of_inverse(family, False)
        zero = jnp.zeros(family.stacked_rows)
        has_full_rank = (
            jnp.array(False) if program is None else attempted(program, family, values, zero, None).serves
        )
    at_full_rank = jnp.array([family.is_tall(False), family.is_tall(True)], np.float32)
    return call_host_where(~has_full_rank, family.tracked(on_host), [at_full_rank], *values)[0]


def _like(found: Array, vector: Array) -> Array:
    return (found if jnp.iscomplexobj(vector) else found.real).astype(vector.dtype)
