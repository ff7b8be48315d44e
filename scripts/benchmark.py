"""Time and memory of the tuned path, as ratios within one run: python scripts/benchmark.py

Needs the `dev` extra. It takes a few minutes. A shared machine is noisy, so a section that misses a target is
run again. The exit code is 1 only if some target is missed in every try.
"""

import argparse
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import kaczmarz
import lineax as lx
import numpy as np
import openpyxl
import pennylane as qml
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from jax.experimental.sparse import BCOO
from ratios import passes, report, seconds, warm

import qkaczmarz_pl as qk
from qkaczmarz_pl._gates.circuit import expand, lower

jax.config.update("jax_enable_x64", True)


def unit_system(m):
    A, b, _ = qk.problems.gaussian(2 * m, m)
    norms = np.linalg.norm(A, axis=1)
    return A / norms[:, None], b / norms


def classical_scan(A, b, steps):
    @jax.jit
    def run(A, b, rows):
        return jax.lax.scan(lambda x, j: (x + (b[j] - A[j] @ x) * A[j], None), jnp.zeros(A.shape[1]), rows)[0]

    inputs = jnp.asarray(A), jnp.asarray(b), jnp.arange(steps) % len(A)
    return lambda: run(*inputs)


def stock_scan(A, b, steps):
    """The same step from stock templates. The preparation is not even controlled, which favours it."""
    system = range(2, 2 + int(np.log2(A.shape[1])))

    @qml.qnode(qml.device("default.qubit"), interface="jax")
    def step(state, row, leak):
        qml.StatePrep(state, range(system.stop), validate_norm=False)
        qml.adjoint(qml.MottonenStatePreparation(row, system))
        qml.SingleExcitation(leak, [0, 1])
        qml.ctrl(qml.RY(-np.pi, 0), [1, *system], [0] * (1 + len(system)))
        qml.MottonenStatePreparation(row, system)
        return qml.state()

    @jax.jit
    def run(A, b, rows):
        size = 4 * A.shape[1]
        start, kept = jnp.zeros(size, complex).at[size // 4].set(1), jnp.arange(size) < size // 2
        return jax.lax.scan(lambda state, j: (kept * step(state, A[j], b[j] / steps), None), start, rows)[0]

    inputs = jnp.asarray(A), jnp.asarray(b), jnp.arange(steps) % len(A)
    return lambda: run(*inputs)


def step_times():
    for m in (4, 16, 64, 1024):
        A, b = unit_system(m)
        steps = 200_000 if m < 1024 else 50_000
        ours, package, scan = (
            1e6
            * warm(
                lambda A=A, b=b, steps=steps: qk.solve(A, b, steps=steps, order="cyclic"),
                lambda A=A, b=b: kaczmarz.Cyclic.solve(A, b, tol=None, maxiter=20_000),
                classical_scan(A, b, steps),
            )
            / [steps, 20_000, steps]
        )
        print(f"m = {m}: µs a step: solve {ours:.3g}, kaczmarz-algorithms {package:.3g}, lax.scan {scan:.3g}")
        report("  solve / kaczmarz-algorithms", ours / package, at_most=1 if m <= 64 else 2)
        report("  solve / classical lax.scan", ours / scan, at_most=60 if m == 1024 else None)
        if m == 64:
            stock = 1e6 * warm(stock_scan(A, b, 200), repeats=3)[0] / 200
            report(
                f"  scan of Mottonen templates ({stock:.0f} microseconds) / solve", stock / ours, at_least=100
            )


def sparse_step_times():
    """The package is timed on the form of A that suits it best, and without its set-up. We include ours."""
    A, b, _ = qk.problems.sparse(8192, 4096, 4)
    package = min(
        seconds(lambda run=run: deque(run, maxlen=0)) / 10_000
        for form in (A, A.toarray())
        for run in (kaczmarz.Cyclic(form, b, tol=None, maxiter=10_000) for _ in range(3))
    )
    for prep in ("tree", "sparse"):
        ours = warm(lambda prep=prep: qk.solve(A, b, steps=2 * 10**6, order="cyclic", prep=prep))[0] / 2e6
        print(f"4 entries of 4,096, {prep}: µs a step: solve {1e6 * ours:.2g}, package {1e6 * package:.3g}")
        report("  solve / kaczmarz-algorithms", ours / package, at_most=0.05)


def compile_times():
    compiles = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration, **_: compiles.append(duration) if "backend_compile" in event else None
    )

    def compiling(function, cold=True):
        if cold:
            jax.clear_caches()
        compiles.clear()
        jax.block_until_ready(function())
        return sum(compiles)

    A, b, _ = qk.problems.gaussian(128, 64)
    for name, wrap in (("solve", lambda f: f), ("jit(solve)", jax.jit)):
        short, long = (
            min(compiling(lambda T=T, w=wrap: w(lambda b: qk.solve(A, b, steps=T).x)(b)) for _ in range(3))
            for T in (10**3, 10**5)
        )
        report(f"compile time of {name}, T = 100,000 / T = 1,000 ({short:.2f} s)", long / short, at_most=1.5)
    qk.solve(A, b, steps=10)
    other = qk.problems.gaussian(128, 64, seed=7)
    report(
        "seconds compiling a second system", compiling(lambda: qk.solve(other.A, other.b), False), at_most=0
    )
    few, many = warm(lambda: qk.solve(A, b, steps=10**5), lambda: qk.solve(A, b, steps=10**6), repeats=3)
    report("time of 1,000,000 steps / 100,000 steps", many / few, at_most=11)


def residual_of(m, steps):
    A, b, _ = qk.problems.gaussian(2 * m, m)
    return lambda relaxation: qk.solve(A, b, relaxation=relaxation).residual, jnp.full(steps, 1e-3)


def gradient_times():
    for m in (8, 16, 64, 256):
        loss, at = residual_of(m, 20_000)
        forward, gradient = jax.jit(loss), jax.jit(jax.grad(loss))
        # These runs are short, so it takes many turns for both to meet a quiet moment on a shared machine.
        times = warm(lambda f=forward, at=at: f(at), lambda g=gradient, at=at: g(at), repeats=30)
        report(f"m = {m}: gradient / forward ({1e3 * times[0]:.3g} ms)", times[1] / times[0], at_most=6)


def lightning_times():
    """The same step's gates, made beforehand, through `qml.execute` and straight on the device."""
    A, b, _ = qk.problems.gaussian(16, 64)
    encoding = qk.encode(A, b, steps=1)
    step = encoding.op(range(-1, encoding.num_wires - 1)).decomposition()[1]  # on wires 0, 1, …
    steps, device = 320, qml.device("lightning.qubit", wires=len(step.wires))
    ready = qml.tape.QuantumScript(expand(lower([step])), [qml.state()])
    ours, given, bare = warm(
        lambda: qk.solve(A, b, steps=steps, order="cyclic", device="lightning.qubit"),
        lambda: [qml.execute([ready], device) for _ in range(steps)],
        lambda: [device.execute(ready) for _ in range(steps)],
        repeats=2,
    )
    report(
        f"m = 64: a step on lightning ({1e3 * ours / steps:.2g} ms) / ready-made gates",
        ours / given,
        at_most=1.5,
    )
    report("  / the same gates, without PennyLane's checks", ours / bare)


def whole_times():
    """All of `solve`, with the building of its gates, against those gates handed ready to the device."""
    for rows, columns, method, steps in (
        (16, 8, "accelerated", 288),
        (32, 32, "accelerated", 448),
        (32, 32, "linear", 448),
    ):
        A, b, _ = qk.problems.gaussian(rows, columns)
        options = {"method": method, "steps": steps} | (
            {"tau": 3.0, "gap": 0.1} if method != "linear" else {}
        )
        encoding = qk.encode(A, b, **options)
        device = qml.device("lightning.qubit", wires=encoding.num_wires)
        ready = qml.tape.QuantumScript(expand(lower([encoding.op()])), [qml.state()])
        ours, bare = warm(
            partial(qk.solve, A, b, simulation="gates", device="lightning.qubit", **options),
            partial(device.execute, ready),
            repeats=3,
        )
        what = f"{method} {rows} x {columns}, {encoding.num_wires} wires ({ours:.2g} s)"
        report(f"simulation='gates' / ready gates: {what}", ours / bare, at_most=1.5)


def column_times():
    A = qk.problems.gaussian(128, 64).A
    b = A @ np.random.default_rng(0).standard_normal((64, 64))
    one, many = warm(lambda: qk.solve(A, b[:, 0]), lambda: qk.solve(A, b))
    report(f"64 right-hand sides / one ({1e3 * one:.2g} ms)", many / one, at_most=16)


def eager_times():
    """The gradient's reference is the same primitives, which the device then differentiates one by one."""
    A, b, _ = qk.problems.gaussian(4, 4)

    def loss(relaxation, by_parts):
        encoding = qk.encode(A, b, steps=3, relaxation=relaxation)
        operators = lower([encoding.op()]) if by_parts else [encoding.op()]

        @qml.qnode(qml.device("default.qubit"), interface="jax")
        def circuit():
            for operator in operators:
                qml.apply(operator)
            return qml.probs()

        return circuit()[0]

    gradients = [lambda by=by: jax.grad(loss)(1.2, by) for by in (False, True)]
    ours, parts = warm(*(lambda g=g: (jax.clear_caches(), g()) for g in gradients), repeats=2)
    report(f"un-jitted gradient of 3 steps, first call: one by one / op() ({ours:.2g} s)", parts / ours)
    ours, parts = warm(*gradients)
    report(f"  later calls ({ours:.2g} s)", parts / ours, at_least=5)
    matrix = qk.problems.gaussian(64, 64).A
    left, _, right = np.linalg.svd(matrix)
    tape = qml.tape.QuantumScript([qml.QubitUnitary(part + 0j, range(6)) for part in (left, right)])
    ours, stock = warm(
        lambda: qk.algebra.from_matrix(matrix).resources().cnots,
        lambda: len(qml.transforms.decompose(tape, gate_set=qml.gate_sets.ROTATIONS_PLUS_CNOT)[0][0]),
        repeats=2,
    )
    report(f"counting from_matrix at m = 64 ({ours:.2g} s) / PennyLane's synthesis", ours / stock)


def lineax_cg(A, b):
    """Conjugate gradients to our tol, on a sparse A."""
    operator = lx.FunctionLinearOperator(
        lambda x: A @ x, jax.eval_shape(lambda: b), lx.positive_semidefinite_tag
    )
    return lx.linear_solve(operator, b, lx.CG(rtol=1e-8, atol=1e-8)).value


def circuit_of(solution):
    """The options of the solution's own circuit, whose τ and gap are given, so that it has no pilot."""
    relaxation = float(re.search(r"λ = ([\d.]+)", solution.choices)[1])
    circuit = {"method": solution.method, "order": "multilevel", "relaxation": relaxation, "tol": 0}
    assert "multilevel" in solution.choices and solution.rounds == 1
    return circuit | {"steps": solution.steps, "tau": solution.tau, "gap": solution.gap}


def fixed_run(A, solution):
    return jax.jit(lambda b: qk.solve(A, b, **circuit_of(solution)).x)


def solver_times():
    A = qk.problems.poisson((32, 32)).A.tocsr()
    solver, rng = qk.Solver(A), np.random.default_rng(0)
    b = rng.standard_normal(1024)
    solution, x = solver.solve(b), scipy.sparse.linalg.spsolve(A, b)
    fixed, sparse = fixed_run(A, solution), BCOO.from_scipy_sparse(A)
    named = qk.Solver(A, **circuit_of(solution))  # the same circuit, set up once and run eagerly
    cg = jax.jit(partial(lineax_cg, sparse))
    assert np.allclose(fixed(b), x, atol=1e-5) and np.allclose(cg(b), x, atol=1e-5)
    ours, jitted, eager, classical = warm(
        lambda: solver.solve(rng.standard_normal(1024)).x,
        lambda: fixed(b),
        lambda: named.solve(b).x,
        lambda: cg(b),
        repeats=20,
    )
    plain = warm(lambda: qk.solve(A, b).x, repeats=2)[0]
    report(
        "Poisson 32 x 32: error of Solver.solve",
        np.linalg.norm(solution.x - x) / np.linalg.norm(x),
        at_most=1e-5,
    )
    report(f"  Solver.solve ({1e3 * ours:.3g} ms) / a jitted run of fixed length", ours / jitted, at_most=4)
    report("  Solver.solve / an eager run of the same circuit", ours / eager, at_most=4)
    report(f"  solve ({plain:.2g} s) / Solver.solve", plain / ours)
    report(f"  Solver.solve / lineax's CG ({1e3 * classical:.2g} ms)", ours / classical)


def rod(conductances):
    points = np.arange(len(conductances) - 1)
    rows = np.concatenate([points, points[1:], points[:-1]])
    columns = np.concatenate([points, points[:-1], points[1:]])
    values = jnp.concatenate([conductances[:-1] + conductances[1:], -conductances[1:-1], -conductances[1:-1]])
    return BCOO((values, np.stack([rows, columns], axis=1)), shape=(len(points), len(points)))


def implicit_times():
    """Every call has other conductances, so that no set-up is remembered."""
    t, b, rng = np.linspace(0, 1, 257), np.ones(256), np.random.default_rng(0)

    def conductances():
        return np.exp(0.5 * np.sin(6 * t) + 0.1 * rng.standard_normal() * np.cos(9 * t))

    def value_and_gradient(solve):
        return jax.jit(jax.value_and_grad(lambda values: jnp.sum(solve(rod(values)) ** 2)))

    def tridiagonal(A):
        operator = lx.TridiagonalLinearOperator(A.data[:256], A.data[256:511], A.data[511:])
        return lx.linear_solve(operator, jnp.asarray(b)).value

    first = conductances()
    solver = qk.Solver(rod(first))
    fixed = fixed_run(rod(first), solver.solve(b))
    gradients = [
        value_and_gradient(solve)
        for solve in (lambda A: solver.solve(b, A=A).x, lambda A: lineax_cg(A, jnp.asarray(b)), tridiagonal)
    ]
    compiling = seconds(lambda: gradients[0](first))
    found, expected = gradients[0](first)[1], gradients[2](first)[1]
    ours, cg, direct, jitted = warm(
        *(lambda gradient=gradient: gradient(conductances()) for gradient in gradients),
        lambda: fixed(b),
        repeats=20,
    )
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    report("rod of 256: error of the gradient in its conductances", error, at_most=1e-5)
    what = f"  value and gradient ({1e3 * ours:.3g} ms) / a jitted run of fixed length"
    report(what, ours / jitted, at_most=10)
    report(f"  value and gradient / the same by lineax's CG ({1e3 * cg:.2g} ms)", ours / cg, at_most=10)
    report("    seconds to compile", compiling, at_most=10)
    report(f"  / the same by lineax's tridiagonal solver ({1e3 * direct:.2g} ms)", ours / direct)
    A, b_on_grid, _ = qk.problems.poisson((32, 32))
    fixed_length = {"method": "accelerated", "steps": 400}
    for what, options in (("to tol", {}), ("of fixed length", fixed_length)):
        gradient = jax.jit(
            jax.grad(lambda b, more=options: qk.solve(A, b, order="multilevel", **more).x.sum())
        )
        compiling = seconds(lambda gradient=gradient: gradient.lower(np.ravel(b_on_grid)).compile())
        report(f"seconds to compile jit(grad) on the levels of 32 x 32, {what}", compiling, at_most=10)


def compare(what, ours, theirs, argument, at_most):
    """Report the warm time of a jitted function over its peer's, once both give the same."""
    ours, theirs = jax.jit(ours), jax.jit(theirs)
    compiling = seconds(lambda: ours(argument))
    expected = theirs(argument)
    assert np.linalg.norm(ours(argument) - expected) <= 1e-6 * np.linalg.norm(expected)
    times = warm(lambda: ours(argument), lambda: theirs(argument), repeats=30)
    report(f"{what} ({1e3 * times[0]:.2g} ms / {1e3 * times[1]:.2g})", times[0] / times[1], at_most=at_most)
    report("  seconds to compile", compiling, at_most=10)


def compiled_times():
    """A Gaussian kernel matrix with κ = 10 against lineax's CG, and 200 small systems against its LU."""

    def gradient_of_batch(solve):
        return jax.grad(lambda sides: (jax.vmap(solve)(sides) ** 2).sum())

    def solvers(size):
        points = np.linspace(0, 1, size)
        A = np.exp(-((points[:, None] - points) ** 2) * size**2 / 8) + 0.5 * np.eye(size)
        solver = qk.Solver(A)
        operator = lx.MatrixLinearOperator(jnp.asarray(A), lx.positive_semidefinite_tag)
        return lambda b: solver.solve(b).x, lambda b: lx.linear_solve(operator, b, lx.CG(1e-8, 1e-8)).value

    rng = np.random.default_rng(0)
    compare("one jitted solve, 16 x 16 / CG", *solvers(16), jnp.asarray(rng.standard_normal(16)), 15)
    for size, target in ((16, 50), (64, 100)):
        sides = jnp.asarray(rng.standard_normal((64, size)))
        what = f"gradient of a batch of 64, {size} x {size} / CG"
        compare(what, *map(gradient_of_batch, solvers(size)), sides, target)

    def in_scan(solver):
        def step(x, A):
            return lx.linear_solve(lx.MatrixLinearOperator(A), x + 1, solver).value, None

        return lambda matrices: jax.lax.scan(step, jnp.ones(3), matrices)[0]

    matrices = jnp.asarray(2 * np.eye(3) + 0.4 * rng.standard_normal((200, 3, 3)))
    compare(
        "200 solves of 3 x 3 in a scan, for_lineax / LU",
        in_scan(qk.for_lineax()),
        in_scan(lx.LU()),
        matrices,
        100,
    )


def molecule_times():
    """The resolvent of H₂ in the 6-31G basis, which has 185 words on 8 wires."""
    nuclei = np.array([[0, 0, 0], [0, 0, 1.4]])
    hamiltonian, wires = qml.qchem.molecular_hamiltonian(["H", "H"], nuclei, basis="6-31g")
    A = (-0.5 + 0.05j) * qml.I(0) - hamiltonian
    b = np.eye(2**wires)[2 ** (wires - 1)]  # one electron, in the lowest orbital
    first = seconds(lambda: qk.solve(A, b, order="simultaneous").x)
    words, rows = warm(
        lambda: qk.solve(A, b, order="simultaneous").x, lambda: qk.solve(A, b, method="auto").x, repeats=2
    )
    report(f"H2 in the simultaneous order ({words:.2g} s) / by rows", words / rows, at_most=5)
    report("  more seconds for its first call", max(0.0, first - words), at_most=10)


def reading_times():
    def workbook(path, values):
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for line in values.tolist():
            sheet.append(line)
        book.save(path)

    def text(path, values):
        np.savetxt(path, values, delimiter=",")

    def harwell_boeing(path, values):
        scipy.io.hb_write(path, scipy.sparse.csc_array(values))

    def archive(path, values):
        stem = path.with_name(path.name.partition(".")[0])
        text(stem.with_suffix(".csv"), values)
        shutil.make_archive(
            stem, "zip" if path.suffix == ".zip" else "gztar", path.parent, f"{stem.name}.csv"
        )

    def nist(path, values):
        names = " ".join(f"x{k}" for k in range(1, values.shape[1]))
        header = f"NIST/ITL StRD\nData (lines 4 to {len(values) + 3})\nData: y {names}"
        np.savetxt(path, values, header=header, comments="")

    writers = dict.fromkeys(["csv", "csv.gz", "csv.bz2", "csv.xz"], text)
    writers |= {"zip": archive, "tar.gz": archive, "dat": nist, "xlsx": workbook, "mtx": scipy.io.mmwrite}
    writers |= {"rua": harwell_boeing, "mat": lambda path, values: scipy.io.savemat(path, {"A": values})}
    writers |= {"npy": np.save, "npz": lambda path, values: np.savez(path, A=values)}
    with tempfile.TemporaryDirectory() as folder:
        for kind, write in writers.items():
            paths = [Path(folder, f"{rows}.{kind}") for rows in (1_000, 10_000)]
            for path, rows in zip(paths, (1_000, 10_000), strict=True):
                write(path, qk.problems.gaussian(rows, 10).A)
            # Ten small reads against one large: runs of one length meet the same load.
            small, large = warm(
                lambda paths=paths: [qk.files.read_matrix(paths[0]) for _ in range(10)],
                lambda paths=paths: qk.files.read_matrix(paths[1]),
                repeats=3,
            ) / [10, 1]
            report(f"reading {kind}, 10,000 x 10 / 1,000 x 10 ({small:.2g} s)", large / small, at_most=13)


def sparse_run():
    A, b, _ = qk.problems.sparse(200_000, 4096, 8)
    assert qk.solve(A, b, steps=10_000).residual < 1


def long_gradient():
    loss, at = residual_of(64, 100_000)
    assert np.isfinite(jax.jit(jax.grad(loss))(at)).all()


def long_run(steps):
    qk.solve(*qk.problems.gaussian(512, 256)[:2], steps=steps)


def stencil_gradient():
    """Since A is symmetric, b·x has the derivative −x·x in the centre weight."""
    A, b, _ = qk.problems.poisson((256, 256))

    def total(A):
        x = qk.solve(A, b).x
        return x.sum(), x

    gradient, x = jax.jit(jax.grad(total, has_aux=True))(A)
    assert np.isclose(gradient.weights[1, 1], -x @ x, rtol=1e-5)


PEAKS = {
    "stencil": stencil_gradient,
    "sparse": sparse_run,
    "gradient": long_gradient,
    "short": lambda: long_run(10**5),
    "long": lambda: long_run(10**6),
}


def memory():
    def peak(case):
        return float(subprocess.check_output([sys.executable, __file__, "--peak", case]))

    report("GB for 10,000 steps on a sparse 200,000 x 4,096 system", peak("sparse"), at_most=1.5)
    report("GB for a gradient through 100,000 steps at m = 64", peak("gradient"), at_most=1)
    report("GB for a gradient in the weights of a 256 x 256 stencil", peak("stencil"), at_most=2)
    report(
        "extra bytes a step at m = 256 (a row has 2,048)", (peak("long") - peak("short")) / 9e-4, at_most=100
    )


if __name__ == "__main__":
    # Memory comes first, because a child process starts with its parent's peak.
    sections = {
        "memory": memory,
        "step": step_times,
        "sparse": sparse_step_times,
        "compile": compile_times,
        "gradient": gradient_times,
        "solver": solver_times,
        "implicit": implicit_times,
        "compiled": compiled_times,
        "lightning": lightning_times,
        "whole": whole_times,
        "columns": column_times,
        "eager": eager_times,
        "molecule": molecule_times,
        "reading": reading_times,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections)
    parser.add_argument("--peak", choices=PEAKS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peak:
        PEAKS[arguments.peak]()
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))
    else:
        names = [arguments.only] if arguments.only else sections
        failed = [name for name in names if not passes(sections[name])]
        sys.exit(f"Missed in every try: {', '.join(failed)}" if failed else 0)
