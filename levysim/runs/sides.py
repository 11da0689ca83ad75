"""What a level's paths show of each switch in a quantity: its sides, and what hangs on it.

A switch has a *margin*, which is positive on one of its sides. Counting the paths on each side
shows whether one is rare. Valuing the quantity with other margins shows what a path would change
by crossing. `multilevel.blind_spots` turns the two into an allowance for what was missed.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.switches import Switch

# All finer grids together move a path this many times as far as the last one did. That is 1 for
# an error of first order, which a drift's is, so this leaves room for a slower one.
REACH = 2
FIRST_PATHS = 128  # of a batch: they give its deciles, and are valued with its two extreme paths
_TINY = 1e-300  # a margin that has a side, and next to no size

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

    def by_switch(self) -> Iterator["Sides"]:
        """From arrays, each switch's numbers."""
        return map(Sides._make, zip(*self, strict=True))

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


def sides_of(
    switch: Switch,
    fine: Variables,
    coarse: Variables | None,
    is_cut_off: np.ndarray | np.bool_ = np.False_,
) -> Sides:
    margins = switch.margin.on_grid(**fine)
    distances = margins if switch.distance is None else switch.distance.on_grid(**fine)
    low = np.fmin.reduce(distances)
    high = np.fmax.reduce(distances)
    extreme = [np.argmax(distances == low), np.argmax(distances == high)]
    valued = np.append(np.arange(min(FIRST_PATHS, len(margins))), extreme)
    movement = (
        (0, 0, 0, 0) if coarse is None else _movement(switch, fine, coarse, margins, is_cut_off)
    )
    return Sides._make(
        [
            np.count_nonzero(margins > 0),
            low,
            high,
            *deciles(distances[:FIRST_PATHS]),
            *_stakes(switch, fine, valued, margins[valued]),
            *movement,
        ]
    )


def _stakes(
    switch: Switch, fine: Variables, paths: np.ndarray, margins: Floats
) -> tuple[float, ...]:
    """`rise`, `fall` and `jump`. A path that crosses may overshoot by as much as paths spread."""
    overshoot = _TINY
    usual = margins[_survives(fine)[paths] & np.isfinite(margins)]
    if len(usual):
        lower, median, upper = deciles(usual)
        spread = upper - lower
        overshoot += spread if spread else abs(median)
    trials = np.array([[overshoot], [-overshoot], [_TINY], [-_TINY]])
    above, below, just_above, just_below = _valued(switch, fine, paths, trials)
    actual = _valued(switch, fine, paths, margins)
    is_positive = margins > 0
    rise = _largest((above - actual)[~is_positive])
    fall = _largest((below - actual)[is_positive])
    jump = _largest(just_above - just_below)
    return rise, fall, jump


def _movement(
    switch: Switch,
    fine: Variables,
    coarse: Variables,
    margins: Floats,
    is_cut_off: np.ndarray | np.bool_,
) -> tuple[float, ...]:
    """The fields from `crossed` on: how margins move from the coarse grid to the fine one."""
    before = switch.margin.on_grid(**coarse)
    move = REACH * (margins - before)
    ahead = margins + move
    behind = before - move
    # On a path that explodes, a margin leaps about, however fine the grids are. On one that was cut
    # off, it is just the last step's overshoot.
    is_steady = np.isfinite(move) & _survives(fine) & ~is_cut_off
    crossed = np.flatnonzero((before > 0) != (margins > 0))
    approaching = np.flatnonzero(((ahead > 0) != (margins > 0)) & is_steady)
    receding = np.flatnonzero(((behind > 0) != (before > 0)) & is_steady)
    actual = _valued(switch, fine, approaching, margins[approaching])
    changes = np.abs(_valued(switch, fine, approaching, ahead[approaching]) - actual)
    pending = float(changes[np.isfinite(changes)].sum())
    return len(crossed), len(approaching), pending, len(receding)


def _survives(variables: Variables) -> np.ndarray:
    """Where one state has failed, all have. So the first tells."""
    return np.isfinite(variables["x"])


def _valued(switch: Switch, variables: Variables, paths: np.ndarray, margins: Floats) -> Floats:
    """The quantity on these paths, were these the switch's margins."""
    chosen = {name: values[paths] for name, values in variables.items()}
    return switch.at_margin.on_grid(margin=margins, **chosen)


def _largest(changes: Floats) -> float:
    return float(np.abs(changes[np.isfinite(changes)]).max(initial=0.0))
