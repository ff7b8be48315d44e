"""The peers that the comparison counts are circuits that work."""

from unittest import mock

import numpy as np
import peers
import pytest
from reference import assert_counts, close, column_of, system

import qkaczmarz_pl as qk

LINE = qk.Stencil([-0.2, 1, -0.4], 4).tocsr().toarray()


def in_turn_only(A):
    with mock.patch.object(peers, "MAX_DENSE_WIRES", 0):
        return peers.by_rows(A)


CASES = {
    "svd": (system(3, 2), lambda A, b, x: peers.reflection(peers.by_svd(A), A, b, x, 1e-2)),
    "rows": (system(2, 3), lambda A, b, x: peers.reflection(peers.by_rows(A), A, b, x, 1e-2)),
    "sparse rows": (
        (np.diag([3.0, -1, 2, 5, -4, 1, 2]) + np.eye(7, k=6), np.arange(7.0)),
        lambda A, b, x: peers.reflection_on_rows(A, b, x, 1e-2),
    ),
    "rows in turn": (
        (np.diag([3.0, -1, 2, 5, -4]) + np.eye(5, k=3), np.arange(5.0)),
        lambda A, b, x: peers.reflection(in_turn_only(A), A, b, x, 1e-2),
    ),
    "shifts": (
        (LINE, np.ones(4)),
        lambda A, b, x: peers.reflection(peers.by_shifts([-0.2, 1, -0.4], 4), A, b, x, 1e-2),
    ),
    "hhl": ((LINE, np.arange(4.0)), lambda A, b, x: peers.hhl(A, b, x, 1e-2)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_peer_gives_x_with_its_stated_success_and_cost(name):
    (A, b), make = CASES[name]
    x = np.linalg.lstsq(A, b)[0]
    encoding, success = make(A, b, x)
    column = column_of(encoding, decomposed=True)[: len(x)]
    close(np.linalg.norm(column) ** 2, success)
    assert np.linalg.norm(column / success**0.5 - x / np.linalg.norm(x)) <= 1e-2
    assert_counts(encoding)
