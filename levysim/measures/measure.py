"""Lévy measures, their tails and their truncated moments.

The Lévy measure ν(B) is the mean number of jumps in unit time whose size z lies in the set B. The
paper's section 2 defines, for r > 0 and t > 0,

    the tails                     N⁺(r) = ν((r, ∞))  and  N⁻(r) = ν((-∞, -r)),
    their generalised inverses    τ±(t) = sup{r >= 0 : N±(r) >= 1 / t}.

So jumps beyond τ±(t) come once in a time t on average, in each direction. A `Side` is the part of ν
with one sign, as a measure on the radius r = |z|. Within it, N and τ stand for that sign's N± and
τ±. A `Measure` is a pair of sides.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.tree import Expression
from levysim.numerics.powers import (
    EXPONENT_RESOLUTION,
    LARGEST,
    SMALLEST,
    DivergentError,
    exponent_near,
    finite,
    remainder,
)
from levysim.numerics.sharing import shared_property
from levysim.numerics.table import NO_POINTS, Table, fit, gauss_points

NEGLIGIBLE_DENSITY = 1e-270  # tables end here, before underflow takes the density's digits
RAREST_SHARE = 2.0**-100  # of a tail mass. The table of radii starts here, below any random draw.
LARGEST_RADIUS = 1e290  # under a very heavy tail the radius overflows, and a table must stay finite

_SUPPORT_SAMPLES = 40_000  # over all 240 octaves, two neighbours differ by 0.4%
_INDEX_RATIO = 16.0  # the index is read between SMALLEST and this multiple of it
_INDEX_DIGITS = 9  # fewer than are accurate, so that a typed 1.5 comes out as 1.5
_TINY_MASS = 1e-300  # keeps a logarithm finite

# `has_tail_moment` compares two windows of the far tail.
_WINDOW_SAMPLES = 32  # so that an oscillating integrand shows its height
_LEAST_FALL = 4 * EXPONENT_RESOLUTION  # in the logarithm; less may be rounding
_ABRUPT_END = 1e20 * NEGLIGIBLE_DENSITY  # a fall from here to 0 is no underflow


class Side(ABC):
    """One side of a Lévy measure, on the radii low < r < high.

    A subclass is a frozen dataclass that defines `density`. All else is tabulated from that on
    first use, unless the subclass overrides it with a closed form.
    """

    low: float = 0.0
    high: float = math.inf
    intensity: Expression | None = None  # a factor λ(t) on it, whose mean over the horizon is 1

    @abstractmethod
    def density(self, r: Floats) -> Floats:
        """Return the Lévy density at the radii r, which lie between `low` and `high`.

        No part of the formula may overflow where the density matters: a 0 or a NaN from there on
        would be taken for the end of the support.
        """

    def __getstate__(self) -> dict[str, Any]:
        """Pickle it without its cached tables, whose closures cannot be sent to a worker."""
        return {name: vars(self)[name] for name in getattr(self, "__dataclass_fields__", ())}

    def at_time(self, values: Floats, t: Floats) -> Floats:
        """Return integrals against this side, which may have columns, as they are at times t."""
        if self.intensity is None:
            return values
        return times(self.intensity.on_grid(t=t), np.asarray(values))

    @property
    def breakpoints(self) -> Floats:
        """Ascending radii between which the density has no jump and no narrow peak."""
        return NO_POINTS

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The radii of its point masses, ascending, and their rates."""
        return NO_POINTS, NO_POINTS

    @property
    def continuous(self) -> "Side | None":
        """The side without its atoms, or None if nothing is left."""
        return self

    def sample_radii(self, low: float, high: float, count: int) -> Floats:
        """Return radii from `low` to `high` that resolve the density."""
        points = self.breakpoints
        middles = (points[1:] + points[:-1]) / 2
        points = np.append(points, middles)
        return np.union1d(np.geomspace(low, high, count), points[(points > low) & (points < high)])

    @shared_property
    def end_of_support(self) -> tuple[float, float]:
        """Two radii that bracket the last one at which the density is not negligible."""
        low = max(self.low, SMALLEST)
        high = min(self.high, LARGEST)
        radii = self.sample_radii(low, high, _SUPPORT_SAMPLES)
        inside = radii[1:-1]  # so inside[i] lies between radii[i] and radii[i + 2]
        with np.errstate(all="ignore"):
            significant = np.flatnonzero(self.density(inside) > NEGLIGIBLE_DENSITY)
        last = significant[-1] if len(significant) else len(inside) - 1
        return float(radii[last]), float(radii[last + 2])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The radii between which integrals are tabulated."""
        return max(self.low, SMALLEST), self.end_of_support[1]

    @shared_property
    def breakpoint_masses(self) -> Floats:
        """The tail masses at which the inverse tail, `radius`, may bend or jump."""
        atom_radii, rates = self.atoms
        above_marks = self.tail(np.append(self.breakpoints, atom_radii))
        with_atoms = self.tail(atom_radii) + rates
        return np.unique([*above_marks, *with_atoms])

    @cached_property
    def index(self) -> float:
        """The Blumenthal–Getoor index: the alpha in N(r) ~ r^(-alpha) at 0, or else 0."""
        exponent = float(exponent_near(self.density, SMALLEST, _INDEX_RATIO))
        return round(-exponent - 1, _INDEX_DIGITS) if self.low == 0 and exponent < -1 else 0.0

    @shared_property
    def mass(self) -> float:
        """The total mass N(0), which may be infinite."""
        below_the_span = remainder(self.density, SMALLEST) if self.low == 0 else 0.0
        return float(self.tail(self.span[0]) + below_the_span)

    def tail(self, r: Floats | float) -> Floats:
        """Return the tail mass N(r), the rate of jumps with a radius above r."""
        return np.where(r < self.high, np.maximum(self._tail_table(r), 0.0), 0.0)

    def radius(self, mass: Floats) -> Floats:
        """Return τ(1 / mass), the radius above which the tail has this mass."""
        return np.where(mass < self.mass, self.radius_table(mass), 0.0)

    def mean_above(self, r: Floats) -> Floats:
        """Return ∫ z ν(dz) over z > r, the compensator of the large jumps in unit time."""
        return self._mean_above(r)

    def variance_below(self, r: Floats) -> Floats:
        """Return ∫ z² ν(dz) over z <= r, the variance of the small jumps in unit time."""
        return self._variance_below(r)

    @shared_property
    def radius_table(self) -> Table:
        """The table of `radius`, from which the engines draw the sizes of jumps."""
        most = float(self.tail(self.span[0]))
        least = min(most, 1.0) * RAREST_SHARE
        return fit(self._solve_tail, least, most, at=self.breakpoint_masses)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        """Return the function r -> ∫ weight dν over (r, up_to].

        `weight` may have columns on its last axis, and has its breakpoints `at` the given radii.
        """
        if up_to <= self.span[0]:
            return lambda r: times(np.zeros_like(r), weight(r))
        table = self._table_above(weight, up_to, at)
        return lambda r: times(r < min(up_to, self.high), table(r))

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        """Return the function r -> ∫ weight dν over (0, r], for r <= up_to."""
        integrand = self._weighted(weight)
        low, high = self.span
        if up_to <= low:
            return lambda r: times(np.zeros_like(r), weight(r))
        start = finite(remainder(integrand, low)) if self.low == 0 else 0.0
        end = min(max(up_to, 2 * low), high)  # at least an octave, if the span has one
        table = self._fit(integrand, end, at).integral(start)
        return lambda r: times(r > low, table(r))

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        """Return whether ∫ |size|^p dν converges at infinity, as far as the radii `up_to` show.

        It does if the integrand in log r falls from one window of the far tail to the next. `size`
        may have leading axes.
        """
        if math.isfinite(self.high):
            return True
        radii = self._last_two_windows(up_to)
        with np.errstate(all="ignore"):
            density = self.density(radii)
            logs = p * np.log(np.abs(size(radii))) + np.log(radii * density)
        if density[0] == 0 and density.max() > _ABRUPT_END:
            return True  # the support ends here
        logs = np.where(np.isnan(logs), -np.inf, logs)
        last, earlier = logs.reshape(-1, 2, _WINDOW_SAMPLES).max(axis=(0, 2))
        return bool(last == -np.inf or last < earlier - _LEAST_FALL)

    def _last_two_windows(self, up_to: float) -> Floats:
        """Return descending radii over two octaves of a power tail, or where the density ends."""
        start, end = self.end_of_support
        if up_to < end:
            start, end = up_to / 2, up_to
        if end >= LARGEST / 2:
            start = end / 4
        return np.geomspace(end, start, 2 * _WINDOW_SAMPLES + 1)[:-1]

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        """Return the nodes and weights of an accurate quadrature for ν from r to the span's end."""
        low = max(r, self.span[0])
        high = self.span[1]
        if low >= high:
            return NO_POINTS, NO_POINTS
        edges = fit(self.density, low, high, at=np.append(self.breakpoints, at)).edges
        radii, widths = gauss_points(edges)
        return radii, widths * self.density(radii)

    def points_between(self, least: Floats, most: Floats, panels: int) -> tuple[Floats, Floats]:
        """Return the nodes and weights of a rough quadrature for ν on least < N(r) < most.

        They lie along a new last axis. The rule is Gauss–Legendre in log N(r), on so many `panels`.
        """
        most = np.clip(most, _TINY_MASS, self.radius_table.edges[-1])
        least = np.minimum(least, most)
        log_edges = np.linspace(np.log(least), np.log(most), panels + 1, axis=-1)
        log_tails, widths = gauss_points(log_edges)
        tails = np.exp(log_tails)
        return self.radius_table(tails), widths * tails

    def _solve_tail(self, mass: Floats) -> Floats:
        """Return the radii with these tail masses, from which `radius_table` is fitted."""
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
        return fit(integrand, self.span[0], high, jointly=True, at=np.append(self.breakpoints, at))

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


@dataclass(frozen=True)
class Measure:
    """A Lévy measure on the line. A side without mass is None."""

    plus: Side | None
    minus: Side | None

    @property
    def mass(self) -> float:
        return sum(side.mass for _, side in self)

    def __iter__(self) -> Iterator[tuple[float, Side]]:
        """Yield (sign, side) for each side that has mass."""
        if self.plus:
            yield 1.0, self.plus
        if self.minus:
            yield -1.0, self.minus

    @property
    def index(self) -> float:
        """The paper's alpha, which is the larger of the two sides' indices."""
        return max((side.index for _, side in self), default=0.0)


@dataclass(frozen=True)
class Measures:
    """The measures of all drivers. This is no sum, since each side of each is cut by itself."""

    members: tuple[Measure, ...]

    def __iter__(self) -> Iterator[tuple[float, Side]]:
        """Yield (sign, side) for each side that has mass, member by member."""
        for member in self.members:
            yield from member

    @property
    def mass(self) -> float:
        return sum(member.mass for member in self.members)

    @property
    def index(self) -> float:
        """The paper's alpha, which is the largest of all sides' indices."""
        return max((member.index for member in self.members), default=0.0)


AnyMeasure = Measure | Measures


def sharing_equal_sides(plus: Side | None, minus: Side | None) -> Measure:
    """Return a measure in which equal sides are one object, so that its tables are built once."""
    return Measure(plus, plus if minus == plus else minus)


def times(factor: np.ndarray, values: Floats) -> Floats:
    """Return factor * values, and 0 wherever the factor is 0. `values` may have columns."""
    factor = np.asarray(factor)
    if values.ndim > factor.ndim:
        factor = factor[..., None]
    return factor * np.where(factor != 0, values, 0.0)
