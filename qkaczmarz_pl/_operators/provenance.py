"""What the user's A says beside its values, and what a copy in double precision would lose."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import pennylane as qml

from .._encoding.block_encoding import BlockEncoding
from .._encoding.labels import Labels
from .._support.arrays import EPSILON


class Provenance(NamedTuple):
    """Where the values of a matrix came from.

    Attributes:
        labels: Those of its wires, if it was made from PennyLane operators.
        precision: The relative spacing of the numbers in which its entries came.
        has_scaled_rows: Whether weights or a damp have scaled its rows, so that a short row is no noise.
    """

    labels: Labels | None = None
    precision: float = EPSILON
    has_scaled_rows: bool = False


def provenance_of(A: object) -> Provenance:
    """What can be read off the argument A as the user passed it."""
    if isinstance(A, BlockEncoding):
        return Provenance(A._node.labels)
    if isinstance(A, qml.operation.Operator):
        return Provenance(Labels(tuple(A.wires)))
    return Provenance(precision=precision_of(A))


def precision_of(values: object) -> float:
    """The coarsest relative spacing among the floating-point arrays that the values hold."""
    precisions = [EPSILON]
    for leaf in jax.tree.leaves(values):
        for dtype in getattr(leaf, "dtypes", [getattr(leaf, "dtype", float)]):  # a data frame has several
            name = str(dtype).removeprefix("torch.")
            if name in ("float16", "bfloat16", "float32", "complex64"):
                precisions.append(float(jnp.finfo(name).eps))
    return max(precisions)
