"""Warnings that point at the user's own line."""

import warnings
from sys import _getframe

_OURS = __name__.partition(".")[0], "functools"  # which stands between us and a cached property


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, so that each call site in a program is heard."""
    frame = _getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
