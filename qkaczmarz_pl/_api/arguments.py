"""The arguments of the entry points, documented in one place."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

from .._operators.door import OperatorLike
from .._support.arrays import ArrayLike
from ..preparation import Preparation

Rows: TypeAlias = OperatorLike
Order: TypeAlias = str | Sequence[int] | ArrayLike
Prep: TypeAlias = str | Preparation
BoundsLike: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]

_F = TypeVar("_F", bound=Callable[..., object])

_MEANINGS = """
    A: Any matrix, real or complex: nested lists, a NumPy or JAX array, SciPy sparse, a `Stencil`,
        `CircuitRows`, a PennyLane operator or a `BlockEncoding`.
    b: The right-hand side: flat, a column, or a circuit. That is a `qml.StatePrep`, a `qml.BasisState`, or
        a `BlockEncoding` with one column. With a `Stencil` it may be a `Source`.
    damp: The weight of ‖x‖ in a ridge regression.
    method: "auto" scales the system, picks the cheapest circuit and refines. "linear", "projective",
        "accelerated" and "recursive" each name one circuit. None is mostly "linear" where that gives
        the right x, and "auto" elsewhere: docs/defaults.md has the table.
    prep: How a row becomes gates: "tree" (the default), "sparse", another name, or a `Preparation`.
        Naming one makes a stencil take single rows, at many times the cost of its block steps.
    order: "shuffled" (the default), "cyclic", "uniform", "random", or a sequence of row indices. For
        "accelerated" it is the order of every sweep. "blocks" takes the rows of a banded matrix a colour
        at a time, and is a stencil's default wherever the method can. "multilevel" adds smooth sums
        of the equations, so that a mesh or a network needs few sweeps at any size.
        "simultaneous" takes all rows in one step, from a block encoding of A.
    restrictions: Levels of your own, as a list of matrices. Each has one column for each equation of the
        level before it, and the first for each row of A. They imply order="multilevel".
    relaxation: λ in (0, 2), by default 1. It is one number or one for each step, and for
        "accelerated" one for each row. A `Tuning` brings the method and the order that it was tuned for.
    x0: The first iterate. By default zero.
    tol: The relative residual to reach. The estimated error of x must be within 1000·tol too.
    steps: A fixed number of steps, which warns only if x ends far worse than it began. None runs until
        `tol`.
    max_steps: The budget when `steps` is None. By default 20 million, or more if sweeps are very long.
    seed: Draws the row order and the shots.
    device: A PennyLane device or its name.
    shots: Estimate x from this many shots in each measurement setting, and not from amplitudes.
    progress: Whether to show a progress bar. By default, on long interactive runs.
    tau: For "projective" and "accelerated": a guess of ‖x‖. By default pilot runs estimate it.
    gap: For "accelerated": 1 minus a sweep's largest singular value below 1. By default it is estimated.
    amplify: For "recursive": the relative error allowed to the paper's step 5. True means 1e-6.
    noise_model: A `qml.NoiseModel`, for device="default.mixed".
    precondition: "scale" centres and scales the columns. A matrix P solves A P y = b and returns P y.
        "sketch" finds such a P for a tall A, from a classical SVD of a few random sums of its rows. A fit
        turns to that by itself if it would otherwise give up or run for long, and `choices` says so.
        False leaves the system as given, and None lets only "auto" scale. With a named method, any
        value but None makes a stencil take single rows, unless `order` asks for blocks or levels.
    simulation: "gates" runs each whole circuit on the device, and reads x from its final state. "kernel"
        applies each step's effect, which is far quicker. None is "kernel" on default.qubit, and each
        step's gates on any other device.
    max_cnots: For "auto": no circuit has more CNOTs than this, with its readout. Refinement takes more
        rounds instead. If a device fails in one of them, its error has the x so far as `x`.
    discrepancy: The norm of the noise in b. The run stops at the first sweep whose ‖Ax − b‖ is within 2% of
        it, before it fits that noise. Rows are then drawn by their squared norms, and λ is 0.25.
    bounds: (low, high) for x, each None, a number or one for each unknown. x is read out and clipped
        after each sweep.
    tracker: A `Tracker`, which adds up the circuits that this call runs, and those of its derivatives.
    work_wires: More ancillas for the steps, which start and end in |0⟩. Each saves about 10 CNOTs a step,
        up to q − 2 of them.
"""


def documented(function: _F) -> _F:
    """Fill the `Args:` of an entry point's docstring with the shared arguments that it does not explain."""
    text = inspect.getdoc(function)
    if not text:  # python -OO strips docstrings
        return function
    before, explained, after = re.split(r"(?<=Args:\n)((?:    .*\n)*)", f"{text}\n", maxsplit=1)
    entries = _MEANINGS + explained  # those of the function come last, and so they win
    meaning = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", entries, re.MULTILINE))
    listed = (f"    {name}: {meaning[name]}\n" for name in inspect.signature(function).parameters)
    function.__doc__ = "".join([before, *listed, after])
    return function
