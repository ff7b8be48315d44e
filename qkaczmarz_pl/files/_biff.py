"""The cells of an .xls workbook that calamine shows as blank, though they are not.

The workbook is a stream of records, each a kind, a length and its content ([MS-XLS] names them).
"""

import io
import struct
from collections.abc import Iterator

from ._numbers import unstored
from ._table import Unreadable
from ._workbook import Overlooked, cell_name

_FORMULA, _BOUND_SHEET, _RECALC_ID, _BOOL_ERR = 0x006, 0x085, 0x1C1, 0x205
_GIVES_ERROR, _GIVES_BLANK = 2, 3  # the first byte of a formula's value, where that is no number
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_COLUMNS = 256  # the format's limit, which bounds the rows that are padded out to these cells


def overlooked_cells(data: bytes) -> list[Overlooked]:
    """For each sheet in turn, its errors and its formulas without a value.

    A script gives every formula a blank value, and so may a spreadsheet. Only that one leaves a RecalcId.
    """
    sheets: dict[int, Overlooked] = {}
    cells: Overlooked = {}
    was_calculated = False
    for place, kind, content in _records(_stream(data)):
        cells = sheets.get(place, cells)
        was_calculated |= kind == _RECALC_ID
        if kind == _BOUND_SHEET:
            sheets[int.from_bytes(content[:4], "little")] = {}
        elif kind in (_FORMULA, _BOOL_ERR):
            row, column, value = struct.unpack("<2H2x8s", content[:14].ljust(14, b"\0"))
            if column >= _COLUMNS:
                raise ValueError("a cell lies outside its sheet")
            gives = value[0] if kind == _FORMULA and value.endswith(b"\xff\xff") else None
            if gives == _GIVES_BLANK and not was_calculated:
                cells[row, column] = unstored(cell_name(row, column))
            elif gives == _GIVES_ERROR or (kind == _BOOL_ERR and value[1]):
                cells[row, column] = _ERRORS.get(value[2 if kind == _FORMULA else 0], "#ERROR!")
    return list(sheets.values())


def _stream(data: bytes) -> bytes:
    try:
        from olefile import OleFileIO
    except ImportError:
        raise Unreadable("this workbook needs olefile: pip install olefile") from None
    try:
        with OleFileIO(io.BytesIO(data)) as file:
            return bytes(file.openstream("Workbook" if file.exists("Workbook") else "Book").read())
    except OSError as error:
        raise ValueError(error) from None


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    place = 0
    while place + 4 <= len(stream):
        kind, length = struct.unpack_from("<2H", stream, place)
        yield place, kind, stream[place + 4 : place + 4 + length]
        place += 4 + length
