"""A priori bounds: what the equation alone says about an estimate, where no path can show it.

Two grids that make the same mistake agree, and a jump that was never drawn leaves no trace. So the
equation is examined for how fine the finest levels must be at least, for the rate at which
corrections should fall, and for what its rarest jumps do to a quantity.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, combinations_with_replacement

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics import windows
from levysim.errors import SettingError
from levysim.expressions.tree import states_in
from levysim.functionals.quantity import Quantity, functionals_of, restricted
from levysim.mlmc import rare_events
from levysim.mlmc.levels import Hierarchy, slices_in_time, takes_every_jump, with_level_cutoff
from levysim.plan import cutoffs
from levysim.plan.settings import MAX_K, Method, Settings
from levysim.scheme.cutting import has_few_jumps
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.dependence import coefficients_of, rest_between_jumps, source_variables
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.probe import typical_radius
from levysim.sde.regularity import is_lipschitz, is_lipschitz_between
from levysim.sde.square_roots import without_square_roots

FEWEST_K = 4  # of the finest pair, so that no grid that measures the bias has under four steps
_MOST_K_FOR_NODES = 12  # of that grid, so that shared nodes alone do not make it too dear

# When corrections can show the cutting's bias. Stricter values would start on dearer grids.
_FEWEST_JUMPS = 16  # on the finest level, before its corrections say anything of the next ones
_MANY_JUMPS = 4096  # from which the Gaussian term is accepted at a barrier, whatever its variance
_NEGLIGIBLE = 1e-4  # of the jumps' variance: a Gaussian term with less does not matter at all
_SLIGHT = 1e-2  # the same, where it only must not decide an extreme
_LEAST_JUMP_GROWTH = 1.5  # over two levels, where a cutoff that follows the steps would give 4
_ROUNDING = 1e-9  # share by which a number of jumps may miss the one that was solved for

_RARE_JUMPS = 0.5  # on a path. Where there are more, the paths' own deciles include them.
# Four rare kinds of jump give so many states. Each costs a quadrature in each round.
_MOST_RARE_STATES = 14

# Weak rates. Too low a guess costs paths, and too high a one hides bias.
_SMOOTH_RATE = 1.0  # the Euler step's weak order
_ROUGH_RATE = 0.5  # where a coefficient is not Lipschitz
_OMITTING_EXTREME_RATE = 0.5  # the least for an extreme, where small jumps are omitted
# With a Gaussian term it is this over alpha: a cautious share of the cutoff's own rate, 1 / alpha.
_EXTREME_RATE = 0.6
_EXTREME_ALPHAS = (0.6, 1.2)  # alpha is clipped to these, which keeps that rate from 1/2 to 1


def least_finest_k(study: Settings, method: Method) -> int:
    """Return the k below which both grids of a pair can make one mistake. It may pass MAX_K."""
    with np.errstate(all="ignore"):
        # The rules are for the coarsest grid of the two finest levels.
        k = _k_for_windows(study, max(FEWEST_K - 2, _k_for_shared_nodes(study, method)))
    return k + 2


def _k_for_windows(study: Settings, least: int) -> int:
    """Return the first grid from `least` on that steps over no window in t, however narrow."""
    k = least
    for expression in set(chain.from_iterable(slices_in_time(study))):
        while k <= MAX_K and windows.missed_time(expression, study.sde.horizon, k) is not None:
            k += 1
    return k


def _k_for_shared_nodes(study: Settings, method: Method) -> int:
    """Jumps and dates are nodes of every grid. A finer one must have steps between them.

    Under thinning, grids that share their nodes differ on too few paths for the checks to see.
    """
    horizon = study.sde.horizon
    takes_all = takes_every_jump(with_level_cutoff(study, method))
    measures = study.sde.measures.members
    shared = [measure for measure in measures if takes_all or has_few_jumps(measure, horizon)]
    jumps = sum(measure.mass for measure in shared) * horizon
    shared_steps = 1 + jumps + len(study.dates)
    # What is read at an early date feels only the steps before it.
    dates = chain.from_iterable(quantity.dates for quantity in study.quantities)
    steps_for_the_first_date = horizon / min(dates, default=horizon)
    steps = max(shared_steps, steps_for_the_first_date)
    return min(round(math.log2(steps)), _MOST_K_FOR_NODES)


def treats_all_paths_alike(study: Settings) -> bool:
    """Tell whether two grids that agree on some paths agree on all, the rarest included."""
    sde = study.sde

    def is_additive(variable: str) -> bool:
        return not any(map(states_in, coefficients_of(sde, sde.variables.index(variable))))

    return all(
        is_additive(variable) or rest_between_jumps(sde, source_variables(sde, [variable]))
        for variable in sde.variables
    )


def next_k_that_shows_the_cutting(hierarchy: Hierarchy, method: int, least: int) -> int:
    """Return the first grid from `least` on whose corrections can show the cutting's bias."""
    k = least
    try:
        while k <= MAX_K and not _shows_the_cutting(hierarchy, method, k):
            k += 1
    except SettingError:  # too many jumps, or no cutoff that matches
        return MAX_K + 1
    return k


def _shows_the_cutting(hierarchy: Hierarchy, method: int, k: int) -> bool:
    """Each driver is asked alone. The many jumps of one say nothing of the rare ones of another."""
    study = hierarchy.study
    if takes_every_jump(with_level_cutoff(study, study.methods[method])):
        return True
    return all(_shows_the_cutting_of(term, hierarchy, method, k) for term in study.sde.jump_terms)


def _shows_the_cutting_of(term: JumpTerm, hierarchy: Hierarchy, method: int, k: int) -> bool:
    study = hierarchy.study
    measure = term.measure
    horizon = study.sde.horizon
    cutting = hierarchy.cutting(method, k)
    if cutoffs.small_jumps_have_at_most(_NEGLIGIBLE, cutting, measure, horizon):
        return True

    jumps = cutting.expected_jumps(measure, horizon)
    # With fewer jumps than dates, the Gaussian term decides most values, and corrections stall.
    if jumps * term.usual_share < max(_FEWEST_JUMPS, len(study.dates)) * (1 - _ROUNDING):
        return False
    coarsest_jumps = hierarchy.cutting(method, k - 2).expected_jumps(measure, horizon)
    if jumps < _LEAST_JUMP_GROWTH * coarsest_jumps:
        return False  # the cutoff sticks at a point mass

    # A Gaussian term crosses a near barrier at once, where a path of finite variation does not.
    reads_extremes = _reads_extremes(study.sde, study.quantities)
    omitted = study.methods[method].omitted_drivers(study.sde)
    is_gaussian = study.sde.jump_terms.index(term) not in omitted
    is_too_rough = reads_extremes and measure.index < 1 and is_gaussian
    if not is_too_rough or jumps * term.usual_share >= _MANY_JUMPS:
        return True
    return cutoffs.small_jumps_have_at_most(_SLIGHT, cutting, measure, horizon)


def _reads_extremes(sde: Sde, quantities: Sequence[Quantity]) -> bool:
    functionals = functionals_of(quantities)
    return sde.has_boundaries or any(functional.needs_extremes for functional in functionals)


def prior_rate(
    study: Settings, method: Method, quantity: Quantity, ends: Floats | None = None
) -> float:
    """Return the weak order to assume where the corrections are too small to show one.

    A rough coefficient halves it, unless `ends` show that paths do not meet it. They are values
    that the states take at T, a row for each state.
    """
    rate = rate_if_smooth(study, method, quantity)
    sde = restricted(study.sde, quantity)
    if method.step is StepKind.QUADRATIC_EXPONENTIAL:
        sde = without_square_roots(sde)
    return rate if _is_smooth(sde, ends) else min(rate, _ROUGH_RATE)


def rate_if_smooth(study: Settings, method: Method, quantity: Quantity) -> float:
    """Return the weak order of the Euler step, or that of the cutting if it is lower."""
    sde = restricted(study.sde, quantity)
    if takes_every_jump(with_level_cutoff(study, method)):
        return _SMOOTH_RATE
    reads_extremes = _reads_extremes(sde, [quantity])
    omitted = method.omitted_drivers(sde)
    return min(
        _rate_of_a_cutting(term.measure.index, driver in omitted, reads_extremes)
        for driver, term in enumerate(sde.jump_terms)
    )


def _rate_of_a_cutting(alpha: float, omits: bool, reads_extremes: bool) -> float:
    rate = _SMOOTH_RATE
    if reads_extremes:
        # An extreme is off by about the cutoff, which in the end falls like n^(-1 / alpha).
        if omits:
            rate = min(rate, _omitting_extreme_rate(alpha))
        else:
            rate = min(rate, _EXTREME_RATE / np.clip(alpha, *_EXTREME_ALPHAS))
    if alpha:
        # The first cumulant that the scheme gets wrong falls like cutoff^(order - alpha).
        # Symmetric small jumps have no third, so for them this is cautious.
        order = 2 if omits else 3
        rate = min(rate, (order - alpha) / alpha)
    return rate


def _omitting_extreme_rate(alpha: float) -> float:
    """Return half the rate at which the omitted jumps' standard deviation falls, for caution."""
    of_the_std = (2 - alpha) / (2 * alpha) if alpha else math.inf
    return max(of_the_std / 2, _OMITTING_EXTREME_RATE)


def _is_smooth(sde: Sde, ends: Floats | None) -> bool:
    """Tell whether the coefficients are Lipschitz around x0, or at least as far as paths go."""
    with np.errstate(all="ignore"):
        if is_lipschitz(sde, _ranges(sde.probe.points.values())):
            return True
        if ends is None or not np.isfinite(ends).all():
            return False
        starts = (state.starts for state in sde.states)
        return is_lipschitz_between(sde, _ranges(map(np.append, starts, ends)))


def _ranges(by_state: Iterable[Floats]) -> tuple[tuple[float, float], ...]:
    return tuple((values.min(), values.max()) for values in by_state)


def se_of_rare_jumps(study: Settings, quantity: Quantity, paths: float, states: Floats) -> float:
    """Return roughly the allowance for the jumps that so many paths meet too seldom.

    `states` are some that the paths reach, a row for each state.
    """
    reached = states.T[np.isfinite(states).all(axis=0)]
    points = (tuple(study.sde.start.values()), *map(tuple, reached.tolist()))
    ses = [rare_events.unseen_se(study.sde, quantity, paths, points)]
    # Only a share of the paths has had a rare jump, and so far fewer have met a further one.
    for chance, point in _after_rare_jumps(restricted(study.sde, quantity)):
        ses.append(chance * rare_events.unseen_se(study.sde, quantity, chance * paths, (point,)))
    return math.hypot(*ses)


@lru_cache(maxsize=64)
def _after_rare_jumps(sde: Sde) -> list[tuple[float, tuple[float, ...]]]:
    """These are the likeliest states after one or two rare jumps, with their chances."""
    rare = [
        (side.mass * term.usual_share * sde.horizon, sign * typical_radius(side), term)
        for term in sde.jump_terms
        for sign, side in term.measure
        if side.mass * term.usual_share * sde.horizon < _RARE_JUMPS
    ]
    found = []
    for jumps in (*combinations_with_replacement(rare, 1), *combinations_with_replacement(rare, 2)):
        chance, point = 1.0, sde.start
        for expected, size, term in jumps:
            chance *= expected
            moves = (
                c.on_grid(t=sde.probe.typical_time, z=size, **point) for c in term.coefficients
            )
            point = {
                name: float(x + move) for (name, x), move in zip(point.items(), moves, strict=True)
            }
        found.append((chance, tuple(map(float, sde.clipped(point).values()))))
    return sorted(found, reverse=True)[:_MOST_RARE_STATES]
