"""From a table's columns to A and b."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse

from .._support.arrays import dense
from ._numbers import is_missing
from ._table import Entries, Table, Unreadable, check_declared, quoted

Column: TypeAlias = str | int  # a name, or a number from 1
_TARGETS = "y", "b", "target"


@dataclass(frozen=True)
class Design:
    """Which columns make A, and how."""

    columns: Sequence[Column] | None = None
    categorical: Sequence[Column] = ()
    degree: int | None = None
    intercept: bool = False
    weights: Column | None = None

    def __post_init__(self) -> None:
        if self.degree is not None and not (isinstance(self.degree, int) and 0 <= self.degree <= 100):
            raise ValueError(f"degree must be a whole number from 0 to 100, not {self.degree!r}.")


def label(table: Table, column: int) -> str:
    return (table.names and table.names[column]) or f"column {column + 1}"


def find(table: Table, wanted: Column) -> int:
    """The column with this name, or else with this name in another case, or else with this number."""
    word, count = str(wanted).strip(), table.values.shape[1]
    for fold in (str, str.casefold) if isinstance(wanted, str) else ():
        found = [i for i, name in enumerate(table.names or ()) if fold(name) == fold(word)]
        if len(found) > 1:
            raise Unreadable(
                f"the columns {[i + 1 for i in found]} are all called {quoted(word)}: use a number"
            )
        if found:
            return found[0]
    if word.isdecimal() and 1 <= int(word) <= count:
        return int(word) - 1
    names = f"{', '.join(map(quoted, table.names[:50]))}, or " if table.names else ""
    raise Unreadable(f"it has no column {quoted(word)}. The columns are {names}1 to {count}")


def _blank(table: Table) -> list[int]:
    """The named columns that hold nothing, such as one for remarks. One that is called like b is wanted."""
    missing, rows = Counter(fault.column for fault in table.faults if fault.is_missing), table.values.shape[0]
    named = [i for i, name in enumerate(table.names or ()) if name and name.lower() not in _TARGETS]
    return [i for i in named if missing[i] == rows > 1]


def choose_target(
    table: Table, target: Column | None, design: Design, holds_weights: bool
) -> tuple[int, list[str]]:
    """b's column, and a note if a likelier one was passed over."""
    if target is not None:
        if (column := find(table, target)) in table.text:
            raise Unreadable(f"the target {quoted(label(table, column))} holds text, and b needs numbers")
        return column, []
    column = table.target if table.target is not None else table.values.shape[1] - 1
    weighing = choose_weights(table, None, design) if holds_weights else []
    while column > 0 and (column in table.text or column in (*_blank(table), *weighing)):
        column -= 1
    if column in [find(table, name) for name in (*(design.columns or ()), *design.categorical)]:
        raise Unreadable(f"{quoted(label(table, column))} is b by default, but is wanted in A: pass --target")
    likelier = [name for name in table.names or () if name.lower() in _TARGETS]
    if likelier and label(table, column).lower() not in _TARGETS:
        hint = f"if it should be {quoted(likelier[0])}, pass --target {likelier[0]}"
        return column, [f"b is the last column of numbers, {quoted(label(table, column))}: {hint}"]
    return column, []


def choose_weights(table: Table, target: int | None, design: Design) -> list[int]:
    """The column of the rows' weights, in a list that is empty if there is none."""
    if design.weights is None:
        return []
    column = find(table, design.weights)
    name = quoted(label(table, column))
    if column in table.text:
        raise Unreadable(f"{name} holds text, and weights need numbers")
    if column == target:
        raise Unreadable(f"{name} is the target, so it cannot hold the weights too")
    return [column]


def choose_columns(table: Table, target: int | None, design: Design) -> tuple[Sequence[int], list[str]]:
    """The columns of A, and notes on those that are left out."""
    levels, count = [find(table, name) for name in design.categorical], table.values.shape[1]
    if design.columns is None:
        unused = [i for i in (*table.text, *_blank(table)) if i not in levels and i != target]
        taken = [*([] if target is None else [target]), *choose_weights(table, target, design)]
        used = np.delete(np.arange(count), [*unused, *taken]).tolist()
    else:
        unused, used = [], list(dict.fromkeys([*(find(table, name) for name in design.columns), *levels]))
    if target is not None and (target in levels or (design.columns is not None and target in used)):
        raise Unreadable(f"{quoted(label(table, target))} is the target, so it cannot be in A too")
    if wordy := [i for i in table.text if i not in levels and i not in unused and i in used]:
        raise Unreadable(f"{quoted(label(table, wordy[0]))} holds text: leave it out, or pass --categorical")
    if not used:
        raise Unreadable("it has one column, so none is left for A once b is taken: give b's file too")
    kinds = {"text was left out": True, "blank columns were left out": False}
    named = {
        note: [quoted(label(table, i)) for i in unused if (i in table.text) == is_text]
        for note, is_text in kinds.items()
    }
    return used, [f"{note}: {', '.join(names)}" for note, names in named.items() if names]


def complete_rows(table: Table, columns: Sequence[int], may_drop: bool) -> np.ndarray:
    """Which rows have a value in each of these columns. Any other fault in them is an error."""
    used, keep = set(columns) if table.faults or table.text else set(), np.ones(table.values.shape[0], bool)
    faults = [fault for fault in table.faults if fault.column in used]
    for column in sorted({fault.column for fault in faults}):
        if len(keep) > 1 and sum(f.is_missing for f in faults if f.column == column) == len(keep):
            raise Unreadable(f"{quoted(label(table, column))} is blank in every row: fill it", faults[0].line)
    for fault in faults:
        if not (fault.is_missing and may_drop):
            raise Unreadable(fault.problem, fault.line)
        keep[fault.row] = False
    for column in used & table.text.keys():
        blank = np.array([is_missing(cell) for cell in table.text[column]])
        if blank.any() and not may_drop:
            raise Unreadable(f"{quoted(label(table, column))} has a missing cell: fill it, or remove the row")
        keep &= ~blank
    return keep


def build(
    table: Table, columns: Sequence[int], keep: np.ndarray, design: Design
) -> tuple[Entries, tuple[str, ...] | None]:
    """A, and its columns' names. A constant comes first, and a category then loses its first level."""
    values = table.values if keep.all() else table.values[keep]
    rows, levels = values.shape[0], {find(table, name) for name in design.categorical}
    has_constant = design.intercept or design.degree is not None
    if design.degree is not None and (len(columns) != 1 or levels):
        names = ", ".join(quoted(label(table, i)) for i in columns[:50])
        raise Unreadable(f"--degree fits one column of numbers: choose it with --columns, from {names}")
    if not levels and design.degree is None:
        A = values if columns == list(range(values.shape[1])) else values[:, columns]
        if has_constant:
            ones = np.ones((rows, 1))
            A = np.hstack([ones, A]) if isinstance(A, np.ndarray) else scipy.sparse.hstack([ones, A], "csr")
        return A, table.names and (*["intercept"][:has_constant], *(table.names[i] for i in columns))
    parts = [("intercept", np.ones(rows))] if has_constant else []
    for column in columns:
        name, own = label(table, column), dense(values[:, [column]]).ravel()
        if design.degree is not None:
            check_declared((rows, design.degree + 1), rows * (design.degree + 1))
            with np.errstate(over="ignore"):
                parts += [
                    (f"{name}^{k}" if k > 1 else name, (own + 0.0) ** k) for k in range(1, design.degree + 1)
                ]
        elif column in levels:
            cells = np.array(table.text[column], object)[keep] if column in table.text else own
            found, codes = np.unique(cells, return_inverse=True)
            check_declared((rows, len(parts) + len(found)), rows * (len(parts) + len(found)))
            parts += [(f"{name}={level}", 1.0 * (codes == k)) for k, level in enumerate(found)][has_constant:]
            has_constant = True  # these indicators add up to one
        else:
            parts.append((name, own))
    return np.column_stack([values for _, values in parts]), tuple(name for name, _ in parts)


def looks_like_triplets(table: Table) -> bool:
    if table.names or not _has_indices(table) or len(table.values) < 4:
        return False
    places = table.values[:, :2].real
    return bool(places.max() <= len(places) == len(np.unique(places, axis=0)))


def from_triplets(table: Table) -> Table:
    """Rows of (row, column, value) as a sparse matrix. Indices count from 0 if one is 0, and else from 1."""
    complete_rows(table, range(table.values.shape[1]), False)
    if not _has_indices(table):
        raise Unreadable("--triplets needs three columns, of which the first two hold whole numbers from 0")
    first = min(1, int(table.values[:, :2].real.min()))
    shape = tuple(int(top) + 1 - first for top in table.values[:, :2].real.max(axis=0))
    check_declared(shape, len(table.values))
    places = table.values[:, :2].real.astype(np.int64).T - first
    matrix = scipy.sparse.csr_array((table.values[:, 2] + 0.0, tuple(places)), shape=shape)
    return replace(table, values=matrix, names=None, notes=(*table.notes, f"indices count from {first}"))


def _has_indices(table: Table) -> bool:
    if not isinstance(table.values, np.ndarray) or table.values.shape[1] != 3:
        return False
    places = table.values[:, :2] + 0.0
    return bool((places == abs(np.floor(places.real))).all())
