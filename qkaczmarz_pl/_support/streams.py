"""Keep what a compiled library prints out of the program's standard output."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDOUT = 1
_LOCK = threading.Lock()  # the descriptor belongs to the whole process


@contextmanager
def without_lines(unwanted: re.Pattern[bytes]) -> Iterator[None]:
    """Hold standard output back, and then pass on all but those lines. Other threads lose nothing."""
    with _LOCK, tempfile.TemporaryFile() as held:
        try:
            original = os.dup(_STDOUT)
        except OSError:  # a program without a console
            yield
            return
        if sys.stdout is not None:
            sys.stdout.flush()
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            _flush_c_streams()
            os.dup2(original, _STDOUT)
            held.seek(0)
            with open(original, "wb") as stdout:
                stdout.write(unwanted.sub(b"", held.read()))


def _flush_c_streams() -> None:
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
