"""One quantile of a sample, and the mean beyond it, with standard errors.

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

from levysim.analysis.simulation import law
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.arrays import Floats
from levysim.runs.gaps import ROUNDING

_UPPER_FROM = 0.5  # the level from which the tail is the upper one
_SLACK = 1e-12  # share of a rank, so that 0.07 of 100 paths are 7 however that product rounds
# At an atom a quantile is right, or off by a whole gap. So its standard error looks this many
# deviations of the rank to either side, and is such that a 95% interval reaches what it finds.
_ATOM_REACH = 3
_FEWEST_IN_AN_ATOM = 3  # equal values: among very many, two may be equal by chance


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


def quantile(ascending: Floats, level: float) -> Quantile:
    paths = len(ascending)
    rank = math.ceil(level * paths * (1 - _SLACK))
    value = float(ascending[rank - 1])
    first, last = _places_around(level, paths, NORMAL_95)
    low, high = float(ascending[first]), float(ascending[last])
    wide_first, wide_last = _places_around(level, paths, _ATOM_REACH)
    near = ascending[wide_first : wide_last + 1]
    if _has_an_atom(near):
        gap = max(value - near[0], near[-1] - value)
        se = 0.0 if gap <= ROUNDING * abs(value) else gap / NORMAL_95
        return Quantile(value, float(se), low, high, is_at_an_atom=True)
    gap_per_rank = (high - low) / (last - first)
    return Quantile(value, _rank_se(level, paths) * gap_per_rank, low, high, is_at_an_atom=False)


def _rank_se(level: float, paths: int) -> float:
    """Of the number of values below the true quantile, which is binomial."""
    return math.sqrt(paths * level * (1 - level))


def _places_around(level: float, paths: int, deviations: float) -> tuple[int, int]:
    """Of two sorted values that enclose the true quantile, as surely as so many deviations do."""
    miss = ndtr(-deviations)
    reach = 2 * deviations * (_rank_se(level, paths) + 1)  # ample, however skewed
    fewest = max(int(level * paths - reach), 0)
    most = min(int(level * paths + reach), paths)
    counts = np.arange(fewest, most)
    places = np.searchsorted(bdtr(counts, paths, level), [miss, 1 - miss])
    first, last = counts[np.minimum(places, len(counts) - 1)]
    return max(int(first) - 1, 0), int(last)


def _has_an_atom(ascending: Floats) -> bool:
    """Values of one atom may differ by rounding."""
    apart = _FEWEST_IN_AN_ATOM - 1
    lower, upper = ascending[:-apart], ascending[apart:]
    size = np.abs(ascending[np.isfinite(ascending)]).max(initial=0.0)
    return bool((upper - lower <= ROUNDING * size).any())


def excesses(x: Floats, level: float, threshold: float) -> Floats:
    """How far each value lies beyond the threshold, or 0."""
    return np.maximum(x - threshold if is_upper(level) else threshold - x, 0.0)


def mean_beyond(x: Floats, level: float, quantile_value: float) -> tuple[float, float]:
    """With its standard error."""
    excess, se = law.mean_and_se(excesses(x, level, quantile_value))
    share = share_beyond(level)
    direction = 1 if is_upper(level) else -1
    return quantile_value + direction * excess / share, se / share
