"""Short circuits under noise, T counts, and amplitude estimation."""

import json
import pickle
from collections import Counter

import numpy as np
import pennylane as qml
import pytest
from qiskit import synthesis
from reference import close, gates_of, relative_error, state_of, system

import qkaczmarz_pl as qk
from qkaczmarz_pl._cli.main import main
from qkaczmarz_pl._encoding.block_encoding import node_of
from qkaczmarz_pl._running import readout
from qkaczmarz_pl._running.amplitude import grover


def tridiagonal(size):
    return qk.problems.tridiagonal(size, 1, -1 / 3)


def depolarising(chance):
    """On both wires of a CNOT: each of the 15 Pauli errors has a fifteenth of that chance."""
    paulis = [np.eye(2), *(gate.compute_matrix() for gate in (qml.X, qml.Y, qml.Z))]
    kraus = [np.kron(a, b) * (chance / 15) ** 0.5 for a in paulis for b in paulis]
    kraus[0] = np.eye(4) * (1 - chance) ** 0.5
    return qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.QubitChannel(kraus, op.wires)})


class Counting(qml.devices.Device):
    """It takes CNOTs and one-qubit gates, gives only counts, and may break down."""

    def __init__(self, wires=None, lasts=np.inf):
        super().__init__(wires=wires)
        self.cnots, self.total, self._lasts = [], 0, lasts

    def execute(self, circuits, execution_config=None):
        if len(self.cnots) >= self._lasts:
            raise ConnectionError("The link is down.")
        for tape in circuits:
            names = Counter(gate.name for gate in tape.operations)
            assert tape.shots and set(names) <= {"CNOT", "RY", "RZ", "PhaseShift", "Hadamard", "PauliX"}
            self.cnots.append(names["CNOT"])
            self.total += tape.shots.total_shots
        return qml.execute(circuits, qml.device("lightning.qubit", wires=self.wires, seed=len(self.cnots)))


@pytest.mark.parametrize("max_cnots", [70, pytest.param(32, marks=pytest.mark.slow)])
def test_no_circuit_is_larger_than_asked(max_cnots, capsys):
    (A, b, x), device = tridiagonal(4), Counting(7)
    solution = qk.solve(A, b, max_cnots=max_cnots, shots=10**4, tol=1e-3, device=device, progress=True)
    assert (
        solution.converged and relative_error(solution.x, x) < 1e-3 and "Refining" in capsys.readouterr().err
    )
    assert max_cnots / 2 < max(device.cnots) <= max_cnots and solution.shots == device.total
    assert (
        solution.rounds == len(solution.encodings()) > 3 and (abs(solution.x - x) < 3 * solution.stderr).all()
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", [qk.solve, qk.lstsq])
def test_short_rounds_from_amplitudes_decode_to_x(solver):
    A, b = system(3, 2, True)
    solution = solver(A, b, method="auto", max_cnots=400, tol=1e-6)
    assert solution.converged and all(own.resources().cnots <= 400 for own in solution.encodings())
    close(solution.x, np.linalg.lstsq(A, b)[0], 1e-4)
    close(
        solution.decode([state_of([own.op()], own.num_wires) for own in solution.encodings()]),
        solution.x,
        1e-9,
    )


@pytest.mark.slow
def test_size_8_under_depolarising_noise_and_under_pure_noise(monkeypatch):
    (A, b, x), options = (
        tridiagonal(8),
        {"max_cnots": 250, "shots": 10**4, "tol": 1e-4, "device": "default.mixed"},
    )
    solution = qk.solve(A, b, noise_model=depolarising(2e-3), **options)
    assert solution.converged and relative_error(solution.x, x) < 1e-4
    rng, real = np.random.default_rng(0), readout.probabilities

    def uniform(circuits, wires, device, shots, *noise):
        counts = rng.multinomial(shots or 1, np.full(2**wires, 0.5**wires), len(circuits))
        return counts / shots if device.name == "default.mixed" else real(circuits, wires, device, shots)

    monkeypatch.setattr(readout, "probabilities", uniform)
    with pytest.warns(qk.ConvergenceWarning, match="Noise stops the residual"):
        assert qk.solve(A, b, **options).rounds <= 24
    monkeypatch.setattr("qkaczmarz_pl._rounds.short_rounds.ShortRounds._has_stalled", lambda _: False)
    monkeypatch.setattr("qkaczmarz_pl._rounds.short_rounds.ShortRounds._rounds_needed", 0)
    monkeypatch.setattr("qkaczmarz_pl._rounds.short_rounds.ShortRounds.max_rounds", max(60, solution.rounds))
    with pytest.warns(qk.ConvergenceWarning):
        assert relative_error(qk.solve(A, b, **options).x, x) > 1e-2


def test_a_device_that_fails_leaves_the_x_so_far():
    (A, b, x), options = tridiagonal(4), {"max_cnots": 70, "shots": 10**4, "tol": 1e-3}
    with pytest.raises(ConnectionError, match="pass this error's x as x0") as caught:
        qk.solve(A, b, device=Counting(7, lasts=4), **options)
    assert relative_error(caught.value.x, x) < 0.5
    assert qk.solve(A, b, x0=caught.value.x, **options).rounds < qk.solve(A, b, **options).rounds


def test_the_least_max_cnots_is_named_and_will_do():
    A, b, _ = tridiagonal(2)
    with pytest.raises(ValueError, match="The least that would do is") as caught:
        qk.solve(A, b, max_cnots=1)
    least = int(str(caught.value).split()[-1].rstrip("."))
    assert qk.solve(A, b, max_cnots=least, tol=1e-3).converged
    with pytest.raises(ValueError, match="less than one step"):
        qk.solve(A, b, max_cnots=least - 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A, b: qk.solve(A, b, max_cnots=99, method="linear"), "belongs to method='auto'"),
        (lambda A, b: qk.solve(A, b, max_cnots=99, steps=3), "belongs to method='auto'"),
        (lambda A, b: qk.solve(A, b, max_cnots=99, shots=9, device=Counting(3)), "too many wires"),
        (lambda A, b: qk.overlap(A, b, b, error=0.1, shots=9), "Pass only one"),
        (lambda A, b: qk.overlap(A, b, b, error=0), "error must be positive"),
        (lambda A, b: qk.overlap(A, b, b, error=1e-14), "finer than doubles"),
        (lambda A, b: qk.encode(A, b, steps=1).resources().t_count(1), "less than 1"),
        (
            lambda *_: qk.overlap(qk.Stencil([-1, 3, -1], 2**40), 1, 1, error=1),
            r"Each call would take \d+ qubits",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(*tridiagonal(4)[:2])


def eighths(encoding):
    angles = [gate.data[0] for gate in gates_of(encoding.op()) if gate.name in ("RY", "RZ", "PhaseShift")]
    return np.array(angles, float) / (np.pi / 4)


SMALL = {
    "linear": lambda: qk.encode(*tridiagonal(4)[:2], steps=4),
    "complex": lambda: qk.encode(*system(3, 4, True), method="accelerated", steps=1),
    "levels": lambda: qk.encode(
        qk.Stencil([-1, 2, -1], 32), 1, method="projective", order="multilevel", steps=2
    ),
    "recursive": lambda: qk.encode(*tridiagonal(2)[:2], method="recursive", steps=2),
}


@pytest.mark.skipif(not hasattr(synthesis, "gridsynth_rz"), reason="Qiskit has it from 2.3")
@pytest.mark.parametrize("name", SMALL)
def test_the_t_count_is_that_of_synthesising_every_rotation(name):
    turns, cost = eighths(encoding := SMALL[name]()), encoding.resources()
    is_exact = np.isclose(turns, turns.round(), rtol=0, atol=1e-9)
    exact = int((turns[is_exact].round() % 2).sum())
    assert (cost.t_gates, cost.arbitrary_rotations) == (
        exact,
        (~is_exact).sum(),
    ) and 4 * cost.toffolis <= exact
    circuits = (
        synthesis.gridsynth_rz(turn * np.pi / 4, 1e-3 / (~is_exact).sum()) for turn in turns[~is_exact]
    )
    synthesised = sum(own.count_ops().get(gate, 0) for own in circuits for gate in ("t", "tdg"))
    assert cost.t_count(1e-3) == pytest.approx(exact + synthesised, rel=0.1)


def test_a_toffoli_counts_as_one():
    cost = qk.algebra.from_unitary(qml.Toffoli([0, 1, 2])).resources()
    assert (cost.toffolis, cost.t_gates, cost.t_count(1e-9)) == (1, 7, 7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: qk.encode(*tridiagonal(16)[:2], steps=600),
        lambda: qk.encode(*tridiagonal(64)[:2], method="accelerated", prep="sparse", steps=300),
        lambda: qk.encode(
            qk.Stencil([-1, 2, -1], 2**13), 1, method="accelerated", order="multilevel", steps=50
        ),
    ],
)
def test_a_sample_stands_for_a_large_circuit(make):
    turns, cost = eighths(encoding := make()), encoding.resources()
    assert node_of(encoding).tally.primitives > 5000
    assert cost.arbitrary_rotations == pytest.approx((abs(turns - turns.round()) > 1e-9).sum(), rel=0.15)


def test_circuits_too_large_to_write_out_and_stored_counts():
    huge = qk.encode(*tridiagonal(2)[:2], method="recursive", steps=100).resources()
    assert huge.t_count(1e-3) > huge.toffolis > 10**30
    stored = qk.encode(*tridiagonal(4)[:2], steps=4).resources()
    bound = stored.t_count(1e-3)
    for name in ("toffolis", "t_gates", "arbitrary_rotations"):
        del vars(stored)[name]
    stored = pickle.loads(pickle.dumps(stored))
    assert stored.toffolis is None and stored.t_count(1e-3) > bound and "toffolis" in repr(stored)


A2, B2, C2 = np.array([[2, 1], [1, -3]]), np.array([-3, -5]), np.array([1, 0.5])


@pytest.mark.parametrize("is_imaginary", [False, True])
@pytest.mark.parametrize(("method", "steps"), [("linear", 2), ("accelerated", 12)])
def test_the_rounds_turn_the_chance_as_the_law_says(is_imaginary, method, steps):
    encoding = qk.encode([[2, 1j], [1, -3]], [1j, 2], method=method, steps=steps)
    a = state_of([encoding.op()], encoding.num_wires)[0]
    angle = np.arcsin(np.sqrt((1 + (a.imag if is_imaginary else a.real)) / 2))
    for rounds in (0, 1, 3):
        node = grover(node_of(encoding), is_imaginary, rounds)
        gates = gates_of(*node.build(list(range(node.num_wires))))
        close((abs(state_of(gates, node.num_wires)[0::2]) ** 2).sum(), np.sin((2 * rounds + 1) * angle) ** 2)
        assert node.tally.cost().cnots == sum(gate.name == "CNOT" for gate in gates)


@pytest.mark.parametrize("method", [None, "linear", "projective", "accelerated"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_the_estimate_has_its_sign_and_phase(method, factor):
    A, c = A2 * [1, factor], C2 * [factor, 1]
    found = qk.overlap(A, B2, c, method=method, error=1e-3, x0=[1, 1])
    value, stderr = found
    assert abs(value - np.vdot(c, np.linalg.solve(A, B2))) < 1e-3 and 0 < stderr < 1e-3
    assert isinstance(value, complex) == (factor != 1) and found.cnots > found.calls > 1000
    assert pickle.loads(pickle.dumps(found)).calls == found.calls


@pytest.mark.slow
def test_every_round_can_run_on_a_device():
    options, device = {"method": "linear", "steps": 2, "order": "cyclic"}, Counting(6)
    exact = qk.overlap(A2, B2, C2, **options).value
    for how in ({"simulation": "gates"}, {"device": device}):
        with pytest.warns(qk.ConvergenceWarning, match="own x may put the value off"):  # two steps are few
            assert abs(qk.overlap(A2, B2, C2, error=0.1, **options, **how).value - exact) < 0.1
    assert max(device.cnots) > 5 * min(device.cnots)


def test_the_mean_on_a_grid():
    A, b, x = qk.problems.poisson(256)
    mean = qk.overlap(A, 1, 1 / 256, error=1.0, method="accelerated", order="multilevel", tol=1e-6)
    assert abs(mean.value - x.mean()) < 1 and qk.overlap(A, b, 1 / 256).value == pytest.approx(x.mean())


@pytest.mark.slow
def test_the_calls_grow_like_one_over_the_error():
    options = {"method": "accelerated", "order": "cyclic", "simulation": "kernel"}
    runs = {
        e: [qk.overlap(A2, B2, C2, error=e, seed=seed, **options) for seed in range(100)]
        for e in (1e-2, 1e-4)
    }
    coarse, fine = (np.mean([run.calls for run in own]) for own in runs.values())
    assert np.log10(fine / coarse) / 2 <= 1.2
    for error, own in runs.items():
        assert np.mean([abs(run.value + 1.5) <= error for run in own]) >= 0.95
        assert 0.5 < np.std([(run.value + 1.5) / run.stderr for run in own]) < 1.5
    shots = qk.overlap(A2, B2, C2, shots=10**6, **options)
    assert shots.calls * (2 * shots.stderr / 1e-4) ** 2 > 30 * fine


def test_the_command_line(tmp_path, capsys):
    np.savetxt(path := str(tmp_path / "a.csv"), np.c_[tridiagonal(4)[:2]], delimiter=",")
    assert main(["solve", path, "--max-cnots", "70", "--shots", "10000", "--tol", "1e-3", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["cnots"] <= 70 * report["rounds"] <= 70 * report["shots"] / 10**4
    assert main(["resources", path, "--steps", "9", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["t_count"] > report["t_gates"] >= 4 * report["toffolis"] > 0
