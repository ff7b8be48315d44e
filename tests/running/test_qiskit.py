"""Devices of PennyLane's plug-in for Qiskit: their wires, their seeds and their limit on shots."""

import numpy as np
import pennylane as qml
import pytest

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates.sampling import probabilities

A, B, RUN = [[2, 1], [1, 3]], [3, 5], {"steps": 2, "order": "cyclic"}
EVEN = [qml.H(0), qml.H(1), qml.H(2)]


def aer(**options):
    pytest.importorskip("pennylane_qiskit")
    return pytest.importorskip("qiskit_aer").AerSimulator(**options)


@pytest.mark.parametrize("wires", [[0, 1, 2, 4, 3], [5, 4, 3, 2, 1, 0]])
def test_wires_in_any_order_give_the_same_x(wires):
    device = qml.device("qiskit.remote", backend=aer(seed_simulator=1), wires=wires)
    solution = qk.solve(A, B, shots=5000, device=device, **RUN)
    assert (abs(solution.x - [1.4, 1.2]) < 4 * solution.stderr).all()
    assert solution.stderr.max() < 0.1


@pytest.mark.parametrize("place", ["backend", "sampler", "legacy"])
def test_a_seeded_device_gives_fresh_samples_that_a_new_one_repeats(place):
    def counts():
        backend = aer(seed_simulator=7) if place == "backend" else aer()
        if place == "legacy":
            device = qml.device("qiskit.aer", wires=3, seed_simulator=7)
        else:
            options = {"simulator": {"seed_simulator": 7}} if place == "sampler" else {}
            device = qml.device("qiskit.remote", wires=3, backend=backend, **options)
        shares = [*probabilities([EVEN, EVEN], 3, device, 500), *probabilities([EVEN], 3, device, 500)]
        assert backend.options.seed_simulator == (7 if place == "backend" else None)
        return [tuple(share) for share in shares]

    first = counts()
    assert len(set(first)) == 3
    assert counts() == first


def test_no_batch_is_larger_than_the_backend_takes(monkeypatch):
    backend = aer()
    backend._configuration.max_shots = 400
    asked, run = [], type(backend).run

    def noting(self, circuits, **options):
        asked.append(options["shots"])
        return run(self, circuits, **options)

    monkeypatch.setattr(type(backend), "run", noting)
    probabilities([EVEN], 3, qml.device("qiskit.remote", wires=3, backend=backend), 1000)
    assert asked == [400, 400, 200]


def test_any_device_that_repeats_its_batches_is_refused():
    class Repeating(qml.devices.Device):
        def execute(self, circuits, execution_config=None):
            return [qml.device("default.qubit", seed=0).execute(tape) for tape in circuits]

    with pytest.raises(ValueError, match=r"same samples.*shots=1000000 or fewer"):
        probabilities([EVEN], 3, Repeating(wires=3), 2 * 10**6)
    assert np.allclose(probabilities([EVEN], 3, Repeating(wires=3), 10**6), 1 / 8, atol=0.01)


def test_what_the_plug_in_cannot_do_is_named():
    backend = aer()
    for device in ("qiskit.aer", "qiskit.remote", qml.device("qiskit.remote", wires=5, backend=backend)):
        with pytest.raises(ValueError, match=r"only counts.*Pass shots"):
            qk.solve(A, B, device=device)
    with pytest.raises(ValueError, match=r"from its name alone.*backend="):
        qk.solve(A, B, device="qiskit.remote", shots=100)
    with pytest.raises(ValueError, match=r"only the wires 0 to 4.*initial_layout"):
        qk.solve(
            A, B, device=qml.device("qiskit.remote", wires=list("abcde"), backend=backend), shots=100, **RUN
        )
