"""The derivative of a measured number in one value, as a sum of other measured numbers.

docs/theory/derivatives.md has the rule for each kind of value.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pennylane as qml

from .. import algebra
from .._encoding.block_encoding import BlockEncoding
from .._encoding.calls import Call, built
from .._gates.base import Operator, unqueued
from .._operators import LinearMap, check_operator, read_b, read_c
from .._operators.sensitivity import Sensitivity, in_half, sensitivity
from .._support.arrays import is_traced

_SMALL_STEP = 1e-5  # of a value of A. It gives dA classically, and exactly wherever A is linear in that value
_SUMS = "__add__", "__sub__", "linear_combination"
_NOT_LINEAR = "amplify", "amplify_amplitude", "invert"
_DIGITS = 10  # to which two eigenvalues of a generator count as one
# Gates whose parameters are matrices or states. Their decompositions are not smooth in those.
_WRITTEN_OUT = (
    qml.QubitUnitary,
    qml.DiagonalQubitUnitary,
    qml.ControlledQubitUnitary,
    qml.BlockEncode,
    qml.operation.StatePrepBase,
)


class Question(NamedTuple):
    """The arguments of a number, of any type that the user may pass. `probe` is c or the observable."""

    A: Any
    b: Any
    probe: Any
    x0: Any


class Term(NamedTuple):
    """A number to measure, and its weight in the derivative. If it `has_own_A`, it is on another system."""

    weight: float
    question: Question
    has_own_A: bool = False


class Direction(NamedTuple):
    """One real degree of freedom of a traced value.

    Attributes:
        moved: The question, with that much added along this direction, and the nodes that hold the value.
        alone: The question with all of that value's array zero, but for a 1 along this direction.
        size: The norm of that array.
    """

    moved: Callable[[float], tuple[Question, Sequence[Any]]]
    alone: Callable[[], Question]
    size: float


@unqueued
def with_simple_gates(tree: Any) -> Any:
    """The tree, with each traced gate in it taken apart into gates of one angle, where it can be."""

    def simplified(node: object) -> object:
        if not isinstance(node, Call):
            return node
        if node.function != "from_circuit":
            return replace(node, args=with_simple_gates(node.args), kwargs=with_simple_gates(node.kwargs))
        given = node.arguments
        ops = given.pop("ops")
        gates = _taken_apart([ops] if isinstance(ops, qml.operation.Operator) else list(ops))
        return replace(node, args=(gates,), kwargs=given)

    return jax.tree.map(simplified, tree, is_leaf=lambda node: isinstance(node, Call))


def _taken_apart(gates: Sequence[Operator]) -> list[Operator]:
    parts = []
    for gate in gates:
        stays = not is_traced(gate) or _has_shift_rule(gate) or _is_written_out(gate)
        parts += [gate] if stays or not gate.has_decomposition else _taken_apart(gate.decomposition())
    return parts


def _is_written_out(gate: Operator) -> bool:
    return isinstance(gate, _WRITTEN_OUT) or (hasattr(gate, "base") and _is_written_out(gate.base))


def _has_shift_rule(gate: Operator) -> bool:
    angles = jax.tree.leaves(gate)
    is_one_angle = len(angles) == 1 and not np.ndim(angles[0]) and not np.iscomplexobj(angles[0])
    return is_one_angle and gate.has_generator


def check_has_rule(ancestors: Sequence[Any], is_of_A: bool) -> None:
    """Refuse a value with these nodes above it, if no circuits can measure its derivative."""
    if is_of_A or _solve_of_own_A(ancestors) is not None:
        return
    for call in _calls(ancestors):
        if call.function in _NOT_LINEAR or (
            call.function == "encode" and call.arguments["steps"] is not None
        ):
            raise TypeError(
                f"This {call.function} is not linear in the traced circuit that it takes, so no shift rule "
                "holds. Leave it out, or leave out its steps and gap, or differentiate the exact value."
            )
    gate = _gate(ancestors)
    if gate is not None and not _has_shift_rule(gate):
        raise TypeError(
            f"The gate {gate.name} has no shift rule, so its derivative cannot be measured. Write it in "
            "from_circuit as rotations, such as qml.Rot and CNOTs, or leave out shots and error."
        )
    powers = [node for node in ancestors if isinstance(node, qml.ops.Pow | qml.ops.Exp)]
    if gate is None and powers:
        raise TypeError(f"A traced value inside a {powers[0].name} has no shift rule. Multiply that out.")


@unqueued
def terms_of(
    direction: Direction, argument: str, is_mean: bool, read_A: Callable[[object], LinearMap]
) -> list[Term]:
    """The derivative along a direction that lies in this argument of the question."""
    question, ancestors = direction.moved(0.0)
    if argument == "A":
        return _in_A(direction, is_mean, read_A)
    if argument == "probe" and is_mean:
        part = direction.alone().probe.hermitian_part()
        return [] if part is None else [Term(1.0, built(question._replace(probe=part)))]
    if _solve_of_own_A(ancestors) is not None:
        return _in_chained_A(direction)
    gate = _gate(ancestors)
    if gate is None:  # The number is at most quadratic in the value, so a difference is exact at any step.
        step = 2 * (direction.size or 1.0)
        rule = np.array([[0.5 / step, step], [-0.5 / step, -step]])
    else:
        is_in_sum = any(call.function in _SUMS for call in _calls(ancestors))
        rule = _shift_rule(gate, is_mean, is_in_sum)
    return [Term(float(weight), built(direction.moved(shift)[0])) for weight, shift in rule]


def _shift_rule(gate: Operator, is_mean: bool, is_in_sum: bool) -> np.ndarray:
    """PennyLane's weights and shifts, for the frequencies with which the number follows the gate's angle.

    An amplitude has the generator's eigenvalues, and a mean has their differences. In a sum of circuits, the
    other terms act as one more eigenvalue of 0.
    """
    generator, factor = qml.generator(gate)
    values = np.real(factor * np.linalg.eigvals(qml.matrix(generator, wire_order=gate.wires or [0])))
    if is_mean:
        values = np.append(values, [0.0] * is_in_sum)
        values = np.subtract.outer(values, values)
    frequencies = np.unique(np.abs(values).round(_DIGITS))
    frequencies = frequencies[frequencies > 0]
    if not len(frequencies):
        return np.zeros((0, 2))
    return np.asarray(qml.gradients.generate_shift_rule(tuple(frequencies.tolist())))


def _in_A(direction: Direction, is_mean: bool, read_A: Callable[[object], LinearMap]) -> list[Term]:
    """⟨c|dx⟩ is an overlap with y, and 2 Re⟨x|O|dx⟩ the mean of O times X on the new wire."""
    question = built(direction.moved(0.0)[0])
    A = read_A(question.A)
    system = _sensitivity(direction, A, lambda moved, _: read_A(built(moved.A)))
    if system is None:
        return []
    probe = question.probe.times_x() if is_mean else in_half(read_c(A, question.probe), 1)
    b = in_half(read_b(A, question.b), 0)
    return [Term(1 / system.scale, Question(system.A, b, probe, None), has_own_A=True)]


def _in_chained_A(direction: Direction) -> list[Term]:
    """The inner x becomes x ± y, from the same system. The number is at most quadratic in that."""

    def inner_A(_question: Question, ancestors: Sequence[Any]) -> LinearMap:
        call = _solve_of_own_A(ancestors)
        assert call is not None
        return check_operator(built(call.kwargs["A"]))

    question, ancestors = direction.moved(0.0)
    call = _solve_of_own_A(ancestors)
    assert call is not None
    A = inner_A(question, ancestors)
    system = _sensitivity(direction, A, inner_A)
    if system is None:
        return []
    b = in_half(read_b(A, built(call.kwargs["b"])), 0)
    both = built(Call(call.name, (system.A, b), {"method": "auto", "tol": call.kwargs["tol"]}))

    def term(sign: int) -> Term:
        x: BlockEncoding = algebra.from_matrix(np.kron(np.eye(A.shape[1]), [1, sign])) @ both
        labels = A.provenance.labels
        if labels is not None and labels.are_binding:
            x = algebra._labelled(x, labels.wires)
        return Term(sign / (2 * system.scale), built(question, lambda other: x if other is call else None))

    return [term(1), term(-1)]


def _sensitivity(
    direction: Direction, A: LinearMap, read: Callable[[Question, Sequence[Any]], LinearMap]
) -> Sensitivity | None:
    step = _SMALL_STEP * (direction.size or 1.0)
    return sensitivity(A, read(*direction.moved(-step)), read(*direction.moved(step)), 2 * step)


def _calls(ancestors: Sequence[Any]) -> list[Call]:
    return [node for node in ancestors if isinstance(node, Call)]


def _solve_of_own_A(ancestors: Sequence[Any]) -> Call | None:
    """The chained solve in whose A the value lies, if any. `ancestors` ends with the value itself."""
    for place, node in enumerate(ancestors[:-2]):
        is_solve = isinstance(node, Call) and node.function == "encode" and "steps" not in node.kwargs
        if is_solve and ancestors[place + 2] is node.kwargs["A"]:
            return node
    return None


def _gate(ancestors: Sequence[Any]) -> Operator | None:
    """The gate whose parameter the value is, if it is one of a circuit's."""
    calls = _calls(ancestors)
    if not calls or calls[-1].function not in ("from_circuit", "from_unitary"):
        return None
    return next((node for node in ancestors if isinstance(node, qml.operation.Operator)), None)
