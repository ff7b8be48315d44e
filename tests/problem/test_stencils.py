"""Layers, cooled walls, multiples and sums of stencils, against a plain loop and exact fractions."""

import pickle
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import close, draw, stencil_by_loop

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates import trains
from qkaczmarz_pl._operators import check_operator
from qkaczmarz_pl._problem.dissipation import largest_bound, least_bound
from qkaczmarz_pl._problem.materials import differences
from qkaczmarz_pl._problem.source import written_out
from qkaczmarz_pl._steps.sources.field import Field

LINE, PLANE = np.array([-1.0, 2, -1]), np.array([[0.0, -1, 0], [-1, 4, -1], [0, -1, 0]])
WALL = st.sampled_from(["dirichlet", "neumann", 0.0, 0.7, 30.0])
WALLS = st.one_of(st.tuples(WALL, WALL), st.just(("periodic", "periodic")))
LAYERS = st.sampled_from([(2.0,), (1.0, 10.0), (3.0, 0.1, 5.0, 1.0)])


def stencil(weights, grid, walls, layers=None):
    boundary = [[wall if isinstance(wall, str) else qk.Robin(wall) for wall in pair] for pair in walls]
    return qk.Stencil(weights, grid, boundary=boundary, layers=layers)


def dense(A):
    return A.tocsr().toarray()


@settings(max_examples=40)
@given(
    st.sampled_from([(7,), (8,), (4, 4), (6, 3), (4, 2, 2)]),
    st.lists(WALLS, min_size=3, max_size=3),
    LAYERS,
    st.sampled_from([3, 5]),
    st.booleans(),
)
def test_layers_and_cooled_walls_are_those_of_a_plain_loop(grid, walls, layers, taps, is_complex):
    rng = np.random.default_rng(0)
    weights, walls = draw(rng, (taps, 3, 3)[: len(grid)], is_complex), walls[: len(grid)]
    values = {
        (k, side): 1.0 + k + 3 * side
        for k, pair in enumerate(walls)
        for side in (0, 1)
        if "periodic" not in pair
    }
    matrix, added = stencil_by_loop(weights, grid, walls, layers, values)
    A = pickle.loads(pickle.dumps(stencil(weights, grid, walls, layers)))
    x = rng.standard_normal(len(matrix))
    close(dense(A), matrix)
    close(A @ x, matrix @ x)
    close(check_operator(A).adjoint() @ x, matrix.conj().T @ x)
    source = qk.Source(1.0, walls=values)
    close(written_out(source, A), 1 + added)
    if taps == 3 and len(matrix).bit_count() == 1:
        close(trains.written_out(Field(source, A).train), 1 + added)


@pytest.mark.parametrize("walls", ["periodic", "dirichlet", qk.Robin(3)])
def test_weights_that_are_mirrored_across_the_layers_have_a_stencil_as_adjoint(walls):
    weights = draw(np.random.default_rng(0), (2, 3), True)[[0, 1, 0]]
    L = qk.Stencil(weights, (4, 3), layers=[1, 5], boundary=[walls, "dirichlet"])
    A = qk.evolution(L, 0, duration=1, times=2)[0]
    close(dense(check_operator(A).adjoint().stencil), dense(A).conj().T)


def test_a_cooled_wall_lies_between_an_insulated_and_a_held_one():
    for biot, name in ((0, "neumann"), (np.inf, "dirichlet"), (1e300, "dirichlet")):
        close(dense(qk.Stencil(LINE, 5, boundary=qk.Robin(biot))), dense(qk.Stencil(LINE, 5, boundary=name)))
    with pytest.raises(ValueError, match="must sum to zero"):
        qk.solve(qk.Stencil(LINE, 8, boundary=qk.Robin(0), layers=[1, 2]), 1)


@given(
    st.lists(WALLS, min_size=2, max_size=2),
    LAYERS,
    st.sampled_from([0.0, 0.3, -0.05]),
    st.sampled_from([0, 5]),
)
def test_the_bounds_hold_the_singular_values(walls, layers, shift, times):
    A = stencil(
        PLANE + np.diag([0, shift, 0]) + [[0, -0.2, 0], [0, 0.2, 0], [0, 0, 0]], (8, 3), walls, layers
    )
    A = qk.evolution(A, 0, duration=2, times=times)[0] if times else A
    values = np.linalg.svd(dense(A), compute_uv=False)
    assert least_bound(A) <= values[-1] + 1e-12 and values[0] <= largest_bound(A)


def test_the_lower_bound_is_near_for_heat():
    rod = qk.Stencil(LINE, 16, layers=[1, 10], boundary=qk.Robin(2))
    for A in (rod, -rod, qk.evolution(rod, 0, duration=9, times=8)[0]):
        assert least_bound(A) > 0.6 * np.linalg.svd(dense(A), compute_uv=False)[-1]


def test_multiples_and_sums_are_stencils():
    walls = [("neumann", qk.Robin(2))]
    first = qk.Stencil(LINE, 8, boundary=walls, layers=[1, 10])
    second = qk.Stencil([1, 0, -3, 2j, 1], 8, boundary=walls, layers=[1, 2, 3, 4])
    one = qk.Stencil([1], 8)
    total = sum([np.float64(2.5) * first, -second / 4, one * 1j]) - first
    assert isinstance(total, qk.Stencil) and total.boundary == first.boundary
    close(dense(total), 1.5 * dense(first) - dense(second) / 4 + 1j * np.eye(8))
    plain = 0.1 * qk.Stencil(LINE, 8) + one
    close(plain.weights, [-0.1, 1.2, -0.1])
    assert len(jax.tree.leaves(plain)) == 1
    gradient = jax.grad(lambda factor: ((factor * first + one) @ jnp.arange(8.0)).sum())(2.0)
    assert gradient == pytest.approx((dense(first) @ np.arange(8.0)).sum(), rel=1e-5)


def test_a_huge_grid_keeps_the_small_terms():
    side = 2**40
    wind = 0.1 * side * qk.Stencil([-1, 1, 0], side)
    A = 0.3 * (float(side) ** 2 * qk.Stencil(LINE, side) + wind + qk.Stencil([7], side))
    assert abs(A.weights.sum() - 2.1) > 1
    close(differences(A)[0, :2] / [2.1, float(Fraction(0.3) * Fraction(0.1) * side)], 1, 1e-7)
    stiff = qk.Stencil(1e30 * LINE, 8, boundary="neumann")
    close(qk.evolution(stiff, 0, duration=1, times=2)[0] @ np.ones(16), np.repeat([1, 0], 8))


def test_jax_sees_the_layers_and_the_biot_numbers():
    A = qk.Stencil(LINE, 4, boundary=[("dirichlet", qk.Robin(5))], layers=[1, 3])
    gradient = jax.grad(lambda own: (own @ jnp.ones(4)).sum())(A)  # k₀ + k₁·biot/(5 + biot)
    close(gradient.layers, [1, 0.5], 1e-6)
    close(gradient.boundary[0][1].biot, 3 * 5 / 100, 1e-6)
    assert "layers=array([1., 3.])" in repr(A) and "Robin(biot=5.0)" in repr(A)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qk.Stencil(LINE, 8, layers=[1, 2, 3]), "3 entries, but their count must be a power of two"),
        (lambda: qk.Stencil(LINE, 8, layers=[]), "0 entries"),
        (lambda: qk.Stencil(LINE, 2, layers=[1] * 4), "exceeds the 2 points"),
        (
            lambda: qk.Stencil(LINE, 8, layers=[1, 0]),
            r"layers\[1\] is 0, but a conductivity must be positive",
        ),
        (lambda: qk.Stencil(LINE, 8, layers=[1, np.nan]), r"layers\[1\] is nan"),
        (lambda: qk.Stencil(LINE, 8, layers=[1, 1j]), "real conductivities"),
        (lambda: qk.Stencil(LINE, 8, layers=2), "flat list"),
        (lambda: qk.Robin(-1), "biot must be zero or positive"),
        (lambda: qk.Robin(np.nan), "biot must be zero or positive"),
        (lambda: qk.Robin("2"), "biot must be one real number"),
        (lambda: qk.Stencil(LINE, 8, boundary="robin"), r"or Robin\(biot\)"),
        (lambda: qk.Stencil(LINE, 8) + qk.Stencil(LINE, 9), "only on one grid"),
        (lambda: qk.Stencil(LINE, 8) + qk.Stencil(LINE, 8, periodic=True), "the same boundary"),
        (lambda: qk.Stencil(LINE, 8) + 1, r"Stencil\(\[1\], \(8,\)\)"),
        (lambda: qk.Stencil(LINE, 8) * np.ones(8), "write A @ x"),
        (lambda: 1e300 * qk.Stencil(1e300 * LINE, 8), "too large for a double"),
        (
            lambda: qk.encode(qk.Stencil(LINE, 2**40, layers=[1, 2] * 16), 1, method="auto"),
            "more than 16 layers",
        ),
        (
            lambda: qk.encode(
                qk.Stencil(np.outer(LINE, LINE), (2**20,) * 2, layers=[1, 2]), 1, method="auto"
            ),
            "diagonal neighbours",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
