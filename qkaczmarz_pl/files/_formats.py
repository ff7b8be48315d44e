"""Unpack a file, and tell its format from its content."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO, Any

from .._support.limits import MAX_TEXT_BYTES
from ._calamine import read_ods, read_xls, read_xlsb
from ._delimited import read_delimited
from ._harwell_boeing import is_harwell_boeing, read_harwell_boeing
from ._json import is_json, read_json
from ._matlab import is_matlab, read_matlab
from ._matrix_market import is_matrix_market, read_matrix_market
from ._numpy import read_npy, read_npz
from ._repair import needs_repair, repaired
from ._rutherford_boeing import is_supplementary, read_supplementary
from ._table import Dialect, Table, Unreadable, check_unpacked, quoted
from ._text import read_lines
from ._xlsx import read_xlsx

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_WORKBOOKS = {"xl/workbook.xml": read_xlsx, "xl/workbook.bin": read_xlsb, "mimetype": read_ods}
_NO_DATA = re.compile(r"(^|/)(\.[^/]*|__MACOSX/.*|(readme|licen[cs]e)[^/]*|[^/]*\.names)$|/$", re.IGNORECASE)
_MAX_LAYERS = 3  # as in a zipped .tar.gz. More may be an archive that holds itself


def parse(stream: IO[bytes], dialect: Dialect, layers: int = 0) -> Table:
    if layers > _MAX_LAYERS:
        raise Unreadable("it is packed in too many layers: unpack it first")
    stream = stream if stream.seekable() else io.BytesIO(_bounded(stream))
    head = stream.read(262)
    stream.seek(0)
    for magic, unpacked in _PACKERS.items():
        if head.startswith(magic):
            return parse(unpacked(stream), dialect, layers + 1)
    if head.startswith(b"\x93NUMPY"):
        return Table(read_npy(stream))
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(stream, dialect, layers)
    data = _bounded(stream)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls(data, dialect)
    if head[257:] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            members = {member.name: member for member in archive if member.isfile()}
            check_unpacked(sum(member.size for member in members.values()))
            return _read_member(
                list(members), lambda name: archive.extractfile(members[name]), dialect, layers
            )
    if is_matlab(head):
        return read_matlab(data)
    lines = read_lines(data, dialect.encoding)
    if is_json(text := "\n".join(lines)):
        return read_json(text, dialect)
    if is_matrix_market(lines):
        return read_matrix_market(lines)
    if is_supplementary(lines):
        return read_supplementary(lines)
    return read_harwell_boeing(lines) if is_harwell_boeing(lines) else read_delimited(lines, dialect)


def _read_zip(stream: IO[bytes], dialect: Dialect, layers: int) -> Table:
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return read_npz(stream, archive)
        check_unpacked(sum(member.file_size for member in archive.infolist()))  # no more is ever read
        for sign, read in _WORKBOOKS.items():
            if sign in names and not needs_repair(archive):
                return read(stream, archive, dialect)
            if sign in names or sign.replace("/", "\\") in names:
                copy = repaired(archive)
                with zipfile.ZipFile(copy) as mended:
                    return read(copy, mended, dialect)
        return _read_member(names, lambda name: io.BytesIO(archive.read(name)), dialect, layers)


def _read_member(names: Sequence[str], opened: Callable[[str], Any], dialect: Dialect, layers: int) -> Table:
    """The archive's one file of data. In SuiteSparse's layout that is x.mtx, with b in x_b.mtx."""
    found = [name for name in names if not _NO_DATA.search(name)]
    stems = [
        name for name in found if all(other.startswith(f"{name[:-4]}_") or other == name for other in found)
    ]
    if len(stems) != 1 or (len(found) > 1 and not stems[0].endswith(".mtx")):
        raise Unreadable(
            f"the archive must hold one matrix, not [{', '.join(map(quoted, found[:9]))}]: unpack it"
        )
    table, side = parse(opened(stems[0]), dialect, layers + 1), f"{stems[0][:-4]}_b.mtx"
    if side not in found:
        return table
    return replace(table, sides={"b": parse(opened(side), dialect, layers + 1).values})


def _bounded(stream: IO[bytes]) -> bytes:
    """All of the stream, if it is within the limit. A plain file's size is known without reading it."""
    if isinstance(getattr(stream, "raw", None), io.FileIO):
        check_unpacked(os.fstat(stream.fileno()).st_size)
    check_unpacked(len(data := stream.read(MAX_TEXT_BYTES + 1)))
    return data
