"""Excel workbooks. A formula gives the value that was saved with it, and is never evaluated."""

import warnings
from dataclasses import replace
from typing import IO
from xml.etree.ElementTree import ParseError

from ._numbers import clean
from ._records import Record, record, tabulate
from ._table import Dialect, Table, Unreadable, check_unpacked, quoted


def read_workbook(stream: IO[bytes], dialect: Dialect) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise Unreadable("Excel files need openpyxl: pip install openpyxl") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # a declared size may be wrong, or huge
            filled = [
                name
                for name, sheet in sheets.items()
                if any(any(v is not None for v in row) for row in sheet.values)
            ]
            records: list[Record] = []
            total = 0
            for line, row in enumerate(sheets[_chosen(list(sheets), filled, dialect.sheet)].values, 1):
                check_unpacked(total := total + 1 + 2 * len(row))
                own = record(line, ["" if value is None else clean(str(value)) for value in row])
                records += [own] if own.cells and line > (dialect.skip or 0) else []
    except (ParseError, IndexError, AttributeError) as error:
        raise ValueError(error) from None
    size = max((len(row.cells) for row in records), default=0)  # a sheet has no ragged rows, only blank cells
    check_unpacked(2 * size * len(records))
    return tabulate(
        [row._replace(size=size) for row in records], replace(dialect, decimal=dialect.decimal or ".")
    )


def _chosen(names: list[str], filled: list[str], wanted: str | int | None) -> str:
    if wanted is None and len(filled) < 2 and names:
        return (filled or names)[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    raise Unreadable(f"choose one of its sheets with --sheet: {', '.join(map(quoted, names))}")
