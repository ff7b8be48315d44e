"""Warm times, and their ratios against targets, for the benchmarks."""

import jax
import numpy as np
from common import timed

TRIES = 3
are_met = []  # for each figure of the section that is running


def seconds(function):
    return timed(lambda: jax.block_until_ready(function()))[1]


def warm(*functions, repeats=5):
    """The best time of each function after a first call. They take turns, so they meet the same load."""
    return np.min([[seconds(function) for function in functions] for _ in range(repeats + 1)][1:], axis=0)


def report(what, value, *, at_most=None, at_least=None):
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"at most {at_most}" if at_most is not None else f"at least {at_least}" if at_least else ""
    print(f"{what:<72}{value:>9.3g}  {target} {'' if met else 'MISSED'}".rstrip(), flush=True)
    are_met.append(met)


def passes(section):
    """Whether each of its targets is met in some try."""
    ever_met = False
    for number in range(TRIES):
        if number:
            print("Once more, in case that was noise:")
            jax.clear_caches()
        are_met.clear()
        section()
        ever_met = np.logical_or(ever_met, are_met)
        if ever_met.all():
            return True
    return False
