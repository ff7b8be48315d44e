"""What a stencil's weights do to plane waves, and the bounds on its singular values that follow."""

from collections.abc import Sequence

import numpy as np

from .._support.arrays import EPSILON
from .dissipation import largest_bound, least_bound
from .spectrum import Spectrum
from .stencil import Stencil, body_of, has_wall, is_plain
from .walls import NEUMANN, frequencies

_SAMPLES = 2**18  # frequencies at which the symbol of a large grid is looked at
_CLEAR = 0.02  # of the weights' sum: nearer to zero, the symbol could dip between two samples


def symbol(stencil: Stencil, by_axis: Sequence[np.ndarray]) -> np.ndarray:
    """The factor by which the weights scale a plane wave, for all combinations of these frequencies."""
    values = stencil.weights
    for axis_frequencies in by_axis:
        waves = np.exp(1j * np.outer(np.arange(len(values)) - len(values) // 2, axis_frequencies))
        values = np.tensordot(values, waves, (0, 0))
    return values


def grid_frequencies(stencil: Stencil, most: int | None = None) -> list[np.ndarray]:
    """Those of the grid's standing or circling waves. With `most`, a sample that has the extreme ones."""
    result = []
    for side, walls in zip(stencil.grid, stencil.boundary, strict=True):
        modes = np.arange(min(side, most or side), dtype=float)
        if len(modes) < side:
            middle = side // 2 + np.arange(-1.0, 2)
            modes = np.concatenate([np.linspace(0, side - 1, len(modes)).round(), [1, side - 2], middle])
        result.append(frequencies(modes, side, walls))
    return result


def is_mirrored(stencil: Stencil) -> bool:
    """Whether the weights look the same from both ends of every axis."""
    return all(is_mirrored_on(stencil, axis) for axis in range(len(stencil.grid)))


def is_mirrored_on(stencil: Stencil, axis: int) -> bool:
    return all((part.weights == np.flip(part.weights, axis)).all() for part in body_of(stencil).parts)


def hull_distance(stencil: Stencil) -> float:
    """A bound on the singular values on any grid, or 0: ⟨x|A|x⟩ lies in the hull of the symbol's values."""
    if has_wall(stencil, NEUMANN):  # whose mirror can take it out of there
        return 0.0
    count = round(_SAMPLES ** (1 / len(stencil.grid)))
    values = symbol(stencil, [np.linspace(-np.pi, np.pi, count)] * len(stencil.grid))
    least = (values * np.exp(-1j * np.angle(values.mean()))).real.min()
    return float(0.9 * least) if least > _CLEAR * abs(stencil.weights).sum() else 0.0


def known_spectrum(stencil: Stencil) -> Spectrum | None:
    """Bounds on the singular values, from the symbol, where that gives them."""
    if not is_plain(stencil):
        bound = least_bound(stencil)
        return Spectrum(bound, largest_bound(stencil), stencil.shape[0]) if bound else None
    weights = stencil.weights
    has_standing_waves = is_mirrored(stencil) and max(weights.shape) <= 3
    if stencil.periodic or has_standing_waves:  # which diagonalise it
        values = abs(symbol(stencil, grid_frequencies(stencil))).ravel()
        values = values[values > 8 * EPSILON * abs(weights).sum()]
        return Spectrum(values.min(), values.max(), len(values)) if len(values) else None
    least = max(hull_distance(stencil), _hermitian_bound(stencil))
    return Spectrum(least, abs(weights).sum(), stencil.shape[0]) if least else None


def _hermitian_bound(stencil: Stencil) -> float:
    """No singular value is below the least eigenvalue of a definite Hermitian part, as under convection."""
    weights = (
        stencil.weights * np.sign(stencil.weights[tuple(side // 2 for side in stencil.weights.shape)]).conj()
    )
    part = Stencil((weights + np.flip(weights).conj()) / 2, stencil.grid, boundary=stencil.boundary)
    if has_wall(stencil, NEUMANN) or not is_mirrored(part) or max(weights.shape) > 3:
        return 0.0
    return max(0.0, float(symbol(part, grid_frequencies(part)).real.min() - 8 * EPSILON * abs(weights).sum()))
