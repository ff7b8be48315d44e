"""Numbers under a Fortran format, with its scale factors, implied decimal points and touching fields."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from fortranformat import FortranRecordReader
from fortranformat._exceptions import InvalidFormat

from ._table import Unreadable, quoted

_WIDEST = 10**4  # characters of a line. The standard has 80
_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)\d*(?P<point>\.\d*)?(?P<exponent>[ed][+-]?\d+|[+-]\d+)?", re.I | re.ASCII
)
_FORMAT = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)")  # with groups in it


class Format:
    """Such as (16I5) or (1P,2(1X,E11.4)). It takes `fields` numbers from a line."""

    def __init__(self, text: str, line: int) -> None:
        bare = text.upper().replace(" ", "")
        repeats = re.findall(r"(?<![\d.A-OQ-Z])\d+(?=[(IEDFGX])", bare)
        try:
            if math.prod(max(1, int(count)) for count in repeats) > _WIDEST:
                raise ValueError
            self._reader = FortranRecordReader(bare)
            sample = self._reader.read(" " * _WIDEST)
            if not sample or not all(isinstance(value, int | float) for value in sample):
                raise ValueError
        except (InvalidFormat, ValueError, IndexError, AttributeError, TypeError):
            raise Unreadable(
                f"{quoted(text)} is no Fortran format of numbers, such as (16I5)", line
            ) from None
        self.fields, self._is_scaled = len(sample), "P" in bare
        self._is_whole, self._has_zeros = all(isinstance(value, int) for value in sample), "BZ" in bare

    def read(self, line: str, count: int) -> list[float] | None:
        """None if there are not that many. Some writers ignore their own widths, and only leave spaces."""
        words = [_NUMBER.fullmatch(word) for word in line.split()]
        spaced = [word for word in words if word] if len(words) == count and all(words) else []
        if self._has_zeros or not (spaced and all(map(self._is_plain, spaced))):
            with suppress(ValueError):
                if None not in (
                    values := self._reader.read(line if self._has_zeros else line.rstrip())[:count]
                ):
                    return [float(value) for value in values]
        return [float(re.sub(r"(?<=[\d.])(?=[+-])|[dD]", "e", word[0])) for word in spaced] or None

    def _is_plain(self, word: re.Match[str]) -> bool:
        """Whether it means the same under any edit descriptor."""
        return self._is_whole or bool(word["point"] and (word["exponent"] or not self._is_scaled))


def formats_in(line: str) -> list[str]:
    return _FORMAT.findall(line[:200])


def read_numbers(
    body: Iterator[tuple[int, str]], layout: Format, count: int, is_complex: bool = False
) -> np.ndarray:
    """The next `count` numbers from numbered lines. A complex one is a pair."""
    total = 2 * count if is_complex else count
    found: list[float] = []
    while len(found) < total:
        number, line = next(body, (None, ""))
        wanted = min(layout.fields, total - len(found))
        values = layout.read(line, wanted)
        if values is None:
            raise Unreadable(f"this line needs {wanted} numbers: it is truncated or damaged", number)
        found += values
    return np.array(found).view(complex if is_complex else float)
