"""A number from counts, as a JAX function. The host measures it, and measures each derivative too."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._encoding.calls import built, leaves_with_ancestors, opened
from .._gates.base import unqueued
from .._operators import LinearMap
from .._running.readout import Estimate
from .._solution import ConvergenceWarning
from .._support.arrays import Array, is_traced, norm
from .._support.callbacks import call_host
from .._support.warning import warn
from .._tracker import active_trackers, tracking
from .family import Template, moves, traced_leaves
from .sealed import sealed
from .shifts import Direction, Question, Term, check_has_rule, terms_of, with_simple_gates

_MAX_DIRECTIONS = 4096  # each takes a few circuits, and a tenth of a second or more to simulate


class Meter(NamedTuple):
    """What measures concrete numbers.

    Attributes:
        measure: From a term, a seed, and the factor on the `error` that was asked for.
        read_A: The checked A, from the user's.
        is_mean: Whether the probe is an observable, and not c.
    """

    measure: Callable[[Term, int, float], Estimate]
    read_A: Callable[[object], LinearMap]
    is_mean: bool


class _Place(NamedTuple):
    """Where a traced value lies: in which argument, and as which of that argument's leaves."""

    argument: str
    leaf: int


def measured_number(meter: Meter, given: Question, seed: int | Array, is_complex: bool) -> Estimate:
    """The estimate, whose value has measured first derivatives. `seed` may be traced too."""
    question: Question = with_simple_gates(opened(given))
    template = Template(question)
    places = [
        _Place(argument, number)
        for argument, tree in question._asdict().items()
        for number, leaf in enumerate(jax.tree.leaves(tree))
        if is_traced(leaf)
    ]
    refusals = [_refusal(question, place) for place in places]
    host = _Host(meter, template, places, is_complex)
    real = jax.dtypes.canonicalize_dtype(float)
    dtype = jax.dtypes.canonicalize_dtype(complex) if is_complex else real
    results = [jax.ShapeDtypeStruct((), dtype), jax.ShapeDtypeStruct((), real)]

    @jax.custom_jvp
    def estimate(*operands: Array) -> list[Array]:
        return _from_host(host.estimate, results, *operands)

    def with_change(operands: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Array]]:
        value, stderr = estimate(*operands)
        change = jnp.zeros_like(value)
        moving = [number for number, tangent in enumerate(tangents[1:]) if moves(tangent)]
        for refusal in filter(None, (refusals[number] for number in moving)):
            raise TypeError(refusal)
        for number, slopes in zip(moving, _slopes(host, moving, dtype, operands), strict=True):
            tangent = tangents[1 + number]
            parts = jnp.stack([tangent.real, tangent.imag]) if jnp.iscomplexobj(tangent) else tangent[None]
            change = change + (slopes * parts).sum().astype(dtype)
        return [value, stderr], [change, jnp.zeros_like(stderr)]

    estimate.defjvp(with_change, symbolic_zeros=True)
    return Estimate(*estimate(_words_of(seed), *traced_leaves(question)))


def _words_of(seed: int | Array) -> Array:
    """A seed or a JAX key as 32-bit words, from the highest on."""
    if isinstance(seed, int):
        return np.frombuffer(seed.to_bytes(4 * (1 + seed.bit_length() // 32)), ">u4").astype(np.uint32)
    if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(cast(jax.Array, seed))
    if not jnp.issubdtype(seed.dtype, np.integer):
        raise TypeError(f"A traced seed must be an integer or a JAX key, not {seed.dtype}.")
    return jnp.ravel(seed).astype(np.uint32)


def _refusal(question: Question, place: _Place) -> str:
    """Why the value has no measured derivative, if it has none. That matters only once one is taken."""
    try:
        check_has_rule(_ancestors(question, place), is_of_A=place.argument == "A")
    except TypeError as error:
        return str(error)
    return ""


def _ancestors(question: Question, place: _Place) -> Sequence[Any]:
    return list(leaves_with_ancestors(getattr(question, place.argument)))[place.leaf][1]


def _from_host(
    function: Callable[..., Any], results: Sequence[jax.ShapeDtypeStruct], *operands: Array
) -> list[Array]:
    return sealed(lambda *values: call_host(function, results, *values), results, *operands)


def _slopes(host: "_Host", moving: list[int], dtype: np.dtype, operands: Sequence[Array]) -> list[Array]:
    """For each moving value: the derivative in its real part, and if it is complex in its imaginary part."""
    values = [operands[1 + number] for number in moving]
    results = [
        jax.ShapeDtypeStruct((1 + jnp.iscomplexobj(value), *np.shape(value)), dtype) for value in values
    ]
    count = sum(result.size for result in results)
    if count > _MAX_DIRECTIONS:
        raise ValueError(
            f"This gradient has {count:,} real entries, and each takes circuits of its own. The limit is "
            f"{_MAX_DIRECTIONS:,}. Differentiate the x of solve(A, b, shots=...), which takes one more solve."
        )

    @jax.custom_jvp
    def slopes(*operands: Array) -> list[Array]:
        return _from_host(lambda *concrete: host.slopes(moving, *concrete), results, *operands)

    @slopes.defjvp
    def refuse(_operands: object, _tangents: object) -> NoReturn:
        raise TypeError(
            "A number from shots, from amplitude estimation or from a device has first derivatives only. "
            "For second ones, leave out shots, error and device, and differentiate the exact value."
        )

    return slopes(*operands) if moving else []


class _Host:
    """The concrete side. It keeps the trackers of the call that made it, and holds no tracer."""

    def __init__(
        self, meter: Meter, template: Template[Question], places: list[_Place], is_complex: bool
    ) -> None:
        self._is_complex = is_complex
        self._meter = meter
        self._filled = unqueued(template.filled)
        self._places = places
        self._trackers = active_trackers()

    def estimate(self, seed: np.ndarray, *values: np.ndarray) -> list[complex | Array]:
        """That of an eager call with the same seed."""
        number = int.from_bytes(seed.astype(">u4").tobytes())
        try:
            with tracking(*self._trackers):
                question = built(self._filled(_doubles(values)))
                return list(self._meter.measure(Term(1.0, question), number, 1.0))
        except ValueError as error:
            warn(f"The number is NaN, since it could not be measured: {error}", ConvergenceWarning)
            return [np.nan, np.nan]

    def slopes(self, moving: list[int], seed: np.ndarray, *given: np.ndarray) -> list[np.ndarray]:
        """Every circuit gets shots of its own. They depend on the values too, so no two steps share them."""
        values = _doubles(given)
        seeds = np.random.default_rng([*seed, *(zlib.crc32(value.tobytes()) for value in given)])
        found = []
        for number in moving:
            value = values[number]
            slopes = np.zeros((1 + np.iscomplexobj(value), *np.shape(value)), complex)
            for part, *index in np.ndindex(slopes.shape):
                unit = np.zeros_like(value)
                unit[tuple(index)] = 1j if part else 1
                slopes[part, *index] = self._slope(values, number, unit, seeds)
            found.append(slopes if self._is_complex else slopes.real)
        return found

    def _slope(
        self, values: list[Any], number: int, unit: np.ndarray, seeds: np.random.Generator
    ) -> complex | Array:
        place = self._places[number]

        def with_value(value: np.ndarray) -> Question:
            return self._filled([*values[:number], value[()], *values[number + 1 :]])

        def moved(shift: float) -> tuple[Question, Sequence[Any]]:
            question = with_value(values[number] + shift * unit)
            return question, _ancestors(question, place)

        direction = Direction(moved, lambda: with_value(unit), float(norm(np.ravel(values[number]))))
        try:
            with tracking(*self._trackers):
                terms = terms_of(direction, place.argument, self._meter.is_mean, self._meter.read_A)
                share = 1 / (sum(abs(term.weight) for term in terms) or 1.0)
                estimates = [self._meter.measure(term, int(seeds.integers(2**31)), share) for term in terms]
        except ValueError as error:
            warn(f"A derivative is NaN, since it could not be measured: {error}", ConvergenceWarning)
            return np.nan
        return sum(term.weight * estimate.value for term, estimate in zip(terms, estimates, strict=True))


def _doubles(values: Sequence[np.ndarray]) -> list[Any]:
    """Whole numbers may be places, and stay."""
    return [(value + np.float64(0) if value.dtype.kind in "fc" else value)[()] for value in values]
