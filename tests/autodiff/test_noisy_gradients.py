"""Gradients in λ, and tuning, under a noise model."""

import jax
import numpy as np
import pennylane as qml
import pytest

import qkaczmarz_pl as qk

pytestmark = pytest.mark.usefixtures("x64")

A, B = np.array([[2.0, 1], [1, 3]]), np.array([3.0, 5])
MODEL = qml.NoiseModel(
    {qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.DepolarizingChannel(0.02, op.wires[1])}
)
NOISY = {"device": "default.mixed", "noise_model": MODEL, "order": "cyclic"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "at"),
    [
        ({"method": "linear", "steps": 2}, 1.0),
        ({"method": "projective", "steps": 2, "x0": [1.0, 0]}, 1.3),
        ({"method": "accelerated", "steps": 4}, 0.9),
    ],
)
def test_the_gradient_is_that_of_the_noisy_circuit(options, at):
    def loss(relaxation, **noise):
        solution = qk.solve(A, B, relaxation=relaxation, **options, **noise)
        return solution.x[0] + solution.success_probability

    value, slope = jax.jit(jax.value_and_grad(lambda relaxation: loss(relaxation, **NOISY)))(at)
    assert value == pytest.approx(loss(at, **NOISY), abs=1e-9)
    assert slope == pytest.approx((loss(at + 1e-5, **NOISY) - loss(at - 1e-5, **NOISY)) / 2e-5, abs=1e-6)
    assert abs(slope - jax.grad(lambda relaxation: loss(relaxation, order="cyclic"))(at)) > 1e-3


@pytest.mark.slow
def test_tuning_lowers_the_noisy_residual_below_that_of_the_noiseless_choice():
    run = {"steps": 3, "order": "cyclic", "per_step": False, "iterations": 40}
    noisy = qk.tune_relaxation(A, B, noise_model=MODEL, **run)
    noiseless = qk.tune_relaxation(A, B, **run)
    ours, other, plain = (
        qk.solve(A, B, steps=3, relaxation=value, **NOISY).residual
        for value in (noisy.relaxation, noiseless.relaxation, 1.0)
    )
    assert (noisy.losses[0], noisy.losses[-1]) == pytest.approx((plain, ours)) and ours < min(other, plain)


def test_what_cannot_be_differentiated_is_refused():
    for options in ({"shots": 100}, {"method": "recursive"}):
        with pytest.raises(TypeError, match="but for its relaxation"):
            jax.grad(
                lambda value, more=options: qk.solve(A, B, steps=1, relaxation=value, **NOISY, **more).x[0]
            )(1.0)
    with pytest.raises(ValueError, match="under noise needs steps"):
        qk.tune_relaxation(A, B, method="accelerated", noise_model=MODEL)
