"""The law of X(T) from simulated values, and what its printed moments are worth."""

import math
from typing import NamedTuple

import numpy as np

from levysim.analysis.strong.caveats import heavy_tail
from levysim.arrays import Floats
from levysim.model.integrability import has_moment, has_tail_moment
from levysim.model.integrals.powers import time_rule
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import Settings

MOMENTS = {"mean": 1, "variance": 2}
QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
ABSENT = "absent"


class Estimate(NamedTuple):
    """(value ± se) 10^exponent, since a variance may lie beyond the range of floats."""

    value: float
    se: float
    exponent: int = 0


def moment(x: Floats, order: int) -> Estimate:
    """The mean, or for order 2 the variance."""
    largest = np.abs(x).max()
    exponent = round(math.log10(largest)) if 0 < largest < math.inf else 0
    exponent = int(np.clip(exponent, -300, 300)) if abs(exponent) > 50 else 0
    terms = x / 10.0**exponent
    with np.errstate(all="ignore"):
        if order == 2:
            terms = (terms - terms.mean()) ** 2 * np.divide(len(x), len(x) - 1)
        return Estimate(terms.mean(), terms.std() / np.sqrt(len(x) - 1), order * exponent)


def mean_and_se(x: Floats) -> tuple[float, float]:
    value, se, exponent = moment(x, 1)
    return value * 10.0**exponent, se * 10.0**exponent


def quantile(x: Floats, share: float) -> Estimate:
    """Half the gap between two order statistics is its standard error."""
    reach = math.sqrt(share * (1 - share) / len(x))
    with np.errstate(all="ignore"):
        low, value, high = np.quantile(x, np.clip([share - reach, share, share + reach], 0, 1))
        return Estimate(value, (high - low) / 2 if len(x) > 1 else math.nan)


def moment_caveats(study: Settings, x: Floats) -> dict[str, str]:
    """For each of MOMENTS: ABSENT, the name of a caveat, or nothing."""
    sde, measure, found = study.sde, study.measure, {}
    if not np.isfinite(x).all():
        return {}
    for name, order in MOMENTS.items():
        if not has_moment(sde, measure, order):
            # A steep drift can pull paths back so fast that X has more moments than its jumps.
            found[name] = heavy_tail.NAME if sde.has_steep_drift else ABSENT
        elif not has_tail_moment(sde, measure, 2 * order) or heavy_tail.is_heavy(x, order):
            found[name] = heavy_tail.NAME
    return found


def moment_notes(found: dict[str, dict[str, str]]) -> list[str]:
    """`found` holds `moment_caveats` by method."""
    advice = {
        ABSENT: "It is infinite or does not exist, since the integral of that power of |c| over "
        "time and the measure diverges. So no value is printed: read the quartiles.",
        heavy_tail.NAME: "Rare large values carry it, so it may be far off and its standard error "
        "too small. Use more paths, or read the quartiles.",
    }
    return [
        f"{heavy_tail.NAME}: the {name} of {' and '.join(methods)}. {text}"
        for kind, text in advice.items()
        for name in MOMENTS
        if (methods := [method for method, own in found.items() if own.get(name) == kind])
    ]


def lost_variance(plan: MethodPlan) -> float:
    """The share of the driver's variance that the published protocol loses.

    Where that variance is infinite, the share is of all but the rarest jumps'.
    """
    driver, grid, horizon = plan.driver, plan.scheme.grids[0], plan.study.sde.horizon
    times, durations = driver.times, driver.durations

    def large(t: Floats) -> Floats:
        return driver.large_square_rate(grid.cutting, t, 1e-9 / horizon)

    small = driver.variance_rate(grid.cutting, times) @ durations
    exact = drawn = large(times)
    if plan.scheme.jumps.averaged:
        shares, weights = time_rule(1.0)
        past = np.interp(np.log(times[:, None] * shares), np.log(times), exact)
        drawn = (1 - grid.cutting.eps) * past @ weights
    # The small jumps' rate is read at the left end of each step.
    step = grid.cutting.mean_step(plan.study.measure, horizon, 2**grid.k)
    at_the_end = driver.variance_rate(grid.cutting, np.array([horizon]))[0]
    lag = min(step / 2 * (at_the_end - grid.clocks.variance_at_zero), small)
    weights = driver.g(times) ** 2 * durations
    total = small + exact @ weights
    return float(((exact - drawn) @ weights + lag) / total) if total else 0.0
