"""What is kept of a level's paths: a few numbers, however many paths it has.

Besides the moments, these are the gaps between a pair's grids in each convergence indicator, and
counts of the paths on each side of each kink. Gaps are quantiles, since moments may not exist.
Quantiles do not merge, so they come from the pilot sample alone.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.kinks import Kink
from levysim.expressions.tree import States
from levysim.functionals.bookkeeping import LIFETIME, OVER, Status
from levysim.functionals.functional import End
from levysim.functionals.quantity import Accumulators
from levysim.mlmc.indicators import Indicators
from levysim.mlmc.moments import Moments
from levysim.scheme.engine import Solution

ROUNDING = 1e-12  # of a value's size: a smaller gap is the rounding of many steps, and counts as 0
FEWEST_IN_A_GROUP = 20  # paths, for their deciles to mean something
_MOST = 0.9  # the quantile of a gap: rarer ones are for the corrections to show
_NEARLY_ALL = 0.97  # a higher one, which lies above that in any sample of 128 paths or more


# All finer grids together move a path this many times as far as the last one did. That is 1 for
# an error of first order, which a drift's is, so this leaves room for a slower one.
REACH = 2
FIRST_PATHS = 128  # of a batch: they give its deciles, and are valued with its two extreme paths
_TINY = 1e-300  # a level-set value that has a side, and next to no size

Variables = Mapping[str, Floats]

# A state that the quantity does not read has no kink in it, and acts only through smooth
# coefficients. So its gap need only be small beside this share of its travel, if it spreads less.
_TRAVEL_AS_SPREAD = 0.2
_DECILES = 3  # that `deciles` gives

# Checkpoints hold a summary's arrays under these names, in the order of the fields.
_MOMENTS = (
    "paths",
    "mean",
    "deviation",
    "skewness",
    "kurtosis",
    "low",
    "high",
    "failed",
    "failed_path",
    "largest",
)
_CONTROLLED = tuple(f"controlled_{name}" for name in _MOMENTS)
_OTHER_ARRAYS = (
    "differing",
    "states",
    "extent",
    "gaps",
    "strong_gaps",
    "sides",
    "highest_shares",
    "lived",
)
ARRAYS = (*_MOMENTS, *_CONTROLLED, *_OTHER_ARRAYS)


class StrongGaps(NamedTuple):
    """These describe one indicator on all paths together, or are arrays with an entry for each."""

    usual: Floats  # most paths have a smaller gap between their two values
    high: Floats  # nearly all have
    spread: Floats  # from the first decile to the last
    size: Floats  # the larger of those two deciles
    travel: Floats  # most paths end nearer than this to their own start


def strong_gaps(fine: Floats, coarse: Floats, start: Floats) -> StrongGaps:
    """Paths on which either grid is not finite are left out."""
    is_finite = np.isfinite(fine) & np.isfinite(coarse)
    if is_finite.sum() < FEWEST_IN_A_GROUP:
        return StrongGaps._make(np.zeros(len(StrongGaps._fields)))
    usual, high = np.quantile(np.abs(fine - coarse)[is_finite], [_MOST, _NEARLY_ALL])
    deciles = np.quantile(fine[is_finite], [1 - _MOST, _MOST])
    travel = np.quantile(np.nan_to_num(np.abs(fine - start)[is_finite]), _MOST)
    return StrongGaps._make([usual, high, np.ptp(deciles), np.abs(deciles).max(), travel])


class Gaps(NamedTuple):
    """These describe one indicator on one group of paths, or are arrays with zeros for no group."""

    paths: Floats
    pathwise: Floats  # between a path's two values
    scatter: Floats  # the same, without the shift that all paths share
    in_law: Floats  # between the two grids' values of the same rank
    spread: Floats  # from the first decile to the last
    size: Floats  # of a typical value
    travel: Floats  # from the start to a typical value


def gaps_by_group(fine: Floats, coarse: Floats, start: float) -> Iterator[Gaps]:
    """Yield the gaps of the paths that share the median's values, and those of all others.

    Such an atom, as of the paths without a jump, would hide the others' spread.
    """
    is_finite = np.isfinite(fine) & np.isfinite(coarse)
    fine, coarse = fine[is_finite], coarse[is_finite]
    if not len(fine):
        return
    middle = np.argsort(fine, kind="stable")[len(fine) // 2]
    in_the_atom = (fine == fine[middle]) & (coarse == coarse[middle])
    for group in (~in_the_atom, in_the_atom):
        if group.sum() >= FEWEST_IN_A_GROUP:
            yield _gaps_in_a_group(fine[group], coarse[group], start)


def _gaps_in_a_group(fine: Floats, coarse: Floats, start: float) -> Gaps:
    gaps = fine - coarse
    ranked = np.sort(fine)
    low = _quantile(ranked, 1 - _MOST)
    typical = _quantile(ranked, 0.5)
    high = _quantile(ranked, _MOST)
    noise = ROUNDING * max(abs(low), abs(high), abs(start))

    def usual(differences: Floats) -> float:
        size = float(_quantile(np.sort(np.abs(differences)), _MOST))
        return size if size > noise else 0.0

    return Gaps._make(
        [
            len(fine),
            usual(gaps),
            usual(gaps - np.median(gaps)),
            usual(ranked - np.sort(coarse)),
            high - low,
            abs(typical),
            abs(typical - start),
        ]
    )


def _quantile(ascending: Floats, share: float) -> float:
    return ascending[int(share * len(ascending))]


class KinkStatistics(NamedTuple):
    """These describe one kink on the finer grid, or are arrays with an entry for each.

    The kink's level-set function is positive on one of its sides. Counting the paths on each side
    shows whether one is rare. Valuing the quantity on the other side shows what a path would change
    by crossing. `rare_events` turns the two into an allowance.
    """

    positive: Floats  # how many paths are on that side
    low: Floats  # this and the next four are of the kink's `distance`
    high: Floats
    lower_decile: Floats  # of the first paths
    median: Floats
    upper_decile: Floats
    rise: Floats  # the most that the quantity changes if a path moves to the positive side
    fall: Floats  # or to the negative one
    jump: Floats  # the most that it jumps at the kink itself
    crossed: Floats  # how many paths have their two grids on different sides
    approaching: Floats  # how many would cross if they moved on by REACH
    pending: Floats  # the sum of what that would change
    receding: Floats  # how many would cross with the two grids exchanged

    def by_kink(self) -> Iterator["KinkStatistics"]:
        """Yield each kink's numbers from arrays."""
        return map(KinkStatistics._make, zip(*self, strict=True))

    def merged(self, later: "KinkStatistics") -> "KinkStatistics":
        return KinkStatistics(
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


# A level's statistics stay as they are when this is merged into them.
_NOTHING_SEEN = KinkStatistics._make(np.zeros(len(KinkStatistics._fields)))._replace(
    low=np.array(np.nan), high=np.array(np.nan)
)


def deciles(values: Floats) -> Floats:
    """Return the first, the fifth and the ninth decile."""
    return np.sort(values)[(len(values) * np.array([0.1, 0.5, 0.9])).astype(int)]


def kink_statistics(
    kink: Kink,
    fine: Variables,
    coarse: Variables | None,
    is_cut_off: np.ndarray | np.bool_ = np.False_,
) -> KinkStatistics:
    level_sets = kink.level_set.on_grid(**fine)
    distances = level_sets if kink.distance is None else kink.distance.on_grid(**fine)
    low = np.fmin.reduce(distances)
    high = np.fmax.reduce(distances)
    extreme = [np.argmax(distances == low), np.argmax(distances == high)]
    valued = np.append(np.arange(min(FIRST_PATHS, len(level_sets))), extreme)
    movement = (
        (0, 0, 0, 0) if coarse is None else _movement(kink, fine, coarse, level_sets, is_cut_off)
    )
    return KinkStatistics._make(
        [
            np.count_nonzero(level_sets > 0),
            low,
            high,
            *deciles(distances[:FIRST_PATHS]),
            *_stakes(kink, fine, valued, level_sets[valued]),
            *movement,
        ]
    )


def _stakes(
    kink: Kink, fine: Variables, paths: np.ndarray, level_sets: Floats
) -> tuple[float, ...]:
    """Return `rise`, `fall` and `jump`. A crossing path may overshoot by the paths' spread."""
    overshoot = _TINY
    usual = level_sets[_survives(fine)[paths] & np.isfinite(level_sets)]
    if len(usual):
        lower, median, upper = deciles(usual)
        spread = upper - lower
        overshoot += spread if spread else abs(median)
    tried = np.array([[overshoot], [-overshoot], [_TINY], [-_TINY]])
    above, below, just_above, just_below = _valued(kink, fine, paths, tried)
    actual = _valued(kink, fine, paths, level_sets)
    is_positive = level_sets > 0
    rise = _largest((above - actual)[~is_positive])
    fall = _largest((below - actual)[is_positive])
    jump = _largest(just_above - just_below)
    return rise, fall, jump


def _movement(
    kink: Kink,
    fine: Variables,
    coarse: Variables,
    level_sets: Floats,
    is_cut_off: np.ndarray | np.bool_,
) -> tuple[float, ...]:
    """Return the fields from `crossed` on, from the move between the coarse and the fine grid."""
    before = kink.level_set.on_grid(**coarse)
    move = REACH * (level_sets - before)
    ahead = level_sets + move
    behind = before - move
    # On a path that explodes, the function leaps about, however fine the grids are. On one that was
    # cut off, it is just the last step's overshoot.
    is_steady = np.isfinite(move) & _survives(fine) & ~is_cut_off
    crossed = np.flatnonzero((before > 0) != (level_sets > 0))
    approaching = np.flatnonzero(((ahead > 0) != (level_sets > 0)) & is_steady)
    receding = np.flatnonzero(((behind > 0) != (before > 0)) & is_steady)
    actual = _valued(kink, fine, approaching, level_sets[approaching])
    changes = np.abs(_valued(kink, fine, approaching, ahead[approaching]) - actual)
    pending = float(changes[np.isfinite(changes)].sum())
    return len(crossed), len(approaching), pending, len(receding)


def _survives(variables: Variables) -> np.ndarray:
    """Where one state has failed, all have. So the first tells."""
    return np.isfinite(variables["x"])


def _valued(kink: Kink, variables: Variables, paths: np.ndarray, level_sets: Floats) -> Floats:
    """Return the quantity on these paths, had the level-set function these values."""
    chosen = {name: values[paths] for name, values in variables.items()}
    return kink.at_level_set.on_grid(level_set=level_sets, **chosen)


def _largest(changes: Floats) -> float:
    return float(np.abs(changes[np.isfinite(changes)]).max(initial=0.0))


class Summary(NamedTuple):
    """The gaps and `kinks_seen` have the shape (fields, quantities, entries), padded with zeros."""

    moments: Moments  # of the values themselves, on which all diagnoses go
    controlled: Moments  # of what the estimate sums: the differences, less their controls
    differing: Floats  # (quantities,) paths whose two grids differ by more than rounding
    states: Floats  # the deciles of X(T) on the first paths, one state after the other
    extent: Floats  # its least and its greatest value on all, likewise
    gaps: Floats  # of the first chunk
    strong_gaps: Floats  # likewise
    kinks_seen: Floats
    highest_shares: Floats  # (intensities,) of each one's cap, on the finer grid
    lived: Floats  # the sum of the times at which paths ended, or NaN if all run to T

    @property
    def paths(self) -> int:
        return int(self.moments.paths)

    @property
    def deciles_by_state(self) -> Floats:
        return self.states.reshape(-1, _DECILES)

    @property
    def extent_by_state(self) -> Floats:
        return self.extent.reshape(-1, 2)

    def gaps_of(self, quantity: int) -> Gaps:
        return Gaps(*self.gaps[:, quantity])

    def strong_gaps_of(self, quantity: int) -> StrongGaps:
        return StrongGaps(*self.strong_gaps[:, quantity])

    def kink_statistics(self, quantity: int) -> KinkStatistics:
        return KinkStatistics(*self.kinks_seen[:, quantity])

    def merged(self, later: "Summary") -> "Summary":
        return self._replace(
            moments=self.moments.merged(later.moments),
            controlled=self.controlled.merged(later.controlled),
            differing=self.differing + later.differing,
            extent=_extent(np.hstack([self.extent_by_state, later.extent_by_state])),
            kinks_seen=np.array(
                KinkStatistics(*self.kinks_seen).merged(KinkStatistics(*later.kinks_seen))
            ),
            highest_shares=np.maximum(self.highest_shares, later.highest_shares),
            lived=self.lived + later.lived,
        )

    def arrays(self) -> dict[str, Floats]:
        """Return the arrays of a checkpoint, by their names in ARRAYS."""
        return dict(zip(ARRAYS, (*self.moments, *self.controlled, *self[2:]), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Summary":
        moments = Moments._make(arrays[name] for name in _MOMENTS)
        controlled = Moments._make(arrays[name] for name in _CONTROLLED)
        return cls(moments, controlled, *(arrays[name] for name in _OTHER_ARRAYS))


def summarised(
    indicators_by_quantity: Sequence[Indicators],
    solution: Solution,
    start: States,
    starts: States,
    first_path: int,
    moments: tuple[Moments, Moments],
    settled: Collection[int] = (),
    is_local: bool = False,
) -> Summary:
    """Summarise one method on one grid, or on two. `first_path` counts within the level.

    `start` is a typical start, and `starts` has each path's. `moments` are the first two fields.
    Nothing else is noted of the `settled` quantities: see `rare_events.is_settled`. A local
    check reads only the strong gaps.
    """
    # Each has the shape (grids, paths), with the finer grid first.
    states = {variable: values[0] for variable, values in solution.states.items()}
    accumulators = {functional: values[0] for functional, values in solution.accumulators.items()}
    ends = np.array([by_grid[0] for by_grid in states.values()])
    is_pair = len(states["x"]) == 2
    needs_gaps = is_pair and first_path == 0  # quantiles do not merge, so the pilot's serve
    lifetimes = accumulators.get(LIFETIME)
    is_cut_off = _cut_off(accumulators, len(ends[0]))

    def of_the_kinks(indicators: Indicators, variables: Variables) -> list[KinkStatistics]:
        fine = _on_grid(variables, 0)
        coarse = _on_grid(variables, 1) if is_pair else None
        return [kink_statistics(kink, fine, coarse, is_cut_off) for kink in indicators.kinks]

    def of_the_grids(indicators: Indicators, variables: Variables) -> _Agreement:
        return _Agreement(
            _count_differing(indicators, variables) if is_pair else 0,
            list(_gaps(indicators, variables, lifetimes, start))
            if needs_gaps and not is_local
            else [],
            list(_strong_gaps(indicators, variables, starts)) if needs_gaps else [],
        )

    known: dict[object, _Agreement] = {}  # the strikes of one date all have the same indicators
    agreements = []
    kinks_seen = []
    with np.errstate(all="ignore"):
        for index, indicators in enumerate(indicators_by_quantity):
            if index in settled:
                kinks_seen.append([_NOTHING_SEEN] * len(indicators.kinks))
                agreements.append(_Agreement(0, [], []))
                continue
            variables = indicators.quantity.variables(states, accumulators)
            kinks_seen.append([] if is_local else of_the_kinks(indicators, variables))
            functionals = indicators.quantity.functionals
            key = functionals, indicators.expressions, indicators.states, indicators.indirect
            if key not in known:
                known[key] = of_the_grids(indicators, variables)
            agreements.append(known[key])
    differing, gaps, strong = zip(*agreements, strict=True)
    return Summary(
        *moments,
        differing=np.array(differing, float),
        states=np.concatenate([deciles(values[:FIRST_PATHS]) for values in ends]),
        extent=_extent(ends),
        gaps=_padded(gaps, len(Gaps._fields)),
        strong_gaps=_padded(strong, len(StrongGaps._fields)),
        kinks_seen=_padded(kinks_seen, len(KinkStatistics._fields)),
        highest_shares=solution.highest_shares[0, 0].max(axis=-1),
        lived=np.array(np.nan if lifetimes is None else lifetimes.max(axis=0).sum()),
    )


class _Agreement(NamedTuple):
    """These say how well a pair's grids agree in one quantity's indicators."""

    differing: int
    gaps: list[Gaps]
    strong_gaps: list[StrongGaps]


def _cut_off(accumulators: Accumulators, paths: int) -> np.ndarray:
    """Mark the paths that some grid left unfinished, since their quantities were decided."""
    is_over = has_stopped = np.zeros((1, paths), bool)
    for functional, by_grid in accumulators.items():
        if isinstance(functional, Status):
            is_over = by_grid == OVER
        elif isinstance(functional, End):
            has_stopped = np.isfinite(by_grid)
    return np.asarray((is_over & ~has_stopped).any(axis=0))


def _on_grid(variables: Variables, grid: int) -> Variables:
    return {name: by_grid[grid] for name, by_grid in variables.items()}


def _extent(by_state: Floats) -> Floats:
    lows = np.fmin.reduce(by_state, axis=1)
    highs = np.fmax.reduce(by_state, axis=1)
    return np.column_stack([lows, highs]).ravel()


def _count_differing(indicators: Indicators, variables: Variables) -> int:
    """Count the paths on which a state or a functional differs between the two grids."""
    differs = np.zeros(variables["x"].shape[1], bool)
    for name in (*indicators.states, *indicators.quantity.functional_by_name):
        fine, coarse = variables[name]
        sizes = np.abs(fine)
        _, typical, _ = deciles(sizes[:FIRST_PATHS])  # for a sum that happens to end near 0
        noise = ROUNDING * np.nan_to_num(sizes + typical, posinf=0.0)
        differs |= np.abs(fine - coarse) > noise
    return int(np.count_nonzero(differs))


def _gaps(
    indicators: Indicators, variables: Variables, lifetimes: Floats | None, x0: States
) -> Iterator[Gaps]:
    """Yield each indicator's gaps on the surviving paths, and the failure time's on the others.

    An explosion's time settles as the steps get shorter. That of an unstable step does not.
    """
    start = {variable: np.array(value) for variable, value in x0.items()}
    at_start = {
        functional: functional.at_start(start) for functional in indicators.quantity.functionals
    }
    survives = np.ones(variables["x"].shape[1], bool)
    if lifetimes is not None:
        survives &= np.isfinite(variables["x"]).all(axis=0)  # all states fail together
        yield from gaps_by_group(lifetimes[0, ~survives], lifetimes[1, ~survives], 0.0)
    for indicator in indicators.expressions:
        fine, coarse = indicator.on_grid(**variables)[:, survives]
        origin = indicator.on_grid(**indicators.quantity.variables(start, at_start))
        finite_origin = float(np.nan_to_num(origin, posinf=0.0, neginf=0.0))
        for gaps in gaps_by_group(fine, coarse, finite_origin):
            least_spread = (
                _TRAVEL_AS_SPREAD * gaps.travel if indicator in indicators.indirect else 0.0
            )
            yield gaps._replace(spread=np.maximum(gaps.spread, least_spread))


def _strong_gaps(
    indicators: Indicators, variables: Variables, starts: States
) -> Iterator[StrongGaps]:
    accumulators = {
        functional: functional.at_start(starts) for functional in indicators.quantity.functionals
    }
    at_start = indicators.quantity.variables(starts, accumulators)
    for indicator in indicators.expressions:
        fine, coarse = indicator.on_grid(**variables)
        yield strong_gaps(fine, coarse, indicator.on_grid(**at_start))


def _padded(by_quantity: Sequence[Sequence[tuple[Floats, ...]]], fields: int) -> Floats:
    """Return the shape (fields, quantities, entries), with zeros where a quantity has fewer."""
    most_entries = max(map(len, by_quantity))
    padded = np.zeros((fields, len(by_quantity), most_entries))
    for quantity, entries in enumerate(by_quantity):
        for index, entry in enumerate(entries):
            padded[:, quantity, index] = entry
    return padded
