"""What a solver returns, and the warning it gives."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from sys import _getframe

import jax
import numpy as np

from ._support.arrays import Array, Scalar


class ConvergenceWarning(UserWarning):
    """A run that was asked to reach `tol` did not."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of a run. It is a JAX pytree, so it passes through `jit`, `vmap` and `grad`.

    Attributes:
        x: The last iterate, of length m, in the user's units. It is real if the input is.
        converged: Whether the relative residual is within `tol`, both as given and with unit rows.
        steps: The number of steps taken.
        rows: The row of A that each step used.
        residual: ‖Ax − b‖/‖b‖. For `lstsq`, the same for the normal equations.
        history: The residual at the start and after each of `history_steps`.
        history_steps: The step counts to which `history` belongs. The first is 0.
        success_probability: The chance that one run of the circuit yields |x⟩. None for a classical run.
        stderr: With shots, the standard error of each entry of x. Otherwise None.
        pilot_steps: The steps of the runs that only estimated τ or the gap. They are not in `steps`.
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

    def __repr__(self) -> str:
        names = ("x", "stderr", "converged", "steps", "residual", "success_probability")
        shown = [(name, getattr(self, name)) for name in names]
        lines = [f"    {name}={_brief(value, len(name) + 5)}," for name, value in shown if value is not None]
        return "\n".join(["Solution(", *lines, ")"])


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
