"""The record of an outer iteration's rounds, and the one way in which they become a `Solution`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .._solution import Circuits, Solution, WayBack
from .._support.arrays import Array


class Rounds(list[Solution]):
    """The solutions of the circuits that an outer iteration has run so far, in their order."""

    @property
    def steps(self) -> int:
        return sum(solution.steps for solution in self)

    @property
    def pilot_steps(self) -> int:
        return sum(int(solution.pilot_steps) for solution in self)

    @contextmanager
    def keeping(self, best_x: Callable[[], Array]) -> Iterator[None]:
        """Guard a round. A device may fail in any way, and what earlier rounds gained must not be lost."""
        try:
            yield
        except BaseException as error:
            if self:
                error.x = np.asarray(best_x())  # type: ignore[attr-defined]
                error.add_note(f"Round {len(self) + 1} failed. To go on, pass this error's x as x0.")
            raise

    def merged(self, base: Solution, ways_back: Sequence[WayBack] | None, **found: Any) -> Solution:
        """One solution for all the rounds, which keeps their circuits.

        Args:
            base: Gives the fields that are no totals over the rounds, such as the method.
            ways_back: For each column of x, how the circuits' own answers lead to it.
            found: The fields that the outer iteration has worked out itself, such as x.
        """
        totals = {name: total(self) for name, total in _TOTALS.items() if name not in found}
        circuits = None
        if ways_back is not None:
            recipes = [recipe for part in self if part._circuits for recipe in part._circuits.recipes]
            circuits = Circuits(recipes, ways_back)
        return replace(base, **totals, **found, _circuits=circuits)

    def ways_back(self) -> list[WayBack] | None:
        """The way back to its own x of each round, or None if some round has kept no circuit."""
        kept = [part._circuits.ways_back for part in self if part._circuits and part._circuits.ways_back]
        return [ways[0] for ways in kept] if len(kept) == len(self) else None

    def way_back_from_last(self, x: Array) -> list[WayBack]:
        """The way back where each round gives all of x: the last one's answer, plus what was clipped."""
        ways = self.ways_back()
        assert ways is not None
        *earlier, (origin, rights) = ways
        size = len(x)
        change = x - self[-1].x
        unused = [
            scipy.sparse.csr_array((size, size if right is None else right.shape[1]))
            for _, earlier_rights in earlier
            for right in earlier_rights
        ]
        return [(change if origin is None else origin + change, [*unused, *rights])]


_TOTALS: dict[str, Callable[[Rounds], Any]] = {
    "steps": lambda rounds: rounds.steps,
    "pilot_steps": lambda rounds: rounds.pilot_steps,
    "rows": lambda rounds: np.concatenate([np.zeros(0, np.int32), *(part.rows for part in rounds)]),
    "rounds": lambda rounds: sum(part.rounds or 0 for part in rounds),
    "shots": lambda rounds: sum(part.shots or 0 for part in rounds) or None,
    "success_probability": lambda rounds: min(
        (float(part.success_probability or 0) for part in rounds if part.steps), default=0.0
    ),
    "tau": lambda rounds: rounds[0].tau if rounds else None,
    "gap": lambda rounds: rounds[0].gap if rounds else None,
}
