"""The supplementary files of the Rutherford-Boeing standard, which hold vectors that belong to a matrix."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ._arrays import checked
from ._fortran import Format, formats_in, read_numbers
from ._table import Entries, Table, Unreadable, check_declared

_VECTORS = "rhs", "sln", "est"  # right-hand sides, solutions, and estimates of solutions
_OTHERS = {
    "ord": "orderings",
    "evl": "eigenvalues",
    "svl": "singular values",
    "evc": "eigenvectors",
    "svc": "singular vectors",
    "sbv": "Schur basis vectors",
    "sbm": "a Schur basis matrix",
    "sbp": "Schur basis parameters",
    "ipt": "a partition",
    "icv": "a covering",
    "lvl": "Laplacian vectors",
    "geo": "geometric data",
    "avl": "auxiliary values",
}
_HEADER = re.compile(
    rf"(?P<content>{'|'.join([*_VECTORS, *_OTHERS])})[lrs ](?P<layout>[sde ]) .{{0,8}}? *(?P<field>[rcip])"
    r" +(?P<rows>\d+) +(?P<columns>\d+)(?: +(?P<stored>\d+))? *",
    re.IGNORECASE,
)


def is_supplementary(lines: list[str]) -> bool:
    return len(lines) > 2 and bool(_HEADER.fullmatch(lines[1][:200])) and bool(formats_in(lines[2]))


def read_supplementary(lines: list[str]) -> Table:
    """A matrix with one column for each vector."""
    header = _HEADER.fullmatch(lines[1][:200].lower())
    assert header is not None
    if header["content"] in _OTHERS:
        raise Unreadable(
            f"this Rutherford-Boeing file holds {_OTHERS[header['content']]}, and no matrix or right-hand "
            "side: give the matrix's own file",
            2,
        )
    if header["layout"] == "e":
        raise Unreadable("it holds Rutherford-Boeing right-hand sides by finite element: assemble them", 2)
    if header["field"] == "p":
        raise Unreadable("this Rutherford-Boeing file holds a pattern, and no values", 2)
    shape = int(header["rows"]), int(header["columns"])
    formats = [Format(text, 3) for text in formats_in(lines[2])]
    body = enumerate(lines[3:], 4)
    is_complex = header["field"] == "c"
    if header["layout"] == "s":
        return Table(_sparse(body, formats, shape, int(header["stored"] or 0), is_complex))
    check_declared(shape, shape[0] * shape[1], 2)
    values = read_numbers(body, formats[0], shape[0] * shape[1], is_complex)
    return Table(checked(values.reshape(shape, order="F")))


def _sparse(
    body: Iterator[tuple[int, str]],
    formats: list[Format],
    shape: tuple[int, int],
    stored: int,
    is_complex: bool,
) -> Entries:
    check_declared(shape, stored, 2)
    if len(formats) < 3:
        raise Unreadable("a Fortran format such as (16I5) is missing", 3)
    starts = read_numbers(body, formats[0], shape[1] + 1)
    indices = read_numbers(body, formats[1], stored)
    values = read_numbers(body, formats[2], stored, is_complex)
    if starts[0] != 1 or starts[-1] != stored + 1:
        raise Unreadable(f"the column pointers must run from 1 to {stored + 1}", 4)
    parts = values, indices.astype(np.int64) - 1, starts.astype(np.int64) - 1
    return checked(scipy.sparse.csc_array(parts, shape))
