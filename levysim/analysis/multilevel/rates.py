"""The rate at which measured corrections fall, and when it can be trusted over the expected one.

A rough coefficient can halve the rate, so the half is expected. But often it does not, and then
that guess is dear: a bias that falls half as fast must be measured far more precisely, on far finer
grids. Coarse corrections are large and cheap to measure, so they are asked first.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats

SIGNIFICANT = 3  # standard errors, from which a correction or its growth is more than noise
# In log2: by this a true correction may miss the fitted line. Without it, one that is known very
# precisely would take all the weight.
_OFF_THE_LINE = 0.1
_WITNESSES = 4  # corrections that it takes to earn a rate: fewer may be on their way through 0
_DOUBT = 2  # standard errors that are taken off their rate
# Standard errors, from which a correction is well measured. One that barely stands out of its
# noise often does so by being too large, and leaves its rate in much doubt.
_WELL_MEASURED = 2 * SIGNIFICANT


class Measured(NamedTuple):
    value: float
    se: float


def fitted_rate(sizes: Floats, ses: Floats) -> Measured | None:
    """Minus the slope of log2 |correction| against k, by weighted least squares.

    Only corrections that stand out of their noise count, and it takes two.
    """
    clear = np.flatnonzero(sizes > SIGNIFICANT * ses)
    return _fit(clear, sizes, ses) if len(clear) >= 2 else None


def earned_rate(corrections: Floats, ses: Floats) -> float:
    """What the finest few that stand out of their noise vouch for, or 0. They are coarsest first.

    A slow part of the bias can hide under a fast one. Where it has the other sign, the corrections
    turn. Where it has the same, their fall slackens, so the last step has a say of its own.
    """
    sizes = np.abs(corrections)
    clear = np.flatnonzero(sizes > SIGNIFICANT * ses)[-_WITNESSES:]
    if len(clear) < _WITNESSES or _turn(corrections[clear]):
        return 0.0
    vouched = _least_rate(clear, sizes, ses)
    well_measured = np.flatnonzero(sizes > _WELL_MEASURED * ses)[-_WITNESSES:]
    if len(well_measured) == _WITNESSES and not _turn(corrections[[*well_measured, *clear]]):
        vouched = max(vouched, _least_rate(well_measured, sizes, ses))
    last = _fit(clear[-2:], sizes, ses)
    return max(min(vouched, last.value + last.se), 0.0)


def _turn(corrections: Floats) -> bool:
    return len(set(np.sign(corrections))) > 1


def _least_rate(places: np.ndarray, sizes: Floats, ses: Floats) -> float:
    rate, se = _fit(places, sizes, ses)
    return rate - _DOUBT * se


def _fit(places: np.ndarray, sizes: Floats, ses: Floats) -> Measured:
    log_ses = ses[places] / sizes[places] / math.log(2)
    weights = 1 / (log_ses**2 + _OFF_THE_LINE**2)
    centred_ks = places - np.average(places, weights=weights)
    spread = weights @ centred_ks**2
    rate = -(weights * centred_ks) @ np.log2(sizes[places]) / spread
    return Measured(float(rate), se=float(spread**-0.5))
