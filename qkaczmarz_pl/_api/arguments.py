"""The arguments of the entry points, documented in one place."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
import pennylane as qml

from .._gates.devices import DeviceLike
from .._problem.matrix import MatrixLike
from .._problem.stencil import Stencil
from .._support import checks
from .._support.arrays import ArrayLike, is_traced
from .._support.foreign import is_boxed, plain, plain_vector
from ..preparation import Preparation
from ..preparation._rows import CircuitRows

Rows: TypeAlias = MatrixLike | CircuitRows | Stencil
Order: TypeAlias = str | Sequence[int] | ArrayLike
Prep: TypeAlias = str | Preparation

_EXTREME_EXPONENT = 200  # of two: past it, the square of a coarse level's weights leaves a double's range

_F = TypeVar("_F", bound=Callable[..., object])


@dataclass(frozen=True, eq=False)
class Arguments:
    """One call, unchecked. An entry point passes on those of the arguments that it takes.

    Args:
        A: Any matrix, real or complex: nested lists, a NumPy or JAX array, SciPy sparse, a `Stencil`
            or `CircuitRows`.
        b: The right-hand side, flat or a column.
        damp: The weight of ‖x‖ in a ridge regression.
        method: "auto" scales the system, picks the cheapest circuit and refines. "linear", "projective",
            "accelerated" and "recursive" each name one circuit. None is "linear" where that gives the
            right x, and "auto" elsewhere.
        prep: How a row becomes gates: "tree" (the default), "sparse", another name, or a `Preparation`.
            Naming one makes a stencil take single rows, at many times the cost of its block steps.
        order: "shuffled" (the default), "cyclic", "uniform", "random", or a sequence of row indices. For
            "accelerated" it is the order of every sweep. "blocks" takes the rows of a banded matrix a colour
            at a time, and is a stencil's default wherever the method can. "multilevel" adds smooth sums
            of the equations, so that a mesh or a network needs few sweeps at any size.
        restrictions: Levels of your own, as a list of matrices. Each has one column for each equation of the
            level before it, and the first for each row of A. They imply order="multilevel".
        relaxation: λ in (0, 2), by default 1. It is one number or one for each step, and for
            "accelerated" one for each row.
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
            False leaves the system as given, and None lets only "auto" scale. With a named method, any
            value but None makes a stencil take single rows, unless `order` asks for blocks or levels.
        simulation: "gates" runs each whole circuit on the device, and reads x from its final state. "kernel"
            applies each step's effect, which is far quicker. None is "kernel" on default.qubit, and each
            step's gates on any other device.
        max_cnots: For "auto": no circuit has more CNOTs than this, with its readout. Refinement takes more
            rounds instead. If a device fails in one of them, its error has the x so far as `x`.
        work_wires: More ancillas for the steps, which start and end in |0⟩. Each saves about 10 CNOTs a step,
            up to q − 2 of them.
    """

    A: Rows
    b: ArrayLike | None
    damp: float | None = None  # None for a system that is solved as it stands
    method: str | None = None
    prep: Prep | None = None
    order: Order | None = None
    relaxation: ArrayLike | None = None
    x0: ArrayLike | None = None
    tol: float = 1e-8
    steps: int | None = None
    max_steps: int | None = None
    seed: int = 0
    device: DeviceLike = "default.qubit"
    shots: int | None = None
    progress: bool | None = None
    tau: float | None = None
    gap: float | None = None
    amplify: bool | float = False
    noise_model: qml.NoiseModel | None = None
    precondition: MatrixLike | str | bool | None = None
    work_wires: int = 0
    simulation: str | None = None
    max_cnots: int | None = None
    restrictions: Sequence[MatrixLike] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "A", plain("A", self.A))  # once, since that may take long or warn
        for name in ("b", "x0"):
            object.__setattr__(self, name, plain_vector(name, getattr(self, name)))
        if isinstance(self.A, Stencil) and self.b is not None and self.damp is None:
            self._bring_into_range(self.A)

    def _bring_into_range(self, stencil: Stencil) -> None:
        """Scale weights whose squares would overflow or vanish, and b with them. That changes no digit."""
        exponent = int(np.frexp(abs(stencil.weights).max())[1])
        if abs(exponent) <= _EXTREME_EXPONENT or is_boxed(self.b):
            return
        factor = 2.0 ** -int(np.clip(exponent, -1000, 1000))
        with np.errstate(over="ignore"):
            b = checks.array("b", self.b) * factor
        if not is_traced(b) and not np.isfinite(b).all():
            raise ValueError("b and A differ so much in scale that x does not fit a double. Rescale b.")
        object.__setattr__(
            self, "A", Stencil(stencil.weights * factor, stencil.grid, periodic=stencil.periodic)
        )
        object.__setattr__(self, "b", b)


def documented(function: _F) -> _F:
    """Fill the `Args:` of an entry point's docstring with the shared arguments that it does not explain."""
    if not (text := inspect.getdoc(function)):  # python -OO strips docstrings
        return function
    before, own, after = re.split(r"(?<=Args:\n)((?:    .*\n)*)", f"{text}\n", maxsplit=1)
    entries = f"{inspect.getdoc(Arguments)}\n{own}"  # the function's own come last, and so they win
    meaning = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", entries, re.MULTILINE))
    listed = (f"    {name}: {meaning[name]}\n" for name in inspect.signature(function).parameters)
    function.__doc__ = "".join([before, *listed, after])
    return function
