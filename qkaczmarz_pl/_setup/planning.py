"""From A and the options to a plan: the reductions, and the steps that the options ask for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._gates.devices import open_device
from .._operators import LinearMap, stored
from .._problem.fits.least_squares import reduce_least_squares
from .._problem.fits.sketch import check_tall
from .._problem.levels import check_restrictions
from .._problem.ordering import Order, check_rows
from .._problem.preconditioning import Preconditioner, check_invertible, precondition
from .._problem.problem import LinearProblem
from .._problem.system import System, check_system
from .._running.options import Options
from .._running.plan import Plan
from .._steps import Colours, Steps
from .._support.warning import warn
from ..preparation._rows import EXACT, check_prep
from .choosing.levels import cheapest_variant, with_levels


class Reduced(NamedTuple):
    """The A that a circuit gets, and what makes its system from b and x0."""

    operator: LinearMap
    make_system: Callable[[object, object], System]


def make_plan(
    A: LinearMap, options: Options, problem: LinearProblem, *, from_zero: bool = True, runs: bool = True
) -> Plan:
    """For "auto", the plan of single rows from which the choice starts.

    A ridge regression that starts `from_zero` has a smaller system. Without `runs`, only a circuit is wanted.
    """
    writes_levels = options.wants_levels and not takes_grid_levels(A, options)
    if writes_levels:
        A.check_fits(has_levels=True)
    _warn_of_single_rows(A, options, writes_levels)
    preconditioner = _preconditioner(A, options, problem, writes_levels)
    reduced = reduce(A, options, problem, preconditioner, from_zero)
    steps = _steps(A, options, reduced.operator)
    plan = replace(assembled(A, options, problem, reduced, steps), preconditioner=preconditioner, runs=runs)
    if writes_levels:
        given = options.restrictions
        restrictions = None if given is None else check_restrictions(given, A.shape[0])
        plan = replace(with_levels(plan, restrictions), order="cyclic")
    check_schedule(plan)
    if options.measurement is not None and isinstance(options.device, str):  # refuse a bad name at once
        open_device(options.device, plan.steps.matrix.num_wires + 2, "Use a smaller system.")
    return plan


def assembled(A: LinearMap, options: Options, problem: LinearProblem, reduced: Reduced, steps: Steps) -> Plan:
    """The plan that takes these steps on the reduced system. Every plan starts here."""
    return Plan(
        options=options,
        problem=problem,
        preconditioner=None,
        given_operator=A,
        operator=reduced.operator,
        make_system=reduced.make_system,
        steps=steps,
        method=options.first_method,
        order="cyclic" if options.wants_projections else _order(A, options, reduced.operator.shape[0]),
        relaxation=options.relaxation,
        given=options.method_options,
    )


def check_schedule(plan: Plan) -> None:
    """Refuse rows, relaxations and lengths that do not fit each other."""
    if plan.schedule.refusal:
        raise ValueError(plan.schedule.refusal)
    length = plan.schedule.steps
    budget = plan.options.max_steps
    if length is not None and budget is not None and length > budget:
        raise ValueError(f"There are {length} steps, but max_steps is {budget}. Pass only one of the two.")


def takes_grid_levels(A: LinearMap, options: Options) -> bool:
    """Whether the options ask for the levels of a grid, which need no matrix."""
    keeps_rows = options.damp is None and not options.wants_preconditioner and options.prep in (None, "tree")
    wants_any_levels = options.names_order("multilevel") and options.restrictions is None
    return wants_any_levels and keeps_rows and A.has_grid_levels


def reduce(
    A: LinearMap,
    options: Options,
    problem: LinearProblem,
    preconditioner: Preconditioner | None,
    from_zero: bool = True,
) -> Reduced:
    if preconditioner is not None:
        inner = preconditioner.inner.matrix
        is_unchanged = inner.shape == A.shape and not preconditioner.scaling.changes
        operator = A if is_unchanged else stored(inner)
        return Reduced(operator, partial(preconditioner.system, operator.matrix))
    if options.damp is not None:
        fit = reduce_least_squares(problem.A, options.damp, from_zero)
        operator = stored(fit.matrix)
        return Reduced(operator, partial(fit.system, problem, options.tol, operator.matrix))
    return Reduced(A, partial(check_system, A.matrix, problem=problem))


def _preconditioner(
    A: LinearMap, options: Options, problem: LinearProblem, writes_levels: bool
) -> Preconditioner | None:
    if not (options.is_auto or writes_levels or options.wants_preconditioner):
        return None
    if options.wants_sketch:
        check_tall(A.shape)
    elif options.has_precondition_matrix:
        check_invertible(options.precondition, A.shape[1])
    # Levels, rows with a structure, and a τ or gap that was given hold for A only as it stands.
    has_any_rows = A.has_columns and type(check_prep(options.prep)) in EXACT
    may_scale = options.is_auto and has_any_rows and not (writes_levels or options.method_options)
    return precondition(problem, options.precondition, may_scale, seed=options.seed)


def _steps(A: LinearMap, options: Options, operator: LinearMap) -> Steps:
    if takes_grid_levels(A, options) and operator.has_grid_levels:
        return cheapest_variant(operator.grid_levels())
    if not options.names_order("blocks"):
        return operator.rows(options.prep)
    colouring = operator.colouring()
    if colouring.refusal:
        raise ValueError(colouring.refusal)
    return Colours(colouring)


def _order(A: LinearMap, options: Options, all_rows: int) -> Order | None:
    order = options.order
    if not isinstance(order, np.ndarray):
        return order
    given_rows = A.shape[0]
    check_rows(order, all_rows)
    if options.damp is not None and order.max() < given_rows < all_rows:
        raise ValueError(
            f"In lstsq, order indexes the {all_rows} rows of the augmented system. The first "
            f"{given_rows} alone cannot give a least-squares fit. Use a named order, or all the rows."
        )
    return order.astype(np.int32)


def _warn_of_single_rows(A: LinearMap, options: Options, writes_levels: bool) -> None:
    """An option that reads like the default can take a grid off its own steps, at a great cost."""
    if not A.has_grid_steps or options.damp is not None or options.restrictions is not None:
        return
    causes = ["prep"] if options.prep is not None else []
    if options.precondition is not None and not options.is_auto:
        causes.append("precondition")
    if writes_levels and A.has_grid_levels:
        warn(
            "With this prep or precondition, the levels of the Stencil are written out row by row, which "
            "takes many times the CNOTs. Leave that argument out, or pass A.tocsr() if that is what you want."
        )
    elif causes and options.order is None and (options.is_auto or options.first_method.only_projects):
        names = " and ".join(causes)
        warn(
            f"Passing {names} turns off the Stencil's block steps, and single rows take many times the "
            f"CNOTs. Leave out {names}, or pass order='shuffled' to ask for the rows."
        )
