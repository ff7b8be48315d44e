"""A call for one number of x, of which JAX or Autograd may follow any part."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._autodiff import autograd_bridge
from .._autodiff.family import Template, traced_leaves
from .._autodiff.measured import Meter, measured_number
from .._autodiff.shifts import Question, Term
from .._encoding.calls import built, is_open, opened
from .._operators import LinearMap, RightHandSide, Vector, check_operator, read_b, read_c
from .._operators.reading import with_traced_source_written
from .._running.options import Options
from .._running.readout import Estimate
from .._setup.setup import Setup
from .._solution import Solution
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.foreign import qubit_operator
from .._tracker import tracking
from .checking import check_start
from .estimates import expval_on, overlap_on, read_observable, warn_of_loose
from .stages import solve_once


@dataclass(frozen=True, eq=False)
class Asker:
    """How a call reads, sets up and solves its system. A `Solver` has one of its own."""

    options: Options

    def read_A(self, A: object) -> LinearMap:
        return check_operator(A, self.options.names_order("simultaneous"))

    def pose(self, A: LinearMap, b: object) -> tuple[Setup, RightHandSide]:
        """For concrete values."""
        return Setup(A, self.options), read_b(A, b)

    def solve(self, A: object, b: object, x0: object) -> Solution:
        return solve_once(A, b, x0, self.options)


@dataclass(frozen=True, eq=False)
class Number:
    """⟨c|x⟩, or if it `is_mean` ⟨x|O|x⟩. An `error` asks for amplitude estimation."""

    asker: Asker
    is_mean: bool
    error: float | None

    def of(self, A: object, b: object, probe: object, x0: object, seed: int | Array) -> Estimate:
        """The estimate for these arguments. `probe` is c or the observable."""
        inputs = {"A": qubit_operator(A), "b": b, "probe": qubit_operator(probe), "x0": x0}
        return autograd_bridge.call(partial(self._of, seed), **inputs)

    def _of(self, seed: int | Array, A: object, b: object, probe: object, x0: object) -> Estimate:
        options = self.asker.options
        b, probe = (with_traced_source_written(vector, lambda: self.asker.read_A(A)) for vector in (b, probe))
        question = Question(A, b, probe, x0)
        is_exact = self.error is None and options.measurement is None
        if not (is_open(question, options.relaxation) or (is_traced(seed) and not is_exact)):
            return self._concrete(self.asker, question, options.seed, self.error)
        return self._exact(question) if is_exact else self._measured(question, seed)

    def _concrete(self, asker: Asker, question: Question, seed: int, error: float | None) -> Estimate:
        A = asker.read_A(question.A)
        setup, b = asker.pose(A, question.b)
        start = check_start(A, b, question.x0)
        if seed != setup.options.seed:
            setup = setup.with_options(seed=seed)
        if self.is_mean:
            return expval_on(setup, b, start, question.probe, error)
        return overlap_on(setup, b, start, read_c(A, question.probe), error)

    def _exact(self, question: Question) -> Estimate:
        """It is a function of x, whose derivatives are those of `solve`."""
        A = self.asker.read_A(question.A)
        x = self.asker.solve(question.A, question.b, question.x0).x
        if x.ndim != 1:
            raise ValueError("b has several columns, but a number takes one. Map over them with jax.vmap.")
        if self.is_mean:
            return Estimate(read_observable(A, question.probe).mean(x), 0.0)
        c = read_c(A, question.probe)
        if not is_traced(c.entries):
            warn_of_loose(c, self.asker.options.tol)
        return Estimate(jnp.vdot(c.entries, x), 0.0)

    def _measured(self, question: Question, seed: int | Array) -> Estimate:
        options = self.asker.options
        if options.fixes_length or is_traced(options.relaxation):
            raise TypeError(
                "Under JAX, a measured number is that of the answer, so its circuit must run to tol. Leave "
                "out steps and a traced relaxation. For a short circuit, raise tol."
            )
        error = None if self.error is None else checks.real("error", self.error)
        if self.is_mean:
            question = question._replace(probe=read_observable(self.asker.read_A(question.A), question.probe))
        other = Asker(_of_sensitivity(options))

        def measure(term: Term, seed: int, share: float) -> Estimate:
            if term.has_own_A and options.damp is not None:
                raise ValueError("A is that of a fit. Differentiate the x of the Solver's solve instead.")
            asker = other if term.has_own_A else self.asker
            return self._concrete(asker, term.question, seed, None if error is None else share * error)

        return measured_number(
            Meter(measure, self.asker.read_A, self.is_mean), question, seed, self._is_complex(question)
        )

    def _is_complex(self, question: Question) -> bool:
        """From the types alone. Reading the arguments also refuses bad ones now, and not as the code runs."""
        tree = opened(question)
        found = []

        def read(*values: Array) -> None:
            given = built(Template(tree).filled(values))
            A = self.asker.read_A(given.A)
            b = read_b(A, given.b)
            start = check_start(A, b, given.x0)
            if not self.is_mean:
                vectors = b, read_c(A, given.probe), Vector(np.zeros(1) if start is None else start)
                found.extend([A.is_complex, *(vector.is_complex for vector in vectors)])

        with tracking():
            jax.eval_shape(read, *traced_leaves(tree))
        return any(found)


def _of_sensitivity(given: Options) -> Options:
    """What runs where, and to which tol, stays. All that belongs to the user's own system is chosen anew."""
    keeps_order = given.names_order("simultaneous")
    return replace(
        given,
        method="accelerated",
        order=given.order if keeps_order else None,
        restrictions=None,
        relaxation=None,
        tau=None,
        gap=None,
        precondition=None,
    )
