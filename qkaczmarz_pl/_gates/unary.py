"""Unary iteration: gates for each value of an index, at a few CNOTs each (arXiv:1805.03662)."""

from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qml

from .base import Controls, Operator, Wire
from .controlled import controlled
from .multiplexer import one_branch

# From a value of the index, and a wire that is 1 only at that value: the gates to apply there.
Action = Callable[[int, Wire], list[Operator]]


def for_each_value(
    action: Action,
    count: int,
    index: Sequence[Wire],
    clean: Sequence[Wire],
    above: Controls = (),
    first: int = 0,
) -> list[Operator]:
    """The action for each of the first `count` values, where the one control `above` fires, if there is one.

    The values are the leaves of a binary tree. One clean wire for each bit holds whether the index is below
    the present node, and one CNOT takes it from a node to its sibling.
    """
    if first >= count:
        return []
    if not index:
        return action(first, above[0][0])
    bit, *rest = index
    node = clean[0]
    low = for_each_value(action, count, rest, clean[1:], [(node, 1)], first)
    high = for_each_value(action, count, rest, clean[1:], [(node, 1)], first + 2 ** len(rest))
    enter, leave = (one_branch(np.pi, [*above, (bit, value)], node, "Y", "before") for value in (0, 1))
    if not high:
        return [enter, *low, enter.adjoint()]
    return [enter, *low, controlled(qml.X(node), above), *high, leave.adjoint()]
