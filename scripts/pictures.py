"""Draw the manual's pictures from runs of the package: python scripts/pictures.py [--folder DIR]

The pictures of measurements come from the scripts that measure them.
"""

import sys
from pathlib import Path

import jax
import numpy as np
import pennylane as qml
from common import arguments
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import qkaczmarz_pl as qk
from qkaczmarz_pl._operators import check_operator
from qkaczmarz_pl._steps.filter import filter_trip, shrink_of, start_filter
from qkaczmarz_pl._steps.levels.pyramid import NARROW, colours

LINE = [-1, 2, -1]
THREE = np.array([[3.0, 1, -1], [1, -4, 2], [0, 1, 5]])
PICTURES = {}


def picture(draw):
    """Register a function that draws the file of its name."""
    PICTURES[draw.__name__.removeprefix("draw_").replace("_", "-")] = draw
    return draw


def panels(rows=1, columns=1, size=(6, 3.4), **options):
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


# Steps in a plane


def add_lines(ax, A, b):
    across = np.array([-9.0, 9])
    for number, (row, value) in enumerate(zip(A, b, strict=True), 1):
        ax.plot(across, (value - row[0] * across) / row[1], color=f"C{number}", label=f"equation {number}")


def iterates(A, b, start, count):
    runs = [qk.solve(A, b, x0=start, order="cyclic", steps=steps) for steps in range(1, count + 1)]
    return np.array([start, *(run.x for run in runs)])


@picture
def draw_projection():
    A, b, start = np.array([[2.0, 1], [1, 3]]), [3, 5], [3.7, -0.6]
    figure, ax = panels(size=(5.2, 4.2))
    add_lines(ax, A, b)
    path = iterates(A, b, start, 8)
    ax.plot(*path.T, "o-", color="C0", markersize=4, label="steps, from the circuit")
    for number, point in enumerate(path[:4]):
        ax.annotate(f"$x_{number}$", point, xytext=(7, 4), textcoords="offset points")
    ax.plot(*np.linalg.solve(A, b), "k*", markersize=11, label="the solution")
    ax.set(xlim=(-0.4, 4.6), ylim=(-1.9, 2.4), aspect="equal")
    ax.legend(frameon=False, loc="upper right")
    return figure


@picture
def draw_fit():
    A, b, start = np.array([[1.0, 0.3], [-0.4, 1], [1, 1.1]]), [1, 0.4, 3], [0.0, 0.0]
    figure, axes = panels(1, 2, size=(8, 3.7), sharey=True)
    larger = [qk.lstsq(A, b, order="cyclic", steps=steps).x for steps in range(1, 60)]
    paths = {
        "steps on A": iterates(A, b, start, 12),
        "steps on the larger system": np.array([start, *larger]),
    }
    for ax, (title, path) in zip(axes, paths.items(), strict=True):
        add_lines(ax, A, b)
        ax.plot(*path.T, "o-", color="C0", markersize=3, linewidth=1)
        ax.plot(*np.linalg.lstsq(A, b)[0], "k*", markersize=11, label="the best fit")
        ax.set(xlim=(-0.3, 2.3), ylim=(-0.2, 2.3), aspect="equal", title=title)
    axes[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


# Circuits


def parts(op):
    return op.decomposition()


def has_one_target(op):
    """Whether all its wires but the last only control it."""
    return op.label().startswith(("Mux", "RY", "X")) and len(op.wires) > 0


def circuit(ops, wires, captions=()):
    """One column for each operator, with its label from the package. `wires` names them from the top."""
    ops = [op for op in ops if len(op.wires)]
    height = {wire: -place for place, wire in enumerate(wires)}
    labels = [op.label().replace("TreeStatePrep", "W").replace("MuxRY", "RY") for op in ops]
    widths = np.array([0.42 + 0.115 * len(label) for label in labels])
    pitch = np.maximum(widths + 0.22, 1.25 if captions else 0)
    centres = np.cumsum(pitch) - pitch / 2
    figure, ax = panels(size=(min(10.5, 1.2 + 0.85 * pitch.sum()), 0.42 * len(wires) + 0.9))
    ax.hlines(list(height.values()), 0, pitch.sum(), color="0.3", linewidth=1, zorder=0)
    for wire, name in wires.items():
        ax.text(-0.1, height[wire], name, ha="right", va="center")
    for op, label, centre, width in zip(ops, labels, centres, widths, strict=True):
        touched = [height[wire] for wire in op.wires]
        boxed = touched[-1:] if has_one_target(op) else touched
        if has_one_target(op):
            ax.plot([centre] * 2, [min(touched), max(touched)], color="0.15", linewidth=1.2, zorder=1)
            ax.plot([centre] * (len(touched) - 1), touched[:-1], "o", color="0.15", markersize=5)
        corner = centre - width / 2, min(boxed) - 0.35
        shade = "#fdebd0" if has_one_target(op) else "#dbe9f6"
        ax.add_patch(
            Rectangle(corner, width, np.ptp(boxed) + 0.7, facecolor=shade, edgecolor="0.15", zorder=2)
        )
        ax.text(centre, (min(boxed) + max(boxed)) / 2, label, ha="center", va="center", zorder=3)
    for centre, caption in zip(centres, captions, strict=False):
        ax.text(centre, 0.35 - len(wires), caption, ha="center", va="top", fontsize=9, color="0.3")
    ax.set_axis_off()
    ax.set(xlim=(0, pitch.sum()), ylim=(0.4 - len(wires), 0.6))
    return figure


@picture
def draw_step():
    _, one_step, _ = parts(qk.encode(THREE, [1, 2, 3], method="projective", order=[0], tau=1.0).op())
    captions = (
        "overlap to\none amplitude",
        "mix with\nthe reservoir",
        "turn the\nflag by λ",
        "unmix",
        "put it\nback",
    )
    return circuit(parts(one_step), {1: "flag", 2: "reservoir", 3: "x", 4: "x"}, captions)


@picture
def draw_tree():
    gates = parts(qk.TreeStatePrep(np.arange(1.0, 9), range(3)))
    return circuit(gates, dict.fromkeys(range(3), "|0⟩"), ["halves", "quarters", "entries"])


@picture
def draw_filter_circuit():
    start, there, reflect, back, *_ = parts(qk.encode(THREE, [1, 2, 3], method="accelerated", steps=18).op())
    wires = {0: "counter", 1: "counter", 2: "flag", 3: "reservoir", 4: "x", 5: "x"}
    figure = circuit([start, *parts(there), reflect, *parts(back)], wires)
    figure.suptitle("The filter for L = 3, the reflection, and the filter undone. Π is a phase.", fontsize=10)
    return figure


@picture
def draw_block_step():
    options = {"method": "projective", "order": "blocks", "steps": 3, "tau": 9.0}
    encoding = qk.encode(qk.Stencil(LINE, 16), 1, **options)
    middle = [op for op in parts(encoding.op()) if op.label().startswith("Step")][1]
    names = ["flag", "reservoir", "mark", "window", "window", "place", "place"]
    return circuit(
        parts(middle), dict(zip(range(encoding.num_wires - 7, encoding.num_wires), names, strict=True))
    )


@picture
def draw_called():
    b = qk.algebra.from_circuit([qml.RY(0.3, 0)], num_wires=1)
    encoding = qk.encode(THREE[:2, :2], b, method="projective", steps=1, tau=1.0, order="cyclic")
    sweep = parts(parts(encoding.op())[1])
    end = 1 + [op.label() for op in sweep].index("U†")
    wires = {4: "counter", 5: "counter", 6: "flag", 2: "reservoir", 8: "x or y"}
    return circuit(sweep[:end], wires, ["b's circuit", "", "", "", "", "", "undone"])


@picture
def draw_recursion():
    x, row = qk.algebra.from_state([1, -2]), qk.algebra.from_state([0.6, 0.8])
    after = x + qk.algebra.kron(qk.algebra.from_scalar(3.0) - row.adjoint() @ x, row)

    def opened(op):
        is_simple = len(op.wires) == 1 or "state" in op.label() or not op.has_decomposition
        return [op] if is_simple else [gate for part in parts(op) for gate in opened(part)]

    tape = qml.tape.QuantumScript(opened(after.op()))
    figure, _ = qml.drawer.tape_mpl(tape, wire_order=range(after.num_wires))
    return figure


# Runs


@picture
def draw_success():
    figure, ax = panels()
    lengths = [6, 18, 30, 66, 126, 258]
    for method in ("accelerated", "projective", "linear"):
        runs = [qk.solve(THREE, THREE @ [1, -2, 3], steps=steps, method=method) for steps in lengths]
        ax.loglog(lengths, [run.success_probability for run in runs], "o-", label=method)
    ax.set(xlabel="steps", ylabel="success probability")
    ax.legend(frameon=False)
    return figure


@picture
def draw_filter():
    """The package's own recurrence, on a sweep that is a diagonal matrix."""
    gap, trips = 0.02, 10
    factors = np.linspace(0.85, 1, 1500)
    ones = np.ones(len(factors))
    state = start_filter(len(factors) - 1, ones.dtype, shrink_of(gap), trips)._replace(now=ones, before=ones)
    for _ in range(trips):
        state = filter_trip(lambda part, backward: factors * part, state)
    figure, ax = panels()
    ax.plot(factors, factors ** (2 * trips), label=f"{2 * trips} plain sweeps")
    ax.plot(factors, state.now, label=f"the filter of {2 * trips} sweeps")
    ax.axvspan(1 - gap, 1, color="0.92", label="the gap, from γ to 1")
    ax.set(xlabel="σ, the factor of one sweep", ylabel="what is left")
    ax.legend(frameon=False)
    return figure


@picture
def draw_error():
    A, b, x = qk.problems.tridiagonal(16)
    runs = [qk.solve(A, b, method="accelerated", tol=tol) for tol in 10.0 ** -np.arange(2, 11)]
    curves = {
        "the bound on the error": [run.error for run in runs],
        "the true error": [np.linalg.norm(run.x - x) / np.linalg.norm(x) for run in runs],
        "the residual": [run.residual for run in runs],
    }
    figure, ax = panels()
    for label, values in curves.items():
        ax.semilogy([run.steps for run in runs], values, "o-", markersize=4, label=label)
    ax.set(xlabel="steps", title="Poisson's equation on 16 points")
    ax.legend(frameon=False)
    return figure


@picture
def draw_derivative():
    A, b, _ = qk.problems.tridiagonal(4, 2.5)
    x = np.linalg.solve(A, b)
    slope = -np.linalg.solve(A, x)

    def errors(**options):
        found = jax.jvp(lambda shift: qk.solve(A + shift * np.eye(4), b, **options).x, (0.0,), (1.0,))
        return [
            np.linalg.norm(own - true) / np.linalg.norm(true)
            for own, true in zip(found, (x, slope), strict=True)
        ]

    lengths = [20, 80, 140]
    with jax.enable_x64():
        of_x, of_slope = np.transpose([errors(steps=steps, order="cyclic") for steps in lengths])
        of_answer = errors(tol=1e-10)[1]
    figure, ax = panels()
    ax.semilogy(lengths, of_slope, "o-", label="the derivative of a circuit of that length")
    ax.semilogy(lengths, of_x, "o-", label="its x")
    ax.axhline(of_answer, color="C2", linestyle="--", label="the derivative of the answer, at tol=1e-10")
    ax.set(xlabel="steps", ylabel="relative error")
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 0.08))
    return figure


@picture
def draw_shots():
    A, b, _ = qk.problems.gaussian(16, 8)
    options = {"method": "accelerated", "steps": 300}
    sampled = qk.solve(A, b, shots=2000, **options)
    figure, ax = panels()
    ax.bar(range(8), qk.solve(A, b, **options).x, color="0.8", label="from the amplitudes")
    ax.errorbar(range(8), sampled.x, 2 * sampled.stderr, fmt="o", label="from 2,000 shots, ± 2 stderr")
    ax.set(xlabel="entry", ylabel="x", ylim=(-1.7, 2))
    ax.legend(frameon=False, loc="upper center")
    return figure


@picture
def draw_heat():
    L = 65**2 * qk.Stencil(LINE, 64, layers=[1, 10], boundary=[("dirichlet", qk.Robin(2))])
    A, b = qk.evolution(L, 0, duration=0.1, times=64, source=qk.Source(walls={(0, 0): 100}))
    u = qk.Solver(A, tol=1e-5).solve(b).x.reshape(A.grid)
    figure, ax = panels()
    image = ax.contourf(np.arange(1, 65) / 65, np.arange(1, 65) / 640, u, 20, cmap="inferno")
    ax.axvline(0.5, color="white", linestyle="--")
    ax.set(xlabel="place", ylabel="time", title="The same wall on 64 points, at 64 instants")
    figure.colorbar(image, label="degrees")
    return figure


# Grids


@picture
def draw_colours():
    A = qk.Stencil(LINE, 16)
    entries = A.tocsr().toarray() != 0
    colouring = check_operator(A).colouring()
    shades = np.zeros(entries.shape)
    for colour, rows in enumerate(colouring.members):
        shades[rows] = colour
    figure, (whole, one) = panels(1, 2, size=(7, 3.7))
    whole.imshow(np.ma.masked_array(shades, ~entries), cmap="tab10", vmin=0, vmax=10)
    one.imshow(np.ma.masked_array(shades, ~entries | (shades != 1)), cmap="tab10", vmin=0, vmax=10)
    one.vlines(np.arange(1, 4) * colouring.axes[0].window - 0.5, -0.5, 15.5, color="0.4", linestyle="--")
    for ax, title in ((whole, "four colours"), (one, "one colour, in windows of four places")):
        ax.set(title=title, xlabel="column", ylabel="row", xticks=range(0, 16, 4), yticks=range(0, 16, 4))
    return figure


def bumps_of(stencil, level):
    """For each of the level's steps: its frame, and the values of its bumps as [window][bump][point]."""
    for colour in colours(stencil, NARROW, level, level):
        (frame,) = colour.frames
        values = np.zeros((frame.windows, len(frame.rows), stencil.grid[0]))
        for point in range(stencil.grid[0]):
            window, values_there = frame.at_point(point)
            values[window, :, point] = values_there
        yield frame, values / values.max(axis=2, keepdims=True)


@picture
def draw_bumps():
    stencils = {
        "one material": qk.Stencil(LINE, 128),
        "layers 1 and 10": qk.Stencil(LINE, 128, layers=[1, 10]),
    }
    figure, axes = panels(2, 3, size=(9.5, 3.8), sharex=True, sharey=True)
    for row, (name, stencil) in zip(axes, stencils.items(), strict=True):
        row[0].set_ylabel(name)
        for ax, level in zip(row, (3, 4, 5), strict=True):
            for _, values in bumps_of(stencil, level):
                ax.plot(values.reshape(-1, 128).T, linewidth=1.2)
            if stencil.layers is not None:
                ax.axvspan(63.5, 127, color="0.93")
    for top, bottom, level in zip(*axes, (3, 4, 5), strict=True):
        top.set_title(f"cells of {2**level} points", fontsize=10)
        bottom.set(xlabel="point", yticks=[])
    return figure


@picture
def draw_windows():
    figure, axes = panels(2, size=(8, 3.6), sharex=True)
    steps = bumps_of(qk.Stencil(LINE, 256, layers=[1, 10]), 4)
    for ax, (frame, values) in zip(axes, steps, strict=True):
        holders = np.array([frame.at_point(point)[0] for point in range(256)])
        for window, own in enumerate(values):
            colour = f"C{frame.kind_of(window) * (1 if frame.is_marked else 2)}"
            ax.plot(np.ma.masked_array(own, np.tile(holders != window, (2, 1))).T, color=colour)
            ax.fill_between(range(256), 1.1, where=holders == window, color=colour, alpha=0.12, linewidth=0)
        ax.vlines(np.flatnonzero(np.diff(holders)) + 0.5, 0, 1.1, color="0.4", linestyle="--", linewidth=1)
        ax.set(ylabel="shifted" if frame.is_shifted else "unshifted", yticks=[], xlim=(0, 255), ylim=(0, 1.1))
    axes[0].set_title("Two layers that meet at point 128. Windows of one shade share a W.", fontsize=10)
    axes[1].set_xlabel("point")
    return figure


# The package

LANDMARKS = {
    "solve": "the entry point",
    "check_options": "checks each keyword",
    "check_operator": "gives A its type",
    "route_of": "fills in the defaults",
    "Setup.pose": "scales the system, and loads b",
    "choose": "picks the cheapest circuit",
    "Pilot.shrink_above": "measures a sweep's gap",
    "finish": "runs one round's circuit",
    "Accelerated.advance": "applies the filter on the kernel",
    "judge": "says whether x has converged",
}


def landmarks_met(run):
    """Each landmark's first call while `run` runs: its depth among the others, its name and its file."""
    package = Path(qk.__file__).parent
    found, open_calls = {}, []

    def watch(frame, event, _):
        code = frame.f_code
        if code.co_qualname not in LANDMARKS or not code.co_filename.startswith(str(package)):
            return
        if event == "call":
            file = Path(code.co_filename).relative_to(package).as_posix()
            found.setdefault(code.co_qualname, (len(open_calls), code.co_qualname, file))
            open_calls.append(code)
        elif event == "return":
            open_calls.pop()

    sys.setprofile(watch)
    try:
        run()
    finally:
        sys.setprofile(None)
    assert set(found) == set(LANDMARKS), set(LANDMARKS) - set(found)
    return list(found.values())


@picture
def draw_route():
    solve = qk.solve
    met = landmarks_met(lambda: solve(THREE, [1, 2, 3], method="auto"))
    figure, ax = panels(size=(8.6, 0.4 * len(met) + 0.3))
    box = {"boxstyle": "round", "facecolor": "#dbe9f6", "edgecolor": "0.3"}
    callers = {}
    for place, (depth, name, file) in enumerate(met):
        callers[depth] = place
        ax.text(0.5 * depth, -place, name, va="center", family="monospace", bbox=box)
        ax.text(3.7, -place, LANDMARKS[name], va="center")
        ax.text(7.1, -place, file, va="center", family="monospace", color="0.4", fontsize=9)
        if depth:
            left = 0.5 * depth - 0.35
            ax.plot([left, left, left + 0.3], [-callers[depth - 1], -place, -place], color="0.4", zorder=0)
    ax.set(xlim=(-0.1, 10), ylim=(0.4 - len(met), 0.6))
    ax.set_axis_off()
    return figure


def save_all(folder, names=PICTURES):
    for name in names:
        figure = PICTURES[name]()
        figure.savefig(
            folder / f"{name}.png", dpi=min(110, 1100 / figure.get_figwidth()), bbox_inches="tight"
        )


if __name__ == "__main__":
    default = Path(__file__).parent.parent / "docs" / "pictures"
    save_all(arguments(__doc__, folder=(default, "where to save them")).folder)
