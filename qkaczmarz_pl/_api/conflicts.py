"""What cannot go together: the features of a call, and one table of the pairs that are refused."""

from collections.abc import Iterator
from typing import NamedTuple

from .._gates.devices import device_name, is_mixed
from .._methods import METHODS
from .._operators import LinearMap
from .._running.options import METHOD_OPTIONS, Options
from .._setup.routes import Goal, Route
from .._simulation.scan import is_scan_device
from .._support.arrays import is_traced
from ..preparation import Tree
from ..preparation._rows import EXACT, check_prep


class Conflict(NamedTuple):
    """Two features that refuse each other. `{device}` in the message stands for the device's name."""

    first: str
    second: str
    message: str
    error: type[Exception] = ValueError


def checked_route(route: Route, *extras: str) -> Route:
    """The route, unless its options conflict. `extras` are features that only the entry point knows of."""
    call, options = route.call, route.options
    is_present = {
        "blocks by default": options.names_order("blocks") and route.is_default("order"),
        "one circuit": call.goal is not Goal.ANSWER,
        "error": call.has_error,
    }
    check_together(call.A, options, *extras, *(name for name, is_there in is_present.items() if is_there))
    return route


def check_together(A: LinearMap, options: Options, *extras: str) -> None:
    """Refuse options that are sound alone. `extras` are features that only the entry point knows of."""
    features = _features(A, options) | set(extras)
    for conflict in CONFLICTS:
        if conflict.first in features and conflict.second in features:
            raise conflict.error(conflict.message.format(device=device_name(options.device)))


def _features(A: LinearMap, options: Options) -> set[str]:
    prep = type(check_prep(options.prep))
    is_present = {
        "circuit rows": not (A.has_columns or A.is_encoding),
        "encoding": A.is_encoding,
        "simultaneous": options.names_order("simultaneous"),
        "order of rows": options.order is not None and not options.names_order("simultaneous"),
        "damp": options.damp is not None,
        "auto": options.is_auto,
        "named method": options.method is not None and not options.is_auto,
        f"method={options.first_method.name}": True,
        "prep": prep is not Tree,
        "named prep": options.prep not in (None, "tree"),
        "inexact prep": prep not in EXACT,
        "blocks": options.names_order("blocks"),
        "levels": options.wants_levels,
        "random order": options.names_order("random"),
        "restrictions": options.restrictions is not None,
        "order without levels": options.order is not None and not options.names_order("multilevel"),
        "precondition": options.wants_preconditioner,
        "fixed length": options.fixes_length,
        "open length": not options.fixes_length,
        "max_cnots": options.max_cnots is not None,
        "kernel": options.simulation == "kernel",
        "gates": options.simulation == "gates",
        "other device": not is_scan_device(options.device),
        "pure device": not is_mixed(options.device),
        "measurement": options.measurement is not None,
        "measured recursion": options.measurement is not None and not options.first_method.has_kernel,
        "shots": options.shots is not None,
        "noise_model": options.noise_model is not None,
        "noise": options.noise_model is not None or is_mixed(options.device),
        "traced entries at a fixed length": is_traced(A, options.damp) and options.fixes_length,
        "traced relaxation": is_traced(options.relaxation),
        "discrepancy": options.discrepancy is not None,
        "bounds": options.bounds is not None,
        "bounds on a fit": options.bounds is not None and options.damp is not None,
        "looks after sweeps": options.looks_after_sweeps,
        "precondition matrix": options.has_precondition_matrix,
    }
    return {name for name, is_there in is_present.items() if is_there} | set(options.method_options)


def _of_methods() -> Iterator[Conflict]:
    """What each method does not take."""
    projecting = " or ".join(repr(method.name) for method in METHODS if method.only_projects)
    for method in METHODS:
        feature = f"method={method.name}"
        for name, option in METHOD_OPTIONS.items():
            if name not in method.options:
                owners = " or ".join(repr(other.name) for other in METHODS if name in other.options)
                message = f"{name} belongs to method={owners}, not {method.name!r}. {option.hint}"
                yield Conflict(name, feature, message)
        if not method.only_projects:
            for steps, order in (
                ("blocks", "blocks"),
                ("levels", "multilevel"),
                ("simultaneous", "simultaneous"),
            ):
                message = f"order={order!r} needs method={projecting}, not {method.name!r}."
                yield Conflict(steps, feature, message)


def _of_traced_entries() -> Iterator[Conflict]:
    """What a run of fixed length needs the entries of A for. A run to `tol` gets them as it runs."""
    for feature, name in (
        ("auto", "method='auto'"),
        ("method=recursive", "method='recursive'"),
        ("blocks by default", "a Stencil's default order of blocks"),
        ("blocks", "order='blocks'"),
        ("levels", "order='multilevel'"),
        ("random order", "order='random'"),
        ("precondition", "precondition"),
        ("inexact prep", "an approximate prep"),
        ("measurement", "a run with shots or noise"),
        ("other device", "a device other than a plain default.qubit"),
        ("gates", "simulation='gates'"),
    ):
        message = (
            f"With a fixed length, {name} needs a concrete A and damp. Leave out steps and any sequence of "
            "rows, to differentiate the answer. Or change that option, or close over A and damp."
        )
        yield Conflict("traced entries at a fixed length", feature, message, TypeError)


def _of_rounds() -> Iterator[Conflict]:
    """What does not go with reading x out between circuits."""
    for feature, name in (
        ("blocks", "order='blocks'"),
        ("levels", "levels"),
        ("simultaneous", "order='simultaneous' or an encoding as A"),
        ("method=accelerated", "method='accelerated' or a gap"),
        ("method=recursive", "method='recursive'"),
        ("precondition", "precondition"),
        ("max_cnots", "max_cnots"),
    ):
        message = (
            f"discrepancy, and bounds in solve, take plain sweeps over the rows of A, so not {name}. Leave "
            "that out, or use lstsq(A, b, damp=..., bounds=...)."
        )
        yield Conflict("looks after sweeps", feature, message)
    yield Conflict(
        "discrepancy",
        "damp",
        "discrepancy stops a solve early, in place of the damp of a fit. Pass only one of the two.",
    )
    yield Conflict(
        "discrepancy",
        "fixed length",
        "discrepancy finds the length. Leave out steps and any sequence of rows or relaxations, and pass "
        "max_steps for a limit.",
    )
    yield Conflict(
        "bounds on a fit",
        "fixed length",
        "A fit within bounds takes several circuits, each to tol. Leave out steps and any sequence of rows "
        "or relaxations.",
    )
    yield Conflict(
        "bounds on a fit",
        "precondition matrix",
        "A precondition matrix would mix the unknowns that bounds hold with the others. Pass 'scale' or "
        "'sketch', or leave it out.",
    )
    for traced in ("traced b at a fixed length", "traced entries at a fixed length", "traced relaxation"):
        message = (
            "Sweeps within bounds cannot be traced at a fixed length. Leave out steps, or call it eagerly."
        )
        yield Conflict("bounds", traced, message, TypeError)


_KERNEL = (
    "simulation='kernel' needs a plain default.qubit device, and a method other than 'recursive'. "
    "Change those, or leave simulation out."
)
_BLOCKS = "Block steps prepare their rows themselves. Leave out prep, and give A as a matrix."
_ENCODING = (
    "An encoding takes all its rows at once, as order='simultaneous'. It has no rows or columns for another "
    "order, restrictions, prep, precondition or lstsq. Leave those out, or pass its matrix: A.matrix()."
)
_MAX_CNOTS = (
    "max_cnots belongs to method='auto', which then picks each circuit's length. Leave out method, steps, "
    "and any sequence of rows or relaxations."
)
_SEVERAL_CIRCUITS = (
    "With discrepancy, bounds or max_cnots, the circuits depend on the x so far, so no one circuit holds x. "
    "Leave that out, or take solve(b).encodings()."
)
_MEASURED_MEAN = (
    "An observable is measured on x itself, so its circuit cannot hold a fit or preconditioned unknowns. "
    "Leave out damp and precondition, or shots and error."
)
_MEASURED = (
    "A circuit of fixed length that is measured cannot be traced, but for its relaxation on 'default.mixed', "
    "without shots and not under 'recursive'. Leave out steps to differentiate the answer, or call it "
    "eagerly."
)

CONFLICTS = [
    *_of_rounds(),
    *_of_traced_entries(),
    Conflict("kernel", "method=recursive", _KERNEL),
    Conflict("kernel", "other device", _KERNEL),
    Conflict(
        "restrictions",
        "order without levels",
        "restrictions are the levels of order='multilevel'. Pass that order, or leave it out.",
    ),
    *_of_methods(),
    Conflict(
        "circuit rows",
        "damp",
        "lstsq needs the columns of A, which CircuitRows does not give. Pass an array.",
        TypeError,
    ),
    Conflict(
        "circuit rows",
        "precondition",
        "precondition would change the rows, which are given as circuits. Leave it out.",
    ),
    Conflict("circuit rows", "blocks", _BLOCKS),
    Conflict("circuit rows", "prep", "The rows of a CircuitRows are circuits already. Leave out prep."),
    Conflict(
        "circuit rows",
        "levels",
        "Levels are sums of rows, which CircuitRows does not give. Pass A as a matrix.",
    ),
    *(
        Conflict("encoding", feature, _ENCODING)
        for feature in ("order of rows", "restrictions", "named prep")
    ),
    *(Conflict("encoding", feature, _ENCODING) for feature in ("damp", "precondition")),
    Conflict("blocks", "named prep", _BLOCKS),
    *(
        Conflict("one circuit", feature, _SEVERAL_CIRCUITS)
        for feature in ("discrepancy", "bounds", "max_cnots")
    ),
    *(Conflict("measured mean", feature, _MEASURED_MEAN) for feature in ("damp", "precondition")),
    Conflict("error", "shots", "error and shots are two ways to set the precision. Pass only one of them."),
    Conflict(
        "error",
        "noise",
        "Amplitude estimation needs long circuits without noise. Pass shots in place of error.",
    ),
    Conflict("noise_model", "pure device", "{device} cannot simulate noise. Pass device='default.mixed'."),
    Conflict("max_cnots", "named method", _MAX_CNOTS),
    Conflict("max_cnots", "fixed length", _MAX_CNOTS),
    Conflict("traced b at a fixed length", "measurement", _MEASURED, TypeError),
    Conflict("traced relaxation", "shots", _MEASURED, TypeError),
    Conflict("traced relaxation", "measured recursion", _MEASURED, TypeError),
    Conflict(
        "traced relaxation",
        "open length",
        "The answer of a run to tol does not depend on the relaxation, so it cannot be traced with "
        "steps=None. Pass steps, to differentiate a circuit of that length.",
    ),
]
