"""Matrix Market files. SciPy reads them, once every line is known to be sound.

SciPy's reader stops at the first odd character of a number and says nothing: it takes 1,5 and 1D3 for 1.
"""

import io
import math
import re

import scipy.io
import scipy.sparse

from ._table import Table, Unreadable, check_declared, quoted

_BANNER = re.compile(
    r"%%?matrixmarket\s+(?:matrix|vector)\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)"
)
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_COUNT = re.compile(r"\d{1,30}", re.ASCII)
_FREE_PARTS = {"symmetric": 2, "hermitian": 1, "skew-symmetric": 0}  # of a diagonal entry, real part first


def is_matrix_market(lines: list[str]) -> bool:
    return next(filter(str.strip, lines), "").lstrip().lstrip("%").lower().startswith("matrixmarket")


def read_matrix_market(lines: list[str]) -> Table:
    numbered = [(number, line.strip().lower()) for number, line in enumerate(lines, 1) if line.strip()]
    if not (banner := _BANNER.fullmatch(numbered[0][1])) or banner.group(1, 2) == ("array", "pattern"):
        raise Unreadable(
            "the banner must be like '%%MatrixMarket matrix coordinate real general'", numbered[0][0]
        )
    layout, field, symmetry = banner.groups()
    # Lines stay text. A list of words for each would keep the garbage collector busy for most of the time.
    body = [(number, line.replace("d", "e")) for number, line in numbered[1:] if line[0] != "%"]
    if not body:
        raise Unreadable("the size line is missing: the file is truncated", numbered[-1][0])
    if "vector" in numbered[0][1]:  # a matrix of one column, without that column's size and index
        cut = len(body) if layout == "coordinate" else 1
        body = [(number, re.sub(r"^\S+", r"\g<0> 1", line)) for number, line in body[:cut]] + body[cut:]
    (size_line, sizes), *entries = body
    shape, count = _declared(sizes.split(), layout, symmetry, size_line)

    indices, parts = 2 * (layout == "coordinate"), {"pattern": 0, "complex": 2}.get(field, 1)
    for number, line in entries:
        if len(words := line.split()) != indices + parts:
            raise Unreadable(
                f"an entry needs {indices + parts} numbers, but this line has {len(words)}", number
            )
        for word, length in zip(words[:indices], shape, strict=False):
            if not (_COUNT.fullmatch(word) and 1 <= int(word) <= length):
                raise Unreadable(f"the index {quoted(word)} is not a whole number from 1 to {length}", number)
        if not all(_REAL.fullmatch(word) and math.isfinite(float(word)) for word in words[indices:]):
            raise Unreadable(
                f"{quoted(lines[number - 1].strip())} has a value that is no finite number", number
            )
    if len(entries) < count:
        raise Unreadable(
            f"the file is truncated: it ends after {len(entries):,} of {count:,} entries", body[-1][0]
        )
    if len(entries) > count:
        raise Unreadable(
            f"there are more entries than the {count:,} that line {size_line} declares", entries[count][0]
        )
    if indices and symmetry != "general":
        _check_one_triangle(entries, symmetry)

    head = f"%%MatrixMarket matrix {layout} {field if parts != 1 else 'real'} {symmetry}\n"
    text = head + "".join(f"{' '.join(word.lstrip('+') for word in line.split())}\n" for _, line in body)
    values = scipy.io.mmread(io.StringIO(text), spmatrix=False)
    return Table(scipy.sparse.csr_array(values) if indices else values)


def _declared(sizes: list[str], layout: str, symmetry: str, line: int) -> tuple[tuple[int, int], int]:
    """The shape, and the number of entries that must follow."""
    expected = 3 if layout == "coordinate" else 2
    if len(sizes) != expected or not all(map(_COUNT.fullmatch, sizes)):
        raise Unreadable(f"the size line must have {expected} whole numbers", line)
    rows, columns, *stored = map(int, sizes)
    check_declared((rows, columns), stored[0] if stored else rows * columns, line)
    if symmetry != "general" and rows != columns:
        raise Unreadable(f"a {symmetry} matrix must be square, not {rows} x {columns}", line)
    triangle = rows * (rows - 1) // 2 + rows * (symmetry != "skew-symmetric")
    return (rows, columns), stored[0] if stored else rows * columns if symmetry == "general" else triangle


def _check_one_triangle(entries: list[tuple[int, str]], symmetry: str) -> None:
    """An entry on both sides of the diagonal would be counted twice. One on it is its own mirror."""
    seen = set()
    for number, line in entries:
        row, column = map(int, line.split()[:2])
        parts = [float(word) for word in line.split()[2:]] or [1.0]
        if row == column and any(parts[_FREE_PARTS[symmetry] :]):
            raise Unreadable(
                f"a {symmetry} matrix cannot have this on its diagonal: correct it, or declare it general",
                number,
            )
        if row != column and (column, row) in seen:
            raise Unreadable(
                f"a {symmetry} file lists one triangle, but has ({row}, {column}) and its mirror", number
            )
        seen.add((row, column))
