"""A matrix that applies the same weights around every point of a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
import scipy.sparse

from .._support import checks
from .._support.arrays import EPSILON, Array, ArrayLike, is_traced
from .._support.limits import MAX_STENCIL_ENTRIES
from .spectrum import Spectrum

_SAMPLES = 2**18  # frequencies at which the symbol of a large grid is looked at
_CLEAR = 0.02  # of the weights' sum: nearer to zero, the symbol could dip between two samples


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, init=False)
class Stencil:
    """An A that no array holds: (Ax)[i] = Σ_k weights[k] · x[i + k − centre], on a grid of 1 to 3 axes.

    The unknowns are the grid's points in NumPy's order, so `x.reshape(A.grid)` is the field. With a
    stencil, b may also be one number or have the grid's shape. It is a JAX pytree whose one leaf is
    `weights`, so JAX can trace those, and `A @ x` is a JAX function.

    Args:
        weights: Real or complex, with one axis for each of the grid's and an odd length on each.
        shape: The grid's sides. It becomes `grid`, and `shape` is then that of the matrix.
        periodic: Whether the grid wraps around. If not, values outside it are zero.

    >>> import qkaczmarz_pl as qk
    >>> qk.Stencil([-1, 2, -1], 4) @ [1, 1, 1, 1]
    array([1., 0., 0., 1.])
    """

    weights: np.ndarray
    grid: tuple[int, ...]
    periodic: bool

    def __init__(self, weights: ArrayLike, shape: int | Sequence[int], *, periodic: bool = False) -> None:
        grid = check_grid(shape)
        values = checks.array("weights", weights)
        if values.ndim != len(grid):
            raise ValueError(
                f"weights has {values.ndim} axes, but the grid {grid} has {len(grid)}. Give it one for each, "
                "such as [[0, -1, 0], [-1, 4, -1], [0, -1, 0]] on a plane."
            )
        if not all(side % 2 for side in values.shape):
            raise ValueError(
                f"weights has shape {values.shape}, so it has no centre. Pad each even side with a 0."
            )
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False, not {periodic!r}.")
        if isinstance(values, np.ndarray):
            values.flags.writeable = False
        vars(self).update(weights=values, grid=grid, periodic=bool(periodic))

    def tree_flatten(self) -> tuple[tuple[Array], tuple[tuple[int, ...], bool]]:
        return (self.weights,), (self.grid, self.periodic)

    @classmethod
    def tree_unflatten(cls, layout: tuple[tuple[int, ...], bool], leaves: Sequence[Array]) -> "Stencil":
        """JAX may put anything in a leaf's place, so nothing is checked."""
        stencil = object.__new__(cls)
        vars(stencil).update(weights=leaves[0], grid=layout[0], periodic=layout[1])
        return stencil

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.grid), math.prod(self.grid)

    def __matmul__(self, x: ArrayLike) -> Array:
        values = checks.array("x", x)
        weights = checks.array("weights", self.weights)
        if values.shape[:1] != self.shape[:1] and values.shape != self.grid:
            raise ValueError(
                f"x has shape {values.shape}, but the grid {self.grid} has {self.shape[0]:,} points."
            )
        field = values.reshape(*self.grid, -1)
        if is_traced(weights, field):
            return _correlated(field, weights, self.periodic).reshape(values.shape)
        # SciPy takes the conjugate of complex weights.
        mode = "grid-wrap" if self.periodic else "constant"
        return scipy.ndimage.correlate(field, weights.conj()[..., None], mode=mode).reshape(values.shape)

    def tocsr(self) -> scipy.sparse.csr_array:
        """The matrix, written out."""
        if is_traced(self):
            raise checks.not_concrete("A")
        entries = entries_of(self)
        if entries > MAX_STENCIL_ENTRIES:
            raise ValueError(
                f"The grid {self.grid} is too large to write out or to simulate: it takes {entries:,} "
                f"entries, and the limit is {MAX_STENCIL_ENTRIES:,}. If its sides are powers of two and b is "
                "one number, encode(A, b, method='accelerated').resources() counts the circuit without them."
            )
        weights = checks.array("weights", self.weights)
        total = scipy.sparse.csr_array(self.shape, dtype=weights.dtype)
        for place in np.argwhere(weights):
            offsets = place - np.array(self.weights.shape) // 2
            shifts = [self._shift(side, int(offset)) for side, offset in zip(self.grid, offsets, strict=True)]
            total = total + weights[tuple(place)] * reduce(scipy.sparse.kron, shifts).tocsr()
        total.eliminate_zeros()
        return total

    def _shift(self, side: int, offset: int) -> scipy.sparse.csr_array:
        rows = np.arange(side) if self.periodic else np.arange(max(0, -offset), min(side, side - offset))
        columns = (rows + offset) % side
        return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(side, side))


def _correlated(field: Array, weights: Array, periodic: bool) -> Array:
    """The weighted sum of the field's shifts, in JAX. Its last axis holds several fields."""
    margins = [(side // 2, side // 2) for side in weights.shape]
    wider = jnp.pad(field, [*margins, (0, 0)], "wrap" if periodic else "constant")
    terms = []
    for place in np.ndindex(weights.shape):
        window = tuple(slice(start, start + side) for start, side in zip(place, field.shape, strict=False))
        terms.append(weights[place] * wider[window])
    return reduce(jnp.add, terms)


def entries_of(stencil: Stencil) -> int:
    return stencil.shape[0] * max(1, int(np.count_nonzero(stencil.weights)))


def check_grid(shape: object) -> tuple[int, ...]:
    sides = list(shape) if isinstance(shape, Sequence | np.ndarray) and np.ndim(shape) else [shape]
    if not 1 <= len(sides) <= 3:
        raise ValueError(f"A grid has one, two or three sides, not {len(sides)}.")
    return tuple(checks.integer("A side of the grid", side, 1, 2**60) for side in sides)


def symbol(stencil: Stencil, frequencies: Sequence[np.ndarray]) -> np.ndarray:
    """The factor by which the weights scale a plane wave, for all combinations of these frequencies."""
    values = stencil.weights
    for axis_frequencies in frequencies:
        waves = np.exp(1j * np.outer(np.arange(len(values)) - len(values) // 2, axis_frequencies))
        values = np.tensordot(values, waves, (0, 0))
    return values


def grid_frequencies(stencil: Stencil, most: int | None = None) -> list[np.ndarray]:
    """Those of the grid's standing or circling waves. With `most`, a sample that has the extreme ones."""
    result = []
    for side in stencil.grid:
        period = side if stencil.periodic else 2 * (side + 1)
        modes = np.arange(min(side, most or side), dtype=float)
        if len(modes) < side:
            middle = side // 2 + np.arange(-1.0, 2)
            modes = np.concatenate([np.linspace(0, side - 1, len(modes)).round(), [1, side - 2], middle])
        result.append(2 * np.pi * (modes + (not stencil.periodic)) / period)
    return result


def is_mirrored(stencil: Stencil) -> bool:
    """Whether the weights look the same from both ends of every axis."""
    return all((stencil.weights == np.flip(stencil.weights, axis)).all() for axis in range(len(stencil.grid)))


def hull_distance(stencil: Stencil) -> float:
    """A bound on the singular values on any grid, or 0: ⟨x|A|x⟩ lies in the hull of the symbol's values."""
    count = round(_SAMPLES ** (1 / len(stencil.grid)))
    values = symbol(stencil, [np.linspace(-np.pi, np.pi, count)] * len(stencil.grid))
    least = (values * np.exp(-1j * np.angle(values.mean()))).real.min()
    return float(0.9 * least) if least > _CLEAR * abs(stencil.weights).sum() else 0.0


def known_spectrum(stencil: Stencil) -> Spectrum | None:
    """Bounds on the singular values, from the symbol, where that gives them."""
    weights = stencil.weights
    if stencil.periodic or (
        is_mirrored(stencil) and max(weights.shape) <= 3
    ):  # waves or sines diagonalise it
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
    part = Stencil((weights + np.flip(weights).conj()) / 2, stencil.grid)
    if not is_mirrored(part) or max(weights.shape) > 3:
        return 0.0
    return max(0.0, float(symbol(part, grid_frequencies(part)).real.min() - 8 * EPSILON * abs(weights).sum()))
