"""MATLAB's version 7.3, which is HDF5 with each array transposed."""

import io
from typing import Any

import numpy as np
import scipy.sparse

from ._arrays import checked, from_named
from ._table import Entries, Table, Unreadable, check_declared, check_unpacked

_NUMERIC = b"double", b"single", b"logical", b"int", b"uint"


def read_hdf5(data: bytes) -> Table:
    try:
        import h5py
    except ImportError:
        raise Unreadable("MATLAB's version 7.3 needs h5py: pip install h5py") from None
    total = 0

    def members(group: Any) -> dict[str, Any]:
        """A link could lead to another file."""
        return {
            name: group[name]
            for name in group
            if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }

    def values(dataset: Any) -> np.ndarray:
        nonlocal total
        if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
            raise Unreadable("an array's numbers are not in the file: save it again from MATLAB")
        chunk = int(np.prod(dataset.chunks or 0, dtype=object)) * dataset.dtype.itemsize
        check_unpacked(
            total := total + max(chunk, int(np.prod(dataset.shape, dtype=object)) * dataset.dtype.itemsize)
        )
        found = np.asarray(dataset[()]).T
        return found["real"] + 1j * found["imag"] if found.dtype.names == ("real", "imag") else found

    def shape(array: Any) -> tuple[int, ...]:
        if isinstance(array, h5py.Dataset):
            return tuple(array.shape[::-1])
        return int(array.attrs["MATLAB_sparse"]), len(members(array)["jc"]) - 1

    def load(array: Any) -> Entries:
        if isinstance(array, h5py.Dataset):
            return checked(values(array))
        check_declared(shape(array), 0)
        parts = {"data": np.zeros(0), "ir": np.zeros(0)} | {
            name: values(own) for name, own in members(array).items()
        }
        return checked(
            scipy.sparse.csc_array(
                (parts["data"], *(parts[name].astype(np.int64) for name in ("ir", "jc"))), shape(array)
            )
        )

    try:
        with h5py.File(io.BytesIO(data)) as file:
            found = members(file)
            only = found.get("Problem", next(iter(found.values())) if len(found) == 1 else None)
            if only is not None and _class(only) == b"struct":
                found = {
                    name: own
                    for name, own in members(only).items()
                    if "Problem" not in found or name in ("A", "b")
                }
            arrays = {
                name: own
                for name, own in found.items()
                if _class(own).startswith(_NUMERIC) and not own.attrs.get("MATLAB_empty")
            }
            return from_named(
                {name: shape(own) for name, own in arrays.items()}, lambda name: load(arrays[name])
            )
    except OSError as error:
        raise ValueError(error) from None


def _class(array: Any) -> bytes:
    name = array.attrs.get("MATLAB_class", b"double" if hasattr(array, "dtype") else b"struct")
    return name.encode() if isinstance(name, str) else bytes(name)
