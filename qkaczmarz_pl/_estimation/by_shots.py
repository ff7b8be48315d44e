"""One number of x from plain shots of the circuit."""

import math

import numpy as np

from .._operators.observable import Observable
from .._problem.system import System
from .._running.measurement import make_source
from .._running.plan import Plan
from .._running.readout import Estimate, Source, no_survivor, read_overlap
from .._support.arrays import Array, padded


def overlap(plan: Plan, system: System, c: Array) -> Estimate:
    source = _source(plan, system)
    state, constant = system.functional(c)
    is_complex = system.is_complex or np.iscomplexobj(state)
    value, stderr = read_overlap(source, padded(state, 2**system.matrix.num_wires), is_complex)
    value = value + constant + (state.conj() * source.signal.origin).sum()
    if system.has_real_answer and not np.iscomplexobj(c):
        value = np.real(value)
    return _estimate(np.asarray(value).item(), float(stderr), plan, source)


def mean(plan: Plan, system: System, observable: Observable) -> Estimate:
    """The mean over the post-selected shots, scaled by the reference that the same shots measure."""
    source = _source(plan, system)
    signal = source.signal
    settings = observable.settings(source.layout.system)
    shares = np.asarray(source.measure([setting.gates for setting in settings]))
    of_x = shares[:, 0]
    of_reference = shares[:, 1].sum(axis=1)
    t = math.sqrt(of_reference.mean()) if signal.t is None else float(signal.t)
    if not (t and of_x.any()):
        raise no_survivor(source)
    offset = float(signal.offset)
    reference = 1 + offset * t if offset else t
    gain = float(signal.unit * system.scale / reference) ** 2
    values = gain * np.array([setting.values for setting in settings])
    value = float((values * of_x).sum())
    if source.shots is None:
        return _estimate(value, 0.0, plan, source)
    # To first order, each shot adds its outcome's value, or else what it changes in the reference.
    slope = 0.0 if signal.t is not None else -value * (offset or 1.0) / (reference * t * len(settings))
    means = (values * of_x).sum(axis=1) + slope * of_reference
    squares = (values**2 * of_x).sum(axis=1) + slope**2 * of_reference
    return _estimate(value, math.sqrt(max(0.0, (squares - means**2).sum()) / source.shots), plan, source)


def _source(plan: Plan, system: System) -> Source:
    measurement = plan.options.measurement
    assert measurement is not None
    source, ideal = make_source(plan.begin(system), measurement, plan.stopping, plan.options.progress)
    if ideal is not None:
        ideal.report()
    return source


def _estimate(value: complex, stderr: float, plan: Plan, source: Source) -> Estimate:
    found = Estimate(value, stderr)
    found.simulation = plan.simulation
    found.calls = source.spent or None
    return found
