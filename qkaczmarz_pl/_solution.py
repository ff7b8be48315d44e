"""What a solver returns, and the warning it gives."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from ._support import tables
from ._support.arrays import Array, ArrayLike, Entries, Scalar

if TYPE_CHECKING:
    from qkaczmarz_pl import BlockEncoding, Resources

# A public function that builds a circuit, and its arguments. It is plain data, so it can be stored.
Recipe = tuple[str, dict[str, object]]
# For one column, x = origin + Σ right·y over its circuits' own answers y. None is zero for the origin, and
# the identity for a `right`. This too is plain data.
WayBack = tuple[Array | None, Sequence[Entries | None]]
SUMMARY = (
    "converged",
    "method",
    "simulation",
    "choices",
    "rounds",
    "shots",
    "steps",
    "pilot_steps",
    "residual",
    "error",
    "certified",
    "success_probability",
)


class Circuits(NamedTuple):
    """What a solution keeps of the circuits that gave x. One that was stored early has no ways back."""

    recipes: Sequence[Recipe]
    ways_back: Sequence[WayBack] | None


class ConvergenceWarning(UserWarning):
    """A run that was asked to reach `tol` did not."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of a run. It is a JAX pytree, so it passes through `jit`, `vmap` and `grad`.

    Attributes:
        x: The answer, in your units, with its norm and sign. It is real if the input is.
        converged: Whether `residual` is within `tol`, also with unit rows, and `error` within 1000·`tol`.
            With a `discrepancy`, whether the noise level was reached.
        steps: The number of steps taken. None for a run to `tol` under JAX, which has it as the last of
            `history_steps`.
        rows: The row of A that each step used.
        residual: ‖Ax − b‖/‖b‖. For `lstsq`, the same for the normal equations.
        history: The residual at the start and after each of `history_steps`.
        history_steps: The step counts to which `history` belongs. The first is 0.
        success_probability: The chance that one run of the circuit yields |x⟩. None for a classical run.
        stderr: With shots, the standard error of each entry of x. Otherwise None.
        pilot_steps: The steps of the simulated runs that only estimated `tau` or `gap`. They are not in
            `steps`.
        method: The name of the circuit that gave x.
        error: A bound on the relative error of x, from its residual and the singular values of A. It holds
            in the user's units and with the columns scaled to one length. None with fixed steps, and
            infinite if a run has failed so badly that nothing is known.
        choices: What "auto" chose, in words.
        simulation: What gave x: "kernel", "sweeps" (each step's gates on a device), "gates" or "shots".
        certified: Whether the error behind `converged` is a bound. If not, it is an estimate, or with a
            traced A it is left out.
        rounds: How many circuits gave x. Only refinement and several columns take more than one.
        shots: With shots, their total over all rounds and measurement settings.
        tau: The guess of ‖x‖ that the circuit used, as `encode` takes it. None if its method has none.
        gap: The gap that the circuit used. With several circuits, `tau` and `gap` are those of the first of
            `encodings()`.
        dependent: For a fit whose A lacks full rank, the columns that are combinations of each other.
        stopped: With a `discrepancy`, or `bounds` in `solve`, why the run ended: "discrepancy", "tol",
            "levelled off", "max_steps" or "steps".
    """

    x: Array
    converged: Array | bool
    steps: int = field(metadata={"static": True})
    rows: Array
    residual: Scalar
    history: Array
    history_steps: Array
    success_probability: Scalar | None
    stderr: Array | None = None
    pilot_steps: Array | int = 0
    method: str | None = field(default=None, metadata={"static": True})
    error: float | None = None
    choices: str | None = field(default=None, metadata={"static": True})
    simulation: str | None = field(default=None, metadata={"static": True})
    certified: bool = field(default=False, metadata={"static": True})
    rounds: int | None = field(default=None, metadata={"static": True})
    shots: int | None = field(default=None, metadata={"static": True})
    tau: Scalar | None = None
    gap: Scalar | None = None
    dependent: tuple[int, ...] | None = field(default=None, metadata={"static": True})
    stopped: str | None = field(default=None, metadata={"static": True})
    _circuits: Circuits | None = field(default=None, kw_only=True)
    _advice: str | None = field(default=None, kw_only=True)

    def encodings(self) -> list[BlockEncoding]:
        """Build the circuits that gave x, one for each round of refinement.

        Each holds the system that it solved, which may be scaled, augmented or a residual's.
        """
        if self._circuits is None:
            raise ValueError(
                "This solution has no circuit to show: it is classical, has passed through JAX, or was "
                "stored without one. Call encode with the same arguments, or solve again outside JAX."
            )
        package = import_module(__package__)  # the public functions import this module, so they come late
        return [getattr(package, function)(**arguments) for function, arguments in self._circuits.recipes]

    def resources(self) -> Resources:
        """Count the qubits and gates of one run of each of `encodings()`, added up."""
        costs = [encoding.resources() for encoding in self.encodings()]
        return import_module(f"{__package__}._encoding.resources").together(costs)

    def decode(self, states: Iterable[ArrayLike]) -> np.ndarray:
        """Read x from the final state vectors of `encodings()`, one for each, whoever ran them.

        It undoes scaling, centring, least squares and refinement. Wire 0 is the highest bit of an index, as
        in PennyLane. So reverse the qubits of a state from Qiskit. A state may have any global phase.
        You get a warning if the x that the states hold does not fit the system.

        >>> import qkaczmarz_pl as qk
        >>> from qiskit import qasm2, quantum_info
        >>> solution = qk.solve([[2, 1], [1, 3]], [3, 5], method="accelerated")
        >>> circuit = qasm2.loads(solution.encodings()[0].to_openqasm())
        >>> solution.decode([quantum_info.Statevector(circuit).reverse_qargs()]).round(6)
        array([0.8, 1.4])
        """
        nodes = [encoding._node for encoding in self.encodings()]
        assert self._circuits is not None
        recipes, ways = self._circuits
        if ways is None:
            raise ValueError(
                "This solution was stored without its way back to x. Solve again, and decode that."
            )
        decoding = import_module(f"{__package__}._running.decoding")
        return decoding.decode(self, nodes, recipes, ways, states)

    def __getstate__(self) -> dict[str, object]:
        """A user's own preparation or circuit may not pickle. The numbers are stored all the same."""
        state = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "_circuits"}
        if self._circuits is None:
            return state
        recipes, ways_back = self._circuits
        try:
            pickle.dumps([_circuits_among(arguments) for _, arguments in recipes])
        except (pickle.PicklingError, AttributeError, TypeError):
            return state
        return state | {"_recipes": recipes, "_ways_back": ways_back}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The fields that a stored solution lacks keep their defaults."""
        given = {part.name: state[part.name] for part in fields(self) if part.name in state}
        circuits = Circuits(state["_recipes"], state.get("_ways_back")) if "_recipes" in state else None
        Solution.__init__(self, **given, _circuits=circuits)

    def __repr__(self) -> str:
        lines = [f"    {name}={_brief(value, len(name) + 5)}," for name, value in self._shown()]
        advice = [f"    # {self._advice}"] if self._advice else []
        return "\n".join(["Solution(", *lines, *advice, ")"])

    def _repr_html_(self) -> str:
        rows = [
            (name, value if isinstance(value, str) else _brief(value, 0)) for name, value in self._shown()
        ]
        return tables.as_html("Solution", [*rows, *([("note", self._advice)] if self._advice else [])])

    def _shown(self) -> list[tuple[str, object]]:
        """`certified` is worth a line only where it is False."""
        hidden = ["pilot_steps", "rounds", *(["certified"] if self.certified else [])]
        names = "x", "stderr", *SUMMARY, "stopped", "dependent"
        values = [(name, getattr(self, name)) for name in names if name not in hidden]
        return [(name, value) for name, value in values if value is not None]


def _register_as_pytree() -> None:
    """The private fields are no part of the tree, so they do not pass through JAX.

    `register_dataclass` cannot drop a field in JAX 0.7.1, which Catalyst needs.
    """
    public = [part for part in fields(Solution) if not part.name.startswith("_")]
    traced = [part.name for part in public if not part.metadata.get("static")]
    static = [part.name for part in public if part.metadata.get("static")]

    def flatten(solution: Solution) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(solution, name)) for name in traced]
        return children, tuple(getattr(solution, name) for name in static)

    def unflatten(static_values: tuple[Any, ...], children: Iterable[Any]) -> Solution:
        return Solution(**dict(zip(static + traced, [*static_values, *children], strict=True)))

    jax.tree_util.register_pytree_with_keys(Solution, flatten, unflatten)


_register_as_pytree()


def _circuits_among(arguments: dict[str, object]) -> list[object]:
    """Those that are not plain arrays."""
    return [value for value in arguments.values() if not hasattr(value, "dtype")]


def _brief(value: object, indent: int) -> str:
    if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
        value = np.asarray(value)
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=16, separator=", ", prefix=" " * indent)
    return f"{value:.3g}" if isinstance(value, float) else repr(value)
