"""The cost of a circuit."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Resources:
    """Counts for one run of the circuit, decomposed to CNOTs and one-qubit gates with any-to-any wiring.

    Attributes:
        qubits: All wires.
        ancillas: The wires outside the system register.
        cnots: CNOT gates.
        rotations: RY, RZ and PhaseShift gates. The other one-qubit gates are X and Hadamard.
        depth: Layers of gates, of any kind.
        depth_is_bound: True if `depth` is an upper bound, and False if it was measured on the circuit.
        row_preparations: Calls to a row's preparation or its inverse.
        preparation_error: The largest error of a row's preparation, in the 2-norm.
    """

    qubits: int
    ancillas: int
    cnots: int
    rotations: int
    depth: int
    depth_is_bound: bool
    row_preparations: int
    preparation_error: float


def together(costs: Sequence[Resources]) -> Resources:
    """The cost of circuits that run one after another, on the same wires."""
    return Resources(
        qubits=max((cost.qubits for cost in costs), default=0),
        ancillas=max((cost.ancillas for cost in costs), default=0),
        cnots=sum(cost.cnots for cost in costs),
        rotations=sum(cost.rotations for cost in costs),
        depth=sum(cost.depth for cost in costs),
        depth_is_bound=any(cost.depth_is_bound for cost in costs),
        row_preparations=sum(cost.row_preparations for cost in costs),
        preparation_error=max((cost.preparation_error for cost in costs), default=0.0),
    )
