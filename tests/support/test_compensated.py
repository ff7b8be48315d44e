"""The compensated residual equals that of rational arithmetic."""

from fractions import Fraction

import numpy as np
import scipy.sparse
from hypothesis import given, strategies as st

from qkaczmarz_pl._support.compensated import Wide, exact_misfit

rational = np.vectorize(Fraction, otypes=[object])


@given(st.integers(1, 6), st.integers(1, 40), st.integers(0, 999))
def test_a_residual_that_cancels_keeps_its_digits(n, m, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, m)) * 10.0 ** rng.integers(-100, 100, (n, 1)) * (rng.random((n, m)) < 0.8)
    x = Wide(rng.standard_normal(m), np.zeros(m)).plus(1e-17 * rng.standard_normal(m))
    b = A @ x.high
    exact = rational(b) - rational(A) @ (rational(x.high) + rational(x.low))
    for turn in (1, 1j):
        found = exact_misfit(scipy.sparse.csr_array(turn * A), x, turn * b)
        np.testing.assert_allclose(found, turn * exact.astype(float), rtol=1e-9)
