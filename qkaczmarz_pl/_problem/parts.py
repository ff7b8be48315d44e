"""The terms of which a stencil is the sum, and arithmetic on them that loses no small term to a large one.

On a line of 2⁴⁰ points the smoothest wave feels 10⁻²³ of the weights. So one rounding error in their sum
would be another equation.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.arrays import Array, Scalar, is_traced, namespace

_UNFELT = 1e-8  # of what the weights do to the smoothest wave: a smaller rounding error may be dropped


class Part(NamedTuple):
    """Weights, and the conductivities of equal layers that scale those off the centre."""

    weights: Array
    layers: Array | None = None


def check_layers(layers: object, side: int) -> Array | None:
    if layers is None:
        return None
    values = checks.array("layers", layers)
    if values.ndim != 1 or np.iscomplexobj(values):
        raise ValueError(
            f"layers must be a flat list of real conductivities, such as [1, 10], not {layers!r}."
        )
    count = len(values)
    if count.bit_count() != 1:
        raise ValueError(
            f"layers has {count} entries, but their count must be a power of two. Repeat an entry to make "
            "its layer thicker, as in [1, 1, 1, 10]."
        )
    if count > side:
        raise ValueError(
            f"layers has {count} entries, which exceeds the {side} points of the first axis. Use fewer "
            "layers, or a finer grid."
        )
    if isinstance(values, np.ndarray) and (values <= 0).any():
        first = np.argmax(values <= 0)
        raise ValueError(f"layers[{first}] is {values[first]:g}, but a conductivity must be positive.")
    return values


def with_one_shape(parts: Sequence[Part]) -> list[Part]:
    """The parts, with zeros around the weights of the narrower ones."""
    shape = np.max([part.weights.shape for part in parts], axis=0)
    widened = []
    for weights, layers in parts:
        margins = [(margin, margin) for margin in ((shape - weights.shape) // 2).tolist()]
        is_narrower = weights.shape != tuple(shape)
        widened.append(Part(namespace(weights).pad(weights, margins) if is_narrower else weights, layers))
    return widened


def unfelt(grid: Sequence[int]) -> float:
    """The relative error in the weights that no x on this grid feels."""
    return _UNFELT / max(grid) ** 2


def exact(values: Array | Scalar) -> np.ndarray:
    """Concrete numbers as fractions. A last axis holds the real part and the imaginary one."""
    numbers = np.asarray(values, complex)
    pairs = np.stack([numbers.real, numbers.imag], axis=-1)
    return np.vectorize(Fraction, otypes=[object])(pairs)


def rounded(pairs: np.ndarray, is_complex: bool) -> np.ndarray:
    """The nearest doubles to what `exact` gives."""
    try:
        real, imaginary = np.moveaxis(pairs.astype(float), -1, 0)
    except OverflowError:
        raise ValueError("The stencil's weights are too large for a double. Rescale them.") from None
    return real + 1j * imaginary if is_complex else real


def scaled(parts: Sequence[Part], factor: Array | Scalar, grid: Sequence[int]) -> list[Part]:
    """The parts of a number times a stencil."""
    if is_traced(factor, [part.weights for part in parts]):
        return [Part(factor * weights, layers) for weights, layers in parts]
    real, imaginary = exact(factor)
    largest = abs(complex(factor)) * max(float(np.abs(part.weights).max()) for part in parts)
    found = []
    for weights, layers in parts:
        product = real * exact(weights) + imaginary * exact(1j * weights)
        is_complex = np.iscomplexobj(weights) or np.iscomplexobj(factor)
        found += [Part(piece, layers) for piece in _pieces(product, is_complex, largest, grid)]
    return found


def merged(parts: Sequence[Part], grid: Sequence[int]) -> list[Part]:
    """The same sum, in which the parts with the same layers are added up."""
    groups: list[list[Part]] = []
    for part in with_one_shape(parts):
        group = next((group for group in groups if _are_same(group[0].layers, part.layers)), None)
        if group is None:
            groups.append([part])
        else:
            group.append(part)
    return [Part(piece, group[0].layers) for group in groups for piece in _added(group, grid)]


def _are_same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or is_traced(first, second):
        return first is second
    return np.array_equal(first, second)


def _added(parts: Sequence[Part], grid: Sequence[int]) -> Sequence[Array]:
    weights = [part.weights for part in parts]
    if is_traced(weights):
        return [sum(weights[1:], weights[0])]
    total = np.sum([exact(own) for own in weights], axis=0)
    is_complex = any(map(np.iscomplexobj, weights))
    return _pieces(total, is_complex, np.abs(rounded(total, is_complex)).max(), grid)


def _pieces(pairs: np.ndarray, is_complex: bool, largest: float, grid: Sequence[int]) -> list[np.ndarray]:
    """Arrays of doubles whose sum is these fractions, as nearly as this grid can tell."""
    negligible = unfelt(grid) * largest
    pieces = [rounded(pairs, is_complex)]
    while True:
        pairs = pairs - exact(pieces[-1])
        rest = rounded(pairs, is_complex)
        if np.abs(rest).max() <= negligible:
            return pieces
        pieces.append(rest)
