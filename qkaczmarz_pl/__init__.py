"""Solve linear systems with the quantum Kaczmarz algorithm, in PennyLane and JAX.

Names load on first use, so that the command line can answer `--help` without importing JAX.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from . import algebra, files, plotting, preparation, problems
    from ._encoding.block_encoding import BlockEncoding
    from ._encoding.resources import Resources
    from ._running.readout import Estimate
    from ._solution import ConvergenceWarning, Solution
    from ._solvers.baseline import qsvt_encode, qsvt_solve
    from ._solvers.classical import classical_kaczmarz, estimate_steps
    from ._solvers.least_squares import lstsq
    from ._solvers.solve import encode, overlap, solve
    from ._solvers.sweep import sweep
    from ._solvers.tuning import tune_relaxation
    from ._tuning import Tuning
    from .preparation._rows import CircuitRows

_MODULES = ("algebra", "files", "plotting", "preparation", "problems")
_HOMES = {
    "solve": "_solvers.solve",
    "encode": "_solvers.solve",
    "overlap": "_solvers.solve",
    "lstsq": "_solvers.least_squares",
    "tune_relaxation": "_solvers.tuning",
    "sweep": "_solvers.sweep",
    "classical_kaczmarz": "_solvers.classical",
    "estimate_steps": "_solvers.classical",
    "qsvt_solve": "_solvers.baseline",
    "qsvt_encode": "_solvers.baseline",
    "CircuitRows": "preparation._rows",
    "Solution": "_solution",
    "ConvergenceWarning": "_solution",
    "BlockEncoding": "_encoding.block_encoding",
    "Resources": "_encoding.resources",
    "Estimate": "_running.readout",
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

# Stored pickles of an Estimate or a CircuitRows may name these modules, and find the class here.
for _former in ("_execution", "_execution.readout", "_rows"):
    _sys.modules[f"{__name__}.{_former}"] = _sys.modules[__name__]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
