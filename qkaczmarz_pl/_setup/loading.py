"""A plan for a `Source` on a large grid: its levels load only what x can feel of it."""

import math
from dataclasses import replace

import numpy as np

from .._pilots.coarse_levels import LevelPilot
from .._running.plan import Plan
from .._steps import StencilLevels
from .._steps.filter import shrink_of
from .._steps.sources.field import Field
from .._steps.sources.loads import cut_loads
from .._steps.sources.steps import SourceLevels

_CUT_SHARE = 0.4  # of tol, for what is cut from β. The filter gets the rest
_LEAST_SHRINK = 1e-4  # below it the levels have not helped, and the cut is as fine as for that
_FINEST = 1e-12  # a tol below which the loads hold only more rounding error


def with_field(plan: Plan, field: Field) -> tuple[Plan, complex]:
    """The plan, and the one entry of b that stands for the field in its system.

    An error in β moves x by that over the square root of the share that a sweep removes.
    """
    steps = plan.steps
    options = plan.options
    assert isinstance(steps, StencilLevels)
    if options.gap is None:
        shrink = LevelPilot(steps, None, np.ones(1), None).shrink_above(_LEAST_SHRINK)
    else:
        shrink = float(shrink_of(options.gap))
    load_error = _CUT_SHARE * max(options.tol, _FINEST)
    loads, size = cut_loads(field, steps.colours, load_error * math.sqrt(shrink))
    loaded = replace(plan, steps=SourceLevels(steps, field, loads, size or 1.0, load_error))
    entry = complex(size) if field.is_complex else size
    return loaded.with_options(tol=(1 - _CUT_SHARE) * options.tol), entry
