"""The stages that the entry points share: check, set up, and solve or encode."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

from .._autodiff import autograd_bridge, fits, transformed
from .._autodiff.host import Setups
from .._encoding.block_encoding import BlockEncoding, Pending, made_by
from .._encoding.calls import is_open
from .._encoding.node import Node
from .._operators import LinearMap, RightHandSide, Vector, check_operator, read_columns
from .._operators.objective import Objective, check_objective
from .._problem.system import check_system
from .._running.measurement import check_gives_amplitudes
from .._running.options import Options
from .._setup.one_circuit import one_circuit, unscaled_choice
from .._setup.routes import Goal
from .._setup.setup import Setup
from .._solution import Solution
from .._support import checks
from .._support.arrays import Array, is_traced
from .._support.warning import warn
from ..algebra import _labelled
from .checking import check_options, check_start
from .conflicts import check_together, checked_route

_CIRCUIT_OPTIONS = (  # those that shape a circuit whose length is known
    *("prep", "order", "restrictions", "relaxation", "tol", "seed"),
    *("tau", "gap", "amplify", "work_wires"),
)


def solve_once(
    A: object, b: object, x0: object, options: Options, weights: object = None, penalty: object = None
) -> Solution:
    """A call of `solve` or `lstsq`."""

    def solve(
        A: object, b: object, x0: object, damp: object, relaxation: object, weights: object, penalty: object
    ) -> Solution:
        operator = check_operator(A, options.names_order("simultaneous"))
        numbers = check_options(damp=damp, relaxation=relaxation)
        settled = replace(options, damp=numbers.damp, relaxation=numbers.relaxation)
        objective = check_objective(operator, weights, penalty)
        plain, settled = posed(operator, objective, settled)
        setup = Setup(plain, settled)
        if objective.is_plain:
            return solve_with(setup, b, x0)
        return _fit_with(setup, operator, objective, read_columns(operator, b), x0)

    numbers = {"damp": options.damp, "relaxation": options.relaxation}
    return autograd_bridge.call(solve, A=A, b=b, x0=x0, weights=weights, penalty=penalty, **numbers)


def posed(A: LinearMap, objective: Objective, options: Options) -> tuple[LinearMap, Options]:
    """The A and the options of the plain fit that stands for one with weights or a penalty."""
    if objective.is_plain:
        return A, options
    check_together(A, options)
    return objective.operator(A, options.damp), replace(options, damp=objective.damp(options.damp))


def _fit_with(setup: Setup, A: LinearMap, objective: Objective, b: RightHandSide, x0: object) -> Solution:
    """`setup` is that of the plain fit."""
    solution = solve_with(setup, objective.right_hand_side(b), x0)
    weights = objective.weights
    options = setup.route(is_traced=True).options
    if weights is None or not is_traced(weights) or options.fixes_length:
        return solution
    completed = partial(fits.with_zero_weights, A=A, weights=weights, M=setup.A, options=options)
    if b.count == 1:
        return replace(solution, x=completed(solution.x, b=b.entries))
    columns = jax.vmap(lambda x, b: completed(x, b=b))(solution.x.T, b.entries)
    return replace(solution, x=columns.T)


def solve_with(setup: Setup, b: object, x0: object, setups: Setups | None = None) -> Solution:
    """Check b and x0, and solve: at once, or as a part of what JAX traces."""
    A = setup.A
    options = setup.options
    given = read_columns(A, b)
    right_hand_side = given.for_jax()
    if right_hand_side is not given and options.fixes_length and setup.route(given).calls_circuit:
        raise TypeError(
            "Steps that call a traced circuit for b cannot be differentiated at a fixed length. Leave out "
            "steps, or apply encode(..., tau=..., gap=...) in a QNode of your own."
        )
    start = check_start(A, right_hand_side, x0)
    is_in_jax = is_traced(A, right_hand_side, start, options.damp, options.relaxation)
    route = setup.route(right_hand_side, start, is_traced=is_in_jax)
    checked_route(route, *traced_features(route.options, b, x0))
    if options.measurement is None:
        check_gives_amplitudes(options.device)
    if options.bounds is not None:
        A.check_fits(has_levels=False)
        vectors = jax.tree.leaves([right_hand_side.entries, start])
        is_complex = A.is_complex or any(map(np.iscomplexobj, vectors))
        options.bounds.check_fits(A.shape[1], is_complex)
    if is_in_jax:
        return transformed.solve(setup, route, start, setups)
    return setup.solve(right_hand_side, start).report()


def set_up_circuit(A: object, options: Options) -> Setup:
    """The set-up of one circuit for many b, whose options name its method. It takes A as it stands."""
    setup = Setup(concrete_operator(A, options), options)
    route = checked_route(setup.route(goal=Goal.CIRCUIT))
    if route.options.is_auto:
        method = unscaled_choice(setup, route, None).plan.method.name
        route = checked_route(setup.with_options(method=method).route(goal=Goal.CIRCUIT))
    return Setup(setup.A, route.options)


def encoded(setup: Setup, b: RightHandSide, x0: Array | None, arguments: dict[str, object]) -> BlockEncoding:
    """The one circuit for this b. It pickles as a call of `encode` on `arguments`, with nothing left open."""
    route = checked_route(setup.route(b, x0, Goal.CIRCUIT))
    if is_traced(b, x0) and not route.options.fixes_length:
        raise ValueError("With a traced b or x0, the circuit's length must be fixed. Pass steps.")
    if is_traced(setup.A) and not route.options.names_order("simultaneous"):
        raise checks.not_concrete("A")
    circuit = one_circuit(setup, route, x0).report()
    if circuit.route.is_chosen and _holds_a_difference(circuit.node):
        warn(
            "The amplitudes of the circuit that 'auto' chose stand for x − x0, and decode adds x0. For "
            "amplitudes of x itself, leave x0 out, or name method='linear'."
        )
    encoding = with_labels_of(setup.A, BlockEncoding(circuit.node))
    if is_open(arguments):  # whose τ and gap may be traced, and are found again from concrete values
        given = {name: getattr(circuit.route.options, name) for name in _CIRCUIT_OPTIONS}
        fixed = {"method": circuit.length.run.name, "steps": circuit.length.steps}
        return made_by(encoding, "qkaczmarz_pl:encode", (), arguments | given | fixed)
    if is_traced(setup.A):
        return encoding
    run, steps, _ = circuit.length
    keywords = {name: getattr(circuit.route.options, name) for name in _CIRCUIT_OPTIONS}
    keywords["restrictions"] = circuit.plan.restrictions
    found = {"method": run.name, "steps": steps, **(run.estimates() if steps else {})}
    return made_by(encoding, "qkaczmarz_pl:encode", (), arguments | keywords | found)


def pending(arguments: dict[str, object], options: Options) -> BlockEncoding | None:
    """The encoding of a call whose length would have to come from traced values, if it is such a call."""
    if options.fixes_length or options.gap is not None or not is_open(arguments):
        return None
    names = "method", "max_steps", *_CIRCUIT_OPTIONS
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    return Pending("qkaczmarz_pl:encode", (), arguments | given)


def _holds_a_difference(node: Node) -> bool:
    if node.reference is None:
        return False
    origin = node.reference.origin
    return is_traced(origin) or bool(np.any(origin))


def checked_targets(setup: Setup, b: object, x0: object) -> tuple[Array, Array | None]:
    """For runs that are compiled together: one checked b in each row, and the start that they share."""
    targets = np.atleast_2d(setup.plans.target(read_columns(setup.A, b)))
    start = check_start(setup.A, Vector(targets[0]), x0)
    for target in targets:
        check_system(setup.plans.operator.matrix, target, start)
    return targets, start


def concrete_operator(A: object, options: Options) -> LinearMap:
    operator = check_operator(A, options.names_order("simultaneous"))
    if is_traced(operator):
        raise checks.not_concrete("A")
    return operator


def traced_features(options: Options, b: object, x0: object) -> list[str]:
    return ["traced b at a fixed length"] if is_traced(b, x0) and options.fixes_length else []


def with_labels_of(A: LinearMap, encoding: BlockEncoding) -> BlockEncoding:
    """The circuit for x, whose wires are those of A. So another solve can match them by their labels."""
    labels = A.provenance.labels
    if labels is None or not labels.are_binding or encoding.shape[0] != 2 ** len(labels.wires):
        return encoding
    return _labelled(encoding, labels.wires)
