"""What the readers take and return, and how they complain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from .._support.limits import MAX_ENTRIES, MAX_FILE_SIDE, MAX_TEXT_BYTES

Entries: TypeAlias = np.ndarray | scipy.sparse.csr_array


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
    sheet: str | int | None = None
    keep_totals: bool = False
    continental: bool = False

    def __post_init__(self) -> None:
        mark, decimal, skip = self.delimiter, self.decimal, self.skip
        if mark is not None and (len(mark) != 1 or mark in '"\r\n.+-' or mark.isalnum()):
            raise ValueError(f"delimiter must be one character that is no part of a number, not {mark!r}.")
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        if skip is not None and skip < 0:
            raise ValueError(f"skip must be at least 0, not {skip}.")


class Record(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    size: int  # with them


class Fault(NamedTuple):
    """A cell without a value. It matters only if its column is used."""

    row: int
    column: int
    is_missing: bool
    problem: str
    line: int | None


@dataclass(frozen=True, eq=False)
class Table:
    """One file's matrix. It is NaN in the columns of `text` and at the `faults`.

    Attributes:
        sides: The file's other arrays that could be b.
        target: b's column, if the format has one.
    """

    values: Entries
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    sides: Mapping[str, Entries] = field(default_factory=dict)
    continental: bool = False
    text: Mapping[int, list[str]] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()
    target: int | None = None
    is_text: bool = False


@dataclass(frozen=True, eq=False)
class SystemFile:
    """A system read from one file or two.

    Attributes:
        A: A NumPy array, or a SciPy CSR array if the file is sparse.
        b: The right-hand side.
        names: The names of A's columns, if the file has a header.
        b_name: The name of b's column, if it has one.
        notes: What was left out besides a header and blank lines, such as a title.
        target: The column or array that b came from, in words. None if b is a whole file.
        weights: Those of the rows, if a column was named for them.
    """

    A: Entries
    b: np.ndarray
    names: tuple[str, ...] | None = None
    b_name: str | None = None
    notes: tuple[str, ...] = ()
    target: str | None = None
    weights: np.ndarray | None = None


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


def check_unpacked(size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise Unreadable(
            f"it is too large: the limit is {MAX_TEXT_BYTES >> 20} MiB, unpacked. Save it as .npy or .npz"
        )


def quoted(text: str) -> str:
    """A piece of a file, short and on one line."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
