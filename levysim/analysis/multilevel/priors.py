"""What the equation alone says about an estimate. These rules are for what no path can show.

Two grids that make the same mistake agree, and a jump that was never drawn leaves no trace. So the
equation is examined for how fine the judges must be at least, at which rate corrections should
fall, and what its rarest jumps do to a quantity. docs/expectations.md lists the rules.
"""

import math
from functools import lru_cache
from itertools import chain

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
from levysim.study.ladder import Ladder, slices_in_time, takes_every_jump, tightening
from levysim.study.settings import MAX_K, Method, Settings

FEWEST_K = 4  # of the finest pair, so that the coarsest grid that judges has four steps
# The most that two rules may ask of that coarsest grid, so that neither alone makes it too dear.
_MOST_K_FOR_TAMING = 16
_MOST_K_FOR_NODES = 12

# When corrections can show the cutting's bias. Stricter values would start on dearer grids.
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones
_MANY_JUMPS = 4096  # from which the Gaussian term is accepted at a barrier, whatever its variance
_NEGLIGIBLE = 1e-4  # of the jumps' variance: a Gaussian term with less does not matter at all
_SLIGHT = 1e-2  # the same, where it only must not decide an extreme
_USUAL_JUMPS = 0.5  # on a path and side: the largest, which that variance leaves out
_LEAST_JUMP_GROWTH = 1.5  # over two levels, where a cutoff that follows the steps would give 4
_ROUNDING = 1e-9  # share by which a number of jumps may miss the one that was solved for

# Weak rates. Too low a guess costs paths, and too high a one hides bias.
_SMOOTH_RATE = 1.0  # the Euler step's weak order
_ROUGH_RATE = 0.5  # where a coefficient is not Lipschitz
_OMITTING_EXTREME_RATE = 0.5  # for an extreme, where small jumps are omitted
# With a Gaussian term it is this over alpha: a cautious share of the cutoff's own rate, 1 / alpha.
_EXTREME_RATE = 0.6
_EXTREME_ALPHAS = (0.6, 1.2)  # alpha is clipped to these, which keeps that rate from 1/2 to 1

_CANCELLED = 1e-9  # a state below this share of the one before a jump has lost too many digits
_PROBED_RADII = 1000  # among which to find the largest jump whose effect floats can tell
_RAREST_JUMPS = 1e-12  # of the rate below which jumps go unseen: rarer ones are not counted
_RARE_JUMP_PANELS = 12  # of the quadrature over those: one for each decade


def least_judge_k(study: Settings, method: Method) -> int:
    """Below it, the two grids of a pair can make the same mistake. It may be past MAX_K."""
    with np.errstate(all="ignore"):
        # The rules are for the judges' coarsest grid, which lies two below the finest pair.
        k = max(FEWEST_K - 2, _k_for_shared_nodes(study, method), _k_for_taming(study.sde, method))
        k = _k_for_windows(study, k)
    return k + 2


def _k_for_windows(study: Settings, least: int) -> int:
    """From `least` on, the first grid that steps over no window in t."""
    k = least
    for expression in set(chain.from_iterable(slices_in_time(study))):
        while k <= MAX_K and windows.missed_place(expression, study.sde.horizon, k) is not None:
            k += 1
    return k


def _k_for_shared_nodes(study: Settings, method: Method) -> int:
    """Jumps and dates are nodes of every grid. A finer one must have steps between them."""
    horizon = study.sde.horizon
    jumps = study.measure.mass * horizon if takes_every_jump(tightening(study, method)) else 0
    shared_steps = 1 + jumps + len(study.dates)
    # What is read at an early date feels only the steps before it.
    dates = chain.from_iterable(quantity.dates for quantity in study.quantities)
    steps_for_the_first_date = horizon / min(dates, default=horizon)
    steps = max(shared_steps, steps_for_the_first_date)
    return min(round(math.log2(steps)), _MOST_K_FOR_NODES)


def _k_for_taming(sde: Sde, method: Method) -> int:
    """Steps that are tamed to next to nothing agree. So the drift must move x by less than 1."""
    if not method.is_tamed:
        return 0
    drifts = sde.drift.on_grid(t=sde.telling_times[:, None], x=sde.starts)
    travel = np.abs(np.nan_to_num(drifts)).max() * sde.horizon
    return math.ceil(min(np.log2(1 + travel), _MOST_K_FOR_TAMING))


def treats_all_paths_alike(study: Settings) -> bool:
    """Whether two grids that agree on some paths agree on all, the rarest included."""
    sde = study.sde
    has_jumps = any(study.measure)
    is_compensated = has_jumps and sde.compensated_up_to > 0
    rests_between_jumps = sde.drift == ZERO and not sde.has_diffusion and not is_compensated
    coefficients = [sde.drift, sde.diffusion]
    if has_jumps:
        coefficients.append(sde.jump)
    is_additive = not any("x" in coefficient.variables for coefficient in coefficients)
    return rests_between_jumps or is_additive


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
    study = ladder.study
    tightened = tightening(study, study.methods[method])
    if takes_every_jump(tightened):
        return True
    measure = study.measure
    horizon = study.sde.horizon
    cutting = ladder.cutting(method, k)
    small_variance = cutting.small_variance(measure, horizon)
    usual_variance = _usual_variance(measure, horizon)
    if small_variance <= _NEGLIGIBLE * usual_variance:
        return True

    jumps = cutting.expected_jumps(measure, horizon)
    # With fewer jumps than dates, the Gaussian term decides most readings, and corrections stall.
    if jumps < max(_FEWEST_JUMPS, len(study.dates)) * (1 - _ROUNDING):
        return False
    coarsest_jumps = ladder.cutting(method, k - 2).expected_jumps(measure, horizon)
    if jumps < _LEAST_JUMP_GROWTH * coarsest_jumps:
        return False  # the cutoff sticks at a point mass

    # A Gaussian term crosses a near barrier at once, where a path of finite variation does not.
    reads_extremes = any(reading.needs_extremes for reading in functionals_of(study.quantities))
    is_too_rough = reads_extremes and measure.index < 1 and not tightened.omits_small_jumps
    return not is_too_rough or small_variance <= _SLIGHT * usual_variance or jumps >= _MANY_JUMPS


def _usual_variance(measure: Measure, horizon: float) -> float:
    """That of the jumps that a usual path has. With the rarer ones it may be infinite."""
    tail_mass = np.array([_USUAL_JUMPS / horizon])
    return horizon * sum(side.variance_below(side.radius(tail_mass))[0] for _, side in measure)


def expected_rate(
    study: Settings, method: Method, quantity: Quantity, ends: Floats | None = None
) -> float:
    """The weak rate to assume where the corrections are too small to show one.

    A rough coefficient halves it, unless `ends`, the extremes of X(T), show that it is not met.
    """
    rate = _SMOOTH_RATE if _is_smooth(study.sde, ends) else _ROUGH_RATE
    if takes_every_jump(tightening(study, method)):
        return rate
    alpha = study.measure.index
    if any(reading.needs_extremes for reading in quantity.functionals):
        # An extreme is off by about the cutoff, which in the end falls like n^(-1 / alpha).
        if method.omits_small_jumps:
            rate = min(rate, _OMITTING_EXTREME_RATE)
        else:
            rate = min(rate, _EXTREME_RATE / np.clip(alpha, *_EXTREME_ALPHAS))
    if alpha:
        # The first cumulant that the scheme gets wrong falls like cutoff^(order - alpha).
        order = 2 if method.omits_small_jumps else 3
        rate = min(rate, (order - alpha) / alpha)
    return rate


def _is_smooth(sde: Sde, ends: Floats | None) -> bool:
    """Whether the coefficients are Lipschitz around x0, or at least as far as the paths go."""
    with np.errstate(all="ignore"):
        if is_lipschitz(sde, (sde.probe_states.min(), sde.probe_states.max())):
            return True
        if ends is None or not np.isfinite(ends).all():
            return False
        reached = np.append(sde.starts, ends)
        return is_lipschitz_between(sde, (reached.min(), reached.max()))


def _change_by_a_jump(sde: Sde, quantity: Quantity, sign: float, states: Floats) -> Function:
    """The most that a jump changes the quantity, from any of these states, by the jump's radius.

    It is NaN where floats cannot tell, as x + x (exp(z) - 1) cancels to 0 by z = -38.
    """
    times = sde.telling_times if "t" in sde.jump.variables else np.zeros(1)
    before = states[:, None, None]  # the axes are state, time and radius

    def change(radii: Floats) -> Floats:
        after = before + sde.jump.on_grid(t=times[:, None], x=before, z=sign * radii)
        changes = np.abs(quantity.after_a_jump_to({"x": after}, {"x": before}))
        is_cancelled = (np.abs(after) < _CANCELLED * np.abs(before)) & (after != 0)
        changes[~np.isfinite(changes)] = np.nan
        largest = np.fmax.reduce(changes, axis=(0, 1, 2))
        return np.where(is_cancelled.any(axis=(0, 1)), np.nan, largest)

    return change


def has_moment(study: Settings, quantity: Quantity, order: int) -> bool:
    """Whether E |quantity|^order is finite, as far as one large jump shows."""
    if quantity.is_bounded or study.sde.has_steep_drift:  # which may undo the jump
        return True
    return _has_moment(study.sde, study.measure, quantity, order)


def looks_heavy(study: Settings, quantity: Quantity, values: Floats) -> bool:
    """Whether the mean of these values of it has no standard error to be trusted."""
    return not quantity.is_bounded and (is_heavy(values, 1) or not has_moment(study, quantity, 2))


@lru_cache(maxsize=64)
def _has_moment(sde: Sde, measure: Measure, quantity: Quantity, order: int) -> bool:
    states = sde.probe_states[:2]  # not x0 alone, where the jump may be 0
    for sign, side in measure:
        change = _change_by_a_jump(sde, quantity, sign, states)
        if not side.has_tail_moment(change, order, _last_sound_radius(side, change)):
            return False
    return True


def _last_sound_radius(side: Side, change: Function) -> float:
    """The one after which `change` turns NaN. It is infinite if there is no such turn."""
    largest = side.span[1]
    radii = np.geomspace(min(1.0, largest), largest, _PROBED_RADII)
    is_lost = np.isnan(change(radii))
    if is_lost[0] or not is_lost.any():
        return math.inf
    return radii[is_lost.argmax() - 1]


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
    """The root of ∫ change² dν T / paths, over the jumps expected fewer than ENOUGH times."""
    unseen_rate = np.array(ENOUGH / (paths * sde.horizon))
    ses = [0.0]
    for sign, side in measure:
        radii, masses = side.points_between(
            unseen_rate * _RAREST_JUMPS, unseen_rate, _RARE_JUMP_PANELS
        )
        change = _change_by_a_jump(sde, quantity, sign, np.array(states))
        changes = np.nan_to_num(change(radii))
        ses.extend(changes * np.sqrt(masses * sde.horizon / paths))
    return math.hypot(*ses)
