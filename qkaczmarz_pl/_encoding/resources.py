"""The cost of a circuit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .._support import checks, tables

_EXTRA_T = 2  # on average, for each rotation, as measured with Qiskit's gridsynth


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
        toffolis: The Toffolis among those gates. Most are up to a sign, and take four T gates, not seven.
        t_gates: The rotations by an odd multiple of π/4, one T gate each. Those of the Toffolis count.
        arbitrary_rotations: The rotations by no multiple of π/4, which must be synthesised from T gates.

    The last three counts depend on the angles. For a large circuit they are scaled up from a part of it.
    They are None in
    a count that was stored without them.
    """

    qubits: int
    ancillas: int
    cnots: int
    rotations: int
    depth: int
    depth_is_bound: bool
    row_preparations: int
    preparation_error: float
    toffolis: int | None = field(default=None, compare=False)
    t_gates: int | None = field(default=None, compare=False)
    arbitrary_rotations: int | None = field(default=None, compare=False)

    def t_count(self, error: float) -> int:
        """The T gates with which the whole circuit is within `error`, in the operator norm.

        The error is shared evenly among the arbitrary rotations. Each then takes about 3·log₂(1/ε) T gates
        (Ross and Selinger, arXiv:1403.2975).

        >>> import qkaczmarz_pl as qk
        >>> cost = qk.encode([[2, 1], [1, 3]], [3, 5], steps=10).resources()
        >>> cost.t_gates < cost.t_count(1e-2) < cost.t_count(1e-6)
        True
        """
        error = checks.real("error", error, below=1)
        count = self.rotations if self.arbitrary_rotations is None else self.arbitrary_rotations
        each = round(100 * (3 * (math.log2(count or 1) - math.log2(error)) + _EXTRA_T))
        return (self.t_gates or 0) + count * each // 100

    def _repr_html_(self) -> str:
        shown = {name: value for name, value in vars(self).items() if value is not None}
        rows = [(name, f"{value:,}" if type(value) is int else str(value)) for name, value in shown.items()]
        return tables.as_html("Resources", rows)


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
        **{
            name: _total([getattr(cost, name) for cost in costs])
            for name in ("toffolis", "t_gates", "arbitrary_rotations")
        },
    )


def _total(counts: Sequence[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))
