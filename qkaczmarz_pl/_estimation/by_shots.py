"""One number of x from plain shots of the circuit."""

import math

import numpy as np

from .._operators.states import circuit_of
from .._problem.system import System
from .._running.measurement import make_sampler
from .._running.plan import Plan
from .._running.readout import Estimate, Sampler, no_survivor, read_overlap
from .._running.verdict import Verdict
from .._solution import ConvergenceWarning
from .._support.arrays import norm, padded
from .._support.warning import warn
from .._tracker import record
from .quantities import Inherited, Mean, Overlap, Quantity
from .tightening import tightened

_ERROR_BAR = 2  # standard errors. With a larger bias, the usual error bar misses more often than it covers


def overlap(plan: Plan, system: System, quantity: Overlap, inherited: Inherited) -> Estimate:
    sampler, ideal = _sampler(plan, system)
    c = quantity.c.entries
    state, constant = system.functional(c)
    is_complex = system.is_complex or np.iscomplexobj(state)
    circuit = None if system.changes_unknowns else circuit_of(quantity.c)
    value, stderr = read_overlap(sampler, padded(state, 2**system.matrix.num_wires), circuit, is_complex)
    value = value + constant + (state.conj() * sampler.signal.origin).sum()
    if system.has_real_answer and not np.iscomplexobj(c):
        value = np.real(value)
    found = _estimate(np.asarray(value).item(), float(stderr), plan, sampler)
    _warn_of_bias(float(found.stderr), plan, system, quantity, ideal, inherited)
    return found


def mean(plan: Plan, system: System, quantity: Mean, inherited: Inherited) -> Estimate:
    """The mean over the post-selected shots, scaled by the reference that the same shots measure."""
    sampler, ideal = _sampler(plan, system)
    signal = sampler.signal
    settings = quantity.observable.settings(sampler.layout.system)
    shares = np.asarray(sampler.measure([setting.gates for setting in settings]))
    of_x = shares[:, 0]
    of_reference = shares[:, 1].sum(axis=1)
    t = math.sqrt(of_reference.mean()) if signal.t is None else float(signal.t)
    is_zero = not np.any(system.beta)  # so that no shot can show x
    if not (t and (of_x.any() or is_zero)):
        raise no_survivor(sampler)
    offset = float(signal.offset)
    reference = 1 + offset * t if offset else t
    gain = float(signal.unit * system.scale / reference) ** 2
    values = gain * np.array([setting.values for setting in settings])
    value = float((values * of_x).sum())
    if sampler.shots is None:
        return _estimate(value, 0.0, plan, sampler)
    # To first order, each shot adds its outcome's value, or else what it changes in the reference.
    slope = 0.0 if signal.t is not None else -value * (offset or 1.0) / (reference * t * len(settings))
    means = (values * of_x).sum(axis=1) + slope * of_reference
    squares = (values**2 * of_x).sum(axis=1) + slope**2 * of_reference
    # An outcome that was seldom or never seen has an error too, so the largest counts as seen once more.
    of_one_shot = (values**2).max(axis=1) / sampler.shots
    variance = max(0.0, (squares - means**2).sum()) + of_one_shot.sum()
    found = _estimate(value, math.sqrt(variance / sampler.shots), plan, sampler)
    _warn_of_bias(float(found.stderr), plan, system, quantity, ideal, inherited)
    return found


def _sampler(plan: Plan, system: System) -> tuple[Sampler, Verdict | None]:
    """The circuit to measure, and the verdict on its noiseless iterate."""
    measurement = plan.options.measurement
    assert measurement is not None
    run = plan.begin(system)
    sampler, ideal = make_sampler(run, measurement, plan.stopping, plan.options.progress)
    record(pilot_steps=int(run.pilot_steps))
    if ideal is not None:
        ideal.report()
    return sampler, ideal


def _bias(
    plan: Plan, system: System, quantity: Quantity, ideal: Verdict, inherited: Inherited, aim: float
) -> float:
    """By how much the noiseless circuit's value is off, or a bound on that if it is below `aim`.

    The bound takes all of x's error to meet the quantity. A longer run shows how much of it does.
    """
    x = ideal.solution.x
    size = float(norm(x))
    from_encodings = quantity.most_bias(size, 0.0, inherited(size))
    from_length = quantity.bias(size, size * (ideal.solution.error or 0.0))
    if from_length > aim:
        _, _, better = tightened(plan, system, ideal, aim / from_length)
        from_length = abs(quantity.value(better.solution.x) - quantity.value(x))
    return from_length + from_encodings


def _warn_of_bias(
    stderr: float, plan: Plan, system: System, quantity: Quantity, ideal: Verdict | None, inherited: Inherited
) -> None:
    """A fixed length asks for the iterate as it is, and a run that failed has warned already."""
    if plan.schedule.steps is not None or ideal is None or ideal.finding or not stderr:
        return
    bias = _bias(plan, system, quantity, ideal, inherited, aim=stderr / 4)
    if bias > _ERROR_BAR * stderr:
        warn(
            f"The circuit's own x may put the value off by {bias:.2g}, which stderr={stderr:.2g} "
            "leaves out. Lower tol, for a longer circuit. If an encoding has an error, make that finer.",
            ConvergenceWarning,
        )


def _estimate(value: complex, stderr: float, plan: Plan, sampler: Sampler) -> Estimate:
    found = Estimate(value, stderr)
    found.simulation = plan.simulation
    found.calls = sampler.spent or None
    return found
