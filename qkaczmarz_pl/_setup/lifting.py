"""A plan for a b that is a circuit: its steps call that circuit, and hold nothing of b."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from .._operators import LinearMap, RightHandSide
from .._problem.matrix import UnwrittenMatrix
from .._problem.ordering import RowStream
from .._problem.system import check_system
from .._running.options import Options
from .._running.plan import Plan
from .._steps import StencilLevels
from .._steps.calls.lifted_grid import LiftedGrid
from .._steps.calls.lifted_rows import LiftedRows
from .._steps.calls.steps import Calls
from .planning import check_schedule


def obstacle(options: Options, has_start: bool) -> str:
    """Why the steps that the options ask for need b's entries, if they do."""
    causes = {
        "a method other than 'projective' or 'accelerated'": options.is_auto
        or not options.first_method.only_projects,
        "x0": has_start,
        "damp": options.damp is not None,
        "precondition": options.wants_preconditioner,
        "order='blocks'": options.names_order("blocks"),
        "an order that draws its rows one by one": options.names_order("uniform")
        or options.names_order("random"),
    }
    return next((cause for cause, is_there in causes.items() if is_there), "")


def lifted(plan: Plan, A: LinearMap, options: Options, b: RightHandSide, reads_amplitudes: bool) -> Plan:
    """The plain plan, with each of its sweeps as one step that calls b's circuit."""
    matrix = plan.steps.matrix
    make_system = plan.make_system
    if not reads_amplitudes:
        matrix = UnwrittenMatrix(np.ones(1), matrix.shape, False)
        make_system = partial(check_system, matrix)
    has_rows = isinstance(options.order, np.ndarray)
    if options.steps is None and has_rows and not plan.method.repeats_sweep:
        options = replace(
            options, steps=getattr(options.relaxation, "size", 1)
        )  # those rows once, or once for each λ
    result = replace(
        plan,
        options=options,
        steps=_calls(plan, A).calling(b.called(reads_amplitudes), matrix),
        make_system=make_system,
        order="cyclic",
        relaxation=options.relaxation,
    )
    check_schedule(result)
    return result


def _calls(plan: Plan, A: LinearMap) -> Calls:
    steps = plan.steps
    if isinstance(steps, Calls):
        return steps
    recipe: dict[str, object] = {"A": A.argument(), "order": "multilevel"}
    if isinstance(steps, StencilLevels):
        return LiftedGrid(steps, recipe)
    order = steps.orders[0] if plan.order is None else plan.order
    rows = (
        order
        if isinstance(order, np.ndarray)
        else RowStream(order, steps.norms, plan.options.seed)[: steps.count]
    )
    if plan.restrictions is None:
        return LiftedRows(steps, A.shape[0], rows, None, recipe | {"order": rows, "prep": steps.prep})
    recipe["restrictions"] = list(plan.restrictions)
    return LiftedRows(steps, A.shape[0], rows, csr_array(plan.scaled.whole.left), recipe)
