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


class BlindSpot(NamedTuple):
    size: float  # what the event adds to a sample
    seen: float  # how often it was

    def se(self, paths: float) -> float:
        """What it adds to the standard error, in squares."""
        return self.size * math.sqrt(max(ENOUGH - self.seen, 0)) / paths

    def paths_for(self, se: float, paths: float) -> float:
        """Enough to bring it down to `se`, or to see it often enough."""
        if self.se(paths) <= se:
            return 0.0
        to_outweigh = self.size * math.sqrt(ENOUGH) / se if se else math.inf
        return min(to_outweigh, paths * ENOUGH / self.seen) if self.seen else to_outweigh


def behind_a_variance(deviation: float, kurtosis: float, paths: float) -> BlindSpot:
    """A high kurtosis means that about one sample in so many carries the variance."""
    return BlindSpot(deviation * math.sqrt(kurtosis), paths / max(kurtosis, 1.0))


def at_switches(sides: Sides, paths: float, is_random: bool, is_pair: bool) -> Iterator[BlindSpot]:
    """Each switch's rarer side. For a pair, also paths whose grids lie on different sides."""
    for switch in map(Sides._make, zip(*sides, strict=True)):
        is_mostly_positive = switch.positive > paths / 2
        seen = float(min(switch.positive, paths - switch.positive))
        reachable = 1.0 if seen else _reachability(switch, paths) * is_random
        stake = switch.fall if is_mostly_positive else switch.rise
        yield BlindSpot(float(stake * reachable), seen)
        if is_pair:
            yield BlindSpot(float(switch.jump * reachable), float(switch.crossed))


def between_switches(sides: Sides, paths: float) -> BlindSpot:
    """For a quantity that has not varied. Switches that were crossed may cancel but in a band."""
    is_crossed = (sides.positive > 0) & (sides.positive < paths)
    stakes = np.maximum(sides.rise, sides.fall)[is_crossed]
    return BlindSpot(float(stakes.max(initial=0.0)), seen=0)


def _reachability(switch: Sides, paths: float) -> float:
    """The chance of a side that no path has reached, over that of the nearest path's margin.

    Distances count from the median. From the decile to the nearest path, the tail's chance falls
    from 1/10 to 1/paths. That gives an exponent, and the tail is continued as that power of the
    distance, which errs high for any tail that steepens.
    """
    nearest, decile, farthest = switch.high, switch.upper_decile, switch.low
    if switch.positive:
        nearest, decile, farthest = switch.low, switch.lower_decile, switch.high
    if np.isinf(nearest):
        return 0.0
    reach = abs(nearest - switch.median)
    if not reach:  # most paths sit at an edge of the law, unless none has moved at all
        return float(farthest == nearest)
    if not reach < abs(switch.median):
        return 1.0
    # On a lattice the decile may be the median or the nearest path, which gives no exponent.
    to_the_decile = np.clip(abs(decile - switch.median), reach / 100, reach / math.e)
    exponent = math.log(paths / 10) / math.log(reach / to_the_decile)
    return float((reach / abs(switch.median)) ** exponent)


def pending_change(sides: Sides, paths: float) -> float:
    """What finer grids may add by carrying a crowd of paths over a switch.

    Where paths are spread out, about as many are approaching as are receding, and the corrections
    show their effect. Any clear excess is a crowd that they have not yet met.
    """
    usual = _UNEVEN * sides.receding + _CHANCE_ALONE * np.sqrt(sides.approaching)
    excess = np.maximum(sides.approaching - usual, 0.0) / np.maximum(sides.approaching, 1)
    return float(excess @ sides.pending) / paths
