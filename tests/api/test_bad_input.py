"""Bad input gets an error that names the cause, before anything is compiled."""

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse

import qkaczmarz_pl as qk

pytestmark = pytest.mark.quick
GOOD = {"A": [[2, 1], [1, 3]], "b": [3, 5]}

COMMON = [
    ({"A": [[2, np.nan], [1, 3]]}, r"A\[0, 1\] is nan"),
    ({"A": scipy.sparse.csr_array([[2, 0], [np.inf, 3]])}, r"A\[1, 0\] is inf"),
    ({"b": [3, np.inf]}, r"b\[1\] is inf"),
    ({"x0": [np.nan, 0]}, r"x0\[0\] is nan"),
    ({"b": [1, 2, 3]}, r"shape \(3,\), but A has 2 rows"),
    ({"b": np.ones((2, 2, 2))}, r"shape \(2, 2, 2\), but A has 2 rows"),
    ({"x0": [1]}, "A has 2 columns"),
    ({"A": [1, 2]}, "must be a matrix"),
    ({"A": []}, "empty"),
    ({"A": np.zeros((2, 0))}, "empty"),
    ({"A": [[1, 2], [3]]}, "ragged"),
    ({"A": [["1", "2"], ["3", "4"]]}, "holds text"),
    ({"A": None}, "must hold numbers"),
    ({"b": [1, None]}, "must hold numbers"),
    ({"b": [1, 10**400]}, "too large for a double"),
    ({"b": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
    ({"relaxation": 0}, "between 0 and 2"),
    ({"relaxation": [1, 2.0]}, "between 0 and 2.* not 2.0"),
    ({"relaxation": np.nan}, "relaxation is nan"),
    ({"relaxation": 1j}, "real number"),
    ({"relaxation": [1, 1], "steps": 3}, "length 2, but there are 3 steps"),
    ({"order": [0, 4]}, "row index 4, out of range"),
    ({"order": [-1]}, "row index -1, out of range"),
    ({"order": [0.5]}, "integer row indices"),
    ({"order": "best"}, "'shuffled', 'cyclic', 'uniform', 'random'"),
    ({"steps": -1}, "at least 0"),
    ({"steps": 2.5}, "must be an integer"),
    ({"steps": 10**12}, "past the limit"),
    ({"seed": None}, "seed must be an integer"),
    ({"A": np.broadcast_to(1.0, (10**6, 10**6))}, "too large"),
    ({"A": scipy.sparse.coo_array((2**40, 2))}, "too large"),
]
QUANTUM = [
    ({"method": "hhl"}, "'linear', 'projective', 'recursive'"),
    ({"prep": "qram"}, "'tree', 'mottonen', 'sparse', 'sparse-log-depth', 'auto'"),
    ({"tau": 1.0, "method": "linear"}, "belongs to method='projective'"),
    ({"tau": -1.0, "method": "projective"}, "tau must be positive"),
    ({"tau": 1e200, "method": "projective"}, "far from the norm of x"),
    ({"amplify": True}, "step 5"),
]
RUNNING = [
    ({"tol": 0}, "tol must be positive"),
    ({"tol": "small"}, "tol must be one real number"),
    ({"max_steps": 0}, "at least 1"),
    ({"steps": 10, "max_steps": 5}, "only one of the two"),
    ({"device": "quantum.cloud"}, "Unknown device.*'default.qubit'"),
    ({"device": "quantum.cloud", "shots": 10}, "Unknown device"),
    ({"device": 3}, "PennyLane device or its name"),
    ({"device": qml.device("default.qubit", wires=2)}, "wires, but the default.qubit device has 2"),
    ({"shots": 0}, "shots must be at least 1"),
    ({"shots": -5}, "shots must be at least 1"),
    ({"shots": 1.5}, "shots must be an integer"),
    ({"noise_model": qml.NoiseModel({})}, "default.mixed"),
    ({"progress": "yes"}, "progress must be"),
    ({"A": scipy.sparse.coo_array(([1, 1], ([0, 1], [0, 5])), (2, 2**40))}, "qubits|too large"),
]
CASES = [(solver, case) for solver in (qk.solve, qk.lstsq) for case in COMMON + QUANTUM + RUNNING]
CASES += [(qk.encode, case) for case in COMMON + QUANTUM] + [(qk.classical_kaczmarz, case) for case in COMMON]
CASES += [
    (qk.solve, ({"A": [[0, 0], [1, 3]]}, r"Row 0 of A is zero but b\[0\] is 3")),
    (qk.solve, ({"A": [[1e-200, 0], [0, 1]], "b": [1e200, 1]}, "does not fit a double")),
    (qk.solve, ({"A": [[1e200, 0], [0, 1e200]], "b": [1e-200, 0]}, "does not fit a double")),
    (qk.solve, ({"order": [0, 2]}, "row index 2, out of range")),
    (qk.lstsq, ({"order": [0, 1]}, "augmented system")),
    (qk.lstsq, ({"damp": -1}, "damp must be zero or positive")),
    (qk.qsvt_solve, ({"A": np.diag([1, 1e-6])}, "degree")),
    (qk.qsvt_solve, ({"A": np.eye(2000), "b": np.ones(2000)}, "limit")),
]


@pytest.mark.parametrize(("solver", "case"), CASES, ids=[f"{s.__name__}-{c[1]}" for s, c in CASES])
def test_refusal(solver, case, compilations):
    changes, message = case
    with pytest.raises((ValueError, TypeError), match=message):
        solver(**{**GOOD, **changes})
    assert not compilations
