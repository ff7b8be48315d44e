"""What a finished run adds to the active trackers."""

from typing import cast

from .._solution import Solution
from .._tracker import active_trackers, record


def record_solution(solution: Solution, is_measured: bool = False) -> None:
    """Count its pilots and its circuits. Those that are measured have been counted as they ran."""
    if not active_trackers():
        return
    record(pilot_steps=int(solution.pilot_steps))
    if is_measured or solution._circuits is None:
        return
    for (_, arguments), encoding in zip(solution._circuits.recipes, solution.encodings(), strict=True):
        steps = cast(int, arguments.get("steps", solution.steps))
        record(circuits=1, steps=steps, cnots=encoding._node.tally.cost().cnots)
