"""Numbers as people write them, and the choice between a decimal point and a decimal comma."""

import cmath
import re
from collections.abc import Iterable

from ._table import Unreadable, quoted

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NARROW = {0x3000: 0x20} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_OTHER = {".": ",", ",": "."}


def _patterns(mark: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """A plain real or complex number with this decimal mark, and a real one with grouped thousands."""
    real = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    complex_ = rf"(?:[+-]?{real} ?[+-] ?|[+-]?){real}[ij]"
    grouped = rf"[+-]?[1-9]\d{{0,2}}([{_OTHER[mark]} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    return re.compile(rf"[+-]?{real}|{complex_}|\({complex_}\)", re.ASCII), re.compile(grouped, re.ASCII)


_PATTERNS = {mark: _patterns(mark) for mark in _OTHER}
_NOT_A_NAME = re.compile(
    r"[-+(<>~$€£]*[.,]?\d[\d.,]*(\S{0,2}|\S[\d.,]+)|[+-]?(nan|inf|infinity)|n/?a|null|none|[-?.]+|#.*[!?]|#n/a",
    re.IGNORECASE,
)


_UNSTORED = re.compile(r"#formula (\w+)!")


def unstored(place: str) -> str:
    """What stands for a formula that was saved without its value."""
    return f"#formula {place}!"


def is_unstored(cell: str) -> bool:
    return bool(_UNSTORED.fullmatch(cell))


def not_a_number(cell: str, column: int, remedy: str) -> str:
    if formula := _UNSTORED.fullmatch(cell):
        return (
            f"cell {formula[1]} is a formula with no stored value: open the file in a spreadsheet and save it"
        )
    return f"{quoted(cell)} in column {column} is not a number{remedy}"


def clean(cell: str) -> str:
    """A cell without padding, and with typographic signs and spaces made plain."""
    return cell.strip() if cell.isascii() else cell.translate(_SPELLINGS).replace("\u200b", "").strip()


def narrowed(text: str) -> str:
    """Full-width digits, letters and signs as plain ones."""
    return text if text.isascii() else text.translate(_NARROW)


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pair in _PATTERNS.values() for pattern in pair)


def is_data(cell: str) -> bool:
    """Whether the cell is a number, a mistyped number or a mark for a missing one, and so no column name."""
    return is_number(cell) or bool(_NOT_A_NAME.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in ("", "na", "n/a", "#n/a", "nan", "null", "?")


def decimal_mark(cells: Iterable[tuple[int, str]], continental: bool) -> str:
    """The mark that the (line, cell) pairs show. A cell such as 1,234 is read only if others settle it."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    grouped = False
    for line, cell in cells:
        if "," not in cell and ("." not in cell or ("." in sure and "." in unsure)):
            continue
        fits = [
            mark for mark, pair in _PATTERNS.items() if pair[0].fullmatch(cell) or pair[1].fullmatch(cell)
        ]
        if len(fits) == 2:
            unsure.setdefault("," if "," in cell else ".", (line, cell))
        elif fits:
            sure.setdefault(fits[0], (line, cell))
            grouped = grouped or _OTHER[fits[0]] in cell
    if len(sure) == 2:
        (first_line, first), (line, cell) = sorted(sure.values())
        raise Unreadable(
            f"{quoted(cell)} has another decimal mark than {quoted(first)} on line {first_line}", line
        )
    mark = next(iter(sure), ".")
    # Files with semicolons come from places where a point groups thousands.
    doubtful = unsure.get(_OTHER[mark]) or (None if sure or not continental else unsure.get("."))
    if doubtful and not grouped:
        line, cell = doubtful
        raise Unreadable(
            f"{quoted(cell)} may have decimals or thousands: pass --decimal . or --decimal ,", line
        )
    return mark


def parse(cell: str, mark: str, line: int, column: int) -> float | complex:
    """The cell's finite value."""
    plain, grouped = _PATTERNS[mark]
    if plain.fullmatch(cell):
        text = cell
    elif match := grouped.fullmatch(cell):
        text = cell.replace(match[1], "")
    elif not cell:
        raise Unreadable(f"the cell in column {column} is missing: fill it, or remove the row", line)
    else:
        raise Unreadable(not_a_number(cell, column, ": correct it, or remove the row"), line)
    text = text.replace(",", ".").lower().replace("d", "e")
    value = complex(text.replace("i", "j").replace(" ", "")) if text[-1] in "ij)" else float(text)
    if not cmath.isfinite(value):
        raise Unreadable(f"{quoted(cell)} in column {column} is too large for a double", line)
    return value
