"""Changes of the unknowns, x = T y, that make a matrix better conditioned. They take only passes over it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum, auto

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, diags_array

from .._support.arrays import EPSILON, Entries, dense, positive_or
from .._support.caching import cached_property
from .matrix import row_norms
from .reduction import Reduction, diagonal, substituted
from .spectrum import KRYLOV_WORK, LONG_KRYLOV_WORK, Spectrum, estimate, spectrum

_BALANCING_WORK = 2**28  # entries touched, which takes about a second
_MAX_ROUNDS = 200  # of balancing, which may converge very slowly
_EARLY_ROUNDS = 10  # in which no factor can run far away
_RUNAWAY = 1e8  # in a squared factor, after those rounds: it would cost x four digits
_BALANCED = 0.01  # far finer than the powers of two that the factors are rounded to
_MAX_FILL = 4  # times the stored entries, for centring a sparse matrix
_SMALL = 2**20  # entries up to which filling in does not matter
EVEN = 1.5  # the ratio of lengths that a power of two could not improve
_ALIGNED = 0.8  # the cosine from which two columns share enough to be worth centring


class Change(StrEnum):
    PRECONDITIONED = auto()
    SCALED = auto()
    CENTRED = auto()
    SKETCHED = "preconditioned by a classical sketch"


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(Reduction):
    """The matrix A·T, with T as `right`. Its rows count with `weights`.

    Attributes:
        frees_rows: Whether scaling the rows leaves the answer alone, as it does in a consistent system.
        noise: Entry by entry, a bound on the rounding error of the data, seen through T. None for T = 1.
        known: Bounds on the singular values of `matrix`, which spare their search.
        floor: Without `noise`, the singular value of the weighted matrix up to which all is rounding error.
        is_estimated: Whether the spectrum is estimated even where an SVD could find it.
        tilt: If T keeps x out of a null space, the share of x that may lie in it all the same.
    """

    frees_rows: bool
    noise: Entries | None = None
    changes: tuple[Change, ...] = ()
    known: Spectrum | None = None
    is_estimated: bool = False
    floor: float = 0.0
    tilt: float = 0.0

    @staticmethod
    def plain(matrix: Entries, frees_rows: bool) -> Scaling:
        return Scaling(matrix, right=diagonal(np.ones(matrix.shape[1])), frees_rows=frees_rows)

    def through(self, right: csr_array, change: Change) -> Scaling:
        noise = (EPSILON * abs(self.matrix) if self.noise is None else self.noise) @ abs(right)
        changes = self.changes if change in self.changes else (*self.changes, change)
        whole = self.then(substituted(self.matrix, right))
        return Scaling(**vars(whole), frees_rows=self.frees_rows, noise=noise, changes=changes)

    @property
    def label(self) -> str:
        return " and ".join(self.changes)

    @property
    def condition(self) -> float:
        return self.spectrum.largest / self.spectrum.smallest

    @cached_property
    def weights(self) -> np.ndarray:
        norms = row_norms(self.matrix)
        return 1 / positive_or(norms if self.frees_rows else np.full(len(norms), norms.max()), 1.0)

    @cached_property
    def weighted(self) -> Entries:
        return diags_array(self.weights) @ self.matrix

    @cached_property
    def spectrum(self) -> Spectrum:
        """What a change of the unknowns lifts out of rounding error does not add to the rank."""
        if self.known is not None:
            smallest, largest, rank, _ = self.known
            return Spectrum(smallest * self.weights.min(), largest * self.weights.max(), rank)
        if self.is_estimated:
            return estimate(self.weighted, KRYLOV_WORK)
        return spectrum(self.weighted, self.rounding_floor)

    @cached_property
    def rounding_floor(self) -> float:
        """The singular value of the weighted matrix up to which all is rounding error."""
        return self.floor if self.noise is None else 8 * norm_bound(diags_array(self.weights) @ self.noise)

    @cached_property
    def doubt(self) -> float:
        """By how much the least singular value is put too high. It is infinite if nothing can tell."""
        if (found := self.spectrum).is_settled:
            return 1.0
        longer = (
            found if self.is_estimated else estimate(self.weighted, LONG_KRYLOV_WORK, self.rounding_floor)
        )
        return found.smallest / longer.smallest if longer.is_settled else np.inf

    def estimated(self) -> Scaling:
        return replace(with_even_columns(self), is_estimated=True)

    @cached_property
    def difficulty(self) -> float:
        """‖A‖_F/σ_min. Kaczmarz's steps grow with its square."""
        return float(np.linalg.norm(row_norms(self.weighted)) or 1.0) / self.spectrum.smallest


def rescalings(scaling: Scaling) -> Iterator[Scaling]:
    """Candidates for a better scaling. Each can also be worse, so only the spectrum can choose."""
    yield (even := with_even_columns(scaling))
    if scaling.frees_rows and even.changes != scaling.changes:
        yield (even := balanced(scaling))
    constant = constant_column(scaling.matrix)
    if _may_fill(scaling.matrix) and scaling.matrix.shape[1] > 1:
        if constant is not None:
            yield with_even_columns(centred := _centred(scaling, constant, np.ones(len(scaling.weights))))
            yield from [balanced(centred)] if scaling.frees_rows else []
        if (pivot := _common_column(even.weighted)) is not None and (scaling.frees_rows or constant is None):
            centred = _centred(even, pivot, even.weights)
            yield balanced(centred) if scaling.frees_rows else with_even_columns(centred)


def balanced(scaling: Scaling, rounds: int = _MAX_ROUNDS) -> Scaling:
    """Rows and columns brought to one length in turn, after Sinkhorn and Knopp."""
    even = with_even_columns(scaling)
    squares = abs(even.weighted) ** 2
    columns, share = np.ones(squares.shape[1]), squares.shape[0] / squares.shape[1]
    early = columns
    for number in range(min(rounds, _BALANCING_WORK // max(1, squares.size))):
        sums = columns * (squares.T @ (1 / positive_or(squares @ columns, 1.0))) / share
        columns = np.clip(columns / positive_or(sums, 1.0), 1e-60, 1e60)
        if abs(sums[sums > 0] - 1).max(initial=0) < _BALANCED:
            break
        if number < _EARLY_ROUNDS:
            early = columns
    else:
        # A tall matrix may have a column in too few rows to get its share. Its factor then grows without end.
        if share > 1 and (columns / early).max() > _RUNAWAY * (columns / early).min():
            columns = early
    return even.through(_powers_of_two(np.sqrt(columns)), Change.SCALED)


def constant_column(matrix: Entries) -> int | None:
    """The first column whose entries are all one number other than zero."""
    first = dense(matrix[[0]])[0]
    candidates = np.flatnonzero((first != 0) & (first == dense(matrix[[-1]])[0]))
    if not isinstance(matrix, np.ndarray):
        counts = np.bincount(matrix.tocsr().indices, minlength=len(first))
        candidates = candidates[counts[candidates] == matrix.shape[0]]
    is_constant = (dense(matrix[:, candidates]) == first[candidates]).all(axis=0)
    return int(candidates[is_constant][0]) if is_constant.any() and matrix.shape[0] > 1 else None


def norm_bound(matrix: Entries) -> float:
    """At least the spectral norm, and equal to it for a diagonal matrix."""
    sizes = abs(matrix)
    by_sums = np.sqrt(sizes.sum(axis=0).max()) * np.sqrt(sizes.sum(axis=1).max())
    return float(min(by_sums, np.hypot.reduce(row_norms(sizes))))


def with_even_columns(scaling: Scaling) -> Scaling:
    """Columns of one length. Where they nearly are, nothing is done."""
    lengths = row_norms(scaling.weighted.T)
    if not lengths.any() or lengths.max() <= EVEN * lengths[lengths > 0].min():
        return scaling
    return scaling.through(_powers_of_two(lengths.max() / positive_or(lengths, lengths.max())), Change.SCALED)


def _centred(scaling: Scaling, pivot: int, weights: np.ndarray) -> Scaling:
    """Take from every other column its part along the pivot. For a constant pivot, that is its mean."""
    size, weighted = scaling.matrix.shape[1], diags_array(weights) @ scaling.matrix
    column = dense(weighted[:, [pivot]])[:, 0]
    direction = column.conj() / abs(column).max()
    means = direction @ weighted / (direction @ column) * (np.arange(size) != pivot)
    shear = csr_array((-means, (np.full(size, pivot), np.arange(size))), shape=(size, size))
    return scaling.through(shear + scipy.sparse.eye_array(size), Change.CENTRED)


def _common_column(matrix: Entries) -> int | None:
    """A column that the others mostly follow, as when all were shifted or one row outweighs the rest."""
    unit = matrix @ diags_array(1 / positive_or(row_norms(matrix.T), 1.0))
    cosines = abs(unit[:, [0]].T.conj() @ unit)
    common = dense(unit[:, [int(np.argsort(dense(cosines)[0])[-2])]])[:, 0]
    for _ in range(3):
        common = unit @ (unit.T.conj() @ common)
        common /= np.linalg.norm(common) or 1.0
    along = abs(unit.T.conj() @ common)
    return int(np.argmax(along)) if np.sort(along)[-2] > _ALIGNED else None


def _may_fill(matrix: Entries) -> bool:
    return bool(matrix.shape[0] * matrix.shape[1] <= max(_SMALL, _MAX_FILL * matrix.size))


def _powers_of_two(factors: np.ndarray) -> csr_array:
    """They scale without rounding."""
    return diags_array(np.exp2(np.round(np.log2(factors))), format="csr")
