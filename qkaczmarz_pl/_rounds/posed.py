"""What an outer iteration is, and what it is given to work with."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._problem.system import System
from .._running.candidate import Candidate
from .._running.plan import Plan
from .._running.verdict import Verdict
from .._support.arrays import Array
from .._support.caching import cached_property


class Poser(Protocol):
    """What an outer iteration may ask of the set-up that has posed its system."""

    def choices(self, posed: "Posed") -> Iterator[Candidate]:
        """The circuits that "auto" proposes for the system, in the order in which to try them."""

    def solve_inner(self, b: Array, x0: Array | None, *, columns: np.ndarray | None = None) -> Verdict:
        """Solve for one b by the outer iterations that stand below this one in their table.

        With `columns`, only those of A count. The others are zero, which keeps its shape.
        """

    def solve_by_auto(self, b: Array, x0: Array | None) -> Verdict:
        """Solve for one b as `solve_inner` does, but with method="auto"."""

    def is_default(self, option: str) -> bool:
        """Whether the user has left this option open."""


@dataclass(frozen=True, eq=False)
class Posed:
    """A plan, with the b and the x0 to run it on. Several right-hand sides lie one in each row."""

    plan: Plan
    b: Array
    x0: Array | None
    poser: Poser

    @cached_property
    def system(self) -> System:
        return self.plan.make_system(self.b, self.x0)


class OuterIteration(Protocol):
    """A way to combine circuits into x. It keeps their solutions in `Rounds`, and warns of nothing itself."""

    def __call__(self, posed: Posed, /) -> Verdict: ...
