"""Pictures of a run. Each helper draws on the matplotlib axes given, or on new ones, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._baselines.classical import contraction
from ._problem.matrix import MatrixLike
from ._solution import Solution
from ._support.arrays import ArrayLike
from ._tuning import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "schedule"]


def convergence(
    solution: Solution,
    A: MatrixLike | None = None,
    *,
    ax: Axes | None = None,
    label: str = "residual",
    order: str = "shuffled",
    relaxation: float = 1.0,
) -> Axes:
    """Plot the relative residual against the steps, and with `A`, Strohmer and Vershynin's bound.

    The bound is κ·(1 − λ(2 − λ) σ_min²/‖A‖_F²)^(k/2) times the first residual. It holds for the
    root-mean-square residual with `order` "random" or "uniform", and is a guide for the other orders.
    """
    steps, history = np.asarray(solution.history_steps), np.asarray(solution.history)
    if history.ndim != 1:
        raise ValueError(f"This solution holds runs of shape {history.shape[:-1]}. Plot one at a time.")
    ax = _axes(ax)
    ax.plot(steps, np.maximum(history, 1e-17), label=label)
    if A is not None:
        share, condition = contraction(A, order, relaxation)
        bound = history[0] * condition * (1 - share) ** (steps / 2)
        ax.plot(steps, np.maximum(bound, 1e-17), "--", color="0.45", label="Strohmer–Vershynin bound")
    ax.set(xlabel="steps", ylabel="relative residual", yscale="log")
    ax.legend()
    return ax


def schedule(tuning: Tuning | ArrayLike, *, ax: Axes | None = None, label: str = "tuned") -> Axes:
    """Plot λ against the step, from a `Tuning` or from the relaxation itself."""
    values = np.asarray(getattr(tuning, "relaxation", tuning), float)
    ax = _axes(ax)
    if values.ndim:
        ax.plot(np.arange(1, len(values) + 1), values, ".-", linewidth=0.6, label=label)
    else:
        ax.axhline(float(values), label=label)
    ax.axhline(1, color="0.45", linestyle="--", linewidth=1)
    ax.set(xlabel="step", ylabel="relaxation λ", ylim=(0, 2))
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Pictures need matplotlib. Install it, or this package's plot extra.") from None
    return pyplot.subplots(figsize=(5.5, 3.6), layout="constrained")[1]
