"""Checks against finer grids, for a plateau: neighbouring grids that agree and are all wrong.

Where T is long beside the equation's own time scale, all coarse grids make the same mistake. The
gap between two neighbours is then small, and grows on finer grids before it falls for good. So the
finest levels are accepted only if no finer pair has a wider gap, in any convergence indicator.

The *far check* takes pairs of whole paths on far finer grids, whose means must agree as well. The
*local check* takes the first steps alone, subdivided, and so reaches time scales that no whole path
could afford. It starts at x0, and also on the way to each boundary, which few paths may come near.

Two grids share their extremes only in part, so their gaps may hide a plateau in those. The local
check therefore also asks whether an extreme is reached within a small part of one step.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.functionals.linearity import slopes_if_linear
from levysim.functionals.quantity import functionals_of
from levysim.mlmc import length_scales
from levysim.mlmc.estimator import among_many
from levysim.mlmc.levels import Level
from levysim.mlmc.moments import DIFFERENCE, FINE, Moments
from levysim.mlmc.statistics import LevelStatistics
from levysim.plan.settings import MAX_K

# The far grid has 2^_FAR_K steps, and at least _USUAL_LEAD halvings past the finest levels. It
# comes nearer, down to _LEAST_LEAD, where its fewest paths would take more than _FAR_WORK.
_FAR_K = 13
_USUAL_LEAD = 4
_LEAST_LEAD = 2
_FAR_WORK = 0.25e9  # ns

# A local check compares a pair of 2^_FEW_K steps with one of 2^_SUBDIVIDED_K, over the same time.
# Gaps stay wide for many levels past a plateau's end, so none is lost between the two.
_FEW_K = 2
_SUBDIVIDED_K = 8
_SUBDIVISIONS = 3  # which reach 2^20 steps in one of the finest level's
_DEEPEST_ZOOM = 50  # near the rounding of T: an extreme that is reached by then is reached at once
# Of the way to an extreme, in 1/64 of the time. A free diffusion goes 1/8 of it. With 0.5, the
# corrections of a reflected diffusion still grew for two more levels.
_MUCH_OF_THE_WAY = 0.3

_BOTH_WAYS = np.array([-1.0, 1.0])

_GROWTH = 1.25  # of a gap, that counts. Grids that are not coupled at all have 1 on every level.
_HARMLESS_SHARE = 0.25  # of the tolerance
# Of an indicator's spread. On a plateau the quantity may hardly vary, which says little.
_MOST_HARMLESS_GAP = 0.01
_HARMLESS_GAP_WITHOUT_A_SCALE = 1e-3
_DEVIATIONS_IN_A_SPREAD = 2.56  # from the first decile of a normal law to the last
_ROUNDING = 1e-9  # of a value's size, after millions of steps
_SIGNIFICANT = 4  # standard errors; many, since every round looks
_BIAS_PER_CORRECTION = 8  # times their correction: the sum of all finer ones, at a rate of 1/6


class PlateauCheck(NamedTuple):
    unsampled: list[Level]  # the levels whose pilots the checks need first
    on_a_plateau: list[int]  # the quantities for which the finest levels are too coarse


def check(stats: LevelStatistics, finest_k: int, quantities: Sequence[int]) -> PlateauCheck:
    """Check the two finest levels, or ask for the samples that this needs.

    The local check comes first, since its cost does not grow with theirs.
    """
    if _may_hide_a_time_scale(stats):
        verdict = _local_check(stats, finest_k, quantities)
        if any(verdict):
            return verdict
    return _far_check(stats, finest_k, quantities)


def k_for_length_scales(stats: LevelStatistics, finest_k: int, quantity: int) -> float:
    """Return the k that resolves the narrow features in state, as far as this pair's paths go."""
    sde = stats.study.sde
    deciles = stats.summary(stats.pair(finest_k)).deciles_by_state
    harmless = _harmless_share(stats, stats.pair(finest_k), quantity)
    ks = [length_scales.k_for_boundaries(sde, stats.sampler.hierarchy.boundary_points)]
    indicators = stats.indicators_by_quantity[quantity]
    for variable, state, ends in zip(sde.variables, sde.states, deciles, strict=True):
        if variable not in indicators.states:
            continue
        journeys = [ends]
        if indicators.extremes or sde.conditions:
            # Under a long T, those are decided in a small part of the range that paths cover.
            points = stats.sampler.hierarchy.boundary_points
            journeys += [np.array([point.states[variable]]) for point in points]
            journeys.append(length_scales.reach_against_the_drift(sde, variable))
        for journey in journeys:
            reached = np.append(journey[np.isfinite(journey)], state.x0)
            # On their way, paths go further than they end.
            low, high = np.clip(
                [reached.min(), reached.max()] + np.ptp(reached) * _BOTH_WAYS, *state.bounds
            )
            if low < high:
                ks.append(length_scales.k_for_coefficients(sde, variable, low, high, harmless))
    return max(ks)


def _may_hide_a_time_scale(stats: LevelStatistics) -> bool:
    """A linear equation that is read at nodes cannot: Euler's step is unstable on a fast one."""
    study = stats.study
    reads_all_times = not all(functional.dates for functional in functionals_of(study.quantities))
    damps = study.methods[stats.method].step.damps
    return reads_all_times or damps or slopes_if_linear(study.sde) is None


def _local_check(stats: LevelStatistics, finest_k: int, quantities: Sequence[int]) -> PlateauCheck:
    finest_levels = stats.finest_levels(finest_k)
    starts = range(1 + len(stats.sampler.hierarchy.boundary_points))
    by_start = [_local_pairs(stats, finest_k, start) for start in starts]
    local = list(chain.from_iterable(by_start))
    if unsampled := [pair for pair in local if not stats.has(pair)]:
        return PlateauCheck(unsampled, [])
    found = {
        quantity
        for pairs, quantity in product(by_start, quantities)
        if _has_early_extremes(stats, pairs, finest_levels[-1], quantity)
    }
    # An early error may fade by T, so the coarser steps are compared over the same short time.
    suspects = [
        (pair, pair._replace(k=_FEW_K), quantity)
        for pair, quantity in product(local, quantities)
        if quantity not in found and _has_a_wider_gap(stats, pair, finest_levels, quantity)
    ]
    if unsampled := [coarser for _, coarser, _ in suspects if not stats.has(coarser)]:
        return PlateauCheck(unsampled, [])
    found |= {
        quantity
        for pair, coarser, quantity in suspects
        if _has_a_wider_gap(stats, pair, [coarser, *finest_levels], quantity)
    }
    return PlateauCheck([], sorted(found))


def _far_check(stats: LevelStatistics, finest_k: int, quantities: Sequence[int]) -> PlateauCheck:
    finest_levels = stats.finest_levels(finest_k)
    far = list(_far_pairs(stats, finest_k))
    if unsampled := [pair for pair in far if not stats.has(pair)]:
        return PlateauCheck(unsampled, [])

    def disagrees(quantity: int) -> bool:
        return _contradicts_the_finest(stats, finest_k, quantity) or any(
            stats.fails(pair, quantity) or _has_a_wider_gap(stats, pair, finest_levels, quantity)
            for pair in far
        )

    return PlateauCheck([], list(filter(disagrees, quantities)))


def _far_pairs(stats: LevelStatistics, finest_k: int) -> Iterator[Level]:
    """Yield the far pair, after one halfway there that is cheap enough for many more paths."""
    k = max(_FAR_K, finest_k + _USUAL_LEAD)
    while k > finest_k + _LEAST_LEAD and not stats.costs_less(stats.pair(k), _FAR_WORK):
        k -= 1
    halfway = math.ceil((finest_k + k) / 2)
    if halfway >= finest_k + _LEAST_LEAD:
        yield stats.pair(halfway)
    if stats.costs_less(stats.pair(k), math.inf):
        yield stats.pair(k)


def _local_pairs(stats: LevelStatistics, finest_k: int, start: int) -> list[Level]:
    """Return a pair that subdivides the finest steps, and further ones that do so again.

    They go on past the usual number for as long as an extreme is reached early.
    """
    pairs: list[Level] = []
    for zoom in range(finest_k - _FEW_K, _DEEPEST_ZOOM, _SUBDIVIDED_K - _FEW_K):
        pair = Level(stats.method, _SUBDIVIDED_K, True, zoom, start)
        if not stats.costs_less(pair, _FAR_WORK):
            continue
        if len(pairs) >= _SUBDIVISIONS:
            last = pairs[-2:]
            if not all(map(stats.has, last)):
                break
            if not any(
                _is_kept(stats, last, q).any() for q in range(len(stats.indicators_by_quantity))
            ):
                break
        pairs.append(pair)
    return pairs


def _is_kept(stats: LevelStatistics, pairs: list[Level], quantity: int) -> np.ndarray:
    """Tell, by pair after the first and by indicator, whether an extreme has kept its travel."""
    indicators = stats.indicators_by_quantity[quantity]
    is_extreme = [
        indicator in indicators.extremes - indicators.indirect
        for indicator in indicators.expressions
    ]
    travels = np.array([stats.summary(pair).strong_gaps_of(quantity).travel for pair in pairs])
    return (travels[1:] > _MUCH_OF_THE_WAY * travels[:-1])[:, : len(is_extreme)] & is_extreme


def _has_early_extremes(
    stats: LevelStatistics, pairs: list[Level], finest: Level, quantity: int
) -> bool:
    """Tell whether paths go much of the way to an extreme in a sixteenth of the finest step.

    Halving that step then leaves the coefficients frozen over all that decides the extreme. This
    does no harm if the subdivided steps show no gap, and so are exact.
    """
    if len(pairs) < 2:
        return False
    is_kept = _is_kept(stats, pairs, quantity)
    # What is kept at all time scales, as a sign that changes at once, no finer grid would resolve.
    is_early = is_kept[0] & ~is_kept.all(axis=0)
    widest = np.max([stats.summary(pair).strong_gaps_of(quantity).high for pair in pairs], axis=0)
    is_inexact = widest > _harmless_gaps(stats, finest, quantity)
    return bool((is_early & is_inexact[: len(is_early)]).any())


def _has_a_wider_gap(
    stats: LevelStatistics, pair: Level, coarser: Sequence[Level], quantity: int
) -> bool:
    """The pair's usual gap is set against the others' high ones, so chance raises no alarm."""
    indicators = stats.indicators_by_quantity[quantity]
    expressions = len(indicators.expressions)
    gaps = stats.summary(pair).strong_gaps_of(quantity).usual
    known = np.max([stats.summary(level).strong_gaps_of(quantity).high for level in coarser], 0)
    is_wider = gaps > _GROWTH * known + _harmless_gaps(stats, coarser[-1], quantity)
    is_direct = [indicator not in indicators.indirect for indicator in indicators.expressions]
    return bool((is_wider[:expressions] & is_direct).any())


def _harmless_gaps(stats: LevelStatistics, finest: Level, quantity: int) -> Floats:
    """A gap of some share of an indicator's spread moves the quantity by that share of its own.

    Where there is no spread the size stands in, or else the travel, as for a passage that is sure.
    """
    gaps = stats.summary(finest).strong_gaps_of(quantity)
    rounding = _ROUNDING * np.maximum(gaps.size, gaps.travel)
    size = np.where(gaps.size > rounding, gaps.size, gaps.travel)
    scale = np.where(gaps.spread > rounding, gaps.spread, size)
    return _harmless_share(stats, finest, quantity) * scale + rounding


def _harmless_share(stats: LevelStatistics, finest: Level, quantity: int) -> float:
    """Return the share of the quantity's spread, or else of its size, that is of no concern."""
    summary = stats.summary(finest)
    value = float(summary.moments.mean[FINE, quantity])
    std = float(summary.moments.std[FINE, quantity])
    tolerance = _tolerance(stats, quantity, value)
    scale = _DEVIATIONS_IN_A_SPREAD * std or abs(value)
    if tolerance and scale:
        return min(_HARMLESS_SHARE * tolerance / scale, _MOST_HARMLESS_GAP)
    return _HARMLESS_GAP_WITHOUT_A_SCALE


def _tolerance(stats: LevelStatistics, quantity: int, value: float) -> float:
    """Return the tolerance as a number, or 0 where `simulate` asks, which has none."""
    asked = stats.study.tolerance_of(quantity)
    return asked.around(value) if asked else 0.0


def _significant(stats: LevelStatistics) -> float:
    return among_many(_SIGNIFICANT, stats.comparisons)


def _contradicts_the_finest(stats: LevelStatistics, finest_k: int, quantity: int) -> bool:
    by_level = [stats.summary(pair).moments for pair in stats.finest_levels(finest_k)]
    correction = max(
        abs(moments.mean[DIFFERENCE, quantity])
        + moments.std[DIFFERENCE, quantity] / math.sqrt(moments.paths)
        for moments in by_level
    )
    finer = by_level[-1]
    value = float(finer.mean[FINE, quantity])
    std = float(finer.std[FINE, quantity])
    error = _SIGNIFICANT * std / math.sqrt(finer.paths) + _BIAS_PER_CORRECTION * correction
    tolerance = _tolerance(stats, quantity, value)
    return far_mean_differs(stats, finest_k, quantity, value, error + tolerance, std)


def _sampled_far_pairs(stats: LevelStatistics, k: int, quantity: int) -> Iterator[Moments]:
    for pair in map(stats.pair, range(k + _LEAST_LEAD, MAX_K + 1)):
        if stats.has(pair) and not stats.fails(pair, quantity):
            yield stats.summary(pair).moments


def far_correction_exceeds(stats: LevelStatistics, k: int, quantity: int, bias: float) -> bool:
    """Tell whether one correction far beyond k is clearly more than `bias`, the sum of all."""
    for moments in _sampled_far_pairs(stats, k, quantity):
        se = moments.std[DIFFERENCE, quantity] / math.sqrt(moments.paths)
        rounding = _ROUNDING * abs(moments.mean[FINE, quantity])
        if abs(moments.mean[DIFFERENCE, quantity]) > bias + _significant(stats) * se + rounding:
            return True
    return False


def far_mean_differs(
    stats: LevelStatistics, k: int, quantity: int, value: float, error: float, std: float
) -> bool:
    """Tell whether a grid far finer than k has a mean clearly more than `error` from `value`.

    Its few paths may have missed a rare event, so their standard deviation counts as at least
    `std`.
    """
    for moments in _sampled_far_pairs(stats, k, quantity):
        se = max(moments.std[FINE, quantity], std) / math.sqrt(moments.paths)
        allowed = error + _significant(stats) * se + _ROUNDING * abs(value)
        if abs(moments.mean[FINE, quantity] - value) > allowed:
            return True
    return False
