"""The classical iteration, as a plain NumPy loop, and its convergence bound."""

from __future__ import annotations

import math

import numpy as np

from .._api.arguments import Order, documented
from .._api.checking import check_options, check_start
from .._api.stages import concrete_operator, set_up_circuit
from .._methods.base import Iteration
from .._operators import read_b
from .._problem.matrix import MatrixLike
from .._problem.ordering import ORDERS
from .._problem.spectrum import spectrum
from .._problem.stencil import Stencil
from .._running.loop import finish
from .._running.options import Options
from .._running.verdict import with_setback
from .._setup.planning import make_plan
from .._solution import Solution
from .._support import checks
from .._support.arrays import ArrayLike, is_traced


@documented
def classical_kaczmarz(
    A: MatrixLike | Stencil,
    b: ArrayLike,
    *,
    order: Order = "shuffled",
    relaxation: ArrayLike = 1.0,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    steps: int | None = None,
    max_steps: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Solution:
    """Run x ← x + λ (b_j − a_j·x) conj(a_j)/‖a_j‖² on the CPU, for comparison with `solve`.

    The row order for a given seed and the stopping rule are those of `solve`.

    Args:

    >>> import qkaczmarz_pl as qk
    >>> qk.classical_kaczmarz([[2, 1], [1, 3]], [3, 5]).x.round(6)
    array([0.8, 1.4])
    """
    if is_traced(b, relaxation, x0):
        raise TypeError("classical_kaczmarz is a NumPy loop and cannot be traced. Use solve under JAX.")
    options = check_options(
        order=order,
        relaxation=relaxation,
        tol=tol,
        steps=steps,
        max_steps=max_steps,
        seed=seed,
        progress=progress,
    )
    setup = set_up_circuit(A, options)
    right_hand_side = read_b(setup.A, b)
    start = check_start(setup.A, right_hand_side, x0)
    plan = make_plan(
        setup.plans.operator, options, setup.problem
    )  # no state is simulated, so any width will do
    system = plan.make_system(setup.plans.target(right_hand_side), start)
    run = _Classical(system, plan.schedule, plan.simulator, options.tol)
    return with_setback(finish(run, plan.stopping, progress), run.system).report()


class _Classical(Iteration):
    name = "classical"
    simulation = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.size("x", self.system.matrix.shape[1])
        self._x = np.array(self.system.start)

    def advance(self, stops: list[int]) -> np.ndarray:
        rows, weights = self.schedule.take(self.done, stops[-1])
        self.done = stops[-1]
        x = self._x
        matrix = self.system.matrix
        beta = self.system.beta
        for j, weight in zip(rows.tolist(), weights.tolist(), strict=True):
            columns, values = matrix.row(j) if matrix.is_sparse else (slice(None), matrix.unit[j])
            x[columns] += weight * (beta[j] - values @ x[columns]) * values.conj()
        return x[None].copy()


def contraction(A: MatrixLike | Stencil, order: str, relaxation: float) -> tuple[float, float]:
    """The share λ(2−λ) σ_min²/‖A‖_F² of the squared error that a step removes, and the condition number.

    This is the bound of Strohmer and Vershynin for rows drawn by their squared norms. Every other
    order treats the rows alike, so the share is then that of the matrix with unit rows.
    """
    matrix = concrete_operator(A, Options()).matrix
    checks.size("x", matrix.shape[1])
    checks.option("order", order, ORDERS)
    relaxation = checks.real("relaxation", relaxation, below=2)
    given = spectrum(matrix.relative())
    drawn = matrix.relative() if order == "random" else matrix.unit
    values = given if order == "random" else spectrum(drawn)
    share = relaxation * (2 - relaxation) * values.smallest**2 / ((abs(drawn) ** 2).sum() or 1.0)
    return min(share, 1.0), given.largest / given.smallest


def estimate_steps(
    A: MatrixLike | Stencil, *, tol: float = 1e-8, order: str = "shuffled", relaxation: float = 1.0
) -> int:
    """Bound the steps after which the root-mean-square relative error in x is at most `tol`.

    This is a proven bound for the orders "random" and "uniform" on a consistent system, and a guide
    for "shuffled" and "cyclic". It takes a classical SVD, or an estimate when A is large.

    Args:
        A: Any matrix, or a `Stencil`.
        tol: The relative error in x to reach.
        order: "shuffled", "cyclic", "uniform" or "random".
        relaxation: One λ in (0, 2).

    >>> import numpy as np
    >>> import qkaczmarz_pl as qk
    >>> qk.estimate_steps(np.eye(4), tol=1e-3, order="uniform")
    49
    """
    tol = checks.real("tol", tol, below=1)
    share, _ = contraction(A, order, relaxation)
    return 1 if share == 1 else math.ceil(2 * math.log(tol) / math.log1p(-share))
