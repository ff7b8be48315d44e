"""`for_lineax`, against lineax's own direct solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import system

import qkaczmarz_pl as qk

lx = pytest.importorskip("lineax")
pytestmark = pytest.mark.usefixtures("x64")


def assert_same(function, at, ours, theirs):
    def value_and_gradient(solver):
        return jax.tree.leaves(jax.jit(jax.value_and_grad(lambda at: function(at, solver)))(at))

    for found, expected in zip(value_and_gradient(ours), value_and_gradient(theirs), strict=True):
        assert np.allclose(found, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(("shape", "is_complex"), [((3, 3), True), ((4, 2), False), ((2, 3), False)])
@pytest.mark.slow
def test_matrices(shape, is_complex):
    def loss(inputs, solver):
        A, b = inputs
        return jnp.sum(jnp.real((1 + 2j) * lx.linear_solve(lx.MatrixLinearOperator(A), b, solver).value ** 2))

    A = system(*shape, is_complex)[0]
    assert_same(loss, (A, np.cos(np.arange(shape[0])).astype(A.dtype)), qk.for_lineax(), lx.SVD())


@pytest.mark.slow
def test_a_tridiagonal_operator_a_pytree_and_a_singular_matrix():
    def banded(diagonal, solver):
        operator = lx.TridiagonalLinearOperator(diagonal, -jnp.ones(5), -0.5 * jnp.ones(5))
        return jnp.sum(lx.linear_solve(operator, jnp.arange(6.0), solver).value ** 2)

    def nested(weight, solver):
        b = {"a": jnp.ones(2), "c": jnp.array(2.0)}

        def product(x):
            return {"a": weight * x["a"] + x["c"], "c": 3 * x["c"] - x["a"][0]}

        x = lx.linear_solve(lx.FunctionLinearOperator(product, jax.eval_shape(lambda: b)), b, solver).value
        return x["a"][1] * x["c"]

    def singular(column, solver):
        A = jnp.outer(column, column + 1)
        return lx.linear_solve(lx.MatrixLinearOperator(A), jnp.array([1.0, 0]), solver).value[0]

    assert_same(banded, 3 + jnp.sin(jnp.arange(6.0)), qk.for_lineax(), lx.Tridiagonal())
    assert_same(nested, 2.0, qk.for_lineax(), lx.LU())
    assert_same(singular, jnp.array([1.0, 2]), qk.for_lineax(damp=0), lx.SVD())


@pytest.mark.slow
def test_inside_optimistix_and_diffrax():
    optx, diffrax = pytest.importorskip("optimistix"), pytest.importorskip("diffrax")

    def root(weight, solver):
        newton = optx.Newton(rtol=1e-8, atol=1e-8, linear_solver=solver)
        adjoint = optx.ImplicitAdjoint(linear_solver=solver)
        found = optx.root_find(
            lambda y, _: y**3 + weight * y[::-1] - jnp.array([2.0, 3]), newton, jnp.ones(2), adjoint=adjoint
        )
        return found.value[0]

    def decay(solver):
        finder = optx.Newton(rtol=1e-8, atol=1e-8, linear_solver=solver)
        term = diffrax.ODETerm(lambda t, y, _: jnp.array([[-9.0, 1], [1, -2]]) @ y)
        return diffrax.diffeqsolve(term, diffrax.ImplicitEuler(root_finder=finder), 0, 1, 0.5, jnp.ones(2)).ys

    assert_same(root, 0.5, qk.for_lineax(), lx.LU())
    assert np.allclose(decay(qk.for_lineax()), decay(lx.LU()), rtol=1e-6)


@pytest.mark.slow
def test_a_failure_reaches_lineax_and_bad_options_are_refused():
    operator = lx.MatrixLinearOperator(jnp.ones((2, 2)))
    with pytest.warns(qk.ConvergenceWarning, match="inconsistent"):
        found = lx.linear_solve(operator, jnp.array([1.0, 2]), qk.for_lineax(), throw=False)
        assert found.result == lx.RESULTS.singular
    for options, message in (({"damp": 1}, "damp must be 0"), ({"steps": 5}, "Leave out steps")):
        with pytest.raises(ValueError, match=message):
            qk.for_lineax(**options)


@pytest.mark.slow
def test_no_full_rank_is_promised_and_a_sketch_has_a_gradient():
    def dependent(k, solver):
        A = jnp.stack([jnp.ones(3), k * jnp.ones(3)], axis=1)
        return lx.linear_solve(lx.MatrixLinearOperator(A), jnp.ones(3), solver).value[0]

    def tall(A, solver):
        return lx.linear_solve(lx.MatrixLinearOperator(A), jnp.arange(8.0), solver).value[0]

    assert jax.grad(dependent)(2.0, qk.for_lineax()) == pytest.approx(-0.16, abs=1e-6)
    assert_same(tall, system(8, 2)[0], qk.for_lineax(precondition="sketch"), lx.SVD())


def test_options_that_are_not_linear_are_refused():
    for options in ({"bounds": (0, None)}, {"discrepancy": 0.1}):
        with pytest.raises(ValueError, match="linear in b"):
            qk.for_lineax(**options)


def test_running_out_of_steps_is_not_singular():
    operator = lx.MatrixLinearOperator(jnp.array(system(4, 4)[0]))
    with pytest.warns(qk.ConvergenceWarning, match="max_steps"):
        found = lx.linear_solve(operator, jnp.ones(4), qk.for_lineax(max_steps=8), throw=False)
        assert found.result == lx.RESULTS.max_steps_reached


def test_solvers_compare_by_their_options():
    def make(scale):
        return qk.for_lineax(tol=1e-6, precondition=scale * np.eye(2), relaxation=1.2)

    assert make(1) == make(1) != make(2) and hash(make(1)) == hash(make(1))
    assert qk.for_lineax() == qk.for_lineax() != qk.for_lineax(seed=1)
