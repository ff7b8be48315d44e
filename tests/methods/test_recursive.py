"""The paper's recursion gives the classical iterates."""

import jax
import numpy as np
import pytest
from hypothesis import given
from reference import DEVICES, assert_counts, close, column_of, kaczmarz, runs, system

import qkaczmarz_pl as qk


@given(runs(max_columns=4, max_steps=2))
@pytest.mark.slow
def test_short_recursions_as_gates(run):
    A, b, options = run
    expected, encoding = kaczmarz(A, b, **options), qk.encode(A, b, method="recursive", **options)
    close(column_of(encoding, decomposed=True), expected)
    close(qk.solve(A, b, method="recursive", **options).x, expected)
    assert_counts(encoding)


@pytest.mark.parametrize("start", [None, 5.0])
@pytest.mark.parametrize(("m", "steps"), [(2, 6), (4, 4)])
def test_longest_recursions_on_lightning(m, steps, start):
    A, b = system(3, m)
    x0 = None if start is None else np.linspace(-start, 1, m)
    solution = qk.solve(
        A, 4 * b, method="recursive", steps=steps, x0=x0, relaxation=1.2, device="lightning.qubit"
    )
    assert np.linalg.norm(solution.x) > 1
    close(solution.x, kaczmarz(A, 4 * b, solution.rows, 1.2, x0))


def test_alpha_and_wires_follow_the_recurrence():
    A, b = system(3, 2)
    order, alpha = [0, 1, 2, 0, 1, 2], 5.0
    for j in order:
        alpha += 0.7 * (abs(b[j]) / np.linalg.norm(A[j]) + alpha)
    encoding = qk.encode(A, b, method="recursive", order=order, relaxation=0.7, x0=[3, 4])
    assert encoding.alpha == pytest.approx(alpha, rel=1e-13)
    assert (encoding.num_wires, encoding.resources().row_preparations) == (19, 2 * (2**6 - 1))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("x0", [None, [2.0, -3.0]])
def test_under_jit_with_a_traced_relaxation(x64, device, x0):
    A, b = system(3, 2)
    options = {"order": [0, 2, 1], "x0": x0}
    solve = jax.jit(lambda r: qk.solve(A, b, method="recursive", relaxation=r, device=device, **options))
    for relaxation in (0.6, 1.0):
        close(solve(relaxation).x, kaczmarz(A, b, relaxation=relaxation, **options))
    assert np.isnan(solve(2.5).x).all()


@pytest.mark.parametrize("x0", [None, [0.5, -1.0]])
@pytest.mark.parametrize("error", [1e-3, 1e-6])
@pytest.mark.slow
def test_step_five(x0, error):
    A, b = [[2, 1], [1, 3]], [3, 5]
    options = {"method": "recursive", "order": [0, 1], "x0": x0, "device": "lightning.qubit"}
    plain, amplified = qk.solve(A, b, **options), qk.solve(A, b, amplify=error, **options)
    expected = kaczmarz(A, b, [0, 1], x0=x0)
    assert 1e-13 < np.linalg.norm(amplified.x - expected) / np.linalg.norm(expected) <= error
    assert amplified.success_probability > 1.5 * plain.success_probability


def test_step_five_is_counted():
    encoding = qk.encode([[2, 1], [1, 3]], [3, 5], method="recursive", order=[0, 1], amplify=1e-2)
    assert_counts(encoding)
    assert (
        np.linalg.norm(column_of(encoding, decomposed=True) - kaczmarz([[2, 1], [1, 3]], [3, 5], [0, 1]))
        <= encoding.error
    )


def test_long_recursions_are_counted_but_refused():
    A, b = system(3, 2)
    encoding = qk.encode(A, b, method="recursive", steps=100, x0=[1, 0])
    assert encoding.resources().qubits == 301 and encoding.resources().cnots > 2**100
    actions = [
        lambda steps=steps: qk.solve(A, b, method="recursive", steps=steps)
        for steps in (None, 12, 100, 10**5)
    ]
    for action in [*actions, encoding.op, encoding.to_openqasm]:
        with pytest.raises(ValueError, match=r'qubits and .* gates.*method="linear"'):
            action()
