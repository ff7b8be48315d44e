"""The one circuit from whose counts a number comes. `estimate_calls` prices the very same."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._encoding.node import Node
from .._methods.base import Method
from .._pilots import LARGEST_MODEL
from .._rounds.posed import Posed
from .._running.loop import finish
from .._running.options import NOISELESS
from .._running.plan import Plan
from .._setup.choosing.choice import choose
from .._setup.choosing.variants import named, needs_no_entries
from .._setup.one_circuit import (
    OneCircuit,
    cheapest_circuit,
    compared_error,
    one_circuit,
    unscaled_choice,
    with_variant,
)
from .._setup.routes import Route, route_of
from .._setup.setup import Setup
from .._support.arrays import Array, norm
from .quantities import Quantity
from .tightening import tightened

BIAS_SHARE = 0.1  # of the error, for the circuit's own. The estimate takes the rest
_TIGHTENINGS = 4  # of tol. One is nearly always enough, since the error goes with the residual


class Sized(NamedTuple):
    """A circuit that is long enough for an estimate. One that is not written out has a calibrator."""

    plan: Plan
    run: Method
    steps: int
    node: Node


@dataclass(frozen=True, eq=False)
class Measured:
    """A call for a number, as far as its circuit goes. No refinement can follow that circuit."""

    setup: Setup
    route: Route
    x0: Array | None

    def posed(self) -> Posed:
        """The circuit on the entries of A and b. Where c can take it, "auto" may scale the unknowns."""
        setup, route = self._settled()
        posed = setup.pose(route, self.x0)
        if not route.options.is_auto:
            return posed
        return replace(posed, plan=choose(posed.plan, posed.b, self.x0, compared_error(posed.plan)).plan)

    def sized(self, quantity: Quantity, error: float, *, only_prices: bool) -> Sized:
        """The circuit, with an open length grown until its own error is a small part of `error`.

        A run finds that length. On a large grid it is predicted, and so it is for a caller that `only_prices`
        a system that is too large for a quick run.
        """
        is_small = self.setup.A.shape[1] <= LARGEST_MODEL
        if only_prices and is_small:
            with suppress(ValueError):  # b's circuit may be too wide to run. Any other refusal comes again
                return _by_run(self.posed(), quantity, error)
        is_chosen_on_entries = self.route.options.is_auto and not needs_no_entries(self.route)
        if is_chosen_on_entries or not (only_prices or self._is_on_large_grid):
            return _by_run(self.posed(), quantity, error)
        circuit = one_circuit(self.setup, self.route, self.x0)
        if circuit.length.run.system.matrix.is_written:
            return _by_run(circuit.setup.pose(circuit.route, self.x0), quantity, error)
        return _by_prediction(circuit, quantity, error)

    @property
    def _is_on_large_grid(self) -> bool:
        is_large = self.setup.A.shape[1] > LARGEST_MODEL and not self.route.options.names_order(
            "simultaneous"
        )
        return self.route.is_only_built or (is_large and self.route.options.is_auto)

    def _settled(self) -> tuple[Setup, Route]:
        """The set-up and the route, once a default has given way, and "auto" has named what it must."""
        setup, route = self.setup, self.route
        if route.gives_way and not route.options.fixes_length and not self._converges():
            route = route.by_auto()
        if not route.options.is_auto:
            return setup, route
        if needs_no_entries(route):
            circuit = cheapest_circuit(setup, route, self.x0)
            return circuit.setup, circuit.route
        if route.call.keeps_unknowns:
            return with_variant(setup, route, named(unscaled_choice(setup, route, self.x0)))
        return setup, route

    def _converges(self) -> bool:
        """Whether a noiseless run of the route does, or fails because no x solves the system."""
        posed = self.setup.pose(self.route, self.x0)
        plan = posed.plan.with_options(**NOISELESS)
        verdict = finish(plan.begin(posed.system), plan.stopping, plan.options.progress)
        return not verdict.finding or posed.system.is_inconsistent(plan.options.tol)


def _by_run(posed: Posed, quantity: Quantity, error: float) -> Sized:
    plan, system = posed.plan, posed.system
    run = plan.with_options(device="default.qubit").begin(system)
    if plan.schedule.steps is not None:
        return Sized(plan, run, plan.schedule.steps, run.encode(plan.schedule.steps))
    verdict = finish(run, plan.stopping, plan.options.progress)
    for _ in range(_TIGHTENINGS):
        solution = verdict.solution
        bias = quantity.most_bias(float(norm(solution.x)), solution.error or 0.0)
        if verdict.finding or bias <= BIAS_SHARE * error:
            break
        tighter, longer, attempt = tightened(plan, system, verdict, 0.5 * BIAS_SHARE * error / bias)
        if not attempt.solution.residual < solution.residual:
            break
        plan = tighter
        run = longer
        verdict = attempt._replace(finding="")  # the user's tol is met, and the estimate judges the rest
    steps = verdict.report().steps
    return Sized(plan, run, steps, run.encode(steps))


def _by_prediction(circuit: OneCircuit, quantity: Quantity, error: float) -> Sized:
    options = circuit.route.options
    assert circuit.node.calibrator is not None
    size = circuit.node.calibrator.predicted().size or float(circuit.node.alpha)
    needed = BIAS_SHARE * error / quantity.sensitivity(size)
    if needed < options.tol and not options.fixes_length:
        finer = circuit.setup.with_options(method=options.method, tol=needed)
        route = route_of(replace(circuit.route.call, options=finer.options))
        try:
            circuit = OneCircuit.of(finer, replace(route, is_chosen=circuit.route.is_chosen), circuit.x0)
        except ValueError as refusal:
            raise ValueError(
                f"error={error:g} needs x to tol={needed:.1g}, since c may meet all of x's error. Raise "
                f"error, or spread c over a wider window. At that tol: {refusal}"
            ) from refusal
    return Sized(circuit.plan, circuit.length.run, circuit.length.steps, circuit.node)
