"""A compiled run on concrete entries. Its set-up is the host's, and becomes constants of the program."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from .._problem.matrix import times
from .._problem.ordering import RowStream
from .._problem.preconditioning import Preconditioner
from .._problem.rounded_data import share_on_rounding
from .._rounds.remembering import remembered
from .._running.candidate import Candidate
from .._running.plan import Plan
from .._setup.choosing.choice import GAP_MARGIN
from .._setup.choosing.search import fit_relaxation
from .._setup.reusable import ReusableSetup
from .._steps.filter import shrink_of
from .._support.arrays import EPSILON, Array, norm, positive_or
from .._support.compensated import Wide
from .circuit import Circuit, Price, Sweep
from .refinement import Assessment, Program, Run, refine

MAX_ENTRIES = 2**21  # of a circuit's matrix. More take gigabytes to compile, and dwarf a call to the host
_SAMPLES = 6  # sweeps over a sample of the rows that stand for a run of single steps
_LEAST_SAMPLE = 4  # times the columns


def compiled_choice(setup: ReusableSetup) -> Candidate | None:
    """The set-up's circuit, unless a compiled run cannot take it."""
    if setup.A.error or not setup.A.can_be_written:
        return None
    choice = setup.chosen
    plan = choice.plan
    is_within_reach = choice.steps <= plan.stopping.budget and plan.steps.matrix.unit.size <= MAX_ENTRIES
    is_kernel = plan.simulation == "kernel" and plan.simulator.is_exact
    return choice if is_within_reach and is_kernel else None


def sweep_of(choice: Candidate) -> Sweep:
    """The sweep to filter. Where single steps were chosen, it has as many rows as a part of their run."""
    plan = choice.plan
    schedule = plan.schedule
    steps = plan.steps
    if plan.method.repeats_sweep:
        return Sweep(np.asarray(schedule.rows[: schedule.sweep]), schedule.relaxation)
    order = "shuffled" if "shuffled" in steps.orders and str(plan.order) != "cyclic" else "cyclic"
    count = max(math.ceil(choice.steps / _SAMPLES), _LEAST_SAMPLE * steps.matrix.shape[1])
    rows = RowStream(order, steps.norms, plan.options.seed)[: min(count, steps.count)]
    scaling = plan.scaled.scaling
    is_fitted = steps.within(scaling.matrix.shape[0])
    if plan.relaxation is not None or is_fitted.all():
        return Sweep(rows, schedule.relaxation)
    return Sweep(rows, np.where(is_fitted, fit_relaxation(scaling.condition, scaling.matrix.shape), 1.0))


def concrete_program(setup: ReusableSetup) -> Program | None:
    """The compiled run of a set-up for "auto", or None if only the host can run or judge it."""
    choice = compiled_choice(setup)
    if choice is None:
        return None
    plan = choice.plan
    any_x = np.cos(np.arange(1.0, setup.A.shape[1] + 1))
    if not plan.scaled.conditioning.smallest or share_on_rounding(
        plan.problem, setup.A.provenance.precision, any_x
    ):
        return None
    sweep = sweep_of(choice)
    prepared = _Prepared(plan.scaled, _circuit(plan, sweep), plan.stopping.allowed)
    factor = setup.plans.scaled(np.ones(()))

    @jax.jit
    def run(_A: object, _damp: object, b: Array, x0: Array | None) -> Run:
        return refine(prepared, factor * b, x0, plan.stopping)

    circuit = prepared.round_circuit
    key = sweep, circuit.shrink, plan.steps.kind, plan.scaled.whole.left, plan.scaled.whole.right
    return Program(remembered(run, setup.A, setup.options, key), Price(plan.steps, sweep))


def _circuit(plan: Plan, sweep: Sweep) -> Circuit:
    relaxations = sweep.relaxations(plan.steps)
    budget = plan.stopping.budget
    if "gap" in plan.given:
        shrink = shrink_of(plan.given["gap"])
    else:
        shrink = GAP_MARGIN * Circuit(plan.steps, sweep.rows, relaxations, 0.0, budget).pilot().bare_shrink
    return Circuit(plan.steps.compiled(), sweep.rows, relaxations, float(shrink), budget)


@dataclass(frozen=True, eq=False)
class _Prepared:
    scaled: Preconditioner
    round_circuit: Circuit
    allowed: float

    serves = True

    def start(self, b: Array, x0: Array | None) -> Array:
        return self.scaled.start(b, x0)

    def assess(self, z: Array, b: Array, x0: Array | None) -> Assessment:
        """The residual is in plain double precision, so its rounding error counts too."""
        scaled = self.scaled
        x = scaled.exact.back(z)
        target = scaled.inner.forward(scaled.misfit(b, Wide(z, 0 * z)))
        rounding = EPSILON * times(abs(scaled.exact.matrix), jnp.abs(z))
        if scaled.inner.left is not None:
            rounding = times(abs(scaled.inner.left), rounding)
        weights = scaled.conditioning.weights
        misfit = norm(weights * target)
        error = scaled.error(misfit + norm(weights * rounding), x, b, x0, self.allowed)
        beta = target / positive_or(self.round_circuit.steps.matrix.norms, 1.0)
        return Assessment(x, beta, misfit, *scaled.residuals(x, b, x0), jnp.asarray(error))

    def change(self, y: Array) -> Array:
        return self.scaled.inner.back(y)
