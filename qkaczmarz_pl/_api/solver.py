"""`Solver`: the set-up for one A, made once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pennylane as qml

from .._autodiff import autograd_bridge
from .._autodiff.host import Setups
from .._encoding.block_encoding import BlockEncoding
from .._encoding.calls import is_open
from .._encoding.labels import Labels
from .._estimation.by_amplitude import CallCost
from .._operators import LinearMap, RightHandSide, check_operator, read_b, read_c, read_columns
from .._operators.door import with_provenance
from .._operators.objective import check_objective
from .._operators.patterns import check_pattern, check_shape
from .._operators.provenance import Provenance
from .._running.options import NOISELESS, Options
from .._running.plan import recipe_of
from .._running.readout import Estimate
from .._setup.length import with_length
from .._setup.one_circuit import unscaled_choice
from .._setup.reusable import ReusableSetup
from .._setup.routes import Call, Goal, route_of
from .._setup.setup import Setup
from .._setup.summary import summary
from .._solution import Solution
from .._support import tables
from .._support.arrays import ArrayLike, is_traced
from .._support.caching import cached_property
from .._support.foreign import is_boxed
from .._tracker import Tracker, check_tracker, tracking
from .arguments import Rows
from .checking import check_options
from .conflicts import checked_route
from .estimates import calls_on
from .numbers import Asker, Number
from .solve import encode
from .stages import concrete_operator, encoded, pending, posed, solve_with, with_labels_of


class Solver:
    """Solve systems with one matrix A, on the cheapest circuit that can be found for it.

    A `Solver` scales A and chooses a circuit once, so each b takes little more than its own circuit. It
    gives x, the circuit, single numbers of x and their cost, and needs no keyword but `tol`. Print it to
    see what it chose. It can be pickled, and threads may share it.

    Args:
        A: Any matrix that `solve` takes. It is copied. If it is sparse, later entries must keep to the
            places that it stores.
        damp: With a number, the `Solver` fits as `lstsq` does. With None, it solves.
        options: The keywords of `solve`, or with a `damp` of `lstsq`, but for `x0`. The method is "auto"
            unless you name another. A `tracker` counts the circuits of every call, and is not pickled.

    >>> import qkaczmarz_pl as qk
    >>> solver = qk.Solver([[2, 1], [1, 3]])
    >>> solver.solve([3, 5]).x.round(6)
    array([0.8, 1.4])
    >>> solver.solve([3, 5], A=[[2, 1], [1, 4]]).x.round(6)
    array([1., 1.])
    """

    def __init__(self, A: Rows, *, damp: float | None = None, **options: Any) -> None:
        self._tracker = check_tracker(options.pop("tracker", None))
        if "x0" in options:
            raise TypeError("x0 belongs to each b, and not to the set-up. Pass it to Solver.solve.")
        weights = options.pop("weights", None)
        penalty = options.pop("penalty", None)
        if damp is None and not (weights is None and penalty is None):
            raise ValueError("weights and penalty belong to a fit. Pass a damp too, which may be 0.")
        inputs = A, damp, options.get("relaxation"), weights, penalty
        if is_traced(inputs) or is_boxed(inputs):
            raise TypeError(
                "A Solver is set up from concrete values. Make it outside the transformation, and pass the "
                "traced A or damp to its solve. For traced weights use qk.lstsq, and for a traced "
                "relaxation use qk.solve with steps."
            )
        checked = check_options(damp=damp, **options)
        self._set_up(concrete_operator(A, checked), checked, weights, penalty)

    def _set_up(self, A: LinearMap, checked: Options, weights: object, penalty: object) -> None:
        self._A = A
        self._objective = check_objective(self._A, weights, penalty)
        route = route_of(Call(A, checked, is_of_solver=True))
        self._options = replace(checked, method=route.options.method)
        self._takes_encoding = route.options.names_order("simultaneous")
        if checked.bounds is not None:
            checked.bounds.check_fits(self._A.shape[1], self._A.is_complex)
        self._setup = ReusableSetup(*posed(self._A, self._objective, self._options))
        checked_route(self._setup.route())
        self._setups = Setups(self._setup.options, self._setup)
        self._prepare()

    def _prepare(self) -> None:
        """An A that is too large to simulate can only be encoded, and that needs nothing in advance."""
        if self._setup.A.can_be_written:
            _ = self._setup.chosen if self._setup.options.is_auto else self._setup.plan

    def solve(
        self,
        b: ArrayLike,
        *,
        A: Rows | None = None,
        x0: ArrayLike | None = None,
        damp: float | None = None,
        tracker: Tracker | None = None,
    ) -> Solution:
        """Solve for one b, or for each of its columns. It is a JAX function of b, A, x0 and damp.

        Args:
            b: The right-hand side.
            A: New entries on the same pattern, for this call. The scaling, the levels and the choice of
                circuit stay for as long as they serve. The gap and `error` are those of the new entries.
            x0: The first iterate. By default zero.
            damp: Another weight of ‖x‖, for this call.
            tracker: A `Tracker` for this call, beside the `Solver`'s own.

        Raises:
            ValueError: For a b of the wrong length, or an A of another shape or with entries off the
                pattern. The `Solver` stays as it was.
        """
        with tracking(self._tracker, tracker):
            return autograd_bridge.call(self._solve, b=b, A=A, x0=x0, damp=damp)

    def _solve(self, b: object, A: object, x0: object, damp: object) -> Solution:
        setup = self._setup
        operator = self._operator(A)
        if not self._objective.is_plain:
            b = self._objective.right_hand_side(read_columns(operator, b))
        if A is None and damp is None:
            return solve_with(setup, b, x0, self._setups)
        options = self._options
        if damp is not None:
            options = replace(options, damp=check_options(damp=damp).damp)
        operator, options = self._posed(operator, options)
        if is_traced(operator, options.damp) or (is_open(b, x0) and not options.fixes_length):
            return solve_with(Setup(operator, options), b, x0, self._setups)  # which updates as it runs
        return solve_with(setup.updated(operator, options.damp), b, x0)

    def encode(self, b: ArrayLike) -> BlockEncoding:
        """Build one circuit whose first amplitudes hold the x for this b, as `qk.encode` does.

        The amplitudes must stand for x itself, so the columns of A are not scaled here. The choice of the
        circuit counts the gates that load this b.
        """
        if is_open(b) and self._options.damp is None:
            waiting = pending({"A": self._A, "b": b}, self._options)
            if waiting is not None:
                return waiting
        right_hand_side = self._objective.right_hand_side(read_b(self._A, b))
        unscaled = None if self._options.wants_preconditioner else self._options.precondition
        setup = self._setup.with_options(**NOISELESS, max_cnots=None, precondition=unscaled)
        if self._options.damp is not None:
            return _encoded_fit(setup, right_hand_side)
        arguments = {"A": self._A.argument(), "b": right_hand_side.as_argument(b)}
        encoding = encoded(setup, right_hand_side, None, arguments)
        return with_labels_of(self._A, encoding)  # once more for its pickle, since the arguments have none

    def overlap(
        self,
        b: ArrayLike,
        c: ArrayLike,
        *,
        A: Rows | None = None,
        shots: int | None = None,
        error: float | None = None,
        tracker: Tracker | None = None,
    ) -> Estimate:
        """Measure ⟨c|x⟩, and return it with its standard error, as `qk.overlap` does.

        Args:
            b: The right-hand side.
            c: A vector with one entry for each unknown, in any form that b may have.
            A: New entries on the same pattern, for this call.
            shots: Estimate the value from this many shots in each setting.
            error: Use amplitude estimation, until the value is within this with a chance of 95%.
            tracker: A `Tracker` for this call, beside the `Solver`'s own.

        >>> import qkaczmarz_pl as qk
        >>> round(qk.Solver([[2, 1], [1, 3]]).overlap([3, 5], [1, 1]).value, 6)
        2.2
        """
        number = Number(self._asker(shots, error), is_mean=False, error=error)
        with tracking(self._tracker, tracker):
            return number.of(A, b, c, None, self._options.seed)

    def expval(
        self,
        b: ArrayLike,
        observable: qml.operation.Operator,
        *,
        A: Rows | None = None,
        shots: int | None = None,
        error: float | None = None,
        tracker: Tracker | None = None,
    ) -> Estimate:
        """Measure ⟨x|O|x⟩, and return it with its standard error, as `qk.expval` does.

        Args:
            b: The right-hand side.
            observable: Any PennyLane observable on the wires of x.
            A: New entries on the same pattern, for this call.
            shots: Measure the observable with this many shots in each setting.
            error: Use amplitude estimation, until the value is within this with a chance of 95%.
            tracker: A `Tracker` for this call, beside the `Solver`'s own.
        """
        number = Number(self._asker(shots, error), is_mean=True, error=error)
        with tracking(self._tracker, tracker):
            return number.of(A, b, observable, None, self._options.seed)

    def estimate_calls(self, b: ArrayLike, c: ArrayLike, *, error: float) -> CallCost:
        """Predict the cost of `overlap(b, c, error=error)`, as `qk.estimate_calls` does.

        Args:
            b: The right-hand side.
            c: As for `overlap`.
            error: The precision of the value, with a chance of 95%.
        """
        if is_open(b, c):
            raise TypeError("A cost cannot be traced. Call estimate_calls outside JAX, with typical values.")
        setup, right_hand_side = self._asker(None, error).pose(self._A, b)
        return calls_on(setup, right_hand_side, None, read_c(self._A, c), error)

    def _asker(self, shots: int | None, error: float | None) -> _SolverAsker:
        """An `error` takes the place of the `Solver`'s own shots."""
        options = self._options
        if shots is not None or error is not None:
            options = replace(options, shots=check_options(shots=shots).shots)
        return _SolverAsker(options, self)

    def _operator(self, A: object) -> LinearMap:
        """The Solver's own A, or the checked new entries. Those in an array lie on the first A's wires."""
        if A is None:
            return self._A
        operator = check_operator(A, self._takes_encoding)
        check_shape(self._A, operator)
        labels = operator.provenance.labels or self._A.provenance.labels
        return with_provenance(operator, operator.provenance._replace(labels=labels))

    def _posed(self, operator: LinearMap, options: Options) -> tuple[LinearMap, Options]:
        checked_route(route_of(Call(operator, options)))
        if not is_traced(operator):
            check_pattern(self._A, operator)
        return posed(operator, self._objective, options)

    def __getstate__(self) -> dict[str, object]:
        """It is stored as its arguments, and sets itself up again as it is read."""
        options = self._options
        keywords = {name: value for name, value in vars(options).items() if value is not None}
        if options.precondition is True:
            keywords["precondition"] = "scale"
        if options.bounds is not None:
            keywords["bounds"] = tuple(options.bounds)
        if self._objective.weights is not None:
            keywords["weights"] = self._objective.weights
        if self._objective.penalty is not None:
            keywords["penalty"] = self._objective.penalty.argument()
        labels, precision, _ = self._A.provenance
        return {
            "A": self._A.argument(),
            "options": keywords,
            "labels": labels and tuple(labels),
            "precision": precision,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Solvers that were stored without labels and a precision have those of their A."""
        self._tracker = None
        keywords = dict(state["options"])
        weights = keywords.pop("weights", None)
        penalty = keywords.pop("penalty", None)
        options = check_options(**keywords)
        A = concrete_operator(state["A"], options)
        if "precision" in state:
            labels = state["labels"] and Labels(*state["labels"])
            A = with_provenance(A, Provenance(labels, state["precision"]))
        self._set_up(A, options, weights, penalty)

    def __repr__(self) -> str:
        return tables.as_text(self._title, self._rows)

    def _repr_html_(self) -> str:
        return tables.as_html(self._title, self._rows)

    @property
    def _title(self) -> str:
        rows, columns = self._A.shape
        damp = self._options.damp
        return f"Solver for a {rows:,} × {columns:,} matrix" + ("" if damp is None else f", damp = {damp:g}")

    @cached_property
    def _rows(self) -> list[tuple[str, str]]:
        if self._setup.A.can_be_written:
            return summary(self._setup)
        return [("size", "too large to simulate, so only encode and estimate_calls apply")]


@dataclass(frozen=True, eq=False)
class _SolverAsker(Asker):
    """Its A is None for the `Solver`'s own. Its options differ from the `Solver`'s in their shots at most."""

    solver: Solver

    def read_A(self, A: object) -> LinearMap:
        return self.solver._operator(A)

    def pose(self, A: LinearMap, b: object) -> tuple[Setup, RightHandSide]:
        solver = self.solver
        setup: Setup = solver._setup
        if A is not solver._A:
            setup = solver._setup.updated(solver._posed(A, solver._options)[0], setup.options.damp)
        if self.options.shots != setup.options.shots:
            setup = setup.with_options(shots=self.options.shots)
        return setup, solver._objective.right_hand_side(read_b(A, b))

    def solve(self, A: object, b: object, x0: object) -> Solution:
        return self.solver._solve(b, A, x0, None)


def _encoded_fit(setup: Setup, b: RightHandSide) -> BlockEncoding:
    """The circuit of a fit's augmented system, whose solution starts with x."""
    route = checked_route(setup.route(b, None, Goal.CIRCUIT))
    if not route.options.is_auto:
        raise ValueError(
            "A named method fits in scaled unknowns, so its circuit does not hold x itself. Leave method "
            "out, or take solve(b).encodings(), whose states that solution can decode."
        )
    if route.call.has_circuit or not setup.A.can_be_written:
        raise ValueError("damp and precondition need the entries of A and b. Pass those, or leave them out.")
    plan = unscaled_choice(setup, route, None).plan
    run, steps, verdict = with_length(plan, plan.make_system(setup.plans.target(b), None))
    if verdict is not None:
        verdict.report()
    _, arguments = recipe_of(run, steps)
    return encode(**arguments, work_wires=plan.options.work_wires)  # type: ignore[arg-type]
