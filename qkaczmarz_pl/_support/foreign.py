"""The arrays and operators of other libraries, as NumPy, SciPy or JAX arrays.

Torch and PennyLane are not imported.
"""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from autograd.tracer import isbox

from .arrays import is_traced
from .limits import MAX_ENTRIES
from .warning import warn

_MAX_SPARSE_WIRES = 24  # whose few entries a row stay within the limit on entries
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
    if library == "pennylane" and hasattr(value, "to_mat"):  # a word or a sentence
        value = qubit_operator(value)
    if hasattr(value, "has_sparse_matrix"):
        return _operator_matrix(name, value)
    return value


def qubit_operator(value: Any) -> Any:
    """A Pauli or a fermionic word or sentence, as a PennyLane operator. Anything else passes through.

    Fermions are mapped to qubits after Jordan and Wigner, with orbital k on wire k, as in their `to_mat`.
    """
    if not (type(value).__module__.startswith("pennylane") and hasattr(value, "to_mat")):
        return value
    if hasattr(value, "operation"):
        return value.operation()
    qml = sys.modules["pennylane"]
    orbitals = range(1 + max(value.wires, default=0))
    with qml.QueuingManager.stop_recording():
        names_all_wires = 0 * qml.Identity(orbitals)  # which also puts them in order
        return qml.sum(names_all_wires, qml.jordan_wigner(value, ps=True).operation(orbitals))


def plain_vector(name: str, value: Any) -> object:
    """The same for b or x0, where an operator is seldom meant as its matrix."""
    is_word = type(value).__module__.startswith("pennylane") and hasattr(value, "to_mat")
    if not (is_word or hasattr(value, "has_sparse_matrix")):
        return value
    matrix = plain(name, value)
    warn(
        f"{name} is an operator, so each column of its matrix is taken as one {name}. For the state that it "
        f"prepares, pass qml.matrix({name})[:, 0]. For all the columns, pass qml.matrix({name})."
    )
    return matrix


def is_boxed(value: object) -> bool:
    """Whether Autograd follows the value, or an entry of it if it is a list."""
    if isinstance(value, list | tuple):
        return any(map(is_boxed, value))
    return bool(isbox(value))


def wires_of(name: str, operator: Any) -> list[object]:
    """In PennyLane's convention: the first wire that the operator names is the highest bit."""
    wires = list(operator.wires)
    with suppress(TypeError):  # labels that have no order
        if wires != (ordered := sorted(wires, key=lambda wire: (isinstance(wire, str), wire))):
            warn(
                f"{name} acts on the wires {wires}, in that order, because its terms name them so. The first "
                f"is the highest bit of an index. To choose, pass qml.matrix({name}, wire_order={ordered}), "
                f"or wire_order={wires} for this order."
            )
    return wires


def _operator_matrix(name: str, operator: Any) -> object:
    if operator.batch_size is not None:
        raise ValueError(f"{name} is a batch of {operator.batch_size} operators. Pass one at a time.")
    wires = wires_of(name, operator)
    matrix = None
    if len(wires) <= _MAX_SPARSE_WIRES and not is_traced(operator):
        with suppress(Exception):  # a power claims a sparse matrix that it does not have
            matrix = scipy.sparse.csr_array(operator.sparse_matrix())
        if matrix is None and operator.pauli_rep is not None:
            matrix = scipy.sparse.csr_array(operator.pauli_rep.to_mat(wires, format="csr"))
    if matrix is None and operator.has_matrix and 4 ** len(wires) <= MAX_ENTRIES:
        matrix = operator.matrix()
    if matrix is None:
        raise ValueError(f"{name} is an operator on {len(wires)} wires whose matrix cannot be written out.")
    if is_traced(operator):
        return matrix.real if _has_real_words(operator) else matrix
    values = matrix.data if scipy.sparse.issparse(matrix) else matrix
    return matrix if values.imag.any() else matrix.real


def _has_real_words(operator: Any) -> bool:
    """Whether it is a sum of Pauli words whose matrix is real, whatever its traced coefficients are."""
    if operator.pauli_rep is None:
        return False
    has_even_ys = all(list(word.values()).count("Y") % 2 == 0 for word in operator.pauli_rep)
    return has_even_ys and not any(map(np.iscomplexobj, operator.pauli_rep.values()))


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
