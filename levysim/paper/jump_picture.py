"""One path's jumps beside each method's cutoffs, for the paper's illustrations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.plan.plan import Plan
from levysim.scheme.cutting import Cutting, FixedCutting
from levysim.scheme.jump_sizes import jump_sizes
from levysim.scheme.jump_times import JumpLaw
from levysim.scheme.path import MergedGrid

_DEPTH = 10  # jumps are drawn down to the cutoffs at T over this, so that some small ones show
# These shares of T crowd towards 0, where a dynamic cutoff bends most.
_CURVE_TIMES = np.linspace(0.01, 1, 300) ** 3


class JumpPicture(NamedTuple):
    """One path's jumps, small and large, with each method's cutoffs."""

    times: Floats
    sizes: Floats
    curve_times: Floats
    cutoffs: dict[str, tuple[Floats, Floats]]  # upper and lower, at curve_times
    large: dict[str, np.ndarray]  # which jumps each method keeps


def jump_picture(plan: Plan) -> JumpPicture:
    """Draw the jumps of the study's path 0, down to a tenth of the cutoffs at T.

    Of several drivers, it shows the first that has jumps.
    """
    study = plan.study
    horizon = study.sde.horizon
    measures = study.sde.measures.members
    measure = next(filter(any, measures), measures[0])
    cuttings = {
        method_plan.method.name: method_plan.scheme.grids[0].cutting for method_plan in plan.methods
    }

    def cutoffs(cutting: Cutting, t: Floats) -> tuple[Floats, Floats]:
        """Return the upper and the lower cutoff. That of a side without jumps is 0."""
        radii = {sign: cutting.cutoff(side, t) for sign, side in measure}
        return radii.get(1.0, 0 * t), -radii.get(-1.0, 0 * t)

    at_the_end = np.array([horizon])
    smallest = min(np.abs(cutoffs(cutting, at_the_end)).max() for cutting in cuttings.values())
    law = JumpLaw.of(study.sde.measures, FixedCutting(smallest / _DEPTH), horizon)
    source = MergedGrid(replace(plan.methods[0].scheme, jumps=law), study.seed, range(1))
    drawn = source.draw(horizon)
    # This driver's sides come first.
    is_shown = drawn.side < len(list(measure))
    times = drawn.time[is_shown]
    sizes = jump_sizes(law, drawn.side, drawn.mass)[is_shown]

    curve_times = horizon * _CURVE_TIMES
    curves, large = {}, {}
    for name, cutting in cuttings.items():
        curves[name] = cutoffs(cutting, curve_times)
        upper, lower = cutoffs(cutting, times)
        large[name] = (sizes > upper) | (sizes < lower)
    return JumpPicture(times, sizes, curve_times, curves, large)
