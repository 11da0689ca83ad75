"""The error of a coarse grid's driver, against the true driver and against the benchmark's.

The benchmark has a Gaussian term in place of its own small jumps. A coarse grid that shares that
term is closer to the benchmark than to the truth. These are estimates for caveats and for choosing
a reference; no printed error depends on them.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.time_integrals import ShapeProcess
from levysim.scheme.specification import Coupling

# See `_distance_to_normal`.
_SKEWNESS_DIVISOR = 18  # 6² / 2
_KURTOSIS_DIVISOR = 96  # 24² / 6


class Gap(NamedTuple):
    """The variance of the driver's error, per unit of time."""

    seen: Floats  # against the benchmark's driver
    true: Floats  # against the true driver


def driver_gap(
    driver: ShapeProcess,
    coupling: Coupling,
    coarse: Cutting,
    benchmark: Cutting,
    blocks: int,
    t: Floats,
) -> Gap:
    """Estimate the error at the times t. For SUM, it bounds that of any better coupling."""
    variance = driver.variance_rate(coarse, t)
    if coupling is Coupling.OMIT:
        return Gap(variance, variance)
    if coupling is Coupling.TRANSPORT:
        return _transport_gap(driver, coarse, benchmark, variance, driver.horizon / blocks, t)
    # Jumps and an independent normal of the same variance differ by twice that variance.
    between_cutoffs = np.maximum(variance - driver.variance_rate(benchmark, t), 0.0)
    return Gap(2 * between_cutoffs, 2 * variance)


def _transport_gap(
    driver: ShapeProcess,
    coarse: Cutting,
    benchmark: Cutting,
    variance: Floats,
    length: float,
    t: Floats,
) -> Gap:
    """Estimate it for blocks of this length. The benchmark shows only its own large jumps."""
    third = driver.cumulant_rate(3, coarse, t)
    fourth = driver.cumulant_rate(4, coarse, t)
    seen_third = third - driver.cumulant_rate(3, benchmark, t)
    seen_fourth = fourth - driver.cumulant_rate(4, benchmark, t)
    with np.errstate(all="ignore"):
        true = np.nan_to_num(_distance_to_normal(variance, third, fourth, length))
        seen = _distance_to_normal(variance, seen_third, seen_fourth, length)
        seen_share = np.nan_to_num(seen / true)
    # The expansion fails for a peaked law, which is no further away than an independent normal.
    true = np.minimum(true, 2 * variance)
    return Gap(np.minimum(seen_share, 1.0) * true, true)


def _distance_to_normal(variance: Floats, third: Floats, fourth: Floats, length: float) -> Floats:
    """Return the squared W₂ distance from a block's law to the normal, per unit of time.

    By the Cornish-Fisher expansion, a standardised quantile departs from the normal Z by skewness
    He₂(Z) / 6 + excess kurtosis He₃(Z) / 24. These Hermite polynomials are orthogonal, with mean
    squares 2 and 6. The cumulants are given per unit of time.
    """
    of_skewness = (third / variance) ** 2 / _SKEWNESS_DIVISOR
    of_kurtosis = (fourth / variance) ** 2 / (_KURTOSIS_DIVISOR * variance * length)
    return (of_skewness + of_kurtosis) / length
