"""MATLAB files: named arrays, or one structure of them, such as SuiteSparse's `Problem`."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io

from ._arrays import checked, from_named
from ._hdf5 import read_hdf5
from ._table import Table, check_declared, check_unpacked

_HEADER = 128  # bytes
_COMPRESSED = 15  # the tag of such a variable
_OBJECT = 17  # the class of an array that is opaque


def is_matlab(head: bytes) -> bool:
    """Version 4 has no signature. It starts with a type, a shape, a flag and a name."""
    for order, least in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", head.ljust(20))
        if 0 <= kind - least <= 52 and is_complex < 2 and re.fullmatch(rb"\w+\0", head[20 : 20 + length]):
            return True
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


def read_matlab(data: bytes) -> Table:
    if data[512:516] == b"\x89HDF" or data.startswith(b"MATLAB 7.3"):
        return read_hdf5(data)
    if data.startswith(b"MATLAB"):
        _check_size(data)
        data = _without_objects(data)
    arrays = _numeric(_load(data, as_declared=False))
    if any(array.dtype.kind in "iu" for array in arrays.values()):
        # MATLAB stores whole numbers in the smallest type that holds them. SciPy can restore the declared
        # class, but then drops imaginary parts, so that load serves only for these arrays.
        for name, declared in _numeric(_load(data, as_declared=True)).items():
            if arrays[name].dtype.kind in "iu" and declared.dtype.kind != "b":
                arrays[name] = declared
    shapes = {name: array.shape for name, array in arrays.items()}
    return from_named(shapes, lambda name: checked(arrays[name]))


def _load(data: bytes, as_declared: bool) -> dict[str, Any]:
    try:
        for _, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
            if all(shape):
                check_declared(shape, 0 if kind == "sparse" else math.prod(shape))
        with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
            arrays = scipy.io.loadmat(io.BytesIO(data), mat_dtype=as_declared)
    except (scipy.io.matlab.MatReadError, IndexError, UnboundLocalError, ZeroDivisionError) as error:
        raise ValueError(error) from None  # SciPy's ways to say that the file is damaged
    return {name: array for name, array in arrays.items() if not name.startswith("__")}


def _numeric(arrays: dict[str, Any]) -> dict[str, Any]:
    """The arrays of numbers among the variables, or among the fields of their one structure."""
    problem = arrays.get("Problem", next(iter(arrays.values())) if len(arrays) == 1 else None)
    if problem is not None and problem.dtype.names and problem.size == 1:
        fields = problem.dtype.names
        wanted = ("A", "b") if "Problem" in arrays else fields
        arrays = {name: problem.flat[0][name] for name in wanted if name in fields}
    return {name: a for name, a in arrays.items() if getattr(a, "dtype", np.dtype(object)).kind in "biufc"}


def _variables(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The tag of each variable of a version 5 file, and its bytes, which start with that tag."""
    place = _HEADER
    while place + 8 <= len(data):
        tag, size = struct.unpack_from(f"{_byte_order(data)}II", data, place)
        yield tag, data[place : place + 8 + size]
        place += 8 + size


def _byte_order(data: bytes) -> str:
    return "<" if data[126:128] == b"IM" else ">"


def _without_objects(data: bytes) -> bytes:
    """The file without its class objects, such as strings, tables and dates, which SciPy cannot list."""
    parts, end = [data[:_HEADER]], _HEADER
    for tag, variable in _variables(data):
        end += len(variable)
        start = zlib.decompressobj().decompress(variable[8:], 20) if tag == _COMPRESSED else variable
        (flags,) = struct.unpack_from(f"{_byte_order(data)}I", start[:20].ljust(20, b"\0"), 16)
        if flags & 0xFF != _OBJECT:
            parts.append(variable)
    return b"".join([*parts, data[end:]])


def _check_size(data: bytes) -> None:
    """Unpack each variable a piece at a time, and keep none of it."""
    total = 0
    for tag, variable in _variables(data):
        rest, unpacker = variable[8:], zlib.decompressobj()
        while tag == _COMPRESSED and rest and not unpacker.eof:
            check_unpacked(total := total + len(unpacker.decompress(rest, 2**22)))
            rest = unpacker.unconsumed_tail
