"""M⁺ as a JAX primitive: linear in its vector, and with one rule for its derivative in M.

Each application is a circuit's solve on the host. The rule is made of the same primitive, and of the misfit
1 − MM⁺ as a second one. So it gives derivatives of any order, forward and backward.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._solution import ConvergenceWarning
from .._support import checks
from .._support.arrays import Array
from .._support.callbacks import call_host
from .._support.warning import warn
from .family import Family, moves
from .misfit import accurate_misfit

_Rule = Callable[..., Any]  # JAX gives its rules no types

_inverse = Primitive("qkaczmarz_inverse")
_misfit = Primitive("qkaczmarz_misfit")


def inverse(family: Family, values: Sequence[Array], vector: Array, is_adjoint: bool) -> Array:
    """M⁺·vector, or (Mᴴ)⁺·vector. `values` are the traced ones of M."""
    if family.is_complex and not jnp.iscomplexobj(vector):
        vector = jnp.asarray(vector).astype(complex)
    return _inverse.bind(vector, *values, family=family, is_adjoint=is_adjoint)


def misfit(family: Family, values: Sequence[Array], vector: Array, guess: Array, is_adjoint: bool) -> Array:
    """r = (1 − MM⁺)·vector, or the same for Mᴴ. `guess` is near M⁺·vector, or zero, and only spares a solve.

    vector − M·guess would not do: the derivative magnifies its error by κ², and r may be far smaller than it.
    """
    dtype = jnp.result_type(vector, guess, complex if family.is_complex else float)
    return _misfit.bind(jnp.asarray(vector, dtype), guess, *values, family=family, is_adjoint=is_adjoint)


def change_of_answer(
    family: Family,
    values: Sequence[Array],
    tangents: Sequence[Any],
    *,
    b: Array,
    db: Array | None,
    x: Array,
    x0: Array | None = None,
    dx0: Array | None = None,
    is_adjoint: bool = False,
) -> Array:
    """dx for x = M⁺b + (1 − M⁺M)x0 at a constant rank (Golub and Pereyra, 1973). None is zero.

    With r = b − Mx, and w = dx0 + dMᴴ(Mᴴ)⁺(x − x0),

        dx = M⁺(db − dM·x + (Mᴴ)⁺dMᴴr − M·w) + w.

    At full row rank r is 0, and at full column rank w cancels. The rank is known only when the code runs. So
    those terms are multiplied by 0 there, on both sides of their solves, and a solve for 0 takes no step.
    """
    M = family.matrix(values)
    dM = family.change(values, tangents)
    solve = partial(inverse, family, values, is_adjoint=is_adjoint)
    solve_adjoint = partial(inverse, family, values, is_adjoint=not is_adjoint)
    times = M.adjoint_times if is_adjoint else M.times
    drive = [] if db is None else [db]
    drift = [] if dx0 is None else [dx0]
    if dM is None and dx0 is None:
        return solve(_total(drive))
    lacks_rows, lacks_columns = _deficiencies(family, values)
    has_misfit = lacks_columns if is_adjoint else lacks_rows
    has_null_space = lacks_rows if is_adjoint else lacks_columns
    if dM is not None:
        change = dM.adjoint_times if is_adjoint else dM.times
        adjoint_change = dM.times if is_adjoint else dM.adjoint_times
        drive.append(-change(x))
        drive.append(
            has_misfit * solve_adjoint(has_misfit * adjoint_change(misfit(family, values, b, x, is_adjoint)))
        )
        drift.append(adjoint_change(solve_adjoint(has_null_space * (x if x0 is None else x - x0))))
    w = has_null_space * _total(drift)
    if is_adjoint:  # as in higher derivatives, where w may be κ² times the part of it that is left
        return solve(_total(drive)) + misfit(family, values, w, jnp.zeros(len(b), w.dtype), is_adjoint=False)
    return solve(_total([*drive, -times(w)])) + w


def _total(terms: Sequence[Array]) -> Array:
    total = terms[0]
    for term in terms[1:]:
        total = total + term
    return total


def _deficiencies(family: Family, values: Sequence[Array]) -> tuple[Array, Array]:
    """1 if M lacks full row rank and else 0, and the same for its columns. They are constants."""

    def on_host(*concrete: np.ndarray) -> list[np.ndarray]:
        with suppress(ValueError):  # of which the solve itself has warned
            return [1.0 - np.array(family.on_host(concrete).ranks(family.is_stacked))]
        return [np.zeros(2)]

    @jax.custom_jvp
    def flags(*traced: Array) -> Array:
        return call_host(on_host, [jax.ShapeDtypeStruct((2,), np.float32)], *traced)[0]

    flags.defjvp(lambda traced, _: (flags(*traced), jnp.zeros(2, np.float32)))
    found = flags(*values)
    return found[0], found[1]


def _result_of(vector: Any, family: Family, is_adjoint: bool) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((family.stacked_rows if is_adjoint else family.columns,), vector.dtype)


def _evaluate(vector: Array, *values: Array, family: Family, is_adjoint: bool) -> Array:
    result = _result_of(vector, family, is_adjoint)

    def on_host(vector: np.ndarray, *concrete: np.ndarray) -> list[np.ndarray]:
        failed = [np.full(result.shape, np.nan)]
        if not np.isfinite(vector).all():  # from a failure that has had its warning
            return failed
        if not vector.any():
            return [np.zeros(result.shape)]
        try:
            system = family.on_host(concrete)
            found = system.apply_inverse(np.asarray(checks.array("b", vector)), is_adjoint, family.is_stacked)
        except ValueError as error:
            warn(f"A derivative is NaN, since its solve was refused: {error}", ConvergenceWarning)
            return failed
        return failed if found is None else [found]

    return call_host(on_host, [result], vector, *values)[0]


def _shape(vector: Any, *_: Any, family: Family, is_adjoint: bool) -> Any:
    result = _result_of(vector, family, is_adjoint)
    return jax.core.ShapedArray(result.shape, result.dtype)


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, family: Family, is_adjoint: bool) -> Any:
    vector, *values = primals
    answer = inverse(family, values, vector, is_adjoint)
    db = tangents[0] if moves(tangents[0]) else None
    if not any(map(moves, tangents)):
        return answer, jnp.zeros_like(answer)
    change = change_of_answer(family, values, tangents[1:], b=vector, db=db, x=answer, is_adjoint=is_adjoint)
    return answer, change.astype(answer.dtype)


def _transpose(cotangent: Any, vector: Any, *values: Array, family: Family, is_adjoint: bool) -> list[Any]:
    """JAX transposes without conjugating."""
    pulled = None
    if moves(cotangent):
        pulled = jnp.conj(inverse(family, values, jnp.conj(cotangent), not is_adjoint))
    return [pulled, *(None for _ in values)]


def _evaluate_misfit(vector: Array, guess: Array, *values: Array, family: Family, is_adjoint: bool) -> Array:
    def on_host(vector: np.ndarray, guess: np.ndarray, *concrete: np.ndarray) -> list[np.ndarray]:
        with suppress(ValueError):  # for NaN or bad values, of which the solve itself has warned
            target, start = (np.asarray(checks.array("b", part)) for part in (vector, guess))
            return [accurate_misfit(family.on_host(concrete), target, start, is_adjoint, family.is_stacked)]
        return [np.full(vector.shape, np.nan)]

    return call_host(on_host, [jax.ShapeDtypeStruct(vector.shape, vector.dtype)], vector, guess, *values)[0]


def _jvp_of_misfit(
    primals: Sequence[Array], tangents: Sequence[Any], *, family: Family, is_adjoint: bool
) -> Any:
    """dr = (1 − MM⁺)(dv − dM·x) − (Mᴴ)⁺dMᴴ·r, for the vector v and x = M⁺v."""
    vector, guess, *values = primals
    left = misfit(family, values, vector, guess, is_adjoint)
    dM = family.change(values, tangents[2:])
    drive = [tangents[0]] if moves(tangents[0]) else []
    turns = []
    if dM is not None:
        change = dM.adjoint_times if is_adjoint else dM.times
        adjoint_change = dM.times if is_adjoint else dM.adjoint_times
        drive.append(-change(inverse(family, values, vector, is_adjoint)))
        turns.append(-inverse(family, values, adjoint_change(left), not is_adjoint))
    if not drive:
        return left, jnp.zeros_like(left)
    projected = misfit(family, values, _total(drive), jnp.zeros_like(guess), is_adjoint)
    return left, _total([projected, *turns]).astype(left.dtype)


def _transpose_misfit(
    cotangent: Any, vector: Any, guess: Array, *values: Array, family: Family, is_adjoint: bool
) -> list[Any]:
    """A projection is its own adjoint."""
    pulled = None
    if moves(cotangent):
        pulled = jnp.conj(misfit(family, values, jnp.conj(cotangent), guess, is_adjoint))
    return [pulled, None, *(None for _ in values)]


def _batch(
    primitive: Primitive, args: Sequence[Array], axes: Sequence[int | None], **parameters: Any
) -> tuple[Array, int]:
    """Member by member, so that a failure touches only its own."""
    batched = [jnp.moveaxis(arg, axis, 0) for arg, axis in zip(args, axes, strict=True) if axis is not None]
    shared = [arg if axis is None else None for arg, axis in zip(args, axes, strict=True)]

    def member(parts: Sequence[Array]) -> Array:
        remaining = iter(parts)
        return primitive.bind(*(next(remaining) if arg is None else arg for arg in shared), **parameters)

    return jax.lax.map(member, batched), 0


def _register(primitive: Primitive, evaluate: _Rule, shape: _Rule, jvp: _Rule, transpose: _Rule) -> None:
    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(shape)
    mlir.register_lowering(primitive, mlir.lower_fun(evaluate, multiple_results=False))
    ad.primitive_jvps[primitive] = jvp
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = partial(_batch, primitive)


def _shape_of_misfit(vector: Any, *_: Any, **__: Any) -> Any:
    return jax.core.ShapedArray(vector.shape, vector.dtype)


_register(_inverse, _evaluate, _shape, _jvp, _transpose)
_register(_misfit, _evaluate_misfit, _shape_of_misfit, _jvp_of_misfit, _transpose_misfit)
