"""Block steps: their gates, their kernel and a dense projection agree, and large grids are only counted."""

import itertools
import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings, strategies as st
from reference import assert_counts, close, column_of, draw, filtered, gates_of, relative_error, state_of

import qkaczmarz_pl as qk

SMOOTH = [-1 / 3, 1, -1 / 3]


def written_out(weights, grid, periodic):
    points = list(itertools.product(*map(range, grid)))
    A = np.zeros((len(points), len(points)), weights.dtype)
    for (row, point), tap in itertools.product(enumerate(points), np.ndindex(weights.shape)):
        place = np.add(point, tap) - np.array(weights.shape) // 2
        if periodic or tuple(place) in points:
            A[row, points.index(tuple(place % grid))] += weights[tap]
    return A


def colours_of(weights, grid, periodic):
    """Each row's colour: j mod the window on each axis, with one more for each row across an uneven seam."""
    own = []
    for side, taps in zip(grid, weights.shape, strict=True):
        window = 2 ** (taps - 1).bit_length()
        colours = np.arange(side) % window
        if periodic and side > window and side % window:
            seam = [*range(taps // 2), *range(side - taps // 2, side)]
            colours[seam] = window + np.arange(len(seam))
        own.append(colours)
    counts = [
        max(min(len(c), 2 ** (t - 1).bit_length()), c.max() + 1)
        for c, t in zip(own, weights.shape, strict=True)
    ]
    return np.ravel_multi_index(np.meshgrid(*own, indexing="ij"), counts).ravel()


def block_sweep(A, b, tau, colours, order, relaxation):
    rows, block = np.column_stack([A, -b / tau]), np.eye(A.shape[1] + 1)
    for colour in order:
        own = rows[colours == colour]
        block = block - relaxation * np.linalg.pinv(own) @ own @ block
    return block


def check_agreement(given_A, given_b, A, colours, x0=None, trips=1, **more):
    b, m = given_b * np.ones(len(A)), A.shape[1]
    options = {"order": "blocks", "tau": 2.5, "relaxation": 1.2}
    count = len(set(colours[A.any(axis=1)]))
    plain = {**options, "method": "projective", "steps": count + 1, "x0": x0}
    solution, encoding = qk.solve(given_A, given_b, **plain), qk.encode(given_A, given_b, **plain, **more)
    z = block_sweep(A, b, 2.5, colours, solution.rows, 1.2) @ np.append(
        np.zeros(m) if x0 is None else x0, 2.5
    )
    close(solution.x * z[-1] / 2.5, z[:-1])
    close(column_of(encoding, decomposed=True), z[:-1])
    close(qk.solve(given_A, given_b, device="lightning.qubit", **plain).x, solution.x)
    assert_counts(encoding)
    fast = {**options, "method": "accelerated", "gap": 0.2, "steps": 2 * trips * count}
    K = filtered(block_sweep(A, b, 2.5, colours, solution.rows[:count], 1.2), 0.2, 2 * trips)
    encoding = qk.encode(given_A, given_b, **fast, **more)
    close(state_of(gates_of(encoding.op()), encoding.num_wires)[:m], K[:-1])
    close(qk.solve(given_A, given_b, **fast).x * (1 + K[-1]), 2.5 * K[:-1])
    assert_counts(encoding)


STENCILS = [
    ((3,), (16,), False),
    ((3,), (8,), True),
    ((3,), (4,), False),
    ((3,), (2,), True),
    ((3,), (1,), False),
    ((1,), (8,), False),
    ((5,), (16,), False),
    ((3,), (11,), False),
    ((3,), (12,), True),
    ((3,), (7,), True),
    *(
        pytest.param(*case, marks=pytest.mark.slow)
        for case in [
            ((5,), (13,), True),
            ((3, 3), (8, 8), False),
            ((3, 3), (8, 4), True),
            ((3, 3), (5, 6), False),
            ((3, 1), (5, 3), True),
            ((3, 1, 3), (2, 4, 8), False),
            ((1, 3, 1), (3, 5, 3), False),
        ]
    ),
    ((3, 3), (2, 3), False),
]


@pytest.mark.parametrize(("taps", "grid", "periodic"), STENCILS, ids=str)
@pytest.mark.parametrize("is_complex", [False, True], ids=["real, one number", "complex, a field"])
@pytest.mark.slow
def test_stencils(taps, grid, periodic, is_complex):
    rng = np.random.default_rng(len(grid))
    weights = draw(rng, taps, is_complex)
    stencil, A = qk.Stencil(weights, grid, periodic=periodic), written_out(weights, grid, periodic)
    b, x0 = (draw(rng, len(A), True), draw(rng, len(A))) if is_complex else (-0.7, None)
    close(stencil.tocsr().toarray(), A)
    close(stencil @ np.eye(len(A)), A)
    check_agreement(stencil, b, A, colours_of(weights, grid, periodic), x0)


@pytest.mark.parametrize("work_wires", [0, 2, 4])
@pytest.mark.slow
def test_complex_weights_with_one_number_and_clean_wires(work_wires):
    weights = draw(np.random.default_rng(0), (3,), True)
    A = written_out(weights, (32,), False)
    check_agreement(qk.Stencil(weights, 32), 1 + 2j, A, np.arange(32) % 4, trips=3, work_wires=work_wires)


@settings(max_examples=10)
@given(
    st.integers(5, 11),
    st.integers(5, 11),
    st.integers(0, 2),
    st.integers(0, 1),
    st.booleans(),
    st.integers(0, 99),
)
@pytest.mark.slow
def test_banded_matrices_of_any_shape_with_zero_rows(n, m, below, above, is_complex, seed):
    rng = np.random.default_rng(seed)
    A = np.triu(np.tril(draw(rng, (n, m), is_complex), above), -below)
    A[3] *= seed % 2
    b = draw(rng, n) * A.any(axis=1)
    check_agreement(
        scipy.sparse.csr_array(A) if seed % 3 else A, b, A, np.arange(n) % 2 ** (below + above).bit_length()
    )


@pytest.mark.parametrize("m", [100, 1024, 4096])
def test_a_sweep_of_a_general_tridiagonal_system(m):
    rng = np.random.default_rng(0)
    A = scipy.sparse.diags_array([draw(rng, m - 1), draw(rng, m), draw(rng, m - 1)], offsets=[-1, 0, 1])
    cost = qk.encode(A, draw(rng, m), method="projective", order="blocks", steps=4, tau=1).resources()
    assert cost.cnots <= 12 * m + 3000


@pytest.mark.slow
def test_a_line_of_2_to_the_40_points_is_counted_without_its_arrays():
    def circuit(bits, **options):
        return qk.encode(qk.Stencil(SMOOTH, 2**bits), 1, method="accelerated", tol=1e-3, **options)

    small = circuit(14)
    solution = qk.solve(
        qk.Stencil(SMOOTH, 2**14), 1, method="accelerated", steps=small.resources().row_preparations // 6 * 4
    )
    exact = scipy.sparse.linalg.spsolve(qk.Stencil(SMOOTH, 2**14).tocsr(), np.ones(2**14))
    assert relative_error(solution.x, exact) < 1e-3 and solution.success_probability > 0.99
    assert solution.resources() == small.resources()
    tracemalloc.start()
    huge = circuit(40)
    cost, peak = huge.resources(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8 and cost.cnots < min(10**6, 4.5 * circuit(20).resources().cnots)
    assert huge.alpha == pytest.approx(3 * 2**20, rel=0.05)
    assert circuit(40, work_wires=40).resources().cnots < cost.cnots / 2
    assert "qreg q[45];" in circuit(40, steps=8).to_openqasm()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["accelerated", "auto"])
def test_a_large_plane_gets_its_gap_from_a_small_one(method):
    A, b, x = qk.problems.poisson((128, 64) if method == "accelerated" else (64, 64))
    close(scipy.sparse.linalg.spsolve(A.tocsr(), b), x, 1e-8)
    solution = qk.solve(A, 1, method=method, order="blocks")
    assert relative_error(solution.x, x) < 1e-7 and solution.rows.max() == 15
    assert solution.success_probability > 0.9


@pytest.mark.parametrize("method", ["projective", "accelerated"])
@pytest.mark.slow
def test_gradients(x64, method):
    A, point = qk.Stencil([-1, 3, -0.5], 6), np.array([0, 1, 2, -1, 0, 1, 1.2])

    def solve(v):
        return qk.solve(A, v[:6], relaxation=v[6], method=method, steps=9).x

    expected = [(solve(point + h) - solve(point - h)) / 2e-6 for h in 1e-6 * np.eye(7)]
    close(jax.jit(jax.jacrev(solve))(point), np.transpose(expected), 1e-6)


@pytest.mark.slow
def test_auto_tuning_sweeps_and_shots_take_blocks():
    A, b, x = qk.problems.tridiagonal(200, 1, -1 / 3)
    solution = qk.solve(A, b, method="auto")
    assert "blocks order" in solution.choices and relative_error(solution.x, x) < 1e-7
    assert solution.resources().cnots < qk.solve(A, b, method="auto", order="cyclic").resources().cnots / 3
    A, b, x = qk.problems.poisson(8)
    options = {"method": "accelerated", "order": "blocks"}
    tuning = qk.tune_relaxation(A, 1, iterations=20, **options)
    assert tuning.relaxation.shape == (4,) and tuning.losses[-1] < tuning.losses[0]
    close(qk.sweep(A, 1, steps=40, **options).x[0, 0, 0], qk.solve(A, b, steps=40, **options).x)
    measured = qk.solve(A, 1, shots=10**8, tol=0.05, **options)
    noiseless = qk.solve(A, 1, steps=measured.steps, tau=measured.encodings()[0].alpha, **options)
    assert (abs(measured.x - noiseless.x) < 5 * measured.stderr).all() and noiseless.residual < 0.05
    close(qk.lstsq(A, 1).x, x, 1e-5)


@pytest.mark.parametrize("method", [None, "projective", "accelerated"])
def test_a_singular_periodic_stencil(method):
    A, b = qk.Stencil([-1, 2, -1], 8, periodic=True), np.arange(8) - 3.5
    close(qk.solve(A, b, method=method).x, np.linalg.pinv(A.tocsr().toarray()) @ b, 1e-5)
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent"):
        assert not qk.solve(A, 1, method=method).converged


def test_refusals(compilations):
    line, blocks = qk.Stencil(SMOOTH, 8), {"method": "accelerated", "order": "blocks"}
    cases = [
        (lambda: qk.solve(*qk.problems.gaussian(16, 16)[:2], **blocks), "too wide to gain.*31 diagonals"),
        (lambda: qk.encode(qk.Stencil(np.ones((65, 65)), (2**10, 2**10)), 1, **blocks), "too wide to gain"),
        (lambda: qk.Stencil([1, 2], 8), "no centre"),
        (lambda: qk.Stencil(SMOOTH, (8, 8)), "1 axes, but the grid"),
        (lambda: qk.Stencil(np.ones([1] * 4), [2] * 4), "one, two or three"),
        (lambda: qk.Stencil(SMOOTH, 0), "at least 1"),
        (lambda: qk.solve(line, np.ones(7)), r"shape \(7,\), but A has 8 rows"),
        (lambda: line @ np.ones(7), "has 8 points"),
        (lambda: qk.solve(qk.Stencil(SMOOTH, 2**40), 1), "too large to write out or to simulate"),
        (lambda: qk.encode(qk.Stencil(SMOOTH, 2**40), 1, method="linear"), "method='accelerated'"),
        (
            lambda: qk.solve(line, 1, method="linear", order="blocks"),
            "needs method='projective' or 'accelerated'",
        ),
        (lambda: qk.solve(line, 1, prep="sparse", **blocks), "Leave out prep"),
    ]
    for action, message in cases:
        with pytest.raises(ValueError, match=message):
            action()
    assert not compilations
