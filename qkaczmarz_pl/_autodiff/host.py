"""The eager solves behind a transformed call: of the system itself, and of those that its derivatives pose.

M is the matrix whose pseudoinverse gives x: A, or for a ridge regression A with damp·I below it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._compiled.refinement import Program
from .._operators import LinearMap, Vector, stored
from .._operators.patterns import check_pattern
from .._problem.reduction import damped
from .._running.options import Options
from .._running.verdict import Verdict
from .._setup.reusable import ReusableSetup
from .._solution import ConvergenceWarning
from .._support.caching import cached_property
from .._support.warning import warn

_PROBE_SEED = 1973  # not a small one, which a user's own data may have been drawn with
_MISSED = 1e-3  # of the part of a random b that lies along any one direction


class Role(NamedTuple):
    """Which system a set-up solves for a derivative: M or Mᴴ, and whether some b have no exact solution."""

    is_adjoint: bool
    is_fit: bool
    is_stacked: bool


class Ranks(NamedTuple):
    has_full_row_rank: bool
    has_full_column_rank: bool


class Setups:
    """Where a transformed call gets its set-ups. With a Solver's, new entries take over its circuits."""

    def __init__(self, options: Options, solver: ReusableSetup | None = None) -> None:
        self.options = options
        self.solver = solver
        self._first: dict[Role, ReusableSetup] = {}
        self.programs: dict[Hashable, Program | None] = {}  # for traced entries on the Solver's pattern

    def system(self, A: LinearMap, damp: float | None) -> HostSystem:
        solver = self.solver
        if solver is None:
            return HostSystem(ReusableSetup(A, replace(self.options, damp=damp)), self)
        if A is solver.A and damp == solver.options.damp:
            return self.system_of_solver
        check_pattern(solver.A, A)
        return HostSystem(solver.updated(A, damp), self)

    @cached_property
    def system_of_solver(self) -> HostSystem:
        assert self.solver is not None
        return HostSystem(self.solver, self)

    def for_derivative(self, M: LinearMap, role: Role) -> ReusableSetup:
        damp = 0.0 if role.is_fit else None
        if self.solver is not None and role in self._first:
            return self._first[role].updated(M, damp)
        keeps_levels = M.shape[0] == M.shape[1] and not (role.is_fit or role.is_stacked)
        setup = ReusableSetup(M, derivative_options(self.options, damp, keeps_levels))
        if self.solver is not None:
            self._first[role] = setup
        return setup


def derivative_options(given: Options, damp: float | None, keeps_levels: bool) -> Options:
    """The options of a solve behind a derivative.

    What runs where, and to which tol, stays. All that belongs to one system is chosen anew.
    """
    return Options(
        damp=damp,
        method="auto",
        restrictions=given.restrictions if keeps_levels else None,
        precondition=False if given.precondition is False else None,
        tol=given.tol,
        max_steps=given.max_steps,
        seed=given.seed,
        device=given.device,
        shots=given.shots,
        progress=given.progress,
        noise_model=given.noise_model,
        simulation=given.simulation,
        max_cnots=given.max_cnots,
    )


class HostSystem:
    """One concrete A and damp, with the set-ups that its derivatives have needed so far."""

    def __init__(self, setup: ReusableSetup, setups: Setups) -> None:
        self.setup = setup
        self._setups = setups
        self._made: dict[Role, ReusableSetup] = {}
        self.programs: dict[ReusableSetup, Program | None] = {}

    def apply_inverse(self, vector: np.ndarray, is_adjoint: bool, is_stacked: bool) -> np.ndarray | None:
        """M⁺·vector or (Mᴴ)⁺·vector, from a circuit. None, after a warning, if that does not converge."""
        verdict = self.fit(vector, is_adjoint, is_stacked)
        if not verdict.finding:
            return np.asarray(verdict.solution.x)
        message = f"A derivative is NaN, since its solve did not converge: {verdict.finding}. {verdict.cause}"
        warn(message, ConvergenceWarning)
        return None

    def fit(self, vector: np.ndarray, is_adjoint: bool, is_stacked: bool) -> Verdict:
        """The verdict on the same solve. It warns of nothing."""
        return self.setup_for(self.role(is_adjoint, is_stacked)).solve(Vector(vector), None)

    def role(self, is_adjoint: bool, is_stacked: bool) -> Role:
        return Role(is_adjoint, not self.is_consistent(is_adjoint, is_stacked), is_stacked)

    def is_consistent(self, is_adjoint: bool, is_stacked: bool) -> bool:
        """Whether every vector is in the range of M, or in that of Mᴴ."""
        ranks = self.ranks(is_stacked)
        return ranks.has_full_column_rank if is_adjoint else ranks.has_full_row_rank

    def matrix(self, is_adjoint: bool, is_stacked: bool) -> LinearMap:
        """M or Mᴴ."""
        M = self.setup.A
        if is_stacked:
            M = stored(damped(csr_array(M.entries), np.full(M.shape[1], self.setup.options.damp)).matrix)
        return M.adjoint() if is_adjoint else M

    def ranks(self, is_stacked: bool) -> Ranks:
        """Those of M. With a damp of zero, a stacked M has rows of zeros."""
        ranks = self._ranks
        return Ranks(ranks.has_full_row_rank and not is_stacked, ranks.has_full_column_rank)

    @cached_property
    def _ranks(self) -> Ranks:
        rows, columns = self.setup.A.shape
        if self.setup.options.damp:
            return Ranks(False, True)
        rank = self.setup.problem.rank
        if rank is None:
            rank = min(rows, columns) if self._solves_any_b(is_adjoint=rows > columns) else -1
        return Ranks(bool(rank == rows), bool(rank == columns))

    def _solves_any_b(self, is_adjoint: bool) -> bool:
        """For a matrix that is too large for an SVD: only at full rank has a random b an exact solution."""
        size = min(self.setup.A.shape)
        b = np.random.default_rng(_PROBE_SEED).standard_normal(size)
        role = Role(is_adjoint, is_fit=False, is_stacked=False)
        try:
            solution = self.setup_for(role).solve(Vector(b), None).solution
        except ValueError:  # for a row of zeros
            return False
        return bool(solution.converged and solution.residual * math.sqrt(size) < _MISSED)

    def setup_for(self, role: Role) -> ReusableSetup:
        if role.is_adjoint and not role.is_stacked and self.setup.A.is_hermitian:
            role = role._replace(is_adjoint=False)
        if role not in self._made:
            self._made[role] = self._set_up(role)
        return self._made[role]

    def _set_up(self, role: Role) -> ReusableSetup:
        options = self.setup.options
        is_plain = options.is_auto and not options.method_options and self.gives_nearest(has_start=False)
        if is_plain and not (role.is_adjoint or role.is_stacked) and (not role.is_fit or options.damp == 0):
            return self.setup
        return self._setups.for_derivative(self.matrix(role.is_adjoint, role.is_stacked), role)

    def gives_nearest(self, has_start: bool) -> bool:
        """Whether, of many answers, the options lead to the one nearest x0."""
        options = self.setup.options
        return not (options.has_precondition_matrix or (has_start and options.method == "projective"))
