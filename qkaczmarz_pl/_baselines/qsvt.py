"""Matrix inversion by QSVT, as a baseline for the Kaczmarz circuits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._encoding import leaves, transform
from .._encoding.block_encoding import BlockEncoding, node_of
from .._encoding.polynomials import check_error
from .._gates.devices import DeviceLike
from .._problem.matrix import MatrixLike
from .._problem.measures import LEAST_GRADIENT
from .._problem.problem import LinearProblem
from .._problem.spectrum import spectrum
from .._running.stopping import Stopping
from .._running.verdict import Iterate, Origin, Verdict, judge
from .._solution import Circuits, Solution
from .._support import checks
from .._support.arrays import Array, ArrayLike, is_traced, norm, positive_or
from .._support.limits import MAX_UNITARY_WIRES
from .._tracker import Tracker, record, tracking
from ..algebra import from_matrix, from_state


def qsvt_encode(A: MatrixLike, b: ArrayLike, *, tol: float = 1e-3) -> BlockEncoding:
    """Build the circuit of `qsvt_solve`, to count, run or export it."""
    return _inversion(*_checked(A, b, tol))[0]


def qsvt_solve(
    A: MatrixLike,
    b: ArrayLike,
    *,
    tol: float = 1e-3,
    device: DeviceLike = "default.qubit",
    tracker: Tracker | None = None,
) -> Solution:
    """Solve Ax = b to a relative error of `tol`, from the amplitudes of a QSVT inversion circuit.

    For a rectangular or singular A, x is the least-squares solution of least norm. A classical SVD
    builds the block encoding and gives the condition number. `steps` is the polynomial's degree,
    `rows` is empty, and `converged` says that the residual of the normal equations is within `tol`.

    Args:
        A: Any matrix of up to 1,024 rows and columns.
        b: The right-hand side.
        tol: The relative error allowed in x.
        device: The PennyLane device, or its name, that runs the gates.
        tracker: A `Tracker`, which counts the circuit.

    >>> import qkaczmarz_pl as qk
    >>> qk.qsvt_solve([[2, 1], [1, 3]], [3, 5], tol=1e-6).x.round(4)
    array([0.8, 1.4])
    """
    A, b, tol = _checked(A, b, tol)
    encoding, degree = _inversion(A, b, tol)
    with tracking(tracker):
        x = encoding.matrix(device)[:, 0]
        record(circuits=1, steps=degree, cnots=node_of(encoding).tally.cost().cnots)
    x = x if np.iscomplexobj(A) or np.iscomplexobj(b) else x.real
    misfit = A @ x - b
    size = positive_or(norm(b), 1.0)
    adjoint = A.conj().T / positive_or(abs(A).max(), 1.0)
    normal = norm(adjoint @ misfit) / max(norm(adjoint @ b), LEAST_GRADIENT * size)
    # The polynomial holds each inverted singular value to tol, unless bad scaling has hidden one.
    problem = LinearProblem(lambda: A, 0.0)
    error = tol if problem.sees_all(problem.plain) else problem.error(x, b, None, tol)
    history = np.array([float(b.any()), norm(misfit) / size])
    chance = (norm(x) / positive_or(encoding.alpha, 1.0)) ** 2
    last = Iterate(x, history, np.maximum(normal, tol if error <= tol else np.inf), chance, 0, error)
    finding = (
        f"the normal equations are off by {normal:.2g}, and x by up to {error:.2g}, where tol is {tol:g}"
    )
    explain = partial(Verdict._replace, finding=finding, cause="Rescale the columns of A, or use lstsq.")
    verdict = judge(
        last,
        [0, degree],
        np.zeros(0, np.int32),
        Origin("qsvt", "gates", True),
        Stopping(tol, degree),
        explain,
    )
    solution = verdict.report()
    return replace(
        solution, _circuits=Circuits([("qsvt_encode", {"A": A, "b": b, "tol": tol})], [(None, [None])])
    )


def _checked(A: MatrixLike, b: ArrayLike, tol: float) -> tuple[np.ndarray, Array, float]:
    if is_traced(b):
        raise TypeError("qsvt_solve cannot be traced. Use solve under JAX.")
    shape = getattr(A, "shape", ())
    if max(shape, default=0) > 2**MAX_UNITARY_WIRES:
        raise ValueError(
            f"A has shape {shape}, past QSVT's limit of {2**MAX_UNITARY_WIRES} a side. Use solve."
        )
    A = checks.dense_matrix("A", A)
    return A, checks.vector("b", b, len(A), "rows"), check_error("tol", tol)


def _inversion(A: np.ndarray, b: Array, tol: float) -> tuple[BlockEncoding, int]:
    if not (A.any() and b.any()):
        return BlockEncoding(leaves.zero((A.shape[1], 1))), 0
    matrix = node_of(from_matrix(A))
    inverse, degree = transform.inverse(matrix, spectrum(A).smallest, 0.99 * tol)
    return BlockEncoding(inverse) @ from_state(b), degree
