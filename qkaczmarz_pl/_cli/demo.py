"""The demo: an image from its projections."""

from argparse import Namespace

import numpy as np

import qkaczmarz_pl as qk

from . import outputs


def run(arguments: Namespace) -> int:
    outputs.check_target(arguments.plot, outputs.PICTURE_TYPES, [])
    size, figure = 32, outputs.figure(9.6, 3.1)
    A, image = qk.problems.tomography(size).A, _phantom(size)
    b = A @ image
    print(
        f"Reconstructing a {size} x {size} image from {len(b):,} rays, with the accelerated circuit.",
        flush=True,
    )
    solution = qk.solve(A, b, method="accelerated")
    cost = solution.resources()
    original, rebuilt, curve = figure.subplots(1, 3, width_ratios=[1, 1, 1.5])
    for ax, values, title in ((original, image, "image"), (rebuilt, solution.x, "read from the amplitudes")):
        ax.imshow(values.reshape(size, size), cmap="magma", vmin=0, vmax=1)
        ax.set(title=title, xticks=[], yticks=[])
    qk.plotting.convergence(solution, ax=curve).set_title(
        f"{solution.steps // len(b)} sweeps, {cost.qubits} qubits"
    )
    outputs.write_all({arguments.plot: outputs.picture_file(arguments.plot, figure)})
    outputs.print_fields(
        {
            "relative error": float(np.linalg.norm(solution.x - image) / np.linalg.norm(image)),
            "steps": solution.steps,
            "qubits": cost.qubits,
            "CNOTs": cost.cnots,
            "success probability": solution.success_probability,
            "picture": arguments.plot,
        }
    )
    return 0 if solution.converged else 1


def _phantom(size: int) -> np.ndarray:
    """A slice through a head: a skull, two ventricles, and growths of several sizes."""
    y, x = (np.indices((4 * size, 4 * size)) + 0.5) / (2 * size) - 1
    image = np.zeros(x.shape)
    for level, across, down, width, height, lean in (
        (1.0, 0, 0, 0.8, 0.96, 0),
        (0.35, 0, 0.01, 0.7, 0.85, 0),
        (0.05, -0.27, 0, 0.16, 0.42, 0.3),
        (0.05, 0.27, 0, 0.13, 0.34, -0.3),
        (0.65, 0, -0.5, 0.22, 0.2, 0),
        (0.85, -0.2, 0.62, 0.09, 0.09, 0),
        (0.85, 0.15, 0.62, 0.06, 0.06, 0),
    ):
        image[np.hypot((x - across - lean * y) / width, (y - down) / height) < 1] = level
    return image.reshape(size, 4, size, 4).mean(axis=(1, 3)).ravel()
