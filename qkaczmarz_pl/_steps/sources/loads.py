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
from ..levels.grid_gates import by_window, of_kind, root_bases
from ..levels.grid_kernel import LevelKernel
from ..levels.pyramid import Colour, Frame
from ..levels.splines import degrees
from .field import Field, Term, index_bits, unresolved

_MAX_BOND = 64  # past it one wire of a state takes ten thousand CNOTs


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
    _check_resolved(field, colours, allowed)
    order = np.argsort(sizes)
    loaded = set(order[np.sqrt(np.cumsum(sizes[order] ** 2)) > allowed].tolist())
    each = allowed / math.sqrt(max(1, len(loaded)))
    return [_cut(field, colour, each) if k in loaded else None for k, colour in enumerate(colours)], largest


def _cut(field: Field, colour: Colour, allowed: float) -> Load:
    bases = root_bases(colour)
    train = trains.rounded(_train(field, colour, bases, allowed / 4), 3 * allowed / 4)
    if max(map(len, train)) > _MAX_BOND:
        raise ValueError(
            f"The Source is too rough to load on this grid: it takes bonds of {max(map(len, train))}, and "
            f"the limit is {_MAX_BOND}. Smooth its function, use fewer points, or raise tol."
        )
    return Load(train, bases)


def _check_resolved(field: Field, colours: Sequence[Colour], allowed: float) -> None:
    """Two quadratures must agree, and the levels that neither reaches must have nothing left to load."""
    if field.is_exact:
        return
    checked = [colour for colour in colours if field.reaches(colour.levels, is_check=True)]
    if not checked:
        raise unresolved("the stencil's levels are too fine to be sampled, since its centre weight dominates")
    differences = [
        np.linalg.norm(_of_function(field, colour) - _of_function(field, colour, is_check=True))
        for colour in checked
    ]
    if np.linalg.norm(differences) > allowed:
        raise unresolved("its sums change as the quadrature is refined, as for a narrow peak or a fast wave")
    finest = next(colour.levels for colour in colours if field.reaches(colour.levels))
    sizes = [np.linalg.norm(_of_function(field, colour)) for colour in colours if colour.levels == finest]
    # Each finer level has a quarter as much at the most, so together they have a quarter of this.
    if finest != colours[0].levels and np.linalg.norm(sizes) > 4 * allowed:
        raise unresolved("x depends on finer cells than can be sampled")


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
    return by_window(
        [part @ basis[:, : part.shape[1]].T for part, basis in zip(beta, bases, strict=True)], colour
    ).ravel()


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
    one = np.tile(np.eye(degrees(frame.level))[0] * math.sqrt(2**frame.level), frame.window)
    inner = frame.bumps(False)[0] @ one
    if not frame.is_marked:
        return [(None, False, inner)]
    return [(None, False, inner), (0, False, -inner), (0, True, frame.bumps(True)[0] @ one)]
