"""The two public readers, which put the file's name on whatever goes wrong."""

from __future__ import annotations

import os
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from lzma import LZMAError
from tarfile import TarError
from tokenize import TokenError
from zipfile import BadZipFile

import numpy as np

from .._support.arrays import dense
from . import _columns
from ._columns import Column, Design
from ._formats import parse
from ._table import Dialect, Entries, SystemFile, Table, Unreadable

_Path = str | os.PathLike[str]
_DAMAGED = (EOFError, KeyError, RuntimeError, TokenError, TypeError, ValueError, OverflowError)
_DAMAGED_PACKING = (BadZipFile, LZMAError, TarError, zlib.error)


def read_matrix(
    path: _Path,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    triplets: bool = False,
    columns: Sequence[Column] | None = None,
    keep_totals: bool = False,
) -> Entries:
    """Read the matrix in a file, as a two-dimensional NumPy array or a SciPy CSR array.

    Columns of text are left out, with a warning. The first four keywords are for text files, and are needed
    only where a file is ambiguous.

    Args:
        delimiter: The character between cells. " " stands for any run of white space.
        decimal: "." or ",".
        encoding: A codec's name, such as "cp1251".
        skip: How many lines at the top to leave out.
        sheet: A workbook's sheet, by name or by number from 1.
        triplets: Read each line as the row, the column and the value of one entry.
        columns: The columns to take, by name or by number from 1.
        keep_totals: Keep the rows that are labelled as totals or means, and hold them.
    """
    table = _read(path, Dialect(delimiter, decimal, encoding, skip, sheet, keep_totals), triplets)
    design = Design(_listed(columns))
    with _about(path):
        used, notes = _columns.choose_columns(table, None, design)
        A = _columns.build(table, used, _columns.complete_rows(table, used, False), design)[0]
    for note in (*(note for note in table.notes if "--keep-totals" in note), *notes):
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return A


def read_system(
    a_path: _Path,
    b_path: _Path | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    triplets: bool = False,
    columns: Sequence[Column] | None = None,
    target: Column | None = None,
    categorical: Sequence[Column] = (),
    degree: int | None = None,
    intercept: bool = False,
    drop_missing: bool = False,
    keep_totals: bool = False,
    weights: Column | None = None,
) -> SystemFile:
    """Read A and b from two files or from one. This takes the keywords of `read_matrix` too.

    Args:
        target: b's column, or its array in a file of named arrays. By default the last column of numbers.
        categorical: Columns to turn into one column of 0 and 1 for each of their values.
        degree: Make A the powers 0 to `degree` of its one column.
        intercept: Put a column of ones first.
        drop_missing: Leave out the rows with a missing cell in a column that is used, and do not refuse them.
        weights: The column of A's file that holds each row's weight. It is then neither in A nor b.
    """
    dialect = Dialect(delimiter, decimal, encoding, skip, sheet, keep_totals)
    design = Design(_listed(columns), _listed(categorical) or (), degree, intercept, weights)
    table = other = _read(a_path, dialect, triplets)
    notes, own = [f"{a_path}: {note}" for note in table.notes], None
    if not triplets and table.is_text and _columns.looks_like_triplets(table):
        notes.append(
            f"{a_path}: it was read as a table. If its lines are (row, column, value), pass --triplets"
        )
    if b_path is not None:
        other = _read(b_path, replace(dialect, continental=table.continental), False)
        notes += [f"{b_path}: {note}" for note in other.notes]
    with _about(b_path or a_path):
        if other.sides:
            name = _side(other, target)
            b, b_name, keep = other.sides[name], None if name == "b" else name, np.ones(1, bool)
        elif b_path is not None and target is None:
            used, left_out = _columns.choose_columns(other, None, Design())
            notes += [f"{b_path}: {note}" for note in left_out]
            keep = _columns.complete_rows(other, used, drop_missing and len(used) == 1).reshape(-1)
            b, b_name, name = other.values[:, used], None, None
        else:
            if triplets and b_path is None:
                raise Unreadable("triplets give A alone: give b's file too")
            column, doubts = _columns.choose_target(other, target, design, holds_weights=b_path is None)
            notes += [f"{a_path}: {note}" for note in doubts]
            keep = _columns.complete_rows(other, [column], drop_missing)
            b, b_name = other.values[:, [column]], other.names[column] if other.names else None
            name, own = _columns.label(other, column), column if b_path is None else None
        if sorted(b.shape) != [1, rows := table.values.shape[0]]:
            hint = ", or pass --decimal , if it has decimal commas" if b.shape == (rows, 2) else ""
            raise Unreadable(
                f"b has {b.shape[0]} rows and {b.shape[1]} columns, but A has {rows} rows: "
                f"give one number for each{hint}"
            )
    with _about(a_path):
        used, left_out = _columns.choose_columns(table, own, design)
        weighing = _columns.choose_weights(table, own, design)
        kept = keep & _columns.complete_rows(table, [*used, *weighing], drop_missing)
        if not kept.any():
            raise Unreadable("every row has a missing cell: choose fewer columns with --columns")
        if not kept.all():
            left_out.append(f"{rows - kept.sum():,} of {rows:,} rows have a missing cell, and were left out")
        A, names = _columns.build(table, used, kept, design)
    notes += [f"{a_path}: {note}" for note in left_out]
    row_weights = dense(table.values[:, weighing]).ravel()[kept] if weighing else None
    return SystemFile(A, dense(b).ravel()[kept], names, b_name, tuple(notes), name, row_weights)


def _side(table: Table, target: Column | None) -> str:
    """The array that is b. One called x may well be the solution."""
    names = list(table.sides)
    if target in names or (target is None and len(names) == 1 and names[0].lower() not in ("x", "x0")):
        return str(target or names[0])
    raise Unreadable(f"say which array is b with --target: {', '.join(map(repr, names))}")


def _listed(columns: Sequence[Column] | Column | None) -> Sequence[Column] | None:
    return [columns] if isinstance(columns, str | int) else columns


def _read(path: _Path, dialect: Dialect, triplets: bool) -> Table:
    with _about(path), open(path, "rb") as file:
        table = parse(file, dialect)
        return _columns.from_triplets(table) if triplets else table


@contextmanager
def _about(path: _Path) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"{path}{'' if error.line is None else f', line {error.line}'}: {error}") from None
    except OSError as error:
        raise ValueError(f"{path}: cannot read it: {error.strerror or error}") from None
    except _DAMAGED + _DAMAGED_PACKING as error:
        raise ValueError(f"{path}: it is truncated or damaged ({' '.join(str(error).split())})") from None
