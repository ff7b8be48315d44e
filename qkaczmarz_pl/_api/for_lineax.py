"""`for_lineax`. lineax is an extra, so it is imported only on a call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._tracker import check_tracker
from .checking import check_options

if TYPE_CHECKING:
    from lineax import AbstractLinearSolver


def for_lineax(**options: Any) -> AbstractLinearSolver:
    """Wrap this solver for lineax, optimistix or diffrax. It needs the `lineax` extra.

    A square operator is solved as by `solve`, and any other is fitted as by `lstsq`. lineax applies its own
    rule for derivatives, and each solve in that rule is a circuit too. The operator is written out, as a
    dense matrix unless lineax knows it to be tridiagonal.

    Args:
        options: The keywords of `solve`, but for `x0`, `bounds` and `discrepancy`. If a square operator may
            lack full rank, pass `damp=0`. A `tracker` counts the circuits of all its solves.
    """
    tracker = check_tracker(options.pop("tracker", None))
    checked = check_options(**options)
    if checked.damp:
        raise ValueError("lineax differentiates a solver as a pseudoinverse, so damp must be 0 or left out.")
    if checked.fixes_length:
        raise ValueError("lineax takes every solve for converged. Leave out steps, and any sequence of rows.")
    if checked.reads_x_between_circuits:
        raise ValueError(
            "lineax differentiates a solver as linear in b, which bounds and discrepancy are not. Leave them "
            "out, or differentiate lstsq(A, b, bounds=...) itself."
        )
    try:
        from .lineax_solver import Kaczmarz, Settings
    except ModuleNotFoundError as error:
        if error.name not in ("lineax", "equinox"):
            raise
        raise ImportError(
            "for_lineax needs lineax. Install it with: pip install 'qkaczmarz_pl[lineax]'"
        ) from None
    return Kaczmarz(Settings(checked, tracker))
