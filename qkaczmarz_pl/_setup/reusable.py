"""A set-up that serves many calls: it chooses its circuit once, and carries it over to new entries."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from scipy.sparse import csr_array

from .._operators import LinearMap
from .._operators.patterns import pattern_of
from .._rounds.posed import Posed
from .._running.candidate import Candidate
from .._running.options import Options
from .._running.plan import Plan
from .._support.arrays import Scalar
from .._support.caching import cached_property
from .choosing.candidates import generic_b
from .choosing.choice import TYPICAL_ERROR, choose, predicted, with_gap
from .choosing.search import sweep_shrink
from .choosing.short import choose_short
from .plans import Plans
from .setup import Setup
from .updating import for_entries, with_room

_DECLINE = 16  # in the share that a sweep removes. At four times the sweeps, a new set-up pays
_LOOSEST = 0.1  # the largest error at which circuits are compared
_FINEST = 1e-16  # and the smallest
_LEAST_SHRINK = 1e-12  # below it no run would end, so no pilot need look


class ReusableSetup(Setup):
    """Its method is settled, and the choice of "auto" is made for a b with no structure.

    `pattern` has the places that new entries may fill.
    """

    def __init__(self, A: LinearMap, options: Options, pattern: csr_array | None = None) -> None:
        super().__init__(A, options)
        self.plans = Plans(A, options, self._finished)
        self._pattern = pattern
        self._latest = self  # the last whole set-up, from which new entries take their circuit

    @property
    def typical_error(self) -> float:
        """At which circuits are compared."""
        if self.options.fixes_length:
            return TYPICAL_ERROR
        return min(max(self.options.tol / 2, _FINEST), _LOOSEST)

    @cached_property
    def pattern(self) -> csr_array | None:
        return pattern_of(self.A) if self._pattern is None else self._pattern

    def _finished(self, plan: Plan) -> Plan:
        """The plan of "auto" only starts its choice, so it needs no room."""
        return plan if plan.options.is_auto else self._with_room(plan)

    def _with_room(self, plan: Plan) -> Plan:
        return plan if self.pattern is None else with_room(plan, self.pattern)

    @cached_property
    def chosen(self) -> Candidate:
        """The circuit for every b, with its sweep measured."""
        options = self.options
        if not options.is_auto:
            return self._measured(self.plan, _LEAST_SHRINK)
        b = generic_b(self.plan)
        if options.max_cnots is not None:
            choice = choose_short(self.plan, b, None)
        else:
            choice = choose(self.plan, b, None, self.typical_error)
        choice = choice._replace(plan=self._with_room(choice.plan), pilot_steps=0)
        if options.max_cnots is not None or choice.steps > choice.plan.stopping.budget:
            return choice
        return self._measured(choice.plan, choice.shrink / _DECLINE)._replace(note=choice.note)

    def _measured(self, plan: Plan, floor: float) -> Candidate:
        """The plan with the share that its sweep removes, if that is above `floor`.

        "auto" then has its gap, unless it reads counts: their larger τ makes another sweep.
        """
        options = self.options
        shrink = sweep_shrink(plan, floor)
        if options.is_auto and shrink > floor and options.gap is None and options.measurement is None:
            plan = with_gap(plan, shrink)
        return predicted(plan, shrink, self.typical_error) or Candidate(plan, math.nan, math.nan, shrink)

    def choices(self, posed: Posed) -> Iterator[Candidate]:
        """If the common circuit fails on this b, it gets the one that a single call would choose."""
        yield self.chosen
        yield from super().choices(posed)

    def updated(self, A: LinearMap, damp: Scalar | None) -> ReusableSetup:
        """The set-up for new entries. It takes over the latest circuit, unless that no longer serves."""
        setup = ReusableSetup(A, replace(self.options, damp=damp), self.pattern)
        if not (self.options.is_auto or self.options.wants_levels):  # so there is nothing to choose
            return setup
        if not setup._take_over(self._latest):
            self._latest = setup
        return setup

    def _take_over(self, earlier: ReusableSetup) -> bool:
        """Whether the earlier circuit serves these entries. If so, it is this set-up's from now on."""
        choice = earlier.chosen
        is_alike = (earlier.options.damp is None) == (self.options.damp is None)
        if not is_alike or choice.steps > choice.plan.stopping.budget:
            return False
        plan = for_entries(choice.plan, self.plans.operator, self.problem)
        if plan is None:
            return False
        plan = self._with_room(plan)
        if self.options.max_cnots is None:
            floor = choice.shrink / _DECLINE
            choice = self._measured(plan, floor)._replace(note=choice.note)
            if choice.shrink <= floor:
                return False
        else:
            choice = choice._replace(plan=plan)
        self.chosen = choice
        if not self.options.is_auto:
            self.plans.adopt(self.route().options, choice.plan)
        return True
