"""What a level's paths show of each switch in a quantity: its sides, and what hangs on it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.switches import Switch

# All finer grids together move a path this many times as far as the last one did. That is 1 for
# an error of first order, which a drift's is.
REACH = 2
FIRST_PATHS = 128  # of a batch: they give its deciles, and are valued with its two extreme paths
_TINY = 1e-300

Variables = Mapping[str, Floats]


class Sides(NamedTuple):
    """Of one switch, or arrays of these. Margins are those of the finer grid."""

    positive: Floats  # how many margins are
    low: Floats  # this and the next four are of the switch's `distance`
    high: Floats
    lower_decile: Floats  # of the first paths
    median: Floats
    upper_decile: Floats
    rise: Floats  # the most that the quantity changes if a margin is made positive
    fall: Floats  # or negative
    jump: Floats  # the most that it jumps at the switch itself
    crossed: Floats  # how many paths have their two grids on different sides
    approaching: Floats  # how many would cross if they moved on by REACH
    pending: Floats  # the sum of what that would change
    receding: Floats  # how many would cross with the two grids exchanged

    def merged(self, later: "Sides") -> "Sides":
        return Sides(
            self.positive + later.positive,
            np.fmin(self.low, later.low),
            np.fmax(self.high, later.high),
            self.lower_decile,
            self.median,
            self.upper_decile,
            np.maximum(self.rise, later.rise),
            np.maximum(self.fall, later.fall),
            np.maximum(self.jump, later.jump),
            self.crossed + later.crossed,
            self.approaching + later.approaching,
            self.pending + later.pending,
            self.receding + later.receding,
        )


def deciles(values: Floats) -> Floats:
    """The first, the fifth and the ninth."""
    return np.sort(values)[(len(values) * np.array([0.1, 0.5, 0.9])).astype(int)]


def sides_of(switch: Switch, fine: Variables, coarse: Variables | None) -> Sides:
    margins = switch.margin.on_grid(**fine)
    distances = margins if switch.distance is None else switch.distance.on_grid(**fine)
    low, high = np.fmin.reduce(distances), np.fmax.reduce(distances)
    extreme = [np.argmax(distances == low), np.argmax(distances == high)]
    valued = np.append(np.arange(min(FIRST_PATHS, len(margins))), extreme)
    return Sides._make(
        [
            np.count_nonzero(margins > 0),
            low,
            high,
            *deciles(distances[:FIRST_PATHS]),
            *_stakes(switch, fine, valued, margins[valued]),
            *((0, 0, 0, 0) if coarse is None else _movement(switch, fine, coarse, margins)),
        ]
    )


def _stakes(
    switch: Switch, fine: Variables, paths: np.ndarray, margins: Floats
) -> tuple[float, ...]:
    """`rise`, `fall` and `jump`. A path that crosses may overshoot by as much as paths spread."""
    overshoot = _TINY
    if len(usual := margins[np.isfinite(fine["x"][paths]) & np.isfinite(margins)]):
        lower, median, upper = deciles(usual)
        overshoot += upper - lower or abs(median)
    trials = np.array([[overshoot], [-overshoot], [_TINY], [-_TINY]])
    above, below, just_above, just_below = _valued(switch, fine, paths, trials)
    actual, is_positive = _valued(switch, fine, paths, margins), margins > 0
    return (
        _largest((above - actual)[~is_positive]),
        _largest((below - actual)[is_positive]),
        _largest(just_above - just_below),
    )


def _movement(
    switch: Switch, fine: Variables, coarse: Variables, margins: Floats
) -> tuple[float, ...]:
    """The fields from `crossed` on."""
    before = switch.margin.on_grid(**coarse)
    move = REACH * (margins - before)
    ahead, behind = margins + move, before - move
    # On a path that explodes, a margin leaps about, however fine the grids are.
    is_steady = np.isfinite(move) & np.isfinite(fine["x"])
    crossed = np.flatnonzero((before > 0) != (margins > 0))
    approaching = np.flatnonzero(((ahead > 0) != (margins > 0)) & is_steady)
    receding = np.flatnonzero(((behind > 0) != (before > 0)) & is_steady)
    now = _valued(switch, fine, approaching, margins[approaching])
    changes = np.abs(_valued(switch, fine, approaching, ahead[approaching]) - now)
    return len(crossed), len(approaching), float(changes[np.isfinite(changes)].sum()), len(receding)


def _valued(switch: Switch, variables: Variables, paths: np.ndarray, margins: Floats) -> Floats:
    """The quantity on these paths, were these the switch's margins."""
    chosen = {name: values[paths] for name, values in variables.items()}
    return switch.at_margin.on_grid(margin=margins, **chosen)


def _largest(changes: Floats) -> float:
    return float(np.abs(changes[np.isfinite(changes)]).max(initial=0.0))
