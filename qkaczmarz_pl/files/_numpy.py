"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from .._support.limits import MAX_ENTRIES
from ._arrays import checked, from_named
from ._table import Table, Unreadable, check_declared


def read_npz(stream: IO[bytes], archive: zipfile.ZipFile) -> Table:
    """Named arrays, or a matrix from `scipy.sparse.save_npz`."""
    names = [name.removesuffix(".npy") for name in archive.namelist()]
    if {"format", "shape", "data"} <= set(names):
        return Table(_load_sparse(stream, archive))
    headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
    numeric = {name for name, (_, dtype) in headers.items() if dtype.kind in "biufc"} or set(names)
    shapes = {name: shape for name, (shape, _) in headers.items() if name in numeric | {"A", "b"}}
    return from_named(shapes, lambda name: read_npy(archive.open(f"{name}.npy")))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    stream.seek(0)
    return shape, dtype


def read_npy(stream: IO[bytes]) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise Unreadable("it holds pickled Python objects, which are never loaded: save a numeric array")
    if dtype.kind not in "biufc" or len(shape) > 2:
        raise Unreadable(f"it holds {dtype} values of shape {shape}, and not a matrix or vector of numbers")
    check_declared(shape, math.prod(shape))
    return checked(npy.read_array(stream, allow_pickle=False))


def _load_sparse(stream: IO[bytes], archive: zipfile.ZipFile) -> scipy.sparse.csr_array:
    for name in archive.namelist():
        shape, dtype = _header(archive.open(name))
        if math.prod(shape) * dtype.itemsize > 16 * MAX_ENTRIES:
            raise Unreadable(f"{name} declares the shape {shape}, which is too large")
    shape = tuple(read_npy(archive.open("shape.npy")).ravel().tolist())
    check_declared(shape, 0)
    stream.seek(0)
    return checked(scipy.sparse.load_npz(stream))
