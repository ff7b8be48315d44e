"""When a fit would run for long, as its shape and its condition number predict before any pilot has run.

Work is steps times the entries that each touches. The sweeps are those of tables that were measured.
"""

import math

from .._methods import Linear
from .._problem.fits.sketch import expected_condition, is_tall
from .._problem.spectrum import is_exact
from .._problem.system import System
from .options import Options
from .plan import Plan

_LONG_WORK = 2**26  # which takes five to ten seconds
_STEP_ENTRIES = 6  # the fixed cost of a step, in entries
_SWEEPS_FOR_KAPPA = 25  # of the accelerated method to 1e-8, for each unit of κ
_PILOT_SWEEPS = 64  # that the choice of a circuit adds, whatever κ is
_PLAIN_SWEEPS = 18  # of the linear method to 1e-8, for each unit of κ²
_MANY_ROWS = 4096  # from which a pilot, or a run that is given up, takes seconds
_NEARLY_ORTHONORMAL = 2  # a κ up to which plain sweeps are fewer than those of a filter and its pilots
_FITS_WITHIN_BOUNDS = 8  # about as many as an active set takes, so each may have that share of the work
_LEAST_GAIN = 2  # without which a sketch is not worth its classical work


def may_be_sketched(plan: Plan) -> bool:
    """Whether it is a tall fit, and the options leave its system and its length open."""
    options = plan.options
    shape = plan.problem.A.shape
    is_open = options.precondition is None and options.max_cnots is None and not options.fixes_length
    has_any_rows = options.prep is None and not (options.wants_projections or options.method_options)
    return options.damp is not None and is_open and has_any_rows and is_tall(shape) and is_exact(shape)


def needs_sketch(plan: Plan) -> bool:
    """Whether "auto" would give up on the plan, or run for long where a sketch would not."""
    if not may_be_sketched(plan):
        return False
    if not plan.scaled.conditioning.smallest:
        return True
    steps = _accelerated_steps(plan, plan.scaled.scaling.condition)
    if steps > plan.steps.refined_budget:
        return True
    return steps * _step_work(plan) > max(_LONG_WORK, _LEAST_GAIN * _sketched_work(plan))


def skips_linear(plan: Plan, system: System) -> bool:
    """Whether the default's first try would take long, even if it were given up."""
    if plan.options.bounds is not None:
        return _plain_work(plan, system) > _LONG_WORK / _FITS_WITHIN_BOUNDS
    if not may_be_sketched(plan) or plan.steps.count <= _MANY_ROWS:
        return False
    return _plain_work(plan, system) > max(_LONG_WORK, _LEAST_GAIN * _sketched_work(plan))


def plain_method(plan: Plan) -> type[Linear] | None:
    """The method for a long table that is sketched. It needs no pilot, and none could save what it costs."""
    options = plan.options
    is_open = not (options.method_options or options.wants_projections or options.fixes_length)
    if options.wants_sketch and is_open and options.measurement is None and _is_easy_when_sketched(plan):
        return Linear
    return None


def _is_easy_when_sketched(plan: Plan) -> bool:
    return plan.steps.count > _MANY_ROWS and expected_condition(plan.problem.A.shape) < _NEARLY_ORTHONORMAL


def _plain_work(plan: Plan, system: System) -> float:
    return _PLAIN_SWEEPS * _digits(plan.options) * _step_work(plan) / max(system.rate, 1e-100)


def _sketched_work(plan: Plan) -> float:
    shape = plan.problem.A.shape
    condition = expected_condition(shape)
    steps = _accelerated_steps(plan, condition)
    if _is_easy_when_sketched(plan):
        steps = plan.steps.count * _PLAIN_SWEEPS * condition * _digits(plan.options)
    return steps * (shape[1] + _STEP_ENTRIES)


def _accelerated_steps(plan: Plan, condition: float) -> float:
    return plan.steps.count * (_SWEEPS_FOR_KAPPA * condition * _digits(plan.options) + _PILOT_SWEEPS)


def _step_work(plan: Plan) -> float:
    A = plan.problem.A
    return float((A != 0).sum() / A.shape[0]) + _STEP_ENTRIES


def _digits(options: Options) -> float:
    """Those that are wanted, as a share of the default's."""
    return math.log(min(options.tol, 0.1)) / math.log(1e-8)
