"""Moments, quantiles and expected shortfalls of a sample, with their standard errors.

The quantile at the level a is the least value that a share a of the paths do not exceed. *Beyond*
is above it from a = 1/2 on, and otherwise below. The mean beyond is that of the outermost share
s = min(a, 1 - a) of the paths, the expected shortfall. For an upper tail it is

    q + E max(X - q, 0) / s,

which takes just the part of an atom at q that fills the share. An error in q changes this only to
second order, so its standard error is that of a plain mean.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtr

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.mlmc.summary import ROUNDING
from levysim.numerics.powers import time_rule
from levysim.plan.method import MethodPlan

MOMENTS = {"mean": 1, "variance": 2}

# A variance's standard error takes fourth powers. Values beyond 10^±this are scaled first, which
# keeps those well within the range of floats.
_PLAIN_EXPONENT = 50
_LARGEST_EXPONENT = 300  # of that scale, which must be a float itself
_RAREST_JUMPS = 1e-9  # on a path: larger ones are left out of a variance that may be infinite

_UPPER_FROM = 0.5  # the level from which the tail is the upper one
_SLACK = 1e-12  # of a rank, so that 0.07 of 100 paths are 7 however that product rounds
# At an atom a quantile is right, or off by a whole gap. So its standard error looks this many
# standard deviations of the rank to either side, and lets a 95% interval reach what it finds.
_ATOM_DEVIATIONS = 3
_FEWEST_IN_AN_ATOM = 3  # equal values: among very many, two may be equal by chance


class Estimate(NamedTuple):
    """An estimate is (value ± se) 10^exponent, since a variance may be too large for a float."""

    value: float
    se: float
    exponent: int = 0


def moment(x: Floats, order: int) -> Estimate:
    """Estimate the mean, or for the order 2 the variance."""
    exponent = _scaling_exponent(x)
    terms = x / 10.0**exponent
    with np.errstate(all="ignore"):
        if order == 2:
            bessel_factor = np.divide(len(x), len(x) - 1)  # one value alone must not raise
            terms = (terms - terms.mean()) ** 2 * bessel_factor
        return Estimate(terms.mean(), terms.std() / np.sqrt(len(x) - 1), order * exponent)


def mean_and_se(x: Floats) -> tuple[float, float]:
    value, se, exponent = moment(x, 1)
    return value * 10.0**exponent, se * 10.0**exponent


class Quantile(NamedTuple):
    value: float
    se: float
    low: float  # of a 95% interval that holds for any law
    high: float
    is_at_an_atom: bool


def is_upper(level: float) -> bool:
    return level >= _UPPER_FROM


def share_beyond(level: float) -> float:
    return 1 - level if is_upper(level) else level


def has_failed(values: Floats, is_a_state: bool) -> bool:
    """Return whether a path failed. A quantity may be infinite, as a passage that never comes."""
    return bool((~np.isfinite(values) if is_a_state else np.isnan(values)).any())


def order_statistic(ascending: Floats, level: float) -> float:
    """Return the least value that a share `level` of the sorted sample do not exceed."""
    return float(ascending[math.ceil(level * len(ascending) * (1 - _SLACK)) - 1])


def quantile(ascending: Floats, level: float) -> Quantile:
    """Estimate a quantile by an order statistic of the sorted sample.

    The number of values below the true quantile is binomial, whatever the law. That gives the two
    order statistics of the interval, and their distance gives the standard error.
    """
    paths = len(ascending)
    value = order_statistic(ascending, level)
    first, last = _indices_around(level, paths, NORMAL_95)
    low, high = float(ascending[first]), float(ascending[last])
    wide_first, wide_last = _indices_around(level, paths, _ATOM_DEVIATIONS)
    near = ascending[wide_first : wide_last + 1]
    if _has_an_atom(near):
        gap = max(value - near[0], near[-1] - value)
        se = 0.0 if gap <= ROUNDING * abs(value) else gap / NORMAL_95
        return Quantile(value, float(se), low, high, is_at_an_atom=True)
    gap_per_rank = (high - low) / (last - first) if last > first else math.nan
    return Quantile(value, rank_se(level, paths) * gap_per_rank, low, high, is_at_an_atom=False)


def excesses(x: Floats, level: float, threshold: float) -> Floats:
    """Return how far each value lies beyond the threshold, or 0."""
    return np.maximum(x - threshold if is_upper(level) else threshold - x, 0.0)


def mean_beyond(x: Floats, level: float, quantile_value: float) -> tuple[float, float]:
    """Return the expected shortfall and its standard error."""
    excess, se = mean_and_se(excesses(x, level, quantile_value))
    share = share_beyond(level)
    direction = 1 if is_upper(level) else -1
    return quantile_value + direction * excess / share, se / share


def lost_variance(plan: MethodPlan) -> float:
    """Return the share of the driver's variance that the published protocol loses.

    Large jumps may be drawn from their law averaged over the past, and the small jumps' rate is
    read at the left end of each step. Where the variance is infinite, the share is of all but the
    rarest jumps'.
    """
    (driver,) = plan.drivers  # the published protocol allows no more
    grid = plan.scheme.grids[0]
    horizon = plan.study.sde.horizon
    times = driver.times

    exact_rates = driver.large_square_rate(grid.cutting, times, _RAREST_JUMPS / horizon)
    drawn_rates = exact_rates
    if plan.scheme.jumps.averaged:
        shares, share_weights = time_rule(1.0)
        past_rates = np.interp(np.log(times[:, None] * shares), np.log(times), exact_rates)
        drawn_rates = (1 - grid.cutting.eps) * past_rates @ share_weights
    weights = driver.g(times) ** 2 * driver.durations
    large_variance = exact_rates @ weights
    lost_by_large = (exact_rates - drawn_rates) @ weights

    # A sum over left ends falls short of the integral by half a step times the integrand's rise.
    small_variance = driver.variance_rate(grid.cutting, times) @ driver.durations
    step = grid.cutting.mean_step(plan.study.sde.measures, horizon, 2**grid.k)
    final_rate = driver.variance_rate(grid.cutting, np.array([horizon]))[0]
    lost_by_small = min(
        step / 2 * (final_rate - grid.time_integrals.variance_at_zero), small_variance
    )

    total = small_variance + large_variance
    return float((lost_by_large + lost_by_small) / total) if total else 0.0


def _scaling_exponent(x: Floats) -> int:
    largest = np.abs(x).max()
    if not 0 < largest < math.inf:
        return 0
    exponent = round(math.log10(largest))
    if abs(exponent) <= _PLAIN_EXPONENT:
        return 0
    return int(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def rank_se(level: float, paths: int) -> float:
    """Return the standard deviation of the number of values below the true quantile."""
    return math.sqrt(paths * level * (1 - level))


def _indices_around(level: float, paths: int, deviations: float) -> tuple[int, int]:
    """Return two indices that enclose the true quantile, as surely as ± `deviations` a normal."""
    miss = ndtr(-deviations)
    reach = 2 * deviations * (rank_se(level, paths) + 1)  # ample, however skewed
    fewest = max(int(level * paths - reach), 0)
    most = min(int(level * paths + reach), paths)
    counts = np.arange(fewest, most)
    indices = np.searchsorted(bdtr(counts, paths, level), [miss, 1 - miss])
    first, last = counts[np.minimum(indices, len(counts) - 1)]
    return max(int(first) - 1, 0), int(last)


def _has_an_atom(ascending: Floats) -> bool:
    """Values of one atom may differ by rounding."""
    apart = _FEWEST_IN_AN_ATOM - 1
    lower, upper = ascending[:-apart], ascending[apart:]
    size = np.abs(ascending[np.isfinite(ascending)]).max(initial=0.0)
    return bool((upper - lower <= ROUNDING * size).any())
