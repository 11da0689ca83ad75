"""What a level's paths may have missed.

A sample's variance knows nothing of an event that it has not met, and little of one that it has
met twice. So each event that could matter is counted as if it had been seen ENOUGH times. That
adds to the standard error, by less the more paths there are, and so asks for just enough of them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.runs.sides import Sides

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


class BlindSpot(NamedTuple):
    """An event that a level may have met too seldom."""

    size: float  # what the event adds to a sample
    seen: float  # how often it was
    is_known: bool = True  # or else just an allowance, and nothing that a search could find

    def se(self, paths: float) -> float:
        """A standard error, whose square adds to that of the sample's."""
        return self.size * math.sqrt(max(ENOUGH - self.seen, 0)) / paths

    def paths_for(self, se: float, paths: float) -> float:
        """Enough to bring it down to `se`, or to see it often enough."""
        if self.se(paths) <= se:
            return 0.0
        to_outweigh = self.size * math.sqrt(ENOUGH) / se if se else math.inf
        if not self.seen:
            return to_outweigh
        to_see_enough = paths * ENOUGH / self.seen
        return min(to_outweigh, to_see_enough)


def unseen_with(se: float, paths: float) -> BlindSpot:
    """The event that was never seen, and adds this standard error at these paths."""
    return BlindSpot(se * paths / math.sqrt(ENOUGH), seen=0)


def behind_a_variance(deviation: float, kurtosis: float, paths: float) -> BlindSpot:
    """A high kurtosis means that about one sample in so many carries the variance."""
    return BlindSpot(size=deviation * math.sqrt(kurtosis), seen=paths / max(kurtosis, 1.0))


def beyond_a_control(deviation: float, kurtosis: float) -> BlindSpot:
    """A control can fail on a path unlike any so far, which then has an uncontrolled value.

    The moments are those without the control. So even a perfect one leaves an error of 1 / paths.
    """
    return behind_a_variance(deviation, kurtosis, paths=0)._replace(is_known=False)


def at_switches(sides: Sides, paths: float, is_random: bool, is_pair: bool) -> Iterator[BlindSpot]:
    """Each switch's rarer side. For a pair, also paths whose grids lie on different sides."""
    for switch in sides.by_switch():
        is_mostly_positive = switch.positive > paths / 2
        seen = float(min(switch.positive, paths - switch.positive))
        reachable = 1.0
        if not seen:
            # Without noise, no further path would reach that side either.
            reachable = _reachability(switch, paths) * float(is_random)
        stake = switch.fall if is_mostly_positive else switch.rise
        yield BlindSpot(float(stake * reachable), seen)
        if is_pair:
            yield BlindSpot(float(switch.jump * reachable), float(switch.crossed))


def between_switches(sides: Sides, paths: float) -> BlindSpot:
    """For a quantity that has not varied.

    The switches that were crossed may cancel everywhere but in a band that no path has met.
    """
    is_crossed = (sides.positive > 0) & (sides.positive < paths)
    stakes = np.maximum(sides.rise, sides.fall)[is_crossed]
    return BlindSpot(float(stakes.max(initial=0.0)), seen=0)


def _reachability(switch: Sides, paths: float) -> float:
    """The chance of a side that no path has reached, over that of the nearest path's margin.

    Distances count from the median. From the decile to the nearest path, the tail's chance falls
    from 1/10 to 1/paths. That gives an exponent, and the tail is continued as that power of the
    distance, which errs high for any tail that steepens.
    """
    if switch.positive:  # then all margins are, and the least is the nearest to the switch
        nearest, decile, farthest = switch.low, switch.lower_decile, switch.high
    else:
        nearest, decile, farthest = switch.high, switch.upper_decile, switch.low
    if np.isinf(nearest):
        return 0.0
    to_the_nearest = abs(nearest - switch.median)
    to_the_switch = abs(switch.median)
    if not to_the_nearest:  # most paths sit at an edge of the law, unless none has moved at all
        return float(farthest == nearest)
    if not to_the_nearest < to_the_switch:
        return 1.0
    to_the_decile = np.clip(
        abs(decile - switch.median), to_the_nearest / _MOST_STRETCH, to_the_nearest / _LEAST_STRETCH
    )
    exponent = math.log(paths / _DECILE_ODDS) / math.log(to_the_nearest / to_the_decile)
    return float((to_the_nearest / to_the_switch) ** exponent)


def pending_change(sides: Sides, paths: float) -> float:
    """What finer grids may add by carrying a crowd of paths over a switch.

    Where paths are spread out, about as many are approaching as are receding, and the corrections
    show their effect. Any clear excess is a crowd that they have not yet met.
    """
    usual = _UNEVEN * sides.receding + _CHANCE_ALONE * np.sqrt(sides.approaching)
    excess_share = np.maximum(sides.approaching - usual, 0.0) / np.maximum(sides.approaching, 1)
    return float(excess_share @ sides.pending) / paths
