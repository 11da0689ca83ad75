"""Whether a sample is heavy-tailed, so that the standard error of its mean cannot be trusted.

A sample's variance is always finite, so it cannot tell. Instead a generalised Pareto law is fitted
to the largest values. With the shape ξ, that law has moments only below the order 1/ξ, which is its
tail index. So there is no variance from ξ = 1/2 on.

`moments.py` answers the same question from the equation.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from levysim.arrays import Floats

_NO_VARIANCE = 1 / 2  # the least shape without one
_NO_FOURTH_MOMENT = 1 / 4
_DOMINANT_SHARE = 0.1  # of a sum: losing one such term would move the mean by a tenth
_FEWEST_TO_FIT = 10  # a shape from fewer values would mostly raise false alarms
_ALL_EQUAL = 1e-9  # a range below this share of the largest value is only rounding
_ABOVE_THE_LEAST = 1.01  # the fit's threshold: a cluster at the least value would look like a tail
_LEAST_EXCESS = 1e-100  # the fit divides by an excess, and must not overflow
_FEWEST_THETAS = 30  # more would only refine the fit's average
_PRIOR_SCALE = 3  # in quartiles, as in Zhang and Stephens's prior


class Tail(NamedTuple):
    """A fitted Pareto shape. It is 0 if there is no tail, and infinite if one term dominates."""

    shape: float
    se: float = 0.0

    @property
    def is_heavy(self) -> bool:
        return self.shape >= _NO_VARIANCE

    @property
    def may_be_heavy(self) -> bool:
        """Whether it is heavy within one standard error."""
        return self.shape + self.se >= _NO_VARIANCE

    @property
    def has_erratic_variance(self) -> bool:
        """Whether it has no fourth moment, which a sample's variance needs to settle."""
        return self.shape >= _NO_FOURTH_MOMENT

    @property
    def is_dominated(self) -> bool:
        """Whether one term is a large share of the sum. That can happen to bounded values too."""
        return self.shape == math.inf


def deviations(values: Floats) -> Floats:
    """Return the distances from the median, whose tail is that of both sides."""
    return np.abs(values - np.median(values))


def fit(sizes: Floats, p: float = 1) -> Tail:
    """Return the tail of sizes^p, for a whole sample of sizes that are not negative."""
    largest = sizes.max()
    if not largest - sizes.min() > _ALL_EQUAL * largest:
        return Tail(0.0)
    if _DOMINANT_SHARE * ((sizes / largest) ** p).sum() < 1:
        return Tail(math.inf)
    count = _tail_length(len(sizes))
    return fit_largest(np.sort(np.partition(sizes, -count)[-count:]), len(sizes), p)


def fit_largest(ascending: Floats, sample_size: int, p: float = 1) -> Tail:
    """Return the tail of the p-th powers, for a sample of which only the largest sizes are kept."""
    tail = ascending[-_tail_length(sample_size) :]
    scaled = tail / (tail[-1] or 1.0)
    threshold = _ABOVE_THE_LEAST * scaled[0]
    excesses = scaled**p - threshold**p
    excesses = excesses[excesses > _LEAST_EXCESS]
    shape = pareto_shape(excesses) if len(excesses) >= _FEWEST_TO_FIT else 0.0
    # From n values the standard error is (1 + ξ) / sqrt(n). It is taken at the critical shape.
    return Tail(shape, (1 + _NO_VARIANCE) / math.sqrt(len(tail)))


def _tail_length(sample_size: int) -> int:
    """Return the length in Pareto-smoothed importance sampling, and 1 more for the threshold."""
    return int(min(sample_size / 5, 3 * math.sqrt(sample_size))) + 1


def pareto_shape(excesses: Floats) -> float:
    """Estimate the shape from positive values in ascending order (Zhang and Stephens, 2009).

    Given θ = -shape / scale, the likeliest shape is the mean of log(1 - θ x). The estimator
    averages θ over quantiles of a prior, weighted by the likelihood at that shape.

    SciPy's `genpareto.fit` would add a second's import, and a search for each grid and p.
    """
    size = len(excesses)
    theta_count = _FEWEST_THETAS + int(math.sqrt(size))
    quartile = excesses[int(size / 4 + 0.5) - 1]
    prior_quantiles = 1 - np.sqrt(theta_count / (np.arange(theta_count) + 0.5))
    thetas = 1 / excesses[-1] + prior_quantiles / (_PRIOR_SCALE * quartile)
    shapes = np.log1p(-thetas[:, None] * excesses).mean(axis=1)
    log_likelihoods = size * (np.log(-thetas / shapes) - shapes - 1)
    theta = thetas @ softmax(np.nan_to_num(log_likelihoods, nan=-np.inf))
    return float(np.log1p(-theta * excesses).mean())
