"""The arrays and operators of other libraries, as NumPy, SciPy or JAX arrays. None of those is imported."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .arrays import is_traced
from .limits import MAX_ENTRIES

_CHUNK = 2**22  # entries of a linear operator that are written out at once


def plain(name: str, value: Any) -> object:
    """A Torch tensor, a JAX sparse matrix, a SciPy `LinearOperator` or a PennyLane operator, converted.

    Anything else passes through. The value is of no one static type.
    """
    library = type(value).__module__.partition(".")[0]
    if hasattr(value, "detach") and hasattr(value, "resolve_conj"):
        if value.requires_grad:
            raise TypeError(
                f"{name} is a Torch tensor that needs a gradient, which cannot pass through this solver. "
                f"Pass {name}.detach(), or differentiate with JAX or qml.grad."
            )
        own = value.to_dense().cpu()
        return (own + 0j if value.is_complex() else own.double()).resolve_conj().numpy()
    if library == "jax" and hasattr(value, "todense"):
        entries = value.to_bcoo() if hasattr(value, "to_bcoo") else value
        if is_traced(value) or value.ndim != 2 or getattr(entries, "n_sparse", 0) != 2:
            return value.todense()
        places = np.asarray(entries.indices)
        is_stored = (places < value.shape).all(axis=1)  # padding lies out of bounds
        data = np.asarray(entries.data)[is_stored] + np.float64(0)
        return scipy.sparse.coo_array((data, tuple(places[is_stored].T)), shape=value.shape)
    if isinstance(value, scipy.sparse.linalg.LinearOperator):
        return _written_out(name, value)
    if library == "pennylane" and hasattr(value, "to_mat"):  # a Pauli word or sentence
        value = value.operation()
    if hasattr(value, "has_sparse_matrix"):
        if len(value.wires) > 24 or not (value.has_matrix or value.has_sparse_matrix):
            raise ValueError(
                f"{name} is an operator on {len(value.wires)} wires whose matrix cannot be written out."
            )
        is_dense = is_traced(value) or not value.has_sparse_matrix
        matrix = value.matrix() if is_dense else scipy.sparse.csr_array(value.sparse_matrix())
        return matrix if is_traced(value) or abs(matrix.imag).max() else matrix.real
    return value


def _written_out(name: str, operator: scipy.sparse.linalg.LinearOperator) -> scipy.sparse.csr_array:
    """The circuit needs the rows, so the operator is applied to every unit vector."""
    rows, columns = operator.shape
    if rows * columns > 8 * MAX_ENTRIES:
        raise ValueError(
            f"{name} is a LinearOperator of shape {operator.shape}, too large to write out. "
            "Pass a SciPy sparse matrix or a Stencil."
        )
    width = max(1, _CHUNK // max(1, rows, columns))
    units = (np.eye(columns, min(width, columns - start), -start) for start in range(0, columns, width))
    parts = [scipy.sparse.csr_array(np.asarray(operator @ unit)) for unit in units]
    return scipy.sparse.hstack(parts, format="csr")
