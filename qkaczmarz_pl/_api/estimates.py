"""The entry points that give one number, on a set-up. The functions and a `Solver`'s methods share them."""

from functools import partial

import numpy as np

from .._estimation import by_amplitude, by_shots
from .._estimation.by_amplitude import CallCost
from .._estimation.circuits import Measured
from .._estimation.quantities import Mean, Overlap
from .._operators import LinearMap, RightHandSide
from .._operators.observable import Observable, check_observable
from .._operators.states import check_not_zero, circuit_of
from .._pilots import LARGEST_MODEL
from .._running.measurement import check_gives_amplitudes
from .._running.readout import Estimate
from .._running.stopping import ERROR_FACTOR
from .._setup.inherited import inherited_error
from .._setup.routes import Goal
from .._setup.setup import Setup
from .._solution import ConvergenceWarning, Solution
from .._support import checks
from .._support.arrays import Array, norm, wires_for
from .._support.warning import warn
from .conflicts import checked_route


def overlap_on(setup: Setup, b: RightHandSide, x0: Array | None, c: RightHandSide, error: object) -> Estimate:
    """⟨c|x⟩: exactly, from shots, or with an `error` by amplitude estimation."""
    check_not_zero(c)
    if _is_exact(setup, error):
        solution = _solved(setup, b, x0)
        warn_of_loose(c, setup.options.tol)
        return _exact(np.vdot(c.entries, solution.x).item(), solution)
    measured = _measured(setup, b, x0, error, keeps_unknowns=circuit_of(c) is not None)
    quantity = Overlap(c, setup.A.shape[1])
    inherited = partial(inherited_error, setup.A, b)
    if error is None:
        posed = measured.posed()
        return by_shots.overlap(posed.plan, posed.system, quantity, inherited)
    aim = checks.real("error", error)
    if setup.A.shape[1] <= LARGEST_MODEL:
        by_amplitude.check_reachable(setup.pose(measured.route, x0).system, c.entries, aim)
    circuit = measured.sized(quantity, aim, only_prices=False)
    is_complex = setup.A.is_complex or b.is_complex
    found = by_amplitude.estimated(circuit, quantity, aim, inherited, is_complex)
    is_real = circuit.run.system.has_real_answer and not (is_complex or c.is_complex)
    return found._with_value(found.value.real) if is_real else found


def expval_on(
    setup: Setup, b: RightHandSide, x0: Array | None, observable: object, error: object
) -> Estimate:
    """⟨x|O|x⟩: exactly, from shots, or with an `error` by amplitude estimation."""
    A = setup.A
    checked = read_observable(A, observable)
    if _is_exact(setup, error):
        solution = _solved(setup, b, x0)
        return _exact(checked.mean(solution.x), solution)
    if x0 is not None:
        raise ValueError(
            "A circuit that starts from x0 may hold only x − x0, on which no observable of x can be "
            "measured. Leave out x0, or shots and error."
        )
    measured = _measured(setup, b, x0, error, "measured mean", keeps_unknowns=True)
    inherited = partial(inherited_error, A, b)
    if error is None:
        posed = measured.posed()
        return by_shots.mean(posed.plan, posed.system, Mean(checked), inherited)
    aim = checks.real("error", error)
    quantity = Mean(checked)
    circuit = measured.sized(quantity, aim, only_prices=False)
    found = by_amplitude.estimated(circuit, quantity, aim, inherited, A.is_complex or b.is_complex)
    return found._with_value(found.value.real)


def calls_on(setup: Setup, b: RightHandSide, x0: Array | None, c: RightHandSide, error: object) -> CallCost:
    """What `overlap_on` would take for the same arguments."""
    aim = checks.real("error", error)
    measured = _measured(setup, b, x0, aim, keeps_unknowns=circuit_of(c) is not None)
    quantity = Overlap(check_not_zero(c), setup.A.shape[1])
    circuit = measured.sized(quantity, aim, only_prices=True)
    is_complex = setup.A.is_complex or b.is_complex
    return by_amplitude.predicted_cost(circuit, quantity, aim, is_complex, setup.options.seed)


def read_observable(A: LinearMap, observable: object) -> Observable:
    """The checked observable, on the wires of A's x."""
    return check_observable(observable, max(1, wires_for(A.shape[1])), A.provenance.labels)


def _is_exact(setup: Setup, error: object) -> bool:
    return error is None and setup.options.measurement is None


def _solved(setup: Setup, b: RightHandSide, x0: Array | None) -> Solution:
    checked_route(setup.route(b, x0))
    check_gives_amplitudes(setup.options.device)
    return setup.solve(b, x0).report()


def _measured(
    setup: Setup, b: RightHandSide, x0: Array | None, error: object, *extras: str, keeps_unknowns: bool
) -> Measured:
    route = setup.route(b, x0, Goal.NUMBER, keeps_unknowns=keeps_unknowns, has_error=error is not None)
    return Measured(setup, checked_route(route, *extras), x0)


def _exact(value: complex | Array, solution: Solution) -> Estimate:
    found = Estimate(value, 0.0)
    found.simulation = solution.simulation
    return found


def warn_of_loose(c: RightHandSide, tol: float) -> None:
    """An exact value has no error bar, which could hold the error of c's own circuit."""
    share = c.error / float(norm(c.entries))
    if share > ERROR_FACTOR * tol:
        warn(
            f"c is an encoding whose error may be {share:.2g} of its norm, which is above 1000·tol. "
            "Make that encoding finer, or raise tol.",
            ConvergenceWarning,
        )
