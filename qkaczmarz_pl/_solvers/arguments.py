"""The arguments of the front doors, documented and checked in one place."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike, open_device
from .._methods import METHODS
from .._methods.base import Method
from .._pilots.model_grid import LARGEST_MODEL
from .._problem.least_squares import reduce_least_squares
from .._problem.matrix import Matrix, MatrixLike, check_entries, check_matrix
from .._problem.preconditioning import Frame, check_precondition, make_frame
from .._problem.problem import LinearProblem
from .._problem.stencil import Stencil, known_spectrum, right_hand_side
from .._problem.system import check_system
from .._running.measurement import check_measurement
from .._running.plan import Plan, Pose
from .._running.stopping import check_stopping
from .._simulation.simulator import Simulator
from .._steps.base import Colours, Rows as RowUnits
from .._steps.colouring import colour_band, colour_stencil
from .._support import checks
from .._support.arrays import ArrayLike, is_traced, norm
from ..preparation import Preparation
from ..preparation._rows import CircuitRows, Trees, check_rows, written_out

Rows: TypeAlias = MatrixLike | CircuitRows | Stencil
Order: TypeAlias = str | Sequence[int] | ArrayLike
Prep: TypeAlias = str | Preparation

_NARROW = 2**20  # columns up to which rows given as circuits are written out for a pilot
_AUTO = ". solve, lstsq and overlap also take 'auto', which may run several circuits"
_F = TypeVar("_F", bound=Callable[..., object])


@dataclass(frozen=True, eq=False)
class Arguments:
    """One call, unchecked. A front door passes on those of the arguments that it takes.

    Args:
        A: Any matrix, real or complex: nested lists, a NumPy or JAX array, SciPy sparse, a `Stencil`
            or `CircuitRows`.
        b: The right-hand side, flat or a column.
        damp: The weight of ‖x‖ in a ridge regression.
        method: "auto" scales the system, picks the cheapest circuit and refines. "linear", "projective",
            "accelerated" and "recursive" each name one circuit. None is "linear" where that gives the
            right x, and "auto" elsewhere.
        prep: How a row becomes gates: "tree" (the default), "sparse", another name, or a `Preparation`.
        order: "shuffled" (the default), "cyclic", "uniform", "random", or a sequence of row indices. For
            "accelerated" it is the order of every sweep. "blocks" takes the rows of a banded matrix a colour
            at a time, and is a stencil's default wherever the method can.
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

    def with_owner(self) -> Arguments:
        """The call with a method that takes its τ or gap, if it has one, and else with the default."""
        owner = "accelerated" if self.gap is not None else None if self.tau is None else "projective"
        return replace(self, method=owner)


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
    given = _with_defaults(given)
    method, options = _check_method(given)
    A, b, poser = _check_system(given, frame, runs)
    matrix, circuits = (A, Trees(A)) if isinstance(A, Matrix) else check_rows(A, given.prep)
    units = _check_blocks(given, method, matrix, frame) if is_blocked(given) else RowUnits(matrix, circuits)
    order = "cyclic" if units.colouring else given.order
    schedule = method.check_schedule(units.norms, order, given.relaxation, given.steps, given.seed)
    if given.damp is not None and not isinstance(given.order, str):
        _check_augmented_order(given, matrix)
    stopping = check_stopping(given.tol, given.max_steps, schedule.steps, units.default_budget)
    how = check_measurement(given.device, given.shots, given.noise_model)
    if given.progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {given.progress!r}.")
    if is_traced(inputs := (b, given.x0, given.relaxation)):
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
    units = units if units.colouring else RowUnits(matrix, circuits)
    simulator = Simulator(units, simulated, "default.qubit" if how else given.device, used)
    pose, work_wires = poser(matrix, stopping.tol), checks.integer("work_wires", given.work_wires, 0, 1000)
    parts = method, options, circuits, schedule, stopping, simulator, how
    return Plan(*parts, given.progress, pose, *inputs, work_wires)


def is_blocked(given: Arguments) -> bool:
    return isinstance(given.order, str) and given.order == "blocks"


def _with_defaults(given: Arguments) -> Arguments:
    """A stencil takes block steps wherever its method and the other arguments allow them."""
    given = given.filled(method="accelerated" if is_blocked(given) else "linear")
    may_block = any(method.takes_blocks for method in METHODS if method.name == given.method)
    is_bare = given.prep is None and given.damp is None and given.precondition is None
    order = "blocks" if isinstance(given.A, Stencil) and may_block and is_bare else "shuffled"
    return given.filled(prep="tree", order=order, relaxation=1.0)


def _check_blocks(given: Arguments, method: type[Method], matrix: Matrix, frame: Frame | None) -> Colours:
    if not method.takes_blocks:
        names = " or ".join(repr(other.name) for other in METHODS if other.takes_blocks)
        raise ValueError(f"order='blocks' needs method={names}, not {method.name!r}.")
    if given.prep != "tree" or isinstance(given.A, CircuitRows):
        raise ValueError("Block steps prepare their rows themselves. Leave out prep, and give A as a matrix.")
    is_changed = (
        frame.scaling.label if frame else given.precondition is not None and given.precondition is not False
    )
    if isinstance(given.A, Stencil) and matrix.shape[1] == given.A.shape[1] and not is_changed:
        return Colours(colour_stencil(given.A, matrix))
    return Colours(colour_band(matrix))


def check_problem(given: Arguments) -> LinearProblem:
    """The user's problem. Its entries are checked when they are first needed."""
    if isinstance(A := given.A, Stencil):
        return LinearProblem(A.tocsr, given.damp, partial(known_spectrum, A))
    if not isinstance(A, CircuitRows):
        return LinearProblem(partial(check_entries, A), given.damp)
    if given.damp is not None:
        raise TypeError("lstsq needs the columns of A, which CircuitRows does not give. Pass an array.")
    return LinearProblem(lambda: A.norms[:, None] * written_out(A).unit, None)


def check_frame(given: Arguments, problem: LinearProblem, scales: bool) -> Frame | None:
    """The frame that `precondition` asks for. Where that is None, one that `scales`, or none at all."""
    if given.precondition is None and not scales:
        return None
    wanted = check_precondition(given.precondition, problem.A.shape[1])
    if isinstance(given.A, CircuitRows) and wanted is not None and wanted is not False:
        raise ValueError("precondition would change the rows, which are given as circuits. Leave it out.")
    if wanted is None or isinstance(wanted, bool):
        return None if wanted is False else make_frame(problem, None, True)
    return make_frame(problem, wanted, scales)


def _check_system(
    given: Arguments, frame: Frame | None, runs: bool
) -> tuple[Rows | Matrix, object, Callable[[Matrix, float], Pose]]:
    """The matrix that the circuit gets, b, and for that matrix checked and `tol`, what poses its system."""
    problem, A, b = check_problem(given), given.A, cast(object, given.b)
    if isinstance(A, Stencil):
        if not runs and (unwritten := _unwritten(given, A)):
            return unwritten, b, lambda matrix, _: partial(check_system, matrix)
        written = problem.A  # first, since that refuses a grid that is too large
        b, A = None if b is None else right_hand_side(A, b), written
    if frame := frame or check_frame(given, problem, False):
        return (
            A if isinstance(A, CircuitRows) else frame.matrix,
            b,
            lambda matrix, _: partial(frame.pose, matrix),
        )
    if given.damp is None:
        return A, b, lambda matrix, _: partial(check_system, matrix, problem=problem)
    reduction = reduce_least_squares(check_matrix(problem.A), given.damp, given.x0 is None)
    return reduction.augmented, b, partial(reduction.poser, problem)


def _unwritten(given: Arguments, stencil: Stencil) -> Matrix | None:
    """A large regular grid, with one number for b, is encoded from one row that stands for all."""
    if not (is_blocked(given) and stencil.shape[1] > LARGEST_MODEL and given.x0 is None):
        return None
    matrix = Matrix(
        None, norm(stencil.weights.ravel())[None], (1, stencil.shape[1]), np.iscomplexobj(stencil.weights)
    )
    return (
        matrix
        if checks.array("b", given.b).shape == () and colour_stencil(stencil, matrix).is_regular
        else None
    )


def _check_augmented_order(given: Arguments, matrix: Matrix) -> None:
    if np.max(np.asarray(given.order)) < (rows := check_problem(given).A.shape[0]) < matrix.shape[0]:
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
