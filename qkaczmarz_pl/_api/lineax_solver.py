"""The solver that `for_lineax` returns."""

import pickle
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jax.experimental.sparse import BCOO
from jax.flatten_util import ravel_pytree

from .._autodiff import implicit
from .._autodiff.fits import own_setups
from .._autodiff.host import derivative_options
from .._operators import Vector, check_operator, read_b
from .._running.options import Options
from .._setup.routes import Call, route_of
from .._support.caching import cached_property
from .._tracker import Tracker, tracking
from .conflicts import checked_route


@dataclass(frozen=True, eq=False)
class Settings:
    """Options that compare by their values. JAX compares static fields, and compiles again if they differ."""

    options: Options
    tracker: Tracker | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash((self.options.method, self.options.tol, self.options.seed))

    @cached_property
    def _contents(self) -> list[object]:
        leaves, structure = jax.tree.flatten(vars(self.options))
        return [
            self.tracker,
            structure,
            *(pickle.dumps(leaf) if hasattr(leaf, "dtype") else leaf for leaf in leaves),
        ]


class _State(eqx.Module):
    """An operator, written out. Only the shapes of `inputs` and `outputs` count: those of its x and its b."""

    values: jax.Array
    places: jax.Array | None  # None for a dense matrix
    inputs: Any
    outputs: Any
    is_transposed: bool = eqx.field(static=True, default=False)


class Kaczmarz(lx.AbstractLinearSolver):
    """lineax's vectors are pytrees of any structure, and its `options` of any type. This solver has none."""

    settings: Settings = eqx.field(static=True)

    def init(self, operator: lx.AbstractLinearOperator, options: dict[str, Any]) -> _State:
        inputs = jax.tree.map(jnp.zeros_like, operator.in_structure())
        outputs = jax.tree.map(jnp.zeros_like, operator.out_structure())
        size = operator.in_size()
        if size != operator.out_size() or not lx.is_tridiagonal(operator):
            return _State(operator.as_matrix(), None, inputs, outputs)
        points = np.arange(size)
        rows = np.concatenate([points, points[1:], points[:-1]])
        columns = np.concatenate([points, points[:-1], points[1:]])
        places = jnp.asarray(np.stack([rows, columns], axis=1))
        return _State(jnp.concatenate(lx.tridiagonal(operator)), places, inputs, outputs)

    def compute(
        self, state: _State, vector: Any, options: dict[str, Any]
    ) -> tuple[Any, lx.RESULTS, dict[str, Any]]:
        b, _ = ravel_pytree(vector)
        blank, unravel = ravel_pytree(state.inputs)
        shape = len(b), len(blank)
        A = state.values if state.places is None else BCOO((state.values, state.places), shape=shape)
        with tracking(self.settings.tracker):
            solution, is_out_of_steps = _outcome(A, b, self._options(shape, state.is_transposed))
        failure = lx.RESULTS.where(is_out_of_steps, lx.RESULTS.max_steps_reached, lx.RESULTS.singular)
        result = lx.RESULTS.where(jnp.asarray(solution.converged), lx.RESULTS.successful, failure)
        x = unravel(jnp.asarray(solution.x).astype(blank.dtype))
        return x, result, {"num_steps": jnp.asarray(solution.history_steps[-1])}

    def _options(self, shape: tuple[int, int], is_transposed: bool) -> Options:
        """A sketch, an order of rows and their like hold for the user's operator, not its transpose."""
        given = self.settings.options
        damp = None if given.damp is None and shape[0] == shape[1] else 0.0
        if is_transposed:
            return derivative_options(given, damp, keeps_levels=damp is None)
        return replace(given, damp=damp)

    def transpose(self, state: _State, options: dict[str, Any]) -> tuple[_State, dict[str, Any]]:
        values = state.values.T if state.places is None else state.values
        places = None if state.places is None else state.places[:, ::-1]
        return _State(values, places, state.outputs, state.inputs, not state.is_transposed), options

    def conj(self, state: _State, options: dict[str, Any]) -> tuple[_State, dict[str, Any]]:
        return replace(state, values=state.values.conj()), options

    def assume_full_rank(self) -> bool:
        """The rank is known only when the code runs, so lineax must keep every term of its derivative."""
        return False


def _outcome(A: jax.Array | BCOO, b: jax.Array, options: Options) -> implicit.Outcome:
    operator = check_operator(A, options.names_order("simultaneous"))
    options = checked_route(route_of(Call(operator, options, is_traced=True))).options
    target = Vector(read_b(operator, b).entries)
    return implicit.outcome(operator, options, target, None, own_setups(options))
