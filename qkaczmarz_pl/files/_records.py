"""Rows of cells as a table of numbers, with its names, its text and the cells that have no value."""

import math
from collections import Counter

import numpy as np

from ._layout import check_first_row, counts_up, find_header, is_row, no_numbers, text_columns, without_units
from ._numbers import decimal_mark, is_missing, is_number, parse
from ._table import Dialect, Fault, Record, Table, Unreadable
from ._totals import summaries


def record(line: int, cells: list[str]) -> Record:
    size = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Record(line, cells, size)


def tabulate(records: list[Record], dialect: Dialect, is_spaced: bool = False) -> Table:
    """The table. A row is left out only if it is a header, or named in the notes.

    Cells that are parted by spaces, `is_spaced`, may be the words of a title.
    """
    records, notes = without_units(records)
    # The command line writes x under this header. Its names come from a header, so they are no numbers.
    is_own = len(records) > 1 and records[0].cells == ["name", "x"] and not is_number(records[1].cells[0])
    text = {0} if is_own else text_columns(records)
    start = next((i for i, row in enumerate(records) if is_row(row.cells, text)), None)
    if start is None:
        raise no_numbers(records, text)
    above, rows = records[:start], records[start:]
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if above and width < len(above[-1].cells) <= min(row.size for row in rows):
        width = len(above[-1].cells)  # the last columns are mostly blank
    header = find_header(above, rows, width, text, is_spaced)
    # Spreadsheets pad with empty columns on the left.
    filled = [*rows, header] if header else rows
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in filled)
    notes += [f"line {row.line} was skipped as a title or header" for row in above[: -1 if header else None]]
    is_unnamed = header and not header.cells[margin]
    if is_unnamed and counts_up([row.cells[margin] for row in rows if row.cells[margin:]]):
        notes.append("the unnamed first column counts the rows, and was skipped")
        margin += 1
    if not header and min(row.size for row in rows) > width:
        notes.append("an empty last column was left out")
    if not above and dialect.skip is None:
        notes += check_first_row(rows, bool(text))

    for line, cells, size in rows:
        if len(cells) > width or size < width:
            fault = "remove the extra ones" if size > width else "a cell is missing, or the file is truncated"
            raise Unreadable(f"the table has {width} columns, but this row has {len(cells)}: {fault}", line)
        cells += [""] * (width - len(cells))
    numeric = [i for i in range(margin, width) if i not in text]
    numbers = ((row.line, row.cells[i]) for row in rows for i in numeric)
    mark = dialect.decimal or decimal_mark(numbers, dialect.continental)
    faults: list[Fault] = []

    def value(index: int, row: Record, column: int) -> float | complex:
        try:
            return math.nan if column in text else parse(row.cells[column], mark, row.line, column + 1)
        except Unreadable as error:
            cell = row.cells[column]
            faults.append(Fault(index, column - margin, is_missing(cell), str(error), row.line))
            return math.nan

    values = np.array([[value(k, row, i) for i in range(margin, width)] for k, row in enumerate(rows)])
    if is_own:
        return Table(values[:, 1:], ("x",), faults=tuple(fault._replace(column=0) for fault in faults))
    dropped, doubts = ([], []) if dialect.keep_totals else summaries(rows, values, margin, text)
    if 0 < len(dropped) < len(rows):
        places = {k: place for place, k in enumerate(np.delete(np.arange(len(rows)), dropped).tolist())}
        faults = [fault._replace(row=places[fault.row]) for fault in faults if fault.row in places]
        rows, values = [rows[k] for k in places], values[list(places)]
    return Table(
        values,
        tuple(header.cells[margin:]) if header else None,
        (*notes, *doubts),
        continental=dialect.continental or mark == ",",
        text={i - margin: [row.cells[i] for row in rows] for i in sorted(text) if margin <= i < width},
        faults=tuple(faults),
    )
