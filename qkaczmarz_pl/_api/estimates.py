"""What the entry points that give one number share: their check, and their one circuit."""

from dataclasses import dataclass, replace

from .._operators import LinearMap, RightHandSide, read_b
from .._problem.system import System
from .._running.measurement import check_gives_amplitudes
from .._running.options import Options
from .._running.plan import Plan
from .._running.readout import Estimate
from .._setup.inherited import inherited_error
from .._setup.setup import Setup
from .._solution import Solution
from .._support import checks
from .._support.arrays import Array
from .checking import check_start, with_default_method
from .conflicts import check_together

_LOOSEST = 0.5  # the largest error at which circuits are compared


@dataclass(frozen=True, eq=False)
class EstimateCall:
    """A checked call. `error` is None unless it asks for amplitude estimation."""

    setup: Setup
    b: RightHandSide
    x0: Array | None
    error: float | None

    @property
    def is_exact(self) -> bool:
        return self.error is None and self.setup.options.measurement is None

    @property
    def target(self) -> Array:
        return self.setup.target(self.b)

    def circuit(self) -> tuple[Plan, System]:
        """The one circuit that is measured. Nothing refines it."""
        setup = self.setup
        plan = setup.lifted_plan(self.b) if setup.calls_circuit(self.b, self.x0) else setup.plan_from(self.x0)
        if setup.options.is_auto:
            plan = setup.choice(self.target, self.x0, min(_LOOSEST, setup.options.tol or Options.tol)).plan
        return plan, plan.make_system(self.target, self.x0)

    def inherited_error(self, size: float) -> float:
        return inherited_error(self.setup.A, self.b, size)


def check_estimate(
    A: LinearMap, b: object, x0: object, options: Options, error: object, needs_own_unknowns: bool
) -> EstimateCall:
    """The default is "accelerated" where circuits come in, or where "auto" may not scale the unknowns."""
    right_hand_side = read_b(A, b)
    start = check_start(A, right_hand_side, x0)
    is_counted = error is not None or options.measurement is not None
    if options.method is None and is_counted:
        if needs_own_unknowns or right_hand_side.circuit is not None or A.is_encoding:
            options = replace(options, method="accelerated")
        elif error is not None and options.steps is None:
            options = replace(options, method="auto")
    options = with_default_method(A, options)
    check_together(A, options, *([] if error is None else ["error"]))
    if not is_counted:
        check_gives_amplitudes(options.device)
    checked = None if error is None else checks.real("error", error)
    return EstimateCall(Setup(A, options), right_hand_side, start, checked)


def exact(value: complex, solution: Solution) -> Estimate:
    found = Estimate(value, 0.0)
    found.simulation = solution.simulation
    return found


def real_part(estimate: Estimate) -> Estimate:
    found = Estimate(estimate.value.real, estimate.stderr)
    vars(found).update(vars(estimate))
    return found
