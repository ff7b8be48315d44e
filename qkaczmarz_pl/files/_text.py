"""From bytes to lines."""

import codecs
import re

from ._table import Unreadable

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def read_lines(data: bytes, encoding: str | None) -> list[str]:
    """The file's lines, whatever its encoding and line ends."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise Unreadable(f"the encoding {encoding!r} is unknown: try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise Unreadable(f"it is not valid {encoding}, or is truncated ({error})") from None
        # Every legacy code page writes numbers as ASCII does, so a wrong guess can only garble a name.
        text = data.decode("cp1252", errors="replace")
    # \x1a is the end-of-file mark of DOS, and joined files have byte-order marks inside.
    lines = re.split(r"\r*\n|[\r\x85\u2028]", text.replace("\ufeff", "").rstrip("\x1a"))
    if "\0" in text:
        first = next(number for number, line in enumerate(lines, 1) if "\0" in line)
        raise Unreadable("this is binary data: save the table as CSV, .npy or Matrix Market", first)
    return lines


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[:2000:2], data[1:2000:2]
    for name, zeros, others in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.1 * len(others):
            return name
    return None
