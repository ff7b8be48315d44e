""".xls, .xlsb and .ods workbooks, through calamine.

It fills in the whole rectangle that a sheet's cells span, so that is measured first. An .xls sheet has at
most 65,536 x 256 cells, which is within the limit.
"""

import io
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError, iterparse
from zipfile import ZipFile

from ._biff import overlooked_cells
from ._numbers import unstored
from ._table import Dialect, Table, Unreadable, check_unpacked
from ._workbook import Overlooked, cell_name, read_workbook

_ENCRYPTED = "it is encrypted: open it, and save it without a password"
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office"))
_ROW, _LAST_CELL, _DIMENSIONS = 0, 11, 148  # kinds of .xlsb record. Those between the first two are cells
_VALUE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_Finder = Callable[[list[str]], dict[str, Overlooked]]  # from the names of all sheets


def read_xls(data: bytes, dialect: Dialect) -> Table:
    if "EncryptedPackage".encode("utf-16-le") in data:  # newer formats are wrapped like this
        raise Unreadable(_ENCRYPTED)
    return _read(
        io.BytesIO(data), dialect, lambda names: dict(zip(names, overlooked_cells(data), strict=True))
    )


def read_xlsb(stream: IO[bytes], archive: ZipFile, dialect: Dialect) -> Table:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".bin"):
            _measure_xlsb(archive.read(name))
    return _read(stream, dialect, lambda _: {})


def read_ods(stream: IO[bytes], archive: ZipFile, dialect: Dialect) -> Table:
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise Unreadable(_ENCRYPTED)
    if b"spreadsheet" not in archive.read("mimetype"):
        raise Unreadable("this OpenDocument file is no spreadsheet: save the table as .ods or CSV")
    try:
        sheets = (own for _, own in iterparse(archive.open("content.xml")) if own.tag == f"{_TABLE}table")
        overlooked = {sheet.get(f"{_TABLE}name", ""): _measure_ods(sheet) for sheet in sheets}
    except ParseError as error:
        raise ValueError(error) from None
    return _read(stream, dialect, lambda _: overlooked)


def _read(stream: IO[bytes], dialect: Dialect, find: _Finder) -> Table:
    try:
        import python_calamine as calamine
    except ImportError:
        raise Unreadable("this workbook needs python-calamine: pip install python-calamine") from None
    stream.seek(0)
    try:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = [own.name for own in book.sheets_metadata if own.typ == calamine.SheetTypeEnum.WorkSheet]
        overlooked = find(book.sheet_names)
        return read_workbook(
            {name: partial(_cells, book, name, overlooked.get(name, {})) for name in names}, dialect
        )
    except calamine.PasswordError:
        raise Unreadable(_ENCRYPTED) from None
    except BaseException as error:  # a panic in Rust is no Exception, and its class cannot be imported
        if isinstance(error, calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise ValueError(error) from None
        raise


def _cells(book: Any, name: str, overlooked: Overlooked) -> Iterator[list[object]]:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for (row, column), text in overlooked.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    for cells in rows:
        whole = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells)
        yield [None if cell == "" else cell for cell in whole]


def _measure_ods(sheet: Element) -> Overlooked:
    """Check the span of a sheet, whose cells may be repeated, and find its errors and unstored formulas."""
    overlooked, top, width = {}, 0, 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        bottom, left = top + int(row.get(f"{_TABLE}number-rows-repeated", 1)), 0
        for cell in row:
            right = left + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            has_value = any(key.startswith(_OFFICE) and key.endswith("value") for key in cell.attrib) or len(
                cell
            )
            if has_value or f"{_TABLE}formula" in cell.attrib:
                check_unpacked(2 * bottom * (width := max(width, right)))
                if not has_value:
                    overlooked[top, left] = unstored(cell_name(top, left))
                elif cell.get(_VALUE_TYPE) == "error":
                    overlooked[top, left] = "".join(cell.itertext())
            left = right
        top = bottom
    sheet.clear()
    return overlooked


def _measure_xlsb(data: bytes) -> None:
    """A record is its kind, its length and its content. The first two have 7 bits to a byte."""
    place, row, height, width = 0, 0, 0, 0

    def number() -> int:
        nonlocal place
        value = 0
        for shift, byte in enumerate(data[place : place + 4]):
            value, place = value | (byte & 127) << 7 * shift, place + 1
            if byte < 128:
                break
        return value

    while place < len(data):
        kind, length = number(), number()
        first, last, _, right = struct.unpack("<4I", data[place : place + 16].ljust(16, b"\0"))
        place, row = place + length, first if kind == _ROW else row
        if kind == _DIMENSIONS:
            check_unpacked(2 * (last + 1) * (right + 1))
        elif _ROW < kind <= _LAST_CELL:
            check_unpacked(2 * (height := max(height, row + 1)) * (width := max(width, first + 1)))
