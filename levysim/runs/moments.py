"""The moments of a level's values, which can be merged chunk by chunk.

Two samples merge exactly: each one's central moments are shifted to the common mean by the binomial
theorem, and then averaged by their numbers of paths. So no values need be kept.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats

DIFFERENCE, FINE, COARSE = range(3)
LARGEST_KEPT = 400  # they give a Pareto shape near 1/2 to within 0.075
_CENTRE_PATHS = 255  # of a batch, whose median is a cheap centre for `largest`


class Moments(NamedTuple):
    """Arrays end in (3, quantities), for DIFFERENCE, FINE and COARSE, unless they say otherwise.

    On a level of one grid, the coarse value is 0. Higher moments are in units of the deviation, so
    that no power overflows.
    """

    paths: Floats  # ()
    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats
    low: Floats
    high: Floats
    failed: Floats  # (quantities,) how many are not finite; they count as 0 in all the rest
    failed_path: Floats  # (quantities,) the first of those, or infinity
    largest: Floats  # (LARGEST_KEPT, quantities) distances from the median; of one grid only

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None, first_path: int) -> "Moments":
        """From values of shape (quantities, paths)."""
        with np.errstate(all="ignore"):
            values = np.array([fine] if coarse is None else [fine - coarse, fine, coarse])
            is_bad = ~np.isfinite(values[DIFFERENCE])
            failed = np.count_nonzero(is_bad, axis=-1).astype(float)
            if failed.any():
                values[:, is_bad] = 0.0
            statistics = np.array(_statistics(values))
            largest = np.empty((0, len(fine)))
            if coarse is None:  # then DIFFERENCE and FINE are alike, and COARSE is 0
                statistics = np.hstack([statistics, statistics, np.zeros_like(statistics)])
                centre = np.median(values[0, :, :_CENTRE_PATHS], axis=-1, keepdims=True)
                largest = _largest(np.abs(values[0] - centre))
        failed_path = np.where(failed, first_path + is_bad.argmax(axis=-1), np.inf)
        paths = np.array(float(fine.shape[-1]))
        return cls._make([paths, *statistics, failed, failed_path, largest])

    def merged(self, other: "Moments") -> "Moments":
        paths = self.paths + other.paths
        mean = self.mean + (other.mean - self.mean) * (other.paths / paths)
        low = np.minimum(self.low, other.low)
        high = np.maximum(self.high, other.high)
        unit = _as_unit(high - low)
        powers = np.zeros((3, *mean.shape))
        for sample in (self, other):
            powers += (sample.paths / paths) * sample._powers_about(mean, unit)
        largest = np.sort(np.vstack([self.largest, other.largest]), axis=0)
        return Moments(
            paths,
            mean,
            *_standardised(np.where(high > low, unit, 0.0), *powers),
            low,
            high,
            self.failed + other.failed,
            np.minimum(self.failed_path, other.failed_path),
            largest[-LARGEST_KEPT:],
        )

    def _powers_about(self, centre: Floats, unit: Floats) -> Floats:
        """The means of ((value - centre) / unit)^n, for n = 2, 3 and 4."""
        shift = (self.mean - centre) / unit
        spread = self.deviation / unit
        second = spread**2
        third = spread**3 * self.skewness
        fourth = spread**4 * self.kurtosis
        return np.array(
            [
                second + shift**2,
                third + 3 * second * shift + shift**3,
                fourth + 4 * third * shift + 6 * second * shift**2 + shift**4,
            ]
        )


def samples_of(values: Floats) -> Floats:
    """What a level sums: the values of its one grid, or those of the finer less the coarser."""
    return np.asarray(values[0] - values[1] if len(values) == 2 else values[0])


def _statistics(values: Floats) -> tuple[Floats, ...]:
    """The fields from `mean` to `high`, along the last axis."""
    mean = values.mean(axis=-1)
    low = values.min(axis=-1)
    high = values.max(axis=-1)
    unit = _as_unit(high - low)
    scaled = (values - mean[..., None]) / unit[..., None]
    square = scaled * scaled
    powers = (power.mean(axis=-1) for power in (square, square * scaled, square * square))
    return mean, *_standardised(np.where(high > low, unit, 0.0), *powers), low, high


def _as_unit(values: Floats) -> Floats:
    """Safe to divide by."""
    return np.where(values > 0, values, 1.0)


def _standardised(
    unit: Floats, second: Floats, third: Floats, fourth: Floats
) -> tuple[Floats, Floats, Floats]:
    """The deviation, skewness and kurtosis, from central moments in this unit.

    Constant values have the unit 0, so that the rounding of their mean gives them no deviation.
    """
    variance = _as_unit(np.where(unit > 0, second, 0.0))
    return unit * np.sqrt(second), third / variance**1.5, fourth / variance**2


def _largest(sizes: Floats) -> Floats:
    """Of each row, as an ascending column. Sorting only those above a bound saves most of the time.

    The bound is the least of LARGEST_KEPT groups' maxima, so at least that many values reach it.
    """
    rows, paths = sizes.shape
    count = min(LARGEST_KEPT, paths)
    groups = sizes[:, : paths - paths % count].reshape(rows, -1, count)
    bounds = groups.max(axis=1).min(axis=1)
    columns = []
    for row, bound in zip(sizes, bounds, strict=True):
        # Copies of the bound stand for the values that equal it, which may be nearly all.
        candidates = np.append(np.full(count, bound), row[row > bound])
        columns.append(np.sort(candidates)[-count:])
    return np.transpose(columns)
