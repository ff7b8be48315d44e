"""Which compiled program serves a solve under JAX, if any, and its run."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from .._compiled.blueprint import Form, blueprint_of
from .._compiled.concrete import compiled_choice, concrete_program
from .._compiled.refinement import Program, Run
from .._compiled.traced import traced_program
from .._running.options import Options
from .._setup.reusable import ReusableSetup
from .._support.arrays import Array, norm
from .._support.callbacks import call_host_where
from .._support.precision import eager_double
from .._tracker import record
from .family import Family
from .host import Role, derivative_options

_T = TypeVar("_T")
_LEAST_ANSWER = 1e-280  # XLA rounds what is below 1e-308 to zero, so that a smaller x may have lost digits


def program_of_answer(family: Family, has_start: bool) -> Program | None:
    """That of the user's own system."""
    options = family.setups.options
    if not options.can_be_compiled:
        return None
    if family.count:
        return _for_traced(family, Form(family.is_stacked, False, family.is_fit), options)

    def setup() -> ReusableSetup | None:
        system = family.on_host([])
        is_nearest = system.gives_nearest(has_start) or system.ranks(False).has_full_column_rank
        return system.setup if is_nearest else None

    return _for_concrete(family, setup)


def program_of_inverse(family: Family, is_adjoint: bool) -> Program | None:
    """That of M⁺ or (Mᴴ)⁺, for a derivative."""
    options = derivative_options(family.setups.options, None, keeps_levels=False)
    if not options.can_be_compiled:
        return None
    if family.count:
        form = Form(family.is_stacked, is_adjoint, family.is_tall(is_adjoint))
        return _for_traced(family, form, options)

    def setup() -> ReusableSetup:
        system = family.on_host([])
        return system.setup_for(system.role(is_adjoint, family.is_stacked))

    return _for_concrete(family, setup)


def attempted(program: Program, family: Family, values: Sequence[Array], b: Array, x0: Array | None) -> Run:
    """The program's run in 64 bits, counted by the family's trackers."""
    A, damp, _ = family.matrix(values) if family.count else (None, None, 0)
    run = program.run(*widened_to_double((A, damp, b, x0)))
    is_lost = jnp.any(b != 0) & (norm(run.x) < _LEAST_ANSWER)
    run = run._replace(converged=run.converged & ~is_lost)
    if not family.trackers:
        return run
    is_complex = jnp.iscomplexobj(run.x)

    def count(trips: np.ndarray, steps: np.ndarray, pilot_steps: np.ndarray) -> list[float]:
        cnots = [program.price.cnots(int(length), is_complex) for length in trips if length]
        record(circuits=len(cnots), steps=int(steps), pilot_steps=int(pilot_steps), cnots=sum(cnots))
        return [1.0]

    # x depends on the count, so that XLA keeps it exactly where it keeps the run.
    counts = run.trips, run.steps, run.pilot_steps
    (one,) = call_host_where(run.steps > 0, family.tracked(count), [jnp.ones(())], *counts)
    return run._replace(x=one * run.x)


def _for_concrete(family: Family, find: Callable[[], ReusableSetup | None]) -> Program | None:
    """Entries that the set-up refuses go to the host, which warns of them as the code runs."""
    with eager_double(), suppress(ValueError):
        setup = family.tracked(find)()
        if setup is not None:
            programs = family.on_host([]).programs
            if setup not in programs:
                programs[setup] = concrete_program(setup)
            return programs[setup]
    return None


def _for_traced(family: Family, form: Form, options: Options) -> Program | None:
    solver = family.setups.solver
    if not family.has_triplets:
        return None
    if solver is not None and solver.options.is_auto:
        key: Hashable = form, family.is_complex, family.precision
        if key not in family.setups.programs:
            family.setups.programs[key] = _for_new_entries(family, form, options, solver)
        return family.setups.programs[key]
    is_open = all(value is None for value in (options.order, options.restrictions, options.prep, options.gap))
    is_plain = isinstance(options.relaxation, float | None) and isinstance(options.precondition, bool | None)
    if not (family.is_small_and_dense and is_open and is_plain):
        return None
    names = "tol", "max_steps", "relaxation", "precondition"
    keywords = {name: getattr(options, name) for name in names}
    return _for_dense((family.rows, family.columns), form, family.is_complex, family.precision, **keywords)


def _for_new_entries(family: Family, form: Form, options: Options, solver: ReusableSetup) -> Program | None:
    """On the Solver's pattern, with the circuit that it chose for its own entries."""
    with eager_double(), suppress(ValueError):
        own = compiled_choice(solver)
        if own is None or solver.pattern is None:
            return None
        earlier = None if form.is_adjoint else own
        if form.is_adjoint and not form.is_stacked and family.rows == family.columns:
            earlier = compiled_choice(family.setups.system_of_solver.setup_for(Role(True, False, False)))
        may_fill = isinstance(solver.A.entries, np.ndarray) and own.plan.steps.can_leak
        pattern = csr_array(np.ones(solver.A.shape)) if may_fill else solver.pattern
        blueprint = blueprint_of(pattern, form, options, family.is_complex, earlier)
        return None if blueprint is None else traced_program(blueprint, family.precision)
    return None


@lru_cache(maxsize=32)
def _for_dense(
    shape: tuple[int, int], form: Form, is_complex: bool, precision: float, **keywords: Any
) -> Program | None:
    blueprint = blueprint_of(csr_array(np.ones(shape)), form, Options(**keywords), is_complex, None)
    return None if blueprint is None else traced_program(blueprint, precision)


def widened_to_double(tree: _T) -> _T:
    """Its values as JAX arrays of 64 bits. Whole numbers are places, and stay."""

    def widened(leaf: Array) -> Array:
        values = jnp.asarray(leaf)
        is_value = jnp.issubdtype(values.dtype, jnp.inexact)
        return values.astype(jnp.promote_types(values.dtype, np.float64)) if is_value else values

    doubled: _T = jax.tree.map(widened, tree)
    return doubled
