"""MATLAB files: named arrays, or one structure of them, such as SuiteSparse's `Problem`."""

import io
import math
import re
import struct
import zlib

import numpy as np
import scipy.io

from ._arrays import checked, from_named
from ._hdf5 import read_hdf5
from ._table import Table, check_declared, check_unpacked

_COMPRESSED = 15  # the tag of such a variable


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
    try:
        for _, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
            check_declared(shape, 0 if kind == "sparse" else math.prod(shape)) if all(shape) else None
        arrays = scipy.io.loadmat(io.BytesIO(data))
    except (scipy.io.matlab.MatReadError, IndexError, UnboundLocalError, ZeroDivisionError) as error:
        raise ValueError(error) from None  # SciPy's ways to say that the file is damaged
    arrays = {name: array for name, array in arrays.items() if not name.startswith("__")}
    problem = arrays.get("Problem", next(iter(arrays.values())) if len(arrays) == 1 else None)
    if problem is not None and (fields := problem.dtype.names) and problem.size == 1:
        wanted = ("A", "b") if "Problem" in arrays else fields
        arrays = {name: problem.flat[0][name] for name in wanted if name in fields}
    numeric = {name: a for name, a in arrays.items() if getattr(a, "dtype", np.dtype(object)).kind in "biufc"}
    return from_named({name: a.shape for name, a in numeric.items()}, lambda name: checked(numeric[name]))


def _check_size(data: bytes) -> None:
    """Unpack each variable a piece at a time, and keep none of it."""
    order, place, total = "<" if data[126:128] == b"IM" else ">", 128, 0
    while place + 8 <= len(data):
        tag, size = struct.unpack_from(f"{order}II", data, place)
        rest, unpacker, place = data[place + 8 : place + 8 + size], zlib.decompressobj(), place + 8 + size
        while tag == _COMPRESSED and rest and not unpacker.eof:
            check_unpacked(total := total + len(unpacker.decompress(rest, 2**22)))
            rest = unpacker.unconsumed_tail
