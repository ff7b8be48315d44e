"""Where a table's parts lie among its rows: the units, the columns of text, the header and the data."""

import re
from collections import Counter
from itertools import pairwise

from ._numbers import is_data, is_missing, is_number, is_unstored, not_a_number
from ._table import Record, Unreadable

_SKIP_HINT = "If it is a title or a header, pass --skip {line}"
_SAMPLE = 400  # rows that tell a column of text from one of numbers
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%°$€£]|°[CF]|\S{1,6}/\S{1,6}|[kcmµμnMG]?(m|g|s|L|l|N|Pa|V|A|W|J|Hz|K|mol)\^?[23²³]?"
    r"|h|min|days?|years?|yr|deg|rad|mmHg|lb|ft|in|USD|EUR|units?"
)


def without_units(records: list[Record]) -> tuple[list[Record], list[str]]:
    """Drop a row of units that lies right under the header."""
    for index, (names, units) in enumerate(pairwise(records[:20])):
        if any(map(is_data, names.cells)) or not len(units.cells) <= len(names.cells) <= units.size:
            continue
        words = [cell for cell in units.cells if cell and not is_number(cell) and not is_missing(cell)]
        if words and all(_UNIT.fullmatch(cell) for cell in units.cells if cell):
            return records[: index + 1] + records[index + 2 :], [f"line {units.line} was skipped as units"]
    return records, []


def text_columns(records: list[Record]) -> set[int]:
    """The columns in which most cells are no number, not even a mistyped one."""
    rows = [row for row in records[:: 1 + len(records) // _SAMPLE] if any(map(is_number, row.cells))]
    size = Counter(row.size for row in rows).most_common(1)[0][0] if rows else 0
    votes: Counter[int] = Counter()
    if len(rows := [row for row in rows if row.size == size]) > 1:
        for row in rows:
            for column, cell in enumerate(row.cells):
                votes[column] += 0 if is_missing(cell) else -1 if is_data(cell) else 1
    return {column for column, lead in votes.items() if lead > 0}


def is_row(cells: list[str], text: set[int]) -> bool:
    given = [cell for column, cell in enumerate(cells) if column not in text and not is_missing(cell)]
    return bool(given) and all(is_number(cell) or is_unstored(cell) for cell in given)


def find_header(
    above: list[Record], rows: list[Record], width: int, text: set[int], is_spaced: bool
) -> Record | None:
    """The header among the lines above the numbers. A line that may be a damaged row is refused."""
    if not above:
        return None
    last = above[-1]
    # R and pandas give no name to the column of row names. Where those are numbers, a header that is one
    # short may instead be a title of a few words, or stand over cells that decimal commas have split.
    numbered = len(last.cells) == width - 1 and counts_up([row.cells[0] for row in rows])
    is_sure = width > 3 and (is_spaced or any("." in cell for cell in rows[0].cells))
    if (0 in text and len(last.cells) == width - 1) or (numbered and is_sure):
        last = Record(last.line, ["", *last.cells], width)
    is_header = len(last.cells) == width and not any(map(is_data, last.cells))
    for line, cells, _ in above:
        data = [is_data(cell) for cell in cells if cell]
        starts_as_row = data[0] and 2 * sum(data) >= len(data)
        has_shape_of_row = len(cells) == width and (2 * sum(data) > width if is_header else any(data))
        if starts_as_row or has_shape_of_row:
            raise Unreadable(_first_text(cells, text, f": correct it. {_SKIP_HINT.format(line=line)}"), line)
    # With one column of numbers, a damaged first row has no other number to give it away.
    follows_header = len(above) > 1 and len(above[-2].cells) == width == len(text) + 1 > 1
    if (
        is_header
        and follows_header
        and any(re.search(r"(?<!\w)\d", last.cells[i]) for i in set(range(width)) - text)
    ):
        hint = _SKIP_HINT.format(line=above[-2].line)
        raise Unreadable(_first_text(last.cells, text, f": correct it. {hint}"), last.line)
    if is_header:
        return last
    if numbered:
        raise Unreadable(
            f"this line has {len(last.cells)} names, but the rows below have {width} cells, and the first "
            f"counts the rows. {_SKIP_HINT.format(line=last.line)}, and choose with --columns and --target",
            last.line,
        )
    if not is_spaced and sum(map(bool, last.cells)) > 1:  # words parted by spaces may be a title
        raise Unreadable(
            f"this line has {len(last.cells)} names, but the rows below have {width} cells. "
            f"Check the delimiter and the decimal mark, and that no column is blank. "
            f"{_SKIP_HINT.format(line=last.line)}, and name b's column with --target",
            last.line,
        )
    return None


def check_first_row(rows: list[Record], has_text: bool) -> list[str]:
    """A header may pass for an equation: years beside a name, or pandas's 0, 1, 2, … for unnamed columns."""
    line, cells, _ = rows[0]
    hint = _SKIP_HINT.format(line=line)
    counts = len(cells) > 1 and [c for c in cells if c] == [str(i) for i in range(sum(map(bool, cells)))]
    if counts and len(rows) > 1 and all("." in cell for row in rows[1:] for cell in row.cells[1:]):
        raise Unreadable(
            f"0, 1, ... may be data or column numbers. {hint}, and if it is data, --skip 0", line
        )
    return [f"line {line} was read as data. {hint}"] if counts or has_text else []


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _first_text(cells: list[str], text: set[int], remedy: str) -> str:
    """Name the first cell that should be a number and is none."""
    found = [(i, cell) for i, cell in enumerate(cells) if cell and not is_number(cell)]
    column, cell = min(found, key=lambda own: (own[0] in text, is_missing(own[1])), default=(0, cells[0]))
    return not_a_number(cell, column + 1, remedy)


def no_numbers(records: list[Record], text: set[int]) -> Unreadable:
    for line, cells, _ in records:
        if any(map(is_number, cells)):
            return Unreadable(_first_text(cells, text, ", and no row is free of text"), line)
    return Unreadable("it holds no row of numbers" if records else "it is empty")
