"""M⁺ as a JAX primitive: linear in its vector, and with one rule for its derivative in M.

Each application is a circuit's solve. The rule is made of the same primitive, and of the misfit 1 − MM⁺ as a
second one. So it gives derivatives of any order, forward and backward.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad

from .._support.arrays import Array
from .family import Family, moves
from .operations import Side, apply_inverse, apply_misfit, deficiencies
from .sealed import Batches, Rule, alongside, mapped, register, sealed

_inverse = Primitive("qkaczmarz_inverse")
_misfit = Primitive("qkaczmarz_misfit")


def inverse(side: Side, values: Sequence[Array], vector: Array) -> Array:
    """M⁺·vector, or (Mᴴ)⁺·vector. `values` are the traced ones of M."""
    if side.family.is_complex and not jnp.iscomplexobj(vector):
        vector = jnp.asarray(vector).astype(complex)
    return _inverse.bind(alongside(jnp.asarray(vector), values), *values, side=side, batches=())


def misfit(side: Side, values: Sequence[Array], vector: Array, guess: Array) -> Array:
    """r = (1 − MM⁺)·vector, or the same for Mᴴ. `guess` is near M⁺·vector, or zero, and only spares a solve.

    vector − M·guess would not do: the derivative magnifies its error by κ², and r may be far smaller than it.
    """
    dtype = jnp.result_type(vector, guess, complex if side.family.is_complex else float)
    vector = alongside(jnp.asarray(vector, dtype), [guess, *values])
    return _misfit.bind(vector, guess, *values, side=side, batches=())


def change_of_answer(
    side: Side,
    values: Sequence[Array],
    tangents: Sequence[Any],
    *,
    b: Array,
    db: Array | None,
    x: Array,
    x0: Array | None = None,
    dx0: Array | None = None,
    has_full_rank: Array | None = None,
) -> Array:
    """dx for x = M⁺b + (1 − M⁺M)x0 at a constant rank (Golub and Pereyra, 1973). None is zero.

    With r = b − Mx, and w = dx0 + dMᴴ(Mᴴ)⁺(x − x0),

        dx = M⁺(db − dM·x + (Mᴴ)⁺dMᴴr − M·w) + w.

    At full row rank r is 0, and at full column rank w cancels. The rank is known only when the code runs. So
    those terms are multiplied by 0 there, on both sides of their solves, and a solve for 0 takes no step.
    """
    family, is_adjoint, _ = side
    M = family.matrix(values)
    dM = family.change(values, tangents)
    times = M.adjoint_times if is_adjoint else M.times
    drive = [] if db is None else [db]
    drift = [] if dx0 is None else [dx0]
    if dM is None and dx0 is None:
        return inverse(side, values, _total(drive))
    lacks_rows, lacks_columns = _deficiencies(family, values, has_full_rank)
    has_misfit = lacks_columns if is_adjoint else lacks_rows
    has_null_space = lacks_rows if is_adjoint else lacks_columns
    of_misfit = side.rare_unless(side.is_tall)
    of_null_space = side.other().rare_unless(side.other().is_tall)
    if dM is not None:
        change = dM.adjoint_times if is_adjoint else dM.times
        adjoint_change = dM.times if is_adjoint else dM.adjoint_times
        left = misfit(of_misfit, values, has_misfit * b, has_misfit * x)
        drive.append(-change(x))
        drive.append(has_misfit * inverse(of_misfit.other(), values, has_misfit * adjoint_change(left)))
        moved = has_null_space * (x if x0 is None else x - x0)
        drift.append(adjoint_change(inverse(of_null_space, values, moved)))
    w = has_null_space * _total(drift)
    if is_adjoint:  # as in higher derivatives, where w may be κ² times the part of it that is left
        left_of_w = misfit(of_null_space, values, w, jnp.zeros(len(b), w.dtype))
        return inverse(side, values, _total(drive)) + has_null_space * left_of_w
    return inverse(side, values, _total([*drive, -times(w)])) + w


def _total(terms: Sequence[Array]) -> Array:
    total = terms[0]
    for term in terms[1:]:
        total = total + term
    return total


def _deficiencies(
    family: Family, values: Sequence[Array], has_full_rank: Array | None
) -> tuple[Array, Array]:
    """1 if M lacks full row rank and else 0, and the same for its columns. They are constants."""
    known = [] if has_full_rank is None else [1.0 * has_full_rank]

    def evaluate(*operands: Array) -> list[Array]:
        is_full = None if len(operands) == family.count else operands[-1] > 0
        return [deficiencies(family, is_full, operands[: family.count])]

    @jax.custom_jvp
    def flags(*operands: Array) -> Array:
        return sealed(evaluate, [jax.ShapeDtypeStruct((2,), np.float32)], *operands)[0]

    def without_change(operands: Sequence[Array], _tangents: object) -> tuple[Array, Array]:
        found = flags(*operands)
        return found, jnp.zeros_like(found)

    flags.defjvp(without_change)
    found = flags(*values, *known)
    return found[0], found[1]


def _change_of_inverse(side: Side, primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
    vector, *values = primals
    answer = inverse(side, values, vector)
    db = tangents[0] if moves(tangents[0]) else None
    if not any(map(moves, tangents)):
        return answer, jnp.zeros_like(answer)
    return answer, change_of_answer(side, values, tangents[1:], b=vector, db=db, x=answer).astype(
        answer.dtype
    )


def _change_of_misfit(side: Side, primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
    """dr = (1 − MM⁺)(dv − dM·x) − (Mᴴ)⁺dMᴴ·r, for the vector v and x = M⁺v."""
    vector, guess, *values = primals
    left = misfit(side, values, vector, guess)
    dM = side.family.change(values, tangents[2:])
    drive = [tangents[0]] if moves(tangents[0]) else []
    turns = []
    if dM is not None:
        change = dM.adjoint_times if side.is_adjoint else dM.times
        adjoint_change = dM.times if side.is_adjoint else dM.adjoint_times
        drive.append(-change(inverse(side, values, vector)))
        turns.append(-inverse(side.other(), values, adjoint_change(left)))
    if not drive:
        return left, jnp.zeros_like(left)
    projected = misfit(side, values, _total(drive), jnp.zeros_like(guess))
    return left, _total([projected, *turns]).astype(left.dtype)


def _jvp(
    rule: Rule, primals: Sequence[Array], tangents: Sequence[Any], *, side: Side, batches: Batches
) -> Any:
    """The rule for one member, in all the batches. A tangent has the axes of its operand."""

    def of_member(*pairs: tuple[Array, Any]) -> Any:
        return rule(side, *zip(*pairs, strict=True))

    moving = [tangent if moves(tangent) else None for tangent in tangents]
    return mapped(of_member, batches)(*zip(primals, moving, strict=True))


def _transpose(
    primitive: Primitive, cotangent: Any, _vector: Any, *others: Array, side: Side, batches: Batches
) -> list[Any]:
    """JAX transposes without conjugating. The misfit is a projection, and so its own adjoint."""
    pulled = None
    if moves(cotangent):
        side = side.other() if primitive is _inverse else side
        pulled = jnp.conj(primitive.bind(jnp.conj(cotangent), *others, side=side, batches=batches))
    return [pulled, *(None for _ in others)]


def _type_of_inverse(vector: Any, *_: Any, side: Side, batches: Batches) -> Any:
    return vector.update(shape=(*vector.shape[:-1], side.columns), weak_type=False)


def _type_of_misfit(vector: Any, *_: Any, **__: Any) -> Any:
    return vector.update(weak_type=False)


def _register(primitive: Primitive, evaluate: Rule, result_type: Rule, change: Rule) -> None:
    register(primitive, evaluate, result_type, leading=lambda **_: 1)
    ad.primitive_jvps[primitive] = partial(_jvp, change)
    ad.primitive_transposes[primitive] = partial(_transpose, primitive)


_register(_inverse, apply_inverse, _type_of_inverse, _change_of_inverse)
_register(_misfit, apply_misfit, _type_of_misfit, _change_of_misfit)
