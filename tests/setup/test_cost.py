"""CNOTs/√(success probability) against QSVT inversion with a stock synthesis of a dense block encoding."""

import numpy as np
import pytest

import qkaczmarz_pl as qk


@pytest.mark.parametrize(("shape", "stock", "factor"), [((16, 8), 186_000, 3), ((128, 64), 10_900_000, 8)])
def test_projective_beats_stock_inversion_on_gaussian_systems(shape, stock, factor):
    A = np.random.default_rng(0).standard_normal(shape)
    x = np.random.default_rng(1).standard_normal(shape[1])
    solution = qk.solve(A, A @ x, method="projective", tol=2e-4)
    assert np.linalg.norm(solution.x / np.linalg.norm(solution.x) - x / np.linalg.norm(x)) <= 1e-3
    cnots = qk.encode(A, A @ x, method="projective", steps=solution.steps).resources().cnots
    assert cnots / solution.success_probability**0.5 <= stock / factor
