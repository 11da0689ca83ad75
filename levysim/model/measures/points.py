"""Point masses: jumps of fixed sizes, each at its own rate."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.model.integrals.table import NO_POINTS, NotFiniteError, Table, steps
from levysim.model.measures.family import WEIGHT, Family, Parameter
from levysim.model.measures.side import Measure, Side, times

MAX_POINTS = 1000


@dataclass(frozen=True)
class PointsSide(Side):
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
        return self.radii[0] / 2, self.radii[-1]

    @cached_property
    def mass(self) -> float:
        return float(self.tail(0.0))

    @property
    def continuous(self) -> Side | None:
        return None

    def tail(self, r: Floats | float) -> Floats:
        return self.above(np.ones_like)(np.asarray(r))

    @cached_property
    def radius_table(self) -> Table:
        masses = np.cumsum(self.rates[::-1])
        return steps(np.append(masses[0] * 2.0**-100, masses), np.array(self.radii[::-1]))

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        sums = np.cumsum(self._terms(weight, up_to, end=1)[::-1], axis=0)[::-1]
        return lambda r: sums[np.searchsorted(self.radii, r, "right")]

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        sums = np.cumsum(self._terms(weight, up_to, end=0), axis=0)
        return lambda r: sums[np.searchsorted(self.radii, r, "right")]

    def _terms(self, weight: Function, up_to: float, end: int) -> Floats:
        """Each point's weight times its rate, with a zero before them all, or after."""
        radii, rates = self.atoms
        terms = times(rates * (radii <= up_to), weight(radii))
        if not np.isfinite(terms).all():
            raise NotFiniteError(float(radii[np.argwhere(~np.isfinite(terms))[0, 0]]))
        return np.insert(terms, end * len(terms), 0.0, axis=0)

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        radii, rates = self.atoms
        return radii[radii > r], rates[radii > r]


def points_side(atoms: Iterable[tuple[float, float]]) -> Side | None:
    """From pairs of radius and rate."""
    rates: dict[float, float] = defaultdict(float)
    for radius, rate in sorted(atoms):
        if rate:
            rates[radius] += rate
    return PointsSide(tuple(rates), tuple(rates.values()), max(rates)) if rates else None


def _measure(sizes: Sequence[float], rates: Sequence[float]) -> Measure:
    if len(sizes) > MAX_POINTS:
        raise SettingError(("sizes",), f"the limit is {MAX_POINTS:,} points. Merge some")
    if len(rates) not in (1, len(sizes)):
        raise SettingError(("rates",), f"give one rate, or one for each of the {len(sizes)} sizes")
    pairs = list(zip(sizes, np.broadcast_to(rates, len(sizes)).tolist(), strict=True))
    plus, minus = (
        points_side((sign * size, rate) for size, rate in pairs if sign * size > 0)
        for sign in (1, -1)
    )
    return Measure(plus, minus)


_SIZE = Parameter(
    lambda z: 1e-12 <= abs(z) <= 1e12, "must be of a size from 1e-12 to 1e12", form="list"
)
FAMILY = Family(_measure, {"sizes": _SIZE, "rates": replace(WEIGHT, form="list")})
