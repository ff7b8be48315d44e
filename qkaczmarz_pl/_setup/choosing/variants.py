"""The named circuits that "auto" builds and counts, where one circuit is wanted."""

from collections.abc import Callable, Iterator
from typing import Any

from ..._pilots import LARGEST_MODEL
from ..._running.candidate import Candidate
from ..routes import Route

Variant = dict[str, Any]  # options that leave nothing to choose

_OVERRELAXED = 1.9  # near 2, a simultaneous step gains almost twice as much
_MOST_FOR_BLOCKS = 300  # the condition number past which blocks take too many sweeps to beat levels


def variants(route: Route, choice: Callable[[], Candidate]) -> Iterator[list[Variant]]:
    """Groups of variants. A later group is tried only if nothing in the earlier ones converges.

    `choice` gives the circuit that pilot runs on A's entries predict to be the cheapest.
    """
    call, options = route.call, route.options
    filtered: Variant = {"method": "accelerated"}
    if options.names_order("simultaneous"):
        is_open = options.relaxation is None and options.gap is None
        yield [filtered | {"relaxation": _OVERRELAXED}, filtered] if is_open else [filtered]
        return
    grid_orders = _grid_orders(route)
    yield from ([filtered | {"order": order} for order in orders] for orders in grid_orders if orders)
    if grid_orders and not call.A.is_worth_a_search:
        return
    if not call.A.can_be_written:
        yield [] if grid_orders else [filtered]
    elif call.has_circuit:
        yield [_callable(named(choice()))]
        yield [filtered]
    else:
        yield [named(choice())]


def needs_no_entries(route: Route) -> bool:
    """Whether "auto" counts circuits for this call, and does not predict them from A's entries."""
    call = route.call
    is_circuit = call.has_circuit or route.options.names_order("simultaneous")
    return is_circuit or not call.A.can_be_written or (call.is_priced_by_gates and bool(_grid_orders(route)))


def named(choice: Candidate) -> Variant:
    """The options that ask for a chosen circuit by name."""
    plan = choice.plan
    steps = plan.steps
    variant = {"method": plan.method.name, "relaxation": plan.relaxation, "prep": steps.prep, **plan.given}
    if plan.restrictions is not None:
        return variant | {"order": "multilevel", "restrictions": plan.restrictions}
    return variant | {"order": steps.named(steps.orders[0] if plan.order is None else plan.order)}


def _callable(variant: Variant) -> Variant:
    """The nearest circuit that can call b's. Its sweep is another, so the gap is found anew."""
    order = "cyclic" if str(variant["order"]) == "blocks" else variant["order"]
    kept = {name: value for name, value in variant.items() if name in ("prep", "restrictions")}
    return kept | {"method": "accelerated", "order": order}


def _grid_orders(route: Route) -> list[list[str]]:
    """The orders of a stencil whose circuits need no matrix for this b, in groups."""
    call, options = route.call, route.options
    is_uniform = call.has_constant
    is_large = (
        call.A.shape[1] > LARGEST_MODEL and (is_uniform or call.has_large_source) and not call.has_start
    )
    if options.prep is not None or not call.can_take_grid_levels or not (is_large or call.has_circuit):
        return []
    if options.order is not None:
        return [[str(options.order)]] if options.wants_projections else []
    if call.has_circuit:
        return [["multilevel"]]
    if is_uniform and call.A.condition_bound() < _MOST_FOR_BLOCKS:
        return [["multilevel", "blocks"]]
    return [["multilevel"], ["blocks"] if is_uniform and call.A.is_worth_a_search else []]
