"""Point masses: jumps of fixed sizes, each at its own rate."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.measures.measure import RAREST_SHARE, Side, times
from levysim.numerics.sharing import shared_property
from levysim.numerics.table import NO_POINTS, NotFiniteError, Table, step_table


@dataclass(frozen=True)
class PointsSide(Side):
    """The measure Σ rates[i] δ(radii[i]), whose integrals are cumulative sums."""

    radii: tuple[float, ...]  # ascending
    rates: tuple[float, ...]
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        return np.zeros_like(r)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return np.array(self.radii), np.array(self.rates)

    @cached_property
    def span(self) -> tuple[float, float]:
        # The lower end is left out of integrals, so it must lie below the first point.
        return self.radii[0] / 2, self.radii[-1]

    @shared_property
    def mass(self) -> float:
        return float(self.tail(0.0))

    @property
    def continuous(self) -> Side | None:
        return None

    def tail(self, r: Floats | float) -> Floats:
        return self.above(np.ones_like)(np.asarray(r))

    @shared_property
    def radius_table(self) -> Table:
        tail_masses = np.cumsum(self.rates[::-1])
        edges = np.append(tail_masses[0] * RAREST_SHARE, tail_masses)
        return step_table(edges, np.array(self.radii[::-1]))

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        terms = self._terms(weight, up_to)
        ending_in_zero = np.insert(terms, len(terms), 0.0, axis=0)
        sums = np.cumsum(ending_in_zero[::-1], axis=0)[::-1]
        return lambda r: sums[np.searchsorted(self.radii, r, "right")]

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        starting_with_zero = np.insert(self._terms(weight, up_to), 0, 0.0, axis=0)
        sums = np.cumsum(starting_with_zero, axis=0)
        return lambda r: sums[np.searchsorted(self.radii, r, "right")]

    def _terms(self, weight: Function, up_to: float) -> Floats:
        """Return each point's weight times its rate, and 0 beyond `up_to`."""
        radii, rates = self.atoms
        terms = times(np.where(radii <= up_to, rates, 0.0), weight(radii))
        if not np.isfinite(terms).all():
            first_undefined = np.argwhere(~np.isfinite(terms))[0, 0]
            raise NotFiniteError(float(radii[first_undefined]))
        return terms

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        radii, rates = self.atoms
        return radii[radii > r], rates[radii > r]


def points_side(atoms: Iterable[tuple[float, float]]) -> Side | None:
    """Return the side with these (radius, rate) pairs, or None if all rates are 0."""
    rates: dict[float, float] = defaultdict(float)
    for radius, rate in sorted(atoms):
        if rate:
            rates[radius] += rate
    if not rates:
        return None
    return PointsSide(radii=tuple(rates), rates=tuple(rates.values()), high=max(rates))
