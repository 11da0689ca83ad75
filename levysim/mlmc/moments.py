"""The moments of a level's values, which can be merged chunk by chunk.

Two samples merge exactly: each one's central moments are shifted to the common mean by the binomial
theorem, and then averaged by their numbers of paths. So no values need be kept.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats

DIFFERENCE, FINE, COARSE = range(3)
LARGEST_KEPT = 400  # they give a Pareto shape near 1/2 to within 0.075
_CENTRE_PATHS = 255  # of a batch, whose median is a cheap centre for `largest`
# Of the root of a batch's sum of squares. If no value has as much, the tail is far from heavy.
_SLIGHT_SHARE = 0.2
_WIDEST_RANGE = 1e120  # of a mean square, within which fourth powers can be summed
_LEAST_VARIANCE = 1e-5  # of a mean square: the kurtosis then keeps five digits

Column = tuple[Any, ...]  # the fields of `Moments` from `mean` on, for one quantity


class Moments(NamedTuple):
    """The arrays end in (3, quantities), for DIFFERENCE, FINE and COARSE, unless noted.

    On a level of one grid, the coarse value is 0. Higher moments are standardised, so that no power
    overflows.
    """

    paths: Floats  # ()
    mean: Floats
    std: Floats
    skewness: Floats
    kurtosis: Floats
    low: Floats
    high: Floats
    failed: Floats  # (quantities,) how many are not finite; they count as 0 in all the rest
    failed_path: Floats  # (quantities,) the first of those, or infinity
    largest: Floats  # (LARGEST_KEPT, quantities) distances from the median; of one grid only

    @classmethod
    def of(cls, fine: Floats, coarse: Floats | None, first_path: int) -> "Moments":
        """Return the moments of values of the shape (quantities, paths)."""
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

    @classmethod
    def of_columns(cls, columns: Sequence[Column], paths: int) -> "Moments":
        """Join the moments of single quantities."""
        *fields, largest = zip(*columns, strict=True)
        padded = np.zeros((max(map(len, largest)), len(columns)))
        for index, sizes in enumerate(largest):
            padded[len(padded) - len(sizes) :, index] = sizes
        return cls._make([np.array(float(paths)), *map(np.transpose, fields), padded])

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
        """Return the means of ((value - centre) / unit)^n, for n = 2, 3 and 4."""
        shift = (self.mean - centre) / unit
        spread = self.std / unit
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
    """Return what a level sums: the values of its one grid, or the finer's less the coarser's."""
    return np.asarray(values[0] - values[1] if len(values) == 2 else values[0])


def column_of(values: Floats, first_path: int) -> Column:
    """Return the moments of one quantity's values, of the shape (grids, paths)."""
    moments = Moments.of(values[:1], values[1:] if len(values) == 2 else None, first_path)
    return tuple(field[..., 0] for field in moments[1:])


def column_from_sums(sums: Floats, paths: int, needs_its_tail: bool) -> Column | None:
    """Return the same from `power_sums`, or None if that loses digits or a far outlier.

    It leaves out `largest`, which a level's first batch has, and any batch with such an outlier.
    """
    rows = [row for row in (_from_sums(paths, *row) for row in sums.tolist()) if row]
    if len(rows) < len(sums):
        return None
    mean, std, _, _, low, high = rows[0]
    if needs_its_tail and max(high - mean, mean - low) > _SLIGHT_SHARE * std * math.sqrt(paths):
        return None
    if len(rows) == 1:
        rows += [rows[0], (0.0,) * len(rows[0])]
    return (*zip(*rows, strict=True), 0.0, math.inf, ())


def _from_sums(paths: int, *sums: float) -> tuple[float, ...] | None:
    """Return the fields from `mean` to `high`, from four sums of powers and those last two."""
    *totals, low, high = sums
    mean, second, third, fourth = (total / paths for total in totals)
    if low == high and math.isfinite(mean):
        return low, 0.0, 0.0, 0.0, low, high
    variance = second - mean * mean
    if not (1 / _WIDEST_RANGE < second < _WIDEST_RANGE and variance > _LEAST_VARIANCE * second):
        return None
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return mean, math.sqrt(variance), skewness, kurtosis, low, high


def _statistics(values: Floats) -> tuple[Floats, ...]:
    """Return the fields from `mean` to `high`, along the last axis."""
    mean = values.mean(axis=-1)
    low = values.min(axis=-1)
    high = values.max(axis=-1)
    unit = _as_unit(high - low)
    scaled = (values - mean[..., None]) / unit[..., None]
    square = scaled * scaled
    powers = (power.mean(axis=-1) for power in (square, square * scaled, square * square))
    return mean, *_standardised(np.where(high > low, unit, 0.0), *powers), low, high


def _as_unit(values: Floats) -> Floats:
    """Make the values safe to divide by."""
    return np.where(values > 0, values, 1.0)


def _standardised(
    unit: Floats, second: Floats, third: Floats, fourth: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the standard deviation, skewness and kurtosis, from central moments in this unit.

    Constant values have the unit 0, so that the rounding of their mean gives them no spread.
    """
    variance = _as_unit(np.where(unit > 0, second, 0.0))
    return unit * np.sqrt(second), third / variance**1.5, fourth / variance**2


def _largest(sizes: Floats) -> Floats:
    """Return each row's largest values, as an ascending column.

    Sorting only those above a bound saves most of the time. The bound is the least of LARGEST_KEPT
    groups' maxima, so at least that many values reach it.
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
