"""The Kaczmarz circuits. docs/circuit.md derives them."""

from .linear import Linear
from .projective import Projective
from .step import Method

# The methods that repeat one step. The paper's recursion is the only other.
STEPWISE: dict[str, Method] = {"linear": Linear(), "projective": Projective()}
