"""Matrix inversion by QSVT, as a baseline for the Kaczmarz circuits."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._encoding import leaves, transform
from .._encoding.block_encoding import BlockEncoding
from .._encoding.polynomials import LEAST_ERROR
from .._problem.spectrum import spectrum
from .._solution import Solution, warn_not_converged
from .._support import checks
from .._support.arrays import is_traced, norm, positive_or
from .._support.limits import MAX_UNITARY_WIRES
from ..algebra import from_matrix, from_state


def qsvt_encode(A: Any, b: Any, *, tol: float = 1e-3) -> BlockEncoding:
    """The circuit of `qsvt_solve`, to count, run or export."""
    return _inversion(*_checked(A, b, tol))[0]


def qsvt_solve(A: Any, b: Any, *, tol: float = 1e-3, device: Any = "default.qubit") -> Solution:
    """x = A⁺b to a relative error of `tol`, from the amplitudes of a QSVT inversion circuit.

    For a rectangular or singular A, that is the least-squares solution of least norm. A classical SVD
    builds the block encoding and gives the condition number. `steps` is the polynomial's degree,
    `rows` is empty, and `converged` says that the residual of the normal equations is within `tol`.

    >>> import qkaczmarz_pl as qk
    >>> qk.qsvt_solve([[2, 1], [1, 3]], [3, 5], tol=1e-6).x.round(4)
    array([0.8, 1.4])
    """
    A, b, tol = _checked(A, b, tol)
    encoding, degree = _inversion(A, b, tol)
    x = encoding.matrix(device)[:, 0]
    x = x if np.iscomplexobj(A) or np.iscomplexobj(b) else x.real
    misfit, size = A @ x - b, positive_or(norm(b), 1.0)
    adjoint = A.conj().T / positive_or(abs(A).max(), 1.0)
    normal = norm(adjoint @ misfit) / max(norm(adjoint @ b), 1e-5 * size)
    if not (converged := bool(normal <= tol)):
        warn_not_converged(
            f"Did not converge: the normal equations are off by {normal:.2g}, above tol={tol:g}."
        )
    residual = float(norm(misfit) / size)
    return Solution(
        x=x,
        converged=converged,
        steps=degree,
        rows=np.zeros(0, np.int32),
        residual=residual,
        history=np.array([float(b.any()), residual]),
        history_steps=np.array([0, degree]),
        success_probability=float(norm(x) / positive_or(encoding.alpha, 1.0)) ** 2,
    )


def _checked(A: Any, b: Any, tol: Any) -> tuple[np.ndarray, np.ndarray, float]:
    if is_traced(b):
        raise TypeError("qsvt_solve cannot be traced. Use solve under JAX.")
    if max(getattr(A, "shape", ()), default=0) > 2**MAX_UNITARY_WIRES:
        raise ValueError(
            f"A has shape {A.shape}, past QSVT's limit of {2**MAX_UNITARY_WIRES} a side. Use solve."
        )
    A, tol = checks.dense_matrix("A", A), checks.real("tol", tol, below=1)
    if tol < LEAST_ERROR:
        raise ValueError(f"tol must be at least {LEAST_ERROR:g} in double precision, not {tol:g}.")
    return A, checks.vector("b", b, len(A), "rows"), tol


def _inversion(A: np.ndarray, b: np.ndarray, tol: float) -> tuple[BlockEncoding, int]:
    if not (A.any() and b.any()):
        return BlockEncoding(leaves.zero((A.shape[1], 1))), 0
    matrix = from_matrix(A)._node
    inverse, degree = transform.inverse(matrix, spectrum(A).smallest, 0.99 * tol)
    return BlockEncoding(inverse) @ from_state(b), degree
