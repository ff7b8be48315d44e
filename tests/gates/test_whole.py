"""A circuit under a gradient outside jit runs as one loop, and gives what its gates give."""

import jax
import numpy as np
import pennylane as qml
import pytest
from reference import close

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates import gate_list
from qkaczmarz_pl._gates.whole import Whole

A, B = np.array([[2.0, 1, 0, -1], [1, 3, 1, 0], [0, -1, 2, 1]]), np.array([3.0, 5, 1])
LABELS = ["a", 7, 0, "b", 3, 1]


def batched(op):
    qml.RY(np.array([0.3, 1.1]), LABELS[-1])
    qml.apply(op)


def controlled(op, controls):
    for wire in controls:
        qml.H(wire)
    qml.ctrl(op, controls, [0, 1][: len(controls)])


def there_and_back(op):
    qml.apply(op)
    qml.RY(0.4, LABELS[-1])
    qml.adjoint(op)


USES = {
    "plain": qml.apply,
    "batched": batched,
    "adjoint": there_and_back,
    "one control": lambda op: controlled(op, ["c"]),
    "two controls": lambda op: controlled(op, ["c", "d"]),
}
MARKS = {"plain": pytest.mark.quick}


def loss_of(use=qml.apply, device="default.qubit", A=A, steps=2, diff_method="best", **options):
    def loss(relaxation):
        encoding = qk.encode(A, B, steps=steps, relaxation=relaxation, **options)
        labels = [*range(10, 4 + encoding.num_wires), *LABELS]
        op = encoding.op(labels)

        @qml.qnode(qml.device(device), diff_method=diff_method)
        def circuit():
            use(op)
            return qml.expval(qml.X(LABELS[-1]) + qml.Z(LABELS[-2]))

        return qml.math.sum(circuit())

    return loss


def check(loss, derivative=jax.grad):
    """Plain numbers are not traced, so the differences come from the gates one by one."""
    close(derivative(loss)(1.2), (loss(1.2 + 1e-6) - loss(1.2 - 1e-6)) / 2e-6, 1e-7)


@pytest.mark.parametrize("use", [pytest.param(use, marks=MARKS.get(use, pytest.mark.slow)) for use in USES])
def test_every_use_has_the_right_gradient_and_builds_no_matrix(x64, monkeypatch, use):
    monkeypatch.setattr(Whole, "matrix", lambda *_, **__: pytest.fail("multiplied out"))
    check(loss_of(USES[use]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"A": A + 1j * A[::-1], "method": "projective", "tau": 2.0},
        {"method": "recursive"},
        {"diff_method": "parameter-shift"},
        {"diff_method": "adjoint"},
        {"device": "lightning.qubit"},
    ],
)
def test_other_circuits_and_ways_to_differentiate(x64, options):
    check(loss_of(**options))


@pytest.mark.slow
def test_forward_mode_and_stretches(x64, monkeypatch):
    monkeypatch.setattr(gate_list, "_MAX_SAVED", 0)
    check(loss_of(steps=5))
    check(loss_of(steps=5), jax.jacfwd)


@pytest.mark.slow
def test_few_programs_are_compiled_whatever_the_steps(x64, compilations):
    counts = []
    for steps in (2, 9):
        jax.clear_caches()
        compilations.clear()
        jax.grad(loss_of(steps=steps))(1.2)
        counts.append(len(compilations))
    assert max(counts) < 60  # gate by gate it is 240 for three steps


def test_the_matrix_is_that_of_the_gates(x64):
    def matrix(relaxation):
        return qml.matrix(qk.encode(A, B, steps=1, relaxation=relaxation).op(), wire_order=[4, 1, 0, 3, 2])

    close(jax.jvp(matrix, (1.2,), (1.0,))[0], matrix(1.2), 1e-12)
