"""The one check of a call's arguments. It turns them into a plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import jax.numpy as jnp
import numpy as np
import scipy.sparse

from .._gates.devices import open_device
from .._methods import METHODS, Accelerated, Linear, Projective
from .._methods.base import Method
from .._pilots import LARGEST_MODEL
from .._problem.least_squares import reduce_least_squares
from .._problem.levels import check_restrictions
from .._problem.matrix import Matrix, check_entries, check_matrix
from .._problem.ordering import ORDERS, Order, check_order, check_relaxation
from .._problem.preconditioning import Preconditioner, check_precondition, precondition
from .._problem.problem import LinearProblem
from .._problem.stencil import Stencil, entries_of, known_spectrum, right_hand_side
from .._problem.system import System, check_system
from .._running.measurement import check_gives_amplitudes, check_measurement
from .._running.plan import Plan
from .._simulation.scan import is_scan_device
from .._simulation.simulator import TOO_WIDE
from .._steps import Colours, Rows, Steps, colour, is_eligible
from .._strategy.levels import stencil_levels, with_levels
from .._support import checks
from .._support.arrays import Entries, is_traced, norm, wires_for
from .._support.limits import MAX_STENCIL_ENTRIES, MAX_STEPS, check_width
from .._support.warning import warn
from ..preparation._rows import EXACT, CircuitRows, check_prep, written_out
from .arguments import Arguments

NAMED_ORDERS = [*ORDERS, "blocks", "multilevel"]
_NARROW = 2**20  # columns up to which rows given as circuits are written out for a pilot
_AUTO = ". solve, lstsq and overlap also take 'auto', which may run several circuits"


def check_plan(
    given: Arguments,
    *,
    runs: bool = True,
    may_choose: bool = False,
    reads_state: bool = True,
    is_simulated: bool = True,
) -> Plan:
    """Check a call. Its plan is for one circuit, unless it `may_choose` and asks for "auto".

    Without `runs` the call only wants the circuit, and is run only if that has no fixed length.
    """
    runs_gates, on_grid = _check_simulation(given), _has_grid_levels(given)
    has_levels = _wants_levels(given) and not on_grid
    is_auto = may_choose and _wants_auto(given)
    method, options = _check_method(given, is_auto)
    problem, b = _check_problem(given), cast(object, given.b)
    length = None if given.steps is None else checks.integer("steps", given.steps, 0, MAX_STEPS)
    blocked = _names(given, "blocks") or (not is_auto and _blocks_by_default(given, method))
    budget = None if given.max_steps is None else checks.integer("max_steps", given.max_steps, 1, MAX_STEPS)
    if (runs and is_simulated) or has_levels:
        _check_fits(given, has_levels)
    _warn_of_single_rows(given, method, is_auto, has_levels)
    wanted, preconditioner = _check_precondition(
        given, problem, is_auto or has_levels, not (options or has_levels)
    )
    if matrix := _unwritten(given) if (blocked or on_grid) and not runs else None:
        make_system: Callable[..., System] = check_system
    else:
        is_open = length is None and isinstance(given.order, str | None)
        is_run = runs or (is_open and not check_relaxation(given.relaxation).ndim)
        matrix, make_system = _reduced(given, problem, preconditioner, is_run, method)
        b = right_hand_side(given.A, b) if isinstance(given.A, Stencil) and b is not None else b
    plan = Plan(
        method=method,
        steps=_check_steps(given, method, matrix, blocked, on_grid),
        problem=problem,
        precondition=wanted,
        preconditioner=preconditioner,
        make_system=partial(make_system, matrix),
        b=b,
        x0=given.x0,
        relaxation=given.relaxation,
        order="cyclic" if blocked or on_grid or has_levels else _check_order(given, problem, matrix),
        length=length,
        seed=checks.seed(given.seed),
        tol=checks.real("tol", given.tol, zero=True),
        max_steps=budget,
        options=options,
        device=given.device,
        measurement=check_measurement(given.device, given.shots, given.noise_model, runs_gates),
        progress=given.progress,
        work_wires=checks.integer("work_wires", given.work_wires, 0, 1000),
        runs=runs,
        runs_gates=runs_gates and method.has_kernel,
        max_cnots=None if given.max_cnots is None else checks.integer("max_cnots", given.max_cnots, 0),
        is_auto=is_auto,
    )
    if plan.measurement is None and reads_state:
        check_gives_amplitudes(given.device)
    return _check_together(_check_levels(given, plan) if has_levels else plan)


def check_traceable(given: Arguments) -> None:
    """Refuse what needs the entries of a matrix that JAX traces."""
    by_entries = {
        "method='auto'": given.method == "auto",
        "order='blocks'": _names(given, "blocks"),
        "order='multilevel'": _wants_levels(given),
        "order='random'": _names(given, "random"),
        "precondition": given.precondition is not None and given.precondition is not False,
        "A device other than a plain default.qubit": not is_scan_device(given.device),
        "simulation='gates'": given.simulation == "gates",
        "CircuitRows": isinstance(given.A, CircuitRows),
    }
    for name, is_used in by_entries.items():
        if is_used:
            raise TypeError(f"{name} needs a concrete A and damp. Leave it out, or close over them.")
    if is_traced(given.damp) and ((damp := jnp.asarray(given.damp)).shape or jnp.iscomplexobj(damp)):
        raise TypeError(f"damp must be one real number, not {given.damp!r}.")


def _check_together(plan: Plan) -> Plan:
    """Refuse arguments that are sound alone, but contradict each other."""
    if plan.schedule.refusal:
        raise ValueError(plan.schedule.refusal)
    if (fixed := plan.schedule.steps) is None:
        checks.real("tol", plan.tol)
    elif plan.max_steps is not None and fixed > plan.max_steps:
        raise ValueError(
            f"There are {fixed} steps, but max_steps is {plan.max_steps}. Pass only one of the two."
        )
    if plan.max_cnots is not None and (fixed is not None or not plan.is_auto):
        raise ValueError(
            "max_cnots belongs to method='auto', which then picks each circuit's length. Leave out method, "
            "steps, and any sequence of rows or relaxations."
        )
    if plan.progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {plan.progress!r}.")
    if is_traced(plan.b, plan.x0, plan.relaxation):
        if plan.measurement is not None:
            raise TypeError("Runs with shots or on a mixed-state device cannot be traced. Call them eagerly.")
        if fixed is None:
            raise ValueError(
                "steps=None runs until tol, which JAX cannot trace: the circuit's length must be fixed. "
                "Pass steps, for example that of a concrete solve(A, b).steps."
            )
    if plan.measurement is not None and isinstance(plan.device, str):  # refuse a bad name at once
        open_device(plan.device, plan.steps.matrix.num_wires + 2, "Use a smaller system.")
    return plan


def _check_fits(given: Arguments, has_levels: bool) -> None:
    """Refuse an A that is too wide, before its set-up makes arrays of that width."""
    A = given.A
    if not isinstance(A, Stencil):
        shape = getattr(A, "shape", ())
        if len(shape) == 2 and not isinstance(A, CircuitRows):
            check_width(wires_for(shape[1]) + 2, TOO_WIDE)
    elif has_levels and entries_of(A) > MAX_STENCIL_ENTRIES and not is_eligible(A):
        raise ValueError(
            f"The grid {A.grid} is too large to write out, which the levels of this stencil need. They do "
            "without only if the weights reach no further than the next point, and the sides are powers of "
            f"two. These weights have shape {A.weights.shape}. Use order='blocks' in encode, or a smaller grid."
        )


def _warn_of_single_rows(given: Arguments, method: type[Method], is_auto: bool, has_levels: bool) -> None:
    """An argument that reads like the default can take a stencil off its own steps, at a great cost."""
    if not isinstance(given.A, Stencil) or given.damp is not None or given.restrictions is not None:
        return
    causes = ["prep"] if given.prep is not None else []
    if given.precondition is not None and not is_auto:
        causes.append("precondition")
    if has_levels and is_eligible(given.A):
        warn(
            "With this prep or precondition, the levels of the Stencil are written out row by row, which "
            "takes many times the CNOTs. Leave that argument out, or pass A.tocsr() if that is what you want."
        )
    elif causes and given.order is None and (is_auto or method.only_projects):
        warn(
            f"Passing {' and '.join(causes)} turns off the Stencil's block steps, and single rows take many "
            f"times the CNOTs. Leave out {' and '.join(causes)}, or pass order='shuffled' to ask for the rows."
        )


def _check_simulation(given: Arguments) -> bool:
    """Whether whole circuits are to run."""
    if given.simulation is None:
        return False
    if checks.option("simulation", given.simulation, ("kernel", "gates"), ", or None") == "gates":
        return True
    if given.method == "recursive" or not is_scan_device(given.device):
        raise ValueError(
            "simulation='kernel' needs a plain default.qubit device, and a method other than 'recursive'. "
            "Change those, or leave simulation out."
        )
    return False


def _names(given: Arguments, order: str) -> bool:
    return isinstance(given.order, str) and given.order == order


def _wants_levels(given: Arguments) -> bool:
    if given.restrictions is not None and given.order is not None and not _names(given, "multilevel"):
        raise ValueError(
            "restrictions are the levels of order='multilevel'. Pass that order, or leave it out."
        )
    return given.restrictions is not None or _names(given, "multilevel")


def _has_grid_levels(given: Arguments) -> bool:
    """Whether the call is for the levels of a stencil that need no matrix."""
    is_bare = given.prep in (None, "tree") and given.damp is None and given.restrictions is None
    is_plain = is_bare and (given.precondition is None or given.precondition is False)
    return _names(given, "multilevel") and isinstance(given.A, Stencil) and is_eligible(given.A) and is_plain


def _needs_projections(given: Arguments) -> bool:
    return _names(given, "blocks") or _wants_levels(given)


def _wants_auto(given: Arguments) -> bool:
    """So does the default, where no linear run is worth trying first."""
    is_open = all(value is None for value in (given.method, given.steps, given.shots, given.tau, given.gap))
    skips_linear = isinstance(given.A, Stencil) or _needs_projections(given) or given.simulation == "gates"
    if given.method is None and given.max_cnots is not None:
        return True
    return given.method == "auto" or (is_open and skips_linear and not is_traced(given.relaxation))


def _blocks_by_default(given: Arguments, method: type[Method]) -> bool:
    """A stencil takes block steps wherever its method and the other arguments allow them."""
    is_bare = all(
        value is None
        for value in (given.order, given.prep, given.damp, given.precondition, given.restrictions)
    )
    return isinstance(given.A, Stencil) and method.only_projects and is_bare


def _check_method(given: Arguments, is_auto: bool) -> tuple[type[Method], dict[str, float]]:
    """The method, and those of its own options that were given. For "auto", one that takes them."""
    named, options = {method.name: method for method in METHODS}, {}
    method: type[Method] = Accelerated if _needs_projections(given) else Linear
    if is_auto:
        method = Accelerated if given.gap is not None else method if given.tau is None else Projective
    elif given.method is not None:
        method = named[checks.option("method", given.method, named, _AUTO)]
    for name, option in {name: o for other in METHODS for name, o in other.options.items()}.items():
        if (value := getattr(given, name)) is None or value is False:
            continue
        if name not in method.options:
            owners = " or ".join(repr(other.name) for other in METHODS if name in other.options)
            raise ValueError(f"{name} belongs to method={owners}, not {method.name!r}. {option.hint}")
        options[name] = method.options[name].check(value)
    return method, options


def _check_problem(given: Arguments) -> LinearProblem:
    """The user's problem. Its entries are checked when they are first needed."""
    if isinstance(A := given.A, Stencil):
        return LinearProblem(A.tocsr, given.damp, partial(known_spectrum, A))
    if not isinstance(A, CircuitRows):
        return LinearProblem(partial(check_entries, A), given.damp)
    if given.damp is not None:
        raise TypeError("lstsq needs the columns of A, which CircuitRows does not give. Pass an array.")
    return LinearProblem(lambda: A.norms[:, None] * written_out(A).unit, None)


def _check_precondition(
    given: Arguments, problem: LinearProblem, is_needed: bool, is_scalable: bool
) -> tuple[bool | Entries | None, Preconditioner | None]:
    """Rows with a structure, and a τ or gap that was given, hold for A only as it stands."""
    wanted, are_circuits = given.precondition, isinstance(given.A, CircuitRows)
    if is_asked := wanted is not None and wanted is not False:
        wanted = check_precondition(wanted, problem.A.shape[1])
        if are_circuits:
            raise ValueError("precondition would change the rows, which are given as circuits. Leave it out.")
    may_scale = is_needed and is_scalable and type(check_prep(given.prep)) in EXACT and not are_circuits
    return wanted, precondition(problem, wanted, may_scale) if is_needed or is_asked else None


def _reduced(
    given: Arguments, problem: LinearProblem, by: Preconditioner | None, is_run: bool, method: type[Method]
) -> tuple[Matrix, Callable[..., System]]:
    """The matrix that the circuit gets, and what makes its system from that matrix, b and x0."""
    make_system = partial(check_system, problem=problem) if by is None else by.system
    if isinstance(A := given.A, CircuitRows):
        is_needed = is_run or (method.needs_entries and A.shape[1] <= _NARROW)
        return written_out(A) if is_needed else Matrix(None, A.norms, A.shape, False), make_system
    if by is None and given.damp is not None:
        reduction = reduce_least_squares(problem.A, given.damp, given.x0 is None)
        return check_matrix(reduction.matrix), partial(reduction.system, problem, given.tol)
    matrix = check_matrix(by.inner.matrix if by else problem.A if isinstance(A, Stencil) else A)
    if isinstance(A, Stencil) and matrix.shape == A.shape and not (by and by.scaling.changes):
        matrix = replace(matrix, stencil=A)
    return matrix, make_system


def _unwritten(given: Arguments) -> Matrix | None:
    """A large regular grid, with one number for b, is encoded from one row that stands for all."""
    if not (isinstance(A := given.A, Stencil) and A.shape[1] > LARGEST_MODEL and given.x0 is None):
        return None
    if scipy.sparse.issparse(given.b) and entries_of(A) > MAX_STENCIL_ENTRIES:
        raise ValueError(
            f"On the grid {A.grid}, b must be one number: any other b is loaded entry by entry, even a sparse "
            "one. Pass one number, or use a smaller grid."
        )
    matrix = Matrix(None, norm(A.weights.ravel())[None], (1, A.shape[1]), np.iscomplexobj(A.weights), A)
    is_one_number, colouring = checks.array("b", given.b).shape == (), colour(matrix)
    return matrix if is_one_number and (colouring.refusal or colouring.is_regular) else None


def _check_projects(method: type[Method], order: str) -> None:
    if not method.only_projects:
        names = " or ".join(repr(other.name) for other in METHODS if other.only_projects)
        raise ValueError(f"order={order!r} needs method={names}, not {method.name!r}.")


def _check_levels(given: Arguments, plan: Plan) -> Plan:
    _check_projects(plan.method, "multilevel")
    if plan.steps.circuits.are_given:
        raise ValueError("Levels are sums of rows, which CircuitRows does not give. Pass A as a matrix.")
    own = (
        None
        if given.restrictions is None
        else check_restrictions(given.restrictions, plan.problem.A.shape[0])
    )
    return replace(with_levels(plan, own), order="cyclic")


def _check_steps(
    given: Arguments, method: type[Method], matrix: Matrix, blocked: bool, on_grid: bool
) -> Steps:
    if on_grid and matrix.stencil:
        _check_projects(method, "multilevel")
        return stencil_levels(matrix, matrix.stencil)
    if not blocked:
        return Rows(matrix, given.prep, given.A if isinstance(given.A, CircuitRows) else None)
    _check_projects(method, "blocks")
    if given.prep not in (None, "tree") or isinstance(given.A, CircuitRows):
        raise ValueError("Block steps prepare their rows themselves. Leave out prep, and give A as a matrix.")
    if refusal := colour(matrix).refusal:
        raise ValueError(refusal)
    return Colours(matrix)


def _check_order(given: Arguments, problem: LinearProblem, matrix: Matrix) -> Order | None:
    order = None if given.order is None else check_order(given.order, matrix.shape[0])
    is_fit = given.damp is not None and isinstance(order, np.ndarray)
    if is_fit and np.max(np.asarray(order)) < (rows := problem.A.shape[0]) < matrix.shape[0]:
        raise ValueError(
            f"In lstsq, order indexes the {matrix.shape[0]} rows of the augmented system. The first "
            f"{rows} alone cannot give a least-squares fit. Use a named order, or all the rows."
        )
    return order
