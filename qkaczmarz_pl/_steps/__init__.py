"""The kinds of step. Each knows its equations, its kernel and its gates."""

from .base import Steps as Steps
from .blocks.steps import Colours as Colours
from .levels.grid import StencilLevels as StencilLevels
from .levels.stacked import Levels as Levels
from .rows.steps import Rows as Rows
