"""OpenQASM 2 text that keeps the global phase."""

import math
from collections.abc import Sequence

from .base import Operator
from .circuit import expand, lower

_FIXED = {"CNOT": "cx", "PauliX": "x", "Hadamard": "h"}


def to_qasm(stages: Sequence[Sequence[Operator]], num_wires: int, comments: Sequence[str]) -> str:
    """The stages on wires 0, 1, …. Wire 0 is measured after each stage but the first.

    PennyLane's exporter drops the global phase, and with it the sign of x. Readers also disagree on
    the phase of `rz`. So RZ is written as `u1`, and the phases are summed and applied by gates.
    """
    body, phase = [], 0.0
    for number, stage in enumerate(stages):
        for gate in expand(lower(stage)):
            wires = ",".join(f"q[{wire}]" for wire in gate.wires)
            if gate.name in _FIXED:
                body.append(f"{_FIXED[gate.name]} {wires};")
                continue
            angle = float(gate.data[0])
            phase -= {"GlobalPhase": angle, "RZ": angle / 2}.get(gate.name, 0.0)
            if gate.name != "GlobalPhase":
                body.append(f"{'ry' if gate.name == 'RY' else 'u1'}({angle:.17e}) {wires};")
        if number:
            body.append(f"measure q[0] -> flags[{number - 1}];")
    head = ["OPENQASM 2.0;", 'include "qelib1.inc";', *(f"// {line}" for line in comments)]
    head.append(f"qreg q[{num_wires}];")
    if len(stages) > 1:
        head.append(f"creg flags[{len(stages) - 1}];")
    if phase := math.remainder(phase, 2 * math.pi):
        head += ["// The next four gates are the global phase.", *[f"u1({phase:.17e}) q[0];", "x q[0];"] * 2]
    return "\n".join([*head, *body, ""])
