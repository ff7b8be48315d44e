"""The matrix that an encoding of traced values stands for, as a JAX function of those values.

The algebra is worked out on matrices, since angles have no derivative where a coefficient is zero. Gates are
simulated, and a solver's circuit is a solve.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from pkgutil import resolve_name
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._encoding.block_encoding import BlockEncoding, node_of
from .._encoding.calls import Call, built
from .._encoding.feasibility import open_for
from .._encoding.labels import Labels, shared_labels
from .._encoding.node import Node
from .._encoding.realness import has_real_gates
from .._gates.base import quietly
from .._gates.devices import run_whole
from .._support import checks
from .._support.arrays import ROUNDING, Array, Scalar, norm, wires_for
from .door import check_operator
from .encoded import encoded

_OF_A_SOLVE = "x0", "tol", "max_steps", "seed"  # the keywords of `encode` on which the answer depends


class Evaluated(NamedTuple):
    """A matrix, and the labels of the wires that carry its row index."""

    matrix: Array
    labels: Labels | None


def evaluated(expression: Call | BlockEncoding) -> Evaluated:
    if isinstance(expression, BlockEncoding):
        return _of_circuit(expression) if expression._call is None else evaluated(expression._call)
    given = expression.arguments
    if expression.function == "encode" and given["steps"] is None:
        return _of_solve(given)
    if expression.function == "_labelled":
        return Evaluated(evaluated(given["encoding"]).matrix, Labels(tuple(given["wires"])))
    if expression.function == "_reordered":
        return Evaluated(reordered(evaluated(given["column"]).matrix, given["places"]), None)
    if expression.function not in _ALGEBRA:
        return _of_circuit(built(expression))
    operands: list[Evaluated] = []

    def matrix_of(operand: Call | BlockEncoding) -> Array:
        operands.append(evaluated(operand))
        return operands[-1].matrix

    matrix = _ALGEBRA[expression.function](matrix_of, *given.values())
    return Evaluated(matrix, shared_labels([operand.labels for operand in operands], wires_for(len(matrix))))


def reordered(column: Array, places: list[int]) -> Array:
    """The column with its k-th wire at `places[k]`."""
    width = len(places)
    return jnp.moveaxis(column.reshape((2,) * width), range(width), places).reshape(-1, 1)


def _combined(weights: Sequence[Scalar], matrices: Sequence[Array]) -> Array:
    shapes = {matrix.shape for matrix in matrices}
    if len(shapes) > 1:
        raise ValueError(f"Cannot add encodings of the shapes {sorted(shapes)}. Give them one shape.")
    return jnp.tensordot(jnp.asarray(weights), jnp.stack(matrices), 1)


# Each takes the way to an operand's matrix, and then the arguments of the function that it is named for.
_ALGEBRA: dict[str, Callable[..., Array]] = {
    "__matmul__": lambda of, first, second: of(first) @ of(second),
    "__add__": lambda of, first, second: _combined([1, 1], [of(first), of(second)]),
    "__sub__": lambda of, first, second: _combined([1, -1], [of(first), of(second)]),
    "__mul__": lambda of, encoding, factor: factor * of(encoding),
    "adjoint": lambda of, encoding: of(encoding).conj().T,
    "kron": lambda of, first, others: reduce(jnp.kron, map(of, (first, *others))),
    "linear_combination": lambda of, weights, terms: _combined(weights, list(map(of, terms))),
    "from_state": lambda of, vector: checks.array("vector", vector).reshape(-1, 1),
    "from_scalar": lambda of, value: checks.array("value", value).reshape(1, 1),
}


def _of_solve(given: dict[str, Any]) -> Evaluated:
    A, b = built((given["A"], given["b"]))
    solve = resolve_name("qkaczmarz_pl:solve")  # which imports this module, and so comes late
    solution = solve(A, b, method="auto", **{name: given[name] for name in _OF_A_SOLVE})
    labels = check_operator(A).provenance.labels
    x = jnp.where(solution.converged, 1.0, np.nan) * solution.x  # so that the outer solve fails too
    return Evaluated(x[:, None], labels if labels is not None and labels.are_binding else None)


def _of_circuit(encoding: BlockEncoding) -> Evaluated:
    node = encoding._node
    checks.size("An operand of a traced circuit, written out,", node.shape[0] * node.shape[1])
    if node.paulis is not None or (encoding._call is None and node.shape[1] > 1):
        return Evaluated(encoded(encoding).as_array(), node.labels)
    if encoding._call is None:
        node = node_of(encoding)
        state = _state(node, "lightning.qubit") if node.simulate is None else node.simulate()
        column = node.alpha * state[: node.shape[0]]
        is_real = norm(column.imag) <= ROUNDING * node.alpha
        return Evaluated((column.real if is_real else column)[:, None], node.labels)
    matrix = encoding.matrix() if node.shape[1] > 1 else node.read(_state(node, "default.qubit"))[:, None]
    return Evaluated(matrix.real if has_real_gates(node) else matrix, node.labels)


def _state(node: Node, device: str) -> Array:
    with quietly():
        return run_whole(node.on(list(range(node.num_wires))), open_for(node, device))
