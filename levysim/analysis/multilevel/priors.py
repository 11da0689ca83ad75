"""What the equation alone says about an estimate, where samples could mislead."""

import math

import numpy as np

from levysim.analysis import windows
from levysim.analysis.assumptions import is_lipschitz
from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.model.quantities import Quantity, functionals_of
from levysim.study.ladder import Ladder, read_once_a_step, takes_every_jump, tightening
from levysim.study.settings import MAX_K, Method, Settings

_FEWEST_K = 4
_MOST_K_FOR_MEMORY = 16  # a step should be short beside the time in which the drift acts
_MOST_K_FOR_NODES = 14  # and beside the gaps between the jumps and dates that all grids have
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones
_MANY_JUMPS = 4096
_NEGLIGIBLE, _SLIGHT = 1e-4, 1e-2  # shares of the jumps' variance


def least_finest_k(study: Settings, method: Method) -> int:
    """Below it, corrections can vanish although the steps' bias has not. It may be past MAX_K."""
    sde = study.sde
    with np.errstate(all="ignore"):
        pace = sde.memory_rate
        if method.is_tamed:  # steps that are tamed to next to nothing agree with each other
            drifts = sde.drift.on_grid(t=sde.telling_times[:, None], x=sde.starts)
            pace = max(pace, np.abs(np.nan_to_num(drifts)).max())
        k = math.ceil(np.clip(np.log2(1 + pace * sde.horizon), _FEWEST_K - 2, _MOST_K_FOR_MEMORY))
        for expression in {own for slices in read_once_a_step(study) for own in slices}:
            while k <= MAX_K and windows.missed_place(expression, sde.horizon, k) is not None:
                k += 1
    jumps = study.measure.mass * sde.horizon if takes_every_jump(tightening(study, method)) else 0
    nodes = min(1 + jumps + len(study.dates), 2.0 ** (_MOST_K_FOR_NODES - 2))
    return max(k, round(math.log2(nodes))) + 2


def next_telling_k(ladder: Ladder, method: int, least: int) -> int:
    """The first grid from `least` on whose corrections can show the cutting's bias."""
    k = least
    try:
        while k <= MAX_K and not _shows_the_cutting(ladder, method, k):
            k += 1
    except SettingError:  # too many jumps, or no cutoff that matches
        return MAX_K + 1
    return k


def _shows_the_cutting(ladder: Ladder, method: int, k: int) -> bool:
    study, own = ladder.study, tightening(ladder.study, ladder.study.methods[method])
    if takes_every_jump(own):
        return True
    measure, horizon, cutting = study.measure, study.sde.horizon, ladder.cutting(method, k)
    small, once_a_path = cutting.small_variance(measure, horizon), np.array([0.5 / horizon])
    usual = horizon * sum(side.variance_below(side.radius(once_a_path))[0] for _, side in measure)
    if small <= _NEGLIGIBLE * usual:
        return True
    jumps = cutting.expected_jumps(measure, horizon)
    # With fewer jumps than dates, the Gaussian term decides most readings, and corrections stall.
    if jumps < max(_FEWEST_JUMPS, len(study.dates)) * (1 - 1e-9):
        return False
    if jumps < 1.5 * ladder.cutting(method, k - 2).expected_jumps(measure, horizon):
        return False  # the cutoff sticks at a point mass
    # A Gaussian term crosses a near barrier at once, where a path of finite variation does not.
    reads_extremes = any(read.needs_extremes for read in functionals_of(study.quantities))
    is_rougher = reads_extremes and measure.index < 1 and not own.omits_small_jumps
    return not is_rougher or small <= _SLIGHT * usual or jumps >= _MANY_JUMPS


def expected_rate(study: Settings, method: Method, quantity: Quantity) -> float:
    """The weak rate to assume where the corrections are too small to show one."""
    sde, alpha = study.sde, study.measure.index
    with np.errstate(all="ignore"):
        rate = 1.0 if is_lipschitz(sde, (sde.probe_states.min(), sde.probe_states.max())) else 0.5
    if takes_every_jump(tightening(study, method)):
        return rate
    if any(own.needs_extremes for own in quantity.functionals):
        # An extreme is off by about the cutoff, which in the end falls like n^(-1 / alpha).
        rate = min(rate, 0.5 if method.omits_small_jumps else 0.6 / np.clip(alpha, 0.6, 1.2))
    if alpha:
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
