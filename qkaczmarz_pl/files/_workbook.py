"""A workbook's sheets as a table. A formula gives the value that was saved, and is never evaluated."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from ._numbers import clean, decimal_mark, is_number, is_unstored, narrowed
from ._records import record, tabulate
from ._table import Dialect, Table, Unreadable, check_unpacked, quoted

Cells: TypeAlias = Iterable[Sequence[object]]  # row by row from the first, with None for a blank
Sheets: TypeAlias = Mapping[str, Callable[[], Cells]]
# By row and column, the text for each cell that calamine takes for blank.
Overlooked: TypeAlias = dict[tuple[int, int], str]


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet shows it: A1 for 0 and 0."""
    return f"{_letters(column)}{row + 1}"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def read_workbook(sheets: Sheets, dialect: Dialect) -> Table:
    filled = [name for name, cells in sheets.items() if _has_numbers(cells())]
    chosen = _chosen(list(sheets), filled, dialect.sheet)
    rows = [(line, row) for line, row in _rows(sheets[chosen]()) if line > (dialect.skip or 0)]
    # Only numbers that are stored as text have a decimal mark. The others are written with the same one.
    texts = ((line, _plain(cell)) for line, row in rows for cell in row if isinstance(cell, str))
    mark = dialect.decimal or decimal_mark(texts, False)
    records = [record(line, [_plain(cell, mark) for cell in row]) for line, row in rows]
    records = [row for row in records if row.cells]
    size = max((len(row.cells) for row in records), default=0)  # a sheet has no ragged rows, only blank cells
    check_unpacked(2 * size * len(records))
    table = tabulate([row._replace(size=size) for row in records], replace(dialect, decimal=mark))
    if dialect.sheet is None and chosen != next(iter(sheets)):
        return replace(table, notes=(f"{quoted(chosen)} is the only sheet with numbers", *table.notes))
    return table


def _has_numbers(values: Cells) -> bool:
    cells = (_plain(cell) for row in values for cell in row if cell is not None)
    return any(is_number(cell) or is_unstored(cell) for cell in cells)


def _rows(values: Cells) -> list[tuple[int, Sequence[object]]]:
    """The rows that hold anything, with their numbers."""
    rows, total = [], 0
    for line, row in enumerate(values, 1):
        check_unpacked(total := total + 1 + 2 * len(row))
        rows += [(line, row)] if any(cell is not None for cell in row) else []
    return rows


def _plain(cell: object, mark: str = ".") -> str:
    if isinstance(cell, float):
        return str(cell).replace(".", mark)
    return "" if cell is None else clean(narrowed(str(cell)))


def _chosen(names: list[str], filled: list[str], wanted: str | int | None) -> str:
    if wanted is None and len(filled) < 2 and names:
        return (filled or names)[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    raise Unreadable(f"choose one of its sheets with --sheet: {', '.join(map(quoted, names))}")
