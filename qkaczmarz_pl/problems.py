"""Generated example systems, each consistent and with a known solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from ._problem.stencil import Stencil, check_grid
from ._problem.symbol import grid_frequencies, symbol
from ._support import checks
from ._support.arrays import Entries

__all__ = ["Problem", "gaussian", "poisson", "shepp_logan", "sparse", "tomography", "tridiagonal"]

_HEAD = [  # ellipses: density, half width, half height, the centre's place right and up, and the tilt
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


class Problem(NamedTuple):
    """A system, and an x with Ax = b."""

    A: Entries | Stencil
    b: np.ndarray
    x: np.ndarray


def gaussian(rows: int, columns: int, *, seed: int = 0) -> Problem:
    """A standard normal matrix from `seed`, and a standard normal x from `seed + 1`."""
    shape = checks.integer("rows", rows, 1), checks.integer("columns", columns, 1)
    checks.size("A", shape[0] * shape[1])
    return _with_solution(np.random.default_rng(seed).standard_normal(shape), seed)


def tridiagonal(size: int, diagonal: float = 2.0, off_diagonal: float = -1.0, *, seed: int = 0) -> Problem:
    """A dense tridiagonal Toeplitz matrix, with a standard normal x."""
    checks.size("A", checks.integer("size", size, 1) ** 2)
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    return _with_solution(diagonal * np.eye(size) + off_diagonal * neighbours, seed)


def sparse(rows: int, columns: int, entries: int, *, seed: int = 0) -> Problem:
    """A CSR array with `entries` standard normal entries in each row, at random columns."""
    rows, columns = checks.integer("rows", rows, 1), checks.integer("columns", columns, 1)
    checks.size("A", max(columns, rows * checks.integer("entries", entries, 1, columns)))
    rng = np.random.default_rng(seed)
    # Sorted draws from a shorter range, moved apart, are distinct.
    places = np.sort(rng.integers(columns - entries + 1, size=(rows, entries)), axis=1) + np.arange(entries)
    parts = rng.standard_normal(rows * entries), places.ravel(), entries * np.arange(rows + 1)
    return _with_solution(scipy.sparse.csr_array(parts, shape=(rows, columns)), seed)


def poisson(shape: int | Sequence[int]) -> Problem:
    """−∇²x = 1 on a grid of unit spacing with 1 to 3 axes, and zero outside it. A is a `Stencil`.

    The reference x comes from a sine transform.
    """
    grid = check_grid(shape)
    checks.size("b", math.prod(grid))
    weights = np.zeros([3] * len(grid))
    for axis in range(len(grid)):
        weights[tuple(slice(None) if other == axis else 1 for other in range(len(grid)))] += [-1, 2, -1]
    A, b = Stencil(weights, grid), np.ones(grid)
    x = scipy.fft.idstn(scipy.fft.dstn(b, 1) / symbol(A, grid_frequencies(A)).real, 1)
    return Problem(A, b.ravel(), x.ravel())


def tomography(size: int = 8, *, angles: int | None = None) -> Problem:
    """Parallel-beam projections of a size × size image, which is `x.reshape(size, size)`.

    There are 3·size angles by default. Each pixel is shared between the two detector cells nearest its
    shadow, and the cells are half a pixel wide.
    """
    size = checks.integer("size", size, 2, 256)
    angles = 3 * size if angles is None else checks.integer("angles", angles, 1, 1024)
    down, across = (axis.ravel() for axis in np.indices((size, size)) - (size - 1) / 2)
    cells = 4 * size
    A = _projections(size, np.pi * (np.arange(angles) + 0.25) / angles, cells, 2, cells / 2)
    A = A[A.sum(axis=1) > 0.25]  # without the rays that miss the image or only graze it

    def disc(y: float, x: float, radius: float) -> np.ndarray:
        return np.hypot(down / size - y, across / size - x) < radius

    image = 0.4 * disc(0, 0, 0.48) + 0.6 * disc(-0.125, -0.125, 0.16) - 0.3 * disc(0.19, 0.19, 0.14)
    return Problem(A, A @ image, image)


def shepp_logan(size: int = 32, *, angles: int | None = None) -> Problem:
    """A scan of Shepp and Logan's head phantom, with Toft's contrasts. It is `x.reshape(size, size)`.

    There are as many angles as `size` by default, and the detector's cells are a pixel wide. Rays that miss
    the image stay, as rows of zeros.
    """
    size = checks.integer("size", size, 2, 256)
    angles = size if angles is None else checks.integer("angles", angles, 1, 1024)
    samples = 4 * size  # on each axis, so that a pixel is the mean of 16
    down, across = (2 * np.indices((samples, samples)) + 1) / samples - 1
    fine = np.zeros((samples, samples))
    for density, width, height, right, up, degrees in _HEAD:
        turned = (across - right + 1j * (-down - up)) * np.exp(-1j * np.radians(degrees))
        fine += density * (np.hypot(turned.real / width, turned.imag / height) <= 1)
    image = np.maximum(fine, 0).reshape(size, 4, size, 4).mean(axis=(1, 3)).ravel()
    cells = math.ceil(math.sqrt(2) * size) + 3
    A = _projections(size, np.pi * np.arange(angles) / angles, cells, 1, (cells - 1) / 2)
    return Problem(A, A @ image, image)


def _projections(
    size: int, angles: np.ndarray, cells: int, cells_for_pixel: int, centre: float
) -> scipy.sparse.csr_array:
    """One row for each cell at each angle. `centre` is the cell on which the image's middle falls."""
    down, across = (axis.ravel() for axis in np.indices((size, size)) - (size - 1) / 2)
    theta = angles[:, None]
    shadow = cells_for_pixel * (across * np.cos(theta) + down * np.sin(theta)) + centre
    cell, share = np.divmod(shadow, 1)
    rays = (cell + cells * np.arange(len(angles))[:, None]).astype(int).ravel()
    pixels = np.tile(np.arange(size**2), 2 * len(angles))
    entries = np.append(1 - share, share), (np.append(rays, rays + 1), pixels)
    return scipy.sparse.csr_array(entries, shape=(cells * len(angles), size**2))


def _with_solution(A: Entries, seed: int) -> Problem:
    x = np.random.default_rng(seed + 1).standard_normal(int(A.shape[1]))
    return Problem(A, A @ x, x)
