"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes neither symmetric nor pattern matrices."""

import re

import numpy as np
import scipy.sparse

from ._arrays import checked
from ._fortran import Format, formats_in, read_numbers
from ._table import Table, Unreadable, check_declared

_TYPE = re.compile(r"([RCPI])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.IGNORECASE)


def is_harwell_boeing(lines: list[str]) -> bool:
    return len(lines) > 3 and bool(_TYPE.fullmatch(lines[2])) and bool(formats_in(lines[3]))


def read_harwell_boeing(lines: list[str]) -> Table:
    kind, counts = lines[2][:3].upper(), [int(word) for word in lines[1].split()]
    rows, columns, stored = map(int, lines[2].split()[1:4])
    if kind[2] == "E":
        raise Unreadable("it holds unassembled finite elements: assemble them first", 3)
    check_declared((rows, columns), stored, 3)
    formats = [Format(text, 4) for text in formats_in(lines[3])]
    parts, has_b = {"P": 0, "C": 2}.get(kind[0], 1), len(counts) > 4 and counts[4] > 0
    if len(formats) < 2 + bool(parts) + has_b:
        raise Unreadable("a Fortran format such as (16I5) is missing", 4)
    body = enumerate(lines[4 + has_b :], 5 + has_b)
    starts = read_numbers(body, formats[0], columns + 1)
    indices = read_numbers(body, formats[1], stored)
    values = read_numbers(body, formats[2], stored, parts == 2) if parts else np.ones(stored)
    if starts[0] != 1 or starts[-1] != stored + 1:
        raise Unreadable(f"the column pointers must run from 1 to {stored + 1}", 5 + has_b)
    parts_of_a = values, indices.astype(int) - 1, starts.astype(int) - 1
    A = checked(scipy.sparse.csc_array(parts_of_a, (rows, columns)))
    if kind[1] in "SHZ":
        if rows != columns or (scipy.sparse.triu(A, 1).nnz and scipy.sparse.tril(A, -1).nnz):
            raise Unreadable("a symmetric matrix must be square, and list one triangle", 3)
        if (kind[1] == "Z" and A.diagonal().any()) or (kind[1] == "H" and A.diagonal().imag.any()):
            raise Unreadable(
                "a skew matrix must have a zero diagonal, and a Hermitian one a real diagonal", 3
            )
        mirror = (A - scipy.sparse.diags_array(A.diagonal())).T
        A = scipy.sparse.csr_array(A + {"S": mirror, "H": mirror.conj(), "Z": -mirror}[kind[1]])
    if not has_b:
        return Table(A)
    if lines[4][:1].upper() != "F":
        raise Unreadable("its right-hand side is sparse, which is not read: save it as Matrix Market", 5)
    b = read_numbers(body, formats[-1], rows, parts == 2)
    return Table(A, notes=("b is its first right-hand side",), sides={"b": checked(b)})
