"""What is kept of a level's paths: a few numbers, however many paths it has."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.solution import Solution
from levysim.model.bookkeeping import LIFETIME, OVER, Status
from levysim.model.expressions.variables import States
from levysim.model.functionals import End
from levysim.model.quantities import Tallies
from levysim.model.watch import Watch
from levysim.runs.gaps import ROUNDING, Gaps, gaps_by_group
from levysim.runs.moments import Moments, samples_of
from levysim.runs.sides import FIRST_PATHS, Sides, Variables, deciles, sides_of

# A state that the quantity does not read has no switch in it, and acts only through smooth
# coefficients. So its gap need only be small beside this share of its travel, if it spreads less.
_TRAVEL_AS_SPREAD = 0.2
_DECILES = 3  # that `deciles` gives


class Summary(NamedTuple):
    """`gaps` and `sides` have the shape (fields, quantities, entries), filled up with zeros."""

    moments: Moments  # of the values themselves, on which all diagnoses go
    controlled: Moments  # of what the estimate sums: the differences, less their controls
    differing: Floats  # (quantities,) paths whose two grids differ by more than rounding
    states: Floats  # the deciles of X(T) on the first paths, one state after the other
    extent: Floats  # its least and its greatest value on all, likewise
    gaps: Floats  # of the first chunk
    sides: Floats
    highest_shares: Floats  # (intensities,) of each one's cap, on the finer grid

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

    def sides_of(self, quantity: int) -> Sides:
        return Sides(*self.sides[:, quantity])

    def merged(self, later: "Summary") -> "Summary":
        sides = np.array(Sides(*self.sides).merged(Sides(*later.sides)))
        moments = self.moments.merged(later.moments)
        extent = _extent(np.hstack([self.extent_by_state, later.extent_by_state]))
        differing = self.differing + later.differing
        shares = np.maximum(self.highest_shares, later.highest_shares)
        controlled = self.controlled.merged(later.controlled)
        return Summary(
            moments, controlled, differing, self.states, extent, self.gaps, sides, shares
        )

    def arrays(self) -> dict[str, Floats]:
        """By the names in ARRAYS."""
        return dict(zip(ARRAYS, (*self.moments, *self.controlled, *self[2:]), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Summary":
        moments = Moments._make(arrays[name] for name in Moments._fields)
        controlled = Moments._make(arrays[name] for name in _CONTROLLED)
        return cls(moments, controlled, *(arrays[name] for name in cls._fields[2:]))


_CONTROLLED = tuple(f"controlled_{name}" for name in Moments._fields)
ARRAYS = (*Moments._fields, *_CONTROLLED, *Summary._fields[2:])


def summarised(
    watches: Sequence[Watch],
    solution: Solution,
    start: States,
    first_path: int,
    with_controls: Sequence[int] = (),
) -> Summary:
    """Of one method on one grid, or on two. `first_path` counts within the level.

    The solution has a control for each quantity whose place is in `with_controls`.
    """
    # Each has the shape (grids, paths), with the finer grid first.
    states = {variable: values[0] for variable, values in solution.states.items()}
    tallies = {functional: values[0] for functional, values in solution.tallies.items()}
    ends = np.array([by_grid[0] for by_grid in states.values()])
    is_pair = len(states["x"]) == 2
    (values,) = solution.values_of([watch.quantity for watch in watches])
    needs_gaps = is_pair and first_path == 0  # quantiles do not merge, so the pilot's serve
    lifetimes = tallies.get(LIFETIME)
    is_cut_off = _cut_off(tallies, len(ends[0]))
    differing = []
    gaps = []
    sides = []
    with np.errstate(all="ignore"):
        for watch in watches:
            variables = watch.quantity.variables(states, tallies)
            fine = _on_grid(variables, 0)
            coarse = _on_grid(variables, 1) if is_pair else None
            sides.append([sides_of(switch, fine, coarse, is_cut_off) for switch in watch.switches])
            differing.append(_count_differing(watch, variables) if is_pair else 0)
            gaps.append(list(_gaps(watch, variables, lifetimes, start)) if needs_gaps else [])
    controlled = moments = Moments.of(values[0], values[1] if is_pair else None, first_path)
    if with_controls:
        with np.errstate(all="ignore"):
            values[:, list(with_controls)] -= solution.controls[0]
            controlled = Moments.of(samples_of(values), None, first_path)
    return Summary(
        moments=moments,
        controlled=controlled,
        differing=np.array(differing, float),
        states=np.concatenate([deciles(values[:FIRST_PATHS]) for values in ends]),
        extent=_extent(ends),
        gaps=_padded(gaps, len(Gaps._fields)),
        sides=_padded(sides, len(Sides._fields)),
        highest_shares=solution.highest_shares[0, 0].max(axis=-1),
    )


def _cut_off(tallies: Tallies, paths: int) -> np.ndarray:
    """The paths that were left unfinished on some grid, since their quantities were decided."""
    is_over = has_stopped = np.zeros((1, paths), bool)
    for functional, by_grid in tallies.items():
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


def _count_differing(watch: Watch, variables: Variables) -> int:
    """The paths on which a watched state or reading differs between grids by more than rounding."""
    differs = np.zeros(variables["x"].shape[1], bool)
    for name in (*watch.states, *watch.quantity.readings):
        fine, coarse = variables[name]
        sizes = np.abs(fine)
        _, typical, _ = deciles(sizes[:FIRST_PATHS])  # for a sum that happens to end near 0
        noise = ROUNDING * np.nan_to_num(sizes + typical, posinf=0.0)
        differs |= np.abs(fine - coarse) > noise
    return int(np.count_nonzero(differs))


def _gaps(
    watch: Watch, variables: Variables, lifetimes: Floats | None, x0: States
) -> Iterator[Gaps]:
    """Those of each gauge on the paths that survive, and of the time of failure on the others.

    An explosion's time settles as the steps get shorter. That of an unstable step does not.
    """
    start = {variable: np.array(value) for variable, value in x0.items()}
    at_start = {reading: reading.at_start(start) for reading in watch.quantity.functionals}
    survives = np.ones(variables["x"].shape[1], bool)
    if lifetimes is not None:
        survives &= np.isfinite(variables["x"]).all(axis=0)  # all states fail together
        yield from gaps_by_group(lifetimes[0, ~survives], lifetimes[1, ~survives], 0.0)
    for gauge in watch.gauges:
        fine, coarse = gauge.on_grid(**variables)[:, survives]
        origin = gauge.on_grid(**watch.quantity.variables(start, at_start))
        finite_origin = float(np.nan_to_num(origin, posinf=0.0, neginf=0.0))
        for gaps in gaps_by_group(fine, coarse, finite_origin):
            least_spread = _TRAVEL_AS_SPREAD * gaps.travel if gauge in watch.indirect else 0.0
            yield gaps._replace(spread=np.maximum(gaps.spread, least_spread))


def _padded(by_quantity: Sequence[Sequence[tuple[Floats, ...]]], fields: int) -> Floats:
    """Shape (fields, quantities, entries), with zeros where a quantity has fewer entries."""
    most_entries = max(map(len, by_quantity))
    padded = np.zeros((fields, len(by_quantity), most_entries))
    for quantity, entries in enumerate(by_quantity):
        for place, entry in enumerate(entries):
            padded[:, quantity, place] = entry
    return padded
