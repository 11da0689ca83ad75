"""What is kept of a multilevel sample: a few numbers, however many paths it has."""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats

DIFFERENCE, FINE, COARSE = range(3)
LARGEST_KEPT = 200
ROUNDING = 1e-10


class Moments(NamedTuple):
    """Arrays end in (3, quantities), for DIFFERENCE, FINE and COARSE, unless they say otherwise.

    Higher moments are in units of the deviation, so that no power overflows.
    """

    paths: Floats  # ()
    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats
    low: Floats
    high: Floats
    differing: Floats  # (quantities,) how many differences are more than rounding
    failed: Floats  # (quantities,) how many are not finite; they count as 0 in all the rest
    failed_path: Floats  # () the first of those, or infinity
    largest: Floats  # (LARGEST_KEPT, quantities) distances of a difference from its median

    @classmethod
    def of(cls, fine: Floats, coarse: Floats, first_path: int) -> "Moments":
        """From values of shape (quantities, paths)."""
        with np.errstate(all="ignore"):
            values = np.array([fine - coarse, fine, coarse])
            is_bad = ~np.isfinite(values[DIFFERENCE])
            values[:, is_bad] = 0.0
            mean, low, high = values.mean(axis=-1), values.min(axis=-1), values.max(axis=-1)
            unit = _as_unit(high - low)
            scaled = (values - mean[..., None]) / unit[..., None]
            square = scaled * scaled
            powers = (own.mean(axis=-1) for own in (square, square * scaled, square * square))
            sizes = np.abs(values)
            bad_paths = np.flatnonzero(is_bad.any(axis=0))
            centre = np.median(values[DIFFERENCE, :, :255], axis=-1, keepdims=True)
            return cls(
                np.array(float(fine.shape[-1])),
                mean,
                *_standardised(unit * (high > low), *powers),
                low,
                high,
                (sizes[DIFFERENCE] > ROUNDING * sizes[FINE].mean(axis=-1)[:, None]).sum(axis=-1)
                * 1.0,
                is_bad.sum(axis=-1) * 1.0,
                np.array(first_path + float(bad_paths[0]) if len(bad_paths) else np.inf),
                _largest(np.abs(values[DIFFERENCE] - centre).T),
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
            self.differing + other.differing,
            self.failed + other.failed,
            np.minimum(self.failed_path, other.failed_path),
            _largest(np.vstack([self.largest, other.largest])),
        )


def _as_unit(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)


def _standardised(
    unit: Floats, second: Floats, third: Floats, fourth: Floats
) -> tuple[Floats, Floats, Floats]:
    variance = _as_unit(second * (unit > 0))
    return unit * np.sqrt(second), third / variance**1.5, fourth / variance**2


def _largest(sizes: Floats) -> Floats:
    """Of each column. Sorting only those above a cheap lower bound saves most of the time."""
    groups = sizes[: len(sizes) - len(sizes) % LARGEST_KEPT].T.reshape(
        sizes.shape[1], -1, LARGEST_KEPT
    )
    columns = (
        np.append(np.full(LARGEST_KEPT, bound), column[column > bound])
        for column, bound in zip(sizes.T, groups.max(axis=1).min(axis=1), strict=True)
    )
    return np.transpose([np.sort(own)[-LARGEST_KEPT:] for own in columns])
