"""The paper's circuit: each iterate is encoded from two calls to the encoding before it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from types import MappingProxyType

import numpy as np

from .._encoding import leaves, transform
from .._encoding.block_encoding import BlockEncoding, node_of
from .._encoding.feasibility import size_of
from .._encoding.node import Node
from .._encoding.polynomials import LEAST_ERROR
from .._gates.base import Operator, unqueued
from .._gates.circuit import relabelled
from .._gates.counting import Tally
from .._problem.ordering import Order, Schedule, step_by_step
from .._problem.system import System
from .._support import checks
from .._support.arrays import (
    Array,
    Scalar,
    is_traced,
    norm,
    real_if_possible,
)
from .._support.limits import MAX_RECURSIVE_STEPS, MAX_SAMPLED_ROTATIONS
from ..algebra import from_scalar, from_state, kron
from ..preparation import RowCircuit
from ..preparation._tree import for_control
from .base import Method, Option, Signal
from .whole import read_whole

ADVICE = 'Each step of the recursion doubles it. Use method="linear" for the same iterates at linear cost.'
_SAMPLED_STEPS = 5  # of a long recursion, for its angles. Each further one doubles the time
_MARGIN = 0.2  # that amplification keeps below 1. A smaller one takes a polynomial of higher degree


def _check_amplify(value: object) -> float:
    return 1e-6 if value is True else checks.real("amplify", value, below=1)


class Recursive(Method):
    """It has no steps to repeat: the whole circuit runs once, for a fixed number of them."""

    name = "recursive"
    has_kernel, simulation = False, "gates"
    _HINT = "It is step 5. To amplify the final post-selection of any method, use algebra.amplify_amplitude."
    options = MappingProxyType({"amplify": Option(_check_amplify, _HINT)})

    @staticmethod
    def schedule_of(
        norms: np.ndarray, order: Order, relaxation: Array, steps: int | None, seed: int
    ) -> Schedule:
        schedule = step_by_step(norms, order, relaxation, steps, seed)
        return replace(schedule, shortest=schedule.steps or 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._amplify = float(self.given.get("amplify", 0)) or None
        self._probability: Scalar = 0.0 if self.system.x0 is None else self.system.x0.any() * 1.0
        if self.schedule.steps is None:
            steps = int(np.clip(math.ceil(-min(self.system.matrix.shape) * math.log(self.tol)), 2, 100))
            node = self._circuit(self.system, *self.gated_steps(steps), None)
            raise ValueError(
                f'method="recursive" needs a small, fixed steps, and cannot run until tol. Even {steps} '
                f"steps would take {size_of(node)}. {ADVICE}"
            )

    def encode(self, steps: int) -> Node:
        return self._circuit(self.system, *self.gated_steps(steps), self._amplify)

    @unqueued
    def _circuit(self, system: System, rows: np.ndarray, relaxations: Array, amplify: float | None) -> Node:
        size, num_system = system.matrix.shape[1], system.matrix.num_wires
        if len(rows) > MAX_RECURSIVE_STEPS:
            raise ValueError(
                f"A recursion of {len(rows):,} steps takes at least {(len(rows) - 1) * (num_system + 2):,} "
                f"qubits and 2^{len(rows) - 1:,} gates. Only {MAX_RECURSIVE_STEPS} are counted. {ADVICE}"
            )
        if amplify is not None and is_traced(system.beta, system.x0, relaxations):
            raise TypeError("The phases of step 5 depend on b, x0 and relaxation, so these cannot be traced.")
        on_row = cache(lambda row: _row_state(self.steps.circuits[row], size, num_system))
        x = BlockEncoding(leaves.zero((size, 1))) if system.x0 is None else from_state(system.x0)
        # ‖x_k‖² ≤ ‖x_0‖² + Σ |β|² λ/(2 − λ), because the linear circuit holds x_k over that norm.
        bound = None if amplify is None else 0.0 if system.x0 is None else float(norm(system.x0))
        error = max((amplify or 0.0) / max(1, len(rows)), LEAST_ERROR)
        for k, row in enumerate(rows.tolist()):
            beta, relaxation = real_if_possible(system.beta[row]), relaxations[k]
            if bound is not None:
                leak = float(np.abs(beta)) * math.sqrt(relaxation / (2 - relaxation))
                bound = math.hypot(bound, leak) * (1 + error)
            x = paper_step(x, on_row(row), beta, relaxation, bound, error)
        node, title = node_of(x), f"Recursion(T={len(rows)})"
        alpha, off = node.alpha * system.scale, node.error * system.scale

        def sample() -> Sequence[Operator]:
            """Nearly all gates are under so many controls that more would not change their kind."""
            short = self._circuit(system, rows[:_SAMPLED_STEPS], relaxations[:_SAMPLED_STEPS], None)
            is_quick = short.tally.cost().rotations <= MAX_SAMPLED_ROTATIONS
            return short.build(list(range(short.num_wires))) if is_quick else []

        return replace(node, alpha=alpha, error=off, title=title, scaled=None, advice=ADVICE, sample=sample)

    def advance(self, stops: list[int]) -> Array:
        if is_traced(self.schedule.rows):
            raise ValueError("Each order is another recursion, so sweep cannot run it. Use method='linear'.")
        x, self._probability = read_whole(self, stops[-1], self.simulator.device)
        self.done = stops[-1]
        return x[None]

    def success_probability(self) -> Scalar:
        return self._probability

    def signal(self, rehearse: Callable[[], object]) -> Signal:
        """There is no reservoir, so half of the shots skip the circuit and serve as the reference."""
        self.done = self.schedule.shortest
        return Signal(float(self.encode(self.done).alpha / self.system.scale), math.sqrt(0.5), 0.5, share=0.5)


def paper_step(
    x: BlockEncoding, row: BlockEncoding, beta: Scalar, relaxation: Scalar, bound: float | None, error: float
) -> BlockEncoding:
    """The five steps of the paper. Step 5 needs a `bound` on the norm of the new iterate."""
    overlap = row.adjoint() @ x  # 1. ⟨â|x⟩
    target = from_scalar(beta)  # 2. β
    correction = kron(target - overlap, row)  # 3. (β − ⟨â|x⟩) â
    x = x + relaxation * correction  # 4. the next iterate, with a larger alpha
    return x if bound is None else _amplify(x, bound, error)  # 5. alpha back down towards the bound


def _row_state(circuit: RowCircuit, size: int, num_system: int) -> BlockEncoding:
    """A row's circuit as a column, with its work wires as the ancillas."""
    width = num_system + circuit.work_wires
    gates = relabelled(for_control(circuit), {wire: (wire - num_system) % width for wire in range(width)})
    node = leaves.leaf(gates, width, (size, 1), 1.0, "Row")
    tally = node.tally + Tally.of([], row_calls=1)
    return BlockEncoding(replace(node, tally=tally, error=circuit.error, row_error=circuit.error))


def _amplify(x: BlockEncoding, bound: float, error: float) -> BlockEncoding:
    """Amplify as far as the bound allows. Where that is next to nothing, it is not worth its cost."""
    if node_of(x).is_zero:
        return x
    margin = min(_MARGIN, (1 - bound / x.alpha) / 2)
    # Rounded down, so that the steps of a long recursion share a few polynomials.
    gain = math.floor(50 * (1 - margin) * x.alpha / bound) / 50
    if gain <= 1:
        return x
    return BlockEncoding(transform.amplified(node_of(x), gain, math.floor(100 * margin) / 100, error, bound))
