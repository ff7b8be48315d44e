"""The one circuit that a route means, where no outer iteration may follow it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from .._encoding.node import Node
from .._problem.system import System
from .._running.candidate import Candidate
from .._running.options import NOISELESS
from .._running.plan import Plan
from .._support.arrays import Array, is_traced
from .._support.caching import cached_property
from .calibrating import calibrating
from .choosing.choice import TYPICAL_ERROR, choose
from .choosing.variants import Variant, variants
from .length import Length, with_length
from .routes import Route, route_of
from .setup import Setup

_LOOSEST = 0.5  # the largest error at which circuits are compared


@dataclass(frozen=True, eq=False)
class OneCircuit:
    """A circuit with nothing left open. Its route names a method."""

    setup: Setup
    route: Route
    x0: Array | None
    plan: Plan
    length: Length

    @staticmethod
    def of(setup: Setup, route: Route, x0: Array | None) -> OneCircuit:
        b = route.call.b
        assert b is not None
        if not (route.call.has_circuit or is_traced(setup.A, b)):
            setup.A.check_solvable(b, route.options.tol)
        posed = setup.pose(route, x0, only_builds=not route.is_worth_a_run)
        length = with_length(posed.plan.with_options(**NOISELESS), posed.system)
        return OneCircuit(setup, route, x0, posed.plan, length)

    @cached_property
    def node(self) -> Node:
        assert self.route.call.b is not None
        run, steps, _ = self.length
        node = calibrating(self.setup.A, self.route.call.b, run, steps, self._runnable)
        return replace(node, remark=self.route.advice or "")

    def report(self) -> OneCircuit:
        """The circuit, after the warning that it is due."""
        if self.length.verdict is not None:
            self.length.verdict.report()
        return self

    def _runnable(self) -> tuple[Plan, System]:
        posed = self.setup.pose(self.route, self.x0)
        return posed.plan, posed.system


def one_circuit(setup: Setup, route: Route, x0: Array | None) -> OneCircuit:
    """The route's circuit. If that is a default which fails or is refused, the circuit of "auto"."""
    if route.options.is_auto:
        return cheapest_circuit(setup, route, x0)
    if not route.gives_way:
        return OneCircuit.of(setup, route, x0)
    try:
        first = OneCircuit.of(setup, route, x0)
    except ValueError:
        first = None
    if first is not None and not first.length.has_failed:
        return first
    if first is not None and first.length.run.system.is_inconsistent(route.options.tol):
        return first
    return cheapest_circuit(setup, route.by_auto(), x0)


def cheapest_circuit(setup: Setup, route: Route, x0: Array | None) -> OneCircuit:
    """Of the variants that "auto" proposes, the one with the fewest CNOTs that converges."""
    options = route.options
    can_compare = not (options.fixes_length or options.gap or is_traced(setup.A, options.relaxation))
    failures: list[OneCircuit] = []
    refusals: list[ValueError] = []
    for group in variants(route, lambda: unscaled_choice(setup, route, x0)):
        built = []
        for variant in group if can_compare else group[:1]:
            try:
                built.append(OneCircuit.of(*with_variant(setup, route, variant), x0))
            except ValueError as refusal:
                refusals.append(refusal)
        sound = [circuit for circuit in built if not circuit.length.has_failed]
        if sound:
            return sound[0] if len(sound) == 1 else min(sound, key=_cnots)
        failures += built
    if failures:
        return failures[0]
    raise refusals[0]


def with_variant(setup: Setup, route: Route, variant: Variant) -> tuple[Setup, Route]:
    """The set-up and the route of a circuit that "auto" has chosen, on the unknowns as they are."""
    named = setup.with_options(**(variant | {"precondition": None}))
    return named, replace(route_of(replace(route.call, options=named.options)), is_chosen=True)


def unscaled_choice(setup: Setup, route: Route, x0: Array | None) -> Candidate:
    """The circuit that pilots predict to be the cheapest for this b and this `tol`, with x as it is."""
    unscaled = setup.with_options(method="auto", precondition=False, **NOISELESS)
    plan = unscaled.plan
    b = route.call.b
    is_known = b is not None and not (route.call.has_circuit or is_traced(b, x0))
    target = unscaled.plans.target(b) if b is not None and is_known else None
    return choose(plan, target, x0, compared_error(plan))


def compared_error(plan: Plan) -> float:
    """The relative error at which "auto" compares single circuits."""
    return TYPICAL_ERROR if plan.options.fixes_length else min(_LOOSEST, plan.options.tol)


def _cnots(circuit: OneCircuit) -> float:
    try:
        return circuit.node.tally.cost().cnots
    except ValueError:  # it is too long even to be counted
        return math.inf
