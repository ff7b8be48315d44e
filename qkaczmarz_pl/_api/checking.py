"""The check of each argument by itself. It turns a call's keywords into `Options`."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._methods import METHODS
from .._operators import LinearMap, RightHandSide
from .._problem.fits.bounds import check_bounds
from .._problem.levels import copied_restrictions
from .._problem.ordering import check_order, check_relaxation
from .._problem.preconditioning import check_precondition
from .._running.options import METHOD_OPTIONS, Options
from .._support import checks
from .._support.arrays import Array, Scalar, is_traced
from .._support.foreign import is_boxed, plain_vector
from .._support.limits import MAX_STEPS
from .._tuning import Tuning
from ..preparation._rows import check_prep

_METHODS = ["auto", *(method.name for method in METHODS)]
_MAX_SHOTS = 2**62  # whose counts fit a 64-bit integer
_MAX_WORK_WIRES = 1000  # as many as the widest register has wires


def check_options(**keywords: Any) -> Options:
    """A keyword that is None stays open. The values are the user's, and so of any type."""
    names = [option.name for option in fields(Options)]
    for name in keywords:
        if name not in names:
            raise TypeError(f"There is no option {name!r}. The options are {', '.join(names)}.")
    if isinstance(keywords.get("relaxation"), Tuning):
        keywords = _with_tuned_circuit(keywords, keywords["relaxation"])
    checked = {name: _checked(name, value) for name, value in keywords.items()}
    options = Options(**checked)
    if options.shots is None and getattr(options.device, "shots", None):
        options = replace(options, shots=_checked("shots", options.device.shots.total_shots))  # type: ignore[union-attr]
    if not options.fixes_length and not is_boxed(options.relaxation):
        checks.real("tol", options.tol)  # which only a run of fixed length may set to zero
    return options


def _with_tuned_circuit(keywords: dict[str, Any], tuning: Tuning) -> dict[str, Any]:
    """The keywords, with the tuning's λ, and its circuit wherever they leave that open."""
    left_open = {name: value for name, value in tuning._circuit if keywords.get(name) is None}
    if isinstance(keywords.get("seed"), int) and not keywords["seed"]:  # which is the default
        left_open["seed"] = dict(tuning._circuit).get("seed", 0)
    return keywords | left_open | {"relaxation": tuning.relaxation}


def check_start(A: LinearMap, b: RightHandSide, x0: object) -> Array | None:
    """x0 as a vector. For several columns of b, as a matrix with the start of one in each row."""
    if x0 is None:
        return None
    x0 = plain_vector("x0", x0)
    if b.count == 1:
        return checks.vector("x0", x0, A.shape[1], "columns")
    starts = checks.array("x0", x0)
    if starts.ndim == 2 and starts.shape[1] == b.count:
        checks.vector("x0", starts[:, 0], A.shape[1], "columns")
        return starts.T
    return checks.vector("x0", starts, A.shape[1], "columns")[None].repeat(b.count, axis=0)


def _checked(name: str, value: object) -> Any:
    if value is None and name not in ("tol", "seed", "work_wires"):
        return None
    if name in METHOD_OPTIONS:
        return None if value is False else METHOD_OPTIONS[name].check(value)
    return _CHECKS[name](value)


def _damp(damp: Any) -> Scalar:
    if is_boxed(damp):
        return damp
    if not is_traced(damp):
        return checks.real("damp", damp, zero=True)
    if jnp.shape(jnp.asarray(damp)) or jnp.iscomplexobj(damp):
        raise TypeError(f"damp must be one real number, not {damp!r}.")
    return damp


def _relaxation(relaxation: Any) -> Scalar:
    if is_boxed(relaxation):
        return relaxation
    values = check_relaxation(relaxation)
    if is_traced(values):
        return jnp.asarray(relaxation)
    return values if values.ndim else float(values)


def _prep(prep: object) -> object:
    check_prep(prep)
    return prep


def _progress(progress: object) -> bool:
    if not (np.ndim(progress) == 0 and progress in (True, False)):  # type: ignore[arg-type]
        raise TypeError(f"progress must be True, False or None, not {progress!r}.")
    return bool(progress)


def _noise_model(noise_model: object) -> object:
    if not hasattr(noise_model, "model_map"):
        raise TypeError(f"noise_model must be a qml.NoiseModel, not {type(noise_model).__name__}.")
    return noise_model


_CHECKS: dict[str, Callable[[Any], object]] = {
    "damp": _damp,
    "method": lambda method: checks.option("method", method, _METHODS),
    "prep": _prep,
    "order": check_order,
    "restrictions": copied_restrictions,
    "relaxation": _relaxation,
    "tol": partial(checks.real, "tol", zero=True),
    "steps": lambda steps: checks.integer("steps", steps, 0, MAX_STEPS),
    "max_steps": lambda steps: checks.integer("max_steps", steps, 1, MAX_STEPS),
    "seed": checks.seed,
    "device": lambda device: device,  # which is checked as it is opened, on the circuit's wires
    "shots": lambda shots: checks.integer("shots", shots, 1, _MAX_SHOTS),
    "progress": _progress,
    "noise_model": _noise_model,
    "precondition": check_precondition,
    "simulation": lambda name: checks.option("simulation", name, ("kernel", "gates"), ", or None"),
    "max_cnots": lambda cnots: checks.integer("max_cnots", cnots, 0),
    "discrepancy": partial(checks.real, "discrepancy", zero=True),
    "bounds": check_bounds,
    "work_wires": lambda wires: checks.integer("work_wires", wires, 0, _MAX_WORK_WIRES),
}
