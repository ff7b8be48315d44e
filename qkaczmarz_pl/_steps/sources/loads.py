"""What each step on a level loads of a source: its β as a tensor train, cut to what x can feel."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._gates import trains
from ..._gates.trains import Train
from ..._support.arrays import Array, wires_for
from ..levels.frames import Frame
from ..levels.grid_gates import root_bases
from ..levels.grid_kernel import axis_places
from ..levels.pyramid import Colour
from .field import Bits, Field, Place, index_bits
from .function import Sampled, unresolved

_MAX_BOND = 64  # past it one wire of a state takes ten thousand CNOTs
_MAX_CELLS = 2**17  # on one axis, to which the sampled polynomials are carried in milliseconds
_ROUGHLY = 0.01  # of the allowed error: enough for a β of which only the size is wanted


class Load(NamedTuple):
    """β over the windows and the roots, and for each kind of window the change from its rows to the roots."""

    train: Train
    bases: np.ndarray

    def by_kind(self, colour: Colour) -> list[Array]:
        """As the kernel takes it."""
        values = trains.written_out(self.train).reshape(*(frame.windows for frame in colour.frames), -1)
        parts = [values[colour.windows_of(own)].reshape(-1, values.shape[-1]) for own in colour.axis_kinds]
        triples = zip(parts, self.bases, colour.kinds, strict=True)
        return [part @ basis[:, : len(kind.rows)].conj() for part, basis, kind in triples]


class _Stretch(NamedTuple):
    """Windows of one kind on the first axes, named by the bits of their index, and a sum under each bump."""

    bits: Bits
    kinds: tuple[int, ...]
    sums: np.ndarray

    @property
    def gain(self) -> float:
        """The factor by which a norm grows, from one of these windows to all of them."""
        return math.sqrt(2 ** self.bits.count(None))


def whole_load(field: Field, colour: Colour) -> Load:
    """With nothing cut, and in the rows' own basis."""
    bases = _identities(colour)
    return Load(_train(field, colour, bases, 0.0), bases)


def cut_loads(field: Field, colours: Sequence[Colour], share: float) -> tuple[list[Load | None], float]:
    """Each step's load, or None if it has none, and the largest norm of a β. That is at most ‖x‖.

    All that is cut comes to `share` of that norm: a third for dropping loads, a third for rounding the
    others, and a third for the quadrature.
    """
    sizes = np.array([_size(field, colour) for colour in colours])
    largest = max(
        _norm(field, colour) for colour, size in zip(colours, sizes, strict=True) if 4 * size >= sizes.max()
    )
    allowed = share * largest / math.sqrt(3)
    finer: list[list[Sampled]] = [[] for _ in colours]
    for function in field.functions:
        found = _finer_steps(function, colours, allowed)
        _check_quadrature(function, colours, found, allowed)
        for k, train in found.items():
            sizes[k] += trains.norm_of(train)
            finer[k].append(function)
    order = np.argsort(sizes)
    loaded = set(order[np.sqrt(np.cumsum(sizes[order] ** 2)) > allowed].tolist())
    each = allowed / math.sqrt(max(1, len(loaded)))
    loads = [_cut(field, colour, each, finer[k]) if k in loaded else None for k, colour in enumerate(colours)]
    return loads, largest


def _cut(field: Field, colour: Colour, allowed: float, finer: Sequence[Sampled]) -> Load:
    """`finer` are the functions that this step loads although its cells are finer than the sampled ones."""
    bases = root_bases(colour)
    train = _train(field, colour, bases, allowed / 4)
    for function in finer:
        train = trains.total([train, _on_finer_cells(function, colour, bases, allowed / 4)])
    train = trains.rounded(train, 3 * allowed / 4)
    if max(map(len, train)) > _MAX_BOND:
        raise ValueError(
            f"The Source is too rough to load on this grid: it takes bonds of {max(map(len, train))}, and "
            f"the limit is {_MAX_BOND}. Smooth its function, use fewer points, or raise tol."
        )
    return Load(train, bases)


def _finer_steps(function: Sampled, colours: Sequence[Colour], allowed: float) -> dict[int, Train]:
    """The function's β in the steps below the sampled cells, down to where there is nothing left to load.

    Each finer level has a quarter as much at the most, so together they have a quarter of the last one's.
    A start has half as much, so there they have 1/√3 of it.
    """
    if function.is_exact:
        return {}
    if not any(function.reaches(colour.levels, is_check=True) for colour in colours):
        raise unresolved("the stencil's levels are too fine to be sampled, since its centre weight dominates")
    rest = 1 / math.sqrt(3) if 0 in function.piece.instants else 1 / 4
    finer: dict[int, Train] = {}
    sizes: list[float] = []
    for levels in sorted({colour.levels for colour in colours}, reverse=True):
        steps = {k: colour for k, colour in enumerate(colours) if colour.levels == levels}
        if function.reaches(levels):
            sizes = [_size_of(_of_function(function, colour)) for colour in steps.values()]
            continue
        if rest * np.linalg.norm(sizes) <= allowed:
            break
        if (
            max(frame.cells for colour in steps.values() for frame in function.own(colour.frames))
            > _MAX_CELLS
        ):
            raise unresolved("x depends on finer cells than can be sampled")
        for k, colour in steps.items():
            finer[k] = _on_finer_cells(function, colour, _identities(colour), allowed * _ROUGHLY)
        sizes = [trains.norm_of(finer[k]) for k in steps]
    return finer


def _check_quadrature(
    function: Sampled, colours: Sequence[Colour], finer: dict[int, Train], allowed: float
) -> None:
    """It must agree with one on cells that are twice as wide."""
    if function.is_exact:
        return
    differences = []
    for colour in colours:
        if function.reaches(colour.levels, is_check=True):
            pairs = zip(
                _of_function(function, colour), _of_function(function, colour, is_check=True), strict=True
            )
            differences.append(_size_of([(stretch, beta - check) for (stretch, beta), (_, check) in pairs]))
    for k, train in finer.items():
        check = _on_finer_cells(
            function, colours[k], _identities(colours[k]), allowed * _ROUGHLY, is_check=True
        )
        differences.append(trains.distance(train, check))
    if np.linalg.norm(differences) > allowed:
        raise unresolved("its sums change as the quadrature is refined, as for a narrow peak or a fast wave")


def _size(field: Field, colour: Colour) -> float:
    """At least the norm of β, and quick to find."""
    size = trains.norm_of(_of_terms(field, colour, _identities(colour))) if field.terms else 0.0
    return size + sum(_size_of(_of_function(function, colour)) for function in _reaching(field, colour))


def _size_of(parts: Sequence[tuple[_Stretch, np.ndarray]]) -> float:
    """At least the norm of a β that is the sum of these parts."""
    return sum(stretch.gain * float(np.linalg.norm(beta)) for stretch, beta in parts)


def _norm(field: Field, colour: Colour) -> float:
    """Where β is a sum, its parts may cancel."""
    is_sum = bool(field.terms) + len(field.functions) > 1 or any(f.piece.instants for f in field.functions)
    return trains.norm_of(whole_load(field, colour).train) if is_sum else _size(field, colour)


def _identities(colour: Colour) -> np.ndarray:
    size = 2 ** wires_for(max(len(kind.rows) for kind in colour.kinds))
    return np.array([np.eye(size)] * len(colour.kinds))


def _reaching(field: Field, colour: Colour) -> list[Sampled]:
    """The functions that were sampled on cells as fine as this step's."""
    return [function for function in field.functions if function.reaches(colour.levels)]


def _train(field: Field, colour: Colour, bases: np.ndarray, allowed: float) -> Train:
    parts = [
        part for function in _reaching(field, colour) for part in _of_function(function, colour, bases=bases)
    ]
    of_functions = [
        trains.after_bits(
            stretch.bits, trains.of_array(beta, len(bases[0]), allowed / len(parts) / stretch.gain)
        )
        for stretch, beta in parts
    ]
    return trains.total([_of_terms(field, colour, bases), *of_functions])


def _of_function(
    function: Sampled, colour: Colour, is_check: bool = False, bases: np.ndarray | None = None
) -> list[tuple[_Stretch, np.ndarray]]:
    """Its β as a sum of parts. Each has a stretch of time, if there is any, and is flat on the other axes."""
    frames = function.own(colour.frames)
    sums = np.asarray(function.coefficients(colour.levels, is_check))
    for axis, frame in enumerate(frames):
        sums = np.moveaxis(_bump_sums(frame, np.moveaxis(sums, axis, -1)), -2, axis)
    sums = sums.reshape(*sums.shape[: len(frames)], -1)
    bases = _identities(colour) if bases is None else bases
    parts = []
    for stretch in _stretches(colour, function.piece.instants):
        by_kind = list(_to_roots(colour, bases, stretch))
        beta = np.zeros((*sums.shape[:-1], len(bases[0])), np.result_type(sums, *(own for _, own in by_kind)))
        for kinds, to_roots in by_kind:
            windows = function.own(colour.windows_of(kinds))
            beta[windows] = sums[windows] @ to_roots.T
        parts.append((stretch, beta.ravel()))
    return parts


def _on_finer_cells(
    function: Sampled, colour: Colour, bases: np.ndarray, allowed: float, is_check: bool = False
) -> Train:
    """The function's β, from the polynomials of the sampled cells. The axes take their sums one by one."""
    frames = function.own(colour.frames)
    factors = function.factors(colour.levels, is_check)
    all_sums = [
        _bump_sums(frame, factor.swapaxes(1, 2)) for frame, factor in zip(frames, factors, strict=True)
    ]
    cases = [
        (stretch, *case)
        for stretch in _stretches(colour, function.piece.instants)
        for case in _to_roots(colour, bases, stretch)
    ]
    parts = []
    for stretch, kinds, to_roots in cases:
        cores = []
        earlier = np.eye(1)  # the bond also names a bump of each earlier axis
        for axis_sums, windows in zip(all_sums, function.own(colour.windows_of(kinds)), strict=True):
            sums = np.zeros_like(axis_sums)
            sums[:, :, windows] = axis_sums[:, :, windows]
            core = np.einsum("ef,lrwb->elwfbr", earlier, sums)
            cores.append(core.reshape(len(earlier) * len(sums), sums.shape[2], -1))
            earlier = np.eye(len(earlier) * sums.shape[3])
        train = trains.of_long_cores([*cores, to_roots.T[:, :, None]], allowed / len(cases) / stretch.gain)
        parts.append(trains.after_bits(stretch.bits, train))
    return trains.total(parts)


def _of_terms(field: Field, colour: Colour, bases: np.ndarray) -> Train:
    width = sum(wires_for(frame.windows) for frame in colour.frames)
    parts = [
        trains.product(stretch.bits, term.value * to_roots[:, 0])
        for term in field.terms
        for stretch in _stretches(colour, term.place)
        for _, to_roots in _to_roots(colour, bases, stretch)
    ]
    return trains.total(parts or [trains.product([0] * width, np.zeros(len(bases[0])))])


def _bump_sums(frame: Frame, coefficients: np.ndarray) -> np.ndarray:
    """From an axis's coefficients, on the last axis of an array, to [window][the sum under each bump]."""
    sums = np.zeros((*coefficients.shape[:-1], frame.windows, len(frame.rows)), coefficients.dtype)
    for kind in frame.kinds:
        windows = coefficients[..., axis_places(frame, kind)[0]]
        sums[..., frame.windows_of(kind), :] = windows @ frame.bumps(kind)[0].T
    return sums


def _to_roots(
    colour: Colour, bases: np.ndarray, stretch: _Stretch
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """For each kind of window in a stretch, the matrix from the later axes' sums to β on the roots."""
    for kinds, kind, basis in zip(colour.axis_kinds, colour.kinds, bases, strict=True):
        if kinds[: len(stretch.kinds)] == stretch.kinds:
            to_roots = basis[:, : len(kind.mix)] @ kind.mix
            yield kinds, stretch.sums @ to_roots.reshape(len(basis), len(stretch.sums), -1)


def _stretches(colour: Colour, places: Sequence[Place]) -> Iterator[_Stretch]:
    """The value 1 at these places of the first axes, as a sum of stretches."""
    for choice in product(*map(_axis_stretches, colour.frames, places)):
        bits = [bit for own in choice for bit in own.bits]
        kinds = tuple(kind for own in choice for kind in own.kinds)
        yield _Stretch(bits, kinds, reduce(np.kron, [own.sums for own in choice], np.ones(1)))


def _axis_stretches(frame: Frame, place: Place) -> list[_Stretch]:
    """The same on one axis. Each section is taken whole, and then corrected in a first window that is cut."""
    width = wires_for(frame.windows)
    if isinstance(place, int):
        window, values = frame.at_point(place)
        return [_Stretch(index_bits(window, width), (frame.kind_of(window),), values)]
    factors = np.array(place or [1.0])

    def stretch(bits: Bits, kind: int, sign: int = 1) -> _Stretch:
        values = (
            frame.constant_one(frame.window) * factors[frame.layers_in(kind) * len(factors) // frame.layers]
        )
        return _Stretch(bits, (kind,), sign * frame.bumps(kind)[0] @ values)

    named = wires_for(frame.sections)
    found = []
    for section in range(frame.sections):
        first = section * frame.section_length
        inner = frame.kind_of(first + frame.is_marked)
        found.append(stretch(index_bits(section, named) + index_bits(None, width - named), inner))
        if frame.is_marked:
            found.append(stretch(index_bits(first, width), inner, sign=-1))
            found.append(stretch(index_bits(first, width), frame.kind_of(first)))
    return found
