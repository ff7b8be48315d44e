"""`Solver`: the set-up for one A, made once."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._autodiff import autograd_bridge
from .._autodiff.host import Setups
from .._encoding.block_encoding import BlockEncoding, made_by
from .._encoding.labels import Labels
from .._operators import LinearMap, check_operator, read_b, read_columns
from .._operators.door import with_provenance
from .._operators.objective import check_objective
from .._operators.patterns import check_pattern, check_shape
from .._operators.provenance import Provenance
from .._running.options import Options
from .._running.plan import recipe_of
from .._setup.calibrating import calibrating
from .._setup.length import with_length
from .._setup.planning import takes_grid_levels
from .._setup.reusable import ReusableSetup
from .._setup.setup import Setup
from .._setup.summary import summary
from .._solution import Solution
from .._support import tables
from .._support.arrays import ArrayLike, is_traced
from .._support.caching import cached_property
from .._support.foreign import is_boxed
from .arguments import Rows
from .checking import check_options, with_encoding_order, with_sweeping_method
from .conflicts import check_together
from .solve import encode
from .stages import concrete_operator, posed, solve_with, with_labels_of

_CIRCUIT_OPTIONS = (  # those that `encode` takes too
    *("method", "prep", "order", "restrictions", "relaxation", "steps", "tol", "seed"),
    *("tau", "gap", "amplify", "work_wires"),
)


class Solver:
    """The set-up for one A: its scaling, its levels, the cheapest circuit and that circuit's gap.

    `solve` finds all this anew in every call. A `Solver` finds it once, so each b takes little more than its
    own circuit. Print it to see what it chose. It pickles, and threads may share it.

    Args:
        A: Any matrix that `solve` takes. It is copied. If it is sparse, its stored places are its pattern.
        damp: With a number, the `Solver` fits as `lstsq` does. With None, it solves.
        options: The keywords of `solve`, or with a `damp` of `lstsq`, but for `x0`. The method is "auto"
            unless you name another.

    >>> import qkaczmarz_pl as qk
    >>> solver = qk.Solver([[2, 1], [1, 3]])
    >>> solver.solve([3, 5]).x.round(6)
    array([0.8, 1.4])
    >>> solver.solve([3, 5], A=[[2, 1], [1, 4]]).x.round(6)
    array([1., 1.])
    """

    def __init__(self, A: Rows, *, damp: float | None = None, **options: Any) -> None:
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
        checked = replace(checked, method=checked.method or "auto")
        self._options = with_sweeping_method(with_encoding_order(self._A, checked))
        if checked.bounds is not None:
            checked.bounds.check_fits(self._A.shape[1], self._A.is_complex)
        self._setup = ReusableSetup(*posed(self._A, self._objective, self._options))
        check_together(self._setup.A, self._setup.options)
        self._setups = Setups(self._setup.options, self._setup)
        self._prepare()

    def _prepare(self) -> None:
        """An A that is too large to simulate can only be encoded, and that needs nothing in advance."""
        if self._setup.A.can_be_written:
            _ = self._setup.chosen if self._setup.options.is_auto else self._setup.plan

    def solve(
        self, b: ArrayLike, *, A: Rows | None = None, x0: ArrayLike | None = None, damp: float | None = None
    ) -> Solution:
        """Solve for one b, or for each of its columns. It is a JAX function of all four arguments.

        Args:
            b: The right-hand side.
            A: New entries on the same pattern, for this call. The scaling, the levels and the choice of
                circuit stay for as long as they serve. The gap and `error` are those of the new entries.
            x0: The first iterate. By default zero.
            damp: Another weight of ‖x‖, for this call.

        Raises:
            ValueError: For a b of the wrong length, or an A of another shape or with entries off the
                pattern. The `Solver` stays as it was.
        """
        return autograd_bridge.call(self._solve, b=b, A=A, x0=x0, damp=damp)

    def _solve(self, b: object, A: object, x0: object, damp: object) -> Solution:
        setup = self._setup
        operator = self._A if A is None else check_operator(A, setup.A.is_encoding)
        check_shape(self._A, operator)
        if operator.provenance.labels is None:  # new entries in an array lie on the first A's wires
            operator = with_provenance(
                operator, operator.provenance._replace(labels=self._A.provenance.labels)
            )
        if not self._objective.is_plain:
            b = self._objective.right_hand_side(read_columns(operator, b))
        if A is None and damp is None:
            return solve_with(setup, b, x0, self._setups)
        options = self._options
        if damp is not None:
            options = replace(options, damp=check_options(damp=damp).damp)
        check_together(operator, options)
        if not is_traced(operator):
            check_pattern(self._A, operator)
        operator, options = posed(operator, self._objective, options)
        if is_traced(operator, options.damp) or (is_traced(b, x0) and not options.fixes_length):
            return solve_with(Setup(operator, options), b, x0, self._setups)  # which updates as it runs
        return solve_with(setup.updated(operator, options.damp), b, x0)

    def encode(self, b: ArrayLike) -> BlockEncoding:
        """The circuit for one b, as `qk.encode` gives it: its first m amplitudes stand for x.

        It is one circuit to `tol`. So it takes the columns of A as they are, where `solve` may scale them.
        """
        if self._options.reads_x_between_circuits:
            raise ValueError(
                "With discrepancy or bounds, the circuits depend on the x so far. Take solve(b).encodings()."
            )
        right_hand_side = self._objective.right_hand_side(read_b(self._A, b))
        is_described = right_hand_side.circuit is not None or right_hand_side.field is not None
        if is_described or not self._setup.A.can_be_written:
            return with_labels_of(self._A, self._encode_alone(getattr(right_hand_side, "argument", b)))
        setup = self._unscaled
        plan = setup.chosen.plan if setup.options.is_auto else setup.plan
        plan = replace(plan.with_options(device="default.qubit"), given=setup.options.method_options)
        system = plan.make_system(setup.target(right_hand_side), None)
        run, steps = with_length(plan, system)
        _, arguments = recipe_of(run, steps)
        encoding = BlockEncoding(calibrating(setup.A, right_hand_side, run, steps, lambda: (plan, system)))
        keywords = {**arguments, "work_wires": plan.options.work_wires}
        return with_labels_of(self._A, made_by(encoding, "qkaczmarz_pl:encode", (), keywords))

    def _encode_alone(self, b: ArrayLike) -> BlockEncoding:
        """For a circuit or a huge grid, no choice that was made on entries applies. Only the options do."""
        A = self._setup.A
        options = self._setup.options
        if options.damp is not None or options.wants_preconditioner:
            raise ValueError(
                "damp and precondition need the entries of A and b. Pass those, or leave them out."
            )
        keywords = {
            name: getattr(options, name) for name in _CIRCUIT_OPTIONS if getattr(options, name) is not None
        }
        if options.is_auto:
            keywords["method"] = "accelerated"
        if (
            options.is_auto
            and options.order is None
            and takes_grid_levels(A, replace(options, order="multilevel"))
        ):
            keywords["order"] = "multilevel"
        return encode(A.argument(), b, **keywords)

    @cached_property
    def _unscaled(self) -> ReusableSetup:
        """The set-up of one noiseless circuit whose amplitudes are x itself."""
        setup = self._setup
        options = setup.options
        plain = replace(options, shots=None, noise_model=None, device="default.qubit", max_cnots=None)
        plan = setup.chosen.plan if options.is_auto else setup.plan
        is_scaled = bool(plan.scaled.scaling.changes) if plan.preconditioner else False
        if (
            not is_scaled
            and options.damp is None
            and options.measurement is None
            and options.max_cnots is None
        ):
            return setup
        if options.damp is not None and not options.is_auto:
            raise ValueError(
                "A named method fits in scaled unknowns, so its circuit does not hold x itself. Leave method "
                "out, or take solve(b).encodings(), whose states that solution can decode."
            )
        return ReusableSetup(
            setup.A, replace(plain, precondition=False if is_scaled or options.is_auto else None)
        )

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
        return [("size", "too large to simulate, so only encode applies")]
