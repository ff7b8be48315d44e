"""Gates and what is done with them: lowering, counting, simulating and exporting.

Every circuit is lowered to a few primitives: X, Hadamard, RY, RZ, PhaseShift and GlobalPhase,
`ControlledGate` of those, CNOT, `Multiplexer`, `Splitter` and `Unitary`. Each has a decomposition whose
cost does not depend on its angles, which is what lets `counting` work without building a circuit.
"""
