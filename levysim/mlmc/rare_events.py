"""Allowances for the rare events that a level's paths may have missed.

A sample's variance knows nothing of an event that it has not met, and little of one that it has met
twice. So each event that could matter is counted as if it had been seen ENOUGH times. That adds to
the standard error, by less the more paths there are, and so asks for just enough of them.

Such events are the far side of a kink, the values that carry a high kurtosis, and jumps that are
too rare to have been drawn. The last are integrated against the measure.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.diagnostics.jump_effects import lasting_change, lasting_jumps
from levysim.expressions.derivatives import derivative
from levysim.functionals.quantity import MAX_QUANTITIES, Quantity, restricted, states_read
from levysim.measures.measure import Side
from levysim.mlmc.moments import FINE
from levysim.mlmc.summary import ROUNDING, KinkStatistics, Summary
from levysim.sde.dependence import feedback_group_of, source_variables
from levysim.sde.equation import Sde

ENOUGH = 16  # sightings, which give an event's chance to within a quarter
# Paths that a wall has stopped lie just past it, by less on each finer grid. Up to three times as
# many of them seem to approach as to recede.
_UNEVEN = 3.5
_CHANCE_ALONE = 3  # standard errors of a count
_DECILE_ODDS = 10  # one path in so many lies beyond a decile
# On a lattice the decile may be the median or the nearest path, which gives no exponent. So the
# nearest path counts as between these many times as far out as the decile.
_LEAST_STRETCH = math.e
_MOST_STRETCH = 100


_RAREST_JUMPS = 1e-12  # of the rate below which jumps go unseen: rarer ones are not counted
_RARE_JUMP_PANELS = 12  # of the quadrature over those: one for each decade
# The ages of a fading jump at T. Each panel takes its youngest, which errs high.
_AGE_PANELS = 12
_FIRST_FADING = 0.01  # the share of the jump that is lost in the first panel

Point = tuple[float, ...]  # by state


class RareEvent(NamedTuple):
    """A level may have met this event too seldom."""

    size: float  # what the event adds to a sample
    seen: float  # how often it was
    is_known: bool = True  # or else just an allowance, and nothing that a search could find

    def se(self, paths: float) -> float:
        """Return the allowance: a standard error whose square adds to that of the sample's."""
        return self.size * math.sqrt(max(ENOUGH - self.seen, 0)) / paths

    def paths_for(self, se: float, paths: float) -> float:
        """Return enough paths to bring the allowance down to `se`, or to see the event."""
        if self.se(paths) <= se:
            return 0.0
        to_outweigh = self.size * math.sqrt(ENOUGH) / se if se else math.inf
        if not self.seen:
            return to_outweigh
        to_see_enough = paths * ENOUGH / self.seen
        return min(to_outweigh, to_see_enough)


def unseen_with(se: float, paths: float) -> RareEvent:
    """Return the event that was never seen, and has this allowance at these paths."""
    return RareEvent(se * paths / math.sqrt(ENOUGH), seen=0)


def behind_a_variance(std: float, kurtosis: float, paths: float) -> RareEvent:
    """With a high kurtosis, about one sample in so many carries the variance."""
    return RareEvent(size=std * math.sqrt(kurtosis), seen=paths / max(kurtosis, 1.0))


def beyond_a_control(std: float, kurtosis: float) -> RareEvent:
    """A control can fail on a path unlike any so far, which then has an uncontrolled value.

    The moments are those without the control. So even a perfect one leaves an error of 1 / paths.
    """
    return behind_a_variance(std, kurtosis, paths=0)._replace(is_known=False)


def at_kinks(
    kinks_seen: KinkStatistics, paths: float, is_random: bool, is_pair: bool
) -> Iterator[RareEvent]:
    """Yield each kink's rarer side, and for a pair also the paths whose grids it parts."""
    for kink in kinks_seen.by_kink():
        is_mostly_positive = kink.positive > paths / 2
        seen = float(min(kink.positive, paths - kink.positive))
        reachable = 1.0
        if not seen:
            # Without noise, no further path would reach that side either.
            reachable = _reachability(kink, paths) * float(is_random)
        change = kink.fall if is_mostly_positive else kink.rise
        yield RareEvent(float(change * reachable), seen)
        if is_pair:
            yield RareEvent(float(kink.jump * reachable), float(kink.crossed))


def is_settled(summary: Summary, quantity: int, is_pair: bool) -> bool:
    """Tell whether all events that a level counts for this quantity have been seen often enough."""
    kinks_seen, paths = summary.kink_statistics(quantity), summary.paths
    is_rare = np.minimum(kinks_seen.positive, paths - kinks_seen.positive) < ENOUGH
    is_rare &= (kinks_seen.low != 0) | (kinks_seen.high != 0)  # or else the entry is padding
    if is_pair:
        is_a_jump = kinks_seen.jump > ROUNDING * summary.moments.std[FINE, quantity]
        is_rare |= is_a_jump & (kinks_seen.crossed < ENOUGH)
    seldom_differs = is_pair and summary.differing[quantity] < ENOUGH
    return not (is_rare.any() or seldom_differs or pending_change(kinks_seen, paths))


def _reachability(kink: KinkStatistics, paths: float) -> float:
    """Return the chance of a side that no path has reached, over that of the nearest path.

    Distances count from the median. From the decile to the nearest path, the tail's chance falls
    from 1/10 to 1/paths. That gives an exponent, and the tail is continued as that power of the
    distance, which errs high for any tail that steepens.
    """
    if kink.positive:  # then all paths are on that side, and the lowest is the nearest
        nearest, decile, farthest = kink.low, kink.lower_decile, kink.high
    else:
        nearest, decile, farthest = kink.high, kink.upper_decile, kink.low
    if np.isinf(nearest):
        return 0.0
    to_the_nearest = abs(nearest - kink.median)
    to_the_kink = abs(kink.median)
    if not to_the_nearest:  # most paths sit at an edge of the law, unless none has moved at all
        return float(farthest == nearest)
    if not to_the_nearest < to_the_kink:
        return 1.0
    to_the_decile = np.clip(
        abs(decile - kink.median), to_the_nearest / _MOST_STRETCH, to_the_nearest / _LEAST_STRETCH
    )
    exponent = math.log(paths / _DECILE_ODDS) / math.log(to_the_nearest / to_the_decile)
    return float((to_the_nearest / to_the_kink) ** exponent)


def pending_change(kinks_seen: KinkStatistics, paths: float) -> float:
    """Return what finer grids may add by carrying many paths over a kink at once.

    Where paths are spread out, about as many are approaching as are receding, and the corrections
    show their effect. Any clear excess is one that they have not yet met.
    """
    usual = _UNEVEN * kinks_seen.receding + _CHANCE_ALONE * np.sqrt(kinks_seen.approaching)
    excess_share = np.maximum(kinks_seen.approaching - usual, 0.0) / np.maximum(
        kinks_seen.approaching, 1
    )
    return float(excess_share @ kinks_seen.pending) / paths


class _Ages(NamedTuple):
    """A jump may come in these stretches of time before T, which start with the latest."""

    durations: Floats
    windows: Floats  # in which paths must meet such a jump, since an older one has faded more
    remains: Mapping[str, Floats]


@lru_cache(maxsize=16 * MAX_QUANTITIES)  # a few numbers of paths, from a few points each
def unseen_se(sde: Sde, quantity: Quantity, paths: float, points: tuple[Point, ...]) -> float:
    """Return the root of T ∫ change² dν / paths, over the jumps expected under ENOUGH times."""
    sde = restricted(sde, quantity)
    before = dict(zip(sde.variables, np.array(points).T[:, :, None, None], strict=True))
    ages = _ages(sde, quantity)
    unseen_rates = ENOUGH / (paths * ages.windows)
    ses = [0.0]
    for jump in lasting_jumps(sde):
        radii, masses = _rarer_jumps(jump.side, tuple(unseen_rates.tolist()))
        remains = {name: np.repeat(left, radii.shape[1]) for name, left in ages.remains.items()}
        changes = lasting_change(jump, quantity, before, jump.times, radii.ravel(), remains)
        counts = masses * ages.durations[:, None]
        ses.extend(np.nan_to_num(changes) * np.sqrt(counts.ravel() / paths))
    return math.hypot(*ses)


@lru_cache(maxsize=256)
def _rarer_jumps(side: Side, rates: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return a quadrature over the jumps beyond each of these rates. All quantities share it."""
    return side.points_between(np.array(rates) * _RAREST_JUMPS, np.array(rates), _RARE_JUMP_PANELS)


def _ages(sde: Sde, quantity: Quantity) -> _Ages:
    """Return the whole horizon, in one stretch unless a jump fades.

    A jump is taken to last as long as the slowest state remembers. In a faster one it fades by the
    difference, or a price's brief spikes would count as if every one were still there at T.
    """
    states = source_variables(sde, states_read(quantity))
    rates = {variable: _reversion_rate(sde, variable) for variable in states}
    slowest = min(rates.values())
    fading = {name: rate - slowest for name, rate in rates.items() if rate > slowest}
    if quantity.functionals or not fading:  # a functional may see the jump while it is fresh
        whole = np.array([sde.horizon])
        return _Ages(durations=whole, windows=whole, remains={})
    lifetime = 1 / max(fading.values())
    first_age = min(_FIRST_FADING * lifetime, sde.horizon)
    edges = np.unique([0.0, *np.geomspace(first_age, sde.horizon, _AGE_PANELS)])
    return _Ages(
        durations=np.diff(edges),
        windows=np.minimum(edges[1:] + lifetime, sde.horizon),
        remains={name: np.exp(-rate * edges[:-1]) for name, rate in fading.items()},
    )


def _reversion_rate(sde: Sde, variable: str) -> float:
    """Return the k in a drift -k x + ..., or 0 if another state can hand a jump back."""
    drift = sde.states[sde.variables.index(variable)].drift
    slope = derivative(drift, variable).constant
    if slope is None or len(feedback_group_of(sde, variable)) > 1:
        return 0.0
    return max(-slope, 0.0)
