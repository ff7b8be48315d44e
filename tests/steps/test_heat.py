"""Levels for time, layers and cooled walls: each row, whole circuits, large grids, and their cost."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import example, given, settings, strategies as st
from levels import plate, rod, sweeps_of, with_jump
from reference import assert_counts, close, relative_error, state_of, stepped
from scipy.sparse.linalg import spsolve

import qkaczmarz_pl as qk
from qkaczmarz_pl._operators import check_operator
from qkaczmarz_pl._problem.levels import for_stored_circuit
from qkaczmarz_pl._problem.source import written_out
from qkaczmarz_pl._problem.tridiagonal import flux_restrictions
from qkaczmarz_pl._steps.levels.grid_kernel import LevelKernel
from qkaczmarz_pl._steps.sources.field import Field
from qkaczmarz_pl._steps.sources.loads import whole_load

LINE, PLANE = np.array([-1.0, 2, -1]), np.array([[0.0, -1, 0], [-1, 4, -1], [0, -1, 0]])
LEVELS = {"method": "accelerated", "order": "multilevel"}
COOLED = [("dirichlet", qk.Robin(2))]
WALL = st.sampled_from(["dirichlet", "neumann", qk.Robin(0.3), qk.Robin(40)])
HELD = st.tuples(WALL, WALL).filter(lambda pair: pair != ("neumann", "neumann"))
WALLS = st.one_of(st.tuples(WALL, WALL), st.just("periodic"))


def gaussian(*coordinates):
    return np.exp(-sum((t - 0.3) ** 2 for t in coordinates) / 0.02)


def heat(times, side, duration=0.1, source=0, **keywords):
    L = (side + 1) ** 2 * qk.Stencil(LINE, side, **keywords)
    return qk.evolution(L, qk.Source(gaussian), duration=duration, times=times, source=source)


@settings(max_examples=14)
@given(
    st.sampled_from([(64,), (16, 8), (4, 16)]),
    st.lists(WALLS, min_size=2, max_size=2),
    st.sampled_from([[3], [1, 10], [5, 0.1, 2, 40]]),
    st.sampled_from([0, 8]),
    st.sampled_from([1, 1j]),
)
def test_each_step_holds_true_equations_and_together_they_hold_all(grid, walls, layers, times, factor):
    """A bump that misses an edge's condition gives a row that the true x does not satisfy."""
    walls, wind = walls[: len(grid)], np.reshape([-0.3, 0.35, 0], (3, 1)[: len(grid)])
    A = qk.Stencil(LINE if len(grid) == 1 else PLANE, grid, boundary=walls, layers=layers)
    A = factor * (
        A
        + qk.Stencil(wind, grid, boundary=walls) * (len(grid) == 1)
        + qk.Stencil(np.full([1] * len(grid), 0.1), grid)
    )
    values = {
        (k, side): 1.0 + k + 2 * side for k, own in enumerate(walls) for side in (0, 1) if own != "periodic"
    }
    b = qk.Source(gaussian, points={(3,) * len(grid): 2}, walls=values)
    if times and A.shape[0] <= 64:
        A, b = qk.evolution(
            A, qk.Source(gaussian, points={(1,) * len(grid): 1}), duration=9, times=times, source=b
        )
    entries = written_out(b, A)
    x = spsolve(A.tocsr(), entries)
    steps = check_operator(A).grid_levels()[-1]
    kernel = LevelKernel(steps.colours, np.ones(1))
    spreads = kernel.arranged(entries)
    rows = kernel.equations()
    close(
        rows @ x / np.linalg.norm(x),
        np.concatenate([kind.ravel() for step in spreads for kind in step]) / np.linalg.norm(x),
    )
    assert np.linalg.matrix_rank(rows) == len(x)
    for colour, expected in list(zip(steps.colours, spreads, strict=True))[::3]:
        for found, kind in zip(whole_load(Field(b, A), colour).by_kind(colour), expected, strict=True):
            close(found / np.linalg.norm(x), kind / np.linalg.norm(x))


def test_a_sweep_of_gates_is_that_of_the_kernel():
    A = qk.Stencil(LINE, 64, layers=[1, 10], boundary=COOLED)
    for b in (1, qk.Source(points={40: 1})):
        options = {"method": "projective", "order": "multilevel", "steps": 4, "tau": 500.0}
        encoding = qk.encode(A, b, **options)
        x = encoding.decode(state_of([encoding.op()], encoding.num_wires))
        assert relative_error(x, qk.solve(A, b, **options).x) < 1e-9


WHOLE = {
    "time": lambda: heat(8, 8),
    "layers and a cooled wall": lambda: (qk.Stencil(LINE, 64, layers=[1, 10], boundary=COOLED), 1),
    "thin layers on a ring": lambda: (
        qk.Stencil([-1, 2.1, -1], 32, layers=[1, 5] * 4, periodic=True),
        qk.Source(gaussian),
    ),
    "a plane": lambda: (qk.Stencil(PLANE, (16, 2), layers=[1, 10], boundary=qk.Robin(2)), 1),
    "all three": lambda: heat(8, 16, layers=[1, 10], boundary=COOLED, source=qk.Source(2, walls={(0, 1): 3})),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WHOLE)
def test_whole_circuits_meet_their_tol(name, monkeypatch):
    if name == "all three":  # whose source is loaded as on a large grid
        for module in ("_operators.grid", "_operators.reading", "_setup.choosing.levels", "_pilots"):
            monkeypatch.setattr(f"qkaczmarz_pl.{module}.LARGEST_MODEL", 0)
    A, b = WHOLE[name]()
    encoding = qk.encode(A, b, tol=1e-2, **LEVELS)
    x = encoding.decode(state_of([encoding.op()], encoding.num_wires))
    exact = spsolve(A.tocsr(), np.ones(A.shape[0]) if b == 1 else written_out(b, A))
    assert relative_error(x, exact) < 1e-2
    assert_counts(qk.encode(A, b, tol=1e-2, steps=1, **LEVELS))


def assert_own_kernel_meets(A, b, exact, tol=1e-3):
    """The kernel with the loads, τ, gap and steps of `encode`."""
    found = qk.encode(A, b, method="auto", tol=tol)._node.calibrator
    run = found.run
    x = run.advance([run.schedule.round_up(found.steps)])[-1] * run.system.scale
    assert relative_error(x, exact) <= tol and run.success_probability() > 0.9


@pytest.mark.slow
@settings(max_examples=4)
@given(
    WALLS, st.sampled_from([None, [1, 10], [3, 1, 0.5, 2]]), st.sampled_from([1e-3, 0.1, 3.0]), st.booleans()
)
@example(("dirichlet", qk.Robin(2)), [1, 10], 0.1, True)
def test_an_interval_of_256_by_256(walls, layers, duration, is_heated):
    L = 257**2 * qk.Stencil(LINE, 256, boundary=[walls], layers=layers)
    held = {} if walls == "periodic" or not is_heated else {(0, 1): 0.01}
    source = qk.Source(lambda x: is_heated * x, points={77: 40 * is_heated}, walls=held)
    start = gaussian(np.arange(1, 257) / 257)
    exact = stepped(L.tocsr(), start, duration, 256, written_out(source, L))
    assert_own_kernel_meets(*qk.evolution(L, start, duration=duration, times=256, source=source), exact)


@pytest.mark.slow
@settings(max_examples=3)
@given(HELD, st.lists(st.floats(0.1, 50), min_size=4, max_size=4), st.sampled_from([1, 2, 4]))
@example(("neumann", qk.Robin(0.3)), [1, 50, 2, 10], 4)
def test_a_line_of_65536(walls, layers, count):
    A = qk.Stencil(LINE, 2**16, boundary=[walls], layers=layers[:count])
    b = qk.Source(gaussian, points={40_000: 900}, walls={(0, 1): 30})
    assert_own_kernel_meets(A, b, spsolve(A.tocsr(), written_out(b, A)))


@pytest.mark.slow
def test_layers_on_a_plane_of_256():
    A = qk.Stencil(PLANE, (256, 256), layers=[1, 10], boundary=qk.Robin(2))
    b = qk.Source(1e-4, walls={(1, 0): 1, (0, 0): -2})
    assert_own_kernel_meets(A, b, spsolve(A.tocsr(), written_out(b, A)))


def norm_on_huge_line(left, right, biot):
    """‖x‖ for b = 1 on 2⁴⁰ points, from the solution of −(k u′)′ = 1 with u(0) = 0 and u′(1) = −biot·u(1)."""
    t = (np.arange(10**5) + 0.5) / 10**5
    k = np.where(t < 0.5, left, right)
    rise, fall = np.cumsum(1 / k) / len(t), np.cumsum(t / k) / len(t)
    flux = (fall[-1] + 1 / (biot * right)) / (rise[-1] + 1 / (biot * right))
    return 2.0**100 * np.sqrt(np.mean((flux * rise - fall) ** 2))


def norm_of_heat(side):
    """‖x‖ on side × side points, from the sine series of the start."""
    t = (np.arange(4000) + 0.5) / 4000
    rates = (np.pi * np.arange(1, 60)) ** 2
    shares = 2 * np.mean(gaussian(t) * np.sin(np.sqrt(rates)[:, None] * t), axis=1) ** 2
    return side * np.sqrt(np.sum(shares * -np.expm1(-0.2 * rates) / (0.2 * rates)))


TARGETS = {
    "64 × 64": (lambda: heat(64, 64), 400_000, lambda: norm_of_heat(64)),
    "2²⁰ × 2²⁰": (lambda: heat(2**20, 2**20), 5e6, lambda: norm_of_heat(2**20)),
    "layers, 1,024": (
        lambda: (qk.Stencil(LINE, 1024, layers=[1, 10]), 1),
        400_000,
        lambda: norm_on_huge_line(1, 10, np.inf) / 2.0**75,
    ),
    "layers, 2⁴⁰": (
        lambda: (qk.Stencil(LINE, 2**40, layers=[1, 10]), 1),
        2e6,
        lambda: norm_on_huge_line(1, 10, np.inf),
    ),
    "layers, plane": (
        lambda: (qk.Stencil(PLANE, (2**20, 2**20), layers=[1, 10]), 1),
        4e6,
        lambda: (
            np.linalg.norm(spsolve(qk.Stencil(PLANE, (128, 128), layers=[1, 10]).tocsr(), np.ones(128**2)))
            * (2**20 / 129) ** 3
        ),
    ),
    "cooled, 2⁴⁰": (
        lambda: (qk.Stencil(LINE, 2**40, boundary=COOLED), 1),
        1e6,
        lambda: norm_on_huge_line(1, 1, 2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_the_cost_and_the_norm(name):
    system, most, size = TARGETS[name]
    encoding = qk.encode(*system(), method="auto", tol=1e-3)
    assert encoding.resources().cnots < most
    assert encoding.alpha == pytest.approx(size(), rel=0.1)


@pytest.mark.slow
def test_an_insulated_rod_keeps_its_heat_where_rounding_would_lose_time():
    side = 2**32
    L = float(side) ** 2 * qk.Stencil(LINE, side, boundary="neumann")
    encoding = qk.encode(*qk.evolution(L, 3, duration=1, times=4), tol=1e-2, steps=1, **LEVELS)
    assert encoding.alpha == pytest.approx(3 * np.sqrt(4 * side), rel=0.1)


@pytest.mark.slow
def test_a_start_on_a_huge_plane_loads_from_its_sampled_cells():
    L = 2.0**24 * qk.Stencil(PLANE, (2**12, 2**12))
    wave = qk.Source(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y))
    encoding = qk.encode(*qk.evolution(L, wave, duration=0.05, times=2**10), tol=1e-2, steps=1, **LEVELS)
    assert encoding.alpha == pytest.approx(2**17 * np.sqrt(-np.expm1(-1.974) / 1.974) / 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "weights", "walls", "duration"),
    [
        (128, lambda side: side**2 * LINE - [0, 5, 0], "neumann", 20),
        (2**12, lambda side: side**2 * LINE - [0, 5, 0], "neumann", 20),
        (2**20, lambda side: 1j * side**2 * LINE, "dirichlet", 0.1),
        (2**10, lambda side: side * np.array([-1, 1, 0]), "dirichlet", 0.5),
    ],
    ids=["growth", "growth on a huge grid", "waves", "advection"],
)
def test_growth_and_waves_are_refused(side, weights, walls, duration):
    L = qk.Stencil(weights(side), side, boundary=walls)
    with pytest.raises(ValueError, match="tau and gap are unknown"):
        qk.encode(*qk.evolution(L, 1, duration=duration, times=side), method="auto", tol=1e-3)


@pytest.mark.slow
def test_growth_on_a_small_grid_is_right_or_flagged():
    L = 17**2 * qk.Stencil(LINE, 16) - qk.Stencil([30], 16)
    mild = qk.solve(*qk.evolution(L, 1, duration=0.2, times=16))
    assert mild.converged and relative_error(mild.x, stepped(L.tocsr(), 1, 0.2, 16)) < 1e-7
    with pytest.warns(qk.ConvergenceWarning):
        assert not qk.solve(*qk.evolution(L, 1, duration=2, times=64)).converged


@pytest.mark.slow
def test_layers_that_hide_a_mode_from_the_pilots_are_refused():
    A = qk.Stencil(LINE, 2**30, layers=[1, 1, 1, 1, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9, 1, 1, 1, 1])
    with pytest.raises(ValueError, match="tau and gap are unknown"):
        qk.encode(A, 1, method="auto", tol=1e-3)


@given(st.integers(4, 40), st.booleans())
def test_the_bumps_of_a_tridiagonal_matrix_give_rows_that_are_constant_on_cells(side, is_complex):
    rng = np.random.default_rng(side)
    level = scipy.sparse.diags_array(10 ** rng.uniform(-3, 3, side) * 1j**is_complex) @ with_jump(
        rng.uniform(1, 50, side)
    )
    for number, R in enumerate(flux_restrictions(scipy.sparse.csr_array(level)), 1):
        level = R @ level
        rows = level.toarray() / abs(level.toarray()).max(axis=1, keepdims=True)
        cells = np.minimum(np.arange(side) >> number, len(rows) - 1)
        close(rows, rows[:, cells << number], 1e-8)
        close(rows[abs(cells - np.arange(len(rows))[:, None]) > 1], 0, 1e-8)
    assert level.shape[0] < 4


@pytest.mark.slow
@pytest.mark.parametrize(("matrix", "sides"), [(rod, (256, 4096)), (plate, (24, 96))])
def test_the_sweeps_of_a_matrix_with_a_jump_do_not_grow(matrix, sides):
    sweeps = []
    for A in map(matrix, sides):
        count, solution = sweeps_of(A)
        assert relative_error(solution.x, spsolve(A, np.ones(A.shape[0]))) < 1e-3
        sweeps.append(count)
    assert sweeps[1] <= 2 * sweeps[0]


@pytest.mark.slow
def test_a_stored_circuit_keeps_the_levels_that_it_was_made_with():
    with for_stored_circuit():
        earlier = qk.encode(rod(256), np.ones(256), tol=1e-3, **LEVELS)
    now = qk.encode(rod(256), np.ones(256), tol=1e-3, **LEVELS)
    rebuild, (name, _, keywords) = earlier.__reduce__()
    opened = rebuild(name, (), keywords | {"restrictions": None})  # as earlier releases stored it
    assert opened.resources() == earlier.resources() != now.resources()
    assert pickle.loads(pickle.dumps(now)).resources() == now.resources()
