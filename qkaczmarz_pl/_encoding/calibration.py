"""A solver's circuit as a true block encoding of x, which the algebra and other solvers can build on."""

from dataclasses import replace

import numpy as np

from .._support.arrays import Array, real_if_possible
from .._support.warning import warn
from . import compose
from .node import Node


def calibrated(node: Node) -> Node:
    """The same circuit, with the factor that gives x its true norm and phase, and the error that is left."""
    calibrator = node.calibrator
    if calibrator is None:
        return node
    needs_gain = node.reference is not None
    found = calibrator.thoroughly() if needs_gain else calibrator.quickly()
    if needs_gain and found.amplitudes is None:
        warn(
            "A solver's circuit that cannot be run here is used as an operand, so its norm is taken from its "
            "tau, and is as far off as that. Its direction is right. Pass a tau near the norm of that x."
        )

    def simulate() -> Array:
        amplitudes = calibrator.by_run().amplitudes
        assert amplitudes is not None
        return amplitudes

    unscaled = replace(node.derived(), error=found.error / abs(found.gain), simulate=simulate)
    if not needs_gain:
        return unscaled
    return compose.scale(real_if_possible(np.asarray(found.gain))[()], unscaled)


def reading_instructions(node: Node) -> list[str]:
    """How to get the first column from the final state, as sentences for an exported circuit."""
    amplitudes = f"the first {node.shape[0]} amplitudes"
    if node.reference is None:
        return [f"From |0...0>, alpha times {amplitudes}, not renormalised, is the first column."]
    assert node.reservoir is not None and node.calibrator is not None
    unit, offset, origin = node.reference
    column = "x - x0" if np.any(origin) else "x"
    divisor = f"({offset:g} + t)" if offset else "t"
    sentences = [
        f"From |0...0>, {column} is {float(unit)!r} times {amplitudes}, divided by {divisor}.",
        f"t is the amplitude of the state in which only q[{node.reservoir}] is 1.",
    ]
    found = node.calibrator.quickly()
    if found.amplitudes is not None:
        factor = real_if_possible(np.asarray(found.gain * node.alpha)).item()
        sentences.append(f"Without noise, that makes {column} = {factor:.10g} times those amplitudes.")
    return sentences
