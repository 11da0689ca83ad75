"""What a level's paths show of each switch in a quantity: its sides, and what hangs on it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.switches import Switch

# All finer grids together move a path this many times as far as the last one did. That is 1 for
# an error of first order, which a drift's is.
REACH = 2
_VALUED_PATHS = 128  # of a batch, beside those with its least and its greatest margin
_TINY = 1e-300

Variables = Mapping[str, Floats]


class Sides(NamedTuple):
    """Of one switch, or arrays of these. Margins are those of the finer grid."""

    positive: Floats  # how many margins are
    low: Floats
    high: Floats
    lower_decile: Floats  # these three are of the first paths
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


def sides_of(switch: Switch, fine: Variables, coarse: Variables | None) -> Sides:
    margins = switch.margin.on_grid(**fine)
    is_positive = margins > 0
    low, high = np.fmin.reduce(margins), np.fmax.reduce(margins)
    first = np.arange(min(_VALUED_PATHS, len(margins)))
    deciles = np.sort(margins[first])[(len(first) * np.array([0.1, 0.5, 0.9])).astype(int)]
    valued = np.append(first, [np.argmax(margins == low), np.argmax(margins == high)])
    overshoot = np.nan_to_num(deciles[2] - deciles[0] or abs(deciles[1]), posinf=0.0) + _TINY
    trials = np.array([[overshoot], [-overshoot], [_TINY], [-_TINY]])
    above, below, just_above, just_below = _valued(switch, fine, valued, trials)
    actual = _valued(switch, fine, valued, margins[valued])
    stakes = (
        _largest((above - actual)[~is_positive[valued]]),
        _largest((below - actual)[is_positive[valued]]),
        _largest(just_above - just_below),
    )
    movement = (0, 0, 0, 0) if coarse is None else _movement(switch, fine, coarse, margins)
    return Sides._make([np.count_nonzero(is_positive), low, high, *deciles, *stakes, *movement])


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
