"""The kinds of step. Each knows its equations, its kernel and its gates."""

from .base import Steps
from .colouring import colour
from .colours import Colours
from .levels import Levels as Levels
from .pyramid import is_eligible as is_eligible
from .rows import Rows as Rows
from .stencil_levels import StencilLevels as StencilLevels, variants as variants

MANY_ROWS = 1000  # past these, single rows are slow to try, and lose to a colour wherever there is one


def offered(rows: Steps) -> list[Steps]:
    """The kinds that are worth trying on the matrix of these single rows."""
    if rows.circuits.are_given or colour(rows.matrix).refusal:
        return [rows]
    return [Colours(rows.matrix)] if rows.matrix.shape[0] > MANY_ROWS else [rows, Colours(rows.matrix)]
