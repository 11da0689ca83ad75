"""The law of a state at T from simulated values, with standard errors."""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.integrals.powers import time_rule
from levysim.study.method_plan import MethodPlan

MOMENTS = {"mean": 1, "variance": 2}
QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}

# A variance's standard error takes fourth powers. Values beyond 10^±this are scaled first, which
# keeps those well within the range of floats.
_PLAIN_EXPONENT = 50
_LARGEST_EXPONENT = 300  # of that scale, which must be a float itself
_RAREST_JUMPS = 1e-9  # on a path: larger ones are left out of a variance that may be infinite


class Estimate(NamedTuple):
    """(value ± se) 10^exponent, since a variance may lie beyond the range of floats."""

    value: float
    se: float
    exponent: int = 0


def moment(x: Floats, order: int) -> Estimate:
    """The mean, or for order 2 the variance."""
    exponent = _scaling_exponent(x)
    terms = x / 10.0**exponent
    with np.errstate(all="ignore"):
        if order == 2:
            bessel_factor = np.divide(len(x), len(x) - 1)  # one value alone must not raise
            terms = (terms - terms.mean()) ** 2 * bessel_factor
        return Estimate(terms.mean(), terms.std() / np.sqrt(len(x) - 1), order * exponent)


def _scaling_exponent(x: Floats) -> int:
    largest = np.abs(x).max()
    if not 0 < largest < math.inf:
        return 0
    exponent = round(math.log10(largest))
    if abs(exponent) <= _PLAIN_EXPONENT:
        return 0
    return int(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def mean_and_se(x: Floats) -> tuple[float, float]:
    value, se, exponent = moment(x, 1)
    return value * 10.0**exponent, se * 10.0**exponent


def quantile(x: Floats, share: float) -> Estimate:
    """The share of values below a point is binomial, and so has a known standard error.

    That of the quantile is half the gap between the quantiles that far to either side.
    """
    share_se = math.sqrt(share * (1 - share) / len(x))
    shares = np.clip([share - share_se, share, share + share_se], 0, 1)
    with np.errstate(all="ignore"):
        low, value, high = np.quantile(x, shares)
        return Estimate(value, (high - low) / 2 if len(x) > 1 else math.nan)


def lost_variance(plan: MethodPlan) -> float:
    """The share of the driver's variance that a scheme loses by reading its rates too early.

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
    lost_by_small = min(step / 2 * (final_rate - grid.clocks.variance_at_zero), small_variance)

    total = small_variance + large_variance
    return float((lost_by_large + lost_by_small) / total) if total else 0.0
