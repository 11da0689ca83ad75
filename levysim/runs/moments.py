"""The moments of a level's values, which can be merged chunk by chunk."""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats

DIFFERENCE, FINE, COARSE = range(3)
LARGEST_KEPT = 400  # they give a Pareto shape near 1/2 to within 0.075
_CENTRE_PATHS = 255  # of a batch, whose median serves as the centre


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
            failed = np.count_nonzero(is_bad, axis=-1) * 1.0
            if failed.any():
                values[:, is_bad] = 0.0
            statistics = np.array(_statistics(values))
            largest = np.empty((0, len(fine)))
            if coarse is None:
                statistics = np.hstack([statistics, statistics, np.zeros_like(statistics)])
                centre = np.median(values[0, :, :_CENTRE_PATHS], axis=-1, keepdims=True)
                largest = _largest(np.abs(values[0] - centre))
        failed_path = np.where(failed, first_path + is_bad.argmax(axis=-1), np.inf)
        return cls._make(
            [np.array(float(fine.shape[-1])), *statistics, failed, failed_path, largest]
        )

    def merged(self, other: "Moments") -> "Moments":
        paths = self.paths + other.paths
        mean = self.mean + (other.mean - self.mean) * (other.paths / paths)
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        unit, powers = _as_unit(high - low), np.zeros((3, *mean.shape))
        for part in (self, other):
            shift, spread = (part.mean - mean) / unit, part.deviation / unit
            second, third, fourth = spread**2, spread**3 * part.skewness, spread**4 * part.kurtosis
            powers += (part.paths / paths) * np.array(
                [
                    second + shift**2,
                    third + 3 * second * shift + shift**3,
                    fourth + 4 * third * shift + 6 * second * shift**2 + shift**4,
                ]
            )
        return Moments(
            paths,
            mean,
            *_standardised(unit * (high > low), *powers),
            low,
            high,
            self.failed + other.failed,
            np.minimum(self.failed_path, other.failed_path),
            np.sort(np.vstack([self.largest, other.largest]), axis=0)[-LARGEST_KEPT:],
        )


def _statistics(values: Floats) -> tuple[Floats, ...]:
    """The fields from `mean` to `high`, along the last axis."""
    mean, low, high = values.mean(axis=-1), values.min(axis=-1), values.max(axis=-1)
    unit = _as_unit(high - low)
    scaled = (values - mean[..., None]) / unit[..., None]
    square = scaled * scaled
    powers = (power.mean(axis=-1) for power in (square, square * scaled, square * square))
    return mean, *_standardised(unit * (high > low), *powers), low, high


def _as_unit(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)


def _standardised(
    unit: Floats, second: Floats, third: Floats, fourth: Floats
) -> tuple[Floats, Floats, Floats]:
    variance = _as_unit(second * (unit > 0))
    return unit * np.sqrt(second), third / variance**1.5, fourth / variance**2


def _largest(sizes: Floats) -> Floats:
    """Of each row, as an ascending column. Sorting only those above a bound saves most of the time.

    The bound is the least of LARGEST_KEPT groups' maxima, so at least that many values reach it.
    """
    count = min(LARGEST_KEPT, sizes.shape[1])
    groups = sizes[:, : sizes.shape[1] - sizes.shape[1] % count].reshape(len(sizes), -1, count)
    bounds = groups.max(axis=1).min(axis=1)
    candidates = (
        np.append(np.full(count, bound), row[row > bound])
        for row, bound in zip(sizes, bounds, strict=True)
    )
    return np.transpose([np.sort(values)[-count:] for values in candidates])
