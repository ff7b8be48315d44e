"""Walls and sources, against a plain loop, SciPy and closed forms."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings, strategies as st
from reference import assert_counts, draw, state_of
from scipy.sparse.linalg import spsolve

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates import trains
from qkaczmarz_pl._problem.source import written_out as array_of
from qkaczmarz_pl._steps.sources.field import Field

LINE, PLANE = np.array([-1.0, 2, -1]), np.array([[0.0, -1, 0], [-1, 4, -1], [0, -1, 0]])
NINE = np.array([[-1.0, -4, -1], [-4, 20, -4], [-1, -4, -1]])
LEVELS = {"method": "accelerated", "order": "multilevel"}
HELD = ["dirichlet", ("neumann", "dirichlet"), ("dirichlet", "neumann")]
WALLS = st.sampled_from([*HELD, "neumann", "periodic"])


def by_loop(weights, grid, boundary, wall_values=None):
    """A, and what the walls add to b, point by point. The earlier axis decides at a corner."""
    A, b = np.zeros((*grid, *grid), weights.dtype), np.zeros(grid, weights.dtype)
    for point, tap in itertools.product(np.ndindex(grid), np.ndindex(weights.shape)):
        place = [i + k - side // 2 for i, k, side in zip(point, tap, weights.shape, strict=True)]
        for axis, walls in enumerate(boundary):
            side = int(place[axis] >= grid[axis])
            if 0 <= place[axis] < grid[axis]:
                continue
            b[point] -= weights[tap] * (wall_values or {}).get((axis, side), 0)
            if walls[side] == "dirichlet":
                break
            mirrored = 2 * side * grid[axis] - 1 - place[axis]
            place[axis] = place[axis] % grid[axis] if walls[side] == "periodic" else mirrored
        else:
            A[(*point, *place)] += weights[tap]
    return A.reshape(b.size, b.size), b.ravel()


def distance(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


@given(st.sampled_from([(7,), (4, 3), (3, 2, 3)]), st.lists(WALLS, min_size=3, max_size=3), st.booleans())
def test_walls_are_those_of_a_plain_loop(grid, walls, is_complex):
    rng = np.random.default_rng(0)
    weights = draw(rng, (5, 3, 3)[: len(grid)], is_complex)
    A = qk.Stencil(weights, grid, boundary=walls[: len(grid)])
    values = {
        (k, side): 1.0 + k + 3 * side for k in range(len(grid)) for side in (0, 1) if walls[k] != "periodic"
    }
    matrix, added = by_loop(weights, grid, A.boundary, values)
    x = rng.standard_normal(len(matrix))
    assert np.allclose(A.tocsr().toarray(), matrix) and np.allclose(A @ x, matrix @ x)
    assert np.allclose(array_of(qk.Source(walls=values), A), added)
    assert pickle.loads(pickle.dumps(A)).boundary == A.boundary


@pytest.mark.parametrize("order", ["blocks", "multilevel"])
@pytest.mark.parametrize(
    "A",
    [
        qk.Stencil(LINE, 16, boundary=[("neumann", "dirichlet")]),
        qk.Stencil([-2, 3.5, -1], 32, boundary="neumann"),  # whose outer bump alone fits one wall
        qk.Stencil(NINE, (8, 4), boundary=[("dirichlet", "neumann"), "periodic"]),
    ],
)
@pytest.mark.slow
def test_the_steps_of_mixed_walls_give_x_and_equal_their_gates(A, order):
    b = np.cos(np.arange(A.shape[0])) + 1
    assert distance(qk.solve(A, b, order=order).x, spsolve(A.tocsr(), b)) < 1e-6
    for target in (b, 1):
        options = {"method": "projective", "order": order, "steps": 7, "tau": 30.0}
        encoding = qk.encode(A, target, **options)
        x = encoding.decode(state_of([encoding.op()], encoding.num_wires))
        assert distance(x, qk.solve(A, target, **options).x) < 1e-9


@pytest.mark.slow
def test_the_gradient_with_an_insulated_wall_and_a_source(x64):
    boundary, source = [("neumann", "dirichlet")], qk.Source(np.sin, points={2: 1.0}, walls={(0, 1): 3.0})

    def ours(weights):
        return jnp.sum(qk.solve(qk.Stencil(weights, 8, boundary=boundary), source).x ** 2)

    def expected(weights):
        A, b = by_loop(weights, (8,), boundary, {(0, 1): 3.0})
        return np.sum(np.linalg.solve(A, b + np.sin(np.arange(1, 9) / 9) + np.eye(8)[2]) ** 2)

    at = np.array([-1.2, 2.3, -0.8])
    slopes = [(expected(at + shift) - expected(at - shift)) / 2e-6 for shift in 1e-6 * np.eye(3)]
    assert np.allclose(jax.jit(jax.grad(ours))(at), slopes, rtol=1e-5)


@pytest.mark.slow
def test_an_insulated_box_needs_a_balanced_source():
    A = qk.Stencil(PLANE, (8, 8), boundary="neumann")
    balanced = qk.Source(points={(1, 1): 1, (6, 5): -1})
    b = np.eye(64)[9] - np.eye(64)[53]
    assert distance(qk.solve(A, balanced).x, np.linalg.pinv(A.tocsr().toarray()) @ b) < 1e-6
    huge = qk.Stencil(LINE, 2**30, boundary="neumann")
    for call in (lambda: qk.solve(A, 1), lambda: qk.encode(huge, qk.Source(np.sin), tol=1e-3)):
        with pytest.raises(ValueError, match="must sum to zero"):
            call()
    assert qk.lstsq(A, b + 1).converged  # the remedy
    wave = qk.encode(huge, qk.Source(lambda t: np.cos(np.pi * t)), tol=1e-3)
    assert wave.alpha == pytest.approx(2**75 / np.pi**2 / 2**0.5, rel=0.1)


@given(st.integers(0, 6), st.sampled_from([1, 2, 8]), st.booleans(), st.sampled_from([0.0, 0.5]))
def test_a_train_is_prepared_as_it_is_cut(bits, last, is_complex, share):
    values = draw(np.random.default_rng(bits), 2**bits * last, is_complex)
    allowed = share * np.linalg.norm(values)
    train = trains.rounded(trains.of_array(values, last, 0.0), allowed)
    cut, width = trains.written_out(train), len(values).bit_length() - 1
    assert np.linalg.norm(cut - values) <= allowed + 1e-12
    state = state_of(trains.train_state(train, range(width)), max(1, width))
    assert np.allclose(state[: len(cut)], cut / np.linalg.norm(cut))


def everything(grid):
    """A function, a point and two walls, which each matter about as much."""
    side = grid[0]
    return qk.Source(
        lambda *t: 30 * np.exp(-sum((axis - 0.3) ** 2 for axis in t) / 0.05) / side**2,
        points={tuple(2 * length // 3 for length in grid): -2 / side ** (2 - len(grid))},
        walls={(0, 0): 1 / side, (len(grid) - 1, 1): 1.5},
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize(
    "A",
    [
        qk.Stencil(LINE, 64, boundary=[("neumann", "dirichlet")]),
        qk.Stencil(NINE, (8, 8), boundary=[("neumann", "dirichlet"), "dirichlet"]),
    ],
)
def test_whole_circuits_reach_their_tol(A, is_cut, monkeypatch):
    if is_cut:  # as on a large grid
        for module in ("_operators.grid", "_operators.reading", "_setup.choosing.levels", "_pilots"):
            monkeypatch.setattr(f"qkaczmarz_pl.{module}.LARGEST_MODEL", 0)
    source = everything(A.grid)
    encoding = qk.encode(A, source, tol=1e-2, **LEVELS)
    x = encoding.decode(state_of([encoding.op()], encoding.num_wires))
    assert distance(x, spsolve(A.tocsr(), array_of(source, A))) < 1e-2
    if is_cut:
        assert distance(x, by_own_kernel(A, source, 1e-2)[0]) < 1e-9
        assert_counts(qk.encode(A, source, tol=1e-2, steps=1, **LEVELS))


@pytest.mark.slow
def test_steps_that_load_nothing_run_as_gates(monkeypatch):
    for module in ("_operators.grid", "_operators.reading", "_setup.choosing.levels", "_pilots"):
        monkeypatch.setattr(f"qkaczmarz_pl.{module}.LARGEST_MODEL", 0)  # as on a large grid
    A = qk.Stencil(LINE, 256, boundary=[("neumann", "dirichlet")])
    source = qk.Source(lambda x: np.exp(-(((x - 0.4) / 0.2) ** 2)))
    encoding = qk.encode(A, source, tol=1e-2, **LEVELS)
    x = encoding.decode(state_of([encoding.op()], encoding.num_wires))
    assert any(load is None for load in encoding._node.calibrator.run.steps._loads)
    assert distance(x, spsolve(A.tocsr(), array_of(source, A))) < 1e-2
    assert distance(x, by_own_kernel(A, source, 1e-2)[0]) < 1e-9


def by_own_kernel(A, source, tol):
    """x and the success probability, from the kernel with the cut β, τ, gap and steps of `encode`."""
    calibrator = qk.encode(A, source, tol=tol, **LEVELS)._node.calibrator
    run, steps = calibrator.run, calibrator.steps
    x = run.advance([run.schedule.round_up(steps)])[-1] * run.system.scale
    return x, run.success_probability()


@st.composite
def sources(choose, grid):
    walls = [choose(st.sampled_from(HELD)), *(choose(WALLS) for _ in grid[1:])]
    A = qk.Stencil(LINE if len(grid) == 1 else choose(st.sampled_from([PLANE, NINE])), grid, boundary=walls)
    centre, width = choose(st.floats(0.1, 0.9)), choose(st.sampled_from([0.003, 0.02, 0.3]))
    functions = [
        0,
        1 / grid[0] ** 2,
        lambda *t: np.exp(-sum((axis - centre) ** 2 for axis in t) / width) / grid[0] ** 2,
        lambda *t: (t[0] > centre) / grid[0] ** 2 + 0 * t[-1],
        lambda *t: np.sin(9 * t[0]) * (1 + 1j * t[-1]) / grid[0] ** 2,
    ]
    function = choose(st.sampled_from(functions))
    index = tuple(choose(st.integers(0, side - 1)) for side in grid)
    points = {index: grid[0] ** (len(grid) - 2.0)} if choose(st.booleans()) else {}
    has_wall = choose(st.booleans()) or not (points or function)
    wall = (0, 0) if A.boundary[0][0] == "dirichlet" else (0, 1)
    return A, qk.Source(function, points=points, walls={wall: 0.1} if has_wall else {})


@pytest.mark.slow
@pytest.mark.parametrize("grid", [(2**16,), (256, 256)])
@settings(max_examples=6)
@given(st.data())
def test_the_kernel_with_the_cut_source_meets_tol(grid, data):
    A, source = data.draw(sources(grid))
    x, success = by_own_kernel(A, source, 1e-3)
    b = array_of(source, A)
    assert distance(x, spsolve(A.tocsr().astype(b.dtype), b)) <= 1e-3 and success > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [lambda t: 1.0 * (t > 0.37), lambda t: np.exp(-(((t - 0.4) / 0.004) ** 2))]
)
def test_quadrature_on_both_sides_of_its_limit(function, monkeypatch):
    A = qk.Stencil(LINE, 2**17)
    exact = spsolve(A.tocsr(), array_of(qk.Source(function), A))
    for samples in (2**17, 2**16):
        monkeypatch.setattr("qkaczmarz_pl._steps.sources.function.MAX_SAMPLES", samples)
        assert distance(by_own_kernel(A, qk.Source(function), 1e-3)[0], exact) <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "samples"),
    [
        (qk.Stencil(PLANE, (256, 256), boundary=[("neumann", "dirichlet"), "periodic"]), 2**14),
        (qk.Stencil(LINE, 2**13), 2**8),
    ],
)
def test_levels_below_the_sampled_cells_are_loaded(A, samples, monkeypatch):
    monkeypatch.setattr("qkaczmarz_pl._steps.sources.function.MAX_SAMPLES", samples)
    source = qk.Source(lambda *t: np.exp(-sum((axis - 0.4) ** 2 for axis in t) / 0.05) + 1j * t[0] * t[-1])
    b = array_of(source, A)
    assert distance(by_own_kernel(A, source, 1e-4)[0], spsolve(A.tocsr().astype(complex), b)) <= 1e-4


@pytest.mark.parametrize(
    "function",
    [
        lambda t: np.sin(1e9 * t),
        lambda t: np.exp(-(((t - 0.3) / 1e-7) ** 2)),
        lambda t: np.exp(-(((t - 0.3) / 1e-11) ** 2)),
    ],
)
@pytest.mark.slow
def test_a_function_that_cannot_be_resolved_is_refused(function):
    with pytest.raises(ValueError, match="cannot be resolved"):
        qk.encode(qk.Stencil(LINE, 2**40), qk.Source(function), tol=1e-3)


@pytest.mark.slow
def test_alpha_on_a_huge_line_is_the_norm_of_the_closed_form():
    side = 2**40
    held, insulated = qk.Stencil(LINE, side), qk.Stencil(LINE, side, boundary=[("neumann", "dirichlet")])
    for A, source, size in [
        (held, qk.Source(lambda t: np.sin(np.pi * t)), side**2.5 / np.pi**2 / 2**0.5),
        (held, qk.Source(points={side // 2: 1}), side**1.5 / 48**0.5),
        (held, qk.Source(walls={(0, 0): 100}), 100 * (side / 3) ** 0.5),
        (insulated, qk.Source(1), side**2.5 * (2 / 15) ** 0.5),
    ]:
        assert qk.encode(A, source, tol=1e-3).alpha == pytest.approx(size, rel=0.1)


@pytest.mark.slow
def test_an_error_that_the_source_cannot_meet_is_named():
    A, step = qk.Stencil(LINE, 2**40), qk.Source(lambda t: (t > 0.37) / 2.0**80)
    with pytest.raises(ValueError, match="spread c over a wider window"):
        qk.estimate_calls(A, step, qk.Source(points={2**39: 1}), error=1e-3, tol=1e-3)
    assert qk.estimate_calls(A, step, qk.Source(2.0**-40), error=1e-3, tol=1e-3).calls > 0


def test_a_source_is_its_array_in_every_call():
    A = qk.Stencil(PLANE, (8, 8), boundary=["dirichlet", ("neumann", "dirichlet")])
    source = everything(A.grid)
    x = spsolve(A.tocsr(), array_of(source, A))
    assert np.array_equal(qk.solve(A, source).x, qk.solve(A, array_of(source, A)).x)
    assert distance(qk.Solver(A).solve(source).x, x) < 1e-6
    assert qk.overlap(A, source, qk.Source(points={(2, 5): 1})).value == pytest.approx(x[21])
    assert qk.expval(A, source, qml.I(0)).value == pytest.approx(x @ x)


@pytest.mark.slow
def test_a_window_on_a_large_grid_is_prepared_from_its_description():
    A = qk.Stencil(LINE, 2**13)
    b, window = qk.Source(1e-7), qk.Source(lambda t: np.exp(-(t**2) / 0.1) / 2**13, points={5000: 0.1})
    c = array_of(window, A)
    exact = c @ spsolve(A.tocsr(), array_of(b, A))
    assert qk.overlap(A, b, window, error=1e-3, tol=1e-5, **LEVELS).value == pytest.approx(exact, abs=1e-3)
    assert (
        distance(state_of(trains.train_state(Field(window, A).train, range(13)), 13), c / np.linalg.norm(c))
        < 1e-4
    )
    assert qk.Solver(A, tol=1e-3).encode(window).resources() == qk.encode(A, window, tol=1e-3).resources()


def test_bad_input():
    ring = qk.Stencil(PLANE, (4, 4), boundary=["periodic", "dirichlet"])
    for call, message in [
        (lambda: qk.solve(ring, qk.Source(points={(4, 0): 1})), r"point \(4, 0\) lies off the grid"),
        (lambda: qk.solve(ring, qk.Source(points={3: 1})), "one index for each axis"),
        (lambda: qk.solve(ring, qk.Source(walls={(0, 1): 1})), "Axis 0 is periodic"),
        (lambda: qk.solve(ring, qk.Source(walls={(2, 0): 1})), "no wall"),
        (lambda: qk.solve(ring, qk.Source(lambda s, t: np.log(s - 0.5) + t)), r"NaN or infinite at \(0.2"),
        (lambda: qk.solve(ring, qk.Source(lambda s, t: np.ones(7))), r"gave shape \(7,\)"),
        (lambda: qk.solve(np.eye(2), qk.Source(1)), "needs a grid"),
        (lambda: qk.Source([1, 2]), "must be one number"),
        (lambda: qk.Stencil(LINE, 4, periodic=True, boundary="neumann"), "contradicts"),
        (lambda: qk.Stencil(LINE, 4, boundary=("neumann", "dirichlet")), "the grid has 1 axes"),
        (lambda: qk.Stencil(LINE, 4, boundary=[("periodic", "neumann")]), "both of its walls"),
        (lambda: qk.Stencil(LINE, 4, boundary="robin"), "boundary"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
