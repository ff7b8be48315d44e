"""Keep the compiled runs of recent calls, so that repeating a call compiles nothing."""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar, cast

from .._operators import LinearMap
from .._running.options import Options

_F = TypeVar("_F", bound=Callable[..., object])


def remembered(function: _F, A: LinearMap, options: Options, *extras: object) -> _F:
    """The function that an equal call has made before, or else this one. It must take b as an argument.

    Calls are equal by their contents, so an array that the user has changed since is a new call. A user's own
    circuits have no contents to compare.
    """
    if A.contents is None or not isinstance(options.prep, str | None):
        return function
    call = A.contents, replace(options, device="default.qubit"), extras
    try:
        key = hashlib.sha256(pickle.dumps(call)).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        return function
    slot = _slot(key)
    if not slot:
        slot.append(function)
    return cast(_F, slot[0])


@lru_cache(maxsize=8)
def _slot(key: bytes) -> list[Callable[..., object]]:
    return []
