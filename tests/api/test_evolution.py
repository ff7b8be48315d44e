"""A whole interval as one system, through every entry point, against plain time stepping."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from reference import close, relative_error, stencil_by_loop, stepped

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates import trains
from qkaczmarz_pl._problem.source import written_out
from qkaczmarz_pl._steps.sources.field import Field

LINE, PLANE = np.array([-1.0, 2, -1]), np.array([[0.0, -1, 0], [-1, 4, -1], [0, -1, 0]])
ROD = qk.Stencil(LINE, 8)


def wall(side=8, layers=(1.0, 4.0), biot=2.0, weights=LINE):
    return (side + 1) ** 2 * qk.Stencil(
        weights, side, layers=layers, boundary=[("dirichlet", qk.Robin(biot))]
    )


@pytest.mark.parametrize("kind", ["number", "array", "source"])
@pytest.mark.parametrize("grid", [(8,), (4, 2)])
def test_a_stencil_gives_backward_euler(grid, kind):
    weights, walls = [np.array([-1, 2.2, -0.9]), PLANE][len(grid) - 1], [("dirichlet", 2.0)] * len(grid)
    L = qk.Stencil(weights, grid, layers=[1, 4], boundary=[("dirichlet", qk.Robin(2))] * len(grid))
    matrix, added = stencil_by_loop(weights, grid, walls, [1, 4], {(0, 1): 3.0})
    first = np.repeat(np.arange(1, grid[0] + 1) / (grid[0] + 1), 8 // grid[0])
    unit = np.eye(8)[0]
    origin = (0,) * len(grid)
    start, source, (start_values, source_values) = {
        "number": (2, -1, (2, -1)),
        "array": (first.reshape(grid), first**2, (first, first**2)),
        "source": (
            qk.Source(lambda x, *_: x, points={origin: 5}),
            qk.Source(lambda x, *_: x**2, points={origin: 7}, walls={(0, 1): 3}),
            (first + 5 * unit, first**2 + 7 * unit + added),
        ),
    }[kind]
    A, b = qk.evolution(L, start, duration=0.6, times=4, source=source)
    assert isinstance(A, qk.Stencil) and isinstance(b, qk.Source) and A.grid == (4, *grid)
    entries = written_out(b, A)
    close(A @ stepped(matrix, start_values, 0.6, 4, source_values), entries)
    close(trains.written_out(Field(b, A).train), entries, 1e-4)


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "cube"])
def test_any_other_operator_gives_a_sparse_system(kind):
    hamiltonian = qml.X(0) @ qml.X(1) + 0.5 * qml.Z(1) @ qml.Y(2)
    matrix = (
        1j * qml.matrix(hamiltonian) if kind == "operator" else np.cos(np.arange(64.0) ** 2).reshape(8, 8)
    )
    cube = qk.problems.poisson((2, 2, 2)).A
    matrix = cube.tocsr().toarray() if kind == "cube" else matrix
    L = {
        "dense": matrix,
        "sparse": scipy.sparse.coo_array(matrix),
        "operator": 1j * hamiltonian,
        "cube": cube,
    }
    starts = {"operator": qml.BasisState([0, 0, 1], range(3)), "cube": qk.Source(points={(0, 0, 1): 1})}
    A, b = qk.evolution(L[kind], starts.get(kind, np.eye(8)[1]), duration=0.3, times=3, source=2)
    assert scipy.sparse.issparse(A)
    close(np.linalg.solve(A.toarray(), b), stepped(matrix, np.eye(8)[1], 0.3, 3, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"duration": [1, 2]}, "duration must be one real number"),
        ({"times": 0}, "times must be at least 1"),
        ({"times": 2.5}, "times must be an integer"),
        ({"start": np.ones(7)}, r"start has shape \(7,\), but L acts on 8 unknowns"),
        ({"start": np.ones((4, 8)), "L": np.eye(8)}, r"start has shape \(4, 8\)"),
        ({"source": np.ones(3)}, "source has shape"),
        ({"start": np.sin}, r"Pass Source\(start\)"),
        ({"start": qk.Source(walls={(0, 0): 1})}, "start has walls"),
        ({"start": qk.Source(points={8: 1})}, "off the grid"),
        ({"start": qk.Source(1), "L": np.eye(8)}, "needs a grid"),
        ({"L": np.ones((2, 3))}, "L must be square"),
        ({"L": np.eye(8), "times": 2**40}, "too large"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qk.evolution(**{"L": ROD, "start": 1, "duration": 1, "times": 4} | arguments)


def test_b_belongs_to_its_grid():
    with pytest.raises(ValueError, match="the A and the b of one call"):
        qk.solve(ROD, qk.evolution(ROD, 1, duration=1, times=4)[1])


@pytest.mark.slow
def test_every_entry_point():
    A, b = qk.evolution(wall(16), np.ones(16), duration=0.1, times=8, source=qk.Source(walls={(0, 1): 3}))
    matrix, added = stencil_by_loop(289 * LINE, (16,), [("dirichlet", 2.0)], [1, 4], {(0, 1): 3})
    x = stepped(matrix, 1, 0.1, 8, added)
    window = qk.Source(lambda t, y: (t > 0.5) * (y < 0.5))
    total = x.reshape(8, 16)[4:, :8].sum()
    solution = qk.solve(A, b)
    assert solution.converged and solution.certified and relative_error(solution.x, x) < 1e-7
    solver = pickle.loads(pickle.dumps(qk.Solver(A, tol=1e-4)))
    assert relative_error(solver.solve(b).x, x) < 1e-4 and "in a window" in repr(solver)
    encoding = solver.encode(b)
    assert encoding.alpha == pytest.approx(np.linalg.norm(x), rel=1e-3)
    assert pickle.loads(pickle.dumps(encoding)).resources() == encoding.resources()
    assert qk.overlap(A, b, window).value == pytest.approx(total, rel=1e-6)
    assert abs(qk.overlap(A, b, window, error=0.2, tol=1e-3).value - total) < 0.2
    measured = solver.overlap(b, window, shots=10**5)
    assert abs(measured.value - total) < 4 * measured.stderr
    assert qk.expval(A, b, qml.Z(0)).value == pytest.approx(np.repeat([1, -1], 64) @ x**2, rel=1e-6)
    for options in ({"order": "blocks"}, {"order": "cyclic", "method": "accelerated"}):
        assert relative_error(qk.solve(A, b, tol=1e-5, **options).x, x) < 1e-4
    hadamards = qk.algebra.from_circuit([qml.H(k) for k in range(7)], num_wires=7)
    called = qk.solve(A, hadamards, method="accelerated", tol=1e-4)
    assert relative_error(A @ called.x, np.full(128, 128**-0.5)) < 1e-2 and called.converged


@pytest.mark.slow
@pytest.mark.parametrize(("times", "side"), [(1, 16), (12, 10), (128, 128)])
def test_any_number_of_times(times, side):
    L = wall(side)
    solution = qk.solve(*qk.evolution(L, 1, duration=0.1, times=times))
    assert solution.converged and solution.certified
    assert relative_error(solution.x, stepped(L.tocsr(), 1, 0.1, times)) < 1e-7


VALUES = {
    "layers": np.array([1.0, 4.0]),
    "biot": 2.0,
    "duration": 0.2,
    "weights": np.array([-1.1, 2.15, -1]),
    "start": np.cos(np.arange(8.0)),
}
PROBE = np.sin(np.arange(32.0))


def system_of(values):
    L = wall(8, values["layers"], values["biot"], values["weights"])
    source = qk.Source(walls={(0, 0): 1, (0, 1): 3})
    return qk.evolution(L, values["start"], duration=values["duration"], times=4, source=source)


def by_differences(names=VALUES):
    def number(values):
        walls = [("dirichlet", values["biot"])]
        L, added = stencil_by_loop(
            81 * values["weights"], (8,), walls, values["layers"], {(0, 0): 1, (0, 1): 3}
        )
        return PROBE @ stepped(L, values["start"], values["duration"], 4, added)

    def slope(name, unit):
        above, below = (number(VALUES | {name: VALUES[name] + step * unit}) for step in (1e-6, -1e-6))
        return (above - below) / 2e-6

    units = {name: np.eye(np.size(VALUES[name])).reshape(-1, *np.shape(VALUES[name])) for name in names}
    return {name: np.array([slope(name, unit) for unit in own]) for name, own in units.items()}


@pytest.mark.slow
@pytest.mark.parametrize("way", ["solve", "Solver under jit", "forward", "overlap"])
def test_gradients_in_every_value(x64, way):
    solver = qk.Solver(system_of(VALUES)[0], tol=1e-10)

    def number(values):
        A, b = system_of(values)
        if way == "overlap":
            return qk.overlap(A, b, PROBE, tol=1e-10).value
        return PROBE @ (solver.solve(b, A=A) if "Solver" in way else qk.solve(A, b, tol=1e-10)).x

    names = ["layers", "biot"] if way == "forward" else list(VALUES)
    gradient = (jax.jacfwd if way == "forward" else jax.grad)(lambda own: number(VALUES | own))
    found = (jax.jit(gradient) if "jit" in way else gradient)({name: VALUES[name] for name in names})
    for name, expected in by_differences(names).items():
        assert relative_error(np.ravel(found[name]), expected) < 1e-5, name


@pytest.mark.slow
def test_gradients_in_32_bits_and_of_a_measured_number():
    expected = by_differences(["biot"])["biot"][0]

    def number(biot):
        return qk.overlap(*system_of(VALUES | {"biot": biot}), PROBE).value

    assert jax.grad(number)(2.0) == pytest.approx(expected, rel=2e-3)

    def total(biot, **options):
        return qk.overlap(qk.Stencil(LINE, 2, boundary=qk.Robin(biot)), 1, 1, **options).value  # 2 + 6/biot

    assert jax.grad(total)(2.0, error=1e-2) == pytest.approx(-1.5, abs=2e-2)


@pytest.mark.slow
def test_a_second_derivative_in_a_layer(x64):
    def heat(k):
        return qk.solve(qk.Stencil(LINE, 8, layers=jnp.array([1, k])), 1, tol=1e-11).x.sum()

    exact = [
        np.linalg.solve(stencil_by_loop(LINE, (8,), [["dirichlet"] * 2], [1, k])[0], np.ones(8)).sum()
        for k in (0.999, 1, 1.001)
    ]
    assert jax.hessian(heat)(1.0) == pytest.approx(np.diff(exact, 2)[0] * 1e6, rel=1e-4)


@pytest.mark.slow
def test_gradients_through_a_sparse_system(x64):
    def system(strength, duration):
        L = 1j * qml.dot([strength, 0.5], [qml.X(0), qml.Z(0) @ qml.Z(1)])
        return qk.evolution(L, np.eye(4)[0], duration=duration, times=3)

    def exact(strength, duration):
        A, b = system(strength, duration)
        return np.linalg.solve(A.toarray(), b)[-4].real

    found = jax.grad(lambda *values: qk.solve(*system(*values)).x[-4].real, (0, 1))(0.7, 0.9)
    expected = (
        exact(0.7 + 1e-6, 0.9) - exact(0.7 - 1e-6, 0.9),
        exact(0.7, 0.9 + 1e-6) - exact(0.7, 0.9 - 1e-6),
    )
    close(np.array(found), np.array(expected) / 2e-6, 1e-6)
