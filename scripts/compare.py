"""Our methods beside other quantum solvers: python scripts/compare.py [--data DIR] [--picture FILE]

Each method gets its shortest circuit whose normalised x is within 1e-3. The cost is CNOTs/√(success
probability), which is how amplitude amplification scales. A circuit that fits a simulator is also run whole,
and must give that x and that probability.
"""

import math
from collections import Counter
from functools import partial

import numpy as np
import peers
import pennylane as qml
import pyamg
import scipy.sparse.linalg
from common import DATA_HELP, arguments, conditioned, header, real_system, row, timed
from matplotlib.figure import Figure
from peers import cost

import qkaczmarz_pl as qk
from qkaczmarz_pl._api.checking import check_options
from qkaczmarz_pl._api.stages import set_up_circuit
from qkaczmarz_pl._encoding.block_encoding import node_of

TARGET = 1e-3
SMOOTH = [-1 / 3, 1, -1 / 3]
MAX_RUN_WORK = 2**28  # operators × amplitudes
MAX_RUN_OPERATORS = 40_000
OURS = ["accelerated", "blocks", "projective"]
PLAIN = ["reflection, rows", "reflection, shifts"]
WITH_SVD = ["reflection, SVD", "QSVT", "HHL"]
PEERS = PLAIN + WITH_SVD
LEVELS = {"method": "accelerated", "order": "multilevel"}
LINE, PLANE = [-1, 2, -1], [[0, -1, 0], [-1, 4, -1], [0, -1, 0]]


def error(x, exact):
    return float(np.linalg.norm(x / np.linalg.norm(x) - exact / np.linalg.norm(exact))) if x.any() else 1.0


def runs_whole(peer, exact):
    operators, encoding = node_of(peer.encoding).tally.primitives, peer.encoding
    if operators > MAX_RUN_OPERATORS or operators << encoding.num_wires > MAX_RUN_WORK:
        return False
    column = encoding.matrix()[: len(exact), 0] / encoding.alpha
    assert error(column, exact) <= 1.001 * TARGET, (encoding, error(column, exact))
    assert abs(np.linalg.norm(column) ** 2 / peer.success - 1) < 1e-6, encoding
    return True


def ours(A, b, exact, **options):
    """With τ and the gap estimated, on a grid of lengths 3% apart."""
    steps = 1
    while error((solution := qk.solve(A, b, steps=steps, **options)).x, exact) > TARGET:
        steps = math.ceil(1.03 * solution.steps)
    return peers.Peer(solution.encodings()[0], solution.success_probability), solution


def qsvt(A, b, exact):
    """Its tol is a worst case. It gets the same favour as the others: the loosest one that is good enough."""
    for tol in TARGET * 1.3 ** np.arange(12, -3, -1):
        if error((solution := qk.qsvt_solve(A, b, tol=tol)).x, exact) <= TARGET:
            return peers.Peer(solution.encodings()[0], solution.success_probability)


def contest(A, b, stencil=None, names=(*OURS, *PEERS)):
    """Each method's circuit, the exact x, and the solution of our cheapest circuit."""
    exact, prep = np.linalg.lstsq(A, b)[0], "tree" if A.all() else "auto"
    entries = {
        "accelerated": lambda: ours(A, b, exact, method="accelerated", prep=prep),
        "blocks": lambda: stencil and ours(stencil, b, exact, method="accelerated", order="blocks"),
        "projective": lambda: ours(A, b, exact, method="projective", prep=prep),
        "reflection, SVD": lambda: peers.reflection(peers.by_svd(A), A, b, exact, TARGET),
        "reflection, rows": lambda: peers.reflection_on_rows(A, b, exact, TARGET),
        "reflection, shifts": lambda: (
            stencil and peers.reflection(peers.by_shifts(stencil.weights, len(b)), A, b, exact, TARGET)
        ),
        "QSVT": lambda: qsvt(A, b, exact),
        "HHL": lambda: peers.hhl(A, b, exact, TARGET),
    }
    found = {name: result for name in names if (result := entries[name]())}
    circuits = {name: result[0] if name in OURS else result for name, result in found.items()}
    best = min((name for name in found if name in OURS), key=lambda name: cost(circuits[name]))
    return circuits, exact, found[best][1]


def table(data):
    systems = {f"Gaussian {n}×{m}": qk.problems.gaussian(n, m)[:2] for n, m in ((16, 8), (128, 64), (16, 16))}
    for name, weights, size in [
        *(("tridiagonal", SMOOTH, m) for m in (4, 16, 64)),
        ("Poisson", [-1, 2, -1], 16),
    ]:
        stencil = qk.Stencil(weights, size)
        systems[f"{name} {size}"] = stencil.tocsr().toarray(), np.ones(size), stencil
    systems |= {name: real_system(data, name) for name in ("n3c4-b4", "cage5", "ash219") if data}
    found = {name: contest(*system) for name, system in systems.items()}
    header("system", *OURS, *PLAIN, "our success", "our pilots/steps")
    for name, (circuits, exact, solution) in found.items():
        pilots = f"{solution.pilot_steps / solution.steps:.1f}"
        row(name, *cells(circuits, OURS + PLAIN, exact), f"{solution.success_probability:.2f}", pilots)
    header("system", "our cheapest", *WITH_SVD)
    for name, (circuits, exact, _) in found.items():
        best = min((own for own in OURS if own in circuits), key=lambda own: cost(circuits[own]))
        row(name, *cells(circuits, [best, *WITH_SVD], exact))


def cells(circuits, names, exact):
    """The cheapest in bold, and a dagger on those that are too large to run whole."""
    costs = {name: cost(circuits[name]) for name in names if name in circuits}
    bold = {name: "**" * (own == min(costs.values())) for name, own in costs.items()}
    shown = {n: f"{bold[n]}{costs[n]:,}{bold[n]}{'†' * (not runs_whole(circuits[n], exact))}" for n in costs}
    return [shown.get(name) for name in names]


def long_line(size):
    """Past the dense models, the peer's filter is that of a line of 256 points."""
    stencil, small = qk.Stencil(SMOOTH, size), qk.Stencil(SMOOTH, 256).tocsr().toarray()
    x = scipy.sparse.linalg.spsolve(stencil.tocsr(), np.ones(size))
    oracle = peers.by_shifts(SMOOTH, size)
    _, *filter_ = peers.reflection_model(
        small, np.ones(256), np.linalg.solve(small, np.ones(256)), oracle.alpha, TARGET
    )
    image = np.linalg.norm(x) * small[:2, 0]
    return {
        "blocks": ours(stencil, 1, x, method="accelerated")[0],
        "reflection, shifts": peers.kernel_reflection(oracle, (1.0, size), image, None, *filter_),
    }


def meshes():
    """Reflection also gets the rows that the levels stack under A."""
    systems = {name: pyamg.gallery.load_example(name)["A"].tocsr() for name in ("airfoil", "knot")}
    names = ["rows", "levels", "reflection, rows", "reflection, stacked rows"]
    header("mesh", *names)
    for name, A in (systems | {"plane 16×16": qk.Stencil(PLANE, (16, 16)).tocsr()}).items():
        x = scipy.sparse.linalg.spsolve(A, b := np.ones(A.shape[0]))
        stacked = set_up_circuit(A, check_options(**LEVELS)).plan.make_system(b, None)
        rows = scipy.sparse.csr_array(stacked.matrix.unit).toarray()
        circuits = [
            ours(A, b, x, method="accelerated", prep="auto")[0],
            ours(A, b, x, prep="auto", **LEVELS)[0],
            peers.reflection_on_rows(A.toarray(), b, x, TARGET),
            peers.reflection_on_rows(rows, stacked.beta, np.linalg.lstsq(rows, stacked.beta)[0], TARGET),
        ]
        row(name, *map(cost, circuits))


def grids():
    """As `encode` gives them at tol=1e-3, with no x in hand."""
    header("stencil, b = 1", "qubits", "CNOTs", "success", "seconds")
    for name, weights, shape in [
        ("tridiagonal, 2¹⁶", SMOOTH, 2**16),
        ("line of 64", LINE, 64),
        ("line of 1,024", LINE, 1024),
        ("line of 2⁴⁰", LINE, 2**40),
        ("plane of 1,024²", PLANE, (1024, 1024)),
        ("plane of 2²⁰ × 2²⁰", PLANE, (2**20, 2**20)),
    ]:
        A = qk.Stencil(weights, shape)
        counted(name, partial(qk.encode, A, 1, tol=TARGET, **LEVELS), norm_of_x(A))
    print(f"\nReflection with shifts on the first line: {cost(long_line(2**16)['reflection, shifts']):,}")


def sources():
    """As `encode` gives them at tol=1e-3. ‖x‖ comes from a grid of at most 2¹⁶ points, scaled up."""
    header("source", "qubits", "CNOTs", "success", "seconds")

    def gaussian(*coordinates):
        return np.exp(-sum((t - 0.3) ** 2 for t in coordinates) / 0.02)

    line, plane = qk.Stencil(LINE, 2**40), qk.Stencil(PLANE, (2**20, 2**20))
    insulated = qk.Stencil(LINE, 256, boundary=[("neumann", "dirichlet")])
    for name, A, source, power in [  # ‖x‖ grows with that power of the side
        ("line of 2⁴⁰, a Gaussian", line, lambda side: qk.Source(gaussian), 2.5),
        ("line of 2⁴⁰, one point", line, lambda side: qk.Source(points={side // 3: 1}), 1.5),
        ("line of 2⁴⁰, one wall at 100", line, lambda side: qk.Source(walls={(0, 0): 100}), 0.5),
        ("plane of 2²⁰ × 2²⁰, a Gaussian", plane, lambda side: qk.Source(gaussian), 3),
        ("line of 256, b = 1, one end insulated", insulated, lambda side: 1, 0),
    ]:
        side = min(A.grid[0], 2 ** (12 // len(A.grid) + 2))
        small = qk.Stencil(A.weights, [side] * len(A.grid), boundary=A.boundary)
        size = (
            np.linalg.norm(qk.solve(small, source(side), tol=1e-5).x)
            * ((A.grid[0] + 1) / (side + 1)) ** power
        )
        counted(name, partial(qk.encode, A, source(A.grid[0]), tol=TARGET, **LEVELS), size)


def heat():
    """As "auto" gives them at tol=1e-3. ‖x‖ comes from a grid of at most 256 points a side, scaled up."""
    header("time, layers and cooled walls", "qubits", "CNOTs", "success", "seconds")
    start = qk.Source(lambda t: np.exp(-((t - 0.3) ** 2) / 0.02))

    def interval(side):
        return qk.evolution((side + 1) ** 2 * qk.Stencil(LINE, side), start, duration=0.1, times=side)

    def layered_line(side):
        return qk.Stencil(LINE, side, layers=[1, 10]), 1

    def layered_plane(side):
        return qk.Stencil(PLANE, (side, side), layers=[1, 10]), 1

    def cooled_line(side):
        return qk.Stencil(LINE, side, boundary=[("dirichlet", qk.Robin(2))]), 1

    for name, system, side, power in [  # ‖x‖ grows with that power of the side
        ("heat flow, 64 times × 64 points", interval, 64, 1),
        ("heat flow, 2²⁰ × 2²⁰", interval, 2**20, 1),
        ("layers 1 and 10, line of 1,024", layered_line, 1024, 2.5),
        ("layers 1 and 10, line of 2⁴⁰", layered_line, 2**40, 2.5),
        ("layers 1 and 10, plane of 2²⁰ × 2²⁰", layered_plane, 2**20, 3),
        ("a Biot number of 2, line of 2⁴⁰", cooled_line, 2**40, 2.5),
    ]:
        small = min(side, 256)
        size = np.linalg.norm(qk.solve(*system(small), tol=1e-5).x) * ((side + 1) / (small + 1)) ** power
        counted(name, partial(qk.encode, *system(side), method="auto", tol=TARGET), size)


def ising(spins, shift):
    couplings = [qml.Z(k) @ qml.Z(k + 1) for k in range(spins - 1)]
    return qml.sum(*couplings, *(0.5 * qml.X(k) for k in range(spins)), shift * qml.I(0))


def chains():
    """All three on one linear combination of unitaries, for b = |0…0⟩.

    A negative shift is an energy inside the spectrum, so x is a column of the Green's function there.
    """
    header("spins, shift", "κ", "overlap with b", "simultaneous", "the same at λ = 1.9", "reflection", "QSVT")
    for spins, shift in ((4, 7), (6, 10), (8, 12), (4, -2.7), (6, -4.7)):
        A = qk.algebra.from_operator(ising(spins, shift))
        matrix, b = qml.matrix(ising(spins, shift)).real, np.eye(1, 2**spins)[0]
        x = np.linalg.solve(matrix, b)
        state = qml.BasisState([0] * spins, range(spins))
        circuits = [ours(A, state, x, method="accelerated", relaxation=value)[0] for value in (1.0, 1.9)]
        circuits += [
            peers.reflection(peers.by_words(A), matrix, b, x, TARGET),
            peers.qsvt(A, matrix, b, x, TARGET),
        ]
        row(
            f"{spins}, {shift}",
            np.linalg.cond(matrix),
            f"{abs(x[0]) / np.linalg.norm(x):.3f}",
            *map(cost, circuits),
        )


def circuits_in():
    """As `encode` gives them at tol=1e-3. The 40 spins take the gap that their coefficients bound."""
    header("circuits in", "κ", "overlap with b", "qubits", "CNOTs", "success", "seconds")
    simultaneous = {"order": "simultaneous", "method": "accelerated"}
    up = qml.BasisState([0] * 12, range(12))
    energies, states = np.linalg.eigh(ising(12, 0).sparse_matrix().real.toarray())
    for name, shift in (("12 spins, shift 16", 16), ("12 spins, at the energy 10.5 + 0.3i", -10.5 - 0.3j)):
        x = states @ (states[0] / (energies + shift))
        sizes, size = abs(energies + shift), np.linalg.norm(x)
        encode = partial(qk.encode, ising(12, shift), up, tol=TARGET, **simultaneous)
        counted(name, encode, size, sizes.max() / sizes.min(), f"{abs(x[0]) / size:.3f}")
    given = {"tau": 1 / 118, "gap": 21**2 / (139**2 + 118**2), **simultaneous}
    encode = partial(qk.encode, ising(40, 80), qml.BasisState([0] * 40, range(40)), tol=TARGET, **given)
    x = response(40, 80)
    size = np.linalg.norm(x)
    counted("40 spins, shift 80", encode, size, f"under {139 / 21:.1f}", f"{abs(x[0]) / size:.4f}")
    line = qk.Stencil(LINE, 1024)
    hadamards = qk.algebra.from_circuit([qml.H(k) for k in range(10)], num_wires=10, norm=32)
    matrix = line.tocsr().toarray()
    x = np.linalg.solve(matrix, np.ones(1024))
    size = np.linalg.norm(x)
    encode = partial(qk.encode, line, hadamards, tol=TARGET, **LEVELS)
    name = "Poisson, line of 1,024, b by Hadamards"
    counted(name, encode, size, np.linalg.cond(matrix), f"{x.sum() / 32 / size:.3f}")
    line = qk.Stencil(LINE, 64)
    options = {"steps": qk.solve(line, 1, tol=TARGET, **LEVELS).steps, **LEVELS}
    estimate = qk.overlap(line, 1, 1 / 64, error=30, **options)
    ratio = estimate.cnots / estimate.calls / qk.encode(line, 1, **options).resources().cnots
    print(f"\nA call of overlap over the circuit's own CNOTs, on the line of 64: {ratio:.2f}")


def response(spins, shift, terms=4):
    """A⁻¹|0…0⟩ for a chain too long to write out, in the Lanczos basis that starts with that state."""

    def applied(state):
        image = Counter()
        for index, value in state.items():
            image[index] += value * (
                shift + spins - 1 - 2 * ((index ^ index >> 1) % 2 ** (spins - 1)).bit_count()
            )
            for k in range(spins):
                image[index ^ 1 << k] += 0.5 * value
        return image

    now, before, diagonal, beside = {0: 1.0}, {}, [], [0.0]
    for _ in range(terms):
        image = applied(now)
        diagonal.append(sum(value * image[index] for index, value in now.items()))
        image.subtract({index: diagonal[-1] * value for index, value in now.items()})
        image.subtract({index: beside[-1] * value for index, value in before.items()})
        beside.append(math.hypot(*image.values()))
        now, before = {index: value / beside[-1] for index, value in image.items()}, now
    small = np.diag(diagonal) + np.diag(beside[1:-1], 1) + np.diag(beside[1:-1], -1)
    return np.linalg.inv(small)[0]


def counted(name, encode, size, *facts):
    """One row. ‖x‖/alpha gives the success probability."""
    encoding, seconds = timed(encode)
    counts, more = timed(encoding.resources)
    ratio = size / encoding.alpha
    row(name, *facts, counts.qubits, counts.cnots, f"{(2 * ratio / (1 + ratio**2)) ** 2:.3f}", seconds + more)


def norm_of_x(A):
    """From the sine series of b = 1, whose first terms hold nearly all of it."""
    angles = [np.arange(1, min(side, 2000) + 1, 2) * np.pi / (side + 1) for side in A.grid]
    weights, parts = np.asarray(A.weights), np.meshgrid(*angles, sparse=True)
    values = weights.sum() - 4 * weights.min() * sum(np.sin(own / 2) ** 2 for own in parts)
    shares = math.prod(2 / (side + 1) / np.tan(own / 2) ** 2 for side, own in zip(A.grid, parts, strict=True))
    return np.sqrt((shares / values**2).sum())


def poisson_lines():
    found = {}
    for size in (2**k for k in (4, 6, 8, 10, 16, 24, 40)):
        A, b, orders = (
            qk.Stencil(LINE, size),
            1,
            {"levels": "multilevel"} | ({"blocks": "blocks"} if size <= 1024 else {}),
        )
        found[size] = {
            name: qk.encode(A, b, method="accelerated", order=order, tol=TARGET).resources().cnots
            for name, order in orders.items()
        }
        if size <= 256:
            dense, b = A.tocsr().toarray(), np.ones(size)
            peer = peers.reflection(peers.by_shifts(LINE, size), dense, b, np.linalg.solve(dense, b), TARGET)
            found[size]["reflection, shifts"] = peer.encoding.resources().cnots
    return found


def grids_picture(path):
    found, names = poisson_lines(), ["levels", "blocks", "reflection, shifts"]
    ax = (figure := Figure(figsize=(6.4, 3.8), layout="constrained")).subplots()
    header("Poisson, m", *names)
    for size, own in found.items():
        row(size, *map(own.get, names))
    for name in names:
        points = [(float(size), own[name]) for size, own in found.items() if name in own]
        ax.loglog(*zip(*points, strict=True), "o--" if name in PEERS else "o-", markersize=4, label=name)
    ax.set(xlabel="points m", ylabel="CNOTs", title="Poisson's equation on a line, to 1e-3")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def picture(path):
    by_condition = {
        kappa: contest(
            *conditioned(16, kappa, 0)[:2],
            names=[n for n in OURS + PEERS if kappa <= 100 or n not in ("projective", "QSVT")],
        )[0]
        for kappa in (3, 10, 30, 100, 300)
    }
    by_size = {}
    for size in (4, 16, 64, 256):
        stencil = qk.Stencil(SMOOTH, size)
        names = [
            n for n in OURS + PEERS if size <= 64 or n in ("accelerated", "blocks", "reflection, shifts")
        ]
        by_size[size] = contest(stencil.tocsr().toarray(), np.ones(size), stencil, names)[0]
    by_size |= {size: long_line(size) for size in (2**12, 2**16)}
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    panels = (
        (by_condition, "condition number κ", "Random 16×16 systems"),
        (by_size, "unknowns m", "Tridiagonal (−1/3, 1, −1/3)"),
    )
    lines = {}
    for ax, (results, label, title) in zip(figure.subplots(1, 2), panels, strict=True):
        header(label, *OURS, *PEERS)
        costs = {x: {name: cost(peer) for name, peer in found.items()} for x, found in results.items()}
        for x, found in costs.items():
            row(x, *(found.get(name) for name in OURS + PEERS))
        for colour, name in enumerate(OURS + PEERS):
            if points := [(x, found[name]) for x, found in costs.items() if name in found]:
                style = {"linewidth": 2.4} if name in OURS else {"linestyle": "--", "linewidth": 1.2}
                (lines[name],) = ax.loglog(
                    *zip(*points, strict=True), marker="o", markersize=4, color=f"C{colour}", **style
                )
        ax.set(xlabel=label, ylabel="CNOTs/√(success probability)", title=title)
    names = [name for name in OURS + PEERS if name in lines]
    labels = [f"ours: {name}" if name in OURS else name for name in names]
    figure.legend([lines[name] for name in names], labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    options = arguments(__doc__, data=(None, DATA_HELP), picture=(None, "where to save the plots, if wanted"))
    table(options.data)
    meshes()
    grids()
    sources()
    heat()
    chains()
    circuits_in()
    if options.picture:
        picture(options.picture)
        grids_picture(options.picture.with_stem("grids"))
