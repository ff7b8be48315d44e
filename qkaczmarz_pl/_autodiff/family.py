"""The traced part of a system, apart from the rest of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.interpreters import ad

from .._operators import LinearMap, check_operator
from .._operators.door import with_provenance
from .._operators.patterns import has_triplets, is_small_and_dense
from .._operators.provenance import precision_of
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced
from .._tracker import active_trackers, tracking
from .host import HostSystem, Setups

_T = TypeVar("_T")
_REMEMBERED = 8  # systems, so that a backward pass finds the set-ups of a short forward pass


class Template(Generic[_T]):
    """A pytree without its traced leaves. What is concrete stays on the host, in double precision."""

    def __init__(self, tree: _T) -> None:
        leaves, self._structure = jax.tree.flatten(tree)
        self._is_open = [is_traced(leaf) for leaf in leaves]
        self._concrete = [None if is_traced(leaf) else leaf for leaf in leaves]
        self._whole = None if any(self._is_open) else tree
        self.count = sum(self._is_open)

    def filled(self, values: Sequence[Any]) -> _T:
        """The pytree, with these values for its traced leaves."""
        if self._whole is not None:
            return self._whole
        remaining = iter(values)
        pairs = zip(self._is_open, self._concrete, strict=True)
        return jax.tree.unflatten(
            self._structure, [next(remaining) if is_open else leaf for is_open, leaf in pairs]
        )

    def change(self, values: Sequence[Array], tangents: Sequence[Any]) -> _T | None:
        """The pytree of the tangents, or None if all are zero. Whole numbers are places, and stay."""
        if not any(map(moves, tangents)):
            return None
        remaining = iter(tangents)
        leaves = []
        for is_open, leaf in zip(self._is_open, jax.tree.leaves(self.filled(values)), strict=True):
            tangent = next(remaining) if is_open else None
            if not jnp.issubdtype(jnp.result_type(leaf), jnp.inexact):
                leaves.append(leaf)
            else:
                leaves.append(tangent if moves(tangent) else jnp.zeros_like(leaf))
        return jax.tree.unflatten(self._structure, leaves)


def traced_leaves(*trees: object) -> list[Array]:
    return [leaf for leaf in jax.tree.leaves(trees) if is_traced(leaf)]


def moves(tangent: object) -> bool:
    """Whether a tangent is more than JAX's mark for zero."""
    if tangent is None or isinstance(tangent, ad.Zero | SymbolicZero):
        return False
    return getattr(tangent, "dtype", None) != jax.dtypes.float0


class Stacked(NamedTuple):
    """M in JAX: A with damp·I below it, or A alone if `damp` is None. As a change of M, its A may be None."""

    A: LinearMap | None
    damp: Scalar | None
    rows: int  # of A

    def times(self, x: Array) -> Array:
        upper = jnp.zeros(self.rows, x.dtype) if self.A is None else self.A @ x
        return upper if self.damp is None else jnp.concatenate([upper, self.damp * x])

    def adjoint_times(self, y: Array) -> Array:
        lower = None if self.damp is None else self.damp * y[self.rows :]
        if self.A is None:
            assert lower is not None
            return lower
        upper = self.A.adjoint() @ y[: self.rows]
        return upper if lower is None else upper + lower


class Family:
    """The systems that differ only in the traced values of A and damp. It holds no tracer."""

    def __init__(self, A: LinearMap, damp: Scalar | None, setups: Setups) -> None:
        self._A = Template(A)
        self._damp = Template([damp])
        self.setups = setups
        self.trackers = active_trackers()
        self._remembered = lru_cache(maxsize=_REMEMBERED)(self._system)
        self.count = self._A.count + self._damp.count
        self.rows, self.columns = A.shape
        self.is_complex = A.is_complex
        self.is_fit = damp is not None
        self.has_triplets = has_triplets(A)
        self.is_small_and_dense = is_small_and_dense(A)
        self.precision = max(A.provenance.precision, precision_of(traced_leaves(A)))
        self.is_stacked = is_traced(damp) or bool(damp)

    @property
    def stacked_rows(self) -> int:
        return self.rows + self.columns if self.is_stacked else self.rows

    def is_tall(self, is_adjoint: bool) -> bool:
        """Whether M, or its adjoint, has more rows than columns."""
        return self.columns > self.stacked_rows if is_adjoint else self.stacked_rows > self.columns

    def matrix(self, values: Sequence[Array]) -> Stacked:
        (damp,) = self._damp.filled(values[self._A.count :])
        return Stacked(self._A.filled(values), damp if self.is_stacked else None, self.rows)

    def change(self, values: Sequence[Array], tangents: Sequence[Any]) -> Stacked | None:
        """That of M, or None if it has none."""
        split = self._A.count
        moved = self._A.change(values[:split], tangents[:split])
        of_A = None if moved is None else self._A.filled(values).change(moved)
        of_damp = self._damp.change(values[split:], tangents[split:])
        if of_A is None and of_damp is None:
            return None
        if of_damp is None:
            return Stacked(of_A, 0.0 if self.is_stacked else None, self.rows)
        return Stacked(of_A, of_damp[0], self.rows)

    def tracked(self, function: Callable[..., _T]) -> Callable[..., _T]:
        """A function for the host, whose circuits count for the trackers of the call that made the family."""

        def counted(*values: np.ndarray) -> _T:
            with tracking(*self.trackers):
                return function(*values)

        return counted

    def on_host(self, values: Sequence[np.ndarray]) -> HostSystem:
        """The system with these concrete values. Bad ones raise `ValueError`."""
        return self._remembered(*((value.tobytes(), value.dtype, value.shape) for value in values))

    def _system(self, *packed: tuple[bytes, np.dtype, tuple[int, ...]]) -> HostSystem:
        values = [np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in packed]
        return self.setups.system(*self.checked(values))

    def checked(self, values: Sequence[np.ndarray]) -> tuple[LinearMap, float | None]:
        """A and damp with these concrete values."""
        A = self._A.filled(values)
        if self._A.count:
            precision = max(A.provenance.precision, precision_of(values[: self._A.count]))
            A = with_provenance(check_operator(A.argument()), A.provenance._replace(precision=precision))
        (damp,) = self._damp.filled(values[self._A.count :])
        return A, None if damp is None else checks.real("damp", damp, zero=True)
