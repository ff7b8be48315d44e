"""Answers from counts, the measured form, noise and export."""

import re
import warnings

import jax
import numpy as np
import pennylane as qml
import pytest
from reference import DEVICES, close, column_of, gates_of, kaczmarz, state_of, system

import qkaczmarz_pl as qk
from qkaczmarz_pl._api.checking import check_options
from qkaczmarz_pl._api.stages import set_up_circuit
from qkaczmarz_pl._methods import projective

A, B = np.array([[2.0, 1.0], [1.0, -3.0]]), np.array([-3.0, -5.0])
METHODS = ["linear", "projective", "recursive"]


def scores(runs, exact):
    """Each entry's error in units of its standard error."""
    return np.array([(run.x - exact) / run.stderr for run in runs])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", ["linear", "projective"])
@pytest.mark.slow
def test_standard_errors_are_calibrated(method, is_complex):
    matrix, b = system(6, 5, is_complex)
    options = {"method": method, "steps": 30, "order": "cyclic"}
    exact = qk.solve(matrix, b, **options).x
    z = scores([qk.solve(matrix, b, shots=20_000, seed=seed, **options) for seed in range(200)], exact)
    assert np.sqrt(np.mean(abs(z) ** 2)) == pytest.approx(1, abs=0.07) and abs(z.mean(axis=0)).max() < 0.25
    # A complex error has two parts, so less of it lies far out.
    assert np.mean(abs(z) < 2) == pytest.approx(0.98 if is_complex else 0.954, abs=0.02)


def test_error_falls_as_the_root_of_the_shots():
    exact, counts = kaczmarz(A, B, [0, 1, 0, 1]), [10**3, 10**5, 10**7]
    errors = [
        np.sqrt(
            np.mean([(qk.solve(A, B, order=[0, 1, 0, 1], shots=n, seed=s).x - exact) ** 2 for s in range(60)])
        )
        for n in counts
    ]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.03)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_readout_is_exact_in_the_limit(method, is_complex):
    matrix, b = system(2, 3, is_complex)
    options = {"method": method, "order": [0] if method == "recursive" else [0, 1], "relaxation": 0.7}
    mixed = qk.solve(matrix, b, device="default.mixed", **options)
    close(mixed.x, qk.solve(matrix, b, **options).x)
    c = np.array([1, -2j, 0.5])
    close(qk.overlap(matrix, b, c, device="default.mixed", **options), (np.vdot(c, mixed.x), 0))
    close(qk.overlap(matrix, b, c, **options), (np.vdot(c, mixed.x), 0))
    assert mixed.stderr is None
    if method != "linear":  # whose spare is larger for a readout
        close(mixed.success_probability, qk.solve(matrix, b, **options).success_probability)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("method", METHODS)
def test_counts_come_from_the_device_given(name, method):
    device, options = qml.device(name, seed=1), {"method": method, "order": [0, 1], "relaxation": 1.2}
    with qml.Tracker(device) as tracker:
        solution = qk.solve(A, B, shots=40_000, device=device, **options)
    assert tracker.totals["shots"] == 40_000 * (2 if method == "projective" else 1)
    assert abs(scores([solution], qk.solve(A, B, **options).x)).max() < 4 and solution.stderr.max() < 0.1
    # The scan's sample has the same spread as the real circuit's, so it has its rejected shots too.
    np.testing.assert_allclose(qk.solve(A, B, shots=40_000, **options).stderr, solution.stderr, rtol=0.1)


def test_shots_with_work_wires():
    options = {"order": [0, 1], "prep": "sparse-log-depth", "shots": 50_000, "device": "lightning.qubit"}
    assert abs(scores([qk.solve(A, B, **options)], kaczmarz(A, B, [0, 1]))).max() < 4


@pytest.mark.parametrize("device", DEVICES)
def test_the_seed_fixes_the_shots(device):
    first, again, other = (
        qk.solve(A, B, order=[0, 1], shots=1000, seed=s, device=device).x for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


def test_converged_claims_no_more_than_the_shots_support():
    with pytest.warns(qk.ConvergenceWarning, match="measurements support.*shots"):
        assert not qk.solve(A, B, shots=10**5).converged
    assert qk.solve(A, B, shots=10**6, tol=0.05).converged
    # One unknown, read by luck without any error.
    lucky = [qk.solve([[1]], [1], steps=1, shots=3, seed=seed, tol=1e-3) for seed in range(20)]
    assert not any(run.converged for run in lucky) and all(run.stderr > 0 for run in lucky)


def test_no_survivor_says_how_many_shots_it_takes():
    options = {"steps": 10**5, "relaxation": 1.9}
    with pytest.raises(ValueError, match="No shot of 10 survived") as caught:
        qk.solve(A, B, shots=10, **options)
    needed = int(re.search(r"and ([\d,]+) for a first estimate", str(caught.value))[1].replace(",", ""))
    solution = qk.solve(A, B, shots=needed, **options)
    assert abs(scores([solution], np.linalg.solve(A, B))).max() < 4 and solution.stderr.max() < 0.5


@pytest.mark.slow
def test_overlap_is_calibrated():
    matrix, b = system(12, 6)
    c, options = np.arange(6.0), {"method": "projective", "steps": 50, "order": "cyclic"}
    exact = c @ qk.solve(matrix, b, **options).x
    estimates = [qk.overlap(matrix, b, c, shots=10**4, seed=seed, **options) for seed in range(150)]
    z = np.array([(value - exact) / stderr for value, stderr in estimates])
    assert abs(z.mean()) < 0.3 and z.std() == pytest.approx(1, abs=0.15)


def test_noise_acts_on_every_cnot():
    def error(strength, **options):
        def depolarise(op, **_):
            qml.DepolarizingChannel(strength, op.wires[1])

        model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): depolarise})
        solution = qk.solve(A, B, order=[0, 1], device="default.mixed", noise_model=model, **options)
        return np.linalg.norm(solution.x - kaczmarz(A, B, [0, 1]))

    assert error(0.0) < 1e-10 < 1e-4 < error(1e-3)
    assert error(2e-3) == pytest.approx(2 * error(1e-3), rel=0.05)
    assert error(2e-2, shots=10**5) == pytest.approx(error(2e-2), rel=0.2)
    with pytest.raises(ValueError, match="density matrix"):
        qk.solve(*system(40, 32), steps=200, device="default.mixed")


def test_a_device_that_lacks_what_is_needed():
    class SamplesOnly(qml.devices.DefaultQubit):
        def execute(self, circuits, execution_config=None):
            raise qml.exceptions.DeviceError("Analytic measurements are not accepted.")

    with pytest.raises(ValueError, match=r"cannot take this circuit and return amplitudes.*shots"):
        qk.solve(A, B, steps=2, device=SamplesOnly())


@pytest.mark.parametrize("method", ["linear", "projective"])
def test_measured_form(method):
    encoding = qk.encode(A, B, steps=5, relaxation=0.7, method=method)
    assert {qk.encode(A, B, steps=T, method=method).resources(measured=True).qubits for T in (1, 5, 999)} == {
        3
    }
    expected = abs(column_of(encoding) / encoding.alpha) ** 2

    # Exactly: keep the flag's 0 half at each measurement.
    state, cnots = np.eye(8)[0], 0
    for op in qml.tape.make_qscript(encoding.measured)().operations:
        if op.name.startswith("MidMeasure"):
            state[4:] = 0
        else:
            size, cnots = np.linalg.norm(state), cnots + sum(gate.name == "CNOT" for gate in gates_of(op))
            state = size * state_of([qml.StatePrep(state / size, range(3)), op], 3)
    close(encoding.alpha * state[:2], column_of(encoding))
    assert cnots == encoding.resources(measured=True).cnots

    @qml.qnode(qml.device("default.qubit", seed=0), shots=20_000, mcm_method="tree-traversal")
    def circuit():
        encoding.measured(["f", "r", "x"], postselect=True)
        return qml.sample(wires=["r", "x"])

    close(np.bincount(circuit() @ [2, 1], minlength=4)[:2] / 20_000, expected, 0.015)


@pytest.mark.parametrize(
    ("method", "prep", "is_complex"),
    [
        ("linear", "tree", False),
        ("linear", "mottonen", True),
        ("projective", "sparse", True),
        ("recursive", "tree", True),
    ],
)
@pytest.mark.parametrize("x0", [None, [-1.0, 0.5, 2.0]])
def test_qiskit_reads_the_same_x(method, prep, is_complex, x0):
    qasm2 = pytest.importorskip("qiskit.qasm2")
    quantum_info = pytest.importorskip("qiskit.quantum_info")
    matrix, b = system(3, 3, is_complex)
    encoding = qk.encode(matrix, -b, order=[0, 2], method=method, prep=prep, x0=x0)
    expected = column_of(encoding) if method == "projective" else kaczmarz(matrix, -b, [0, 2], x0=x0)
    text = encoding.to_openqasm()
    alpha = float(re.search(r"// alpha = (\S+)", text)[1])
    circuit = qasm2.loads(text, strict=True)
    close(alpha * quantum_info.Statevector(circuit).reverse_qargs().data[:3], expected)
    assert circuit.count_ops()["cx"] == encoding.resources().cnots
    assert "Wire order" in text and "Post-selection" in text
    if method == "recursive":
        return
    circuit = qasm2.loads(encoding.to_openqasm(measured=True), strict=True)
    state = quantum_info.Statevector.from_int(0, 2**circuit.num_qubits)
    for step in circuit.data:
        operator = np.diag([1, 0]) if step.name == "measure" else step.operation
        state = state.evolve(operator, [circuit.find_bit(qubit).index for qubit in step.qubits])
    assert (circuit.num_qubits, circuit.count_ops()["measure"]) == (4, 2)
    close(alpha * state.reverse_qargs().data[:3], expected)


@pytest.mark.parametrize("steps", [None, 5000])
def test_no_number_of_shots_helps_a_vanished_state(steps):
    with warnings.catch_warnings(), pytest.raises(ValueError, match=r"vanished.*over 1e\+18 shots.*lstsq"):
        warnings.simplefilter("ignore", qk.ConvergenceWarning)
        qk.solve([[1], [1]], [1, -1], method="projective", shots=1000, steps=steps)


@pytest.mark.parametrize("options", [{}, {"shots": 100, "device": "lightning.qubit", "steps": 2}])
def test_the_pilot_runs_once_for_each_call(monkeypatch, options):
    calls, guess = [], projective.short_run
    monkeypatch.setattr(projective, "short_run", lambda job: (calls.append(job), guess(job))[1])
    (qk.solve if options else qk.encode)(A, B, method="projective", **options)
    assert len(calls) == 1


def test_success_probability_under_noise_is_the_chance_of_the_outcome():
    model = qml.NoiseModel(
        {qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.DepolarizingChannel(0.05, op.wires[1])}
    )
    options = {"order": [0, 1, 0], "device": "default.mixed", "noise_model": model}
    solution = qk.solve(A, B, **options)
    plan = set_up_circuit(A, check_options(**options)).plan
    run = plan.begin(plan.make_system(B, None))
    gates = gates_of(qk.BlockEncoding(run.encode(3)).op())
    (tape,), _ = qml.add_noise(qml.tape.QuantumScript(gates, [qml.probs(range(5))]), model)
    chance = qml.execute([tape], qml.device("default.mixed", wires=5))[0][:2].sum()
    assert chance > 0.1 and solution.success_probability == pytest.approx(chance)


@pytest.mark.slow
def test_a_device_with_a_jax_key_gives_new_samples_in_every_batch():
    def estimate(shots):
        device = qml.device("default.qubit", seed=jax.random.PRNGKey(0))
        return qk.solve([[1]], [1], steps=1, shots=shots, device=device)

    one, two = estimate(10**6), estimate(2 * 10**6)
    assert one.x != two.x and abs(two.x - 1) < 4 * two.stderr
