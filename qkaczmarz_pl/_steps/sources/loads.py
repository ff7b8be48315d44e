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
from ..levels.grid_gates import by_window, of_kind, on_roots, root_bases
from ..levels.grid_kernel import LevelKernel, axis_places
from ..levels.pyramid import Colour
from .field import Field, Term, index_bits, unresolved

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
        parts = [values[of_kind(colour, cuts)].reshape(-1, values.shape[-1]) for cuts in colour.cuts]
        triples = zip(parts, self.bases, colour.kinds, strict=True)
        return [part @ basis[:, : len(kind.rows)].conj() for part, basis, kind in triples]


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
    finer = _finer_steps(field, colours, allowed)
    _check_quadrature(field, colours, finer, allowed)
    for k, train in finer.items():
        sizes[k] += trains.norm_of(train)
    order = np.argsort(sizes)
    loaded = set(order[np.sqrt(np.cumsum(sizes[order] ** 2)) > allowed].tolist())
    each = allowed / math.sqrt(max(1, len(loaded)))
    loads = [
        _cut(field, colour, each, k in finer) if k in loaded else None for k, colour in enumerate(colours)
    ]
    return loads, largest


def _cut(field: Field, colour: Colour, allowed: float, is_finer: bool) -> Load:
    bases = root_bases(colour)
    train = _train(field, colour, bases, allowed / 4)
    if is_finer:
        train = trains.total([train, _on_finer_cells(field, colour, bases, allowed / 4)])
    train = trains.rounded(train, 3 * allowed / 4)
    if max(map(len, train)) > _MAX_BOND:
        raise ValueError(
            f"The Source is too rough to load on this grid: it takes bonds of {max(map(len, train))}, and "
            f"the limit is {_MAX_BOND}. Smooth its function, use fewer points, or raise tol."
        )
    return Load(train, bases)


def _finer_steps(field: Field, colours: Sequence[Colour], allowed: float) -> dict[int, Train]:
    """The function's β in the steps below the sampled cells, down to where there is nothing left to load.

    Each finer level has a quarter as much at the most, so together they have a quarter of the last one's.
    """
    if field.is_exact:
        return {}
    if not any(field.reaches(colour.levels, is_check=True) for colour in colours):
        raise unresolved("the stencil's levels are too fine to be sampled, since its centre weight dominates")
    finer: dict[int, Train] = {}
    sizes: list[float] = []
    for levels in sorted({colour.levels for colour in colours}, reverse=True):
        steps = {k: colour for k, colour in enumerate(colours) if colour.levels == levels}
        if field.reaches(levels):
            sizes = [float(np.linalg.norm(_of_function(field, colour))) for colour in steps.values()]
            continue
        if np.linalg.norm(sizes) <= 4 * allowed:
            break
        if max(frame.cells for colour in steps.values() for frame in colour.frames) > _MAX_CELLS:
            raise unresolved("x depends on finer cells than can be sampled")
        for k, colour in steps.items():
            finer[k] = _on_finer_cells(field, colour, _identities(colour), allowed * _ROUGHLY)
        sizes = [trains.norm_of(finer[k]) for k in steps]
    return finer


def _check_quadrature(
    field: Field, colours: Sequence[Colour], finer: dict[int, Train], allowed: float
) -> None:
    """It must agree with one on cells that are twice as wide."""
    if field.is_exact:
        return
    differences = [
        float(np.linalg.norm(_of_function(field, colour) - _of_function(field, colour, is_check=True)))
        for colour in colours
        if field.reaches(colour.levels, is_check=True)
    ]
    for k, train in finer.items():
        check = _on_finer_cells(field, colours[k], _identities(colours[k]), allowed * _ROUGHLY, is_check=True)
        differences.append(trains.distance(train, check))
    if np.linalg.norm(differences) > allowed:
        raise unresolved("its sums change as the quadrature is refined, as for a narrow peak or a fast wave")


def _size(field: Field, colour: Colour) -> float:
    """At least the norm of β, and quick to find."""
    size = trains.norm_of(_of_terms(field, colour, _identities(colour))) if field.terms else 0.0
    return size + (
        float(np.linalg.norm(_of_function(field, colour))) if _has_function(field, colour) else 0.0
    )


def _norm(field: Field, colour: Colour) -> float:
    """The function and the other terms may cancel."""
    if field.terms and field.has_function:
        return trains.norm_of(whole_load(field, colour).train)
    return _size(field, colour)


def _identities(colour: Colour) -> np.ndarray:
    size = 2 ** wires_for(max(len(kind.rows) for kind in colour.kinds))
    return np.array([np.eye(size)] * len(colour.kinds))


def _has_function(field: Field, colour: Colour) -> bool:
    return field.has_function and field.reaches(colour.levels)


def _train(field: Field, colour: Colour, bases: np.ndarray, allowed: float) -> Train:
    parts = [_of_terms(field, colour, bases)]
    if _has_function(field, colour):
        parts.append(trains.of_array(_of_function(field, colour, bases=bases), len(bases[0]), allowed))
    return trains.total(parts)


def _of_function(
    field: Field, colour: Colour, is_check: bool = False, bases: np.ndarray | None = None
) -> np.ndarray:
    """Its β, flat."""
    (beta,) = LevelKernel([colour], np.ones(1)).arranged(field.coefficients(colour.levels, is_check).ravel())
    bases = _identities(colour) if bases is None else bases
    return by_window(on_roots(beta, bases), colour).ravel()


def _on_finer_cells(
    field: Field, colour: Colour, bases: np.ndarray, allowed: float, is_check: bool = False
) -> Train:
    """The function's β, from the polynomials of the sampled cells. The axes take their sums one by one."""
    factors = field.factors(colour.levels, is_check)
    parts = []
    for cuts, kind, basis in zip(colour.cuts, colour.kinds, bases, strict=True):
        cores = []
        earlier = np.eye(1)  # the bond also names a bump of each earlier axis
        for factor, frame, is_cut, windows in zip(
            factors, colour.frames, cuts, of_kind(colour, cuts), strict=True
        ):
            bumps = frame.bumps(is_cut)[0]
            sums = np.zeros((len(factor), frame.windows, len(bumps), factor.shape[2]), factor.dtype)
            sums[:, windows] = bumps @ factor[:, axis_places(frame, is_cut)[0]]
            core = np.einsum("ef,lwbr->elwfbr", earlier, sums)
            cores.append(core.reshape(len(earlier) * len(factor), frame.windows, -1))
            earlier = np.eye(len(earlier) * len(bumps))
        to_roots = basis[:, : len(kind.mix)] @ kind.mix
        parts.append(trains.of_long_cores([*cores, to_roots.T[:, :, None]], allowed / len(bases)))
    return trains.total(parts)


def _of_terms(field: Field, colour: Colour, bases: np.ndarray) -> Train:
    widths = [wires_for(frame.windows) for frame in colour.frames]
    zero = trains.product([0] * sum(widths), np.zeros(len(bases[0])))
    parts = [part for term in field.terms for part in _of_term(term, colour, bases, widths)]
    return trains.total(parts or [zero])


def _of_term(term: Term, colour: Colour, bases: np.ndarray, widths: list[int]) -> Iterator[Train]:
    for choice in product(*map(_profile, colour.frames, term.place)):
        windows, cuts, sums = zip(*choice, strict=True)
        kind = colour.cuts.index(cuts)
        beta = term.value * colour.kinds[kind].mix @ reduce(np.kron, sums)
        yield trains.product(index_bits(windows, widths), bases[kind][:, : len(beta)] @ beta)


def _profile(frame: Frame, index: int | None) -> list[tuple[int | None, bool, np.ndarray]]:
    """One axis of a term, in parts: a window or all of them, whether a wall cuts it, and its bumps' sums."""
    if index is not None:
        window, values = frame.at_point(index)
        return [(window, frame.is_marked and window == 0, values)]
    one = frame.constant_one(frame.window)
    inner = frame.bumps(False)[0] @ one
    if not frame.is_marked:
        return [(None, False, inner)]
    return [(None, False, inner), (0, False, -inner), (0, True, frame.bumps(True)[0] @ one)]
