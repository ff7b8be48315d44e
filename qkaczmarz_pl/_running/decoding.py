"""x from the final states of a solution's circuits, whoever ran them and whatever their global phases."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._encoding.node import Node
from .._operators import LinearMap, check_operator, read_b
from .._solution import Recipe, Solution, WayBack
from .._support import checks
from .._support.arrays import Array, ArrayLike, Entries, norm, positive_or
from .._support.warning import warn

_USABLE = 1e-6  # an amplitude that keeps ten digits of its phase. A smaller reference is not asked for one
_AGREEING = 1e-4  # of ‖x‖: a simulator in single precision stays within this
_WIDTHS = 5  # standard errors by which an x from shots may differ


class _Equations(NamedTuple):
    """The system that one circuit holds."""

    A: LinearMap
    b: np.ndarray

    @staticmethod
    def of(recipe: Recipe) -> "_Equations":
        _, arguments = recipe
        A = check_operator(arguments["A"])
        return _Equations(A, np.asarray(read_b(A, arguments["b"]).entries))

    def misfit(self, y: Array) -> np.ndarray:
        return self.b - self.A @ y

    def residual(self, y: Array) -> float:
        if not np.isfinite(y).all():
            return np.inf
        return float(norm(self.misfit(y)) / positive_or(norm(self.b), 1.0))


def decode(
    solution: Solution,
    nodes: Sequence[Node],
    recipes: Sequence[Recipe],
    ways_back: Sequence[WayBack],
    states: Iterable[ArrayLike],
) -> np.ndarray:
    circuits = zip(nodes, map(_Equations.of, recipes), _checked(states, nodes), strict=True)
    known_columns = np.reshape(solution.x, (len(solution.x), -1)).T
    columns, residuals = [], []
    for (origin, rights), known in zip(ways_back, known_columns, strict=True):
        column = np.zeros(len(known)) if origin is None else origin
        for right in rights:
            node, equations, state = next(circuits)
            with np.errstate(all="ignore"):
                if node.reservoir is None:
                    y = _read_without_reference(node, state, right, known - column)
                else:
                    y = _read_by_reference(node, state, equations)
                column = column + (y if right is None else right @ y)
            residuals.append(equations.residual(y))
        columns.append(column)
    x = np.stack(columns, axis=-1).reshape(solution.x.shape)
    x = x if np.iscomplexobj(solution.x) else x.real
    _warn_unless_it_fits(x, max(residuals, default=0.0), solution)
    return x


def _checked(states: Iterable[ArrayLike], nodes: Sequence[Node]) -> list[Array]:
    listed = list(states) if np.iterable(states) else []
    if len(listed) != len(nodes) or not all(map(np.ndim, listed)):
        raise ValueError(
            f"decode takes a list of {len(nodes)} state vector{'s' * (len(nodes) != 1)}, one for each of "
            f"encodings(), but got {len(listed)} item{'s' * (len(listed) != 1)}. "
            "Put even a single state in a list."
        )
    vectors = [checks.array(f"states[{k}]", state) for k, state in enumerate(listed)]
    for k, (node, vector) in enumerate(zip(nodes, vectors, strict=True)):
        if vector.shape != (2**node.num_wires,):
            raise ValueError(
                f"states[{k}] has shape {vector.shape}, but its circuit has {node.num_wires} wires. "
                f"Pass all its {2**node.num_wires:,} amplitudes, ancillas included, as a flat vector."
            )
    return vectors


def _read_by_reference(node: Node, state: Array, equations: _Equations) -> Array:
    """The reservoir's amplitude t is positive. Only under a filter may it be negative, or vanish."""
    t = complex(node.reservoir_amplitude(state))
    if node.reference is None or not node.reference.offset:
        return node.read(state / _phase(t))
    if abs(t) > _USABLE:
        readings = [node.read(sign * state / _phase(t)) for sign in (1, -1)]
        return min(readings, key=equations.residual)
    # The amplitudes are a positive multiple of x − x0, so their image points along the misfit of x0.
    held = state[: node.shape[0]]
    misfit = equations.misfit(node.reference.origin + np.zeros(len(held)))
    return node.read(state / _phase(complex(np.vdot(misfit, equations.A @ held))))


def _read_without_reference(node: Node, state: Array, right: Entries | None, known: Array) -> Array:
    """The recursion and QSVT hold nothing but x. Its phase, and only that, is the solution's own."""
    y = node.read(state)
    return y / _phase(complex(np.vdot(known, y if right is None else right @ y)))


def _phase(value: complex) -> complex:
    return value / abs(value) if value else 1.0


def _warn_unless_it_fits(x: Array, residual: float, solution: Solution) -> None:
    """x must be the solution's own. If noise has moved that, x may instead solve the system as well."""
    slack = _AGREEING * norm(np.ravel(solution.x))
    if solution.stderr is not None:
        slack += _WIDTHS * norm(np.ravel(solution.stderr))
    distance = norm(np.ravel(x - solution.x)) if np.isfinite(x).all() else np.inf
    if distance <= slack or residual < min(1.0, solution.residual):
        return
    warn(
        f"These states do not fit the system: they leave a relative residual of {residual:.2g}, where the "
        f"solution has {solution.residual:.2g}. Pass the whole final state of each of encodings(), in their "
        "order, with norm 1. Wire 0 must be the highest bit, so reverse the qubits of a state from Qiskit."
    )
