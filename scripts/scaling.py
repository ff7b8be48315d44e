"""How the circuits scale, from their counts: python scripts/scaling.py [--picture FILE] [--data DIR]"""

import numpy as np
import pennylane as qml
import scipy.sparse
from common import DATA_HELP, arguments, conditioned, header, real_system, row, timed
from matplotlib.figure import Figure

import qkaczmarz_pl as qk
from qkaczmarz_pl.preparation import Row, Sparse


def one_step(A, prep="tree", **options):
    return qk.encode(A, np.ones(A.shape[0]), steps=1, prep=prep).resources(**options)


def product_rows(q, rank=1):
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (rank, q))
    return qk.CircuitRows([[qml.RY(a, wire) for wire, a in enumerate(r)] for r in angles], np.ones(rank), q)


PALETTE = [*(f"C{k}" for k in range(10)), "black"]
COLOURS = {}  # one for each name, in every panel


def table(ax, heading, title, x_label, xs, series):
    """Print and draw named series. None marks a size that a series does not reach."""
    header(f"{title}, by {x_label}", *xs)
    for name, values in series.items():
        row(name, *values)
        colour = COLOURS.setdefault(name, PALETTE[len(COLOURS)] if name not in COLOURS else None)
        ax.plot(xs, np.array(values, float), "o-", markersize=4, label=name, color=colour)
    ax.set(xlabel=x_label, ylabel=title, title=heading, yscale="log")
    ax.legend(fontsize=8)


def against_width(ax):
    widths = [4, 6, 8, 12, 16, 20, 40]

    def sampled(function, prep):
        return [
            one_step(function(np.linspace(-1, 1, 2**q))[None], prep).cnots if q <= 20 else None
            for q in widths
        ]

    series = {
        "tree, any row": sampled(np.cos, "tree"),
        "polynomial, 1 + t": sampled(lambda t: 1 + t, "polynomial"),
        "truncated, Gaussian": sampled(lambda t: np.exp(-4 * t**2), "truncated"),
        "product": [one_step(product_rows(q)).cnots for q in widths],
    }
    table(ax, "Structured rows are cheaper", "CNOTs a step", "log₂ m", widths, series)


def against_sparsity(ax):
    counts = [2, 4, 8, 16, 32, 64, 128]
    rows = [qk.problems.sparse(1, 2**16, s).A for s in counts]
    costs = {
        name: [one_step(A, name, exact_depth=True) for A in rows] for name in ("sparse", "sparse-log-depth")
    }
    table(
        ax,
        "Work wires buy depth",
        "depth of a step at m = 2¹⁶",
        "s",
        counts,
        {k: [c.depth for c in v] for k, v in costs.items()},
    )
    row("sparse-log-depth: qubits", *(cost.qubits for cost in costs["sparse-log-depth"]))
    ax.set_xscale("log", base=2)


def against_steps(ax):
    A, b, _ = qk.problems.gaussian(16, 8)
    counts = [1, 2, 4, 8, 16, 32, 256]
    series = {
        method: [
            qk.encode(A, b, steps=T, method=method).resources().cnots if most >= T else None for T in counts
        ]
        for method, most in (("recursive", 32), ("linear", 256))
    }
    table(ax, "The recursion grows exponentially", "CNOTs for 16×8", "T", counts, series)
    ax.set_xscale("log", base=2)


def against_error(ax):
    A, b, _ = qk.problems.gaussian(16, 8)
    tolerances, series = (
        [1e-2, 1e-4, 1e-6, 1e-8],
        {"linear": [], "projective": [], "accelerated": [], "QSVT": []},
    )
    for tol in tolerances:
        for name, costs in series.items():
            run = qk.qsvt_solve(A, b, tol=tol) if name == "QSVT" else qk.solve(A, b, tol=tol, method=name)
            circuit = (
                qk.qsvt_encode(A, b, tol=tol)
                if name == "QSVT"
                else qk.encode(A, b, steps=run.steps, method=name)
            )
            costs.append(round(circuit.resources().cnots / run.success_probability**0.5))
    table(ax, "The price of accuracy", "CNOTs/√success for 16×8", "ε", tolerances, series)
    ax.set(xscale="log", xlim=(3e-2, 3e-9))


def against_condition(ax):
    """Systems of 8×8 with singular values spread evenly on a log scale. Each count is the median of five."""
    conditions, series = [3, 10, 30, 100, 300, 1000], {"accelerated": [], "projective": []}
    for condition in conditions:
        systems = [conditioned(8, condition, seed) for seed in range(5)]
        for method, sweeps in series.items():
            sweeps.append(round(np.median([sweeps_to_reach(*system, method) for system in systems])))
    table(ax, "The price of conditioning", "sweeps to an error of 0.001", "κ", conditions, series)
    slopes = [np.polyfit(np.log(conditions), np.log(sweeps), 1)[0] for sweeps in series.values()]
    print(f"\nFitted exponents: {slopes[0]:.2f} for accelerated, {slopes[1]:.2f} for projective")
    ax.set_xscale("log")
    ax.legend([f"{name}: κ^{slope:.2f}" for name, slope in zip(series, slopes, strict=True)], fontsize=8)


def sweeps_to_reach(A, b, x, method):
    """With τ and the gap estimated. The run stops on its true error, which only a study can know."""

    def error(sweeps):
        return np.linalg.norm(qk.solve(A, b, method=method, steps=sweeps * len(A)).x - x) / np.linalg.norm(x)

    low, high = 0, 2
    while error(high) > 1e-3:
        low, high = high, 2 * high
    while high - low > max(1, high // 20):
        middle = (low + high) // 2
        low, high = (middle, high) if error(middle) > 1e-3 else (low, middle)
    return qk.solve(A, b, method=method, steps=high * len(A)).steps // len(A)


def sparse_savings(data):
    gates = {"CNOT", "RX", "RY", "RZ", "PhaseShift", "Hadamard", "PauliX", "GlobalPhase"}

    def cnots(operators):
        (tape,), _ = qml.transforms.decompose(qml.tape.QuantumScript(operators), gate_set=gates)
        return sum(gate.name == "CNOT" for gate in tape.operations)

    def slaters(values, indices):
        """It takes work wires, which ours does not, and decomposes only through the graph."""
        qml.decomposition.enable_graph()
        try:
            operator = qml.SumOfSlatersPrep(values, range(12), tuple(indices.tolist()))
            tape = qml.tape.QuantumScript([operator])
            (tape,), _ = qml.transforms.decompose(tape, gate_set=gates, num_work_wires=None)
        finally:
            qml.decomposition.disable_graph()
        return sum(gate.name == "CNOT" for gate in tape.operations)

    header("CNOTs for one state on 12 wires", "sparse", "qml.Superposition", "qml.SumOfSlatersPrep")
    for entries in (2, 4, 16, 64):
        A = qk.problems.sparse(1, 2**12, entries).A
        values, bases = A.data / np.linalg.norm(A.data), A.indices[:, None] >> np.arange(11, -1, -1) & 1
        ours = Sparse().prepare(Row(A.indices.astype(np.int64), values, 12)).operations
        row(
            f"s = {entries}",
            cnots(ours),
            cnots([qml.Superposition(values, bases, range(12), 12)]),
            slaters(values, A.indices),
        )

    header("CNOTs a step, over one sweep", "tree", "sparse", "auto")
    matrices = {"m = 4,096, s = 4": qk.problems.sparse(64, 4096, 4).A}
    matrices |= {"ash958": scipy.sparse.csr_array(real_system(data, "ash958")[0])} if data else {}
    for name, A in matrices.items():
        n = A.shape[0]
        sweeps = [qk.encode(A, np.ones(n), steps=n, prep=prep) for prep in ("tree", "sparse", "auto")]
        row(name, *(round(encoding.resources().cnots / n) for encoding in sweeps))


def wide_systems():
    header("rank 4, tensor-product rows", "seconds", "result")
    A, b = product_rows(20, rank=4), np.array([1.0, -2.0, 3.0, 0.5])
    solution, seconds = timed(qk.solve, A, b, device="lightning.qubit")
    state = qml.QNode(
        lambda c: ([*map(qml.apply, c.operations)], qml.state())[1], qml.device("lightning.qubit", 20)
    )
    dense = np.array([state(circuit).real for circuit in A.circuits])
    exact = np.linalg.lstsq(dense, b)[0]
    misfit = np.linalg.norm(solution.x - exact) / np.linalg.norm(exact)
    row(
        "m = 2²⁰, gate by gate on lightning.qubit",
        seconds,
        f"relative error {misfit:.1e} in {solution.steps} steps",
    )
    for q, name in ((20, "2²⁰"), (40, "2⁴⁰")):
        cost, seconds = timed(lambda q=q: qk.encode(product_rows(q, rank=4), b, steps=100).resources())
        row(f"m = {name}, counted for 100 steps", seconds, f"{cost.cnots:,} CNOTs on {cost.qubits} qubits")


if __name__ == "__main__":
    options = arguments(__doc__, picture=("scaling.png", "where to save the plots"), data=(None, DATA_HELP))
    figure = Figure(figsize=(14, 7.5), layout="constrained")
    for draw, ax in zip(
        (against_width, against_sparsity, against_steps, against_error, against_condition),
        figure.subplots(2, 3).flat,
        strict=False,
    ):
        draw(ax)
    figure.axes[-1].remove()
    figure.savefig(options.picture, dpi=100)
    sparse_savings(options.data)
    wide_systems()
