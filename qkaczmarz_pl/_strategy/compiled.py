"""Keep the compiled runs of recent calls, so that repeating a call compiles nothing."""

import hashlib
import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar, cast

from .._api.arguments import Arguments
from .._problem.matrix import Matrix, check_entries
from .._problem.stencil import Stencil
from ..preparation._rows import CircuitRows

_F = TypeVar("_F", bound=Callable[..., object])


def remembered(function: _F, given: Arguments, matrix: Matrix, *extras: object) -> _F:
    """The function that an equal call has made before, or else this one. It must take b as an argument.

    Calls are equal by their contents, so an array that the user has changed since is a new call. A user's own
    circuits have no contents to compare.
    """
    if isinstance(given.A, CircuitRows) or not isinstance(given.prep, str | None):
        return function
    A = given.A if isinstance(given.A, Stencil) else check_entries(given.A)
    rest = {name: value for name, value in vars(given).items() if name not in ("A", "b", "device")}
    try:
        key = hashlib.sha256(pickle.dumps((A, matrix.shape, rest, extras))).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        return function
    slot = _slot(key)
    slot[:] = slot or [function]
    return cast(_F, slot[0])


@lru_cache(maxsize=8)
def _slot(key: bytes) -> list[Callable[..., object]]:
    return []
