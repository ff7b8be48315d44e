"""The arguments of the front doors, documented and checked in one place."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike, open_device
from .._methods import METHODS
from .._methods.base import Method
from .._problem.frame import Frame, check_precondition, make_frame
from .._problem.matrix import Matrix, MatrixLike, check_entries, check_matrix
from .._problem.reduction import reduce_least_squares
from .._problem.system import check_system
from .._problem.task import Task
from .._running.measurement import check_measurement
from .._running.plan import Plan, Pose
from .._running.simulator import Simulator
from .._running.stopping import check_stopping
from .._support import checks
from .._support.arrays import ArrayLike, is_traced
from ..preparation import Preparation
from ..preparation._rows import CircuitRows, Trees, check_rows, written_out

Rows: TypeAlias = MatrixLike | CircuitRows
Order: TypeAlias = str | Sequence[int] | ArrayLike
Prep: TypeAlias = str | Preparation

_NARROW = 2**20  # columns up to which rows given as circuits are written out for a pilot
_AUTO = ". solve, lstsq and overlap also take 'auto', which may run several circuits"
_F = TypeVar("_F", bound=Callable[..., object])


@dataclass(frozen=True, eq=False)
class Arguments:
    """One call, unchecked. A front door passes on those of the arguments that it takes.

    Args:
        A: Any matrix, real or complex: nested lists, a NumPy or JAX array, SciPy sparse, or `CircuitRows`.
        b: The right-hand side, flat or a column.
        damp: The weight of ‖x‖ in a ridge regression.
        method: "auto" scales the system, picks the cheapest circuit and refines. "linear", "projective",
            "accelerated" and "recursive" each name one circuit. None is "linear" where that gives the
            right x, and "auto" elsewhere.
        prep: How a row becomes gates: "tree" (the default), "sparse", another name, or a `Preparation`.
        order: "shuffled" (the default), "cyclic", "uniform", "random", or a sequence of row indices. For
            "accelerated" it is the order of every sweep.
        relaxation: λ in (0, 2), by default 1. It is one number or one for each step, and for
            "accelerated" one for each row.
        x0: The first iterate. By default zero.
        tol: The relative residual to reach. The estimated error of x must be within 1000·tol too.
        steps: A fixed number of steps, with no warning if `tol` is missed. None runs until `tol`.
        max_steps: The budget when `steps` is None. By default 20 million.
        seed: Draws the row order and the shots.
        device: A PennyLane device or its name.
        shots: Estimate x from this many shots in each measurement setting, and not from amplitudes.
        progress: Whether to show a progress bar. By default, on long interactive runs.
        tau: For "projective" and "accelerated": a guess of ‖x‖. By default pilot runs estimate it.
        gap: For "accelerated": 1 minus a sweep's largest singular value below 1. By default it is estimated.
        amplify: For "recursive": the relative error allowed to the paper's step 5. True means 1e-6.
        noise_model: A `qml.NoiseModel`, for device="default.mixed".
        precondition: "scale" centres and scales the columns. A matrix P solves A P y = b and returns P y.
            False leaves the system as given, and None lets only "auto" scale.
        work_wires: More ancillas for the steps, which start and end in |0⟩. Each saves about 10 CNOTs a step,
            up to q − 2 of them.
    """

    A: Rows
    b: ArrayLike | None
    damp: float | None = None  # None for a system that is solved as it stands
    method: str | None = None
    prep: Prep | None = None
    order: Order | None = None
    relaxation: ArrayLike | None = None
    x0: ArrayLike | None = None
    tol: float = 1e-8
    steps: int | None = None
    max_steps: int | None = None
    seed: int = 0
    device: DeviceLike = "default.qubit"
    shots: int | None = None
    progress: bool | None = None
    tau: float | None = None
    gap: float | None = None
    amplify: bool | float = False
    noise_model: qml.NoiseModel | None = None
    precondition: MatrixLike | str | bool | None = None
    work_wires: int = 0

    def filled(self, **values: Any) -> Arguments:
        """The call with these values wherever the user left the choice open."""
        return replace(self, **{name: value for name, value in values.items() if getattr(self, name) is None})


def documented(door: _F) -> _F:
    """Fill the `Args:` of a front door's docstring with the shared arguments that it does not explain."""
    text = inspect.getdoc(door) or ""
    shared = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(Arguments) or "", re.MULTILINE))
    names = [n for n in inspect.signature(door).parameters if n in shared and f"\n    {n}: " not in text]
    door.__doc__ = text.replace("Args:\n", "".join(["Args:\n", *(f"    {n}: {shared[n]}\n" for n in names)]))
    return door


def check_plan(given: Arguments, *, runs: bool = True, frame: Frame | None = None) -> Plan:
    """Check a call for one circuit, which by default is the linear one.

    Without `runs` the call only wants the circuit, and is run only if that has no fixed length. A `frame`
    takes the place of the one that `precondition` asks for.
    """
    given = given.filled(method="linear", prep="tree", order="shuffled", relaxation=1.0)
    method, options = _check_method(given)
    A, poser = _check_problem(given, frame)
    matrix, circuits = check_rows(A, given.prep)
    schedule = method.check_schedule(matrix.norms, given.order, given.relaxation, given.steps, given.seed)
    if given.damp is not None and not isinstance(given.order, str):
        _check_augmented_order(given, matrix)
    stopping = check_stopping(given.tol, given.max_steps, schedule.steps)
    how = check_measurement(given.device, given.shots, given.noise_model)
    if given.progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {given.progress!r}.")
    if is_traced(inputs := (given.b, given.x0, given.relaxation)):
        if how is not None:
            raise TypeError("Runs with shots or on a mixed-state device cannot be traced. Call them eagerly.")
        if schedule.steps is None:
            raise ValueError(
                "steps=None runs until tol, which JAX cannot trace: the circuit's length must be fixed. "
                "Pass steps, for example that of a concrete solve(A, b).steps."
            )
    if isinstance(A, CircuitRows) and (
        runs or schedule.steps is None or (method.needs_entries and A.shape[1] <= _NARROW)
    ):
        matrix = written_out(A)
    if how is not None and isinstance(given.device, str):
        open_device(given.device, matrix.num_wires + 2, "Use a smaller system.")  # refuse a bad name at once

    # Exact preparations give the same iterates, so the quickest one finds the length of a circuit.
    simulated = circuits if runs or circuits.are_given else Trees(matrix)
    used = None if schedule.steps is None or isinstance(simulated, Trees) else schedule.rows[: schedule.steps]
    simulator = Simulator(matrix, simulated, "default.qubit" if how else given.device, used)
    pose, work_wires = poser(matrix, stopping.tol), checks.integer("work_wires", given.work_wires, 0, 1000)
    return Plan(
        method,
        options,
        circuits,
        schedule,
        stopping,
        simulator,
        how,
        given.progress,
        pose,
        *inputs,
        work_wires,
    )


def check_task(given: Arguments) -> Task:
    """The user's problem. Its entries are checked when they are first needed."""
    if not isinstance(A := given.A, CircuitRows):
        return Task(partial(check_entries, A), given.damp)
    if given.damp is not None:
        raise TypeError("lstsq needs the columns of A, which CircuitRows does not give. Pass an array.")
    return Task(lambda: A.norms[:, None] * written_out(A).unit, None)


def check_frame(given: Arguments, task: Task, scales: bool) -> Frame | None:
    """The frame that `precondition` asks for. Where that is None, one that `scales`, or none at all."""
    if given.precondition is None and not scales:
        return None
    wanted = check_precondition(given.precondition, task.A.shape[1])
    if isinstance(given.A, CircuitRows) and wanted is not None and wanted is not False:
        raise ValueError("precondition would change the rows, which are given as circuits. Leave it out.")
    if wanted is None or isinstance(wanted, bool):
        return None if wanted is False else make_frame(task, None, True)
    return make_frame(task, wanted, scales)


def _check_problem(given: Arguments, frame: Frame | None) -> tuple[Rows, Callable[[Matrix, float], Pose]]:
    """The matrix that the circuit gets, and for its checked form and `tol`, what poses its system."""
    task = check_task(given)
    if frame := frame or check_frame(given, task, False):
        A = given.A if isinstance(given.A, CircuitRows) else frame.matrix
        return A, lambda matrix, _: partial(frame.pose, matrix)
    if given.damp is None:
        return given.A, lambda matrix, _: partial(check_system, matrix, task=task)
    reduction = reduce_least_squares(check_matrix(task.A), given.damp, given.x0 is None)
    return reduction.augmented, partial(reduction.poser, task)


def _check_augmented_order(given: Arguments, matrix: Matrix) -> None:
    if np.max(np.asarray(given.order)) < (rows := check_task(given).A.shape[0]) < matrix.shape[0]:
        raise ValueError(
            f"In lstsq, order indexes the {matrix.shape[0]} rows of the augmented system. The first "
            f"{rows} alone cannot give a least-squares fit. Use a named order, or all the rows."
        )


def _check_method(given: Arguments) -> tuple[type[Method], dict[str, float]]:
    """The method, and those of its own options that were given. Another method's are refused."""
    named = {method.name: method for method in METHODS}
    method, options = named[checks.option("method", given.method, named, _AUTO)], {}
    for name, option in {name: o for other in METHODS for name, o in other.options.items()}.items():
        if (value := getattr(given, name)) is None or value is False:
            continue
        if name not in method.options:
            owners = " or ".join(repr(other.name) for other in METHODS if name in other.options)
            raise ValueError(f"{name} belongs to method={owners}, not {method.name!r}. {option.hint}")
        options[name] = method.options[name].check(value)
    return method, options
