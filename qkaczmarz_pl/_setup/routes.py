"""Which circuit a call means. Each default is a row of a table, as in docs/reference/defaults.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

from .._operators import LinearMap, RightHandSide
from .._pilots import LARGEST_MODEL
from .._rounds import active_set, auto as by_auto, columns, first_try, noisy_data
from .._rounds.posed import OuterIteration
from .._running.options import Options
from .._support.arrays import is_traced
from . import lifting
from .loaders import CircuitLoader, EntriesLoader, Loader, SourceLoader
from .planning import takes_grid_levels

_HOPELESS_CONDITION = 5e6  # a filter takes about κ sweeps, which is then ten times any default budget
_ADVICE = 'This is the linear default. method="auto" is usually far cheaper.'


class Goal(Enum):
    """What a call wants."""

    ANSWER = auto()  # all of x, from as many circuits as that takes
    CIRCUIT = auto()  # one circuit, whose amplitudes are x itself
    NUMBER = auto()  # one number of x, from the counts of one circuit


@dataclass(frozen=True, eq=False)
class Call:
    """All that the choice of a route may look at.

    Attributes:
        b: None for a set-up that is to serve many right-hand sides.
        is_of_solver: Whether it is a `Solver`'s.
        is_traced: Whether JAX traces some part of the system.
        keeps_unknowns: Whether a number must be measured on x itself, and not on scaled unknowns.
        has_error: Whether a number comes from amplitude estimation.
    """

    A: LinearMap
    options: Options
    goal: Goal = Goal.ANSWER
    b: RightHandSide | None = None
    has_start: bool = False
    is_of_solver: bool = False
    is_traced: bool = False
    keeps_unknowns: bool = False
    has_error: bool = False

    @property
    def has_circuit(self) -> bool:
        return self.b is not None and self.b.circuit is not None

    @property
    def has_large_source(self) -> bool:
        return self.b is not None and self.b.field is not None

    @property
    def has_constant(self) -> bool:
        return self.b is not None and self.b.shared_entry is not None

    @property
    def is_priced_by_gates(self) -> bool:
        """Whether the one circuit's own gates are what the user gets or pays for."""
        return self.goal is Goal.CIRCUIT or self.has_error

    @property
    def is_traced_to_tol(self) -> bool:
        """Whether it is a run to `tol` under JAX, which gets b as an array."""
        return self.is_traced and not self.options.fixes_length

    @property
    def calls_circuit(self) -> bool:
        """Whether b is a circuit that the steps can call. If not, they load its simulated entries."""
        is_free = not (self.options.reads_x_between_circuits or self.is_traced_to_tol)
        return self.has_circuit and is_free and not lifting.obstacle(self.options, self.has_start)

    @property
    def can_take_grid_levels(self) -> bool:
        return takes_grid_levels(self.A, replace(self.options, order="multilevel"))

    @property
    def only_projects(self) -> bool:
        """Whether a named method is settled, and takes the steps of a grid."""
        return not self.options.is_auto and self.options.first_method.only_projects


class Default(NamedTuple):
    """The value that an option takes if it is still open, and if the call is one that it `applies` to.

    A method that `gives_way` is replaced by "auto" where it fails or is refused.
    """

    option: str
    value: Any
    when: str
    applies: Callable[[Call], bool]
    gives_way: bool = False


def _has_no_linear_try(call: Call) -> bool:
    options = call.options
    is_open = all(value is None for value in (options.steps, options.shots, options.tau, options.gap))
    skips_linear = call.A.has_grid_steps or options.wants_projections or options.simulation == "gates"
    return call.goal is not Goal.CIRCUIT and is_open and skips_linear and not is_traced(options.relaxation)


def _is_past_plain_sweeps(call: Call) -> bool:
    """Whether the default's own circuit would only spend a minute on failing."""
    options = call.options
    is_open = options.order is None and not (options.fixes_length or options.method_options)
    if call.goal is not Goal.CIRCUIT or not is_open or not call.A.has_grid_steps or call.can_take_grid_levels:
        return False
    return _HOPELESS_CONDITION < call.A.condition_bound() < math.inf


def _is_bare_grid(call: Call) -> bool:
    options = call.options
    others = options.prep, options.damp, options.precondition, options.restrictions
    is_bare = all(value is None for value in others) and not options.looks_after_sweeps
    return call.A.has_grid_steps and is_bare and call.only_projects


DEFAULTS = [
    Default("order", "simultaneous", "A is an encoding", lambda call: call.A.is_encoding),
    Default(
        "method",
        "projective",
        "`discrepancy`, or `bounds` in a solve, with a `tau`",
        lambda call: call.options.looks_after_sweeps and call.options.tau is not None,
    ),
    Default(
        "method",
        "linear",
        "`discrepancy`, or `bounds` in a solve",
        lambda call: call.options.looks_after_sweeps,
    ),
    Default("method", "auto", "a `Solver`", lambda call: call.is_of_solver),
    Default("method", "auto", "`max_cnots`", lambda call: call.options.max_cnots is not None),
    Default("method", "auto", "a run to `tol` under JAX", lambda call: call.is_traced_to_tol),
    Default(
        "method",
        "auto",
        "`encode` to `tol` with no order, for a `Stencil` with κ over 5e6 that has no levels of its own",
        _is_past_plain_sweeps,
    ),
    Default(
        "method",
        "accelerated",
        "`encode`, where b is a circuit or a `Source` on over 4,096 points",
        lambda call: call.goal is Goal.CIRCUIT and (call.has_circuit or call.has_large_source),
        gives_way=True,
    ),
    Default(
        "method",
        "accelerated",
        "a number from counts, in `expval`, or where A, b or c is a circuit",
        lambda call: (
            call.goal is Goal.NUMBER and (call.keeps_unknowns or call.has_circuit or call.A.is_encoding)
        ),
        gives_way=True,
    ),
    Default(
        "method",
        "auto",
        "`error`, without `steps`",
        lambda call: call.has_error and call.options.steps is None,
    ),
    Default(
        "method",
        "auto",
        'x or a number, for a `Stencil`, an order that only projects, or `simulation="gates"`, without '
        "`steps`, `shots`, `tau` and `gap`",
        _has_no_linear_try,
    ),
    Default(
        "method",
        "accelerated",
        "an order that only projects",
        lambda call: call.options.wants_projections,
        gives_way=True,
    ),
    Default(
        "method",
        "auto",
        "`tau` or `gap`",
        lambda call: call.options.tau is not None or call.options.gap is not None,
    ),
    Default("method", "linear", "any other call", lambda call: True, gives_way=True),
    Default(
        "order",
        "multilevel",
        "a `Stencil` that has levels, where b's circuit is called",
        lambda call: (
            call.A.has_grid_steps
            and call.calls_circuit
            and (call.can_take_grid_levels or call.options.restrictions is not None)
        ),
    ),
    Default(
        "order",
        "shuffled",
        "any other `Stencil`, where b's circuit is called",
        lambda call: call.A.has_grid_steps and call.calls_circuit,
    ),
    Default(
        "order",
        "multilevel",
        "`encode` or `error`, for a `Source` on over 4,096 points, under a method that only projects",
        lambda call: (
            call.is_priced_by_gates
            and call.has_large_source
            and call.only_projects
            and call.can_take_grid_levels
        ),
    ),
    Default(
        "order",
        "blocks",
        "a `Stencil` under a method that only projects, without `prep`, `damp`, `precondition` and "
        "`restrictions`",
        _is_bare_grid,
    ),
    # Short rows hold mostly noise, and at λ = 1 a step would take on all of its row's.
    Default("order", "random", "`discrepancy`", lambda call: call.options.discrepancy is not None),
    Default("relaxation", 0.25, "`discrepancy`", lambda call: call.options.discrepancy is not None),
]


class Way(NamedTuple):
    """An outer iteration, and the routes that take it. The solves inside it take a later row."""

    iterate: OuterIteration
    applies: Callable[["Route"], bool]


WAYS = [
    Way(columns.solve, lambda route: route.call.b is not None and route.call.b.count > 1),
    Way(noisy_data.solve, lambda route: route.options.looks_after_sweeps),
    Way(active_set.solve, lambda route: route.options.bounds is not None),
    Way(
        first_try.solve,
        lambda route: route.gives_way and not (route.options.fixes_length or route.calls_circuit),
    ),
    Way(by_auto.short_rounds, lambda route: route.options.max_cnots is not None),
    Way(by_auto.one_chosen_circuit, lambda route: route.options.is_auto and route.options.fixes_length),
    Way(by_auto.refinement, lambda route: route.options.is_auto),
    Way(by_auto.one_circuit, lambda route: True),
]


@dataclass(frozen=True, eq=False)
class Route:
    """The method, the kind of step, the loader of b and the outer iteration of one call.

    Attributes:
        options: The call's, with the defaults filled in. "auto" still has its own choices to make.
        defaults: The rows of the table that have filled them.
        first_way: The row of `WAYS` at which the search for the outer iteration starts.
        is_chosen: Whether the options name a circuit that "auto" has chosen.
    """

    call: Call
    options: Options
    defaults: tuple[Default, ...]
    first_way: int = 0
    is_chosen: bool = False

    @property
    def gives_way(self) -> bool:
        """Whether "auto" takes over if this route fails or is refused."""
        return any(default.gives_way for default in self.defaults)

    @property
    def advice(self) -> str | None:
        """A line for the result's table, if the route is one that the user would seldom have chosen."""
        return _ADVICE if self.gives_way and self.options.method == "linear" else None

    def is_default(self, option: str) -> bool:
        return any(default.option == option for default in self.defaults)

    @property
    def calls_circuit(self) -> bool:
        return replace(self.call, options=self.options).calls_circuit

    @property
    def loader(self) -> Loader:
        """One circuit cannot hold the entries of a b that is a circuit, so its loader then says why."""
        call = self.call
        if self.calls_circuit or (call.has_circuit and call.goal is Goal.CIRCUIT):
            return CircuitLoader()
        is_loaded = call.has_large_source and not call.has_start and takes_grid_levels(call.A, self.options)
        return SourceLoader() if is_loaded else EntriesLoader()

    @property
    def is_only_built(self) -> bool:
        """Whether a number's circuit is made as `encode` makes it, which may write out neither A nor b."""
        call = self.call
        takes_grid_steps = self.options.names_order("blocks") or takes_grid_levels(call.A, self.options)
        is_large_grid = call.A.has_grid_steps and takes_grid_steps and call.A.shape[1] > LARGEST_MODEL
        return call.has_error and is_large_grid

    @property
    def is_worth_a_run(self) -> bool:
        """Whether "auto" runs a circuit on an encoding to find its length, where a named one predicts it."""
        A, options = self.call.A, self.options
        is_open = not (options.fixes_length or options.method_options or is_traced(A))
        return (
            self.is_chosen and is_open and A.is_encoding and A.can_be_written and A.shape[1] <= LARGEST_MODEL
        )

    @property
    def iteration(self) -> OuterIteration:
        return WAYS[self._way].iterate

    @property
    def _way(self) -> int:
        return next(row for row in range(self.first_way, len(WAYS)) if WAYS[row].applies(self))

    def inner(self) -> "Route":
        """The route of the solves inside this one's outer iteration."""
        return replace(self, first_way=self._way + 1)

    def by_auto(self) -> "Route":
        """The route that the same call would take with method="auto"."""
        call = replace(self.call, options=replace(self.call.options, method="auto"))
        return replace(route_of(call), first_way=self.first_way)


def route_of(call: Call) -> Route:
    """Fill each open option from the first row of the table that applies."""
    options = call.options
    if options.is_auto and options.looks_after_sweeps:  # scaling and filters would only fit the noise sooner
        options = replace(options, method=None)
    defaults = []
    for default in DEFAULTS:
        if getattr(options, default.option) is None and default.applies(replace(call, options=options)):
            options = replace(options, **{default.option: default.value})
            defaults.append(default)
    return Route(call, options, tuple(defaults))
