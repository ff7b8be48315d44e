"""Backward Euler over a whole interval, as one system whose first axis is time."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Scalar
from .parts import Part, scaled
from .source import Piece, Source, WallValues
from .stencil import Stencil, assembled, body_of
from .taps import Body
from .walls import DIRICHLET


@dataclass(frozen=True, eq=False, init=False, repr=False)
class IntervalSource(Source):
    """The b of `evolution`: the start at the first instant, and the step times the source at every instant.

    Stored pickles name this class, so it must stay here.
    """

    _grid: tuple[int, ...]
    _start: Piece
    _steady: Piece

    def __init__(
        self, grid: tuple[int, ...], start: Piece, source: Piece, step: Scalar, walls: WallValues
    ) -> None:
        super().__init__()
        vars(self).update(
            walls={(axis + 1, side): value for (axis, side), value in walls.items()},
            _grid=grid,
            _start=start._replace(instants=(0,)),
            _steady=source._replace(instants=(None,), factor=step),
        )

    def __repr__(self) -> str:
        return f"Source(<the start and the source of an evolution on the grid {self._grid}>)"

    @property
    def _pieces(self) -> tuple[Piece, ...]:
        return self._start, self._steady

    def _check_grid(self, grid: tuple[int, ...]) -> None:
        if grid != self._grid:
            raise ValueError(
                f"evolution made this Source for the grid {self._grid}, but A has {grid}. Pass the A and "
                "the b of one call."
            )


def interval_stencil(L: Stencil, step: Scalar, times: int) -> Stencil:
    """(1 + step·L) u[n] − u[n − 1], with nothing before the first instant."""
    space = body_of(L)
    grid = (times, *space.grid)
    difference = np.reshape([-1.0, 1.0, 0.0], (3, *[1] * len(space.grid)))
    in_space = [Part(weights[None], layers) for weights, layers in scaled(space.parts, step, space.grid)]
    body = Body((), grid, ((DIRICHLET, DIRICHLET), *space.boundary), has_time=True)
    return assembled(body, [Part(difference), *in_space])
