"""One path's jumps beside each method's cutoffs, for the paper's illustrations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.sources import JumpSource
from levysim.model.cutting import Cutting, FixedCutting
from levysim.noise.jumps import JumpLaw
from levysim.study.plan import Plan


class JumpPicture(NamedTuple):
    """One path's jumps, small and large, with each method's cutoffs."""

    times: Floats
    sizes: Floats
    curve_times: Floats
    cutoffs: dict[str, tuple[Floats, Floats]]  # upper and lower, at curve_times
    large: dict[str, np.ndarray]  # which jumps each method keeps


def jump_picture(plan: Plan) -> JumpPicture:
    """Path 0 of the study's seed, drawn down to a tenth of the cutoffs at T."""
    study = plan.study
    horizon, measure = study.sde.horizon, study.measure
    cuttings = {own.method.name: own.scheme.grids[0].cutting for own in plan.methods}

    def cutoffs(cutting: Cutting, t: Floats) -> tuple[Floats, Floats]:
        radii = {sign: cutting.cutoff(side, t) for sign, side in measure}
        return radii.get(1.0, 0 * t), -radii.get(-1.0, 0 * t)

    smallest = min(np.abs(cutoffs(c, np.array([horizon]))).max() for c in cuttings.values())
    law = JumpLaw.of(measure, FixedCutting(smallest / 10), horizon, published=False)
    source = JumpSource(replace(plan.methods[0].scheme, jumps=law), study.seed, range(1))
    _, (times, masses, *_) = source.draw(horizon)
    sizes, curve_times = law.sizes(masses), horizon * np.linspace(0.01, 1, 300) ** 3
    at_jumps = {name: cutoffs(cutting, times) for name, cutting in cuttings.items()}
    return JumpPicture(
        times,
        sizes,
        curve_times,
        {name: cutoffs(cutting, curve_times) for name, cutting in cuttings.items()},
        {name: (sizes > upper) | (sizes < lower) for name, (upper, lower) in at_jumps.items()},
    )
