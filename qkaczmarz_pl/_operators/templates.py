"""PennyLane's own block encodings as A. Each stands for the matrix that it encodes."""

import numpy as np
import pennylane as qml

from .._support.arrays import is_traced
from .._support.warning import warn
from ..algebra import from_operator, from_unitary


def as_encoded(A: object) -> object:
    """The encoding that calls the template's own gates, or what it encodes if that is traced.

    Anything else passes through.
    """
    if isinstance(A, qml.PrepSelPrep | qml.Qubitization):
        terms = A.lcu if isinstance(A, qml.PrepSelPrep) else A.hyperparameters["hamiltonian"]
        if is_traced(A):
            qml.QueuingManager.remove(A)
            return from_operator(terms)
        alpha = float(np.abs(terms.terms()[0]).sum())
        return from_unitary(A, ancillas=A.hyperparameters["control"], alpha=alpha)
    if isinstance(A, qml.FABLE):
        width = len(A.wires) // 2
        if is_traced(A):
            qml.QueuingManager.remove(A)
            return A.data[0]
        return from_unitary(A, ancillas=A.wires[: width + 1], alpha=2**width)
    if isinstance(A, qml.BlockEncode):
        warn(
            "A is a BlockEncode, which stands for its whole unitary here, and not for the matrix in it. For "
            "that matrix, pass algebra.from_unitary(A, ancillas=A.wires[:1], alpha=max(1, norm)), with "
            "the norm in A.hyperparameters. For the unitary with no warning, pass qml.matrix(A)."
        )
    return A
