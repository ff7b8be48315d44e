"""The kinds of step. Each knows its equations, its kernel and its gates."""

from .base import Steps
from .blocks.colouring import colour
from .blocks.steps import Colours
from .levels.grid import StencilLevels as StencilLevels, variants as variants
from .levels.pyramid import is_eligible as is_eligible
from .levels.stacked import Levels as Levels
from .rows.steps import Rows as Rows

MANY_ROWS = 1000  # past these, single rows are slow to try, and lose to a colour wherever there is one


def offered(rows: Steps) -> list[Steps]:
    """The kinds that are worth trying on the matrix of these single rows."""
    if rows.circuits.are_given or colour(rows.matrix).refusal:
        return [rows]
    return [Colours(rows.matrix)] if rows.matrix.shape[0] > MANY_ROWS else [rows, Colours(rows.matrix)]
