"""What the equation alone says about an estimate, where samples could mislead."""

import math
from collections.abc import Iterator

import numpy as np

from levysim.analysis import windows
from levysim.analysis.assumptions import is_lipschitz
from levysim.arrays import Floats, Function
from levysim.model.cutting import SMALLEST_CUTOFF
from levysim.model.expression import Expression
from levysim.model.quantities import Quantity, functionals_of
from levysim.study.ladder import STEPS_PER_JUMP, tightening
from levysim.study.settings import MAX_K, Method, Settings

_FEWEST_K = 4
_MOST_K_FOR_MEMORY = 16  # a step should be short beside the time in which the drift acts
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones


def _in_time(study: Settings) -> Iterator[Expression]:
    """The functions of time that a grid reads once a step."""
    sde = study.sde
    read = [own.of for own in functionals_of(study.quantities) if not own.dates]
    jump = [] if sde.factors or not sde.compensated_up_to else [sde.without_time_factor]
    for expression in [sde.drift, sde.diffusion, *jump, *read]:
        if "t" in expression.variables:
            for x in sde.probe_states[:3]:
                yield expression.substituted(x=x, z=0.3)


def coarsest_useful_k(study: Settings) -> int:
    """Below it, corrections can vanish although the bias has not. It may be past MAX_K."""
    k = max(_FEWEST_K - 2, math.ceil(math.log2(1 + study.sde.memory_rate * study.sde.horizon)))
    k = min(k, _MOST_K_FOR_MEMORY)
    with np.errstate(all="ignore"):
        for expression in set(_in_time(study)):
            while k <= MAX_K and windows.missed_place(expression, study.sde.horizon, k) is not None:
                k += 1
    return k


def least_finest_k(study: Settings, method: Method) -> int:
    own, k = tightening(study, method), coarsest_useful_k(study) + 2
    if own.cutoff == SMALLEST_CUTOFF:
        return k
    steps_per_jump = (
        STEPS_PER_JUMP if tightening(study, study.reference).steps_per_jump > 1 else 0.5
    )
    # With fewer jumps than dates, the Gaussian term decides most readings, and corrections stall.
    jumps = max(_FEWEST_JUMPS, len(study.dates))
    return max(k, round(math.log2(jumps * steps_per_jump)))


def expected_rate(study: Settings, method: Method, quantity: Quantity) -> float:
    """The weak rate to assume where the corrections are too small to show one."""
    sde, rate = study.sde, 1.0
    has_small_jumps = tightening(study, method).cutoff != SMALLEST_CUTOFF
    with np.errstate(all="ignore"):
        is_rough = not is_lipschitz(sde, (sde.probe_states.min(), sde.probe_states.max()))
    if is_rough or (has_small_jumps and any(own.needs_extremes for own in quantity.functionals)):
        rate = 0.5
    if has_small_jumps and (alpha := study.measure.index):
        # The first cumulant that the scheme gets wrong falls like cutoff^(order - alpha).
        order = 2 if method.omits_small_jumps else 3
        rate = min(rate, (order - alpha) / alpha)
    return rate


def _change_by_a_jump(study: Settings, quantity: Quantity, sign: float) -> Function:
    sde = study.sde

    def change(r: Floats) -> Floats:
        x = sde.x0 + sde.jump.on_grid(t=sde.probe_times[1], x=sde.x0, z=sign * r)
        return np.fmax.reduce(np.abs(quantity.after_a_jump_to(x, sde.x0)), initial=0.0)

    return change


def has_moment(study: Settings, quantity: Quantity, order: int) -> bool:
    """As far as one large jump shows, unless a steep drift may undo it."""
    if study.sde.has_steep_drift:
        return True
    return all(
        side.has_tail_moment(_change_by_a_jump(study, quantity, sign), order)
        for sign, side in study.measure
    )


def unseen_mean(study: Settings, quantity: Quantity, paths: float) -> float:
    """Roughly, what jumps add that are too rare for this many paths to have met them."""
    horizon, total = study.sde.horizon, 0.0
    if study.sde.has_steep_drift:
        return total
    rarest = np.array(3 / (paths * horizon))
    for sign, side in study.measure:
        radii, masses = side.points_between(rarest * 1e-12, rarest, 12)
        total += horizon * float(
            np.nan_to_num(_change_by_a_jump(study, quantity, sign)(radii) @ masses)
        )
    return total
