"""What is known of a compiled run before its entries are: their places, the reductions and the steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._problem.levels import lifted, stacked
from .._problem.matrix import check_matrix
from .._problem.ordering import RowStream
from .._problem.reduction import augmented, damped, diagonal
from .._problem.spectrum import is_exact
from .._running.candidate import Candidate
from .._running.options import Options
from .._running.stopping import Stopping
from .._steps import Levels, Rows, Steps
from .._support.arrays import Entries
from .circuit import Sweep
from .concrete import MAX_ENTRIES, sweep_of

_SVD_WORK = 2**18  # rows · columns · min(rows, columns), up to which an SVD is quicker than a pilot's check
_MAX_TERMS = 2**24  # of the products that make the circuit's matrix from A's entries
_LEAST_SHRINK = 1e-6  # for rows in order. Below it the host's levels or λ save more than its call costs
_DECLINE = 1000  # in the share that an earlier sweep removes, which is about 30 times its sweeps


class Form(NamedTuple):
    """Which matrix M a run takes, and what for.

    Attributes:
        is_stacked: Whether A has damp·I below it.
        is_adjoint: Whether M is the adjoint of that.
        is_fit: Whether b may lie outside M's range.
    """

    is_stacked: bool
    is_adjoint: bool
    is_fit: bool


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The circuit gets left·M·right, or for a tall fit left times the augmented system of M·right.

    Attributes:
        pattern: The places of A.
        shape: That of M.
        right: None if the columns are to be scaled in the trace.
        steps: Those on a concrete matrix with the same places as the circuit's.
        floor: The share that a sweep must remove, or else the entries go to the host.
    """

    pattern: csr_array
    form: Form
    shape: tuple[int, int]
    left: Entries | None
    right: Entries | None
    steps: Steps
    sweep: Sweep
    floor: float
    stopping: Stopping

    @property
    def is_augmented(self) -> bool:
        return self.form.is_fit and self.shape[0] > self.shape[1]

    @property
    def takes_svd(self) -> bool:
        """Whether M's singular values come from an SVD. If not, the sweep's gap bounds the least."""
        rows, columns = self.shape
        return self.is_augmented or rows < columns or rows * columns**2 <= _SVD_WORK


def blueprint_of(
    pattern: csr_array, form: Form, options: Options, is_complex: bool, earlier: Candidate | None
) -> Blueprint | None:
    """For entries in these places, or None if they must go to the host.

    `earlier` is a circuit that was chosen for other entries of M, or for a fit of A alone. Without one, the
    rows are taken in order.
    """
    M = damped(pattern, np.ones(pattern.shape[1])).matrix if form.is_stacked else pattern
    M = csr_array(M.T if form.is_adjoint else M)
    rows, columns = M.shape
    is_augmented = form.is_fit and rows > columns
    if not M.nnz or ((is_augmented or rows < columns) and not is_exact(M.shape)):
        return None
    right = _right(M.shape, options, earlier)
    if right is not None and not _can_scale(M, right, earlier):
        return None
    inner = M if right is None else csr_array(M @ abs(right))
    if is_augmented:
        inner = augmented(inner, 1.0).matrix
    if earlier is not None and not is_augmented and earlier.plan.scaled.exact.matrix.shape == M.shape:
        left = earlier.plan.scaled.inner.left
        steps = earlier.plan.steps
        sweep = sweep_of(earlier)
        floor = min(earlier.shrink / _DECLINE, _LEAST_SHRINK if steps.can_leak else 1.0)
    elif options.order is None or options.wants_levels:
        left, steps = _own_steps(inner, pattern.shape, is_complex, earlier if is_augmented else None)
        sweep = _own_sweep(steps, rows if is_augmented else 0, options, earlier)
        floor = _LEAST_SHRINK
    else:
        return None
    if left is not None and _terms(left, inner) > _MAX_TERMS:
        return None
    whole = inner if left is None else csr_array(abs(left) @ inner)
    is_alike = steps.matrix.is_complex or not is_complex  # complex rows have other gates
    if whole.nnz > MAX_ENTRIES or not (is_alike and steps.can_refill(whole)):
        return None
    stopping = Stopping(options.tol, options.max_steps or steps.refined_budget)
    return Blueprint(pattern, form, (rows, columns), left, right, steps, sweep, floor, stopping)


def _right(shape: tuple[int, int], options: Options, earlier: Candidate | None) -> Entries | None:
    """The change of the unknowns, or None to find one in the trace. A wide M keeps its own."""
    if earlier is not None:
        return earlier.plan.scaled.scaling.right
    rows, columns = shape
    return diagonal(np.ones(columns)) if rows < columns or options.precondition is False else None


def _can_scale(M: csr_array, right: Entries, earlier: Candidate | None) -> bool:
    """For a wide M, any change of the unknowns would choose among the many answers."""
    rows, columns = M.shape
    if rows < columns and earlier is not None and earlier.plan.scaled.scaling.changes:
        return False
    return right.shape == (columns, columns) and _terms(M, right) <= _MAX_TERMS


def _own_steps(
    inner: csr_array, shape: tuple[int, int], is_complex: bool, earlier: Candidate | None
) -> tuple[Entries | None, Steps]:
    """Single rows on these places, with the levels of an earlier circuit if it had any."""
    stand_in = inner.copy()
    sizes = 2 + np.cos(np.arange(inner.nnz) ** 2)
    stand_in.data = sizes * np.exp(1j * sizes) if is_complex else sizes
    prep = None if earlier is None else earlier.plan.options.prep
    if earlier is None or not earlier.plan.restrictions:
        return None, Rows(check_matrix(stand_in), prep)
    stack = stacked(stand_in, lifted(earlier.plan.restrictions, shape, inner.shape[0]))
    return stack.reduction.left, Levels(check_matrix(stack.reduction.matrix), prep, stack.sizes)


def _own_sweep(steps: Steps, fitted: int, options: Options, earlier: Candidate | None) -> Sweep:
    """For an augmented system, the first `fitted` rows take the λ of an earlier fit's."""
    is_shuffled = earlier is not None and str(earlier.plan.order) == "shuffled" and steps.can_leak
    rows = RowStream("shuffled" if is_shuffled else "cyclic", steps.norms, options.seed)[: steps.count]
    if isinstance(options.relaxation, float):
        return Sweep(rows, options.relaxation)
    if not fitted:
        return Sweep(rows, 1.0)
    if earlier is None or earlier.plan.relaxation is None:
        return Sweep(rows, None)
    if earlier.plan.scaled.exact.matrix.shape[0] == earlier.plan.problem.A.shape[0]:  # it was not augmented
        return Sweep(rows, None)
    first = float(np.ravel(earlier.plan.relaxation)[0])
    return Sweep(rows, np.where(steps.within(fitted) | (first >= 1), first, 1.0))


def _terms(first: Entries, second: Entries) -> int:
    """The products that first·second adds up."""
    return int(np.diff(csr_array(second).indptr)[csr_array(first).indices].sum())
