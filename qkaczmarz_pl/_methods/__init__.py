"""The Kaczmarz circuits, one file each. docs/theory/step.md derives them."""

from .accelerated import Accelerated as Accelerated
from .base import Method
from .linear import Linear as Linear
from .projective import Projective as Projective
from .recursive import Recursive

METHODS: list[type[Method]] = [Linear, Projective, Recursive, Accelerated]
