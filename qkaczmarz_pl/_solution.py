"""What a solver returns, and the warning it gives."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from sys import _getframe
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ._support.arrays import Array, Scalar

if TYPE_CHECKING:
    from qkaczmarz_pl import BlockEncoding, Resources

# A public function that builds a circuit, and its arguments. It is plain data, so it can be stored.
Recipe = tuple[str, dict[str, object]]
_RECIPES = "_recipes"
SUMMARY = "converged", "method", "choices", "steps", "pilot_steps", "residual", "error", "success_probability"


class ConvergenceWarning(UserWarning):
    """A run that was asked to reach `tol` did not."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of a run. It is a JAX pytree, so it passes through `jit`, `vmap` and `grad`.

    Attributes:
        x: The last iterate, of length m, in the user's units. It is real if the input is.
        converged: Whether `residual` is within `tol`, also with unit rows, and `error` within 1000·`tol`.
        steps: The number of steps taken.
        rows: The row of A that each step used.
        residual: ‖Ax − b‖/‖b‖. For `lstsq`, the same for the normal equations.
        history: The residual at the start and after each of `history_steps`.
        history_steps: The step counts to which `history` belongs. The first is 0.
        success_probability: The chance that one run of the circuit yields |x⟩. None for a classical run.
        stderr: With shots, the standard error of each entry of x. Otherwise None.
        pilot_steps: The steps of the runs that only estimated τ or the gap. They are not in `steps`.
        method: The name of the circuit that gave x.
        error: A bound on the relative error of x, from its residual and the singular values of A. It holds
            in the user's units and with the columns scaled to one length. None with fixed steps.
        choices: What "auto" chose, in words.
    """

    x: Array
    converged: Array | bool
    steps: int = field(metadata={"static": True})
    rows: Array
    residual: Scalar
    history: Array
    history_steps: Array
    success_probability: Scalar | None
    stderr: Array | None = None
    pilot_steps: Array | int = 0
    method: str | None = field(default=None, metadata={"static": True})
    error: float | None = None
    choices: str | None = field(default=None, metadata={"static": True})

    def encodings(self) -> list[BlockEncoding]:
        """The circuits that gave x, one for each round of refinement.

        Each holds the system that it solved, which may be scaled, augmented or a residual's.
        """
        if (recipes := vars(self).get(_RECIPES)) is None:
            raise ValueError(
                "This solution has no circuit to show: it is classical, has passed through JAX, or was "
                "stored without one. Call encode with the same arguments, or solve again outside JAX."
            )
        package = import_module(__package__)  # the front doors import this module, so they come late
        return [getattr(package, door)(**arguments) for door, arguments in recipes]

    def resources(self) -> Resources:
        """The cost of one run of each of `encodings()`, together."""
        costs = [encoding.resources() for encoding in self.encodings()]
        return import_module(f"{__package__}._encoding.resources").together(costs)

    def __getstate__(self) -> dict[str, object]:
        """A preparation of the user's own may not pickle. The numbers are stored all the same."""
        state = dict(vars(self))
        try:
            pickle.dumps([arguments.get("prep") for _, arguments in state.get(_RECIPES, ())])
        except (pickle.PicklingError, AttributeError, TypeError):
            del state[_RECIPES]
        return state

    def __repr__(self) -> str:
        shown = [(name, getattr(self, name)) for name in ("x", "stderr", *SUMMARY) if name != "pilot_steps"]
        lines = [f"    {name}={_brief(value, len(name) + 5)}," for name, value in shown if value is not None]
        return "\n".join(["Solution(", *lines, ")"])


def with_recipes(solution: Solution, recipes: Sequence[Recipe]) -> Solution:
    """The solution, able to build its circuits. The recipes are no part of the pytree."""
    object.__setattr__(solution, _RECIPES, tuple(recipes))
    return solution


def amended(solution: Solution, **changes: Any) -> Solution:
    return with_recipes(replace(solution, **changes), recipes_of(solution))


def recipes_of(solution: Solution) -> Sequence[Recipe]:
    return vars(solution).get(_RECIPES, ())


def warn_not_converged(message: str) -> None:
    """Warn at the first line outside this package, so that each call site in a program is heard."""
    package, frame, level = str(Path(__file__).parent), _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


def _brief(value: object, indent: int) -> str:
    if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
        value = np.asarray(value)
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=16, separator=", ", prefix=" " * indent)
    return f"{value:.3g}" if isinstance(value, float) else repr(value)
