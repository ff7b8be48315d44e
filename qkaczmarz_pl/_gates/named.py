"""The boxes of a Kaczmarz circuit. Each is a class, since PennyLane names an operator by its class."""

from .base import quietly
from .circuit import Circuit, daggered
from .controlled import inverted
from .stock import Product


class Step(Product):
    """One step, on a row or on a colour of rows."""


class Level(Product):
    """One step on a level of a grid."""


class _Box(Circuit):
    """A circuit whose inverse has the same name."""

    def adjoint(self) -> Circuit:
        with quietly():
            operators = inverted(self.decomposition())
        return type(self)(operators, self.wires, daggered(self.title))


class Sweep(_Box):
    """Every step once, with the checks of the counter between them."""


class Phase(_Box):
    """A phase on the post-selected part of the state."""


class Filter(_Box):
    """Sweeps forward and backward with phases between them, which damp all that is not the solution."""
