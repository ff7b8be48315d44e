"""Which short circuit "auto" sends within `max_cnots`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._rounds.short_rounds import ShortRounds, circuit_cnots, longest
from ..._running.candidate import Candidate
from ..._running.plan import Plan
from ..._support.arrays import Array
from .candidates import generic_b, kinds_of_step, methods_for

_RELAXATIONS = 1.0, 1.3  # few, since each takes a trial, and a correction is scaled in any case


def choose_short(plan: Plan, b: Array, x0: Array | None) -> Candidate:
    """Of the longest circuits that fit, the one that gains most in a trial with the same shots."""
    options = plan.options
    candidates = []
    least_cnots = math.inf
    pilot_steps = 0
    for kind in _plans(plan):
        run = kind.begin(kind.make_system(generic_b(plan, np.iscomplexobj(b)), None))
        shortest = max(kind.schedule.shortest, 1 if "random" in kind.steps.orders else kind.steps.count)
        least_cnots = min(least_cnots, circuit_cnots(run, kind, shortest))
        length = longest(run, kind, kind.stopping.budget)
        if length < shortest:
            continue
        for relaxation in _RELAXATIONS if plan.relaxation is None else [plan.relaxation]:
            candidate = Candidate(replace(kind, relaxation=relaxation), length, length, shrink=1.0)
            noiseless = candidate.plan.with_options(
                device="default.qubit", noise_model=None, simulation=None, progress=False
            )
            gain, steps = ShortRounds(noiseless, b, x0).trial(candidate._replace(plan=noiseless))
            candidates.append(candidate._replace(gain=gain))
            pilot_steps += steps
    if candidates:
        return max(candidates, key=lambda candidate: candidate.gain)._replace(pilot_steps=pilot_steps)
    if least_cnots > (options.max_cnots or 0):
        raise ValueError(
            f"max_cnots={options.max_cnots} is less than one step takes. "
            f"The least that would do is {least_cnots}."
        )
    raise ValueError(
        "Even the shortest circuit has too many wires for this device. Give it more, or use another."
    )


def _plans(plan: Plan) -> Iterator[Plan]:
    """All the candidates, each in cyclic order unless another was given."""
    kinds, _ = kinds_of_step(plan)
    for kind in kinds:
        order = "cyclic" if kind.order is None else kind.order
        yield from methods_for(replace(kind, steps=kind.steps.cheapest(), order=order))
