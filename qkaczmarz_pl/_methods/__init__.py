"""The Kaczmarz circuits, one file each. docs/circuit.md derives them."""

from .accelerated import Accelerated
from .base import Method
from .linear import Linear
from .projective import Projective
from .recursive import Recursive

METHODS: list[type[Method]] = [Linear, Projective, Recursive, Accelerated]
