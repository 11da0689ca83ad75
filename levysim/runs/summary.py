"""What is kept of a level's paths: a few numbers, however many paths it has."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.solution import Solution
from levysim.model.functionals import LIFETIME
from levysim.model.watch import Watch
from levysim.runs.gaps import ROUNDING, Gaps, gaps_by_group
from levysim.runs.moments import Moments
from levysim.runs.sides import FIRST_PATHS, Sides, Variables, deciles, sides_of


class Summary(NamedTuple):
    """`gaps` and `sides` have the shape (fields, quantities, entries), filled up with zeros."""

    moments: Moments
    differing: Floats  # (quantities,) paths whose two grids differ by more than rounding
    states: Floats  # the deciles of X(T) on the first paths
    extent: Floats  # its least and its greatest value on all
    gaps: Floats  # of the first chunk
    sides: Floats

    @property
    def paths(self) -> int:
        return int(self.moments.paths)

    def gaps_of(self, quantity: int) -> Gaps:
        return Gaps(*self.gaps[:, quantity])

    def sides_of(self, quantity: int) -> Sides:
        return Sides(*self.sides[:, quantity])

    def merged(self, later: "Summary") -> "Summary":
        sides = np.array(Sides(*self.sides).merged(Sides(*later.sides)))
        moments = self.moments.merged(later.moments)
        extent = _extent(np.append(self.extent, later.extent))
        differing = self.differing + later.differing
        return Summary(moments, differing, self.states, extent, self.gaps, sides)

    def arrays(self) -> dict[str, Floats]:
        """By the names in ARRAYS."""
        return dict(zip(ARRAYS, (*self.moments, *self[1:]), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Summary":
        moments = Moments._make(arrays[name] for name in Moments._fields)
        return cls(moments, *(arrays[name] for name in cls._fields[1:]))


ARRAYS = (*Moments._fields, *Summary._fields[1:])


def summarised(watches: Sequence[Watch], solution: Solution, x0: float, first_path: int) -> Summary:
    """Of one method on one grid, or on two. `first_path` counts within the level."""
    ends = solution.ends[0]  # (grids, paths), the finer grid first
    states = {variable: values[0] for variable, values in solution.states.items()}
    tallies = {functional: values[0] for functional, values in solution.tallies.items()}
    is_pair = len(ends) == 2
    values = np.array([watch.quantity(states, tallies) for watch in watches])
    needs_gaps = is_pair and first_path == 0  # quantiles do not merge, so the pilot's serve
    lifetimes = tallies.get(LIFETIME)
    differing = []
    gaps = []
    sides = []
    with np.errstate(all="ignore"):
        for watch in watches:
            variables = watch.quantity.variables(states, tallies)
            fine = _on_grid(variables, 0)
            coarse = _on_grid(variables, 1) if is_pair else None
            sides.append([sides_of(switch, fine, coarse) for switch in watch.switches])
            differing.append(_count_differing(variables) if is_pair else 0)
            gaps.append(list(_gaps(watch, variables, lifetimes, x0)) if needs_gaps else [])
    return Summary(
        moments=Moments.of(values[:, 0], values[:, 1] if is_pair else None, first_path),
        differing=np.array(differing, float),
        states=deciles(ends[0, :FIRST_PATHS]),
        extent=_extent(ends[0]),
        gaps=_padded(gaps, len(Gaps._fields)),
        sides=_padded(sides, len(Sides._fields)),
    )


def _on_grid(variables: Variables, grid: int) -> Variables:
    return {name: by_grid[grid] for name, by_grid in variables.items()}


def _extent(states: Floats) -> Floats:
    return np.array([np.fmin.reduce(states), np.fmax.reduce(states)])


def _count_differing(variables: Variables) -> int:
    """The paths on which X(T) or any reading differs between the grids by more than rounding."""
    differs = np.zeros(variables["x"].shape[1], bool)
    for fine, coarse in variables.values():
        sizes = np.abs(fine)
        _, typical, _ = deciles(sizes[:FIRST_PATHS])  # for a sum that happens to end near 0
        noise = ROUNDING * np.nan_to_num(sizes + typical, posinf=0.0)
        differs |= np.abs(fine - coarse) > noise
    return int(np.count_nonzero(differs))


def _gaps(
    watch: Watch, variables: Variables, lifetimes: Floats | None, x0: float
) -> Iterator[Gaps]:
    """Those of each gauge on the paths that survive, and of the time of failure on the others.

    An explosion's time settles as the steps get shorter. That of an unstable step does not.
    """
    start = {"x": np.array(x0)}
    at_start = {reading: reading.at_start(start) for reading in watch.quantity.functionals}
    survives = np.ones(variables["x"].shape[1], bool)
    if lifetimes is not None:
        survives &= np.isfinite(variables["x"]).all(axis=0)
        yield from gaps_by_group(lifetimes[0, ~survives], lifetimes[1, ~survives], 0.0)
    for gauge in watch.gauges:
        fine, coarse = gauge.on_grid(**variables)[:, survives]
        origin = gauge.on_grid(**watch.quantity.variables(start, at_start))
        finite_origin = float(np.nan_to_num(origin, posinf=0.0, neginf=0.0))
        yield from gaps_by_group(fine, coarse, finite_origin)


def _padded(by_quantity: Sequence[Sequence[tuple[Floats, ...]]], fields: int) -> Floats:
    """Shape (fields, quantities, entries), with zeros where a quantity has fewer entries."""
    most_entries = max(map(len, by_quantity))
    padded = np.zeros((fields, len(by_quantity), most_entries))
    for quantity, entries in enumerate(by_quantity):
        for place, entry in enumerate(entries):
            padded[:, quantity, place] = entry
    return padded
