"""What each command does: read the files, call the library, report."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

import qkaczmarz_pl as qk

from .. import files
from .._solution import SUMMARY
from .._support.arrays import Array, dense
from . import demo, outputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CIRCUIT = ("method", "prep", "order", "steps", "seed", "tau", "gap", "amplify", "work_wires")
_LENGTH = ("tol", "max_steps")
_RUN = (*_LENGTH, "device", "shots", "progress", "damp", "simulation", "max_cnots")
_DATA = ("discrepancy", "bounds")
_SHOWN_ENTRIES = 20  # which fit on a screen
_COUNTED_ROWS = 3000  # whose circuits take a few seconds to build


def _solve(arguments: Namespace) -> int:
    system, options = _inputs(arguments, outputs.VECTOR_TYPES)
    A, names = system.A, system.names
    solver = qk.solve if arguments.command == "solve" else qk.lstsq
    options |= _given(arguments, (*_RUN, *_DATA))
    if system.weights is not None:
        options["weights"] = system.weights
    with _about(arguments, system), _keeping(arguments, names):
        solution = solver(A, system.b, **options)
    _write(arguments, solution.x, names, lambda ax: qk.plotting.convergence(solution, ax=ax))
    fields = {key: getattr(solution, key) for key in SUMMARY} | _cost(solution)
    if solution.stopped is not None:
        fields["stopped"] = solution.stopped
    if solution.dependent is not None:
        dependent = [names[k] if names else f"x[{k}]" for k in solution.dependent]
        fields["dependent"] = dependent if arguments.json else outputs.printable(", ".join(dependent))[:200]
    if arguments.json:
        optional = {"stderr": solution.stderr, "names": names, "target": system.target}
        extras = {key: value for key, value in optional.items() if value is not None}
        print(outputs.to_json({"x": solution.x, **fields, **extras}))
    else:
        first = ["intercept"] if getattr(arguments, "intercept", False) else []
        labels = names or [*first, *(f"x[{i}]" for i in range(min(system.A.shape[1], _SHOWN_ENTRIES)))]
        target = f", with b from {outputs.printable(system.target)[:40]}" if system.target else ""
        outputs.print_fields({"system": f"{A.shape[0]} x {A.shape[1]}{target}", **fields})
        _print_vector(labels, solution.x, solution.stderr)
    return 0 if solution.converged else 1


@contextmanager
def _keeping(arguments: Namespace, names: Sequence[str] | None) -> Iterator[None]:
    """If a device fails after some rounds, save the x that they reached."""
    try:
        yield
    except Exception as error:
        if (x := getattr(error, "x", None)) is None:
            raise
        if arguments.output is None:
            raise ValueError(
                f"{error} The x so far, to go on from with --x0, is {outputs.to_json(x)}"
            ) from None
        outputs.write_all({arguments.output: outputs.vector_file(arguments.output, x, names)})
        raise ValueError(f"{error} The x so far is in {arguments.output}: go on from it with --x0") from None


def _cost(solution: qk.Solution) -> dict[str, int | None]:
    """Rows that are prepared one by one take a while to count, so many of them are left to the library."""
    is_chosen = solution.choices is not None or solution.stopped is not None
    if is_chosen and len(np.unique(solution.rows)) > _COUNTED_ROWS:
        return {"qubits": None, "cnots": None}
    cost = solution.resources()
    return {"qubits": cost.qubits, "cnots": cost.cnots}


def _resources(arguments: Namespace) -> int:
    system, options = _inputs(arguments, None)
    with _about(arguments, system) as heard:
        encoding = qk.encode(system.A, system.b, **options, **_given(arguments, _LENGTH))
        cost = encoding.resources(measured=arguments.measured, exact_depth=arguments.exact_depth)
    fields = {**dataclasses.asdict(cost), "t_count": cost.t_count(arguments.t_error), "alpha": encoding.alpha}
    if arguments.json:
        print(outputs.to_json(fields))
    else:
        outputs.print_fields(fields)
    return _status(heard)  # without --steps, the run that finds the length may not converge


def _export(arguments: Namespace) -> int:
    system, options = _inputs(arguments, None)
    with _about(arguments, system) as heard:
        encoding = qk.encode(system.A, system.b, **options, **_given(arguments, _LENGTH))
        text = encoding.to_openqasm(measured=arguments.measured, version=arguments.qasm)
    if arguments.output is None:
        print(text, end="")
    else:
        outputs.write_all({arguments.output: text.encode()})
    return _status(heard)  # without --steps, the run that finds the length may not converge


def _status(heard: Sequence[warnings.WarningMessage]) -> int:
    return int(any(warning.category is qk.ConvergenceWarning for warning in heard))


def _tune(arguments: Namespace) -> int:
    from .._api.checking import check_options  # not above, since these import PennyLane
    from .._api.stages import set_up_circuit

    system, options = _inputs(arguments, outputs.VECTOR_TYPES)
    options |= _given(arguments, ("per_step", "iterations", "success_weight", "progress"))
    with _about(arguments, system):
        tuning = qk.tune_relaxation(system.A, None if arguments.any_b else system.b, **options)
    plan = set_up_circuit(system.A, check_options(**_given(arguments, ("method", "order", "steps")))).plan
    schedule = np.broadcast_to(tuning.relaxation, plan.schedule.slots or 1)  # so that --relaxation reads it
    _write(arguments, schedule, None, lambda ax: qk.plotting.schedule(tuning, ax=ax))
    fields = _given(arguments, ["steps"]) | {"loss_before": tuning.losses[0], "loss_after": tuning.losses[-1]}
    if arguments.json:
        print(outputs.to_json({"relaxation": tuning.relaxation, **fields}))
    else:
        values = np.atleast_1d(tuning.relaxation)
        outputs.print_fields(fields)
        labels = [f"relaxation[{k}]" for k in range(_SHOWN_ENTRIES)] if len(values) > 1 else ["relaxation"]
        _print_vector(labels, values)
    return 0


COMMANDS = {command.__name__[1:]: command for command in (_solve, _resources, _tune, _export)}
COMMANDS |= {"lstsq": _solve, "demo": demo.run}


def _given(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _inputs(
    arguments: Namespace, output_types: Sequence[str] | None
) -> tuple[files.SystemFile, dict[str, Any]]:
    """The system and the circuit's options, once the outputs are known to be writable."""
    options, vectors = _given(arguments, _CIRCUIT), _given(arguments, ("x0", "relaxation"))
    try:
        options["relaxation"] = float(vectors["relaxation"])
        del vectors["relaxation"]
    except (KeyError, ValueError):
        pass  # it is absent, or names a file
    sources = [*_given(arguments, ("a_file", "b_file", "precondition")).values(), *vectors.values()]
    outputs.check_target(getattr(arguments, "output", None), output_types, sources)
    outputs.check_target(getattr(arguments, "plot", None), outputs.PICTURE_TYPES, sources)
    for name, path in vectors.items():
        values = dense(files.read_matrix(path))
        if min(values.shape) > 1:
            raise ValueError(
                f"{path}: --{name} needs one row or one column, not {values.shape[0]} x {values.shape[1]}"
            )
        options[name] = values.ravel()
    if (how := getattr(arguments, "precondition", None)) is not None:
        named = {"scale": "scale", "sketch": "sketch", "none": False}
        options["precondition"] = named[how] if how in named else files.read_matrix(how)
    dialect = _given(arguments, ("delimiter", "decimal", "encoding", "skip", "sheet", "triplets", "columns"))
    dialect |= _given(arguments, ("keep_totals",))
    if not getattr(arguments, "any_b", False):
        dialect |= _given(arguments, ("target", "categorical", "degree", "intercept", "weights"))
        may_drop = arguments.command == "lstsq"
        system = files.read_system(arguments.a_file, arguments.b_file, drop_missing=may_drop, **dialect)
        return system, options
    if arguments.b_file is not None:
        raise ValueError(
            f"{arguments.b_file}: --any-b tunes for every right-hand side, so leave this file out"
        )
    return files.SystemFile(files.read_matrix(arguments.a_file, **dialect), np.zeros(0)), options


@contextmanager
def _about(arguments: Namespace, system: files.SystemFile) -> Iterator[list[warnings.WarningMessage]]:
    """Name the file in the library's errors. If all goes well, print the reader's notes and the warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", qk.ConvergenceWarning)
        warnings.filterwarnings("always", "No levels were found")
        try:
            yield heard
        except (ValueError, TypeError) as error:
            raise ValueError(f"{arguments.a_file}: {error}") from None
    for message in (*system.notes, *(str(warning.message) for warning in heard)):
        print(f"qkaczmarz: {message}", file=sys.stderr)


def _write(
    arguments: Namespace, values: Array, labels: Sequence[str] | None, draw: Callable[[Axes], object]
) -> None:
    contents = {}
    if arguments.output is not None:
        contents[arguments.output] = outputs.vector_file(arguments.output, np.asarray(values), labels)
    if arguments.plot is not None:
        figure = outputs.figure(6, 3.8)
        draw(figure.subplots())
        contents[arguments.plot] = outputs.picture_file(arguments.plot, figure)
    outputs.write_all(contents)


def _print_vector(labels: Sequence[str], values: Array, errors: Array | None = None) -> None:
    labels = [outputs.printable(label)[:40] for label in labels[: min(len(values), _SHOWN_ENTRIES)]]
    print()
    for i, label in enumerate(labels):
        error = "" if errors is None else f" +/- {errors[i]:.2g}"
        print(f"{label:<{max(19, *map(len, labels))}} {values[i]: .8g}{error}")
    if len(values) > len(labels):
        print(f"... and {len(values) - len(labels):,} more: use --output or --json")
