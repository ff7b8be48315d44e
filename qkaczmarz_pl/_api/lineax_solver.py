"""The solver that `for_lineax` returns."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jax.experimental.sparse import BCOO
from jax.flatten_util import ravel_pytree

from .._running.options import Options
from .stages import solve_once


class _State(eqx.Module):
    """An operator, written out. Only the shapes of `inputs` and `outputs` count: those of its x and its b."""

    values: jax.Array
    places: jax.Array | None  # None for a dense matrix
    inputs: Any
    outputs: Any


class Kaczmarz(lx.AbstractLinearSolver):
    """lineax's vectors are pytrees of any structure, and its `options` of any type. This solver has none."""

    settings: Options = eqx.field(static=True)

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
        settings = self.settings if len(b) == len(blank) else replace(self.settings, damp=0.0)
        solution = solve_once(A, b, None, settings)
        result = lx.RESULTS.where(jnp.asarray(solution.converged), lx.RESULTS.successful, lx.RESULTS.singular)
        x = unravel(jnp.asarray(solution.x).astype(blank.dtype))
        return x, result, {"num_steps": jnp.asarray(solution.history_steps[-1])}

    def transpose(self, state: _State, options: dict[str, Any]) -> tuple[_State, dict[str, Any]]:
        if state.places is None:
            return _State(state.values.T, None, state.outputs, state.inputs), options
        return _State(state.values, state.places[:, ::-1], state.outputs, state.inputs), options

    def conj(self, state: _State, options: dict[str, Any]) -> tuple[_State, dict[str, Any]]:
        return _State(state.values.conj(), state.places, state.inputs, state.outputs), options

    def assume_full_rank(self) -> bool:
        return self.settings.damp is None
