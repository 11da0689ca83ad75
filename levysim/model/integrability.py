"""Which moments the jumps c(t, x, z) have."""

from dataclasses import replace

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.expressions.tree import ZERO
from levysim.model.integrals.powers import SMALLEST, continued_to_zero, exponent_near, remainder
from levysim.model.measures import Measure, Side
from levysim.model.sde import Sde


def has_tail_moment(sde: Sde, measure: Measure, p: float, *, at_x0: bool = False) -> bool:
    """Whether ∫ |c|^p dν over the large jumps is finite at all times, near x0 or at it."""
    states = sde.probe_states[: 1 if at_x0 else None, None]

    def jump(t: float, sign: float) -> Function:
        return lambda r: sde.jump.on_grid(t=t, x=states, z=sign * r)

    if sde.factors:  # g(t) may be 0 at a probe, and does not matter
        sde = replace(sde, jump=sde.without_time_factor)
    times = sde.telling_times if "t" in sde.jump.variables else sde.probe_times[:1]
    return all(side.has_tail_moment(jump(t, sign), p) for sign, side in measure for t in times)


def has_finite_variation(sde: Sde, measure: Measure) -> bool:
    """Whether ∫ |c| dν over the small jumps is finite."""
    jump = sde.size_factor if sde.factors else sde.jump

    def diverges(sign: float, side: Side, t: float, x: float) -> bool:
        size = continued_to_zero(jump.substituted(t=t, x=x).of("z", sign))
        return bool(np.isinf(remainder(lambda r: np.abs(size(r)) * side.density(r), SMALLEST)))

    places = [(t, x) for t in sde.probe_times for x in sde.probe_states[:3]]
    return sde.state_factor == ZERO or not any(
        diverges(sign, side, *place)
        for sign, side in measure
        for place in (places[:1] if sde.factors else places)
        if side.low == 0
    )


def has_early_moment(sde: Sde, measure: Measure, p: float) -> bool:
    """Whether ∫ |c|^p dν, for p >= 2, has a finite integral over the times just after 0."""
    if "t" not in sde.jump.variables or not any(measure):
        return True
    copies = [(sign, *side.points_above(side.span[0])) for sign, side in measure]
    sizes = np.concatenate([sign * radii for sign, radii, _ in copies])
    masses = np.concatenate([own for *_, own in copies])

    def norm(t: Floats) -> Floats:
        values = np.abs(sde.jump.on_grid(t=t[:, None, None], x=sde.probe_states[:, None], z=sizes))
        values = np.nan_to_num(values, posinf=0.0).max(axis=1)
        largest = values.max(axis=1)
        return largest * ((values / largest[:, None]) ** p @ masses) ** (1 / p)

    return not p * exponent_near(norm, 1e-14 * sde.horizon, 256.0) <= -1 + 1e-4


def has_moment(sde: Sde, measure: Measure, p: float) -> bool:
    """Whether the sum of the jumps over [0, T] has a moment of order p."""
    return has_tail_moment(sde, measure, p) and (p < 2 or has_early_moment(sde, measure, p))
