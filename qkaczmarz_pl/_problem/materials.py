"""A concrete stencil's weights in each layer and across each interface, in exact fractions.

The stencil reaches no further than the next point. Every array has three taps on each axis, and then the
axis of `exact` for the real and the imaginary part.
"""

from fractions import Fraction

import numpy as np

from .parts import exact, rounded
from .stencil import Stencil, body_of
from .taps import harmonic_mean

# From three neighbours' weights to those of a point's value, its central difference and its second.
DIFFERENCES = np.array([[1, 1, 1], [-1, 0, 1], [Fraction(1, 2), 0, Fraction(1, 2)]])


def weights_between(stencil: Stencil, first: int, second: int) -> np.ndarray:
    """The weights as they act between a point of one layer and a point of another, or of the same."""
    body = body_of(stencil)
    centre = (1,) * len(body.grid)
    total = exact(np.zeros((3,) * len(body.grid)))
    for weights, layers in body.parts:
        own = exact(np.pad(weights, [((3 - side) // 2,) * 2 for side in weights.shape]))
        link = Fraction(1)
        if layers is not None:
            conductivities = exact(np.repeat(layers, body.layer_count // len(layers)))[:, 0]
            link = harmonic_mean(conductivities[first], conductivities[second])  # type: ignore[assignment]
        total += link * own
        total[centre] += (1 - link) * own.reshape(-1, 2).sum(axis=0)
    return total


def layer_weights(stencil: Stencil) -> np.ndarray:
    """The weights inside each layer. A stencil without layers has one."""
    return np.array([weights_between(stencil, k, k) for k in range(body_of(stencil).layer_count)])


def differences(stencil: Stencil) -> np.ndarray:
    """For each layer, as doubles: the weights of a point's value, its central difference and its second."""
    weights = layer_weights(stencil)
    for axis in range(1, 1 + len(stencil.grid)):
        weights = np.moveaxis(np.tensordot(DIFFERENCES, weights, (1, axis)), 0, axis)
    return rounded(weights, np.iscomplexobj(stencil.weights))
