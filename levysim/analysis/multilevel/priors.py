"""What the equation alone says about an estimate. These rules are for what no path can show."""

import math
from functools import lru_cache

import numpy as np

from levysim.analysis.multilevel.blind_spots import ENOUGH
from levysim.analysis.strong.caveats.heavy_tail import is_heavy
from levysim.analysis.warnings import windows
from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.model.expressions.tree import ZERO
from levysim.model.measures import Measure, Side
from levysim.model.quantities import Quantity, functionals_of
from levysim.model.regularity import is_lipschitz, is_lipschitz_between
from levysim.model.sde import Sde
from levysim.study.ladder import Ladder, read_once_a_step, takes_every_jump, tightening
from levysim.study.settings import MAX_K, Method, Settings

FEWEST_K = 4  # of the finest pair, so that the coarsest grid that judges has four steps
_MOST_K_FOR_TAMING, _MOST_K_FOR_NODES = 16, 12  # of that coarsest grid
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones
_MANY_JUMPS = 4096
_NEGLIGIBLE, _SLIGHT = 1e-4, 1e-2  # shares of the jumps' variance
_CANCELLED = 1e-9  # a state below this share of the one before a jump has lost too many digits
_RAREST_JUMPS = 1e-12  # of the rate below which jumps go unseen: rarer ones are not counted


def least_judge_k(study: Settings, method: Method) -> int:
    """Below it, the two grids of a pair can make the same mistake. It may be past MAX_K."""
    with np.errstate(all="ignore"):
        k = max(FEWEST_K - 2, _k_for_shared_nodes(study, method), _k_for_taming(study.sde, method))
        for expression in {one for slices in read_once_a_step(study) for one in slices}:
            while k <= MAX_K and windows.missed_place(expression, study.sde.horizon, k) is not None:
                k += 1
    return k + 2


def _k_for_shared_nodes(study: Settings, method: Method) -> int:
    """Jumps and dates are nodes of every grid. A finer one must have steps between them."""
    horizon = study.sde.horizon
    jumps = study.measure.mass * horizon if takes_every_jump(tightening(study, method)) else 0
    # What is read at an early date feels only the steps before it.
    dates = set().union(*(quantity.dates for quantity in study.quantities))
    steps = max(1 + jumps + len(study.dates), horizon / min(dates, default=horizon))
    return min(round(math.log2(steps)), _MOST_K_FOR_NODES)


def _k_for_taming(sde: Sde, method: Method) -> int:
    """Steps that are tamed to next to nothing agree with each other."""
    if not method.is_tamed:
        return 0
    drifts = sde.drift.on_grid(t=sde.telling_times[:, None], x=sde.starts)
    travel = np.abs(np.nan_to_num(drifts)).max() * sde.horizon
    return math.ceil(min(np.log2(1 + travel), _MOST_K_FOR_TAMING))


def treats_all_paths_alike(study: Settings) -> bool:
    """Whether two grids that agree on some paths agree on all, the rarest included."""
    sde, has_jumps = study.sde, any(study.measure)
    is_compensated = has_jumps and sde.compensated_up_to > 0
    rests_between_jumps = sde.drift == ZERO and not sde.has_diffusion and not is_compensated
    coefficients = [sde.drift, sde.diffusion, *[sde.jump] * has_jumps]
    return rests_between_jumps or not any("x" in each.variables for each in coefficients)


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


def expected_rate(
    study: Settings, method: Method, quantity: Quantity, ends: Floats | None = None
) -> float:
    """The weak rate to assume where the corrections are too small to show one.

    A rough coefficient halves it, unless `ends`, the extremes of X(T), show that it is not met.
    """
    sde, alpha = study.sde, study.measure.index
    with np.errstate(all="ignore"):
        is_smooth = is_lipschitz(sde, (sde.probe_states.min(), sde.probe_states.max()))
        if not is_smooth and ends is not None and np.isfinite(ends).all():
            reached = np.append(sde.starts, ends)
            is_smooth = is_lipschitz_between(sde, (reached.min(), reached.max()))
    rate = 1.0 if is_smooth else 0.5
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


def _change_by_a_jump(sde: Sde, quantity: Quantity, sign: float, states: Floats) -> Function:
    """By the jump's radius: the most from any of these states, at any time.

    It is NaN where floats cannot tell, as x + x (exp(z) - 1) cancels to 0 by z = -38.
    """
    times = sde.telling_times if "t" in sde.jump.variables else np.zeros(1)
    before = states[:, None, None]

    def change(radii: Floats) -> Floats:
        after = before + sde.jump.on_grid(t=times[:, None], x=before, z=sign * radii)
        changes = np.abs(quantity.after_a_jump_to(after, before))
        is_cancelled = (np.abs(after) < _CANCELLED * np.abs(before)) & (after != 0)
        changes[~np.isfinite(changes)] = np.nan
        largest = np.fmax.reduce(changes, axis=(0, 1, 2))
        return np.where(is_cancelled.any(axis=(0, 1)), np.nan, largest)

    return change


def has_moment(study: Settings, quantity: Quantity, order: int) -> bool:
    """As far as one large jump shows, unless a steep drift may undo it."""
    if quantity.is_bounded or study.sde.has_steep_drift:
        return True
    return _has_moment(study.sde, study.measure, quantity, order)


def looks_heavy(study: Settings, quantity: Quantity, values: Floats) -> bool:
    """Whether the mean of these values of it has no standard error to be trusted."""
    return not quantity.is_bounded and (is_heavy(values, 1) or not has_moment(study, quantity, 2))


@lru_cache(maxsize=64)
def _has_moment(sde: Sde, measure: Measure, quantity: Quantity, order: int) -> bool:
    def on_side(side: Side, change: Function) -> bool:
        radii = np.geomspace(min(1.0, side.span[1]), side.span[1], 1000)
        is_lost = np.isnan(change(radii))
        last_sound = radii[is_lost.argmax() - 1] if is_lost.any() and not is_lost[0] else math.inf
        return side.has_tail_moment(change, order, last_sound)

    states = sde.probe_states[:2]  # not x0 alone, where the jump may be 0
    return all(
        on_side(side, _change_by_a_jump(sde, quantity, sign, states)) for sign, side in measure
    )


def se_of_rare_jumps(study: Settings, quantity: Quantity, paths: float, states: Floats) -> float:
    """Roughly, what jumps add to the standard error that this many paths meet too seldom.

    `states` are some that the paths reach.
    """
    if study.sde.has_steep_drift:
        return 0.0
    reached = (study.sde.x0, *states[np.isfinite(states)].tolist())
    return _se_of_rare_jumps(study.sde, study.measure, quantity, paths, reached)


@lru_cache(maxsize=256)
def _se_of_rare_jumps(
    sde: Sde, measure: Measure, quantity: Quantity, paths: float, states: tuple[float, ...]
) -> float:
    rarest, parts = np.array(ENOUGH / (paths * sde.horizon)), [0.0]
    for sign, side in measure:
        radii, masses = side.points_between(rarest * _RAREST_JUMPS, rarest, 12)
        changes = np.nan_to_num(_change_by_a_jump(sde, quantity, sign, np.array(states))(radii))
        parts.extend(changes * np.sqrt(masses * sde.horizon / paths))
    return math.hypot(*parts)
