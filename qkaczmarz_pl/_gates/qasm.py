"""OpenQASM 2 and 3 text that keeps the global phase."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .base import Operator
from .circuit import expand, lower

_FIXED = {"CNOT": "cx", "PauliX": "x", "Hadamard": "h"}


class _Dialect(NamedTuple):
    library: str
    qubits: str
    bits: str
    measure: str
    shift: str
    global_phase: str


_DIALECTS = {
    2: _Dialect(
        "qelib1.inc",
        "qreg q[{}];",
        "creg flags[{}];",
        "measure q[0] -> flags[{}];",
        "u1",
        "// The next four gates are the global phase." + "\nu1({0:.17e}) q[0];\nx q[0];" * 2,
    ),
    3: _Dialect(
        "stdgates.inc", "qubit[{}] q;", "bit[{}] flags;", "flags[{}] = measure q[0];", "p", "gphase({:.17e});"
    ),
}


def to_qasm(
    stages: Sequence[Sequence[Operator]], num_wires: int, comments: Sequence[str], version: int
) -> str:
    """The stages on wires 0, 1, …. Wire 0 is measured after each stage but the first.

    PennyLane's exporter drops the global phase, and with it the sign of x. Readers also disagree on
    the phase of `rz`. So RZ is written as a phase shift, and the phases are summed and applied once.
    """
    body, phase, dialect = [], 0.0, _DIALECTS[version]
    for number, stage in enumerate(stages):
        for gate in expand(lower(stage)):
            wires = ",".join(f"q[{wire}]" for wire in gate.wires)
            if gate.name in _FIXED:
                body.append(f"{_FIXED[gate.name]} {wires};")
                continue
            angle = float(gate.data[0])
            phase -= {"GlobalPhase": angle, "RZ": angle / 2}.get(gate.name, 0.0)
            if gate.name != "GlobalPhase":
                body.append(f"{'ry' if gate.name == 'RY' else dialect.shift}({angle:.17e}) {wires};")
        if number:
            body.append(dialect.measure.format(number - 1))
    head = [f"OPENQASM {version}.0;", f'include "{dialect.library}";', *(f"// {line}" for line in comments)]
    head.append(dialect.qubits.format(num_wires))
    if len(stages) > 1:
        head.append(dialect.bits.format(len(stages) - 1))
    if phase := math.remainder(phase, 2 * math.pi):
        head.append(dialect.global_phase.format(phase))
    return "\n".join([*head, *body, ""])
