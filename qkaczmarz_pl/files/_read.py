"""Open a file, tell its format, and put the file's name on whatever goes wrong."""

import gzip
import io
import os
import zlib
from dataclasses import replace
from tokenize import TokenError
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np

from .._support.limits import MAX_TEXT_BYTES
from ._delimited import read_delimited
from ._matrix_market import is_matrix_market, read_matrix_market
from ._numpy import read_npy, read_npz
from ._table import Dialect, Entries, SystemFile, Table, Unreadable
from ._text import read_lines

_Path = str | os.PathLike[str]
_DAMAGED = (EOFError, KeyError, RuntimeError, TokenError, TypeError, ValueError, BadZipFile, zlib.error)


def read_matrix(
    path: _Path,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
) -> Entries:
    """The matrix in a file, as a two-dimensional NumPy array or a SciPy CSR array.

    The keywords are for text files, and are needed only where a file is ambiguous.

    Args:
        delimiter: The character between cells. " " stands for any run of white space.
        decimal: "." or ",".
        encoding: A codec's name, such as "cp1251".
        skip: How many lines at the top to leave out.
    """
    return _read(path, Dialect(delimiter, decimal, encoding, skip)).values


def read_system(
    a_path: _Path,
    b_path: _Path | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
) -> SystemFile:
    """A and b from two files, or from one whose last column is b. The keywords are those of `read_matrix`."""
    dialect = Dialect(delimiter, decimal, encoding, skip)
    table = _read(a_path, dialect)
    A, names, notes = table.values, table.names, [f"{a_path}: {note}" for note in table.notes]
    b: Entries
    b_name = None
    if b_path is not None:
        other = _read(b_path, replace(dialect, continental=table.continental))
        b = other.values if other.b is None else other.b
        notes += [f"{b_path}: {note}" for note in other.notes]
    elif table.b is not None:
        b = table.b
    elif A.shape[1] > 1:
        A, b = A[:, :-1], A[:, [-1]]
        names, b_name = (names[:-1], names[-1]) if names else (None, None)
    else:
        raise ValueError(
            f"{a_path}: it has one column, so none is left for A once b is taken: give b's file too"
        )
    if sorted(b.shape) != [1, A.shape[0]]:
        hint = ", or pass --decimal , if it has decimal commas" if b.shape == (A.shape[0], 2) else ""
        raise ValueError(
            f"{b_path or a_path}: b has {b.shape[0]} rows and {b.shape[1]} columns, but A has {A.shape[0]} "
            f"rows: give one number for each{hint}"
        )
    return SystemFile(
        A, np.ravel(b if isinstance(b, np.ndarray) else b.toarray()), names, b_name, tuple(notes)
    )


def _read(path: _Path, dialect: Dialect) -> Table:
    try:
        with open(path, "rb") as file:
            stream: Any = file if file.seekable() else io.BytesIO(_bounded(file))
            if _starts_with(stream, b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=stream)
            return _parse(stream, dialect)
    except Unreadable as error:
        raise ValueError(f"{path}{'' if error.line is None else f', line {error.line}'}: {error}") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot read it: {error.strerror or error}") from None
    except _DAMAGED as error:
        raise ValueError(f"{path}: it is truncated or damaged ({' '.join(str(error).split())})") from None


def _parse(stream: IO[bytes], dialect: Dialect) -> Table:
    if _starts_with(stream, b"\x93NUMPY"):
        return Table(read_npy(stream))
    if _starts_with(stream, b"PK\x03\x04") or _starts_with(stream, b"PK\x05\x06"):
        return read_npz(stream)
    lines = read_lines(_bounded(stream), dialect.encoding)
    return read_matrix_market(lines) if is_matrix_market(lines) else read_delimited(lines, dialect)


def _starts_with(stream: IO[bytes], magic: bytes) -> bool:
    found = stream.read(len(magic))
    stream.seek(0)
    return found == magic


def _bounded(stream: IO[bytes]) -> bytes:
    """All of the stream, if it is within the limit. A plain file's size is known without reading it."""
    size = os.fstat(stream.fileno()).st_size if isinstance(stream, io.BufferedReader) else 0
    if size > MAX_TEXT_BYTES or len(data := stream.read(MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise Unreadable(
            f"it is too large: the limit for text is {MAX_TEXT_BYTES >> 20} MiB. Save it as .npy or .npz"
        )
    return data
