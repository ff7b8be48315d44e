"""What the readers take and return, and how they complain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.limits import MAX_ENTRIES, MAX_FILE_SIDE


@dataclass(frozen=True)
class Dialect:
    """How a text file is written. What is None is worked out from the file.

    `continental` says that a companion file had semicolons or decimal commas. One column of numbers
    cannot show that by itself.
    """

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    continental: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """One file's matrix. `b` is set only by an archive that holds both sides of a system."""

    values: Any
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    b: np.ndarray | None = None
    continental: bool = False


@dataclass(frozen=True, eq=False)
class SystemFile:
    """A system read from one file or two.

    Attributes:
        A: A NumPy array, or a SciPy CSR array if the file is sparse.
        b: The right-hand side.
        names: The names of A's columns, if the file has a header.
        b_name: The name of b's column, if it has one.
        notes: What was left out besides a header and blank lines, such as a title.
    """

    A: Any
    b: np.ndarray
    names: tuple[str, ...] | None = None
    b_name: str | None = None
    notes: tuple[str, ...] = ()


class Unreadable(ValueError):
    """A fault in a file's content. The caller adds the file's name."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


def check_declared(shape: tuple[int, ...], entries: int, line: int | None = None) -> None:
    """Refuse a declared size that is empty or past the limits, before anything is allocated for it."""
    described = " x ".join(f"{length:,}" for length in shape)
    if min(shape, default=1) < 1:
        raise Unreadable(f"the shape {described} is empty", line)
    if entries > MAX_ENTRIES or max(shape, default=0) > MAX_FILE_SIDE:
        raise Unreadable(
            f"the declared shape {described} with {entries:,} entries is too large: the limits are "
            f"{MAX_FILE_SIDE:,} a side and {MAX_ENTRIES:,} entries",
            line,
        )


def quoted(text: str) -> str:
    """A piece of a file, short and on one line."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
