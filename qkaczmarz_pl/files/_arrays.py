"""Files of named arrays: which is A, and which could be b."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse

from ._table import Entries, Table, Unreadable, check_declared


def from_named(shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], Entries]) -> Table:
    """A is the array of that name, or the only matrix. Another is loaded only if it could be b."""
    matrices = [name for name, shape in shapes.items() if len(shape) > 1 and min(shape) > 1]
    found = ["A"] if "A" in shapes else matrices or list(shapes)
    if len(found) != 1:
        held = f"the arrays {', '.join(map(repr, shapes))}" if shapes else "no array of numbers"
        raise Unreadable(f"it holds {held}: save one, or name them A and b")
    A = load(name := found[0])
    if "b" in shapes and name != "b":
        return Table(A, sides={"b": load("b")})
    others = {other: shape for other, shape in shapes.items() if other != name}
    fits = [other for other, shape in others.items() if A.shape[0] in shape and len(shape) < 3]
    return Table(A, sides={other: load(other) for other in fits})


def checked(values: np.ndarray | scipy.sparse.sparray | scipy.sparse.spmatrix) -> Entries:
    """A matrix or a vector of finite numbers, with two axes."""
    if values.dtype.kind not in "biufc" or values.ndim > 2:
        raise Unreadable(
            f"it holds {values.dtype} values of shape {values.shape}, and not a matrix or vector of numbers"
        )
    check_declared(values.shape, 0)
    if isinstance(values, np.ndarray):
        values = values if values.ndim == 2 else values.reshape(-1, 1)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise Unreadable(f"the entry [{row}, {column}] is {values[row, column]}, and must be finite")
        return values
    if hasattr(values, "check_format"):
        values.check_format(full_check=True)  # converting with an index out of range would corrupt memory
    values.data = values.data + np.float64(0)  # before duplicates are summed, which could wrap around
    values = scipy.sparse.csr_array(values.reshape(values.shape[0], -1))
    if not np.isfinite(values.data).all():
        raise Unreadable("it has an entry that is NaN or infinite")
    return values
