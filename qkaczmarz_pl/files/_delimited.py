"""Tables of numbers in text, with the titles, headers and padding that people and spreadsheets add."""

import csv
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np

from ._numbers import clean, decimal_mark, is_data, is_number, parse
from ._table import Dialect, Table, Unreadable, quoted

_MOSTLY_NUMBERS = re.compile(r"""[\s"'(,;|+\-−–.]*\d""")
_SKIP_HINT = "If it is a title or a header, pass --skip {line}"


class _Record(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


def read_delimited(lines: list[str], dialect: Dialect) -> Table:
    """The table in the lines. A line is left out only if it is blank, a header, or named in the notes."""
    lines = [""] * min(dialect.skip or 0, len(lines)) + lines[dialect.skip or 0 :]
    delimiter = dialect.delimiter
    if directive := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        delimiter, lines[0] = delimiter or directive[1], ""
    comments = {number: line for number, line in enumerate(lines, 1) if re.match(r"\s*(#+ |#$|% )", line)}
    lines = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    delimiter = delimiter or _guess_delimiter(lines, dialect.decimal == "," or dialect.continental)
    records = _split(lines, delimiter)
    start = next((i for i, (_, cells) in enumerate(records) if all(is_number(c) for c in cells if c)), None)
    if start is None:
        raise _no_numbers(records)
    above, rows = records[:start], records[start:]
    # Spreadsheets pad with empty columns on the left.
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    header = _header(above, rows, width, delimiter)
    margin = min(margin, next(i for i, cell in enumerate(header.cells) if cell)) if header else margin
    notes = [f"line {line} was skipped as a title or header" for line, _ in above[: -1 if header else None]]
    notes += [f"line {line} was skipped as a comment" for line in comments]
    if (
        header
        and not header.cells[margin]
        and _counts_up([cells[margin] for _, cells in rows if cells[margin:]])
    ):
        notes.append("the unnamed first column counts the rows, and was skipped")
        margin += 1
    if not header and delimiter in ",;|" and lines[rows[0].line - 1].rstrip().endswith(delimiter):
        notes.append("an empty last column was left out")
    if not above and dialect.skip is None:
        notes += _check_first_row(rows)

    for line, cells in rows:
        if len(cells) != width:
            fault = (
                "a cell is missing, or the file is truncated"
                if len(cells) < width
                else "remove the extra ones"
            )
            raise Unreadable(f"the table has {width} columns, but this row has {len(cells)}: {fault}", line)
    continental = dialect.continental or delimiter == ";"
    mark = dialect.decimal or decimal_mark(
        ((line, cell) for line, cells in rows for cell in cells), continental
    )
    values = [[parse(cells[i], mark, line, i + 1) for i in range(margin, width)] for line, cells in rows]
    names = tuple(header.cells[margin:]) if header else None
    return Table(np.array(values), names, tuple(notes), continental=continental or mark == ",")


def _guess_delimiter(lines: list[str], decimal_comma: bool) -> str:
    """The delimiter of most of the first lines that start with a number."""

    def vote(line: str) -> str:
        bare = re.sub(r'"[^"]*"', "0", line).strip(" ")
        if delimiter := next((d for d in ";|" if d in bare), None):
            return delimiter
        # With no white space beside a comma but some between numbers, the commas belong to the numbers.
        in_numbers = decimal_comma or (re.search(r"\S\s+\S", bare) and not re.search(r",\s|\s,", bare))
        return "," if "," in bare and not in_numbers else "\t" if "\t" in bare else " "

    votes = Counter(map(vote, islice(filter(_MOSTLY_NUMBERS.match, lines), 200)))
    if not votes:
        votes = Counter(map(vote, islice(filter(str.strip, lines), 200)))
    return votes.most_common(1)[0][0] if votes else ","


def _split(lines: list[str], delimiter: str) -> list[_Record]:
    """The rows that are not blank. For the delimiter " ", any run of white space parts two cells."""
    # Blanks after a closing quote would trip the strict reader, which must stay strict to notice open quotes.
    tidy = (" ".join(line.split()) if delimiter == " " else line for line in lines)
    after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    tidy = (after_quote.sub('"', line) if '" ' in line and delimiter != " " else line for line in tidy)
    reader = csv.reader(
        (f"{line}\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records, line = [], 1
    try:
        for row in reader:
            if any(
                _MOSTLY_NUMBERS.match(inner) for inner in lines[line : reader.line_num] if '"' not in inner
            ):
                raise csv.Error("it runs over rows of numbers")
            cells = [clean(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            records += [_Record(line, cells)] if cells else []
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(f"a quotation is malformed, or the file is truncated ({error})", line) from None
    return records


def _header(above: list[_Record], rows: list[_Record], width: int, delimiter: str) -> _Record | None:
    """The header among the lines above the numbers. A line that may be a damaged row is refused."""
    if not above:
        return None
    last = above[-1]
    is_header = len(last.cells) == width and not any(map(is_data, last.cells))
    for line, cells in above:
        data = [is_data(cell) for cell in cells if cell]
        starts_as_row = data[0] and 2 * sum(data) >= len(data)
        has_shape_of_row = len(cells) == width and (2 * sum(data) > width if is_header else any(data))
        if starts_as_row or has_shape_of_row:
            raise Unreadable(f"{_first_text(cells)}: correct it. {_SKIP_HINT.format(line=line)}", line)
    if is_header:
        return last
    # Words parted by spaces may be a title, unless they look like R's header over numbered rows.
    numbered = len(last.cells) == width - 1 and _counts_up([cells[0] for _, cells in rows])
    if numbered or (delimiter != " " and sum(map(bool, last.cells)) > 1):
        raise Unreadable(
            f"this line has {len(last.cells)} names, but the rows below have {width} cells. "
            f"Check the delimiter and the decimal mark. {_SKIP_HINT.format(line=last.line)}",
            last.line,
        )
    return None


def _check_first_row(rows: list[_Record]) -> list[str]:
    """pandas heads unnamed columns with 0, 1, 2, …, which would pass for an equation."""
    line, cells = rows[0]
    if len(cells) < 2 or [cell for cell in cells if cell] != [str(i) for i in range(sum(map(bool, cells)))]:
        return []
    if len(rows) > 1 and all("." in cell for _, others in rows[1:] for cell in others[1:]):
        hint = _SKIP_HINT.format(line=line)
        raise Unreadable(
            f"0, 1, ... may be data or column numbers. {hint}, and if it is data, --skip 0", line
        )
    return [f"line {line} was read as data. {_SKIP_HINT.format(line=line)}"]


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _first_text(cells: list[str]) -> str:
    """Name the first cell that is neither empty nor a number."""
    column, cell = next((i, c) for i, c in enumerate(cells, 1) if c and not is_number(c))
    return f"{quoted(cell)} in column {column} is not a number"


def _no_numbers(records: list[_Record]) -> Unreadable:
    for line, cells in records:
        if any(map(is_number, cells)):
            return Unreadable(f"{_first_text(cells)}, and no row is free of text", line)
    return Unreadable("it holds no row of numbers" if records else "it is empty")
