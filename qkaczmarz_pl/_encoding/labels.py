"""The PennyLane labels of the wires that carry an encoding's indices."""

from typing import NamedTuple

from .._gates.base import Wire
from .._support.warning import warn


class Labels(NamedTuple):
    """The label of each wire of a register, from the highest bit of an index on.

    Attributes:
        are_binding: Whether other arguments are matched to the wires by these labels. That is not so once
            the user has chosen a `wire_order`, which turns labels into the places 0, 1, ….
    """

    wires: tuple[Wire, ...]
    are_binding: bool = True


def shared_labels(operands: list[Labels | None], width: int) -> Labels | None:
    """The labels that a sum or a product on that many wires inherits: those of its first labelled operand.

    The algebra acts on matrices. So it warns if two operands have the same wires in different orders.
    """
    binding = [labels for labels in operands if labels is not None and labels.are_binding]
    for other in binding[1:]:
        if other.wires != binding[0].wires and set(other.wires) == set(binding[0].wires):
            warn(
                f"One operand has its wires in the order {list(binding[0].wires)}, and another in the order "
                f"{list(other.wires)}. They are matched by place, and not by label. Give both one order, "
                "with algebra.from_operator(op, wire_order=...)."
            )
    fitting = (labels for labels in operands if labels is not None and len(labels.wires) == width)
    return next(fitting, None)
