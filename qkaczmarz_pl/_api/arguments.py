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
    b: The right-hand side, as a flat array, a column or a circuit. A circuit is a `qml.StatePrep`, a
        `qml.BasisState`, or a `BlockEncoding` with one column. With a `Stencil`, b may be a `Source`.
    damp: The weight of ‖x‖ in a ridge regression.
    method: The kind of circuit. "auto" scales the system, picks the cheapest circuit and refines x, and is
        the one to use unless you study a circuit. "linear", "projective", "accelerated" and "recursive"
        each name one. None tries "linear" in most calls, and turns to "auto" if that fails.
        docs/reference/defaults.md has the table.
    prep: How a row becomes gates: "tree" (the default), "sparse", another name, or a `Preparation`.
        Naming one makes a stencil take its rows one by one, at many times the cost.
    order: The rows that a sweep takes. "shuffled" (the default), "cyclic", "uniform", "random" or a
        sequence of indices take them one by one. "blocks" takes many rows of a stencil or a banded matrix
        at once. "multilevel" adds smooth sums of the equations, so that a mesh needs few sweeps at any
        size. "simultaneous" takes all rows in one step, from a block encoding of A.
    restrictions: Levels of your own, as a list of matrices whose rows sum equations. The first has a column
        for each row of A, and each later one for each row of the one before. They imply order="multilevel".
    relaxation: λ, the size of a step, between 0 and 2 and by default 1. It is one number or one for each
        step, and for "accelerated" one for each row. A `Tuning` brings the method and the order that it
        was tuned for.
    x0: The first guess of x. By default zero.
    tol: The relative residual ‖Ax − b‖/‖b‖ to reach. The bound on the error of x must come within 1000·tol.
    steps: A fixed number of steps. Such a run warns only if x ends far worse than it began. None runs
        until `tol`.
    max_steps: The most steps that a run to `tol` may take. By default 20 million, or more if sweeps are
        very long.
    seed: The seed of the row order and of the shots.
    device: A PennyLane device or its name.
    shots: Estimate x from this many shots in each measurement setting, and not from amplitudes.
    progress: Whether to show a progress bar. By default, long interactive runs show one.
    tau: For "projective" and "accelerated": a guess of ‖x‖. By default, short simulated runs estimate it.
    gap: For "accelerated": the share of the slowest error that one sweep removes, which is 1 minus the
        sweep's largest singular value below 1. By default, short simulated runs estimate it.
    amplify: For "recursive": the relative error allowed to the paper's step 5. True means 1e-6.
    noise_model: A `qml.NoiseModel`, for device="default.mixed".
    precondition: A change of the unknowns that makes the system easier. "scale" centres and scales the
        columns. A matrix P solves A P y = b and returns P y. "sketch" finds such a P for a tall A, from a
        classical SVD of a few random sums of its rows. A hard fit turns to that by itself, and `choices`
        says so. False leaves the system as given, and None lets only "auto" scale. With a named method,
        any value but None makes a stencil take single rows, unless `order` asks for blocks or levels.
    simulation: "gates" runs each whole circuit on the device, and reads x from its final state. "kernel"
        applies each step's effect as array code, which is far quicker. None is "kernel" on default.qubit,
        and each step's gates on any other device.
    max_cnots: For "auto": the most CNOTs that any circuit may have, with its readout. The solver then takes
        more and shorter circuits. If a device fails in one of them, its error has the x so far as `x`.
    discrepancy: The norm of the noise in b. The run stops at the first sweep whose ‖Ax − b‖ is within 2% of
        it, before it fits that noise. Rows are then drawn by their squared norms, and λ is 0.25.
    bounds: (low, high) for x. Each is None, a number, or one number for each unknown. x is read out and
        clipped after each sweep.
    tracker: A `Tracker`, which adds up the circuits that this call runs, and those of its derivatives.
    work_wires: The number of extra wires that the steps may use, which start and end in |0⟩. Each saves
        about 10 CNOTs a step, up to two fewer than x has wires.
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
