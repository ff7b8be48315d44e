"""Solve linear systems with the quantum Kaczmarz algorithm, in PennyLane and JAX.

Names load on first use, so that the command line can answer `--help` without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from . import algebra, files, plotting, preparation, problems
    from ._baseline import qsvt_encode, qsvt_solve
    from ._classical import classical_kaczmarz, estimate_steps
    from ._encoding.block_encoding import BlockEncoding
    from ._encoding.resources import Resources
    from ._execution.readout import Estimate
    from ._least_squares import lstsq
    from ._rows import CircuitRows
    from ._solution import ConvergenceWarning, Solution
    from ._solver import encode, overlap, solve
    from ._sweep import sweep
    from ._tuning import Tuning, tune_relaxation

_MODULES = ("algebra", "files", "plotting", "preparation", "problems")
_HOMES = {
    "solve": "_solver",
    "encode": "_solver",
    "overlap": "_solver",
    "lstsq": "_least_squares",
    "tune_relaxation": "_tuning",
    "sweep": "_sweep",
    "classical_kaczmarz": "_classical",
    "estimate_steps": "_classical",
    "qsvt_solve": "_baseline",
    "qsvt_encode": "_baseline",
    "CircuitRows": "_rows",
    "Solution": "_solution",
    "ConvergenceWarning": "_solution",
    "BlockEncoding": "_encoding.block_encoding",
    "Resources": "_encoding.resources",
    "Estimate": "_execution.readout",
    "Tuning": "_tuning",
}

__all__ = [
    "BlockEncoding",
    "CircuitRows",
    "ConvergenceWarning",
    "Estimate",
    "Resources",
    "Solution",
    "Tuning",
    "algebra",
    "classical_kaczmarz",
    "encode",
    "estimate_steps",
    "files",
    "lstsq",
    "overlap",
    "plotting",
    "preparation",
    "problems",
    "qsvt_encode",
    "qsvt_solve",
    "solve",
    "sweep",
    "tune_relaxation",
]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
