"""The paper's circuit: each iterate is encoded from two calls to the encoding before it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from .._encoding import leaves, transform
from .._encoding.block_encoding import BlockEncoding
from .._encoding.node import Node
from .._encoding.polynomials import LEAST_ERROR
from .._gates.circuit import relabelled
from .._gates.counting import Tally
from .._problem.system import System
from .._support.arrays import Array, is_traced, norm
from .._support.limits import MAX_RECURSIVE_STEPS
from ..algebra import from_scalar, from_state, kron
from ..preparation import RowCircuit
from ..preparation._rows import RowCircuits

ADVICE = 'Each step of the recursion doubles it. Use method="linear" for the same iterates at linear cost.'
_MARGIN = 0.2


def paper_step(
    x: BlockEncoding, row: BlockEncoding, beta: Array, relaxation: Array, bound: float | None, error: float
) -> BlockEncoding:
    """The five steps of the paper. Step 5 needs a `bound` on the norm of the new iterate."""
    overlap = row.adjoint() @ x  # 1. ⟨â|x⟩
    target = from_scalar(beta)  # 2. β
    correction = kron(target - overlap, row)  # 3. (β − ⟨â|x⟩) â
    x = x + relaxation * correction  # 4. the next iterate, with a larger alpha
    return x if bound is None else _amplify(x, bound, error)  # 5. alpha back down towards the bound


def encode_recursion(
    system: System, circuits: RowCircuits, rows: np.ndarray, relaxations: Array, amplify: float | None
) -> Node:
    """The recursion over the rows, none of which is zero. `amplify` is step 5's total relative error."""
    size, num_system = system.matrix.shape[1], system.matrix.num_wires
    if len(rows) > MAX_RECURSIVE_STEPS:
        raise ValueError(
            f"A recursion of {len(rows):,} steps takes at least {(len(rows) - 1) * (num_system + 2):,} "
            f"qubits and 2^{len(rows) - 1:,} gates. Only {MAX_RECURSIVE_STEPS} steps are counted. {ADVICE}"
        )
    if amplify is not None and is_traced(system.beta, system.x0, relaxations):
        raise TypeError(
            "The phase angles of step 5 depend on b, x0 and relaxation, so these cannot be traced."
        )
    on_row = cache(lambda row: _row_state(circuits[row], size, num_system))
    x = BlockEncoding(leaves.zero((size, 1))) if system.x0 is None else from_state(system.x0)
    # ‖x_k‖² ≤ ‖x_0‖² + Σ |β|² λ/(2 − λ), because the linear circuit holds x_k over that norm.
    bound = None if amplify is None else 0.0 if system.x0 is None else float(norm(system.x0))
    error = max((amplify or 0.0) / max(1, len(rows)), LEAST_ERROR)
    for k, row in enumerate(rows.tolist()):
        beta, relaxation = system.beta[row], relaxations[k]
        if bound is not None:
            bound = math.hypot(bound, abs(beta) * math.sqrt(relaxation / (2 - relaxation))) * (1 + error)
        x = paper_step(x, on_row(row), beta, relaxation, bound, error)
    node, title = x._node, f"Recursion(T={len(rows)})"
    alpha, error = node.alpha * system.scale, node.error * system.scale
    return replace(node, alpha=alpha, error=error, title=title, scaled=None, advice=ADVICE)


def _row_state(circuit: RowCircuit, size: int, num_system: int) -> BlockEncoding:
    """A row's circuit as a column, with its work wires as the ancillas."""
    width = num_system + circuit.work_wires
    gates = relabelled(circuit.operations, {wire: (wire - num_system) % width for wire in range(width)})
    node = leaves.leaf(gates, width, (size, 1), 1.0, "Row")
    tally = node.tally + Tally.of([], row_calls=1)
    return BlockEncoding(replace(node, tally=tally, error=circuit.error, row_error=circuit.error))


def _amplify(x: BlockEncoding, bound: float, error: float) -> BlockEncoding:
    """Amplify as far as the bound allows. Where that is next to nothing, it is not worth its cost."""
    if x._node.is_zero:
        return x
    margin = min(_MARGIN, (1 - bound / x.alpha) / 2)
    # Rounded down, so that the steps of a long recursion share a few polynomials.
    gain = math.floor(50 * (1 - margin) * x.alpha / bound) / 50
    if gain <= 1:
        return x
    return BlockEncoding(transform.amplified(x._node, gain, math.floor(100 * margin) / 100, error, bound))
