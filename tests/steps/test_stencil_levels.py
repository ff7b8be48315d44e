"""The levels of a stencil: each piece against a dense matrix, and then whole circuits."""

import tracemalloc
from functools import reduce

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from hypothesis import given, settings, strategies as st
from reference import assert_counts, close, column_of, draw, gates_of, relative_error, sparse_state
from scipy.sparse.linalg import spsolve

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates.arithmetic import increment
from qkaczmarz_pl._gates.controlled import controlled, inverted
from qkaczmarz_pl._gates.isometry import isometries
from qkaczmarz_pl._gates.shallow import joined
from qkaczmarz_pl._operators import grid as grid_operator
from qkaczmarz_pl._steps import StencilLevels
from qkaczmarz_pl._steps.levels.ladder import top_level
from qkaczmarz_pl._steps.levels.pyramid import NARROW, WIDE
from qkaczmarz_pl._steps.levels.splines import bump

LEVELS = {"method": "accelerated", "order": "multilevel"}
LINE, PLANE = np.array([-1.0, 2, -1]), np.array([[0, -1, 0], [-1, 4.0, -1], [0, -1, 0]])
UPWIND, DIAGONAL_WIND = np.array([-1.0, 1, 0]), np.array([[0, -1, 0], [-0.5, 1.5, 0], [0, 0, 0]])


def bits(value, count):
    return frozenset(wire for wire in range(count) if value >> (count - 1 - wire) & 1)


@pytest.mark.parametrize(("width", "spare"), [(1, 2), (4, 2), (5, 2), (8, 2), (9, 3), (7, 5)])
def test_an_increment(width, spare):
    gates = gates_of(*increment(range(width), range(width, width + spare)))
    for value in {*(2**k - 1 for k in range(width + 1)), *range(0, 2**width, 2 ** max(0, width - 3) + 1)}:
        state = sparse_state(gates, {bits(value, width): 1.0})
        assert state == pytest.approx({bits((value + 1) % 2**width, width): 1})


@pytest.mark.parametrize("count", [5, 6, 9])
def test_joined_controls_fire_as_they_all_would(count):
    values = np.arange(count) % 3 % 2
    join, controls = joined(list(enumerate(values.tolist())), "helper")
    gates = gates_of(*join, controlled(qml.X("target"), controls), *inverted(join))
    firing = frozenset(np.flatnonzero(values).tolist())
    for start in [firing, *(firing ^ {wire} for wire in range(count)), firing ^ {0, count - 1}]:
        assert sparse_state(gates, {start: 1.0}) == pytest.approx(
            {start | {"target"} if start == firing else start: 1}
        )
    assert sum(gate.name == "CNOT" for gate in gates) == 6 * (count - 1)


@settings(max_examples=12)
@given(st.integers(0, 1), st.integers(1, 3), st.integers(0, 3), st.booleans(), st.booleans())
def test_isometries(selectors, width, root_wires, is_complex, in_order):
    size, rng = 2 ** min(width, root_wires), np.random.default_rng(width)
    columns = np.linalg.qr(draw(rng, (2**selectors, 2**width, size), is_complex))[0]
    gates, roots = isometries(columns, range(selectors), range(selectors, selectors + width), in_order)
    matrix = qml.matrix(qml.tape.QuantumScript([qml.I(0), *gates]), wire_order=range(selectors + width))
    for k, block in enumerate(
        np.einsum("iaib->iab", matrix.reshape(2**selectors, 2**width, 2**selectors, -1))
    ):
        close(block[:, :size] @ roots[k], columns[k])
        assert not in_order or np.allclose(abs(roots[k]), np.eye(size))


def test_a_bump_keeps_its_digits_on_a_huge_cell():
    value, _, curvature = bump(40)
    close(value[:, 0], np.array([1, 4, 1]) / 6, 1e-11)
    close(curvature * 4.0**40, [[1, 0, 0], [-2, 0, 0], [1, 0, 0]], 1e-11)


def splines(points, cell, periodic):
    """One row for each bump, by convolution."""
    shape, cells = reduce(np.convolve, [np.ones(cell)] * 3), points // cell
    wide = np.array([np.pad(shape, (j * cell, (cells + 4 - j) * cell)) for j in range(cells + 2)])
    where = np.arange(wide.shape[1]) - 2 * cell + 1
    if periodic:
        return wide[1:-1] @ (where[:, None] % points == np.arange(points))
    ends, ghosts = np.isin(where, [-1, points]), wide[[0, -1]]
    inner = wide[1:-1] - wide[1:-1][:, ends] @ np.linalg.solve(ghosts[:, ends], ghosts)
    return inner[:, (where >= 0) & (where < points)]


def dense_sweep(stencil, b, tau, relaxation, variant):
    """The product of the relaxed projections onto each colour's rows of R [A, −b/τ]."""
    rows, sweep = np.column_stack([stencil.tocsr().toarray(), -b / tau]), np.eye(len(b) + 1)
    for level in range(0, top_level(stencil) + 1, variant.stride):
        colours = [np.ones((1, 1))]
        for side in stencil.grid:
            R = splines(
                side, min(2**level, side if stencil.periodic else max(1, side // 4)), stencil.periodic
            )
            window, places = variant.window, np.arange(len(R))
            own = [R[np.isin((places + shift) % window, range(1, window - 1))] for shift in (0, window // 2)]
            own = [R] if len(R) < 4 or (len(R) <= 8 and window == 8) else own
            colours = [np.kron(start, R) for k, start in enumerate(colours) for R in own[:: (-1) ** k]]
        for R in colours:
            basis = scipy.linalg.orth((R @ rows).conj().T)
            sweep = sweep - relaxation * basis @ (basis.conj().T @ sweep)
    return sweep


GRIDS = [
    ((32,), WIDE),
    ((64,), WIDE),
    ((32,), NARROW),
    ((4, 16), NARROW),
    ((16, 2), NARROW),
    ((2, 4, 8), NARROW),
]


@pytest.mark.parametrize(("grid", "variant"), GRIDS)
@pytest.mark.parametrize("case", ["one number", "a field", "complex", "periodic"])
def test_kernel_and_gates_are_the_dense_projections(monkeypatch, grid, variant, case):
    rng = np.random.default_rng(0)
    stencil = qk.Stencil(draw(rng, [3] * len(grid), case == "complex"), grid, periodic=case == "periodic")
    b = (
        np.full(stencil.shape[0], -1.5)
        if case in ("one number", "periodic")
        else draw(rng, stencil.shape[0], case == "complex")
    )
    monkeypatch.setattr(
        grid_operator, "variants", lambda matrix, own: [StencilLevels(matrix, own, variant, top_level(own))]
    )
    options = {
        "method": "projective",
        "order": "multilevel",
        "tau": 7.0,
        "relaxation": 1.3,
        "x0": np.sin(np.arange(len(b))),
    }
    steps = int(qk.solve(stencil, b, steps=99, **options).rows.max()) + 1
    options["steps"] = steps
    z = dense_sweep(stencil, b, 7.0, 1.3, variant) @ np.append(options["x0"], 7.0)
    close(qk.solve(stencil, b, **options).x, 7 * z[:-1] / z[-1], 1e-9)
    if len(grid) == 1 or (case in ("one number", "periodic") and steps < 10):
        close(column_of(qk.encode(stencil, b, **options)), z[:-1], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "grid", "is_field"),
    [
        (LINE, 64, False),
        (LINE + 0.3 * UPWIND, 64, True),
        (PLANE, (8, 8), False),
        (PLANE + 0.5 * DIAGONAL_WIND, (8, 8), True),
        (PLANE + 0.1j * DIAGONAL_WIND, (16, 8), False),
        (qk.problems.poisson((2, 2, 2)).A.weights, (2, 4, 8), False),
    ],
)
def test_whole_circuits_meet_their_tol(weights, grid, is_field):
    stencil = qk.Stencil(weights, grid)
    b = np.cos(np.arange(stencil.shape[0])) if is_field else np.ones(stencil.shape[0])
    solution = qk.solve(stencil, b, tol=1e-3, simulation="gates", device="lightning.qubit", **LEVELS)
    assert solution.converged and "levels" in solution.choices and solution.success_probability > 0.9
    assert relative_error(solution.x, spsolve(stencil.tocsr(), b)) <= 1e-3
    encoding = qk.encode(stencil, b, steps=1, **LEVELS)
    assert_counts(encoding)
    assert encoding.to_openqasm().count("\ncx ") == encoding.resources().cnots


def test_steps_on_another_device_and_a_second_sweep():
    stencil, options = qk.Stencil(LINE, 32), {"method": "projective", "order": "multilevel", "steps": 7}
    kernel = qk.solve(stencil, 1, **options)
    for other in ({}, {"simulation": "gates"}):
        close(qk.solve(stencil, 1, device="lightning.qubit", **options, **other).x, kernel.x, 1e-9)


@pytest.mark.parametrize(
    ("weights", "grid", "target"),
    [
        (LINE, 64, 60_000),
        (LINE, 1024, 150_000),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ([-1 / 3, 1, -1 / 3], 2**16, 10_000),
                (LINE, 2**40, 10**6),
                (PLANE, (2**10,) * 2, 10**6),
                (PLANE, (2**20,) * 2, 2 * 10**6),
            ]
        ),
    ],
)
def test_the_cost_is_a_polynomial_in_log_m(weights, grid, target):
    assert qk.encode(qk.Stencil(weights, grid), 1, tol=1e-3, **LEVELS).resources().cnots < target


@pytest.mark.slow
def test_a_huge_grid_is_exported_with_little_memory_and_the_right_tau():
    line, options = qk.Stencil(LINE, 2**22), {"steps": 1, **LEVELS}
    tracemalloc.start()
    encoding = qk.encode(line, 1, **options)
    peak, cost = tracemalloc.get_traced_memory()[1], encoding.resources()
    tracemalloc.stop()
    assert peak < 2**22 * 8 and encoding.alpha == pytest.approx((2.0**110 / 120) ** 0.5, rel=0.03)
    assert encoding.to_openqasm().count("\ncx ") == cost.cnots
    assert qk.encode(line, 1, work_wires=16, **options).resources().cnots < cost.cnots


@pytest.mark.slow
@pytest.mark.parametrize(
    "stencil",
    [
        *(qk.Stencil(LINE + extra, 2**16) for extra in (0, [0, 1e-3, 0], 3e-4 * UPWIND, 0.3 * UPWIND)),
        *(
            qk.Stencil(PLANE + extra, (256, 256))
            for extra in (0, np.diag([0, 0.01, 0]), 0.08 * DIAGONAL_WIND, DIAGONAL_WIND)
        ),
        qk.Stencil(PLANE * [[0.1], [1], [0.1]] - np.diag([0, 1.8, 0]), (128, 128)),
        qk.Stencil(PLANE + np.diag([0, 1e-3, 0]), (4, 2048), periodic=True),
    ],
)
def test_the_kernel_with_the_estimates_of_encode_meets_tol(stencil):
    found = qk.encode(stencil, 1, tol=1e-3, **LEVELS).__reduce__()[1][2]
    solution = qk.solve(stencil, 1, **LEVELS, **{name: found[name] for name in ("steps", "tau", "gap")})
    x = spsolve(stencil.tocsr(), np.ones(stencil.shape[0]))
    assert relative_error(solution.x / np.linalg.norm(solution.x), x / np.linalg.norm(x)) <= 1e-3
    assert solution.success_probability > 0.9


@pytest.mark.parametrize(
    "stencil",
    [
        qk.Stencil([-1, 1.99, -1], 2**30),
        qk.Stencil(LINE, 2**30, periodic=True),
        pytest.param(
            qk.Stencil([[0, -1e-4, 0], [-1, 2.0002, -1], [0, -1e-4, 0]], (2**14, 2**14)),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["Helmholtz", "inconsistent", "anisotropic"],
)
@pytest.mark.slow
def test_where_levels_do_not_help_encode_asks(stencil):
    with pytest.raises(ValueError, match="tau and gap are unknown"):
        qk.encode(stencil, 1, tol=1e-3, **LEVELS)
    assert qk.encode(stencil, 1, tau=1e5, gap=0.3, tol=1e-3, **LEVELS).resources().cnots > 0


@pytest.mark.parametrize(
    "stencil",
    [
        qk.Stencil(PLANE + DIAGONAL_WIND / 9, (64, 64)),
        qk.Stencil(PLANE, (32, 8), periodic=True),
        qk.problems.poisson((16,) * 3).A,
    ],
    ids=["convection", "singular", "cube"],
)
@pytest.mark.slow
def test_the_default_takes_the_levels(stencil):
    x = np.random.default_rng(0).standard_normal(stencil.shape[0])
    solution = qk.solve(stencil, stencil @ x)
    assert solution.converged and solution.certified and "in a window" in solution.choices
    assert relative_error(solution.x, x - stencil.periodic * x.mean()) < 1e-6


@pytest.mark.parametrize("stencil", [qk.Stencil(LINE, 24), qk.Stencil([1, -16, 30, -16, 1], 32)])
def test_other_stencils_take_the_levels_of_their_matrix(stencil):
    solution = qk.solve(stencil, 1, **LEVELS)
    assert "times the entries" in solution.choices
    close(stencil @ solution.x, 1, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "projective", "steps": 9, "tau": 30.0},
        {"steps": 18, "tau": 30.0, "gap": 0.3},
        pytest.param({"steps": 18}, marks=pytest.mark.slow),
    ],
)
def test_jit_and_gradients(x64, options):
    stencil, b, c = qk.Stencil(LINE + UPWIND / 5, 32), np.cos(np.arange(32.0)), np.sin(np.arange(32.0))

    def value(b, relaxation):
        return qk.solve(stencil, b, relaxation=relaxation, **LEVELS | options).x @ c

    found, (in_b, in_relaxation) = jax.jit(jax.value_and_grad(value, (0, 1)))(b, 1.2)
    assert found == pytest.approx(value(b, 1.2), rel=1e-10)
    assert in_b @ c == pytest.approx((value(b + 1e-5 * c, 1.2) - value(b - 1e-5 * c, 1.2)) / 2e-5, rel=1e-6)
    assert in_relaxation == pytest.approx((value(b, 1.2 + 1e-5) - value(b, 1.2 - 1e-5)) / 2e-5, rel=1e-4)


@pytest.mark.slow
def test_columns_shots_sweeps_and_tuning():
    line, b = qk.Stencil(LINE, 16), np.c_[np.ones(16), np.arange(16)]
    x = np.linalg.solve(line.tocsr().toarray(), b)
    close(qk.solve(line, b, **LEVELS).x, x, 1e-5)
    measured = qk.solve(line, 1, shots=10**5, steps=90, **LEVELS)
    assert (abs(measured.x - x[:, 0]) < 4 * measured.stderr).all()
    close(qk.sweep(line, b, steps=180, **LEVELS).x[0, 0].T, x, 1e-4)
    losses = qk.tune_relaxation(line, iterations=10, **LEVELS).losses
    assert losses[-1] <= losses[0]


@pytest.mark.parametrize("method", [None, "projective", "accelerated"])
def test_with_the_level_kernel_broken_nothing_converges(monkeypatch, method):
    A, options = qk.Stencil([-1, 2, -1], 16), {"order": "multilevel", "method": method, "max_steps": 2000}
    assert qk.solve(A, 1, **options).converged
    monkeypatch.setattr(
        "qkaczmarz_pl._steps.levels.grid_kernel.LevelKernel._step", lambda _, k, y, t, *rest: (y, t)
    )
    with pytest.warns(qk.ConvergenceWarning):
        assert not qk.solve(A, 1, **options).converged
