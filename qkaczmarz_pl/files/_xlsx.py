"""Excel's .xlsx files, through openpyxl, which tells a formula from its value."""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any
from xml.etree.ElementTree import ParseError
from zipfile import ZipFile

from ._numbers import unstored
from ._table import Dialect, Table, Unreadable
from ._workbook import read_workbook


def read_xlsx(stream: IO[bytes], archive: ZipFile, dialect: Dialect) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise Unreadable("Excel files need openpyxl: pip install openpyxl") from None
    # XlsxWriter stores 0 for every formula, and asks the next program to work them out.
    is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            books = (openpyxl.load_workbook(stream, read_only=True, data_only=flag) for flag in (True, False))
            pairs = zip(*(book.worksheets for book in books), strict=True)
            return read_workbook(
                {own.title: partial(_cells, own, source, is_stale) for own, source in pairs}, dialect
            )
    except (ParseError, IndexError, AttributeError) as error:
        raise ValueError(error) from None


def _cells(stored: Any, written: Any, is_stale: bool) -> Iterator[list[object]]:
    def value(cell: Any, source: Any) -> object:
        is_lost = (
            source.data_type == "f"
            and cell.data_type == "n"
            and (cell.value is None or (is_stale and cell.value == 0))
        )
        return unstored(source.coordinate) if is_lost else cell.value

    for sheet in (stored, written):
        sheet.reset_dimensions()  # a declared size may be wrong, or huge
    for row, sources in zip(stored.rows, written.rows, strict=True):
        yield list(map(value, row, sources))
