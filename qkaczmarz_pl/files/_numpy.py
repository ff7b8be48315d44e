"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from .._support.limits import MAX_ENTRIES
from ._table import Table, Unreadable, check_declared


def read_npz(stream: IO[bytes]) -> Table:
    """One array, arrays named A and b, or a matrix from `scipy.sparse.save_npz`."""
    with zipfile.ZipFile(stream) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        if not members or not all(name.endswith(".npy") for name in members.values()):
            raise Unreadable("this archive is no .npz file: save a spreadsheet as CSV")
        if {"format", "shape", "data"} <= members.keys():
            return Table(_load_sparse(stream, archive))
        if len(members) == 1 or "A" in members:
            b = read_npy(archive.open(members["b"])) if len(members) > 1 and "b" in members else None
            return Table(read_npy(archive.open(members.get("A", archive.namelist()[0]))), b=b)
    raise Unreadable(f"it holds the arrays {', '.join(map(repr, members))}: save one, or name them A and b")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    stream.seek(0)
    if dtype.hasobject:
        raise Unreadable("it holds pickled Python objects, which are never loaded: save a numeric array")
    return shape, dtype


def read_npy(stream: IO[bytes]) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.kind not in "biufc" or len(shape) > 2:
        raise Unreadable(f"it holds {dtype} values of shape {shape}, and not a matrix or vector of numbers")
    check_declared(shape, math.prod(shape))
    values = npy.read_array(stream, allow_pickle=False)
    values = values if values.ndim == 2 else values.reshape(-1, 1)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise Unreadable(f"the entry [{row}, {column}] is {values[row, column]}, and must be finite")
    return values


def _load_sparse(stream: IO[bytes], archive: zipfile.ZipFile) -> scipy.sparse.csr_array:
    for name in archive.namelist():
        shape, dtype = _header(archive.open(name))
        if math.prod(shape) * dtype.itemsize > 16 * MAX_ENTRIES:
            raise Unreadable(f"{name} declares the shape {shape}, which is too large")
    shape = tuple(read_npy(archive.open("shape.npy")).ravel().tolist())
    check_declared(shape, 0)
    stream.seek(0)
    values = scipy.sparse.load_npz(stream)
    if hasattr(values, "check_format"):
        values.check_format(full_check=True)  # converting with an index out of range would corrupt memory
    values = scipy.sparse.csr_array(values.reshape(shape[0], -1))
    if not np.isfinite(values.data).all():
        raise Unreadable("it has an entry that is NaN or infinite")
    return values
