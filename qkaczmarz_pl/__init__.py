"""Solve linear systems with the quantum Kaczmarz algorithm, in PennyLane and JAX.

`__init__.pyi` lists the names. They load on first use, so that `--help` answers without importing JAX.
"""

import sys as _sys

from lazy_loader import attach_stub as _attach_stub

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)

# Stored pickles of an Estimate or a CircuitRows may name these modules, and find the class here.
for _former in ("_execution", "_execution.readout", "_rows"):
    _sys.modules[f"{__name__}.{_former}"] = _sys.modules[__name__]
