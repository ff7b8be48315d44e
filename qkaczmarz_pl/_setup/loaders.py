"""How b enters the steps: as entries in their angles, as a circuit that they call, or as a source's loads."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._operators import Demand, RightHandSide
from .._running.options import Options
from .._running.plan import Plan
from .._support.arrays import Array
from . import lifting
from .loading import with_field
from .planning import takes_grid_levels
from .plans import Plans


class Loaded(NamedTuple):
    """A plan, and b in the form in which that plan takes it."""

    plan: Plan
    b: Array


class Loader(ABC):
    """One way for b to enter the steps."""

    @abstractmethod
    def to_run(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        """The plan that the kernel can run, on the entries of A and b."""

    @abstractmethod
    def to_build(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        """The plan of the same circuit, which writes out only what its gates and its pilots need."""


class EntriesLoader(Loader):
    """The entries of b go into the angles of the steps."""

    def to_run(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        plan = plans.to_run(options, has_start)  # first, since it refuses a grid on which b would not fit
        return Loaded(plan, plans.target(b))

    def to_build(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        plan = plans.to_build(options, _demand(plans, options, b, has_start))
        return Loaded(plan, plans.scaled(plan.given_operator.target(b)))


class CircuitLoader(Loader):
    """The steps call b's circuit, and hold nothing of b."""

    def to_run(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        plain = plans.to_run(_of_one_sweep(options))
        return Loaded(lifting.lifted(plain, plans.A, options, b, reads_amplitudes=True), plans.target(b))

    def to_build(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        """Only pilots, and a run that finds the length, read b's amplitudes."""
        assert b.circuit is not None
        cause = lifting.obstacle(options, has_start)
        if cause:
            raise ValueError(
                f"b is a circuit, but {cause} needs its entries. Change that, or pass b as an array: "
                "qml.matrix(b)[:, 0] for an operator, and b.matrix()[:, 0] for an encoding."
            )
        is_length_known = (
            options.gap is not None if options.first_method.repeats_sweep else options.fixes_length
        )
        needs_entries = options.tau is None or not is_length_known
        of_sweep = _of_one_sweep(options)
        demand = _demand(plans, of_sweep, b, has_start)._replace(has_pilots=True, needs_entries=needs_entries)
        plan = lifting.lifted(plans.to_build(of_sweep, demand), plans.A, options, b, needs_entries)
        return Loaded(plan, plans.target(b) if needs_entries else plans.scaled(np.array([b.circuit.alpha])))


class SourceLoader(EntriesLoader):
    """The levels of a large grid load only what x can feel of a `Source`. A run takes its entries."""

    def to_build(self, plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Loaded:
        assert b.field is not None
        demand = _demand(plans, options, b, has_start)._replace(needs_entries=False)
        plan, strength = with_field(plans.to_build(options, demand), b.field)
        return Loaded(plan, plans.scaled(np.array([strength])))


def _of_one_sweep(options: Options) -> Options:
    """The options of the steps inside a sweep that calls b's circuit. To the method, that is one step."""
    return replace(options, steps=None, relaxation=None)


def _demand(plans: Plans, options: Options, b: RightHandSide, has_start: bool) -> Demand:
    is_by_row = isinstance(options.order, np.ndarray) or bool(getattr(options.relaxation, "ndim", 0))
    takes_levels = takes_grid_levels(plans.operator, options)
    return Demand(
        b,
        has_start=has_start,
        is_run=options.steps is None and not is_by_row,
        has_pilots=options.first_method.needs_entries,
        takes_grid_steps=takes_levels or options.names_order("blocks"),
        takes_levels=takes_levels,
    )
