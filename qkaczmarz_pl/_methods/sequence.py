"""The whole circuit of T steps, in its coherent and its measured form, and its cost."""

from functools import cache

import numpy as np
import pennylane as qml

from .._encoding.node import Measured, Node, Wires
from .._gates.base import Operator, unqueued
from .._gates.circuit import Circuit, lower
from .._gates.counting import Tally, depth
from .._gates.states import tree_state
from .._problem.system import System
from .._support.arrays import Scalar, is_traced, namespace, norm, padded
from ..preparation import RowCircuit
from ..preparation._rows import RowCircuits
from . import counter
from .step import Layout, RowStep, StepKind, Turns, guarded, pool_size


@unqueued
def encode_steps(
    kind: StepKind, system: System, circuits: RowCircuits, rows: np.ndarray, turns: Turns, t_squared: Scalar
) -> Node:
    """The circuit that takes a step on each of the rows, none of which is zero, from t² = `t_squared`."""
    if is_traced(system.x0) or (is_traced(system.beta) and np.iscomplexobj(system.beta)):
        raise TypeError(
            "encode turns x0 and the phases of b into angles, which have no derivative at zero. "
            "Keep x0 and a complex b concrete here, or differentiate solve instead."
        )
    num_system, steps = system.matrix.num_wires, len(rows)
    beta = system.beta[rows]
    xp = namespace(t_squared, system.scale)
    start = 0.0 if system.x0 is None else norm(system.x0)
    alpha = xp.sqrt(start**2 + t_squared)

    census = circuits.census(rows)
    width = 2 + num_system + max((pool_size(circuit, num_system) for circuit, _ in census), default=0)
    levels = steps.bit_length()

    def load(layout: Layout) -> list[Operator]:
        """(|0⟩_r|x0⟩ + t|1⟩_r|0⟩)/alpha."""
        if system.x0 is None or not system.x0.any():
            return [qml.X(layout.reservoir)]
        state = RowCircuit(tree_state(padded(system.x0, 2**num_system), range(num_system)))
        share = qml.RY(2 * xp.arctan2(xp.sqrt(t_squared), start), layout.reservoir)
        return [share, *guarded(state, layout)]

    def stages(wires: Wires) -> list[list[Operator]]:
        layout = Layout.of(wires, num_system)
        on_row = cache(lambda row: RowStep(circuits[row], layout))
        result = [load(layout)]
        for k, row in enumerate(rows.tolist()):
            operators = on_row(row).operators(kind, *(values[k] for values in turns))
            result.append([Circuit(operators, wires, f"Step(row {row})")])
        return result

    def build(wires: Wires) -> list[Operator]:
        operators, *rest = stages(wires[levels:])
        checks = [counter.check(level, wires[:levels], wires[levels]) for level in range(levels)]
        for k, step in enumerate(rest, 1):
            operators += step + checks[counter.level_after(k)]
        return operators

    layout = Layout.of(list(range(levels, levels + width)), num_system)
    sample = (1.0, 1.0, np.zeros((), beta.dtype))  # the cost does not depend on the angles
    parts = [(load(layout), 1, 0)]
    parts += [(RowStep(circuit, layout).operators(kind, *sample), len(ks), 2) for circuit, ks in census]
    checks = [
        (counter.check(i, range(levels), levels), counter.checks_at(i, steps), 0) for i in range(levels)
    ]
    (tally, layers), (check_tally, check_layers) = _count(parts), _count(checks)

    # A row that is off by δ moves its step by at most λδ(2‖x‖ + |β|), and later steps do not stretch that.
    sizes = 2 * alpha + kind.reach(beta) + np.zeros(steps)
    error = sum(c.error * (turns.relaxation[ks] * sizes[ks]).sum() for c, ks in census if c.error)
    return Node(
        alpha * system.scale,
        (system.matrix.shape[1], 1),
        levels + width,
        build,
        tally + check_tally,
        f"Kaczmarz(T={steps})",
        error=error * system.scale,
        depth=layers + check_layers,
        measured=Measured(width, tally, layers, stages),
        reservoir=levels + 1,
        row_error=circuits.error(),
        advice="Take fewer steps. solve with device='default.qubit' runs any number, one at a time.",
    )


def _count(parts: list[tuple[list[Operator], int, int]]) -> tuple[Tally, int]:
    """The tally and a depth bound for (operators, repetitions, row preparations in each)."""
    tally, layers = Tally(), 0
    for operators, times, row_calls in parts:
        primitives = lower(operators)
        tally += Tally.of(primitives, row_calls) * times
        layers += depth(primitives) * times
    return tally, layers
