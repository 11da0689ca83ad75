"""One side of a Lévy measure, as a measure on the radius r = |z|.

A cutting needs the side's tail N(r), the inverse of that, and integrals above and below a radius.
Each is tabulated from the density when it is first asked for, so a new family needs only a density.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.integrals.powers import (
    EXPONENT_RESOLUTION,
    LARGEST,
    SMALLEST,
    DivergentError,
    exponent_near,
    finite,
    remainder,
)
from levysim.model.integrals.sharing import shared_property
from levysim.model.integrals.table import NO_POINTS, Table, fit, gauss_points

NEGLIGIBLE_DENSITY = 1e-270  # tables end here, before underflow takes the density's digits
RAREST_SHARE = 2.0**-100  # of a tail mass. The table of radii starts here, below any random draw.
LARGEST_RADIUS = 1e290  # under a very heavy tail the radius overflows, and a table must stay finite

_OUTSKIRT_SAMPLES = 40_000  # over all 240 octaves, two neighbours differ by 0.4%
_INDEX_RATIO = 16.0  # the index is read between SMALLEST and this multiple of it
_INDEX_DIGITS = 9  # fewer than are accurate, so that a typed 1.5 comes out as 1.5
_TINY_MASS = 1e-300  # keeps a logarithm finite

# `has_tail_moment` compares two stretches of the far tail.
_STRETCH_SAMPLES = 32  # so that an oscillating integrand shows its height
_LEAST_FALL = 4 * EXPONENT_RESOLUTION  # in the logarithm; less may be rounding
_ABRUPT_END = 1e20 * NEGLIGIBLE_DENSITY  # a fall from here to 0 is no underflow


class Side(ABC):
    """A density on low < r < high. All else follows from it, unless a subclass knows better."""

    low: float = 0.0
    high: float = math.inf

    @abstractmethod
    def density(self, r: Floats) -> Floats: ...

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached tables, whose closures cannot be sent to a worker."""
        return {name: vars(self)[name] for name in getattr(self, "__dataclass_fields__", ())}

    @property
    def landmarks(self) -> Floats:
        """Radii that mark out every narrow feature of the density."""
        return NO_POINTS

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The radii of point masses, ascending, and their rates."""
        return NO_POINTS, NO_POINTS

    @property
    def continuous(self) -> "Side | None":
        """The side without its atoms."""
        return self

    def sample_radii(self, low: float, high: float, count: int) -> Floats:
        """Radii, from `low` to `high`, that meet every feature."""
        marks = self.landmarks
        middles = (marks[1:] + marks[:-1]) / 2
        marks = np.append(marks, middles)
        return np.union1d(np.geomspace(low, high, count), marks[(marks > low) & (marks < high)])

    @shared_property
    def _outskirts(self) -> tuple[float, float]:
        """Two radii around the last at which the density is not negligible."""
        low = max(self.low, SMALLEST)
        high = min(self.high, LARGEST)
        radii = self.sample_radii(low, high, _OUTSKIRT_SAMPLES)
        inside = radii[1:-1]  # so inside[i] lies between radii[i] and radii[i + 2]
        with np.errstate(all="ignore"):
            alive = np.flatnonzero(self.density(inside) > NEGLIGIBLE_DENSITY)
        last = alive[-1] if len(alive) else len(inside) - 1
        return float(radii[last]), float(radii[last + 2])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The radii between which integrals are tabulated."""
        return max(self.low, SMALLEST), self._outskirts[1]

    @shared_property
    def landmark_masses(self) -> Floats:
        """The tail masses at which the radius, as a function of them, may bend or jump."""
        atom_radii, rates = self.atoms
        above_marks = self.tail(np.append(self.landmarks, atom_radii))
        with_atoms = self.tail(atom_radii) + rates
        return np.unique([*above_marks, *with_atoms])

    @cached_property
    def index(self) -> float:
        """The alpha in N(r) ~ r^(-alpha) at 0; 0 if N grows more slowly than any power."""
        exponent = float(exponent_near(self.density, SMALLEST, _INDEX_RATIO))
        return round(-exponent - 1, _INDEX_DIGITS) if self.low == 0 and exponent < -1 else 0.0

    @shared_property
    def mass(self) -> float:
        """The total, which may be infinite."""
        below_the_span = remainder(self.density, SMALLEST) if self.low == 0 else 0.0
        return float(self.tail(self.span[0]) + below_the_span)

    def tail(self, r: Floats | float) -> Floats:
        """N(r), the mass above r."""
        return np.where(r < self.high, np.maximum(self._tail_table(r), 0.0), 0.0)

    def radius(self, mass: Floats) -> Floats:
        """Radius above which the tail mass is `mass`: the paper's tau(1/mass)."""
        return np.where(mass < self.mass, self.radius_table(mass), 0.0)

    def mean_above(self, r: Floats) -> Floats:
        """∫ z ν(dz) over z > r."""
        return self._mean_above(r)

    def variance_below(self, r: Floats) -> Floats:
        """∫ z² ν(dz) over z <= r."""
        return self._variance_below(r)

    @shared_property
    def radius_table(self) -> Table:
        """`radius` as the engines read it."""
        most = float(self.tail(self.span[0]))
        least = min(most, 1.0) * RAREST_SHARE
        return fit(self._solve_tail, least, most, at=self.landmark_masses)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        """The function r -> ∫ weight dν over (r, up_to].

        `weight` may have columns, and has its own narrow features `at` the given radii.
        """
        if up_to <= self.span[0]:
            return lambda r: times(np.zeros_like(r), weight(r))
        table = self._table_above(weight, up_to, at)
        return lambda r: times(r < min(up_to, self.high), table(r))

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        """The function r -> ∫ weight dν over (0, r], for r <= up_to."""
        integrand = self._weighted(weight)
        low, high = self.span
        if up_to <= low:
            return lambda r: times(np.zeros_like(r), weight(r))
        start = finite(remainder(integrand, low)) if self.low == 0 else 0.0
        end = min(max(up_to, 2 * low), high)  # at least an octave, if the span has one
        table = self._fit(integrand, end, at).integral(start)
        return lambda r: times(r > low, table(r))

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        """Whether |size|^p is integrable at infinity, as far as the radii `up_to` show.

        It is if the integrand in log r falls from one stretch of the far tail to the next. `size`
        may have leading axes.
        """
        if math.isfinite(self.high):
            return True
        radii = self._last_two_stretches(up_to)
        with np.errstate(all="ignore"):
            density = self.density(radii)
            logs = p * np.log(np.abs(size(radii))) + np.log(radii * density)
        if density[0] == 0 and density.max() > _ABRUPT_END:
            return True  # the support ends here
        logs = np.where(np.isnan(logs), -np.inf, logs)
        last, earlier = logs.reshape(-1, 2, _STRETCH_SAMPLES).max(axis=(0, 2))
        return bool(last == -np.inf or last < earlier - _LEAST_FALL)

    def _last_two_stretches(self, up_to: float) -> Floats:
        """Descending radii: two octaves of a power tail, or else where the density underflows."""
        start, end = self._outskirts
        if up_to < end:
            start, end = up_to / 2, up_to
        if end >= LARGEST / 2:
            start = end / 4
        return np.geomspace(end, start, 2 * _STRETCH_SAMPLES + 1)[:-1]

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        """Radii and masses of a fine discrete copy of the measure between r and the span's end."""
        low = max(r, self.span[0])
        high = self.span[1]
        if low >= high:
            return NO_POINTS, NO_POINTS
        edges = fit(self.density, low, high, at=np.append(self.landmarks, at)).edges
        radii, widths = gauss_points(edges)
        return radii, widths * self.density(radii)

    def points_between(self, least: Floats, most: Floats, panels: int) -> tuple[Floats, Floats]:
        """Radii and masses, on a new last axis, of a rough copy between two tail masses."""
        most = np.clip(most, _TINY_MASS, self.radius_table.edges[-1])
        least = np.minimum(least, most)
        log_edges = np.linspace(np.log(least), np.log(most), panels + 1, axis=-1)
        log_tails, widths = gauss_points(log_edges)
        tails = np.exp(log_tails)
        return self.radius_table(tails), widths * tails

    def _solve_tail(self, mass: Floats) -> Floats:
        return self._tail_table.solve_decreasing(mass)

    @shared_property
    def _tail_table(self) -> Table:
        return self._table_above(np.ones_like, math.inf, NO_POINTS)

    @shared_property
    def _mean_above(self) -> Function:
        return self.above(lambda r: r)

    @shared_property
    def _variance_below(self) -> Function:
        return self.below(np.square, math.inf)

    def _weighted(self, weight: Function) -> Function:
        return lambda r: times(self.density(r), weight(r))

    def _fit(self, integrand: Function, high: float, at: Floats) -> Table:
        return fit(integrand, self.span[0], high, jointly=True, at=np.append(self.landmarks, at))

    def _table_above(self, weight: Function, up_to: float, at: Floats) -> Table:
        integrand = self._weighted(weight)
        high = self.span[1]
        beyond: Floats | float = 0.0
        if math.isinf(up_to) and math.isinf(self.high):
            if not self.has_tail_moment(weight, 1):
                raise DivergentError
            # An oscillating weight follows no power, and adds nothing this far out.
            beyond = np.nan_to_num(remainder(integrand, high, to_infinity=True), posinf=0.0)
        return self._fit(integrand, min(up_to, high), at).integral(beyond, from_right=True)


def times(factor: np.ndarray, values: Floats) -> Floats:
    """factor * values, where `values` may have columns and counts for nothing at factor 0."""
    factor = np.asarray(factor)
    if values.ndim > factor.ndim:
        factor = factor[..., None]
    return factor * np.where(factor != 0, values, 0.0)


@dataclass(frozen=True)
class Measure:
    """A Lévy measure on the line. A side without mass is None."""

    plus: Side | None
    minus: Side | None

    @property
    def mass(self) -> float:
        return sum(side.mass for _, side in self)

    def __iter__(self) -> Iterator[tuple[float, Side]]:
        """The sign and the measure of each side that has mass."""
        if self.plus:
            yield 1.0, self.plus
        if self.minus:
            yield -1.0, self.minus

    @property
    def index(self) -> float:
        """The paper's alpha: the larger of the two sides'."""
        return max((side.index for _, side in self), default=0.0)
