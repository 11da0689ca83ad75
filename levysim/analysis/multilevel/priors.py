"""What the equation alone says about an estimate. These rules are for what no path can show.

Two grids that make the same mistake agree, and a jump that was never drawn leaves no trace. So the
equation is examined for how fine the judges must be at least, at which rate corrections should
fall, and what its rarest jumps do to a quantity. docs/expectations.md lists the rules.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from levysim.analysis.multilevel import large_jumps
from levysim.analysis.strong.caveats.heavy_tail import is_heavy
from levysim.analysis.warnings import windows
from levysim.arrays import Floats
from levysim.engines.drifts import StepKind, damping
from levysim.errors import SettingError
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.tree import ZERO
from levysim.model.expressions.variables import states_in
from levysim.model.influence import feedback_groups
from levysim.model.quantities import Quantity, functionals_of
from levysim.model.regularity import is_lipschitz, is_lipschitz_between
from levysim.model.relevance import coefficients_of, restricted, states_behind
from levysim.model.sde import JumpTerm, Sde
from levysim.study import small_jumps
from levysim.study.ladder import Ladder, has_few_jumps, slices_in_time, takes_every_jump, tightening
from levysim.study.settings import MAX_K, Method, Settings

FEWEST_K = 4  # of the finest pair, so that the coarsest grid that judges has four steps
# The most that two rules may ask of that coarsest grid, so that neither alone makes it too dear.
_MOST_K_FOR_DAMPING = 16
_MOST_K_FOR_NODES = 12

# When corrections can show the cutting's bias. Stricter values would start on dearer grids.
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones
_MANY_JUMPS = 4096  # from which the Gaussian term is accepted at a barrier, whatever its variance
_NEGLIGIBLE = 1e-4  # of the jumps' variance: a Gaussian term with less does not matter at all
_SLIGHT = 1e-2  # the same, where it only must not decide an extreme
_LEAST_JUMP_GROWTH = 1.5  # over two levels, where a cutoff that follows the steps would give 4
_ROUNDING = 1e-9  # share by which a number of jumps may miss the one that was solved for

# Weak rates. Too low a guess costs paths, and too high a one hides bias.
_SMOOTH_RATE = 1.0  # the Euler step's weak order
_ROUGH_RATE = 0.5  # where a coefficient is not Lipschitz
_OMITTING_EXTREME_RATE = 0.5  # the least for an extreme, where small jumps are omitted
# With a Gaussian term it is this over alpha: a cautious share of the cutoff's own rate, 1 / alpha.
_EXTREME_RATE = 0.6
_EXTREME_ALPHAS = (0.6, 1.2)  # alpha is clipped to these, which keeps that rate from 1/2 to 1


def least_judge_k(study: Settings, method: Method) -> int:
    """Below it, the two grids of a pair can make the same mistake. It may be past MAX_K."""
    with np.errstate(all="ignore"):
        # The rules are for the judges' coarsest grid, which lies two below the finest pair.
        k = max(FEWEST_K - 2, _k_for_shared_nodes(study, method), _k_for_damping(study.sde, method))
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
    takes_all = takes_every_jump(tightening(study, method))
    measures = study.sde.measures.members
    shared = [measure for measure in measures if takes_all or has_few_jumps(measure, horizon)]
    jumps = sum(measure.mass for measure in shared) * horizon
    shared_steps = 1 + jumps + len(study.dates)
    # What is read at an early date feels only the steps before it.
    dates = chain.from_iterable(quantity.dates for quantity in study.quantities)
    steps_for_the_first_date = horizon / min(dates, default=horizon)
    steps = max(shared_steps, steps_for_the_first_date)
    return min(round(math.log2(steps)), _MOST_K_FOR_NODES)


def _k_for_damping(sde: Sde, method: Method) -> int:
    """Steps that damp a drift to next to nothing agree. So at the start they must leave half."""
    times = sde.probe.telling_times[:, None]
    rates = [0.0]
    for place, (variable, state) in enumerate(zip(sde.variables, sde.states, strict=True)):
        if method.step is StepKind.IMPLICIT and _relaxes_in_one_step(sde, place):
            continue
        rate = damping(method.step, state.drift, variable, times, sde.probe.starts)
        rates.append(np.nan_to_num(rate).max())
    return math.ceil(min(np.log2(1 + max(rates) * sde.horizon), _MOST_K_FOR_DAMPING))


def _relaxes_in_one_step(sde: Sde, place: int) -> bool:
    """Whether a long implicit step takes the state to its drift's rest point, as time would.

    The drift must be linear in it. With feedback that point moves too, and all states then crawl.
    """
    variable = sde.variables[place]
    is_linear = variable not in derivative(sde.states[place].drift, variable).variables
    has_feedback = any(place in group and len(group) > 1 for group in feedback_groups(sde))
    return is_linear and not has_feedback


def treats_all_paths_alike(study: Settings) -> bool:
    """Whether two grids that agree on some paths agree on all, the rarest included."""
    sde = study.sde

    def is_additive(variable: str) -> bool:
        return not any(map(states_in, coefficients_of(sde, variable)))

    def rests_between_jumps(variable: str) -> bool:
        place = sde.variables.index(variable)
        parts = (part for part in sde.continuous_coefficients if part.state == place)
        jumps = (jump for jump in sde.jump_coefficients if jump.state == place)
        is_compensated = any(any(jump.measure) and jump.compensated_up_to > 0 for jump in jumps)
        return all(part.expression == ZERO for part in parts) and not is_compensated

    return all(
        is_additive(variable) or all(map(rests_between_jumps, states_behind(sde, [variable])))
        for variable in sde.variables
    )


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
    """Each driver is asked alone. The many jumps of one say nothing of the rare ones of another."""
    study = ladder.study
    if takes_every_jump(tightening(study, study.methods[method])):
        return True
    return all(_shows_the_cutting_of(term, ladder, method, k) for term in study.sde.jump_terms)


def _shows_the_cutting_of(term: JumpTerm, ladder: Ladder, method: int, k: int) -> bool:
    study = ladder.study
    measure = term.measure
    horizon = study.sde.horizon
    cutting = ladder.cutting(method, k)
    if small_jumps.have_at_most(_NEGLIGIBLE, cutting, measure, horizon):
        return True

    jumps = cutting.expected_jumps(measure, horizon)
    # With fewer jumps than dates, the Gaussian term decides most readings, and corrections stall.
    if jumps * term.usual_share < max(_FEWEST_JUMPS, len(study.dates)) * (1 - _ROUNDING):
        return False
    coarsest_jumps = ladder.cutting(method, k - 2).expected_jumps(measure, horizon)
    if jumps < _LEAST_JUMP_GROWTH * coarsest_jumps:
        return False  # the cutoff sticks at a point mass

    # A Gaussian term crosses a near barrier at once, where a path of finite variation does not.
    reads_extremes = _reads_extremes(study.sde, study.quantities)
    is_gaussian = not study.methods[method].omits_small_jumps
    is_too_rough = reads_extremes and measure.index < 1 and is_gaussian
    if not is_too_rough or jumps * term.usual_share >= _MANY_JUMPS:
        return True
    return small_jumps.have_at_most(_SLIGHT, cutting, measure, horizon)


def _reads_extremes(sde: Sde, quantities: Sequence[Quantity]) -> bool:
    readings = functionals_of(quantities)
    return sde.has_boundaries or any(reading.needs_extremes for reading in readings)


def hides_rare_jumps(ladder: Ladder, method: int, k: int) -> bool:
    """Whether this grid has a Gaussian term in place of a driver with few jumps.

    That can happen beside a driver with many, which sets the cutoff. The pair above the grid may
    then be the first to draw those jumps, so its paths must meet them as a first level's must.
    """
    study = ladder.study
    if takes_every_jump(tightening(study, study.methods[method])):
        return False
    horizon = study.sde.horizon
    return any(
        not small_jumps.have_at_most(_NEGLIGIBLE, ladder.cutting(method, k), measure, horizon)
        for measure in study.sde.measures.members
        if has_few_jumps(measure, horizon)
    )


def expected_rate(
    study: Settings, method: Method, quantity: Quantity, ends: Floats | None = None
) -> float:
    """The weak rate to assume where the corrections are too small to show one.

    A rough coefficient halves it, unless `ends` show that it is not met. They are values that
    the states take at T, a row for each state.
    """
    rate = rate_if_smooth(study, method, quantity)
    return rate if _is_smooth(restricted(study.sde, quantity), ends) else min(rate, _ROUGH_RATE)


def rate_if_smooth(study: Settings, method: Method, quantity: Quantity) -> float:
    """That of the Euler step, or of the cutting if it is lower."""
    sde = restricted(study.sde, quantity)
    rate = _SMOOTH_RATE
    if takes_every_jump(tightening(study, method)):
        return rate
    alpha = sde.measures.index
    if _reads_extremes(sde, [quantity]):
        # An extreme is off by about the cutoff, which in the end falls like n^(-1 / alpha).
        if method.omits_small_jumps:
            rate = min(rate, _omitting_extreme_rate(alpha))
        else:
            rate = min(rate, _EXTREME_RATE / np.clip(alpha, *_EXTREME_ALPHAS))
    if alpha:
        # The first cumulant that the scheme gets wrong falls like cutoff^(order - alpha).
        # Symmetric small jumps have no third, so for them this is cautious.
        order = 2 if method.omits_small_jumps else 3
        rate = min(rate, (order - alpha) / alpha)
    return rate


def _omitting_extreme_rate(alpha: float) -> float:
    """Half of that at which the deviation of the omitted jumps falls, for caution."""
    of_the_deviation = (2 - alpha) / (2 * alpha) if alpha else math.inf
    return max(of_the_deviation / 2, _OMITTING_EXTREME_RATE)


def _is_smooth(sde: Sde, ends: Floats | None) -> bool:
    """Whether the coefficients are Lipschitz around x0, or at least as far as the paths go."""
    with np.errstate(all="ignore"):
        if is_lipschitz(sde, _ranges(sde.probe.points.values())):
            return True
        if ends is None or not np.isfinite(ends).all():
            return False
        starts = (state.starts for state in sde.states)
        return is_lipschitz_between(sde, _ranges(map(np.append, starts, ends)))


def _ranges(by_state: Iterable[Floats]) -> tuple[tuple[float, float], ...]:
    return tuple((values.min(), values.max()) for values in by_state)


def has_moment(study: Settings, quantity: Quantity, order: int) -> bool:
    """Whether E |quantity|^order is finite, as far as one large jump shows."""
    return quantity.is_bounded or large_jumps.leave_a_moment(study.sde, quantity, order)


def looks_heavy(study: Settings, quantity: Quantity, values: Floats) -> bool:
    """Whether the mean of these values of it has no standard error to be trusted."""
    return not quantity.is_bounded and (is_heavy(values, 1) or not has_moment(study, quantity, 2))


def se_of_rare_jumps(study: Settings, quantity: Quantity, paths: float, states: Floats) -> float:
    """Roughly, what jumps add to the standard error that this many paths meet too seldom.

    `states` are some that the paths reach, a row for each state.
    """
    reached = states.T[np.isfinite(states).all(axis=0)]
    points = (tuple(study.sde.start.values()), *map(tuple, reached.tolist()))
    return large_jumps.unseen_se(study.sde, quantity, paths, points)
