"""Which place in an index each wire of b, c or an observable stands for."""

from collections.abc import Callable, Sequence
from operator import ne

from .._encoding.labels import Labels
from .._gates.base import Wire
from .._support.warning import warn

Places = list[int]


def places_of(
    name: str,
    wires: Sequence[Wire],
    by_place: Places | None,
    labels: Labels | None,
    differ: Callable[[Places, Places], bool] = ne,
) -> Places | None:
    """The place of each of an argument's wires, or None if there is no way to read them.

    Args:
        by_place: Their places if A's labels are not looked at, or None if they then have none.
        labels: Those of A.
        differ: Whether two readings give different arguments.
    """
    if labels is None or not set(wires) <= set(labels.wires):
        return by_place
    by_label = [labels.wires.index(wire) for wire in wires]
    if by_place is None or not differ(by_label, by_place):
        return by_label
    look_like_places = set(wires) <= set(range(len(labels.wires)))
    if not labels.are_binding:
        _warn(name, wires, labels, "by place, since A has a wire_order, and by label they would be others")
        return by_place
    if look_like_places:
        _warn(name, wires, labels, "by label, and as the places 0, 1, … in an index they would be others")
    return by_label


def _warn(name: str, wires: Sequence[Wire], labels: Labels, how: str) -> None:
    count = len(labels.wires)
    warn(
        f"A's wires are {list(labels.wires)}, from the highest bit on. The wires {list(wires)} of {name} are "
        f"read {how}. To leave no doubt, label all wires 0 to {count - 1}, and pass "
        f"algebra.from_operator(A, wire_order=range({count}))."
    )
