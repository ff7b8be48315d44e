"""The pictures show the numbers, and the generated problems are what they claim."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import close

import qkaczmarz_pl as qk


def test_convergence_lies_under_the_bound():
    A, b, _ = qk.problems.gaussian(20, 5)
    ax, solution = Figure().subplots(), qk.solve(A, b, order="random", steps=100)
    assert qk.plotting.convergence(solution, A, ax=ax, order="random") is ax
    (steps, history), (_, bound) = (line.get_data() for line in ax.lines)
    values = np.linalg.svd(A, compute_uv=False)
    close(history, solution.history)
    close(bound, values[0] / values[-1] * (1 - values[-1] ** 2 / (values**2).sum()) ** (steps / 2))
    assert (history <= bound).all()


def test_schedule():
    ax = qk.plotting.schedule(qk.Tuning(np.array([0.5, 1.5]), np.ones(1)))
    close(ax.lines[0].get_ydata(), [0.5, 1.5])
    close(qk.plotting.schedule(1.3, ax=ax).lines[2].get_ydata(), [1.3, 1.3])


@pytest.mark.parametrize(
    "problem",
    [
        qk.problems.tomography(8),
        qk.problems.sparse(40, 9, 3),
        qk.problems.tridiagonal(5),
        qk.problems.gaussian(6, 3),
    ],
)
def test_problems_determine_their_solution(problem):
    close(np.linalg.lstsq(problem.A @ np.eye(len(problem.x)), problem.b)[0], problem.x)
